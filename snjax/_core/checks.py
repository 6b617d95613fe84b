"""Check a single setting, and say what is wrong with it."""

import math
from collections.abc import Collection
from contextlib import suppress
from numbers import Real
from typing import Any

LONGEST = 2**30
"""The most steps in a series: positions are 32-bit integers on a device."""


def plain(value: Any) -> Any:
    """Convert a scalar of NumPy or JAX to a Python number, also within a list or a tuple.

    A traced scalar, and anything else, is returned as it is.
    """
    if type(value) in (list, tuple):
        return type(value)(map(plain, value))
    if getattr(value, "shape", None) == () and getattr(value.dtype, "kind", "O") in "biufV":
        with suppress(TypeError, AttributeError):
            return value.item()
    return value


def make_plain(settings: Any) -> None:
    """Convert any NumPy or JAX scalars in a frozen dataclass to Python numbers, so that it can key a compilation."""
    for name, value in vars(settings).copy().items():
        object.__setattr__(settings, name, plain(value))


def one_of(name: str, value: Any, choices: Collection[Any]) -> None:
    if not (value is None or isinstance(value, str)) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def probability(name: str, value: Any) -> float:
    if not (isinstance(value := plain(value), Real) and 0 < float(value) < 1):
        raise ValueError(f"{name} must be a number strictly between 0 and 1, not {value!r}")
    return float(value)


def at_least(name: str, value: Any, least: float) -> float:
    if not (isinstance(value := plain(value), Real) and least <= float(value) < math.inf):
        raise ValueError(f"{name} must be a plain number, {least} or more, not {value!r}")
    return float(value)


def whole_number(name: str, value: Any, least: int, most: int) -> int:
    if isinstance(value := plain(value), bool) or not isinstance(value, int) or not least <= value <= most:
        raise ValueError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}")
    return int(value)
