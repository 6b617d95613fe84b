"""Give positions back on the caller's own axis, with their labels."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from snjax._core.arrays import Array, is_lazy
from snjax._labelled.clock import is_cftime
from snjax._labelled.time_axis import TimeAxis, labels_of

_GREGORIAN = ("standard", "gregorian", "proleptic_gregorian")
_NAT = np.iinfo("int64").min


def on_callers_axis(found: xr.Variable, axis: TimeAxis) -> xr.Variable:
    """Turn steps of the even, ascending axis into positions in the caller's data."""
    return found if axis.source is None else _look_up(found, np.append(axis.positions, -1))


def labels_at(field: str, found: xr.Variable, data: xr.DataArray, dim: Hashable) -> xr.Variable:
    """The labels of `dim` at the positions that a field has `found`, encoded so that a file can hold them."""
    labels = labels_of(data, dim)
    if labels.dtype.kind in "mM":  # xarray writes blanks for dates that are coarser than their stored unit
        labels = labels.astype(np.promote_types(labels.dtype, f"{labels.dtype.kind}8[us]"))
    dates = _look_up(found, _with_blank(labels))
    dates.attrs = {"long_name": found.attrs["long_name"].replace("position", str(dim))}
    if is_cftime(labels) or _is_far(labels):
        dates.attrs["comment"] = f"0001-01-01 stands for none, where {field} is -1"
    if is_cftime(labels):
        dates.encoding = {"units": f"days since {labels.min()}", "calendar": labels[0].calendar, "dtype": "float64"}
    elif labels.dtype.kind in "mM":
        fine = (labels != labels.astype(f"{labels.dtype.kind}8[us]")).any()
        units = ("nanoseconds" if fine else "microseconds") + " since 1970-01-01" * (labels.dtype.kind == "M")
        dates.encoding = {"units": units, "dtype": "int64", "_FillValue": None if _is_far(labels) else _NAT}
    else:
        dates.attrs |= {
            name: value for name, value in data[dim].attrs.items() if name == "units" and " since " not in str(value)
        }
    return dates


def dates_like(labels: Array, others: Array) -> Array:
    """Convert Gregorian dates to the type of the `others`, NumPy's or cftime's. Other labels stay as they are.

    xarray chooses the type of a saved date by its year, regardless of the type that it had when it was saved.
    """
    if is_lazy(labels):  # they come from a call on the same data, and not from a file
        return labels
    gregorian = [each for each in (labels, others) if is_cftime(each) and each.flat[0].calendar in _GREGORIAN]
    if len(gregorian) != 1 or "M" not in (labels.dtype.kind, others.dtype.kind):
        return labels
    if is_cftime(labels):
        texts = ["NaT" if each.year == 1 else each.isoformat() for each in labels.flat]
        return np.array(texts, "M8[us]").reshape(labels.shape)
    blank, parts = _with_blank(others[:1])[1], ("year", "month", "day", "hour", "minute", "second", "microsecond")
    dates = labels.astype("M8[us]").astype(object).flat
    found = [blank.replace(**{part: getattr(each, part) for part in parts}) if each else blank for each in dates]
    return np.array(found, object).reshape(labels.shape)


def along_time(found: xr.Variable, axis: TimeAxis) -> xr.Variable:
    """Put a field that has a value for each step into the order of the `kept_positions`."""
    if axis.source is None:
        return found
    steps = np.flatnonzero(axis.source >= 0)
    return found.isel({axis.dim: steps[np.argsort(axis.source[steps])]})


def kept_positions(axis: TimeAxis) -> Array | slice:
    """The caller's positions that have a step of their own. A season is represented by its first position."""
    return slice(None) if axis.source is None else np.sort(axis.source[axis.source >= 0])


def _with_blank(labels: Array) -> Array:
    """Append a blank to the labels, so that the position -1 looks up a missing label."""
    blank: Any = {"M": "NaT", "m": "NaT", "i": np.nan, "u": np.nan, "f": np.nan}.get(labels.dtype.kind, "")
    if is_cftime(labels):  # cftime has no NaT, and xarray can store only dates among cftime's
        blank = labels[0].replace(year=1, month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
    elif _is_far(labels):
        blank = "0001-01-01"
    return np.append(labels, np.array(blank, float if labels.dtype.kind in "iu" else labels.dtype))


def _is_far(labels: Array) -> bool:
    """Whether these are NumPy's dates beyond 1678 to 2262, which xarray reads back as cftime's."""
    if labels.dtype.kind != "M" or labels.dtype == "M8[ns]":
        return False
    return bool(((labels < np.datetime64("1677-09-22")) | (labels > np.datetime64("2262-04-11"))).any())


def _look_up(positions: xr.Variable, table: Array) -> xr.Variable:
    if is_lazy(positions.data):
        meta = np.empty((0,) * positions.ndim, table.dtype)
        return positions.copy(data=positions.data.map_blocks(partial(_take, table), meta=meta))
    return positions.copy(data=_take(table, positions.data))


def _take(table: Array, positions: Array) -> Array:
    return table[np.ravel(positions)].reshape(np.shape(positions))
