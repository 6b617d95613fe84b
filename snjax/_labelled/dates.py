"""Dates of every CF calendar as plain numbers, so that one arithmetic serves them all."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from snjax._core.arrays import Array, Values

DAY = 86_400
SLACK = 1e-6  # days; rounding must not move a midnight into the day before

_FIXED_YEARS = {"360_day": 360, "360": 360, "noleap": 365, "365_day": 365, "all_leap": 366, "366_day": 366}
_DAYS_BEFORE = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])
_FIRST_GREGORIAN_MONTH = 12 * 1582 + 10


def first_day(month: Values, calendar: str) -> Array:
    """The day on which each month begins. Months count from January of the year 0."""
    fixed = _FIXED_YEARS.get(calendar)
    if fixed == 360:
        return 30 * month
    last = (month - 2) // 12  # the year of the latest February that is over
    julian, gregorian = last // 4 - 1, last // 4 - last // 100 + last // 400 + 1
    if fixed:
        leap_days = (fixed - 365) * (last + 1)
    elif calendar in ("standard", "gregorian"):
        leap_days = np.where(month < _FIRST_GREGORIAN_MONTH, julian, gregorian)
    else:
        leap_days = julian if calendar == "julian" else gregorian
    return 365 * (month // 12) + _DAYS_BEFORE[month % 12] + leap_days


def days_in(month: Values, calendar: str) -> Array:
    return first_day(month + 1, calendar) - first_day(month, calendar)


@dataclass(frozen=True)
class Dates:
    """Local dates, as days and their fractions from the start of the year 0."""

    days: Array
    calendar: str = "proleptic_gregorian"

    @classmethod
    def of(cls, month: Values, elapsed: Values, calendar: str = "proleptic_gregorian") -> Self:
        """Return the dates that lie `elapsed` days after the start of each `month`."""
        return cls(first_day(month, calendar) + np.asarray(elapsed, float), calendar)

    def __getitem__(self, which: Array) -> "Dates":
        return Dates(self.days[which], self.calendar)

    @property
    def year_length(self) -> float:
        return _FIXED_YEARS.get(self.calendar, 365.25)

    @cached_property
    def month(self) -> Array:
        """The month of each date, counted from January of the year 0."""
        guess = np.floor(12 * self.days / self.year_length).astype(int)
        months = np.arange(guess.min() - 2, guess.max() + 3 + abs(guess).max() // 40_000)
        return months[np.searchsorted(first_day(months, self.calendar), self.days + SLACK) - 1]

    @property
    def day_of_year(self) -> Array:
        """Days since New Year, the same for a month and day in every year: a 29 February repeats the 28th."""
        common = self.calendar if self.calendar in _FIXED_YEARS else "noleap"
        elapsed = self.days - first_day(self.month, self.calendar)
        leap_day = elapsed + SLACK >= days_in(self.month, common)
        return first_day(self.month % 12, common) + elapsed - leap_day

    @property
    def years(self) -> Array:
        """The dates as decimal years."""
        year = self.month // 12
        start, end = first_day(12 * year, self.calendar), first_day(12 * year + 12, self.calendar)
        return year + (self.days - start) / (end - start)
