"""The time to which a value belongs, where its label says otherwise: by CF's bounds, or by the local clock."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from snjax._core.arrays import Array

ZONED = re.compile(r"(:\d\d(?:\.\d+)?) ?[-+]\d\d?(?::?\d\d)?$")
"""The end of a time of day, and its offset from UTC."""


def bounds_name(time: xr.DataArray) -> Hashable | None:
    return time.attrs.get("bounds", time.encoding.get("bounds"))


def middles(data: xr.DataArray | xr.Dataset, name: Hashable) -> Array | None:
    """The middle of each step's interval, if the bounds are at hand and the labels lie at their ends.

    Models such as CESM date a mean by the end of its interval, so January's bears the date 1 February.
    """
    variables = data.variables if isinstance(data, xr.Dataset) else data.coords.variables
    bounds = variables.get(bounds_name(data[name]))
    if bounds is None or bounds.shape != (*data[name].shape, 2):
        return None
    labels = data[name].values
    if labels.ndim > 1 or bounds.dtype.kind != labels.dtype.kind:
        return None
    ends = bounds.values
    start, end = ends.min(-1), ends.max(-1)
    if pd.isna(ends).any() or not np.all((labels >= end) & (start < end)):
        return None
    return np.asarray(start + (end - start) / 2)


def dated_by_bounds(data: xr.Dataset) -> xr.Dataset:
    """With such `middles` for labels, and no word of the bounds, for variables that are to go without them."""
    for name in [name for name, coord in data.coords.items() if bounds_name(coord) in data.variables]:
        inside, coord = middles(data, name), data[name].variable.to_base_variable().copy(deep=False)
        if coord.dtype.kind in "MO" or " since " in str(coord.attrs.get("units")):
            data = data.drop_vars([bounds_name(data[name])])
            for said in (coord.attrs, coord.encoding):
                said.pop("bounds", None)
            data = data.assign_coords({name: coord if inside is None else coord.copy(data=inside)})
    return data


def on_local_clock(text: pd.Series) -> pd.Series | None:
    """Zoned times without their offsets, if all are at one time of day. In UTC they could fall into another month."""
    if not ZONED.search(text.iloc[0]):
        return None
    local = text.str.replace(ZONED, r"\1", regex=True)
    return local if local.str.extract(r"(\d\d?:\d\d[\d:.]*)$")[0].nunique(dropna=False) == 1 else None
