"""Join one variable's pieces in the order of their dates."""

import re
from collections.abc import Hashable

import numpy as np
import xarray as xr

from snjax._core.arrays import Array
from snjax._core.extras import require
from snjax._io.reading import MOST_REPEATED, Reading, listing
from snjax._labelled.clock import is_cftime, read_clock
from snjax._labelled.describe import is_grid_mapping
from snjax._labelled.time_axis import has_dates

_APART = "give them one at a time"


def join(pieces: list[xr.DataArray], dim: Hashable, reading: Reading) -> xr.DataArray:
    if len(pieces) == 1:
        return pieces[0]
    name = pieces[0].name
    for attribute, what in (("units", "different units"), ("station", "different stations")):
        if len(found := {str(piece.attrs.get(attribute)) for piece in pieces}) > 1:
            raise ValueError(f"{name} has {what} in the files ({listing(sorted(found))}): {_APART}")
    pieces = [_on_grid_of(pieces[0], piece, dim) for piece in pieces]
    along = [
        key for key, coord in pieces[0].coords.items() if dim in coord.dims and all(key in p.coords for p in pieces)
    ]
    pieces = [p.drop_vars([key for key in p.coords if dim in p[key].dims and key not in along]) for p in pieces]

    clock = _clock_name(pieces[0], [key for key in along if pieces[0][key].ndim == 1], dim)
    if clock is None:
        reading.guess("the files have no dates, and are joined in the order given")
    else:
        labels = _alike([piece[clock] for piece in pieces])
        pieces = [piece.assign_coords({clock: each}) for piece, each in zip(pieces, labels, strict=True)]
        pieces = sorted((p for p in pieces if p.sizes[dim]), key=lambda piece: min(piece[clock].values))
    whole = xr.concat(pieces, dim, coords="minimal", compat="override", join="override")
    if clock != dim and dim in whole.indexes and not whole.indexes[dim].is_unique:
        whole = whole.drop_vars([dim])  # each file counts its own steps from 0
    if clock is not None and np.mean(whole[clock].variable.to_index().duplicated()) > MOST_REPEATED:
        raise ValueError(f"the files hold {name} for the same times, so they cannot be joined: {_APART}")
    return whole


def same(a: xr.DataArray, b: xr.DataArray) -> bool:
    """Whether two coordinates agree, but for rounding."""
    if is_grid_mapping(a):
        return all(np.array_equal(value, b.attrs.get(key, value)) for key, value in a.attrs.items())
    if a.shape != b.shape or a.attrs.get("units", b.attrs.get("units")) != b.attrs.get("units", a.attrs.get("units")):
        return a.shape == b.shape and a.ndim > 0 and a.variable.equals(b.variable)
    if "f" in (a.dtype.kind, b.dtype.kind) and {a.dtype.kind, b.dtype.kind} <= set("iuf"):
        return bool(np.allclose(a, b, rtol=2e-7 if np.float32 in (a.dtype, b.dtype) else 1e-13, atol=0, equal_nan=True))
    return bool(a.variable.equals(b.variable))


def _on_grid_of(first: xr.DataArray, piece: xr.DataArray, dim: Hashable) -> xr.DataArray:
    if "series" in first.indexes and sorted(first.series.values) == sorted(
        piece.coords.get("series", first[:0]).values
    ):
        piece = piece.sel(series=first.series)  # the same columns in another order
    differing = [key for key in {*first.dims, *piece.dims} - {dim} if first.sizes.get(key) != piece.sizes.get(key)]
    differing += [
        key
        for key, coord in first.coords.items()
        if dim not in coord.dims and key in piece.coords and not _is_of_the_run(coord) and not same(coord, piece[key])
    ]
    if differing:
        raise ValueError(
            f"{first.name} has another grid, level or set of series in one of the files "
            f"({differing[0]!r} differs): {_APART}"
        )
    return piece.drop_vars([key for key, coord in piece.coords.items() if not coord.ndim and _is_of_the_run(coord)])


def _is_of_the_run(coord: xr.DataArray) -> bool:
    """Say whether a coordinate may differ from file to file, as the start and the lead time of a forecast do."""
    return has_dates(coord.values) or bool(re.search(r"time|forecast|step|expver", str(coord.name), re.IGNORECASE))


def _clock_name(piece: xr.DataArray, names: list[Hashable], dim: Hashable) -> Hashable | None:
    """The coordinate that orders the steps: the dimension's own, unless only another has dates."""
    ordered = sorted(names, key=lambda name: (name != dim, not has_dates(piece[name].values), name != "time"))
    dated = [
        name for name in ordered if has_dates(piece[name].values) or " since " in str(piece[name].attrs.get("units"))
    ]
    dated.sort(key=lambda name: piece.sizes[dim] > 1 and piece[name].values[0] == piece[name].values[-1])
    return next(iter(dated), dim if dim in names else None)


def _alike(labels: list[xr.DataArray]) -> list[xr.Variable]:
    """Convert the time labels of all the files to one type, so that they can be compared."""
    units = {None if has_dates(each.values) else str(each.attrs.get("units")) for each in labels}
    if len(units) == 1 and None not in units:
        return [each.variable for each in labels]
    dates = [each.values if has_dates(each.values) else _decoded(each) for each in labels]
    calendars = {each.flat[0].calendar if is_cftime(each) else "standard" for each in dates}
    if calendars <= {"standard", "proleptic_gregorian"} and len({each.dtype for each in dates} | calendars) > 2:
        # xarray gives NumPy's dates from 1678 to 2262, and cftime's beyond.
        dates = [np.array([date.isoformat() for date in each] if is_cftime(each) else each, "M8[us]") for each in dates]
    elif len(calendars) > 1:
        raise ValueError(f"the files have different calendars ({listing(sorted(calendars))}): {_APART}")
    attrs = {key: value for key, value in labels[0].attrs.items() if key not in ("units", "calendar")}
    return [xr.Variable(labels[0].dims, each, attrs) for each in dates]


def _decoded(coord: xr.DataArray) -> Array:
    """Convert to dates the numbers that xarray does not decode, such as months since a start."""
    clock = read_clock(coord, coord.values)
    if clock is None or clock.dates is None:
        raise ValueError(f"the files count {coord.name!r} in different units, which give no dates: {_APART}")
    dates = clock.dates
    days = dates.days - dates.of(12 * 1970, 0, dates.calendar).days
    return require("cftime", "io").num2date(np.rint(86_400 * days), "seconds since 1970-01-01", dates.calendar)
