"""Read tables in which time runs across the columns: the years, the months of a year, or the days of a month."""

import re

import numpy as np
import pandas as pd

from snjax._core.arrays import Array
from snjax._io.reading import Reading, listing
from snjax._io.table.cells import kind, month_number
from snjax._io.table.columns import column_text, place, table_text
from snjax._io.table.names import PLACE, STEP, TIME, is_label, plain
from snjax._labelled.digits import COMPACT

_YEAR = re.compile(r"(?:[XYF]|(?i:yr|year)[ _]?)?(1[5-9]\d\d|2[0-3]\d\d)(?:\.0| ?\[.*\]|\*)?")

MONTHS_APART = "each month is a series of its own (--monthly makes them one)"

_UNNAMED = re.compile(r"column \d+")


def time_labels(names: list[str]) -> dict[str, str]:
    """Return the time that each name stands for, if most of the names are dates, or years in order."""
    years = {name: found[1] for name in names if (found := _YEAR.fullmatch(name))}
    steps = np.diff(np.array(list(years.values()), int))
    even = len(steps) and ((steps > 0).all() or (steps < 0).all()) and np.mean(steps == np.median(steps)) >= 0.6
    dates = {name: name for name in names if kind(name) == "date" or re.fullmatch(COMPACT, name)}
    labels = years if even else dates
    return labels if len(labels) >= max(5, sum(map(bool, names)) / 2) else {}


def years_down(cells: pd.DataFrame, reading: Reading) -> pd.DataFrame | None:
    """Return the table transposed if it has a row for each series and a column for each time, and otherwise None."""
    labels = time_labels(list(cells))
    others = [name for name in cells if name not in labels]
    if not labels or reading.dim in cells:
        return None
    cells = cells.assign(**table_text(cells[others]))
    if others and not reading.series:
        first, words = cells[others[0]], plain(others[0])
        timed = first.map(lambda cell: kind(cell) == "date" or bool(_YEAR.fullmatch(cell))).all()
        if TIME.fullmatch(words) and (timed or words in ("time", "timestamp")):  # the names are numbers of stations
            reading.guess(f"time is taken to run down {others[0]!r}; if it runs across, pass --series {others[0]!r}")
            return None
        if not is_label(others[0]) and (timed or (STEP.fullmatch(words) and words not in ("month", "index"))):
            raise ValueError(
                f"time could run down {others[0]!r} or across the columns: "
                f"pass --dim {others[0]!r} for the first, or --series {others[0]!r} for the second"
            )
    if others:
        first = cells[others[0]]
        units = (first == "") & (cells[list(labels)].nunique(axis=1, dropna=False) == 1)
        if len(extra := cells.index[units | first.str.fullmatch(r"(?i)(grand )?total|sum(me)?")]) not in (
            0,
            len(cells),
        ):
            reading.guess(f"{place(cells, extra[0])} is taken for units or a total, and left out")
            cells = cells.drop(index=extra)
    keys = list(reading.series) or _identifying_columns(cells[others])
    names = cells[keys].agg(" ".join, axis=1) if keys else pd.Series([f"line {n}" for n in cells.index])
    if names.duplicated().any():
        raise ValueError(
            f"several rows are named {names[names.duplicated()].iloc[0]!r}: name the columns that tell them apart "
            "with --series"
        )
    if left := [name for name in others if name not in keys]:
        reading.note(f"left out as no times: {listing(left)}")
    reading.note("time runs across the columns")
    values = cells[list(labels)]
    data = (values if all(dtype.kind in "iuf" for dtype in values.dtypes) else table_text(values)).to_numpy()
    turned = pd.DataFrame(data.T, pd.Index(labels, name="column"), names.to_numpy(), data.dtype)
    turned.insert(0, "time" if "time" not in turned else "the header", pd.Series(labels, dtype=object))
    return turned


def _identifying_columns(cells: pd.DataFrame) -> list[str]:
    """Return the first columns that together tell all rows apart."""
    keys: list[str] = []
    for name in cells:
        if len(cells) == 1 or len(cells[[*keys, name]].drop_duplicates()) > max(
            1, len(cells[keys].drop_duplicates()) * bool(keys)
        ):
            keys.append(name)
        if keys and not cells.duplicated(keys).any():
            break
    return keys


