"""Parquet files, through pyarrow."""

from pathlib import Path

import numpy as np
import pandas as pd

from snjax._core.arrays import Array
from snjax._core.extras import require
from snjax._io.reading import Reading, limit_bytes, limit_cells
from snjax._io.table.large import Table, only_values
from snjax._io.table.layout import unique
from snjax._io.table.sheet import as_text


def read_parquet(path: Path, reading: Reading) -> Table:
    with require("pyarrow.parquet", "parquet").ParquetFile(path) as file:
        about = file.metadata
        limit_cells(about.num_rows, about.num_columns)
        limit_bytes(sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups)))
        table = file.read().to_pandas()
    if table.empty:
        raise ValueError("it has no rows of numbers")
    if any(table.index.names) or table.index.dtype.kind not in "iu" or table.index.min() >= 1000:
        table = table.reset_index(allow_duplicates=True)  # more than a count of rows
    names = unique([as_text(name) for name in table.columns])
    table = table.set_axis(names, axis=1).set_axis(pd.RangeIndex(1, len(table) + 1, name="row"))
    floats = {name for name, dtype in table.dtypes.items() if dtype in (np.float32, np.float64)}
    numbers = [name for name in only_values(table[:50], reading) if name in floats]
    cells = pd.DataFrame({name: _texts(table[name]) for name in table.columns.drop(numbers)}, table.index, dtype=object)
    values = table[numbers].astype(float)
    for name in table.columns[table.dtypes == np.float32].intersection(numbers):
        values[name] = _by_shortest_digits(table[name].to_numpy())
    return Table(cells, values, names)


def _texts(column: pd.Series) -> list[str] | Array:
    """Each distinct value is written once."""
    if column.dtype.kind == "M" and isinstance(column.dtype, np.dtype) and not (column.dt.floor("s") != column).any():
        return np.datetime_as_string(column.to_numpy(), "s").astype(object)
    if column.dtype == np.float32:
        column = pd.Series(_by_shortest_digits(column.to_numpy()))
    if column.dtype == object:  # which may hold lists
        return [as_text(value) for value in column]
    places, distinct = pd.factorize(column, use_na_sentinel=False)
    return np.array([as_text(value) for value in distinct.astype(object)], object)[places]


def _by_shortest_digits(values: Array) -> Array:
    """Float32 as float64, so that -99.9 stays -99.9. Seven digits do for what was written with no more."""
    wide = values.astype(float)
    with np.errstate(all="ignore"):
        scale = 10 ** (6 - np.floor(np.log10(np.abs(wide))))
        short = np.rint(wide * scale) / scale
        return np.where(short.astype(np.float32) == values, short, wide)
