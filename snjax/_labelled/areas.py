"""The areas of a grid's cells on the sphere."""

import re

import numpy as np
import xarray as xr

from snjax._core.arrays import Array
from snjax._labelled.bounds import bounds_name
from snjax._labelled.geography import edges, in_one_piece, lon_lat, named, unit_vectors

HOLE = 1.5  # a step this many times as long as the steps on both sides of it spans rows or columns that were left out


def cell_areas(labelled: xr.DataArray | xr.Dataset) -> xr.DataArray | None:
    """Each cell's share of the area of the grid, along the grid's dimensions alone; None if the data is no grid.

    A cell reaches to its CF bounds, which only a Dataset can hold, or else halfway to its neighbours. A dimension of
    latitudes without longitudes is a grid of zonal bands. Stations, whose places lie along one dimension, are no grid.
    """
    lon, lat = _places(labelled)
    if lat is None or not (abs(lat) < 90.001).all():  # a fill value is no latitude
        return None
    if lon is not None and lat.ndim == 2 and {*lon.dims} == {*lat.dims}:
        areas = _curved(lon.variable.transpose(*lat.dims), lat.variable)
    elif lon is not None and lon.ndim == lat.ndim == 1 and lon.dims != lat.dims:
        areas = _heights(labelled, lat) * _widths(labelled, lon)
    elif lon is None and lat.dims == (lat.name,):
        areas = _heights(labelled, lat)
    else:
        return None
    total = areas.values.sum()  # NaN if a longitude is missing, or a row or column comes twice
    labels = {dim: labelled[dim].variable for dim in areas.dims if dim in labelled.indexes}
    return xr.DataArray(areas / total, labels, name="area") if total > 0 else None


def _places(labelled: xr.DataArray | xr.Dataset) -> tuple[xr.DataArray | None, xr.DataArray | None]:
    """The longitudes and latitudes that the data names, or else those that follow from its projection."""
    lon, lat = named(labelled, "longitude"), named(labelled, "latitude")
    axes = [labelled[dim] for dim in labelled.dims if _is_projected(labelled[dim])]
    if lat is None and len(axes) == 2:
        return lon_lat(axes[0] * axes[1]) or (None, None)
    return lon, lat


def _is_projected(axis: xr.DataArray) -> bool:
    said = f"{axis.name} {axis.attrs.get('axis', '')} {axis.attrs.get('standard_name', '')}"
    return bool(re.search(r"(\b|_)[xy](\b|_)|rlat|rlon|grid_l|easting|northing", said, re.IGNORECASE))


def _heights(labelled: xr.DataArray | xr.Dataset, lat: xr.DataArray) -> xr.Variable:
    """Return the relative area of each band of latitude: the difference between the sines of its two bounds."""
    ends = _bounds(labelled, lat)
    sines = np.sin(np.radians((_halfway(lat.values) if ends is None else ends).clip(-90, 90)))
    return xr.Variable(lat.dims, np.ptp(sines, axis=1))


def _widths(labelled: xr.DataArray | xr.Dataset, lon: xr.DataArray) -> xr.Variable:
    if (ends := _bounds(labelled, lon)) is None:
        return xr.Variable(lon.dims, np.ptp(_halfway(in_one_piece(lon.values.astype(float))), axis=1))
    from_centre = (ends - lon.values[:, None] + 180) % 360 - 180  # bounds may be given as 359 and 1
    return xr.Variable(lon.dims, abs(from_centre).sum(1))


def _bounds(labelled: xr.DataArray | xr.Dataset, axis: xr.DataArray) -> Array | None:
    bounds = labelled.variables.get(bounds_name(axis)) if isinstance(labelled, xr.Dataset) else None
    if bounds is None or bounds.dims[:1] != axis.dims or bounds.shape != (axis.size, 2):
        return None
    return bounds.values.astype(float)


def _halfway(centres: Array) -> Array:
    """The two bounds of each cell. At an end or beside a hole, a cell reaches as far as on its other side."""
    order = np.argsort(centres)
    ascending = centres[order].astype(float)
    steps = np.diff(ascending) if len(centres) > 1 else np.ones(1)
    steps = np.where(steps > 0, steps, np.nan)
    steps = np.concatenate([steps[:1], steps, steps[-1:]])[: len(centres) + 1]
    hole = np.pad(steps[1:-1] > HOLE * np.maximum(steps[:-2], steps[2:]), 1)
    below, above = np.where(hole[:-1], steps[1:], steps[:-1]), np.where(hole[1:], steps[:-1], steps[1:])
    return np.stack([ascending - below / 2, ascending + above / 2], 1)[np.argsort(order)]


def _curved(lon: xr.Variable, lat: xr.Variable) -> xr.Variable:
    """Return the cell areas of a curvilinear grid: half the length of the cross product of each cell's diagonals."""
    if min(lat.shape) < 2:
        return xr.Variable(lat.dims, np.full(lat.shape, np.nan))
    corners = edges(edges(unit_vectors(lon.values.astype(float), lat.values.astype(float)), 1), 2)
    normals = np.cross(corners[:, 1:, 1:] - corners[:, :-1, :-1], corners[:, 1:, :-1] - corners[:, :-1, 1:], axis=0)
    return xr.Variable(lat.dims, np.linalg.norm(normals, axis=0) / 2)
