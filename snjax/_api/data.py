"""Check the caller's data and axes, and say what is wrong with them."""

from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from snjax._api.decode import decoded, is_from
from snjax._api.labels import warn_of_labels
from snjax._core.arrays import Array, is_foreign, is_lazy, namespace
from snjax._core.checks import LONGEST, plain


def numeric(x: Any) -> Array:
    """`x` as an array of real numbers, not copied if it is one."""
    if isinstance(x, xr.Dataset):
        raise TypeError("this function takes an array: for a Dataset use its accessor, as in ds.sncusum.test()")
    if is_from("mne", x):
        raise TypeError(
            f"this function takes an array, not MNE's {type(x).__name__}: "
            "convert it with from_mne, as in snjax.from_mne(recording).sncusum.test()"
        )
    if isinstance(x, xr.DataArray):
        x = decoded(x).data
    if is_from("pint", x):
        x = x.magnitude
    if not (is_lazy(x) or is_foreign(x) or isinstance(x, np.ma.MaskedArray)):
        x = np.asarray(_from_pandas(x))
        if x.dtype == object and all(item is None or isinstance(item, Real) for item in x.flat):
            x = x.astype(float)
    if x.dtype.kind not in "biuf" and "float" not in x.dtype.name:  # bfloat16's kind is not "f"
        kind = {"c": "complex numbers", "U": "strings", "S": "strings", "T": "strings", "M": "dates"}
        raise TypeError(
            f"snjax needs real numbers, not {kind.get(x.dtype.kind, 'values')} of type {x.dtype}: "
            "convert them first, with astype(float), abs() or the like"
        )
    return x


def _from_pandas(x: Any) -> Any:
    """Replace the `pd.NA` of a nullable pandas column by None. Other data is returned as it is."""
    if type(x).__module__.startswith("pandas") and np.asarray(x).dtype == object:
        return x.to_numpy(dtype=object, na_value=None)
    return x


def axis_number(axis: Any, ndim: int, name: str = "axis") -> int:
    if isinstance(axis := plain(axis), bool) or not isinstance(axis, int):
        raise TypeError(f"{name} must be a whole number, not {axis!r}; for names use the accessor, da.sncusum")
    if not ndim:
        raise ValueError("a series needs a time axis, and this is a single number")
    return int(np.lib.array_utils.normalize_axis_index(int(axis), ndim, name))


def time_first(x: Any, axis: int) -> Array:
    """A view of the data with time as its first axis."""
    given, x = x, numeric(x)
    axis = axis_number(axis, x.ndim)
    warn_of_labels(given, axis)
    if x.shape[axis] > LONGEST:
        raise ValueError(f"a series may have {LONGEST:,} steps, not {x.shape[axis]:,}: average it in blocks first")
    return x.transpose(axis, *(other for other in range(x.ndim) if other != axis)) if axis else x


def refuse_gaps(x: Any) -> Any:
    """Raise ValueError if `x` has gaps, and otherwise return it. Lazy data is checked when it is computed."""
    if is_lazy(x):
        return x.map_blocks(refuse_gaps, meta=x._meta)
    try:
        gaps = np.ma.is_masked(x) or bool(x.size and namespace(x).isnan(x.min()))
    except TypeError:
        raise ValueError('nan_policy="raise" cannot see the data inside jit or vmap: use "propagate"') from None
    if gaps:
        raise ValueError('the data has missing values (NaN) and nan_policy is "raise": use "omit" to skip them')
    return x


def listed(given: Any) -> list[Any]:
    """The value of an option that takes none, one or several things, as a list."""
    return [] if given is None else list(given) if isinstance(given, list | tuple) else [given]


def joint_axes(joint: Any, axis: int, ndim: int) -> tuple[int, ...]:
    """The axes that `joint` names, counted without the time axis."""
    axis, axes = axis_number(axis, ndim), [axis_number(each, ndim, "joint") for each in listed(joint)]
    if len({axis, *axes}) <= len(axes):
        raise ValueError(f"joint must name different axes, and not the time axis, but it is {joint!r}")
    return tuple(each - (each > axis) for each in axes)
