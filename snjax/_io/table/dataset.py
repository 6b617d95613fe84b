"""Turn a typed table into series along time, whatever its layout."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from snjax._io.reading import Reading, listing
from snjax._io.table import censored, long, wide
from snjax._io.table.codes import without_codes
from snjax._io.table.columns import column_text, require_columns, table_text
from snjax._io.table.dates import Time
from snjax._io.table.names import PLACE, plain
from snjax._io.table.numbers import to_numbers
from snjax._io.table.spellings import TWO_YEARS
from snjax._io.table.time import find_time, redundant_time_columns, split_station_and_year
from snjax._labelled.pairing import SPLIT_YEARS


def to_dataset(cells: pd.DataFrame, reading: Reading) -> xr.Dataset:
    """Return the columns that were asked for, or all that hold numbers, as `value` along `series` and `time`."""
    separator, headers = cells.attrs.pop("separator", ""), cells.attrs.pop("repeated_headers", [])
    reading = replace(reading, missing=[*reading.missing, *cells.attrs.pop("closing_code", [])])
    require_columns(cells, [name for name in reading.series if name != "none"])
    cells = censored.with_signs_joined(cells, reading)
    turned = wide.years_down(cells, reading)
    cells = split_station_and_year(cells, reading) if turned is None else turned
    require_columns(cells, list(reading.var))
    if turned is None:
        time = find_time(cells, reading)
        keys, others = _keys_and_value_names(cells, time, headers, reading)
    else:
        time = find_time(cells.iloc[:, :1], replace(reading, dim=cells.columns[0]))
        keys, others = cells[[]], list(cells.columns[1:])
    ticks, labels = time.values if time else None, long.labels_of(keys)
    labels = None if labels is None else long.in_one_spelling(labels, ticks, reading)
    days = {}
    if time and not reading.var and wide.are_months(time.values):
        days = wide.day_columns(list(cells)) or wide.unnamed_days(cells[others], time.values)

    months = wide.month_columns(list(cells), time.columns[-1] if time else cells.columns[0])
    if reading.monthly and (not months or time is None or reading.var):
        raise ValueError("--monthly needs a column of years and twelve of months, and cannot be combined with --var")
    wanted = list(months) if reading.monthly else list(days or dict.fromkeys(reading.var)) or others
    used = {*wanted, *keys, *(time.columns if time else ())}
    if not reading.var and (left := [name for name in cells if name not in used]):
        reading.note(f"left out: {listing(left)}")
    values = to_numbers(
        cells[wanted], separator, replace(reading, var=wanted) if reading.monthly or days else reading, labels
    )
    if values.empty:
        raise ValueError("it has no column of numbers to test")
    values = without_codes(values, reading)

    if time and reading.monthly:
        values, ticks = wide.as_months(values, time.values, months)
        labels = None if labels is None else labels.repeat(12)
    elif time and days:
        reading.note("the columns are the days of each month")
        values, ticks, rows = wide.as_days(values, time.values, days)
        labels = None if labels is None else labels[rows]
    elif time and months and time.values.dtype.kind == "i" and not reading.var:
        reading.note(wide.MONTHS_APART)
    if labels is not None:
        values, ticks = long.spread(values, labels, ticks)
    elif not time and (skipped := np.ptp(cells.index) + 1 - len(cells)):
        reading.note(f"{skipped:,} lines without data skipped, and not counted as steps")

    coords: dict[str, Any] = {"series": values.columns.to_numpy(str)}
    if time:
        coords["time"] = ("time", ticks, _time_attributes(time, cells))
    return xr.Dataset(
        {"value": (("series", "time"), values.to_numpy(float).T, _station_attribute(cells.drop(columns=wanted)))},
        coords,
    )


def _keys_and_value_names(
    cells: pd.DataFrame, time: Time | None, headers: list[int], reading: Reading
) -> tuple[pd.DataFrame, list[str]]:
    """Return the columns that name the series, as text, and the names of the columns that may hold values."""
    rest = cells.drop(columns=[*time.columns, *redundant_time_columns(cells, time)]) if time else cells
    named = long.find_keys(cells if reading.series else rest, time.values if time else None, reading)
    keys = table_text(cells[named])
    if time:
        reading.note(f"time from {listing(time.columns)}")
        if headers and keys.empty and long.share_dates(keys, time.values):  # Berkeley Earth stacks two tables
            keys = keys.assign(**{"its headers": [f"table {n + 1}" for n in np.searchsorted(headers, cells.index)]})
        if long.share_dates(keys, time.values):
            raise ValueError(
                "many of its rows share a date: name the column that tells the series apart with --series, or all the "
                f"columns of the date with --dim YEAR,MONTH,DAY; the columns are: {listing(cells, 20)}"
            )
    if not keys.empty:
        reading.note(f"series named by {listing(keys)}")
    rest = rest.drop(columns=keys.columns, errors="ignore")
    described = long.descriptions(rest, long.labels_of(keys))
    return keys, [name for name in rest if name not in described]


def _station_attribute(cells: pd.DataFrame) -> dict[str, str]:
    """Name the table's only station, so that the files of two stations are not joined into one series."""
    places = (name for name in cells if PLACE.fullmatch(plain(name)) and cells[name].nunique(dropna=False) == 1)
    return {} if (name := next(places, None)) is None else {"station": column_text(cells[name]).iloc[0]}


def _time_attributes(time: Time, cells: pd.DataFrame) -> dict[str, str]:
    if time.values.dtype.kind == "i" and re.match(TWO_YEARS, str(cells[time.columns[0]].iloc[0])):
        return {"long_name": SPLIT_YEARS}
    age = time.values.dtype.kind != "M" and re.search(r"(?i)(\b|_|yr|ka)(bp|b2k)\b|before present", time.columns[0])
    return {"units": "ka BP" if re.search(r"(?i)(\b|_)k(a|yr)", time.columns[0]) else "years BP"} if age else {}
