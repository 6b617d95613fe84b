"""Recognize time among labels, and warn where an array function would go against them."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from snjax._core.warn import warn

_NAMES = ("time", "date", "year")
_AGE_UNITS = ("BP", "BC", "BCE", "ka", "Ma", "Ga", "kya", "Mya")
_AGE = re.compile(
    r"(\b([km]?(years?|yrs?|y|a)|cal|age|time))\W*(b\.?p|b2k|bce?)\b"  # alone, "bp" may be base pairs
    r"|\bbefore (present|1950|2000)|\bago\b|\bage\b.*\b[km](a|yrs?)\b",
    re.IGNORECASE,
)


def counts_backwards(coord: xr.DataArray) -> bool:
    """Whether the labels are ages, such as years before present."""
    units = str(coord.attrs.get("units", ""))
    if coord.dtype.kind not in "iuf" or " since " in units or not coord.size:
        return False
    said = f"{coord.name} {coord.attrs.get('long_name', '')} {units}".replace("_", " ")
    if units not in _AGE_UNITS and not _AGE.search(said):
        return False
    # Some models write the past as negative ages, which ascend with time. No true age lies centuries ahead.
    thousands = re.search(r"\b[kMG](a|y|yrs?|ya)(BP)?\b", said)
    return bool(np.nanmin(coord.values) > (-0.2 if thousands else -200))


def is_date(label: Any) -> bool:
    """Whether this is a date of Python's, pandas' or cftime's, or one in ISO text."""
    return bool(re.match(r"\d{4}-(0[1-9]|1[0-2])\b", label)) if isinstance(label, str) else hasattr(label, "year")


def is_time(data: xr.DataArray | xr.Dataset, dim: Hashable) -> bool:
    """Whether its name or a coordinate along it marks a dimension as time."""
    return str(dim).lower() in _NAMES or bool(_time_coordinates(data, dim))


def _time_coordinates(data: xr.DataArray | xr.Dataset, dim: Hashable) -> list[xr.DataArray]:
    return [
        coord
        for name, coord in data.coords.items()
        if coord.dims == (dim,)
        and (
            str(name).lower() in ("time", "date")
            or coord.attrs.get("axis") == "T"
            or coord.attrs.get("standard_name") == "time"
            or " since " in str(coord.attrs.get("units"))
            or coord.dtype.kind == "M"
            or isinstance(coord.dtype, pd.PeriodDtype)
            or (coord.dtype.kind in "OU" and coord.size and not coord.chunks and is_date(coord.variable.to_index()[0]))
            or counts_backwards(coord)
        )
    ]


def warn_of_labels(x: Any, axis: int) -> None:
    """Warn if the labels show that time runs backwards, out of order, or along another axis than `axis`.

    The array functions go by `axis` and by position, whatever the labels say.
    """
    if isinstance(x, xr.DataArray):
        labelled, dims = "da", list(x.dims)
        times = [(_time_coordinates(x, dim) or [x[dim]])[0] if is_time(x, dim) else None for dim in dims]
    elif isinstance(x, pd.Series | pd.DataFrame):
        labelled, dims = "xarray.DataArray(data)", [index.name or f"dim_{i}" for i, index in enumerate(x.axes)]
        times = [_if_time(index) for index in x.axes]
    else:
        return
    dated = {i: time for i, time in enumerate(times) if time is not None and time.size > 1}
    if not dated or (axis in dated and _runs_forward(dated[axis])):
        return
    along = axis if axis in dated else min(dated)
    fault = (
        "time runs backwards or out of order in this data, which is taken as it stands: put the earliest step first"
        if along == axis
        else f"time runs along axis {along} of this data, but axis {axis} is tested: pass axis={along}"
    )
    warn(f"{fault}, or call the accessor, as in {labelled}.sncusum.test({dims[along]!r})")


def _runs_forward(coord: xr.DataArray) -> bool:
    labels = coord.variable.to_index().dropna()
    if labels.inferred_type == "string" and not is_date(labels[0]):  # names have no order of their own
        return True
    return bool(labels.is_monotonic_decreasing if counts_backwards(coord) else labels.is_monotonic_increasing)


def _if_time(index: pd.Index) -> xr.DataArray | None:
    """The labels of a pandas axis, if they tell the time."""
    if index.nlevels > 1 or index.empty:
        return None
    name = str(index.name)
    coord = xr.DataArray(index.rename(None), dims=[name], name=name)
    # Whole numbers may be years, alone or followed by month and day.
    years = index.dtype.kind == "i" and any(1500 < index.min() / k <= index.max() / k < 2200 for k in (1, 100, 10_000))
    return coord if years or index.dtype.kind == "m" or is_time(coord, name) else None
