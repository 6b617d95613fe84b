"""Parquet files, through pyarrow."""

from pathlib import Path

import pandas as pd

from snjax._core.extras import require
from snjax._io.reading import limit_bytes, limit_cells
from snjax._io.table.layout import unique
from snjax._io.table.sheet import as_text


def read_parquet(path: Path) -> pd.DataFrame:
    """The cells under their names."""
    with require("pyarrow.parquet", "parquet").ParquetFile(path) as file:
        about = file.metadata
        limit_cells(about.num_rows, about.num_columns)
        limit_bytes(sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups)))
        table = file.read().to_pandas()
    if table.empty:
        raise ValueError("it has no rows of numbers")
    if any(table.index.names) or table.index.dtype.kind not in "iu" or table.index.min() >= 1000:
        table = table.reset_index(allow_duplicates=True)  # more than a count of rows
    for name in table.select_dtypes("float32"):  # by their shortest digits, so that -99.9 stays -99.9
        table[name] = table[name].to_numpy().astype(str).astype(float)
    rows = [[as_text(value) for value in row] for row in table.astype(object).to_numpy()]
    names = unique([as_text(name) for name in table.columns])
    return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="row"), names, object)
