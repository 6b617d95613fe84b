"""Zarr stores."""

from pathlib import Path

import numpy as np
import xarray as xr

from snjax._core.extras import require
from snjax._io.cf import open_cf
from snjax._io.reading import Reading

DEFAULT_FILL = 9.969209968386869e36  # that of netCDF, from which many stores were converted


def is_zarr(path: Path) -> bool:
    return any((path / marker).exists() for marker in ("zarr.json", ".zgroup", ".zarray"))


def open_zarr(path: Path, reading: Reading) -> xr.Dataset:
    require("zarr", "io")
    return open_cf(path, "zarr", reading, _fill_value, consolidated=False)


def _fill_value(variable: xr.Variable) -> None:
    """Declare a zarr array's fill value as a gap, since values that were never written hold it.

    The default fill value is zero, which may also be data. So zero is only marked as suspect. Like any undeclared code,
    it becomes a gap if it stands apart from the other values.
    """
    # For a store of version 2, xarray gives the fill value as the attribute _FillValue.
    fill = variable.encoding.get("fill_value", variable.attrs.get("_FillValue"))
    if fill == 0 and "fill_value" not in variable.encoding:
        del variable.attrs["_FillValue"]
    if fill == 0:
        variable.encoding["suspected_code"] = 0
    elif fill is not None and not np.isnan(fill):
        variable.attrs.setdefault("_FillValue", fill)
    if variable.dtype.kind == "f":
        variable.attrs.setdefault("_FillValue", DEFAULT_FILL)


def write_zarr(path: Path, result: xr.Dataset) -> None:
    require("zarr", "io")
    result.to_zarr(path, zarr_format=2)  # version 3 has no settled type for the strings in labels
