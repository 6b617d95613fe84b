"""Where on Earth the series lie."""

import contextlib
import re

import numpy as np
import xarray as xr

from snjax._core.arrays import Array
from snjax._labelled.describe import is_grid_mapping

_KINDS = {"longitude": ("lon|long|lng", "e|east"), "latitude": ("lat", "n|north")}
NEARLY_GLOBAL = 20  # degrees; with no wider gap in its longitudes, a map keeps the edges that the data has


def lon_lat(grid: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray] | None:
    """Return a grid's longitudes and latitudes, from its coordinates or else from its map projection, or None."""
    lon, lat = (named(grid, kind) for kind in _KINDS)
    if lon is not None and lat is not None and {*lon.dims, *lat.dims} == {*grid.dims}:
        return (lon.astype(float), lat.astype(float)) if (lon + lat).notnull().any() else None
    mapping = next(filter(is_grid_mapping, grid.coords.values()), None)
    if mapping is None or grid.ndim != 2 or not all(dim in grid.coords for dim in grid.dims):
        return None
    y, x = xr.broadcast(*(grid[dim] for dim in upright(grid)))
    found = _unprojected(x.values * _metres(x), y.values * _metres(y), dict(mapping.attrs))
    return found and (x.copy(data=found[0]), y.copy(data=found[1]))


def upright(grid: xr.DataArray) -> list[str]:
    """Return a grid's dimensions, ordered so that the last runs from left to right on a map."""

    def across(dim: str) -> bool:
        said = f"{dim} {grid[dim].attrs.get('standard_name', '')}".lower()
        return grid[dim].attrs.get("axis") == "X" or bool(re.search(r"lon|east|(\b|_)x(\b|_)", said))

    return sorted(grid.dims, key=across)  # type: ignore[arg-type]


def named(grid: xr.DataArray | xr.Dataset, kind: str) -> xr.DataArray | None:
    """The coordinate that its name, units or standard name shows to be the "latitude" or the "longitude"."""
    short, way = _KINDS[kind]
    for name, coord in grid.coords.items():
        standard, units = coord.attrs.get("standard_name"), str(coord.attrs.get("units", "degrees"))
        by_name = units.lower().startswith(("deg", "°")) and re.fullmatch(
            rf"(nav_|station_|x|t)?({kind}|{short})s?(_rho|_t)?", str(name), re.IGNORECASE
        )
        by_units = re.fullmatch(rf"degrees?[_ ]?({way})", units, re.IGNORECASE)
        rotated = str(standard).startswith("grid_")
        if coord.ndim and coord.dtype.kind in "iuf" and not rotated and (standard == kind or by_units or by_name):
            return coord
    return None


def _metres(axis: xr.DataArray) -> float:
    return 1000.0 if axis.attrs.get("units") == "km" else 1.0


def _unprojected(x: Array, y: Array, mapping: dict[str, object]) -> tuple[Array, Array] | None:
    if mapping.get("grid_mapping_name") == "rotated_latitude_longitude":  # too common to need a library for
        names = ("grid_north_pole_longitude", "grid_north_pole_latitude", "north_pole_grid_longitude")
        pole_lon, pole_lat, turn = (float(mapping.get(name, 0)) for name in names)  # type: ignore[arg-type]
        (a, b, c), tilt = unit_vectors(x - turn, y), np.radians(90 - pole_lat)
        lon, lat = _angles(np.stack([a * np.cos(tilt) - c * np.sin(tilt), b, a * np.sin(tilt) + c * np.cos(tilt)]))
        return (lon + pole_lon) % 360 - 180, lat
    with contextlib.suppress(ImportError, RuntimeError, KeyError):  # pyproj comes with cartopy
        import pyproj

        source = pyproj.CRS.from_cf(mapping)
        return pyproj.Transformer.from_crs(source, source.geodetic_crs, always_xy=True).transform(x, y)
    return None


def in_one_piece(lon: Array) -> Array:
    """Shift longitudes by whole turns, so that a region across the date line or Greenwich is in one piece.

    The widest stretch without data then lies outside the range of the longitudes.
    """
    ring = np.unique(lon[np.isfinite(lon)] % 360)
    gaps = np.diff(ring, append=ring[:1] + 360)
    if not ring.size or gaps.max() < max(NEARLY_GLOBAL, 360.001 - (np.nanmax(lon) - np.nanmin(lon))):
        return lon
    west = (ring[(gaps.argmax() + 1) % len(ring)] + 180) % 360 - 180 - 1e-6
    return (lon - west) % 360 + west


def edges(centres: Array, axis: int = 0) -> Array:
    """Return the edges of cells along an axis: halfway between their centres, and as far beyond the outer centres."""
    centres = np.moveaxis(centres.astype(float), axis, 0)
    if len(centres) == 1:
        return np.moveaxis(np.concatenate([centres - 0.5, centres + 0.5]), 0, axis)
    wide = np.concatenate([2 * centres[:1] - centres[1:2], centres, 2 * centres[-1:] - centres[-2:-1]])
    return np.moveaxis((wide[1:] + wide[:-1]) / 2, 0, axis)


def corners(lon: Array, lat: Array) -> tuple[Array, Array]:
    """Return the longitudes and latitudes of the corners of a curvilinear grid's cells.

    They are computed from unit vectors in three dimensions, so that the date line and the poles need no special care.
    """
    x, y = _angles(edges(edges(unit_vectors(lon, lat), 1), 2))
    west = (lon.min() + lon.max()) / 2 - 180
    return (x - west) % 360 + west, y


def unit_vectors(lon: Array, lat: Array) -> Array:
    lon, lat = np.radians(lon), np.radians(lat)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def _angles(vectors: Array) -> tuple[Array, Array]:
    x, y, z = vectors
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))
