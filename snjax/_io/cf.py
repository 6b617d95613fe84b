"""What netCDF and zarr share: groups, and the CF conventions."""

import contextlib
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from snjax._io.reading import Reading
from snjax._labelled.describe import with_grid_mappings
from snjax._labelled.time_axis import has_dates

DEFAULT_FILL = 9.969209968386869e36  # what netCDF puts in floats that were never written
# One by one, since open_groups ignores decode_cf=False.
_AS_STORED: dict[str, Any] = dict.fromkeys(
    ("mask_and_scale", "decode_times", "decode_timedelta", "concat_characters", "decode_coords"), False
)
_PLACE = re.compile(r"(nav_|x)?(lat|lon|long|latitude|longitude)(_\w{1,3})?|p?lev(el)?|height|depth", re.IGNORECASE)


def open_cf(path: Path, engine: str, reading: Reading, **how: Any) -> xr.Dataset:
    """With its coordinates decoded. The data stays as it is stored, since gaps are declared in those terms."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xr.SerializationWarning)  # on the types that xarray picks for dates
        groups = xr.open_groups(path, engine=engine, **_AS_STORED, **how)
        raw = _with_inherited(groups, _pick_group(groups, reading))
        try:
            data = xr.decode_cf(raw, decode_timedelta=False)
        except (ValueError, OverflowError):  # such as "months since"
            data = xr.decode_cf(raw, decode_timedelta=False, decode_times=False)
        data = _with_coordinates(data)
    for name, variable in list(data.data_vars.items()):
        if variable.dtype.kind in "iuf":
            stored = raw[name].variable.copy(deep=False)
            stored.encoding = {**stored.encoding, "coordinates": stored.attrs.pop("coordinates", "")}
            if stored.dtype.kind == "f":
                stored.attrs.setdefault("_FillValue", DEFAULT_FILL)
            data[name] = stored
    data.set_close(lambda: _close(groups))
    return data


def _close(groups: Mapping[str, xr.Dataset]) -> None:
    for group in groups.values():
        group.close()


def _pick_group(groups: Mapping[str, xr.Dataset], reading: Reading) -> str:
    filled = [
        name
        for name, group in groups.items()
        if any(
            each.ndim and each.dtype.kind in "biuf" and not _PLACE.fullmatch(str(key)) for key, each in group.items()
        )
    ]
    likely = [name for name in filled if reading.var and set(reading.var) <= set(groups[name])] or filled
    if reading.part is None and (len(groups) == 1 or likely[:1] == ["/"]):
        if len(filled) > 1:
            reading.note(f"the root group of {len(groups)} (--part chooses another)")
        return "/"
    bare = {name.lstrip("/") or "/": name for name in groups}
    if reading.part in groups:
        return str(reading.part)
    return bare[reading.pick("group", list(bare), [name.lstrip("/") for name in likely])]


def _with_inherited(groups: Mapping[str, xr.Dataset], name: str) -> xr.Dataset:
    """A group shares the coordinates of those above it."""
    data = groups[name]
    for parent in Path(name).parents:
        above = groups.get(parent.as_posix(), xr.Dataset())
        wanted = {
            word
            for each in data.values()
            for role in ("coordinates", "grid_mapping")
            for word in str(each.attrs.get(role, "")).split()
        }
        shared = [key for key in above.variables if key not in data.variables and (key in data.dims or key in wanted)]
        data = data.assign({key: above.variables[key] for key in shared})
    return data


def _with_coordinates(data: xr.Dataset) -> xr.Dataset:
    """Many files do not declare their dates and places as coordinates."""
    if (
        "Times" in data
        and data.Times.dtype.kind in "SOU"
        and not any(has_dates(c.values) for c in data.coords.values() if c.dims == data.Times.dims)
    ):
        with contextlib.suppress(ValueError):  # WRF writes 2000-01-01_00:00:00
            data["Times"] = data.Times.dims, np.char.replace(data.Times.values.astype(str), "_", "T").astype("M8[s]")
    timed = {dim for name, each in data.variables.items() if _tells_time(name, each) for dim in each.dims} | {"time"}
    undated = {dim for dim in timed if dim not in data.coords or not _tells_time(dim, data.variables[dim], named=False)}
    names = [
        name
        for name, each in data.data_vars.items()
        if (each.ndim < 2 and set(each.dims) <= undated and _tells_time(name, each.variable))
        or (
            not timed & set(each.dims)
            and (each.attrs.get("cf_role") or (_PLACE.fullmatch(str(name)) and len(data) > 1 and each.ndim < 3))
        )
    ]
    return with_grid_mappings(data.set_coords(names))


def _tells_time(name: object, variable: xr.Variable, named: bool = True) -> bool:
    units = f"{variable.attrs.get('units', '')}{variable.encoding.get('units', '')}"
    return variable.ndim < 2 and (variable.dtype.kind == "M" or " since " in units or (named and name == "time"))
