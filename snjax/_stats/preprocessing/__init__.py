"""From the caller's values to what a statistic sees: features, seasonal cycles, bins of time, and the status."""
