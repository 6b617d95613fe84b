"""What a coordinate says about time, in whichever way it is written."""

import contextlib
import datetime
import re
import warnings
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from snjax._api.labels import counts_backwards, is_date
from snjax._core.arrays import Array
from snjax._labelled.bounds import on_local_clock
from snjax._labelled.dates import DAY, Dates
from snjax._labelled.digits import from_digits

_ONE_DAY = np.timedelta64(DAY, "s")
_TIME_NAME = re.compile(r"time|date|year|^yr$|^t$|^yyyy", re.IGNORECASE)
_YEARS = re.compile(r"(decimal[ _]|calendar[ _])?(years?|yrs?|a|yyyy)([ _,]+\(?(A\.?D|C\.?E)\.?\)?)?", re.IGNORECASE)
_COUNT_SINCE = re.compile(r"\s*(month|year)s? since (-?\d+)(?:-(\d+))?", re.IGNORECASE)


class Clock(NamedTuple):
    """The time of each step.

    Attributes:
        name: The coordinate that gave it.
        ticks: Numbers that grow with time: days if there are dates, or else in the coordinate's own unit.
        age: Whether the labels count backwards, as years before present do.
    """

    name: Hashable
    ticks: Array
    dates: Dates | None = None
    age: bool = False

    @property
    def is_time(self) -> bool:
        """Whether the labels are known to be times, namely dates or ages, and not just a count of steps."""
        return self.dates is not None or self.age


def is_cftime(labels: Array) -> bool:
    return bool(labels.size) and hasattr(labels.flat[0], "calendar")


def may_be_time(coord: xr.DataArray) -> bool:
    """Say whether a coordinate may hold times, judging by its name, type and units, since its values may be lazy."""
    if coord.dtype.kind == "O":
        return hasattr(coord, "dt") or bool(_TIME_NAME.search(str(coord.name)))
    said = f"{coord.name} {coord.attrs.get('units', '')}".lower()
    return coord.dtype.kind == "M" or bool(re.search(r"time|date|year|yr|age|since|bp|\bka\b|yyyy", said))


def read_clock(coord: xr.DataArray, labels: Array) -> Clock | None:
    """Read the labels of a coordinate as a `Clock`. Return None if they are names, which have no order of their own."""
    labels = _parsed(labels)
    if labels.dtype.kind not in "mMiuf" and not is_cftime(labels):
        return None
    if (blank := pd.isna(labels)).any():
        raise ValueError(f"{coord.name!r} has no label at position {blank.argmax()}: drop or date that step")
    if labels.dtype.kind == "m":
        return Clock(coord.name, labels / np.timedelta64(1, "s"))
    if labels.dtype.kind in "MO":
        zone = getattr(coord.dtype, "tz", None)  # days and months turn at local midnight
        local = pd.DatetimeIndex(labels, tz="UTC").tz_convert(zone).tz_localize(None).values if zone else labels
        elapsed = _elapsed(labels)
        return Clock(coord.name, elapsed, _from_first(local[0], _elapsed(local) if zone else elapsed))
    numbers = labels.astype(float)
    if counts_backwards(coord):
        return Clock(coord.name, -numbers, age=True)
    dates = _from_numbers(coord, numbers) if np.isfinite(numbers).all() else None
    return Clock(coord.name, numbers if dates is None else dates.days, dates)


def clock_of(coord: xr.DataArray, labels: Array) -> Clock | None:
    """The clock of other labels than the coordinate's own, which are written in the same way."""
    return read_clock(xr.DataArray(labels, name=coord.name, attrs=coord.attrs), labels)


def _parsed(labels: Array) -> Array:
    """Convert ISO text and Python's dates to NumPy's dates. Dates in digits alone become numbers, for `from_digits`."""
    first = labels[0]
    with contextlib.suppress(ValueError, TypeError):
        if is_date(first) and not is_cftime(labels):
            local = on_local_clock(pd.Series(labels, dtype=object)) if isinstance(first, str) else None
            return (
                pd.to_datetime(labels if local is None else local.to_numpy(), format="ISO8601", utc=True)
                .tz_localize(None)
                .values
            )
        if isinstance(first, str) and re.fullmatch(r"[12]\d{5}(\d\d)?", first):
            numbers = labels.astype(float)
            return labels if from_digits(numbers, "", None) is None else numbers
    return labels


def _elapsed(dates: Array) -> Array:
    """Return the number of days from the first date to each date."""
    if dates.dtype == object:
        return (dates - dates[0]).astype("m8[us]") / _ONE_DAY
    midnights = dates.astype("M8[D]")  # a span in nanoseconds overflows at 292 years
    into = dates - midnights
    return (midnights - midnights[0]) / _ONE_DAY + (into - into[0]) / _ONE_DAY


def _from_first(first: np.datetime64 | datetime.datetime, elapsed: Array) -> Dates:
    if isinstance(first, np.datetime64):
        month = first.astype("M8[M]")
        return Dates.of(12 * 1970 + month.astype(int), (first - month) / _ONE_DAY + elapsed)
    year = first.year + (first.year < 0 and not getattr(first, "has_year_zero", True))
    into = first.day - 1 + (3600 * first.hour + 60 * first.minute + first.second) / DAY
    return Dates.of(12 * year + first.month - 1, into + elapsed, getattr(first, "calendar", "standard"))


def _from_numbers(coord: xr.DataArray, numbers: Array) -> Dates | None:
    units, calendar = str(coord.attrs.get("units", "")), str(coord.attrs.get("calendar", "")).lower() or None
    if count := _COUNT_SINCE.match(units):  # xarray refuses these units, whose length varies
        origin = 12 * int(count[2]) + int(count[3] or 1) - 1
        return _from_months(origin + numbers * (12 if count[1].lower() == "year" else 1), calendar)
    if " since " in units:
        return _decoded(coord)
    if re.search("^(1|-|none)?$|%Y|yy|date", units, re.IGNORECASE) and (dates := from_digits(numbers, units, calendar)):
        return dates
    plausible = not units and _TIME_NAME.search(str(coord.name)) and 1500 <= numbers.min() <= numbers.max() <= 2301
    if plausible or (_YEARS.fullmatch(units or str(coord.name)) and abs(numbers).max() < 10_000):
        return _from_months(12 * numbers, calendar)
    return None


def _decoded(coord: xr.DataArray) -> Dates | None:
    try:
        with warnings.catch_warnings(action="ignore"):  # xarray warns about the type of date that it picks
            dates = xr.coders.CFDatetimeCoder().decode(coord.variable.to_base_variable()).values
    except (ValueError, OverflowError, ImportError):  # such as "seconds since onset": the numbers still order the steps
        return None
    return _from_first(dates[0], _elapsed(dates)) if dates.dtype.kind in "MO" else None


def _from_months(months: Array, calendar: str | None) -> Dates:
    """Convert a count of months, which may have fractions as twelve times a decimal year does, to dates."""
    spans = np.diff(np.unique(months))
    if (abs(spans - np.maximum(np.rint(spans), 1)) < 0.2).all():
        # Whole months apart. The start of one may be written a little early: February as 1981.08.
        return Dates.of(np.floor(months + 0.2).astype(int), 0, calendar or "proleptic_gregorian")
    return Dates(months / 12 * 365 + 0.1, "noleap")
