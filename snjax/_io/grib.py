"""GRIB, through cfgrib."""

import warnings
from pathlib import Path

import xarray as xr

from snjax._core.extras import require
from snjax._io.reading import Reading

SIGNATURE = b"GRIB"


def open_grib(path: Path, reading: Reading) -> xr.Dataset:
    """Along the time at which each field is valid. No index is left beside the file."""
    settings = {"indexpath": "", "time_dims": ["valid_time"], "errors": "raise"}
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        parts = require("cfgrib", "grib").open_datasets(str(path), backend_kwargs=settings)
    holders = {", ".join(map(str, part.data_vars)): part for part in parts}
    if reading.part is None:
        wanted = [part for part in parts if not reading.var or set(reading.var) & set(part.data_vars)] or parts
        names = [name for part in wanted for name in part.data_vars]
        if len(set(names)) == len(names):
            try:
                return xr.merge(wanted, join="exact", compat="no_conflicts", combine_attrs="drop_conflicts")
            except ValueError:  # of other levels or times
                pass
    if len(holders) < len(parts):
        holders = {f"{i + 1}: {', '.join(map(str, part.data_vars))}": part for i, part in enumerate(parts)}
    return holders[reading.pick("set of fields", list(holders), list(holders))]
