"""GeoTIFF, through rioxarray: a band or a file for each step in time."""

import contextlib
import re
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

from snjax._core.extras import require
from snjax._io.reading import Reading

SIGNATURES = (b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+")
_YEAR, _MONTH, _DAY = r"(?<!\d)(1[6-9]\d\d|2[0-2]\d\d)", r"[-_.]?(0[1-9]|1[0-2])", r"[-_.]?([0-3]\d)"
_KEPT = ("units", "_FillValue", "scale_factor", "add_offset")


def open_geotiff(path: Path, reading: Reading, alone: bool) -> xr.Dataset:
    with warnings.catch_warnings(action="ignore"):  # of a picture without a place on Earth
        # No other driver: some follow the paths and addresses that a file names.
        raster = require("rioxarray", "geotiff").open_rasterio(path, driver="GTiff", cache=False)
    descriptions = np.atleast_1d(raster.attrs.get("long_name", [])).tolist()
    if len(set(raster.attrs.get("scales", [1]))) > 1 or len(set(raster.attrs.get("offsets", [0]))) > 1:
        raise ValueError("its bands are scaled differently, so they are no steps of one series")
    raster.attrs = {name: raster.attrs[name] for name in _KEPT if name in raster.attrs} | {
        "grid_mapping": "spatial_ref"
    }
    raster.encoding.pop("grid_mapping", None)
    data: xr.Dataset = raster.to_dataset(name="value").drop_vars("band")

    dates = [date_in(str(text)) for text in descriptions]
    if len(dates) == len(set(dates) - {None}) == data.sizes["band"] and (alone or len(dates) > 1):
        reading.note("time from the descriptions of the bands")
        data = data.rename(band="time").assign_coords(time=np.array(dates, "M8[s]"))
    elif alone:
        reading.note("each band is a step")
        data = data.rename(band="time")
    elif (date := date_in(path.stem)) is not None:
        reading.note("time from the names of the files")
        data = (data.squeeze("band") if data.sizes["band"] == 1 else data).assign_coords(time=date)
    else:
        raise ValueError("its name has no date to order it by: put one in it, as in rain_2001-07.tif")
    data.set_close(raster.close)
    return data


def date_in(text: str) -> np.datetime64 | None:
    """The fullest date in a name. Of years alone the last, since a product's name may hold its own."""
    with contextlib.suppress(ValueError):
        if found := re.search(rf"{_YEAR}{_MONTH}{_DAY}(?:[T_]?([01]\d|2[0-3]):?([0-5]\d)?(?:\d\d)?)?(?!\d)", text):
            return np.datetime64("{}-{}-{}T{}:{}".format(*found.groups("00")), "s")
        if found := re.search(rf"{_YEAR}[-_.]?([0-3]\d\d)(?!\d)", text):
            return np.datetime64(found[1], "s") + np.timedelta64(int(found[2]) - 1, "D")
        if found := re.search(rf"{_YEAR}(?:{_MONTH}|[-_.]([1-9]))(?!\d)", text):
            return np.datetime64(f"{found[1]}-{int(found[2] or found[3]):02}", "s")
        if years := re.findall(rf"{_YEAR}(?!\d)", text):
            return np.datetime64(years[-1], "s")
    return None
