"""Check what the caller passed, and say what is wrong with it."""

import math
from collections.abc import Collection
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from snjax._types import Array

LONGEST = 2**30
"""The most steps in a series: positions are 32-bit integers on a device."""


def is_lazy(x: Array) -> bool:
    return hasattr(x, "__dask_graph__")


def is_foreign(x: Array) -> bool:
    """Whether this is an array of another library than NumPy, with a namespace of its own."""
    return hasattr(x, "__array_namespace__") and not isinstance(x, np.ndarray | np.generic)


def namespace(x: Array) -> Any:
    return x.__array_namespace__() if is_foreign(x) else np


def numeric(x: Any) -> Array:
    """`x` as an array of real numbers, not copied if it is one."""
    if isinstance(x, xr.Dataset):
        raise TypeError("this function takes an array: for a Dataset use its accessor, as in ds.sncusum.test()")
    if isinstance(x, xr.DataArray):
        x = x.data
    if not (is_lazy(x) or is_foreign(x) or isinstance(x, np.ma.MaskedArray)):
        x = np.asarray(_from_pandas(x))
        if x.dtype == object and all(item is None or isinstance(item, Real) for item in x.flat):
            x = x.astype(float)
    if x.dtype.kind not in "biuf" and "float" not in x.dtype.name:  # bfloat16 is of no kind
        kind = {"c": "complex numbers", "U": "strings", "S": "strings", "T": "strings", "M": "dates"}
        raise TypeError(
            f"snjax needs real numbers, not {kind.get(x.dtype.kind, 'values')} of type {x.dtype}: "
            "convert them first, with astype(float), abs() or the like"
        )
    return x


def _from_pandas(x: Any) -> Any:
    """pandas' nullable columns mark gaps with an object of their own."""
    if type(x).__module__.startswith("pandas") and np.asarray(x).dtype == object:
        return x.to_numpy(dtype=object, na_value=None)
    return x


def axis_number(axis: Any, ndim: int, name: str = "axis") -> int:
    if isinstance(axis, bool) or not isinstance(axis, int | np.integer):
        raise TypeError(f"{name} must be a whole number, not {axis!r}; for names use the accessor, da.sncusum")
    if not ndim:
        raise ValueError("a series needs a time axis, and this is a single number")
    return int(np.lib.array_utils.normalize_axis_index(int(axis), ndim, name))


def time_first(x: Any, axis: int) -> Array:
    """A view of the data with time as its first axis."""
    x = numeric(x)
    axis = axis_number(axis, x.ndim)
    if x.shape[axis] > LONGEST:
        raise ValueError(f"a series may have {LONGEST:,} steps, not {x.shape[axis]:,}: average it in blocks first")
    return x.transpose(axis, *(other for other in range(x.ndim) if other != axis)) if axis else x


def one_of(name: str, value: Any, choices: Collection[Any]) -> None:
    if not (value is None or isinstance(value, str)) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def probability(name: str, value: Any) -> float:
    if not (isinstance(value, Real) and 0 < float(value) < 1):
        raise ValueError(f"{name} must be a number strictly between 0 and 1, not {value!r}")
    return float(value)


def at_least(name: str, value: Any, least: float) -> float:
    if not (isinstance(value, Real) and least <= float(value) < math.inf):
        raise ValueError(f"{name} must be a plain number, {least} or more, not {value!r}")
    return float(value)


def whole_number(name: str, value: Any, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not least <= value <= most:
        raise ValueError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}")
    return int(value)


def refuse_gaps(x: Array) -> Array:
    """`x` itself, if it has no gaps. Lazy data is checked when it is computed."""
    if is_lazy(x):
        return x.map_blocks(refuse_gaps, meta=x._meta)
    try:
        gaps = np.ma.is_masked(x) or bool(x.size and namespace(x).isnan(x.min()))
    except TypeError:
        raise ValueError('nan_policy="raise" cannot see the data inside jit or vmap: use "propagate"') from None
    if gaps:
        raise ValueError('the data has missing values (NaN) and nan_policy is "raise": use "omit" to skip them')
    return x
