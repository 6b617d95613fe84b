"""Find the columns that give a table its time axis."""

import re

import numpy as np
import pandas as pd

from snjax._core.arrays import Array
from snjax._io.reading import Reading, listing
from snjax._io.table.cells import kind
from snjax._io.table.columns import column_text, holds_numbers, require_columns, sample_rows, sample_text
from snjax._io.table.dates import Time, date_columns, holds_clock_times, holds_dates, read_dates, read_time, since_1970
from snjax._io.table.dates_in_names import dates_in
from snjax._io.table.names import LABEL, PLACE, STEP, TIME, plain
from snjax._io.table.numbers import column_numbers
from snjax._io.table.parts import find_parts, join_parts, parts_in_order

_STATION_AND_YEAR = re.compile(r"(\w{3,})((?:1[6-9]|2[0-2])\d\d)([A-Z]{4})?")  # GHCN adds the element, as in TAVG
_ROW_COUNT = re.compile(r"column 1|id|(system )?index|no|n|")


def find_time(cells: pd.DataFrame, reading: Reading) -> Time | None:
    """Return the time from the columns that `dim` names, or else from the likeliest. A table may have none."""
    dim = reading.dim
    if dim in cells:
        return read_time(cells, str(dim), reading)
    if dim not in (None, "time"):
        names = [name.strip() for name in str(dim).split(",")]
        require_columns(cells, names)
        if holds_dates(cells[names[0]]):
            return read_time(cells[names], names[0], reading)
        return Time(join_parts(cells, parts_in_order(names, cells)), names)

    cells = cells.drop(columns=[name for name in reading.series if name in cells])
    dated = _choose_date_column(cells, reading)
    parts = find_parts(cells)
    if "year" in parts and parts.keys() & {"month", "day of year", "quarter"}:
        split = Time(join_parts(cells, parts), list(parts.values()))
        if not dated or cells[dated].nunique(dropna=False) <= len(np.unique(split.values)):
            return split
    name = dated or _numeric_time_column(cells) or parts.get("year")
    return read_time(cells, name, reading) if name else _dates_as_last_resort(cells, reading)


