"""Stations that each have their own times (CF, section 9.3), laid out by station and time."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from snjax._api.decode import decoded
from snjax._core.arrays import Array
from snjax._io.reading import Reading, limit_cells

RAGGED = {"sample_dimension", "instance_dimension"}
"""The attributes that mark the variable which assigns the values of a ragged array to their stations."""


def by_station(data: xr.Dataset, reading: Reading) -> xr.Dataset:
    """Lay a CF ragged array out by station and time. Any other data is returned as it is."""
    if not (layout := _layout(data)):
        return data
    data, stations, samples, number = layout
    times = [name for name, each in data.variables.items() if each.dims == (samples,) and _is_time(name, each)]
    if not times:
        raise ValueError(f"it is a ragged array of stations, and no time runs along {samples!r}")
    kept = np.flatnonzero((number >= 0) & data[times[0]].notnull().values[: len(number)])
    data, number = data.isel({samples: kept}), number[kept]
    turn = pd.Series(number).groupby([number, data[times[0]].values]).cumcount()  # a repeated time loses no value
    step, steps = pd.MultiIndex.from_arrays([data[times[0]].values, turn]).factorize(sort=True)
    limit_cells(len(steps), data.sizes[stations])
    source = np.full((data.sizes[stations], len(steps)), -1)
    source[number, step] = np.arange(len(number))
    places = xr.Variable([stations, "time"], source)
    numeric = [name for name, each in data.items() if samples in each.dims and each.dtype.kind in "biuf"]
    laid = {
        name: decoded(data[name].compute()).variable.isel({samples: places}).where(places >= 0)
        for name in numeric
        if name != times[0]
    }
    time = xr.Variable("time", data[times[0]].values[source.max(0)], data[times[0]].attrs)
    reading.note(f"{data.sizes[stations]:,} along {stations!r}, each with its own times")
    rest = data.drop_dims([samples]).assign(laid).assign_coords(time=time)
    names = [each for each in rest.variables.values() if "cf_role" in each.attrs and each.dims == (stations,)]
    return rest.assign_coords({stations: names[0].values.astype(str)}) if names else rest


def _is_time(name: Hashable, variable: xr.Variable) -> bool:
    return name == "time" or " since " in f"{variable.attrs.get('units')}{variable.encoding.get('units')}"


def _layout(data: xr.Dataset) -> tuple[xr.Dataset, Hashable, Hashable, Array] | None:
    """Describe the layout of a ragged array, or return None if the data is not one.

    The results are the data with all samples along one dimension, the name of the stations' dimension, the name of the
    samples' dimension, and for each sample the number of its station, or -1 if it has none.
    """
    counts = [name for name, each in data.variables.items() if each.attrs.keys() & RAGGED]
    if len(counts) > 1:
        raise ValueError("it holds ragged profiles at several stations: select one depth, and save that")
    for name in counts:
        each, rest = data[name], data.drop_vars([name])
        if samples := each.attrs.get("sample_dimension"):
            return rest, each.dims[0], samples, np.repeat(np.arange(each.size), each.fillna(0).values.astype(int))
        return rest, each.attrs["instance_dimension"], each.dims[0], each.fillna(-1).values.astype(int)
    if str(data.attrs.get("featureType")).lower() == "timeseries" and "time" in data.variables and data.time.ndim == 2:
        named = [each.dims[0] for each in data.variables.values() if "cf_role" in each.attrs and each.ndim]
        stations, samples = sorted(data.time.dims, key=lambda dim: dim not in named)
        number = np.repeat(np.arange(data.sizes[stations]), data.sizes[samples])
        along = [name for name, each in data.variables.items() if {stations, samples} <= set(each.dims)]
        flat = {name: data[name].variable.stack(sample=(stations, samples)) for name in along}
        return data.drop_dims(samples).assign(flat), stations, "sample", number
    return None