def month_columns(names: list[str], year: str) -> dict[str, int]:
    """Return the month of each of twelve columns, if there are such. Unnamed ones must follow the column `year`."""
    numbered = {name: re.fullmatch(r"(?:m|month|value)? ?0?(\d\d?)", plain(name)) for name in names}
    for months in (
        {name: number for name in names if (number := month_number(name))},
        {name: int(found[1]) for name, found in numbered.items() if found},
    ):
        if sorted(months.values()) == list(range(1, 13)):
            return months
    later = names[names.index(year) + 1 :]
    if len(later) in (12, 13) and all(map(_UNNAMED.fullmatch, later)):
        return dict(zip(later, range(1, 13), strict=False))  # a last one is the year's mean
    return {}


def as_months(values: pd.DataFrame, years: Array, months: dict[str, int]) -> tuple[pd.DataFrame, Array]:
    """Return one column with twelve rows for each year, and the dates of those rows."""
    numbers = np.array(list(months.values()))
    if years.dtype.kind != "i" or abs(years).max() > 9999:
        raise ValueError("--monthly needs a column of whole years: name it with --dim")
    if numbers[0] != 1 and (np.diff(numbers) % 12 == 1).all():
        raise ValueError(
            f"its years begin with {next(iter(months))}, so the calendar year of each month is unclear: rearrange the "
            "columns to start in January"
        )
    dates = (12 * (years[:, None] - 1970) + numbers - 1).astype("M8[M]").astype("M8[s]")
    return pd.DataFrame({"value": values[list(months)].to_numpy().ravel()}, values.index.repeat(12)), dates.ravel()


def day_columns(names: list[str]) -> dict[str, int]:
    """Return the day of each column, if one word numbers them as in FLOW1 to FLOW31. Later ones may hold flags."""
    numbered: dict[str, dict[str, int]] = {}
    for name in names:
        if found := re.fullmatch(r"(\D*)(\d\d?)", name):
            numbered.setdefault(found[1], {})[name] = int(found[2])
    days = [each for word, each in numbered.items() if sorted(each.values()) == [*range(1, 32)] and _may_be_day(word)]
    return days[0] if days else {}


def unnamed_days(cells: pd.DataFrame, months: Array) -> dict[str, int]:
    """Take the last 31 columns for days if they are unnamed, and the 31st has a single mark in all short months."""
    names, days = list(cells.columns[-31:]), months.astype("M8[D]")
    if len(names) < 31 or not all(map(_UNNAMED.fullmatch, names)):
        return {}
    last, short = (
        column_text(cells[names[-1]]),
        (days + np.timedelta64(30, "D")).astype("M8[M]") != days.astype("M8[M]"),
    )
    return dict(zip(names, range(1, 32), strict=True)) if last[short].nunique() == 1 < last[~short].nunique() else {}


def _may_be_day(word: str) -> bool:
    return not (PLACE.fullmatch(plain(word)) or re.fullmatch(r"s|st|ch(annel)?|run|ens|column", plain(word)))


def are_months(time: Array) -> bool:
    return bool(
        time.dtype.kind == "M"
        and (time == time.astype("M8[M]")).all()
        and len(np.unique(time.astype("M8[M]").astype(int) % 12)) > 1
    )


def as_days(values: pd.DataFrame, months: Array, days: dict[str, int]) -> tuple[pd.DataFrame, Array, Array]:
    """Return one column with a row for each day of the calendar, the dates, and the rows that they come from."""
    dates = months.astype("M8[D]")[:, None] + np.array([day - 1 for day in days.values()], "m8[D]")
    real, table = dates.astype("M8[M]") == months.astype("M8[M]")[:, None], values[list(days)].to_numpy()
    if len(np.unique(table[~real & ~np.isnan(table)])) > 2:
        raise ValueError(
            f"{listing(days, 2)} look like days, yet 30 February has values: if they are series, name them with --var"
        )
    rows = np.nonzero(real)[0]
    return pd.DataFrame({"value": table[real]}, values.index[rows]), dates[real].astype("M8[s]"), rows
