"""Dates that are written as the digits of one number, such as 19810101."""

import numpy as np

from snjax._core.arrays import Array
from snjax._labelled.dates import DAY, Dates, days_in

COMPACT = r"(1[6-9]|2[0-2])\d\d(0[1-9]|1[0-2])([0-3]\d([0-2]\d([0-5]\d){0,2})?)?"
"""Matches text that is probably a date in digits, from YYYYMM to YYYYMMDDHHMMSS."""

_CALENDARS = ("proleptic_gregorian", "360_day", "all_leap")


def from_digits(numbers: Array, units: str, calendar: str | None) -> Dates | None:
    """Read numbers as dates, or return None if they are not dates.

    The forms are YYYYQ, YYYYMM, YYYYWW, YYYYDDD and YYYYMMDD. The last may be followed by a fraction of a day, or by
    HH, HHMM or HHMMSS.
    """
    calendars = (calendar,) if calendar else _CALENDARS
    if "%Y%m" in units and "%H" not in units:
        return _with_months(numbers, 4 if "%d" in units else 2, calendars)
    if numbers.min() < 101:
        return None
    tail = len(str(int(numbers.max()))) - 4  # the digits after a year of four
    whole, recent = not (numbers % 1).any(), 1000 <= numbers.min() / 10**tail <= numbers.max() / 10**tail < 3000

    def in_any_year(tail: int) -> Dates | None:
        """Read dates whose years have any number of digits, as a model's may.

        The numbers must skip from month 12 to month 1, which a mere count would not do.
        """
        years, months = numbers // 10**tail, numbers // 10 ** (tail - 2) % 100
        skips = whole and np.ptp(years) and np.ptp(months) and len(numbers) >= 12
        return _with_months(numbers, tail, calendars) if skips else None

    found = in_any_year(4)
    if not found and recent and (whole or tail == 4):
        found = _with_months(numbers, tail, calendars) or _without_months(numbers, tail, calendars[0])
    return found or in_any_year(2)


def split_digits(numbers: Array, tail: int, calendar: str) -> tuple[Array, Array, Array]:
    """Split numbers that have `tail` digits after the year: MM, MMDD, and so on up to MMDDHHMMSS.

    Returns:
        Each one's month, counted from January of the year 0; the days since that month began; and whether it is a
        date of this calendar at all.
    """
    year, rest = np.divmod(numbers, 10.0**tail)
    month, day = np.divmod(rest, 10.0 ** (tail - 2))
    valid = (month >= 1) & (month <= 12)
    if tail == 2 or not day.any():  # monthly means may have the day 00
        day = np.ones_like(day)
    elif tail > 4:
        day, hour, minute, second = (day * 10.0 ** (10 - tail) // 100**place % 100 for place in (3, 2, 1, 0))
        valid &= (hour <= 24) & (minute <= 59) & (second <= 59)
        day = day + (3600 * hour + 60 * minute + second) / DAY
    month = (12 * year + month - 1).astype(int)
    within = day - 1 <= days_in(month, calendar) - (tail <= 4) * 1e-9  # hour 24 may end a month
    return month, day - 1, valid & (day >= 1) & within


def _with_months(numbers: Array, tail: int, calendars: tuple[str, ...]) -> Dates | None:
    for calendar in calendars if tail in (2, 4, 6, 8, 10) else ():
        month, elapsed, valid = split_digits(numbers, tail, calendar)
        if valid.all():
            return Dates.of(month, elapsed, calendar)
    return None


def _without_months(numbers: Array, tail: int, calendar: str) -> Dates | None:
    """Read numbers in which the year is followed by a quarter, a week or a day of the year."""
    year, part = np.divmod(numbers.astype(int), 10**tail)
    if part.min() < 1 or part.max() > {1: 4, 2: 53, 3: 366}.get(tail, 0):
        return None
    if tail == 1:
        return Dates.of(12 * year + 3 * (part - 1), 0, calendar)
    return Dates.of(12 * year, (part - 1) * (365 / 53 if tail == 2 else 1), calendar)  # every year has room for week 53
