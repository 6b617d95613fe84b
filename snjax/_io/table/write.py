"""Results as CSV."""

import csv
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from snjax._labelled.describe import is_grid_mapping
from snjax._labelled.saved_state import is_state

_WITH_GAPS = {"i": "Int64", "u": "UInt64", "b": "boolean"}


def write_table(path: Path, result: xr.Dataset) -> None:
    """Write a result as CSV. Variables with the same dimensions share their rows, and others get rows below."""
    result = result.drop_vars([name for name in result if is_state(result, name)])  # a table cannot be resumed
    grids: dict[frozenset[Hashable], list[Hashable]] = {}
    within = {
        "change",
        "covariate",
        *result.attrs.get("joint", "").split(", "),
    }  # a shared time stands beside each shift
    for name, field in result.data_vars.items():
        grids.setdefault(frozenset(field.dims) - within, []).append(name)
    if not any(str(name).endswith("status") for name in grids.get(frozenset(), ())):
        constants = grids.pop(frozenset(), [])  # such as a variable's height, which is no series
        grids = {dims: names + constants for dims, names in grids.items()}
    tables = [_rows(result[names]) for names in grids.values()]
    if len(tables) > 1:  # empty cells must not turn whole numbers into floats
        tables = [
            table.astype({name: _WITH_GAPS.get(kind.kind, kind) for name, kind in table.dtypes.items()})
            for table in tables
        ]
    said = {name: result.attrs[name] for name in ("noise", "snjax_format_version") if name in result.attrs}
    write_csv(path, pd.concat(tables).assign(**said))


def _rows(result: xr.Dataset) -> pd.DataFrame:
    result = result.drop_vars([name for name, coord in result.coords.items() if is_grid_mapping(coord)])
    for name, field in list(result.items()):
        if field.dtype.kind == "M" and "comment" in field.attrs:  # the placeholder for "no date" becomes an empty cell
            result[name] = field.where(field > np.datetime64("0001-01-01"))
    return result.to_dataframe().reset_index() if result.dims else result.expand_dims("_").to_dataframe()


def write_csv(path: Path, table: Any) -> None:
    """Write a pandas table, in which no name from a user's file can run as a spreadsheet formula."""
    table = table.reset_index(drop=True)
    text = table.select_dtypes(exclude=["number", "bool", "datetime"]).columns
    table = table.assign(**{str(column): table[column].map(_as_text) for column in text})
    # Python before 3.13 leaves a carriage return unquoted, where it would end the row.
    broken = any("\r" in str(cell) for cells in (table.columns, *(table[name] for name in text)) for cell in cells)
    quoting = csv.QUOTE_NONNUMERIC if broken else csv.QUOTE_MINIMAL
    table.rename(columns=_as_text).to_csv(path, index=False, quoting=quoting)


def _as_text(cell: Any) -> Any:
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell
