"""Which value of a dated covariate goes with each value of the data: that of the period which holds it.

A label does not say which period its value stands for, so that is inferred. Bounds and pandas' periods state it. A
daily or monthly value is of the day or month of its label. A longer period starts at a label on the first day of a
month, ends at one on the last day, and lies around any other. Where the labels leave two readings open, the pairing
is refused.

Dates are compared as keys, in which every month has 31 days, so that the calendars of the two records need not agree.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from snjax._core.arrays import Array
from snjax._labelled.bounds import dated_bounds
from snjax._labelled.clock import Clock, read_clock
from snjax._labelled.control import STEP_TOLERANCE
from snjax._labelled.dates import DAY, SLACK, Dates, days_in, first_day
from snjax._labelled.time_axis import TimeAxis

MONTH, YEAR = 31, 372
"""The lengths of a month and of a year, measured in keys."""

JULY, OCTOBER, DECEMBER = 6, 9, 11
"""The numbers of these months, with January as 0."""

SPLIT_YEARS = "year in which the season begins"
"""The long name of whole years that stand for seasons such as 1960/61. Those are taken to run from July to June."""

_SAME_LABELS = "give it the data's own labels with assign_coords, or give both their time bounds in a Dataset"


class Periods(NamedTuple):
    """The key at which the period of each value starts, and the first key after it."""

    start: Array
    end: Array

    def holding(self, keys: Array) -> Array:
        """For each key, the position of the period that holds it, or -1."""
        order = np.argsort(self.start, kind="stable")
        found = order[np.maximum(np.searchsorted(self.start[order], keys, "right") - 1, 0)]
        return np.where((self.start[found] <= keys) & (keys < self.end[found]), found, -1)


@dataclass(frozen=True)
class Labels:
    """The dates of a record, and what they tell of its periods.

    Attributes:
        keys: The key of each label, or of the middle of its bounds.
        step: The spacing of the labels in days, or zero if it is uneven.
        months: That spacing in months, or zero if it is no whole number of them.
        at_start: Whether each label is the first day of a month.
        at_end: Whether each is the last day of a month.
        bounds: The periods, where they are stated.
    """

    keys: Array
    step: float
    months: int
    at_start: Array
    at_end: Array
    bounds: Periods | None = None

    @classmethod
    def of(cls, data: xr.DataArray | xr.Dataset, axis: TimeAxis) -> Self:
        dates = _dates(axis.clock)
        keys, months = _keys(dates), 12 * axis.step / dates.year_length
        whole = round(months) if abs(months - round(months)) < 1e-9 else 0
        labels = cls(keys, axis.step, whole, keys % MONTH < 1, _on_last_day(dates))
        if has_split_years(data, axis):
            start = keys // YEAR * YEAR + JULY * MONTH
            return labels._within(Periods(start, start + YEAR))
        if (bounds := dated_bounds(data, axis.coordinate)) is None or 0 < axis.step < 1.5:
            return labels
        start, end = (_dates(read_clock(xr.DataArray(each), each)) for each in bounds)
        # An end on the last day of a month includes that day, unless the next period begins there.
        included = _on_last_day(end) & ~np.isin(_keys(end), _keys(start))
        return labels._within(Periods(_keys(start), np.where(included, MONTH * (end.month + 1), _keys(end))))

    def of_seasons(self, axis: TimeAxis) -> Self:
        """Return the labels of the seasonal means into which `axis` averages this record."""
        assert axis.seasons
        years, months, _ = axis.seasons.members.shape
        start = self.keys[axis.seasons.starts[0]] // MONTH * MONTH + YEAR * np.arange(years)
        return replace(self, step=365.25, months=12)._within(Periods(start, start + months * MONTH))

    def _within(self, bounds: Periods) -> Self:
        inside = np.zeros(len(bounds.start), bool)
        return replace(self, keys=(bounds.start + bounds.end) / 2, at_start=inside, at_end=inside, bounds=bounds)

    @property
    def are_samples(self) -> bool:
        """Whether the labels are the times of single measurements, as no calendar would date its means like this."""
        day = self.keys % MONTH
        if self.bounds or 0 < self.step < 1.5:
            return False
        if self.months:
            customary = self.at_start | self.at_end | (abs(day - 15) < 2.1)
            return bool(np.ptp(self.keys // MONTH % self.months) or not (customary.all() or np.ptp(day) < 3))
        by_the_clock = (abs((day + 0.25) % 0.5 - 0.25) > 1e-3).any()  # neither at midnight nor at noon
        return bool(by_the_clock or not 0 < self.step < 1.5 * MONTH)

    @property
    def days(self) -> Periods:
        """The day of each label, or only its second if a day has several."""
        day = np.floor(self.keys)
        if len(np.unique(day)) == len(np.unique(self.keys)):
            return Periods(day, day + 1)
        return Periods(self.keys - 0.5 / DAY, self.keys + 0.5 / DAY)

    @property
    def periods(self) -> Periods | None:
        """The period of each value, or None if its label may be at the start, in the middle or at the end of it."""
        if self.bounds:
            return self.bounds
        if 0 < self.step < 0.99:
            day, step = np.floor(self.keys), round(self.step * DAY, 3) / DAY
            start = day + (self.keys - day) // step * step if DAY % round(step * DAY, 3) == 0 else self.keys - 2 * SLACK
            return Periods(start, start + step)
        if self.step < 1.5:
            return self.days
        month, n = self.keys // MONTH, self.months
        if n == 12 and (abs(self.keys % YEAR - JULY * MONTH) < 17).all() and not self.at_end.all():
            if self.at_start.all():  # the middle of a calendar year, or the start of a year from July to June
                return None
            month -= month % 12
        elif 1 < n <= 12 and self.at_end.all():
            month -= n - 1
        elif n == 3 and not self.at_start.all():
            month -= 1
        elif n != 1 and not (0 < n <= 12 and self.at_start.all()):
            return None
        return Periods(MONTH * month, MONTH * (month + n))


def has_split_years(data: xr.DataArray | xr.Dataset, axis: TimeAxis) -> bool:
    return bool(data[axis.coordinate].attrs.get("long_name") == SPLIT_YEARS)


def paired(covariate: Labels, data: Labels) -> Array:
    """For each value of the data, return the position of the covariate's value that goes with it, or -1.

    The messages of its errors have no subject, because the caller puts the covariate's name before them.
    """
    if len(np.unique(covariate.keys)) < len(covariate.keys):
        raise ValueError("has several values for one time step of the data: average them")
    alike = covariate.are_samples == data.are_samples
    if alike and covariate.step and data.step and abs(covariate.step / data.step - 1) <= STEP_TOLERANCE:
        return _at_same_step(covariate, data)
    if not data.are_samples and (covariate.are_samples or covariate.step < data.step):
        return _within_periods_of_data(covariate, data)
    if 0 < covariate.step < 0.99 and (data.keys % 1 < 2 * SLACK).all():
        raise _finer(covariate, "the data has dates without a time of day")
    own = None if data.are_samples else data.periods
    keys = data.keys if own is None else (own.start + own.end) / 2
    if periods := covariate.days if covariate.are_samples else covariate.periods:
        return periods.holding(keys)
    places = covariate.days.holding(data.keys)
    if (places[(covariate.keys.min() < keys) & (keys < covariate.keys.max())] < 0).any():
        raise _unknown_periods(covariate)
    return places


def _at_same_step(covariate: Labels, data: Labels) -> Array:
    if covariate.months >= 12 or covariate.step > 350:
        return _in_same_year(covariate, data)
    theirs, ours = covariate.periods, data.periods
    if theirs and ours:
        if covariate.months > 1 and abs((theirs.start[0] - ours.start[0] + 1) % (MONTH * covariate.months) - 1) > 2:
            raise ValueError(f"has periods that begin in other months than the data's: resample it, or {_SAME_LABELS}")
        return theirs.holding((ours.start + ours.end) / 2 if data.months else data.keys)
    if covariate.bounds:
        return covariate.bounds.holding(data.keys)
    if data.bounds:
        return _within_periods_of_data(covariate, data)
    places = covariate.days.holding(data.keys)
    if (places < 0).all() and covariate.keys.min() < data.keys.max() and data.keys.min() < covariate.keys.max():
        raise _unknown_periods(covariate)
    return places


def _within_periods_of_data(covariate: Labels, data: Labels) -> Array:
    """Pair a covariate that has samples, or shorter periods than the data, with the periods of the data.

    Each period of the data may hold only one value of the covariate.
    """
    periods = data.periods or (data.days if covariate.are_samples else None)
    owner = periods.holding(covariate.keys) if periods else None
    if periods is None or owner is None or len(np.unique(owner[owner >= 0])) < (owner >= 0).sum():
        raise _finer(covariate, f"the data has a step of {data.step:.4g} days")
    places = np.full(len(data.keys), -1)
    places[owner[owner >= 0]] = np.flatnonzero(owner >= 0)
    return places[periods.holding(data.keys)]  # a repeated date gets the same value


def _in_same_year(covariate: Labels, data: Labels) -> Array:
    """Pair two annual records. Their labels may be in different calendar years for the same winter or water year."""
    early, late = sorted((covariate, data), key=lambda each: each.keys[0] % YEAR)
    across = not (covariate.are_samples or data.are_samples) and _reaches_into_next_year(late, early)

    def years(labels: Labels) -> Array:
        first = labels.keys[0]
        counted = labels.keys // YEAR if labels.are_samples else first // YEAR + np.rint((labels.keys - first) / YEAR)
        return counted + (across and labels is late)

    if len(np.unique(own := years(covariate))) < len(own):
        raise ValueError("has several values for one time step of the data: average them")
    return Periods(own, own + 1).holding(years(data))


def _reaches_into_next_year(late: Labels, early: Labels) -> bool:
    """Whether a value that is dated `late` in one year is of the same period as one dated `early` in the next."""
    month, other = (int(each.keys[0] % YEAR // MONTH) for each in (late, early))
    starts, ends = late.at_start.all(), late.at_end.all()
    other_starts, other_ends = early.at_start.all(), early.at_end.all()
    near = (early.keys[0] - late.keys[0]) % YEAR <= 6.2 * MONTH and month != other
    if starts and ((other_ends and other == month - 1) or (month >= OCTOBER and near and not other_starts)):
        return True  # 1 October and 30 September; 1 December and 15 January or 28 February
    if starts and month >= OCTOBER:
        doubtful = other < OCTOBER or (other_ends and other < month)
    elif other == 0 and other_starts:  # a calendar year
        doubtful = month == DECEMBER and not ends
    else:
        doubtful = near and not (ends and (month == DECEMBER or not other_ends))
    if doubtful:
        raise ValueError(
            "and the data are dated in different months, so a winter or a water year could be paired with the year in "
            f"which it starts or with that in which it ends: {_SAME_LABELS}"
        )
    return False


def _finer(covariate: Labels, data: str) -> ValueError:
    step = f"a time step of {covariate.step:.4g} days" if covariate.step else "several values within a time step"
    return ValueError(
        f"has {step}, and {data}: resample it to the data's step if those are means, "
        'or pick its values at the data\'s times with .reindex(time=data.time, method="ffill") if they are samples'
    )


def _unknown_periods(covariate: Labels) -> ValueError:
    return ValueError(
        f"has a time step of {covariate.step:.4g} days, and its labels may mark the start, the middle or the end of "
        'each period: put it on the data\'s times with .reindex(time=data.time, method="ffill"), "nearest" or "bfill" '
        "respectively, or give its time bounds in a Dataset"
    )


def _dates(clock: Clock | None) -> Dates:
    assert clock
    assert clock.dates
    return clock.dates


def _keys(dates: Dates) -> Array:
    return MONTH * dates.month + dates.days - first_day(dates.month, dates.calendar) + SLACK


def _on_last_day(dates: Dates) -> Array:
    """Say which dates are the last day of a month. 28 February always counts, as a record may keep it in leap years."""
    return _keys(dates) % MONTH >= np.where(dates.month % 12 == 1, 28, days_in(dates.month, dates.calendar)) - 1
