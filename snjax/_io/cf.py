"""What netCDF and zarr share: the CF conventions."""

import warnings
from pathlib import Path
from typing import Any

import xarray as xr


def open_cf(path: Path, engine: str, **how: Any) -> xr.Dataset:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xr.SerializationWarning)  # on the types that xarray picks for dates
        try:
            return xr.open_dataset(path, engine=engine, decode_timedelta=False, **how)
        except ValueError:  # such as "months since": the numbers still order the steps
            return xr.open_dataset(path, engine=engine, decode_timedelta=False, decode_times=False, **how)
