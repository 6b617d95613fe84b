"""Find the time dimension, put its steps in order, and fill in those that are missing."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from snjax._api.labels import is_time
from snjax._core.arrays import Array
from snjax._core.checks import one_of
from snjax._core.warn import warn
from snjax._labelled.bounds import bounds_name, lacks_its_bounds, middles
from snjax._labelled.clock import Clock, is_cftime, may_be_time, read_clock
from snjax._labelled.cycles import CYCLES, Cycles
from snjax._labelled.dates import SLACK, Dates, first_day
from snjax._labelled.seasons import COMPLETENESS, Seasons, months_of
from snjax._labelled.spacing import find_spacing
from snjax._stats.preprocessing.period import Undeclared

SECONDS = ("s", "sec", "secs", "second", "seconds")
LONGEST_EPOCH = 10
"""Labels without units can pass for an epoch's seconds only if they stay within this distance of zero."""


def time_dimension(data: xr.DataArray | xr.Dataset, dim: Hashable | None) -> Hashable:
    """Return the dimension that `dim` names or runs along. Without `dim`, find time by its name or its labels."""
    listed = ", ".join(map(repr, data.dims)) or "none"
    if dim is not None:
        if isinstance(dim, Hashable) and dim not in data.dims and dim in data.coords and data[dim].ndim == 1:
            return data[dim].dims[0]
        if not isinstance(dim, Hashable) or dim not in data.dims:
            raise ValueError(f"there is no dimension {dim!r}; the dimensions are: {listed}")
        return dim
    if "time" in data.dims:
        return "time"
    found = [name for name in data.dims if is_time(data, name)] or list(data.dims)
    if len(found) != 1:
        raise ValueError(f"cannot tell which dimension is time: name it with dim (--dim), from {listed}")
    return found[0]


def counts_seconds(time: xr.DataArray) -> bool:
    """Whether these labels are seconds. Without units they are if they run through zero, as those of an epoch do."""
    if units := time.attrs.get("units"):
        return str(units).lower() in SECONDS
    return bool(time.dtype.kind == "f" and time.size and -LONGEST_EPOCH < time.min() < 0 < time.max() < LONGEST_EPOCH)


def has_dates(labels: Array) -> bool:
    return labels.dtype.kind == "M" or is_cftime(labels)


def labels_of(data: xr.DataArray | xr.Dataset, dim: Hashable) -> Array:
    """The labels along a dimension, with pandas' periods and zoned dates as NumPy's dates."""
    extension = dim in data.coords and not isinstance(data[dim].dtype, np.dtype)
    index = data[dim].variable.to_index() if extension else data.indexes.get(dim)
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
        period: The value to pass to the array functions as `period`.
        clock: The time of each position in the data, if its labels give one.
        step: The mean distance of the labels in the clock's ticks, which for dates are days. Zero if they are uneven.
        seasons: What each step averages, if it stands for a season. `source` is then its first value.
    """

    dim: Hashable
    length: int
    source: Array | None = None
    period: Any = None
    clock: Clock | None = None
    step: float = 0
    seasons: Seasons | None = None

    @classmethod
    def of(
        cls, data: xr.DataArray | xr.Dataset, dim: Hashable | None, options: Mapping[str, Any], true_times: bool = False
    ) -> Self:
        """Build the axis of `data`, for any `period` or `season` among the `options`.

        `true_times` says that the analysis uses the time of each step, so that uneven steps need no warning.
        """
        named, dim = dim, time_dimension(data, dim)
        length, period, season = data.sizes[dim], options.get("period"), options.get("season")
        if not length:
            return cls(dim, length)
        clock = find_clock(data, dim, named)
        _check(dim, clock, period, season)
        if season is None and options.get("completeness", COMPLETENESS) != COMPLETENESS:
            raise ValueError("completeness applies only to a season: give season too, or leave completeness out")
        if clock is None:
            return cls(dim, length, period=period)

        # Under a cycle a repeated date counts once, so that the steps after it keep their phases.
        once = period is not None or season is not None
        order, fresh = in_order(clock, labels_of(data, clock.name), once)
        distinct = order[fresh]
        dates = clock.dates and clock.dates[distinct]
        spacing = find_spacing(clock.ticks[distinct], dates) if len(distinct) > 1 else None
        step = spacing.step if spacing else 0
        if dates and season is not None:
            warn_without_bounds(data, clock.name, dates)
            omit, least = options.get("nan_policy", "omit") == "omit", options.get("completeness", COMPLETENESS)
            seasons = Seasons.of(months_of(season), dates, distinct, omit, least)
            return cls(dim, length, seasons.starts, Undeclared(()), clock, step, seasons)

        if spacing is None and len(distinct) > 1 and not true_times:
            warn(f"the spacing of {clock.name!r} is uneven; its steps are taken in order, as if it were even")
        advance = np.ones(length, int)
        advance[np.flatnonzero(fresh)[1:]] = np.diff(spacing.places) if spacing else 1
        if once:
            order, advance = distinct, advance[fresh]
        source = np.full(advance.sum(), -1)
        source[np.cumsum(advance) - 1] = order
        period = Cycles(dates, spacing).period(period) if dates else period
        if period is None and counts_seconds(data[clock.name]):
            period = Undeclared(())  # a rhythm of twelve samples is no year
        as_it_is = np.array_equal(source, np.arange(length))
        return cls(dim, length, None if as_it_is else source, period, clock, step)

    @property
    def coordinate(self) -> Hashable:
        """The name of the labels: `dim`, unless a coordinate beside it tells the time."""
        return self.clock.name if self.clock else self.dim

    @cached_property
    def positions(self) -> Array:
        """Where each step stands in the data. A missing date stands for the next one that is there."""
        if self.source is None:
            return np.arange(self.length)
        present = np.flatnonzero(self.source >= 0)
        return self.source[present[np.searchsorted(present, np.arange(len(self.source)))]]

    @cached_property
    def steps(self) -> Array:
        """The step to which each position in the data belongs, or -1 if it lies outside every season."""
        if self.source is None:
            return np.arange(self.length)
        assert self.clock
        members = self.seasons.members.reshape(len(self.source), -1) if self.seasons else self.source[:, None]
        steps = np.full(self.length, -1)
        steps[members[members >= 0]] = np.nonzero(members >= 0)[0]
        _, first, same = np.unique(self.clock.ticks, return_index=True, return_inverse=True)
        return np.where(steps >= 0, steps, steps[first[same]])  # a repeated date may have been left out

    @property
    def times(self) -> Array:
        """The true time of each step, ascending: in years if there are dates, or else in the labels' own unit."""
        if self.clock is None:
            return self.positions
        return (self.clock.dates.years if self.clock.dates else self.clock.ticks)[self.positions]

    def arrange(self, values: xr.Variable) -> xr.Variable:
        """Put the values in the order of this axis, with NaN for absent dates.

        With seasons, return the seasons' means.
        """
        if self.seasons:
            return self.seasons.means(values, self.dim)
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


