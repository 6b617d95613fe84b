"""Choose the group of a netCDF file or zarr store that holds the data."""

from collections.abc import Mapping
from pathlib import PurePosixPath

import xarray as xr

from snjax._io.coordinates import PLACE
from snjax._io.reading import Reading


def choose_group(groups: Mapping[str, xr.Dataset], reading: Reading) -> xr.Dataset:
    """Return the group that holds the data, with the coordinates that it inherits from the groups above it."""
    name = _pick(groups, reading)
    data = groups[name]
    roles = ("coordinates", "grid_mapping")
    wanted = {*data.dims, *" ".join(str(each.attrs.get(role, "")) for each in data.values() for role in roles).split()}
    for parent in PurePosixPath(name).parents:
        above = groups.get(str(parent), xr.Dataset()).variables
        data = data.assign({key: above[key] for key in above if key in wanted and key not in data.variables})
    return data


def _pick(groups: Mapping[str, xr.Dataset], reading: Reading) -> str:
    filled = [name for name, group in groups.items() if any(map(_is_data, group.values()))]
    likely = [name for name in filled if reading.var and set(reading.var) <= set(groups[name])] or filled
    if reading.part in groups:
        return str(reading.part)
    if reading.part is None and (len(groups) == 1 or "/" in likely):
        if len(filled) > 1:
            reading.note(f"the root group of {len(groups)} (--part chooses another)")
        return "/"
    bare = {name.lstrip("/") or "/": name for name in groups}
    return bare[reading.pick("group", list(bare), [short for short, name in bare.items() if name in likely])]


def _is_data(variable: xr.DataArray) -> bool:
    name = str(variable.name)
    describes = PLACE.fullmatch(name) or name.endswith(("_bnds", "_bounds"))
    return bool(variable.ndim and variable.dtype.kind in "biuf" and not describes)