def split_station_and_year(cells: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Split a first column in two if it is a station's code followed by the year, as in 0101021950."""
    first = cells.iloc[:, 0]
    if not all(_STATION_AND_YEAR.fullmatch(cell) for cell in sample_text(first)) or holds_dates(first):
        return cells
    first = column_text(first)
    parts = first.str.extract(f"^{_STATION_AND_YEAR.pattern}$").fillna("")
    station, year = (parts[0] + " " + parts[2]).str.strip().astype(object), parts[1].astype(object)
    if {"station", "year"} & set(cells) or first.name == reading.dim or not _are_years(column_numbers(year)):
        return cells
    if not first.is_unique or station.nunique() > len(first) / 5 or date_columns(cells):
        return cells
    reading.guess(f"{first.iloc[0]} is taken for the station {station.iloc[0]} and the year {year.iloc[0]}")
    return pd.concat([station.rename("station"), year.rename("year"), cells.iloc[:, 1:]], axis=1)


def _dates_as_last_resort(cells: pd.DataFrame, reading: Reading) -> Time | None:
    """Look for dates inside an identifier, or a count from 1970 in any order, before the rows are left undated."""
    texts = set(cells.select_dtypes(object))
    for name in cells.columns.difference(list(reading.var), sort=False):
        sample, dates = sample_text(cells[name]) if name in texts else [], None
        if sample and all(kind(cell) in ("word", "date") and re.search(r"\d{4}", cell) for cell in sample):
            dates = dates_in(cells[name].tolist())
        elif TIME.search(plain(name)):
            dates = since_1970(column_numbers(cells[name]).to_numpy(), plain(name))
        if dates is not None and len(np.unique(dates)) > 5:
            reading.guess(f"the rows are dated by {name!r}: {column_text(cells[name]).iloc[0]} is taken for {dates[0]}")
            return Time(dates, [name])
    return None


def redundant_time_columns(cells: pd.DataFrame, time: Time) -> list[str]:
    """Return the other columns that only tell the time again, or count the rows."""
    is_dated, order = time.values.dtype.kind == "M", np.argsort(time.values, kind="stable")
    dated = {*date_columns(cells), *(find_parts(cells).values() if is_dated else ())}
    decimal_years = _decimal_year_columns(cells, time.values) if is_dated else []

    def counts_time_or_rows(name: str) -> bool:
        timely = TIME.search(plain(name)) or plain(name) == "decimal" or name in decimal_years
        if not (timely or (_ROW_COUNT.fullmatch(plain(name)) and name == cells.columns[0])):
            return False
        numbers = cells[name]
        if not holds_numbers(numbers):
            numbers = pd.to_numeric(column_text(numbers).str.replace(",", "."), errors="coerce")
        if timely and numbers.nunique() > 1 and numbers.iloc[order].is_monotonic_increasing:
            return True
        return bool((numbers.diff().iloc[1:] == 1).all())

    return [name for name in cells.columns.drop(time.columns) if name in dated or counts_time_or_rows(name)]


def _decimal_year_columns(cells: pd.DataFrame, dates: Array) -> list[str]:
    """Return the columns that give these dates as years with a fraction, such as 2001.54."""
    rows = sample_rows(len(cells))
    sample, years = cells.iloc[rows], 1970 + dates[rows].astype("M8[D]").astype(float) / 365.25
    written = sample.select_dtypes(object).apply(pd.to_numeric, errors="coerce")
    numbers = pd.concat([sample.select_dtypes("number"), written], axis=1)
    return list(numbers.columns[(abs(numbers.to_numpy(float).T - years) < 0.1).all(axis=1)])


def _choose_date_column(cells: pd.DataFrame, reading: Reading) -> str | None:
    def credible(name: str) -> bool:
        """Labels such as 1-2 only look like dates, and a time of day may be that of a peak."""
        full = not holds_clock_times(cells[name]) and re.search(
            r"\d{4}|\d\W\w+\W\d|[a-z]\W\d\d", sample_text(cells[name])[0]
        )
        return bool(full or name == cells.columns[0] or TIME.search(plain(name)))

    dated = list(filter(credible, date_columns(cells)))
    days = [name for name in dated if not holds_clock_times(cells[name])]
    if days == dated:  # a date that hardly varies is that of a download, or of a station's opening
        distinct = cells[days].nunique(dropna=False)
        days = [name for name in days if distinct[name] > distinct.max() / 10]
        days = [name for name in days if distinct[name] > 1 or name == cells.columns[0]]
    dated = (
        [name for name in days if TIME.fullmatch(plain(name))]
        or days
        or [n for n in dated if holds_clock_times(cells[n])]
    )
    if len(dated) > 1:
        ranks = [pd.Series(read_dates(cells[name], reading)).rank() for name in dated]
        if any(rank.corr(ranks[0]) < 0.999 for rank in ranks):
            raise ValueError(f"it has several columns of dates: choose the time with --dim, from {listing(dated)}")
    return dated[0] if dated else None


def _numeric_time_column(cells: pd.DataFrame) -> str | None:
    """Return a column that is named as a time, or else the first after any labels if its numbers count time."""
    if named := [name for name in cells if TIME.fullmatch(plain(name)) and sample_text(cells[name])]:
        return max(named, key=lambda name: cells[name].nunique(dropna=False))
    for name in cells:
        if TIME.search(plain(name)) and (_in_order(numbers := column_numbers(cells[name])) or _are_years(numbers)):
            return str(name)
    for position, name in enumerate(cells.columns[:5]):
        numbers, words = column_numbers(cells[name]), plain(name)
        if numbers.isna().mean() > 0.5 or PLACE.fullmatch(words):
            continue
        if (STEP.fullmatch(words) and _in_order(numbers)) or (not position and TIME.match(words)):
            return str(name)
        if name != cells.columns[-1] and (_are_years(numbers) or (not position and _run_evenly(numbers))):
            following = cells.columns[position + 1]  # years may follow a count of the rows
            counted = (
                position + 2 < cells.shape[1]
                and not _are_years(numbers)
                and _are_years(column_numbers(cells[following]))
            )
            return str(following if counted else name)
        if not LABEL.fullmatch(words):
            break
    return None


def _in_order(numbers: pd.Series) -> bool:
    return bool(max((numbers.diff() > 0).mean(), (numbers.diff() < 0).mean()) > 0.85)


def _are_years(numbers: pd.Series) -> bool:
    """Say whether the numbers are years. They may be in any order, or repeat as in a long table."""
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
