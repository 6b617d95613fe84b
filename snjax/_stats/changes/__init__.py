"""When and how a series changed: one step, several steps, a trend, and the shape of the change."""
