"""Find a table's time axis."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from snjax._core.arrays import Array
from snjax._io.reading import Reading, listing
from snjax._io.table.cells import as_number, is_gap, kind
from snjax._io.table.dates import read_dates, refuse_unread, serial_dates
from snjax._io.table.dates_in_names import dates_in
from snjax._io.table.names import DATE, LABEL, PLACE, STEP, TIME, YEAR, plain
from snjax._io.table.numbers import decimal_mark, to_float
from snjax._io.table.parts import find_parts, join_parts, parts_in_order, time_of_day
from snjax._labelled.digits import COMPACT

_GLUED = re.compile(r"(\w{3,})((?:1[6-9]|2[0-2])\d\d)([A-Z]{4})?")  # station, year and, in GHCN, the element


class Time(NamedTuple):
    """The time of each row, and the columns that it comes from."""

    values: Array
    columns: list[str]


def find_time(cells: pd.DataFrame, reading: Reading) -> Time | None:
    dim = reading.dim
    if dim in cells:
        return _from_column(cells, str(dim), reading)
    if dim not in (None, "time"):
        names = [name.strip() for name in str(dim).split(",")]
        require_columns(cells, names)
        if _holds_dates(cells[names[0]]):
            return _from_column(cells[names], names[0], reading)
        return Time(join_parts(cells, parts_in_order(names, cells)), names)

    cells = cells.drop(columns=[name for name in reading.series if name in cells])
    dated = _date_column(cells, reading)
    parts = find_parts(cells)
    if "year" in parts and parts.keys() & {"month", "day of year", "quarter"}:
        split = Time(join_parts(cells, parts), list(parts.values()))
        if not dated or cells[dated].nunique() <= len(np.unique(split.values)):
            return split
    name = dated or _number_column(cells) or parts.get("year")
    return _from_column(cells, name, reading) if name else _hidden_dates(cells, reading)


def with_years_apart(cells: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """A first column that is a station's code with the year written on to it, as 0101021950, becomes two."""
    first = cells.iloc[:, 0]
    if not all(_GLUED.fullmatch(cell) for cell in _sample(first)) or _holds_dates(first):
        return cells
    parts = first.str.extract(f"^{_GLUED.pattern}$").fillna("")
    station, year = (parts[0] + " " + parts[2]).str.strip().astype(object), parts[1].astype(object)
    if {"station", "year"} & set(cells) or first.name == reading.dim or not _are_years(_numbers(year)):
        return cells
    if not first.is_unique or station.nunique() > len(first) / 5 or any(_holds_dates(cells[name]) for name in cells):
        return cells
    reading.guess(f"{first.iloc[0]} is taken for the station {station.iloc[0]} and the year {year.iloc[0]}")
    return pd.concat([station.rename("station"), year.rename("year"), cells.iloc[:, 1:]], axis=1)


def _hidden_dates(cells: pd.DataFrame, reading: Reading) -> Time | None:
    """Before the rows are taken in their order: dates inside an identifier, or a count from 1970 in any order."""
    for name in cells.columns.difference(list(reading.var), sort=False):
        sample, dates = _sample(cells[name]), None
        if sample and all(kind(cell) in ("word", "date") and re.search(r"\d{4}", cell) for cell in sample):
            dates = dates_in(cells[name].tolist())
        elif TIME.search(plain(name)):
            dates = _since_1970(_numbers(cells[name]).to_numpy(), plain(name))
        if dates is not None and len(np.unique(dates)) > 5:
            reading.guess(f"the rows are dated by {name!r}: {cells[name].iloc[0]} is taken for {dates[0]}")
            return Time(dates, [name])
    return None


def _since_1970(numbers: Array, name: str) -> Array | None:
    """Dates, if whole numbers are milliseconds or finer that end between 1980 and 2100; or seconds, by their name.

    Multiples of a day are dates in any of these units, also before 1970.
    """
    for unit, per_second in (("s", 1), ("ms", 1e3), ("us", 1e6), ("ns", 1e9)):
        named = per_second > 1 or re.search("unix|epoch|posix", name)
        latest = numbers.max() / per_second
        midnights = 1e7 < abs(numbers).max() / per_second < 5e9 and not (numbers % (86_400 * per_second)).any()
        if midnights or (named and 3e8 < latest < 4.1e9 and not (numbers % 1).any()):
            return numbers.astype("int64").astype(f"M8[{unit}]")
    return None


