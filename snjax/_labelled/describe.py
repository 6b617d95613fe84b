"""What a result says of its origin: the call that made it, and the coordinates and map projection of the data."""

import re
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from snjax._api.noise import MEMORIES, kind_of
from snjax._core.version import __version__
from snjax._labelled.analysis import YEARS_IN
from snjax._labelled.time_axis import TimeAxis, label_text, labels_of

FORMAT_VERSION = 1
"""The version of the names and meanings in a saved result, which docs/reference/results.md describes."""


def noise_attributes(field: str, options: Mapping[str, Any]) -> dict[str, str]:
    """A `comment` on the statistic of a test whose p-value may come from another one."""
    if field != "statistic" or len(kind_of(**options).tests) == 1:
        return {}
    return {"comment": "pvalue is the largest of several tests' p-values, and need not belong to this statistic"}


def conventions(result: xr.Dataset) -> dict[str, str]:
    """Return the attribute `Conventions` as "none" if a result has units that UDUNITS, and so CF, does not know."""
    unknown = re.compile(rf"/({'|'.join(YEARS_IN)}|step)$|log10\(")
    follows_cf = not any(unknown.search(str(each.attrs.get("units"))) for each in result.values())
    return {} if follows_cf else {"Conventions": "none"}


def global_attributes(function: str, dim: Hashable, settings: Mapping[str, Any]) -> dict[str, Any]:
    """The function and the keywords of a call, in types that netCDF and zarr can all store."""
    settings = {**settings, **_noise_settings(settings)}
    used = {name: _storable(value) for name, value in settings.items() if value is not None and name != "backend"}
    return {
        "Conventions": "CF-1.9",  # the first that allows 64-bit integers
        "source": f"snjax.{function}",
        "snjax_version": __version__,
        "snjax_format_version": FORMAT_VERSION,
        "dim": str(dim),
        **used,
    }


def record_attributes(data: xr.DataArray | xr.Dataset, axis: TimeAxis) -> dict[str, Any]:
    """The length of the data's time axis, and its first and last label. Labels that are no numbers become text."""
    if not axis.length:
        return {"record_length": 0, "record_first": "none", "record_last": "none"}
    ends = labels_of(data, axis.coordinate)[[0, -1]]
    first, last = ends.tolist() if ends.dtype.kind in "iuf" else map(label_text, ends)
    return {"record_length": axis.length, "record_first": first, "record_last": last}


def _noise_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the attributes that describe the noise: `noise`, `memory` and `control`.

    `noise` names the assumption that was made. `memory` is None if a control or replicates take its place.
    """
    kind, control = kind_of(**settings), settings.get("control")
    if control is not None:
        source = getattr(control, "encoding", {}).get("source")
        control = Path(source).name if source else getattr(control, "name", None) or "unnamed"
    return {
        "noise": kind.name,
        "memory": settings.get("memory") if kind in MEMORIES.values() else None,
        "control": control,
    }


def _storable(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return ", ".join(str(_storable(each)) for each in value)
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str | int | float) and not isinstance(value, bool):
        return value
    return getattr(value, "__name__", None) or str(value)


def other_coordinates(data: xr.DataArray | xr.Dataset, gone: set[Hashable]) -> xr.Coordinates:
    """The coordinates that remain when some dimensions are `gone`, without the encoding of the file they came from."""
    kept = data.coords.to_dataset().drop_dims([dim for dim in gone if dim in data.dims], errors="ignore").copy()
    for key, coord in kept.variables.items():
        coord.attrs = {
            name: str(value) if value is None or isinstance(value, bool | np.bool_) else value
            for name, value in coord.attrs.items()
            if name != "bounds"
        }
        kept_encoding = () if coord.chunks else ("units", "calendar")  # xarray picks both for lazy dates, or neither
        coord.encoding = {name: value for name, value in coord.encoding.items() if name in kept_encoding}
        if coord.dims and coord.dims[0] == key:
            coord.encoding["_FillValue"] = None  # CF allows an axis no gaps
    return kept.coords


def grid_mappings(data: xr.DataArray) -> list[str]:
    """The names of the data's map projections. CF writes them as "crs", or in a long form as "crs: x y"."""
    words = _grid_mapping(data).split()
    return [word.removesuffix(":") for word in words if word.endswith(":")] or words


def is_grid_mapping(coord: xr.DataArray) -> bool:
    return bool(coord.attrs.keys() & {"grid_mapping_name", "crs_wkt", "spatial_ref"})


def with_grid_mappings(data: xr.Dataset) -> xr.Dataset:
    """The data with its projections as coordinates, so that they follow each variable."""
    return data.set_coords([name for each in data.values() for name in grid_mappings(each) if name in data])


def projected(result: xr.Dataset, data: xr.DataArray) -> xr.Dataset:
    """The result, with the data's projection named in each field."""
    if (names := grid_mappings(data)) and set(names) <= set(result.coords):
        for field in result.values():
            field.attrs["grid_mapping"] = _grid_mapping(data)
    return result


def _grid_mapping(data: xr.DataArray) -> str:
    return str(data.attrs.get("grid_mapping", data.encoding.get("grid_mapping", "")))
