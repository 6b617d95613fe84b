"""Decide whether a column holds dates, and read the times that it holds.

Dates may be typed, spelled as text, written as digits (20010731), or counted from 1900 or 1970. All formats come here
for that decision.
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from snjax._core.arrays import Array
from snjax._io.reading import Reading
from snjax._io.table.cells import kind
from snjax._io.table.columns import column_text, holds_numbers, sample_rows, sample_text
from snjax._io.table.names import DATE, PLACE, TIME, YEAR, plain
from snjax._io.table.numbers import column_numbers
from snjax._io.table.parts import find_parts, time_of_day
from snjax._io.table.spellings import parse_dates, refuse_unread, serial_dates
from snjax._labelled.digits import COMPACT


class Time(NamedTuple):
    """The time of each row, and the columns that it comes from."""

    values: Array
    columns: list[str]


def date_columns(cells: pd.DataFrame) -> list[str]:
    """Return the columns that hold dates. Numeric columns below 160001 (January 1600) are skipped unexamined."""
    greatest = cells.iloc[sample_rows(len(cells))].select_dtypes("number").max()
    return [name for name in cells.columns.drop(greatest.index[greatest < 160001]) if holds_dates(cells[name])]


def holds_dates(column: pd.Series) -> bool:
    """Say whether a column holds dates that are typed, spelled as text, or written as digits."""
    sample = sample_text(column)
    if sum(kind(cell) == "date" for cell in sample) > len(sample) / 3:
        return True
    if not sample or PLACE.fullmatch(plain(column.name)):
        return False
    if not holds_numbers(column) and all(re.fullmatch(r"[12]\d{3}\.(0[1-9]|1[0-2])", cell) for cell in sample):
        return column.str[-2:].nunique() == 12 and column.str[:4].nunique() < len(column) / 6
    compact = np.mean([bool(re.fullmatch(COMPACT, cell)) for cell in sample])
    return bool(compact > (0.5 if TIME.search(plain(column.name)) else 0.95)) and column.nunique() > 1


def holds_clock_times(column: pd.Series) -> bool:
    return bool(sample := sample_text(column)) and all(
        re.fullmatch(r"\d\d?:\d\d(?!.*\d{4}).*", cell) for cell in sample
    )


def read_time(cells: pd.DataFrame, name: str, reading: Reading) -> Time:
    """Read the column `name` as dates or as numbers, together with any time of day in other columns."""
    column = cells[name]
    numbers = None if reading.date_format or holds_dates(column) else column_numbers(column, reading.decimal)
    if numbers is not None and numbers.notna().mean() > 0.5:
        refuse_unread(column, numbers.isna().to_numpy())
        values = numbers.to_numpy()
        if (dates := since_1970(values, plain(name))) is not None:
            reading.note(f"{name} counts from 1970")
            return Time(dates, [name])
        if not _are_serial_dates(values, plain(name)):
            return Time(values.astype(int) if (values % 1 == 0).all() and abs(values).max() < 2**62 else values, [name])
        reading.guess(f"the numbers under {name!r} are taken for a spreadsheet's dates, which count days from 1900")
        return _with_time_of_day(cells, name, serial_dates(values))
    clock = column.dtype.kind == "O" and not reading.date_format and _time_of_day_column(cells, name)
    if clock and not column.str.contains(r":|^\d+$").any():  # the hours help to tell the day from the month
        return Time(parse_dates(column + " " + cells[clock], reading), [name, clock])
    return _with_time_of_day(cells, name, read_dates(column, reading))


def read_dates(column: pd.Series, reading: Reading) -> Array:
    """Return the dates of a column, without a time zone. Typed ones come in microseconds, unless they are finer.

    Zoned times become UTC, unless all are at one time of day. In UTC those could fall into another month.
    """
    if column.dtype.kind != "M":
        return parse_dates(column_text(column), reading)
    refuse_unread(column, column.isna().to_numpy())
    dates = column.dt.tz_localize(None)
    if column.dt.tz is not None and (dates - dates.dt.normalize()).nunique() > 1:
        dates = column.dt.tz_convert(None)
        if column.iloc[0].utcoffset():
            reading.note("times converted to UTC")
    return dates.to_numpy(None if dates.dt.nanosecond.any() else "M8[us]")


def since_1970(numbers: Array, name: str) -> Array | None:
    """Return dates if the numbers count from 1970, and otherwise None.

    They do if they are whole milliseconds or finer and end between 1980 and 2100. Seconds also need a `name` such as
    epoch. Multiples of a day are dates in any of these units, even before 1970.
    """
    for unit, per_second in (("s", 1), ("ms", 1e3), ("us", 1e6), ("ns", 1e9)):
        named = per_second > 1 or re.search("unix|epoch|posix", name)
        latest = numbers.max() / per_second
        midnights = 1e7 < abs(numbers).max() / per_second < 5e9 and not (numbers % (86_400 * per_second)).any()
        if midnights or (named and 3e8 < latest < 4.1e9 and not (numbers % 1).any()):
            return numbers.astype("int64").astype(f"M8[{unit}]")
    return None


def _are_serial_dates(numbers: Array, name: str) -> bool:
    """Say whether the numbers are a spreadsheet's dates, by their name or by falling at one end of each month."""
    if not (numbers.min() >= 1 and 2500 < numbers.max() < 80_000) or re.fullmatch(YEAR, name):
        return False
    if re.search(rf"\b({DATE})\b", name) and not re.search("julian|mjd", name):
        return True
    days = pd.DatetimeIndex(serial_dates(numbers))
    return len(set(numbers)) > 12 and bool(days.is_month_start.all() or days.is_month_end.all())


def _with_time_of_day(cells: pd.DataFrame, name: str, dates: Array) -> Time:
    if dates.dtype.kind != "M" or (dates != dates.astype("M8[D]")).any():
        return Time(dates, [name])
    if clock := _time_of_day_column(cells, name):
        days = pd.Series(dates.astype("M8[D]").astype(str), cells.index, object)
        return Time(parse_dates(days + " " + cells[clock], Reading()), [name, clock])
    hours = {part: other for part, other in find_parts(cells).items() if part in ("hour", "minute", "second")}
    if hours and cells[name].duplicated().any():
        return Time(dates + time_of_day(cells, hours), [name, *hours.values()])
    return Time(dates, [name])


def _time_of_day_column(cells: pd.DataFrame, name: str) -> str | None:
    """Find the time of day. Unless dates repeat it needs a plain name, since it may be data, as the time of a peak."""
    pattern = r"(\w+ )?(time|hour|zeit|uhrzeit|heure|hora|utc|column)( .*)?"
    named = [other for other in cells.columns.drop(name) if re.fullmatch(pattern, plain(other))]
    if named and cells[name].is_unique:
        named = [other for other in named if plain(other) in ("time", "time of day")]
    return next((other for other in named if holds_clock_times(cells[other])), None)
