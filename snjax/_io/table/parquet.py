"""Read a Parquet file through pyarrow."""

from pathlib import Path

import pandas as pd

from snjax._core.extras import require
from snjax._io.reading import limit_bytes, limit_cells
from snjax._io.table.cells import as_text
from snjax._io.table.columns import unique_names, with_column_types


def read_parquet(path: Path) -> pd.DataFrame:
    """Return the typed table. An index that pandas has saved becomes a column, unless it only counts the rows."""
    with require("pyarrow.parquet", "parquet").ParquetFile(path) as file:
        about = file.metadata
        limit_cells(about.num_rows, about.num_columns)
        limit_bytes(sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups)))
        table = file.read().to_pandas()
    if table.empty:
        raise ValueError("it has no rows of numbers")
    if any(table.index.names) or table.index.dtype.kind not in "iu" or table.index.min() >= 1000:
        table = table.reset_index(allow_duplicates=True)
    table.columns = unique_names([as_text(name) for name in table.columns])
    table.index = pd.RangeIndex(1, len(table) + 1, name="row")
    return with_column_types(table)
