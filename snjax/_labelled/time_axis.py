"""Find the time dimension, and put its steps in order and on an even grid."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from snjax._core.arrays import Array
from snjax._core.warn import warn

DAY = 86_400
MOST_FILLED = 20  # steps on the even grid for each one in the data; beyond that the data is just irregular


def time_dimension(data: xr.DataArray | xr.Dataset, dim: Hashable | None) -> Hashable:
    """`dim` if the data has it, or without one the dimension that its name or CF attributes mark as time."""
    listed = ", ".join(map(repr, data.dims)) or "none"
    if dim is not None:
        if not isinstance(dim, Hashable) or dim not in data.dims:
            raise ValueError(f"there is no dimension {dim!r}; the dimensions are: {listed}")
        return dim
    if "time" in data.dims:
        return "time"
    found = [name for name in data.dims if _is_time(data, name)] or list(data.dims)
    if len(found) != 1:
        raise ValueError(f"cannot tell which dimension is time: name it with dim (--dim), from {listed}")
    return found[0]


def _is_time(data: xr.DataArray | xr.Dataset, dim: Hashable) -> bool:
    return str(dim).lower() in ("time", "date", "year") or any(
        coord.attrs.get("axis") == "T"
        or coord.attrs.get("standard_name") == "time"
        or " since " in str(coord.attrs.get("units"))
        or coord.dtype.kind == "M"
        or is_cftime(coord.values)
        for coord in data.coords.values()
        if coord.dims == (dim,)
    )


def has_dates(labels: Array) -> bool:
    return labels.dtype.kind == "M" or is_cftime(labels)


def is_cftime(labels: Array) -> bool:
    return bool(labels.size) and hasattr(labels.flat[0], "calendar")


def labels_of(data: xr.DataArray | xr.Dataset, dim: Hashable) -> Array:
    """The labels along a dimension, with pandas' periods and zoned dates as NumPy's dates."""
    index = data.indexes.get(dim)
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp().values
    if isinstance(index, pd.DatetimeIndex) and index.tz:
        return index.tz_convert(None).values
    return data[dim].values


@dataclass(frozen=True)
class TimeAxis:
    """The even, ascending axis that the statistics see, and how it maps to the caller's.

    Attributes:
        source: For each of its steps, the position in the data, or -1 if its date is missing. None if the data is
            in that order already.
    """

    dim: Hashable
    length: int
    source: Array | None

    @classmethod
    def of(cls, data: xr.DataArray | xr.Dataset, dim: Hashable | None, options: Mapping[str, Any]) -> Self:
        dim = time_dimension(data, dim)
        return cls(dim, data.sizes[dim], _steps_in_order(data, dim, cyclic=options.get("period") is not None))

    @cached_property
    def positions(self) -> Array:
        """Where each step stands in the data. A missing date stands for the next one that is there."""
        if self.source is None:
            return np.arange(self.length)
        present = np.flatnonzero(self.source >= 0)
        return self.source[present[np.searchsorted(present, np.arange(len(self.source)))]]

    def arrange(self, values: xr.Variable) -> xr.Variable:
        """The values at its steps."""
        if self.source is None:
            return values
        if np.array_equal(self.source, np.arange(self.length)[::-1]):
            return values.isel({self.dim: slice(None, None, -1)})
        values = values.isel({self.dim: self.positions})
        if self.source.min() >= 0:
            return values
        floats = values if values.dtype.kind == "f" else values.astype(float)
        blanked: xr.Variable = floats.where(xr.Variable([self.dim], self.source >= 0))
        return blanked


def _steps_in_order(data: xr.DataArray | xr.Dataset, dim: Hashable, cyclic: bool) -> Array | None:
    """`TimeAxis.source`. With `cyclic`, a repeated date counts once, so that the seasons after it keep their places."""
    if dim not in data.coords or data.sizes[dim] < 2:
        return None
    labels = labels_of(data, dim)
    ticks = _ticks(labels)
    if ticks is None:
        return None
    if np.isnan(ticks).any():
        raise ValueError(f"{dim!r} has no label at position {np.isnan(ticks).argmax()}: drop or date that step")
    order = np.argsort(ticks, kind="stable")
    fresh = np.diff(ticks[order], prepend=-np.inf) > 0
    if not fresh.all():
        kept = "only the first is used" if cyclic else "all are used, in their order"
        warn(f"{dim!r} repeats {label_text(labels[order[~fresh][0]])} (repeats in all: {(~fresh).sum()}); {kept}")

    strides = _strides(ticks[order[fresh]], xr.DataArray(labels[order[fresh]]))
    if strides is None:
        warn(f"the spacing of {dim!r} is uneven; its steps are taken in order, as if it were even")
    advance = np.ones(len(order), int)
    advance[np.flatnonzero(fresh)[1:]] = 1 if strides is None else strides
    if cyclic:
        order, advance = order[fresh], advance[fresh]
    source = np.full(advance.sum(), -1)
    source[np.cumsum(advance) - 1] = order
    return None if np.array_equal(source, np.arange(len(labels))) else source


def _ticks(labels: Array) -> Array | None:
    """The labels as numbers, dates in seconds; None for names, which have no order of their own."""
    if labels.dtype.kind in "mM":
        return (labels - labels[~np.isnat(labels)][:1]) / np.timedelta64(1, "s")
    if has_dates(labels):
        return (labels - labels[0]).astype("m8[us]") / np.timedelta64(1, "s")
    return labels.astype(float) if labels.dtype.kind in "iuf" else None


def _strides(ticks: Array, labels: xr.DataArray) -> Array | None:
    """How many steps of an even grid lie between each label and the next, if there is such a grid."""
    spans = np.diff(ticks)
    if not len(spans):
        return spans
    if has_dates(labels.values) and spans.min() >= 27 * DAY:  # months differ in length, so count them
        months = np.diff(12 * labels.dt.year.values + labels.dt.month.values)
        if np.abs(spans / DAY - 30.44 * months).max() < 6 + 0.5 * months.max() and months.min():
            spans = months
    ratio = spans / np.median(spans[spans < 1.5 * spans.min()])
    strides = np.rint(ratio).astype(int)
    even = np.abs(ratio - strides).max() < 0.25 and strides.sum() <= MOST_FILLED * len(strides)
    return strides if even else None


def label_text(label: Any) -> str:
    """A label as a person would write it."""
    if isinstance(label, float | np.floating):
        return f"{label:.7g}"
    text = np.datetime_as_string(label, "s") if isinstance(label, np.datetime64) else str(label)
    return str(text).removesuffix("T00:00:00").removesuffix(" 00:00:00")
