"""GeoTIFF, through rioxarray: a band or a file for each step in time."""

import warnings
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np
import xarray as xr

from snjax._api.decode import encoding_attributes, fill_attributes
from snjax._core.extras import require
from snjax._io.reading import Reading
from snjax._io.table.dates_in_names import dates_in

SIGNATURES = (b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+")


def open_geotiff(path: Path, reading: Reading, others: Sequence[Path]) -> xr.Dataset:
    """Open one GeoTIFF file. `others` are all the files that are read together, including this one."""
    alone = len(others) == 1
    with warnings.catch_warnings(action="ignore"):  # rasterio warns of an image that is not georeferenced
        # Only the GeoTIFF driver is allowed, since some others follow the paths and addresses that a file names.
        with require("rasterio", "geotiff").open(path, driver="GTiff") as file:
            flags = {flag.name for band in file.mask_flag_enums for flag in band}
            bands = [i for i, meaning in enumerate(file.colorinterp) if meaning.name != "alpha" or "alpha" not in flags]
            tagged = fill_attributes(file.tags() | file.tags(1))  # rioxarray drops some of these
        masked = "per_dataset" in flags
        raster = require("rioxarray", "geotiff").open_rasterio(path, driver="GTiff", cache=False, masked=masked)
    # GDAL lets a mask band overrule the nodata value, and here both count.
    if masked and (nodata := raster.encoding.get("_FillValue")) is not None:
        raster.attrs["_FillValue"] = nodata
    descriptions = np.atleast_1d(raster.attrs.get("long_name", [])).tolist()
    if len(set(raster.attrs.get("scales", [1]))) > 1 or len(set(raster.attrs.get("offsets", [0]))) > 1:
        raise ValueError(
            "its bands are scaled differently, so they cannot be the time steps of one series: save them with the "
            "same scale and offset"
        )
    units = {"units": raster.attrs["units"]} if "units" in raster.attrs else {}
    raster.attrs = {**tagged, **encoding_attributes(raster.attrs), **units, "grid_mapping": "spatial_ref"}
    raster.encoding.pop("grid_mapping", None)
    data: xr.Dataset = raster.isel(band=bands).to_dataset(name="value").drop_vars("band")

    dates = dates_in([str(text) for text in descriptions if text]) if descriptions else None
    if dates is not None and len(dates) == len(set(dates)) == data.sizes["band"] and (alone or len(dates) > 1):
        reading.note("time from the descriptions of the bands")
        data = data.rename(band="time").assign_coords(time=dates)
    elif alone:
        reading.note("each band is a step")
        data = data.rename(band="time")
    else:
        date = _dates_of(tuple(others))[path]
        reading.note("time from the names of the files")
        data = (data.squeeze("band") if data.sizes["band"] == 1 else data).assign_coords(time=date)
    data.set_close(raster.close)
    return data


@lru_cache(1)
def _dates_of(paths: tuple[Path, ...]) -> dict[Path, np.datetime64]:
    if (dates := dates_in([path.stem for path in paths])) is None:
        raise ValueError(
            "its name has no date to order it by, or another file's name has none: put a date in each name, as in "
            "rain_2001-07.tif"
        )
    first: dict[np.datetime64, Path] = {}
    for path, date in zip(paths, dates, strict=True):
        if first.setdefault(date, path) != path:
            raise ValueError(
                f"the names {first[date].name} and {path.name} give the same date: read one variable or tile at a "
                "time, or spell the dates out, as in rain_2001-07-21.tif"
            )
    return dict(zip(paths, dates, strict=True))
