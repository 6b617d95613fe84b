"""Assemble dates that are split over columns: year, month, day and so on."""

import itertools
import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from snjax._core.arrays import Array
from snjax._io.table.cells import month_number
from snjax._io.table.columns import holds_numbers, table_text
from snjax._io.table.names import YEAR, plain
from snjax._io.table.spellings import refuse_unread

PARTS = {
    "year": (YEAR, 0, 9999),
    "month": (r"month|mon|mo|mm|mn|m|mnth|mth|monat|mois|mes|mese|maand", 1, 12),
    "day": (r"day|dy|dd|da|d|tag|jour|dia|giorno|dag|day of month", 1, 31),
    "day of year": (r"doy|day of year|dayofyear|yday|jday|julian day|ddd|day|jd", 1, 366),
    "quarter": (r"quarter|qtr|quartal", 1, 4),
    "hour": (r"hour|hr|hh|h|stunde|heure|hora", 0, 24),
    "minute": (r"minute|min|mi|mm|mn", 0, 59),
    "second": (r"second|sec|ss", 0, 60),
}
"""For each part of a date: the pattern of its column's name, and its least and greatest value."""

_SECONDS = {"hour": 3600, "minute": 60, "second": 1}


def find_parts(cells: pd.DataFrame) -> dict[str, str]:
    """Return the column of each part of the date. The values must fit as well as the name, since "mm" may be rain."""
    words = {name: re.sub(r"^(local|obs|utc) | (utc|lst)$", "", plain(name)) for name in cells.columns}
    found: dict[str, str] = {}
    for part, (pattern, _, _) in PARTS.items():
        needed = {"day": "month", "minute": "hour", "second": "minute"}.get(part)
        if needed and needed not in found:
            continue
        names = itertools.compress(words, map(re.compile(pattern).fullmatch, words.values()))
        for name in names:
            if name not in found.values() and _part_values(cells[name], part).notna().mean() > 0.9:
                found[part] = name
                break
    return found or _unnamed_parts(cells)


def parts_in_order(names: list[str], cells: pd.DataFrame) -> dict[str, str]:
    """Return the column of each part, from the names that the user lists from the year down."""
    by_day = len(names) > 1 and _part_values(cells[names[1]], "month").isna().mean() > 0.1
    return dict(zip(["year", *(["day of year"] if by_day else ["month", "day"]), *_SECONDS], names, strict=False))


def join_parts(cells: pd.DataFrame, parts: Mapping[str, str]) -> Array:
    value = _all_part_values(cells, parts)
    if value["year"].max() < 100 and (plain(parts["year"]) == "yy" or value["year"].min() > 1):
        raise ValueError(f"the years of two digits under {parts['year']!r} leave the century open: write them in full")
    year = (value["year"] - 1970).astype("M8[Y]")
    if "day of year" in value and "day" not in value:
        start, day = year, value["day of year"]
    else:
        month = value.get("month", 3 * value.get("quarter", np.array(1)) - 2)
        start, day = year.astype("M8[M]") + (month - 1).astype("m8[M]"), value.get("day", np.array(1))
    days = start.astype("M8[D]") + (day - 1).astype("m8[D]")
    if (spilled := days.astype(start.dtype) != start).any():  # such as 30 February
        refuse_unread(table_text(cells[list(parts.values())]).agg("-".join, axis=1), spilled)
    return days.astype("M8[s]") + time_of_day(cells, parts)


def time_of_day(cells: pd.DataFrame, parts: Mapping[str, str]) -> Array:
    value = _all_part_values(cells, {part: name for part, name in parts.items() if part in _SECONDS})
    return np.asarray(sum(_SECONDS[part] * numbers for part, numbers in value.items())).astype("m8[s]")


def _all_part_values(cells: pd.DataFrame, parts: Mapping[str, str]) -> dict[str, Array]:
    values = {part: _part_values(cells[name], part) for part, name in parts.items()}
    for part, numbers in values.items():
        refuse_unread(cells[parts[part]], numbers.isna().to_numpy())
    return {part: numbers.to_numpy(int) for part, numbers in values.items()}


def _part_values(column: pd.Series, part: str) -> pd.Series:
    """Return the whole numbers of a column, with NaN for any cell that cannot be this part of a date."""

    def read(cell: str) -> float:
        whole = re.fullmatch(r"Q?(\d{1,4})([.,]0*)?", cell)
        return int(whole[1]) if whole else (part == "month" and month_number(cell)) or np.nan

    if not holds_numbers(column):
        column = column.map({cell: read(str(cell)) for cell in column.unique()}).astype(float)
    return column.astype(float).where(column.between(*PARTS[part][1:]) & (column % 1 == 0))


def _unnamed_parts(cells: pd.DataFrame) -> dict[str, str]:
    """Find the parts without a header: years that repeat, beside columns that run through the months and days."""
    names = list(cells.columns[:4])
    if names[0] != "column 1" or len(names) < 3:
        return {}
    years = _part_values(cells[names[0]], "year")
    if not (years.between(1000, 2500).all() and years.duplicated().any()):
        return {}
    found = {"year": names[0]}
    for parts, name in zip((["month", "day of year"], ["day"], ["hour"]), names[1:], strict=False):
        if not cells.duplicated(list(found.values())).any():
            break
        for part in parts:
            values = _part_values(cells[name], part)
            if values.notna().all() and (values.diff() == 1).sum() >= (values.diff() != 0).sum() / 2:
                if part != "day of year" or values.max() >= 365:
                    found[part] = name
                break
    return found if len(found) > 1 else {}
