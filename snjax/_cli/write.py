"""Write results and pictures."""

from collections.abc import Hashable
from pathlib import Path
from typing import Any

import xarray as xr

from snjax._extras import require
from snjax._labelled.time_axis import label_text
from snjax._plots import plot
from snjax._plots.common import plain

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


def write_picture(path: Path, data: xr.Dataset, dim: Hashable, show: str, options: dict[str, Any]) -> None:
    """One picture below the other for the variables. No window opens, and pyplot is left alone."""
    figure = require("matplotlib.figure", "plot").Figure(layout="constrained")
    rows = figure.add_gridspec(len(data), 1)
    heights: list[float] = []

    def new_axes(size: tuple[float, float]) -> Any:
        heights.append(size[1])
        figure.set_size_inches(size[0], sum(heights))
        return figure.add_subplot(rows[len(heights) - 1])

    for variable in data.values():
        beyond_a_map = [other for other in variable.dims if other != dim and variable.sizes[other] > 1][:-2]
        first = variable.isel(dict.fromkeys(beyond_a_map, 0))
        ax = plot(first, dim, show, new_axes, {name: value for name, value in options.items() if name != "joint"})
        picked = (f"\n{other} = {label_text(variable[other].values[0])}" for other in beyond_a_map)
        ax.set_title(ax.get_title() + plain("".join(picked)))
    rows.set_height_ratios(heights)
    figure.savefig(path, dpi=130)
