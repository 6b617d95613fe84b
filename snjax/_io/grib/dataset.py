"""Open GRIB files as one Dataset in which every field has a place.

cfgrib names the variables and describes their grids. It does not lay the fields out here, because it silently keeps
only the first of those whose labels it cannot tell apart.
"""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from snjax._core.arrays import Array
from snjax._core.extras import require
from snjax._io.grib.fields import describe, list_fields, read_message, read_values
from snjax._io.grib.layout import Layout, lay_out, middles
from snjax._io.reading import Reading, listing

_ATTRIBUTES = {
    "valid_time": {"standard_name": "time", "long_name": "time"},
    "time": {"standard_name": "forecast_reference_time", "long_name": "start of the forecast"},
    "lead_time": {"standard_name": "forecast_period", "units": "h"},
    "forecastMonth": {"long_name": "month of the forecast"},
    "hour": {"long_name": "hour of the day (UTC)"},
}


def open_grib(paths: Sequence[Path], reading: Reading) -> xr.Dataset:
    """Open GRIB files lazily: the values are read when they are needed, and no index file is written."""
    variables = [_variable(each, reading) for each in _choose(lay_out(list_fields(paths), reading), paths, reading)]
    labelled = [(name, coord.variable) for each in variables for name, coord in each.coords.items()]
    coords = dict(sorted(labelled, key=lambda pair: pair[1].ndim))  # a dimension takes precedence over a scalar
    data = xr.Dataset({each.name: each.variable for each in variables}, coords)
    # A coordinate on which the variables disagree is left out. A height of 2 m or 10 m remains among their attributes.
    disputed = {name for name, coord in labelled if not coord.equals(coords[name])}
    return data.drop_vars(disputed - {*data.dims, "latitude", "longitude"})


def _choose(layouts: list[Layout], paths: Sequence[Path], reading: Reading) -> list[Layout]:
    """Return the variables that were asked for if they fit together, and otherwise the set that the user names."""
    if unknown := [name for name in reading.var if name not in {each.name for each in layouts}]:
        raise ValueError(f"it has no variable {unknown[0]!r}, only {listing({each.name: 0 for each in layouts}, 100)}")

    def wanted(among: list[Layout]) -> list[Layout]:
        return [each for each in among if not reading.var or each.name in reading.var]

    if reading.part is None and all(a.fits(b) for a, b in combinations(wanted(layouts), 2)):
        return wanted(layouts)
    sets = _sets(layouts)
    if reading.part is not None and reading.part not in sets:
        sets |= _set_of_cfgrib(reading.part, layouts, paths[0])
    chosen = sets[reading.pick("set of fields", list(sets), [name for name in sets if wanted(sets[name])])]
    return wanted(chosen) or chosen


def _sets(layouts: list[Layout]) -> dict[str, list[Layout]]:
    """Gather the variables of one kind that fit together, under their names and whatever else tells the sets apart."""
    sets: list[list[Layout]] = []
    for layout in layouts:
        alike = (each for each in sets if each[0].kind | {"units": ""} == layout.kind | {"units": ""})
        if home := next((each for each in alike if all(map(layout.fits, each))), None):
            home.append(layout)
        else:
            sets.append([layout])

    def title(members: list[Layout]) -> str:
        differing = {
            key: value
            for each in members
            for key, value in each.kind.items()
            if any(other.name == each.name and other.kind.get(key, value) != value for other in layouts)
        }
        names = ", ".join(each.name for each in members)
        return " ".join([names, *(f"{key}={value}" for key, value in differing.items())])

    return {title(members): members for members in sets}


def _set_of_cfgrib(part: str, layouts: list[Layout], path: Path) -> dict[str, list[Layout]]:
    """Return the set of variables that `cfgrib.open_datasets` makes under a name such as "t2m, u10" or "2: t".

    The result is empty if cfgrib makes no such set.
    """
    settings = {"indexpath": "", "time_dims": ["valid_time"], "errors": "raise"}
    with suppress(ValueError), warnings.catch_warnings(action="ignore", category=FutureWarning):
        for number, found in enumerate(require("cfgrib", "grib").open_datasets(str(path), backend_kwargs=settings), 1):
            if part.removeprefix(f"{number}: ") == ", ".join(found.data_vars):
                return {part: [each for each in layouts if each.name in found and each.is_like(found[each.name].attrs)]}
    return {}


