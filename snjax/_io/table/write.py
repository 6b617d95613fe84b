"""Results as CSV."""

from pathlib import Path
from typing import Any

import xarray as xr


def write_table(path: Path, result: xr.Dataset) -> None:
    table = result.to_dataframe().reset_index() if result.dims else result.expand_dims("_").to_dataframe()
    write_csv(path, table.assign(snjax_format_version=result.snjax_format_version))


def write_csv(path: Path, table: Any) -> None:
    """Write a pandas table, in which no name from a user's file can run as a spreadsheet formula."""
    text = table.select_dtypes(exclude=["number", "bool", "datetime"]).columns
    table = table.assign(**{str(column): table[column].map(_as_text) for column in text})
    table.rename(columns=_as_text).to_csv(path, index=False)


def _as_text(cell: Any) -> Any:
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell
