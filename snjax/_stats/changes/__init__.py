"""When a series changed: one step, and several."""