def repeats_time(cells: pd.DataFrame, time: Time) -> list[str]:
    """The other columns that only tell the time again, or count the rows."""
    parts = find_parts(cells) if time.values.dtype.kind == "M" else {}
    order = np.argsort(time.values, kind="stable")

    def repeats(name: str) -> bool:
        if name in parts.values() or _holds_dates(cells[name]):
            return True
        timely = TIME.search(plain(name)) or plain(name) == "decimal" or _are_decimal_years(cells[name], time.values)
        if not (
            timely or (name == cells.columns[0] and re.fullmatch(r"column 1|id|(system )?index|no|n|", plain(name)))
        ):
            return False
        numbers = pd.to_numeric(cells[name].str.replace(",", "."), errors="coerce")
        if timely and numbers.nunique() > 1 and numbers.iloc[order].is_monotonic_increasing:
            return True
        return bool((numbers.diff().iloc[1:] == 1).all())

    return [name for name in cells if name not in time.columns and repeats(name)]


def _are_decimal_years(column: pd.Series, dates: Array) -> bool:
    if dates.dtype.kind != "M":
        return False
    step = len(column) // 50 + 1
    numbers, years = pd.to_numeric(column.iloc[::step], errors="coerce"), dates[::step].astype("M8[D]").astype(float)
    return bool((abs(numbers - 1970 - years / 365.25) < 0.1).all())


def require_columns(cells: pd.DataFrame, names: list[str]) -> None:
    for name in names:
        if name not in cells:
            raise ValueError(f"it has no column {name!r}; the columns are: {listing(cells, 50)}")


