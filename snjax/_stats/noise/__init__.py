"""The noise models: what `memory`, `control` and `replicates` say of the noise, each kind in a file of its own."""
