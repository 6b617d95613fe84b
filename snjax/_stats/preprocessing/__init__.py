"""From the caller's values to what a statistic sees: features, cycles, bins and the status."""
