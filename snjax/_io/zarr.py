"""Zarr stores."""

from pathlib import Path

import xarray as xr

from snjax._core.extras import require
from snjax._io.cf import open_cf
from snjax._io.reading import Reading


def is_zarr(path: Path) -> bool:
    return any((path / marker).exists() for marker in ("zarr.json", ".zgroup", ".zarray"))


def open_zarr(path: Path, reading: Reading) -> xr.Dataset:
    require("zarr", "io")
    return open_cf(path, "zarr", reading, consolidated=False)


def write_zarr(path: Path, result: xr.Dataset) -> None:
    require("zarr", "io")
    result.to_zarr(path, zarr_format=2)  # version 3 has no settled type for the strings in labels
