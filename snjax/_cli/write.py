"""Write results and pictures."""

from collections.abc import Hashable
from pathlib import Path
from typing import Any

import xarray as xr

from snjax._extras import require

RESULTS = (".nc", ".zarr", ".csv")
PICTURES = (".png", ".pdf", ".svg")


def write_result(path: Path, result: xr.Dataset) -> None:
    match path.suffix.lower():
        case ".nc":
            require("netCDF4", "io")
            result.to_netcdf(path, engine="netcdf4")
        case ".zarr":
            require("zarr", "io")
            result.to_zarr(path, zarr_format=2)  # version 3 has no settled type for the strings in labels
        case _:
            write_csv(
                path,
                result.to_dataframe().reset_index() if result.dims else result.expand_dims("_").to_dataframe(),
            )


def write_csv(path: Path, table: Any) -> None:
    """Write a pandas table, in which no name from a user's file can run as a spreadsheet formula."""
    text = table.select_dtypes(exclude=["number", "bool", "datetime"]).columns
    table = table.assign(**{str(column): table[column].map(_as_text) for column in text})
    table.rename(columns=_as_text).to_csv(path, index=False)


def _as_text(cell: Any) -> Any:
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def write_picture(path: Path, data: xr.Dataset, dim: Hashable, results: dict[Any, xr.Dataset]) -> None:
    figure = require("matplotlib.figure", "plot").Figure(layout="constrained")
    (result,) = results.values()
    result.statistic.where(result.reject).plot(ax=figure.subplots())
    figure.savefig(path, dpi=150)
