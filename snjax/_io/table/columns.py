"""The typed table that every format gives, and on which the rules for layouts work.

It is a DataFrame whose index holds the number of each row in the file. Each of its columns holds numbers, dates or
text. A column is text (of dtype `object`) if the format gives it no single type, as when numbers stand among words.
A text file adds these `attrs`, of which a spreadsheet may have the last two:

- `separator` is the character between its cells.
- `gaps` are the texts, such as NA, for which NaN stands in the columns of numbers.
- `closing_code` is a code for gaps that the file declares below its data.
- `repeated_headers` are the lines at which the header comes again.
"""

import numpy as np
import pandas as pd

from snjax._core.arrays import Array
from snjax._io.reading import listing
from snjax._io.table.cells import as_text, is_gap


def with_column_types(table: pd.DataFrame) -> pd.DataFrame:
    """Convert each column of a Parquet file or a spreadsheet to numbers, dates or text."""
    untyped = [name for name, dtype in table.dtypes.items() if dtype not in (float, int)]
    typed = pd.DataFrame({name: _typed(table[name]) for name in untyped}, table.index)
    return pd.concat([table.drop(columns=untyped), typed], axis=1).reindex(columns=table.columns)


def _typed(column: pd.Series) -> pd.Series:
    if column.dtype == np.float32:
        return pd.Series(_by_shortest_digits(column.to_numpy()), column.index)
    if column.dtype.name.startswith("datetime64"):
        return column
    values = column.astype(object).where(column.notna(), None)
    match pd.api.types.infer_dtype(values):
        case "integer":
            return pd.to_numeric(values)
        case "floating" | "mixed-integer-float" | "boolean":
            return values.astype(float)
        case "date" | "datetime":
            return values.astype("M8[us]")
        case "string":
            return to_text(values)
    return pd.Series(map(as_text, values), column.index, object)  # one by one, since a cell may hold a list


def _by_shortest_digits(values: Array) -> Array:
    """Widen float32 so that -99.9 stays -99.9. A value that seven digits do not reproduce is widened as it is."""
    wide = values.astype(float)
    with np.errstate(all="ignore"):
        scale = 10 ** (6 - np.floor(np.log10(np.abs(wide))))
        short = np.rint(wide * scale) / scale
        return np.where(short.astype(np.float32) == values, short, wide)


def holds_numbers(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf"


def to_text(column: pd.Series, gap: str = "") -> pd.Series:
    """Convert a column to text, with `gap` for its missing values. Each distinct value is formatted only once."""
    places, distinct = pd.factorize(column)  # a missing value gets the place -1
    return pd.Series(np.array([*map(as_text, distinct), gap], object)[places], column.index, object, column.name)


def column_text(column: pd.Series) -> pd.Series:
    """Return a column of a typed table as text, for use as labels or in a message."""
    return column if column.dtype.kind == "O" else to_text(column, column.attrs.get("gaps", [""])[0])


def table_text(table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame({name: column_text(column) for name, column in table.items()}, table.index, dtype=object)


def sample_rows(length: int) -> slice:
    """Select up to 50 evenly spaced rows, by which a column is judged."""
    return slice(None, None, length // 50 + 1)


def sample_text(column: pd.Series) -> list[str]:
    """Return the sampled cells of a column as text, without its gaps."""
    return [cell for cell in map(as_text, column.iloc[sample_rows(len(column))]) if not is_gap(cell)]


def unique_names(names: list[str]) -> pd.Index:
    """Number the names that come again, as in `rain` and `rain (2)`."""
    repeats = zip(names, pd.Series(names).groupby(names).cumcount(), strict=True)
    return pd.Index([f"{name} ({count + 1})" if count else name for name, count in repeats], object)


def require_columns(table: pd.DataFrame, names: list[str]) -> None:
    for name in names:
        if name not in table:
            raise ValueError(f"it has no column {name!r}; the columns are: {listing(table, 50)}")


def place(table: pd.Series | pd.DataFrame, label: object) -> str:
    """Say where a row of the table stands in the file, as in "line 12"."""
    return f"{table.index.name} {label}"
