"""Warnings that point at the caller's line."""

import inspect
import warnings


def warn(message: str) -> None:
    """Issue a `UserWarning` from the nearest frame outside snjax and its backends."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith(("snjax.", "snjax_")):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, stacklevel=level)
