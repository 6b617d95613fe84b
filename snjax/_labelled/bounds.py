"""Correct time labels that would put a value in the wrong period, by CF's time bounds or by the local clock."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from snjax._core.arrays import Array

ZONED = re.compile(r"(:\d\d(?:\.\d+)?) ?[-+]\d\d?(?::?\d\d)?$")
"""Matches the end of a time of day that is followed by an offset from UTC, such as ":00+02:00"."""


def bounds_name(time: xr.DataArray) -> Hashable | None:
    return time.attrs.get("bounds", time.encoding.get("bounds"))


def lacks_its_bounds(data: xr.DataArray | xr.Dataset, name: Hashable) -> bool:
    """Whether a coordinate names bounds that are not at hand. A DataArray cannot hold them."""
    bounds = bounds_name(data[name])
    return bool(bounds) and bounds not in (data.variables if isinstance(data, xr.Dataset) else data.coords)


def dated_bounds(data: xr.DataArray | xr.Dataset, name: Hashable) -> tuple[Array, Array] | None:
    """The dates at which each step starts and ends, if CF's bounds or pandas' periods give them."""
    if isinstance(data[name].dtype, pd.PeriodDtype) or isinstance(data.indexes.get(name), pd.PeriodIndex):
        index = pd.PeriodIndex(data[name].variable.to_index())
        return index.start_time.values, (index + 1).start_time.values
    return _intervals(data, name) if data[name].dtype.kind in "MO" else None


def middles(data: xr.DataArray | xr.Dataset, name: Hashable) -> Array | None:
    """The middle of each step's interval, if the bounds are at hand and the labels lie at their ends.

    Models such as CESM date a mean by the end of its interval, so January's bears the date 1 February.
    """
    if (intervals := _intervals(data, name)) is None or not np.all(data[name].values >= intervals[1]):
        return None
    start, end = intervals
    return np.asarray(start + (end - start) / 2)


def _intervals(data: xr.DataArray | xr.Dataset, name: Hashable) -> tuple[Array, Array] | None:
    """The start and the end of each step, if the bounds are at hand and are of the labels' own kind."""
    variables = data.variables if isinstance(data, xr.Dataset) else data.coords.variables
    bounds = variables.get(bounds_name(data[name]))
    if bounds is None or bounds.shape != (*data[name].shape, 2):
        return None
    labels = data[name].values
    if labels.ndim > 1 or bounds.dtype.kind != labels.dtype.kind:
        return None
    ends = bounds.values
    start, end = ends.min(-1), ends.max(-1)
    return None if pd.isna(ends).any() or not np.all(start < end) else (start, end)


def dated_by_bounds(data: xr.Dataset) -> xr.Dataset:
    """Move time labels that lie at the ends of their intervals to the `middles`, and drop the time bounds.

    The variables can then be used on their own, since a DataArray cannot hold bounds.
    """
    for name in [name for name, coord in data.coords.items() if bounds_name(coord) in data.variables]:
        inside, coord = middles(data, name), data[name].variable.to_base_variable().copy(deep=False)
        if coord.dtype.kind in "MO" or " since " in str(coord.attrs.get("units")):
            data = data.drop_vars([bounds_name(data[name])])
            for said in (coord.attrs, coord.encoding):
                said.pop("bounds", None)
            data = data.assign_coords({name: coord if inside is None else coord.copy(data=inside)})
    return data


def on_local_clock(text: pd.Series) -> pd.Series | None:
    """Strip the UTC offsets from times that are all at one local time of day. For other times, return None.

    Converted to UTC, such times could fall into another month.
    """
    if not ZONED.search(text.iloc[0]):
        return None
    local = text.str.replace(ZONED, r"\1", regex=True)
    return local if local.str.extract(r"(\d\d?:\d\d[\d:.]*)$")[0].nunique(dropna=False) == 1 else None
