"""CSV and TSV: a column for each series, and perhaps a first one of dates or years."""

from collections.abc import Hashable, Sequence
from pathlib import Path

import pandas as pd
import xarray as xr

from snjax._io.table.dates import split_time
from snjax._io.table.layout import read_cells
from snjax._io.table.numbers import to_numbers


def open_table(path: Path, names: Sequence[str] | None, time_column: Hashable | None) -> xr.Dataset:
    """The named columns, or all that hold numbers, as the variable `value` along `series` and `time`."""
    cells, separator = read_cells(path)
    for name in [*(names or ()), *([] if time_column in (None, "time") else [time_column])]:
        if name not in cells:
            raise ValueError(f"it has no column {name!r}; the columns are: {', '.join(cells)}")
    time, cells = split_time(cells, time_column if time_column in cells else None)
    if time is not None and pd.Index(time).duplicated().mean() > 0.25:
        raise ValueError("many of its rows share a date: give each series a column of its own, and each date one row")
    values = to_numbers(cells[list(names)] if names else cells, separator)
    if values.empty:
        raise ValueError("it has no column of numbers to test")
    coords = {"series": values.columns.to_numpy(str)} | ({} if time is None else {"time": time})
    return xr.Dataset({"value": (("series", "time"), values.to_numpy(float).T)}, coords)
