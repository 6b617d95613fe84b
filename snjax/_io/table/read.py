"""From a table of cells to series along time."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from snjax._io.reading import Reading, listing
from snjax._io.table import long, wide
from snjax._io.table.codes import without_codes
from snjax._io.table.layout import find_table
from snjax._io.table.names import PLACE, plain
from snjax._io.table.numbers import to_numbers
from snjax._io.table.sheet import Sheet
from snjax._io.table.time import Time, find_time, repeats_time, require_columns


def from_sheet(sheet: Sheet, reading: Reading) -> xr.Dataset:
    return from_cells(*find_table(sheet, reading), sheet.separator)


def from_cells(cells: pd.DataFrame, reading: Reading, separator: str = "") -> xr.Dataset:
    """The named columns, or all that hold numbers, as the variable `value` along `series` and `time`."""
    headers = cells.attrs.pop("headers", [])
    require_columns(cells, [name for name in reading.series if name != "none"])
    if (turned := wide.years_down(cells, reading)) is not None:
        cells, reading = turned, replace(reading, dim=turned.columns[0], series=["none"])
    require_columns(cells, list(reading.var))
    time = find_time(cells, reading)
    timing = [*time.columns, *repeats_time(cells, time)] if time and turned is None else time.columns if time else []
    rest = cells.drop(columns=[name for name in timing if name not in reading.var])
    ticks = time.values if time else None
    if time and turned is None:
        reading.note(f"time from {listing(time.columns)}")

    keys = rest[long.find_keys(rest, ticks, reading)]
    if ticks is not None:
        if headers and keys.empty and long.repeats(keys, ticks) > long.MOST_REPEATED * len(ticks):
            keys = keys.assign(**{"its headers": [f"table {n + 1}" for n in np.searchsorted(headers, cells.index)]})
        long.refuse_shared_dates(cells, keys, ticks)
    labels = None if keys.empty else pd.Series([" ".join(row) for row in keys.to_numpy()], dtype=object)
    if labels is not None:
        reading.note(f"series named by {listing(keys)}")
        if (blank := labels.str.strip() == "").any():
            raise ValueError(f"{cells.index.name} {cells.index[blank.argmax()]} has no {listing(keys)}: fill it in")

    rest = rest.drop(columns=keys.columns, errors="ignore")
    described = [] if turned is not None else long.descriptions(rest, labels)
    months = wide.month_columns(list(cells))
    wanted = list(dict.fromkeys(reading.var)) or [name for name in rest if name not in described]
    if reading.monthly:
        if not months or ticks is None or reading.var:
            raise ValueError("--monthly needs a column of years and twelve of months, and takes no --var")
        wanted = list(months)
    elif months and ticks is not None and ticks.dtype.kind == "i" and not reading.var:
        reading.note("each month is a series of its own (--monthly makes them one)")
    used = {*wanted, *keys, *(time.columns if time else ())}
    if not reading.var and (left := [name for name in cells if name not in used]):
        reading.note(f"left out: {listing(left)}")

    values = to_numbers(cells[wanted], separator, replace(reading, var=wanted) if reading.monthly else reading)
    if values.empty:
        raise ValueError("it has no column of numbers to test")
    values = without_codes(values, reading)
    if reading.monthly and ticks is not None:
        values, ticks = wide.as_months(values, ticks, months)
        labels = None if labels is None else labels.repeat(12)
    if labels is not None:
        values, ticks = long.spread(values, labels.to_numpy(), ticks)
    elif ticks is None and (skipped := np.ptp(cells.index) + 1 - len(cells)):
        reading.note(f"{skipped:,} lines without data skipped, and not counted as steps")

    coords: dict[str, Any] = {"series": values.columns.to_numpy(str)}
    if time:
        coords["time"] = ("time", ticks, _time_attributes(time))
    # So that the files of two stations are not joined into one series.
    places = [rest[name].iloc[0] for name in described if keys.empty and PLACE.fullmatch(plain(name))]
    station = {"station": places[0]} if places else {}
    return xr.Dataset({"value": (("series", "time"), values.to_numpy(float).T, station)}, coords)


def _time_attributes(time: Time) -> dict[str, str]:
    age = time.values.dtype.kind != "M" and re.search(r"(?i)(\b|_|yr|ka)(bp|b2k)\b|before present", time.columns[0])
    return {"units": "ka BP" if re.search(r"(?i)(\b|_)k(a|yr)", time.columns[0]) else "years BP"} if age else {}
