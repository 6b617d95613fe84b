"""Write a result in the format that its name asks for."""

from pathlib import Path

import xarray as xr

from snjax._io.netcdf import write_netcdf
from snjax._io.table.write import write_table
from snjax._io.zarr import write_zarr

RESULTS = {".nc": write_netcdf, ".zarr": write_zarr, ".csv": write_table}


def write_result(path: Path, result: xr.Dataset) -> None:
    RESULTS[path.suffix.lower()](path, result)