def _variable(layout: Layout, reading: Reading) -> xr.DataArray:
    fields = layout.fields
    *described, (_, field) = describe(read_message(*fields[["path", "offset"]].iloc[0])).items()
    coords = {name: xr.Variable(each.dimensions, each.data, each.attributes) for name, each in described}
    axes, places = {}, []
    for dim, column in layout.labels.items():
        attrs = coords[dim].attrs if dim in coords else _ATTRIBUTES.get(dim, {})
        labels = np.unique(column)[:: -1 if attrs.get("stored_direction") == "decreasing" else 1]
        axes[dim] = xr.Variable(dim, labels, attrs)
        places.append(pd.Index(labels).get_indexer(column))
    coords = axes | {name: coord for name, coord in coords.items() if name not in axes}
    if "time" in axes:
        times = middles(fields).groupby([layout.labels[dim] for dim in layout.time_dims]).first().unstack()
        coords["valid_time"] = xr.Variable(layout.time_dims, times.to_numpy(), _ATTRIBUTES["valid_time"])
    rows = np.full([axis.size for axis in axes.values()], -1)
    rows[tuple(places)] = np.arange(len(fields))
    values = _Fields(list(zip(fields.path, fields.offset, strict=True)), rows, field.data.shape)
    _check_repeats(layout, rows[tuple(places)], values, reading)
    layout.explain(reading)
    attrs = field.attributes | {"GRIB_level": fields.level.iloc[0]} if fields.level.nunique() == 1 else field.attributes
    attrs = {name: value for name, value in attrs.items() if name != "coordinates"}
    data = indexing.LazilyIndexedArray(values)
    encoding = {"coordinates": " ".join(coords), "preferred_chunks": dict.fromkeys(layout.labels, 1)}
    variable = xr.Variable([*layout.labels, *field.dimensions], data, attrs, encoding)
    return xr.DataArray(variable, coords, name=layout.name)


def _check_repeats(layout: Layout, kept: Array, values: "_Fields", reading: Reading) -> None:
    """Refuse two fields with the same labels, unless their values are equal too.

    For each field, `kept` is the row of the field that is used at its labels.
    """
    repeats = np.flatnonzero(kept != np.arange(len(kept)))
    for row in repeats.tolist():
        if not np.array_equal(values.read(row), values.read(kept[row]), equal_nan=True):
            one, other = (read_message(*values.sources[each]) for each in (row, kept[row]))
            keys = [key for key in one.message_grib_keys("mars") if one.get(key) != other.get(key)]
            raise ValueError(
                f"two different fields of {layout.name} hold for {layout.fields.end.iloc[row]} at the same level and "
                f"member{f' (they differ in {listing(keys)})' * bool(keys)}: give the files one at a time, or select "
                "one kind of field with ecCodes' grib_copy -w"
            )
    if len(repeats):
        reading.note(f"{len(repeats):,} exact copies of fields of {layout.name} left out")


class _Fields(BackendArray):
    """A variable's values on disk. `rows` says which of the `sources` fills each place, and is -1 where none does."""

    def __init__(self, sources: list[tuple[str, Any]], rows: Array, grid: tuple[int, ...]) -> None:
        self.sources, self.rows, self.grid = sources, rows, grid
        self.shape, self.dtype = (*rows.shape, *grid), np.dtype(np.float32)

    def read(self, row: int) -> Array:
        return read_values(*self.sources[row], self.grid)

    def __getitem__(self, key: Any) -> Array:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._select)

    def _select(self, key: tuple[Any, ...]) -> Array:
        rows, window = np.asarray(self.rows[key[: self.rows.ndim]]), key[self.rows.ndim :]
        values = np.full((*rows.shape, *np.broadcast_to(0, self.grid)[window].shape), np.nan, self.dtype)
        for place, row in np.ndenumerate(rows):
            if row >= 0:
                values[place] = self.read(int(row))[window]
        return values
