"""From the caller's values to what a statistic sees: features, cycles, cells and the status."""