def find_clock(data: xr.DataArray | xr.Dataset, dim: Hashable, named: Hashable | None) -> Clock | None:
    """Read the time of each step from the coordinate that the caller `named`, or else from the dimension's own.

    If the dimension's own labels are neither dates nor ages, another coordinate along it may be used.
    """

    def read(name: Hashable) -> Clock | None:
        inside = middles(data, name)
        return read_clock(data[name], labels_of(data, name) if inside is None else inside)

    if named not in (None, dim):
        return read(named)
    own = read(dim) if dim in data.coords else None
    if own and own.is_time:
        return own
    beside = [name for name, coord in data.coords.items() if name != dim and coord.dims == (dim,)]
    distinct = {name: pd.Series(labels_of(data, name)).nunique() for name in beside if may_be_time(data[name])}
    for name in sorted(distinct, key=lambda name: (name != "time", -distinct[name], data[name].dtype.kind not in "MO")):
        # One that mostly repeats itself, as the year of monthly data does, is not what tells the steps apart.
        telling = distinct[name] > (1 if name in ("time", "date") else data.sizes[dim] / 2)
        if telling and (clock := read(name)) and (clock.is_time or (name == "time" and not own)):
            return clock
    return own


def _check(dim: Hashable, clock: Clock | None, period: Any, season: Any) -> None:
    if isinstance(period, str):
        one_of("period, unless it is a number of steps,", period, CYCLES)
    if season is not None and period is not None:
        raise ValueError("season leaves one mean a year, and so no cycle to remove: give season or period, not both")
    if clock and not clock.age and str(clock.name).lower() == "age" and clock.ticks.min() >= 0:
        warn(
            f"{clock.name!r} is taken to grow with time; if it counts back from the present, "
            'give it units such as "years BP", and if not, another name'
        )
    if clock and clock.dates:
        return
    if season is not None:
        raise ValueError(f"season needs dates, and {dim!r} has none: give it some with assign_coords")
    if isinstance(period, str):
        raise ValueError(
            f"period={period!r} needs dates, and {dim!r} has none: give it some with assign_coords, "
            "or give period as a number of steps, such as 12"
        )


def warn_without_bounds(data: xr.DataArray | xr.Dataset, name: Hashable, dates: Dates) -> None:
    """Warn if only the bounds, which a DataArray has lost, could tell the month of each value."""
    bounds = bounds_name(data[name])
    if lacks_its_bounds(data, name) and (dates.days - first_day(dates.month, dates.calendar) < SLACK).all():
        warn(
            f"each label of {name!r} is the first instant of a month, and only {bounds!r} can tell whether it starts "
            "or ends the month of its value. It is taken to start it: for the right month, use the Dataset with the "
            "bounds"
        )


def in_order(clock: Clock, labels: Array, once: bool) -> tuple[Array, Array]:
    """The positions in the order of time, and which of those are the first with their label."""
    order = np.argsort(clock.ticks, kind="stable")
    fresh = np.diff(clock.ticks[order], prepend=-np.inf) > 0
    if not fresh.all():
        kept = "only the first is used" if once else "all are used, in their order"
        first = label_text(labels[order[~fresh][0]])
        warn(f"{clock.name!r} repeats {first} (repeats in all: {(~fresh).sum()}); {kept}")
    return order, fresh


def label_text(label: Any) -> str:
    """A label as a person would write it."""
    if isinstance(label, float | np.floating):
        return (
            f"{label:.{7 if abs(float(label)) < 1e5 else 15}g}"  # a large one may be a date, all of whose digits count
        )
    text = np.datetime_as_string(label, "s") if isinstance(label, np.datetime64) else str(label)
    return str(text).removesuffix("T00:00:00").removesuffix(" 00:00:00")
