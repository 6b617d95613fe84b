"""netCDF files."""

import warnings
from pathlib import Path

import numpy as np
import xarray as xr

from snjax._core.extras import require
from snjax._io.cf import open_cf
from snjax._io.reading import Reading

SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


def open_netcdf(path: Path, signature: bytes, reading: Reading) -> xr.Dataset:
    if not signature.startswith(SIGNATURES):
        raise ValueError("it is not a netCDF file")
    if signature.startswith(b"CDF"):
        _refuse_if_cut(path, signature)
    require("netCDF4", "io")
    try:
        return open_cf(path, "netcdf4", reading, _default_fill)
    except OSError as error:
        raise ValueError(f"it is damaged or cut short ({error.strerror})") from error


def _default_fill(variable: xr.Variable) -> None:
    """Declare netCDF's default fill value as a gap, since values that were never written hold it.

    Bytes are exempt, because any of their 256 values may be data.
    """
    if variable.dtype.itemsize > 1 and "_Unsigned" not in variable.attrs:
        default = require("netCDF4", "io").default_fillvals[variable.dtype.str[1:]]
        variable.attrs.setdefault("_FillValue", variable.dtype.type(default))


def write_netcdf(path: Path, result: xr.Dataset) -> None:
    require("netCDF4", "io")
    result.to_netcdf(path, engine="netcdf4")


def _refuse_if_cut(path: Path, signature: bytes) -> None:
    """Refuse a truncated netCDF 3 file. The netCDF library reads zeros past its end, which would look like a change."""
    from scipy.io import netcdf_file

    try:
        if not signature.startswith(b"CDF\x05"):
            with warnings.catch_warnings(action="ignore"):
                netcdf_file(path, mmap=True).close()
            return
        # SciPy does not know this variant. netCDF's library does refuse to read past the end of a memory map.
        with require("netCDF4", "io").Dataset("memory", memory=np.memmap(path, mode="r")) as file:
            for variable in file.variables.values():
                if variable.size:
                    variable[(-1,) * variable.ndim]
    except (ValueError, TypeError, LookupError, OSError, RuntimeError) as error:
        raise ValueError("it is cut short: copy or download it again") from error