def _sample(column: pd.Series) -> list[str]:
    return [cell for cell in column.iloc[:: len(column) // 50 + 1] if not is_gap(cell)]


def _holds_dates(column: pd.Series) -> bool:
    sample = _sample(column)
    if sum(kind(cell) == "date" for cell in sample) > len(sample) / 3:
        return True
    if not sample or PLACE.fullmatch(plain(column.name)):
        return False
    if all(re.fullmatch(r"[12]\d{3}\.(0[1-9]|1[0-2])", cell) for cell in sample):
        return column.str[-2:].nunique() == 12 and column.str[:4].nunique() < len(column) / 6
    compact = np.mean([bool(re.fullmatch(COMPACT, cell)) for cell in sample])
    return bool(compact > (0.5 if TIME.search(plain(column.name)) else 0.95)) and column.nunique() > 1


def _is_clock(column: pd.Series) -> bool:
    return bool(sample := _sample(column)) and all(re.fullmatch(r"\d\d?:\d\d(?!.*\d{4}).*", cell) for cell in sample)


def _date_column(cells: pd.DataFrame, reading: Reading) -> str | None:
    def credible(name: str) -> bool:
        """Labels such as 1-2 only look like dates, and a time of day may be that of a peak."""
        full = not _is_clock(cells[name]) and re.search(r"\d{4}|\d\W\w+\W\d|[a-z]\W\d\d", _sample(cells[name])[0])
        return bool(full or name == cells.columns[0] or TIME.search(plain(name)))

    dated = [name for name in cells if _holds_dates(cells[name]) and credible(name)]
    days = [name for name in dated if not _is_clock(cells[name])]
    if days == dated:  # a date that hardly varies is that of a download, or of a station's opening
        distinct = cells[days].nunique()
        days = [name for name in days if distinct[name] > distinct.max() / 10]
        days = [name for name in days if distinct[name] > 1 or name == cells.columns[0]]
    dated = [name for name in days if TIME.fullmatch(plain(name))] or days or [n for n in dated if _is_clock(cells[n])]
    if len(dated) > 1:
        ranks = [pd.Series(read_dates(cells[name], reading)).rank() for name in dated]
        if any(rank.corr(ranks[0]) < 0.999 for rank in ranks):
            raise ValueError(f"it has several columns of dates: choose the time with --dim, from {listing(dated)}")
    return dated[0] if dated else None


def _number_column(cells: pd.DataFrame) -> str | None:
    """One whose name says so, or else the first after any labels, if its numbers count time."""
    if named := [name for name in cells if TIME.fullmatch(plain(name)) and _sample(cells[name])]:
        return max(named, key=lambda name: cells[name].nunique())
    for name in cells:
        if TIME.search(plain(name)) and (_in_order(numbers := _numbers(cells[name])) or _are_years(numbers)):
            return str(name)
    for position, name in enumerate(cells.columns[:5]):
        numbers, words = _numbers(cells[name]), plain(name)
        if numbers.isna().mean() > 0.5 or PLACE.fullmatch(words):
            continue
        if (STEP.fullmatch(words) and _in_order(numbers)) or (not position and TIME.match(words)):
            return str(name)
        if name != cells.columns[-1] and (_are_years(numbers) or (not position and _run_evenly(numbers))):
            following = cells.columns[position + 1]  # years may follow a count of the rows
            counted = (
                position + 2 < cells.shape[1] and not _are_years(numbers) and _are_years(_numbers(cells[following]))
            )
            return str(following if counted else name)
        if not LABEL.fullmatch(words):
            break
    return None


def _in_order(numbers: pd.Series) -> bool:
    return bool(max((numbers.diff() > 0).mean(), (numbers.diff() < 0).mean()) > 0.85)


def _numbers(column: pd.Series, decimal: str | None = None) -> pd.Series:
    written = {cell: number.text for cell in column.unique() if (number := as_number(cell))}
    try:
        mark = decimal or decimal_mark(written.values(), "")
    except ValueError:  # whole seconds among thousandths
        mark = ","
    return column.map({cell: to_float(text, mark) for cell, text in written.items()}).astype(float)


def _are_years(numbers: pd.Series) -> bool:
    """In any order; if they repeat, then as in a long table."""
    numbers = numbers.dropna()
    if not (len(numbers) > 1 and numbers.between(1000, 2500).all() and (numbers % 1 == 0).all()):
        return False
    if numbers.duplicated().mean() < 0.05:
        return bool(np.ptp(numbers) < 1.5 * len(numbers))
    steps = numbers.diff().dropna()
    return numbers.nunique() > 5 and bool((steps[steps != 0] == 1).mean() > 0.85)


def _run_evenly(numbers: pd.Series) -> bool:
    steps = numbers.dropna().diff().dropna()
    return bool(len(steps) and steps.median() and np.isclose(steps, steps.median(), rtol=0.15).mean() > 0.9)


def _from_column(cells: pd.DataFrame, name: str, reading: Reading) -> Time:
    column = cells[name]
    numbers = None if reading.date_format or _holds_dates(column) else _numbers(column, reading.decimal)
    if numbers is not None and numbers.notna().mean() > 0.5:
        refuse_unread(column, numbers.isna().to_numpy())
        values = numbers.to_numpy()
        if (dates := _since_1970(values, plain(name))) is not None:
            reading.note(f"{name} counts from 1970")
            return Time(dates, [name])
        if not _are_serial(values, plain(name)):
            return Time(values.astype(int) if (values % 1 == 0).all() and abs(values).max() < 2**62 else values, [name])
        reading.guess(f"the numbers under {name!r} are taken for a spreadsheet's dates, which count days from 1900")
        return _with_time_of_day(cells, name, serial_dates(values))
    if (clock := _clock_beside(cells, name)) and not reading.date_format and not column.str.contains(r":|^\d+$").any():
        return Time(read_dates(column + " " + cells[clock], reading), [name, clock])  # the hours tell day from month
    return _with_time_of_day(cells, name, read_dates(column, reading))


def _with_time_of_day(cells: pd.DataFrame, name: str, dates: Array) -> Time:
    if dates.dtype.kind != "M" or (dates != dates.astype("M8[D]")).any():
        return Time(dates, [name])
    if clock := _clock_beside(cells, name):
        days = pd.Series(dates.astype("M8[D]").astype(str), cells.index, object)
        return Time(read_dates(days + " " + cells[clock], Reading()), [name, clock])
    hours = {part: other for part, other in find_parts(cells).items() if part in ("hour", "minute", "second")}
    if hours and cells[name].duplicated().any():
        return Time(dates + time_of_day(cells, hours), [name, *hours.values()])
    return Time(dates, [name])


def _clock_beside(cells: pd.DataFrame, name: str) -> str | None:
    """The column with the time of day. One that is not needed to tell rows apart may be data: the time of a peak."""
    pattern = r"time( of day)?"
    if cells[name].duplicated().any():
        pattern = r"(\w+ )?(time|hour|zeit|uhrzeit|heure|hora|utc|column)( .*)?"
    return next((n for n in cells if n != name and re.fullmatch(pattern, plain(n)) and _is_clock(cells[n])), None)


def _are_serial(numbers: Array, name: str) -> bool:
    """Named as dates and too large for years, or else falling on the first or last day of months."""
    if not (numbers.min() >= 1 and 2500 < numbers.max() < 80_000) or re.fullmatch(YEAR, name):
        return False
    if re.search(rf"\b({DATE})\b", name) and not re.search("julian|mjd", name):
        return True
    days = pd.DatetimeIndex(serial_dates(numbers))
    return len(set(numbers)) > 12 and bool(days.is_month_start.all() or days.is_month_end.all())
