"""netCDF files."""

import warnings
from pathlib import Path

import numpy as np
import xarray as xr

from snjax._core.extras import require
from snjax._io.cf import open_cf

DEFAULT_FILL = 9.969209968386869e36  # what netCDF puts in floats that were never written


def is_netcdf(path: Path) -> bool:
    return _signature(path).startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"))


def open_netcdf(path: Path) -> xr.Dataset:
    if not is_netcdf(path):
        raise ValueError("it is not a netCDF file")
    require("netCDF4", "io")
    if _signature(path).startswith(b"CDF"):
        _refuse_if_cut(path)
    try:
        return open_cf(path, "netcdf4")
    except OSError as error:
        raise ValueError(f"it is damaged or cut short ({error.strerror})") from error


def write_netcdf(path: Path, result: xr.Dataset) -> None:
    require("netCDF4", "io")
    result.to_netcdf(path, engine="netcdf4")


def without_default_fill(variable: xr.DataArray) -> xr.DataArray:
    """xarray masks only a fill value that the file declares."""
    if variable.dtype.kind != "f" or "_FillValue" in variable.encoding or "source" not in variable.encoding:
        return variable
    return variable.where(variable != DEFAULT_FILL)


def _signature(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4)


def _refuse_if_cut(path: Path) -> None:
    """netCDF's own library reads zeros past the end of a version 3 file, which would look like a change."""
    from scipy.io import netcdf_file

    try:
        if _signature(path) != b"CDF\x05":
            with warnings.catch_warnings(action="ignore"):
                netcdf_file(path, mmap=True).close()
            return
        # SciPy does not know this variant. From memory, netCDF's library does refuse to read past the end.
        with require("netCDF4", "io").Dataset("memory", memory=np.memmap(path, mode="r")) as file:
            for variable in file.variables.values():
                if variable.size:
                    variable[(-1,) * variable.ndim]
    except (ValueError, TypeError, LookupError, OSError, RuntimeError) as error:
        raise ValueError("it is cut short: copy or download it again") from error
