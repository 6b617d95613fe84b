"""Designs and rejection rates. This needs JAX, and is imported on first use."""
