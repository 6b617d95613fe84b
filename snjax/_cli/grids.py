"""netCDF and zarr."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from snjax._extras import require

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
        return _open(path, "netcdf4")
    except OSError as error:
        raise ValueError(f"it is damaged or cut short ({error.strerror})") from error


def open_zarr(path: Path) -> xr.Dataset:
    require("zarr", "io")
    return _open(path, "zarr", consolidated=False)


def _open(path: Path, engine: str, **how: Any) -> xr.Dataset:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xr.SerializationWarning)  # on the types that xarray picks for dates
        try:
            return xr.open_dataset(path, engine=engine, decode_timedelta=False, **how)
        except ValueError:  # such as "months since": the numbers still order the steps
            return xr.open_dataset(path, engine=engine, decode_timedelta=False, decode_times=False, **how)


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
