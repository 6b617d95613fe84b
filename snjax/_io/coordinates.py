"""Which coordinates belong to which variable."""

import contextlib
import re
from collections.abc import Collection, Hashable

import numpy as np
import xarray as xr

from snjax._io.join import same
from snjax._io.reading import Reading
from snjax._labelled.describe import grid_mappings, is_grid_mapping, with_grid_mappings

PLACE = re.compile(r"(nav_|x)?(lat|lon|long|latitude|longitude)(_\w{1,3})?|p?lev(el)?|height|depth", re.IGNORECASE)


def with_coordinates(data: xr.Dataset, reading: Reading) -> xr.Dataset:
    """Mark the variables that hold dates, places and projections as coordinates, which many files fail to do."""
    if "Times" in data and data.Times.dtype.kind in "SOU":
        with contextlib.suppress(ValueError):  # WRF writes 2000-01-01_00:00:00
            data["Times"] = data.Times.dims, np.char.replace(data.Times.values.astype(str), "_", "T").astype("M8[s]")
    if not any(_tells_time(data[dim]) for dim in data.indexes):
        data = data.set_coords([name for name, each in data.items() if _tells_time(each) or _is_date(each)])
    if reading.dim in data.data_vars and data[reading.dim].ndim == 1:
        data = data.set_coords([reading.dim])

    def is_place(variable: xr.DataArray) -> bool:
        named = PLACE.fullmatch(str(variable.name)) or "cf_role" in variable.attrs
        # A water level is data, unless some variable has its dimensions and more.
        return bool(named) and any(set(variable.dims) < set(other.dims) for other in data.values())

    timed = {dim for coord in data.coords.values() if _tells_time(coord) for dim in coord.dims} | {"time"}
    places = [name for name, each in data.items() if not timed & set(each.dims) and is_place(each)]
    return with_grid_mappings(data.set_coords(places))


def _tells_time(variable: xr.DataArray) -> bool:
    units = f"{variable.attrs.get('units', '')}{variable.encoding.get('units', '')}"
    return variable.ndim < 2 and (variable.dtype.kind == "M" or " since " in units)


def _is_date(variable: xr.DataArray) -> bool:
    """Say whether a variable holds dates, judging by its name or by units such as YYYYMM."""
    named = re.fullmatch(r"time|dates?|yyyy(mm(dd)?)?", str(variable.name), re.IGNORECASE)
    return variable.name == "time" or (
        variable.ndim == 1 and bool(named or "yyyy" in str(variable.attrs.get("units")).lower())
    )


def scalar_time(parts: Collection[xr.Dataset], named: Hashable | None) -> Hashable | None:
    """Return the name of the scalar time coordinate, if some files hold one step each and have no time dimension."""
    for part in parts:
        scalars = [name for name, coord in part.coords.items() if not coord.ndim]
        if named or "time" in part.dims or any(coord.ndim and _tells_time(coord) for coord in part.coords.values()):
            found = [name for name in scalars if name == named]
        else:
            found = [name for name in ("valid_time", "time") if name in scalars]
            found += [n for n in scalars if part[n].attrs.get("standard_name") == "time"]
            found += [n for n in scalars if _tells_time(part[n])]
        if found:
            return found[0]
    return None


def own_coordinates(data: xr.Dataset, name: Hashable, dim: Hashable) -> xr.DataArray:
    """Return the variable `name` without the scalar coordinates that belong to other variables.

    xarray attaches every scalar coordinate of a file to every variable, such as the height at which another one was
    measured.
    """
    variable = data[name]

    def claims(each: xr.DataArray) -> set[str]:
        return {*str(each.encoding.get("coordinates", "")).split(), *grid_mappings(each)}

    others = set().union(*map(claims, data.values())) - claims(variable) - {dim}
    variable = variable.drop_vars([key for key, coord in variable.coords.items() if key in others and not coord.ndim])
    for key, coord in list(variable.coords.items()):
        # WRF repeats its latitudes for each step.
        if dim in coord.dims and coord.ndim > 1 and same(first := coord.isel({dim: 0}), coord.isel({dim: -1})):
            variable = variable.assign_coords({key: first.variable})
    return variable


def merge(variables: list[xr.DataArray]) -> xr.Dataset:
    """Merge variables into one Dataset.

    A scalar coordinate that not all of them share becomes the variable `<variable>_<coordinate>`.
    """
    merged: dict[Hashable, xr.DataArray] = {}
    for variable in variables:
        own = {}
        for key, coord in variable.coords.items():
            holders = [each[key] for each in variables if key in each.coords]
            agreed = all(same(coord, each) for each in holders)
            if not coord.ndim and not is_grid_mapping(coord) and not (agreed and len(holders) == len(variables)):
                own[key] = xr.DataArray(coord.variable)
            elif not agreed:
                raise ValueError(f"the files' variables have different coordinates ({key!r}): choose one with --var")
        merged[variable.name] = variable.drop_vars(own)
        merged |= {f"{variable.name}_{key}": coord for key, coord in own.items()}
    try:
        return xr.merge([each.rename(name) for name, each in merged.items()], join="override", compat="override")
    except ValueError:
        raise ValueError("the files' variables have different coordinates: choose one with --var") from None
