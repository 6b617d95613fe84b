"""The kinds of array that pass between the layers."""

from collections.abc import Callable
from typing import Any, Protocol, TypeAlias, cast, runtime_checkable

import numpy as np

Array: TypeAlias = np.ndarray
"""To a type checker, NumPy's array. JAX's, dask's and a third party's stand in for it, with the same interface."""

Values: TypeAlias = Any
"""What broadcasts as an array does: an array, a number, or a caller's data that has not been checked yet."""

Fields: TypeAlias = dict[str, Array]
"""Named results. Their last axes count the series."""


@runtime_checkable
class Namespace(Protocol):
    """A module of array functions, such as `numpy`, `jax.numpy` or `scipy.special`."""

    def __getattr__(self, name: str) -> Callable[..., Array]: ...


NUMPY = cast(Namespace, np)


def is_lazy(x: Array) -> bool:
    return hasattr(x, "__dask_graph__")


def is_foreign(x: Array) -> bool:
    """Whether this is an array of another library than NumPy, with a namespace of its own."""
    return hasattr(x, "__array_namespace__") and not isinstance(x, np.ndarray | np.generic)


def namespace(x: Array) -> Namespace:
    return cast(Namespace, x.__array_namespace__()) if is_foreign(x) else NUMPY


def as_floats(x: Array) -> Array:
    """Convert `x` to a plain NumPy array of native float32 or float64, with NaN for masked values."""
    dtype = np.float32 if x.dtype.kind == "f" and x.dtype.itemsize <= 4 else np.float64
    if isinstance(x, np.ma.MaskedArray):
        return np.ma.filled(x.astype(dtype), np.nan)
    return np.asarray(x, dtype)


def mirrored(xp: Namespace, i: Array, count: Array) -> Array:
    """Reflect the positions `i` into the range of `count`: 0, 1, 2, ... go up to count - 1, back down, and so on."""
    turn = i - 2 * count * (xp.floor((i + 0.5) / (2 * count)) if i.dtype.kind == "f" else i // (2 * count))
    return xp.minimum(turn, 2 * count - 1 - turn)
