"""Put a value for each series in its place: as cells or points, on plain axes or on cartopy's."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from snjax._core.arrays import Array
from snjax._labelled.geography import corners, edges, in_one_piece, lon_lat, upright
from snjax._plots.coasts import draw_coasts
from snjax._plots.common import GREY, axis_title, grows_downwards, is_measured, name_ticks, names_along

MOST_MARKS = 64  # along a side of the map

GAP = 3
"""A step between two rows or columns is a gap in the grid if it is more than so many times the steps beside it."""


@dataclass
class Canvas:
    """The places of a grid's series.

    Attributes:
        number: For each place, the number of its series in the flattened grid, or -1 in a gap of the grid.
        x: The centres, in the shape of `number`. On `earth` they are longitudes.
        mesh: The cells' edges or corners, or None for scattered points.
        heights: The title of the upright axis, if the series lie along one dimension and are drawn at their values.
    """

    number: xr.DataArray
    x: Array
    y: Array
    mesh: tuple[Array, Array] | None
    earth: bool
    heights: str = ""

    @classmethod
    def of(cls, grid: xr.DataArray, transform: Any = None) -> Self:
        """A `transform` other than plain degrees is the system of the grid's own axes."""
        number = grid.copy(data=np.arange(grid.size).reshape(grid.shape))
        own = transform is not None and type(transform).__name__ not in ("PlateCarree", "Geodetic")
        places = None if own and grid.ndim == 2 else lon_lat(number)
        if places is None:
            return cls._on_axes(number.transpose(*upright(number)), earth=False)
        lon, lat = places[0].copy(data=in_one_piece(places[0].values)), places[1]
        if lon.ndim == lat.ndim == 1 and grid.ndim == 2:
            number = number.assign_coords({lon.dims[0]: lon.values, lat.dims[0]: lat.values})
            return cls._on_axes(number.transpose(*lat.dims, *lon.dims), earth=True)
        x, y = (each.variable.set_dims(number.sizes).values for each in (lon, lat))
        cells = grid.ndim == 2 and np.isfinite(x + y).all()
        return cls(number, x, y, corners(x, y) if cells else None, earth=True)

    @classmethod
    def _on_axes(cls, number: xr.DataArray, earth: bool) -> Self:
        measured = [dim for dim in number.dims if earth or is_measured(number, dim)]
        for dim in set(measured) & set(number.coords):
            number = _with_gaps_blank(number.sortby(dim), dim)
        number = number.expand_dims(" ") if number.ndim == 1 else number
        y, x = (number[dim].values if dim in measured else np.arange(n) for dim, n in number.sizes.items())
        centres = np.meshgrid(x, y)
        rows = edges(y).clip(-90, 90) if earth else np.exp(edges(np.log(y))) if _is_logarithmic(y) else edges(y)
        return cls(number, centres[0], centres[1], (edges(x), rows), earth)

    def with_heights(self, values: Array, title: str) -> Self:
        """Turn a single row of cells into points at these heights, where their marks can be told apart."""
        if self.earth or " " not in self.number.dims:
            return self
        return replace(self, y=values[self.number.values], mesh=None, heights=title)

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """West, east, south and north."""
        x, y = self.mesh or (self.x, self.y)
        west, east, south, north = (float(end(each)) for each in (x, y) for end in (np.nanmin, np.nanmax))
        margin = 0 if self.mesh else max(0.08 * (east - west), 0.08 * (north - south), 0.5)
        return west - margin, east + margin, max(south - margin, -90), min(north + margin, 90)

    @property
    def aspect(self) -> float:
        """How much longer a degree of latitude is drawn than one of longitude."""
        west, east, south, north = self.extent
        true = 1 if east - west > 180 else 1 / max(np.cos(np.radians((south + north) / 2)), 0.3)
        return float(np.clip(true, *np.array([0.2, 4]) * (east - west) / (north - south)))  # a strip is stretched

    @property
    def size(self) -> tuple[float, float]:
        """Of a figure that the map fills, in inches."""
        if not self.earth:
            return 9, 5.5
        west, east, south, north = self.extent
        return 9, float(np.clip(1.5 + 7.2 * self.aspect * (north - south) / (east - west), 3.2, 7.5))

    def system(self, ax: Any, transform: Any) -> dict[str, Any]:
        """The keyword that tells cartopy's axes what the places are measured in."""
        if not hasattr(ax, "projection"):
            if transform is not None and hasattr(transform, "transform_points"):
                raise ValueError("this transform needs cartopy's axes: pass ax=plt.axes(projection=...) as well")
            return {} if transform is None else {"transform": transform}
        if transform is None and not self.earth:
            raise ValueError(
                "the data has no longitude and latitude to place it by on cartopy's axes: give it such coordinates, "
                'open its file with decode_coords="all", or pass the system of its axes as transform'
            )
        return {
            "transform": _degrees()
            if self.earth and type(transform).__name__ in ("NoneType", "Geodetic")
            else transform
        }

    def paint(self, ax: Any, values: Array, where: Array, **style: Any) -> Any:
        """Colour the series `where` says. Both arrays are flat."""
        shown = np.ma.masked_where(~where[self.number.values] | (self.number.values < 0), values[self.number.values])
        if self.mesh is None:
            there, size = ~np.ma.getmaskarray(shown), self._point_size
            edge = {"edgecolors": "0.15", "linewidths": 0.5 * (size > 15), "zorder": 3}
            return ax.scatter(self.x[there], self.y[there], size, shown.data[there], **edge, **style)
        (x, y), style = self.mesh, style | {"rasterized": True, "zorder": 1}
        if x.ndim == 1 or hasattr(ax, "projection"):
            return ax.pcolormesh(x, y, shown, **style)
        # A cell that the map's edge cuts would smear across it. Those are drawn apart, at both edges.
        cut, west = _is_cut(x), (x.min() + x.max()) / 2
        mesh = ax.pcolormesh(x, y, np.ma.masked_where(cut, shown), **style)
        turned = (x - west) % 360 + west
        for shift in (0, 360) if cut.any() else ():
            ax.pcolormesh(turned - shift, y, np.ma.masked_where(~cut | _is_cut(turned), shown), **style)
        return mesh

    def mark(self, ax: Any, where: Array, marker: str, label: str, **system: Any) -> Any:
        """Stipple the series `where` says; on a fine grid, every so many."""
        some = tuple(slice(stride // 2, None, stride) for stride in self._strides)
        there = np.append(where, False)[self.number.values[some]]
        size = np.clip((200 / max(there.shape)) ** 2 / 2, 6, 30) if self.mesh else self._point_size / 2.5
        style = {"color": "0.15", "linewidths": 0.6 * (marker == "x"), "zorder": 4, "label": label}
        return ax.scatter(self.x[some][there], self.y[some][there], size, marker=marker, **style, **system)

    def finish(self, ax: Any) -> None:
        """Label the axes, and add the coasts."""
        projected = hasattr(ax, "projection")
        if self.earth:
            west, east, south, north = self.extent
            if not projected:
                ax.set(xlim=(west, east), ylim=(south, north), aspect=self.aspect)
                _in_degrees(ax.xaxis, "EW")
                _in_degrees(ax.yaxis, "NS")
            draw_coasts(ax, max(east - west, north - south), _degrees() if projected else None)
        elif projected:
            draw_coasts(ax, 60, _degrees())
        else:
            for axis, dim in zip((ax.yaxis, ax.xaxis), self.number.dims, strict=True):
                axis.set_label_text(axis_title(self.number, dim))
                if dim == " " and self.heights:
                    axis.set_label_text(self.heights)
                    ax.axhline(0, color=GREY, linewidth=0.7)
                elif dim == " ":
                    axis.set_ticks([])
                elif not is_measured(self.number, dim):
                    name_ticks(axis, range(self.number.sizes[dim]), names_along(self.number, dim))
            if self.mesh and _is_logarithmic(self.y[:, 0]):
                ax.set_yscale("log")
            if grows_downwards(self.number, self.number.dims[0]):
                ax.yaxis.set_inverted(True)

    @property
    def thinning(self) -> str:
        """The words by which a legend says that only some of the cells are marked. They are empty if all are."""
        share = math.prod(self._strides)
        return f" (one cell in {share} is sampled)" if share > 1 else ""

    @property
    def _strides(self) -> list[int]:
        """Along each side of the map, every so many cells are marked."""
        return [-(-n // MOST_MARKS) if self.mesh and len(self.number) > 1 else 1 for n in self.number.shape]

    @property
    def _point_size(self) -> float:
        return float(np.clip(2e4 / self.number.size, 4, 90))


def _with_gaps_blank(number: xr.DataArray, dim: Any) -> xr.DataArray:
    """Put a blank row or column at each side of a gap in an ascending coordinate, or its neighbours would fill it."""
    labels = number[dim].values
    steps = np.diff(labels)
    beside = np.maximum(np.r_[0, steps][:-1], np.r_[steps, 0][1:])
    gaps = np.flatnonzero(steps > GAP * beside)
    if len(steps) < 3 or not steps.all() or not len(gaps):
        return number
    filled = np.sort(np.r_[labels, labels[gaps] + beside[gaps], labels[1:][gaps] - beside[gaps]])
    return number.reindex({dim: filled}, fill_value=-1).assign_coords({dim: (dim, filled, number[dim].attrs)})


def _is_logarithmic(levels: Array) -> bool:
    """Whether ascending levels, such as pressures, lie so much closer at the low end that they need a logarithmic
    axis."""
    steps = np.diff(levels)
    return len(levels) > 3 and bool(levels[0] > 0 and levels[-1] > 30 * levels[0] and steps[-1] > 10 * steps[0])


def _is_cut(x: Array) -> Array:
    return np.ptp([x[1:, 1:], x[1:, :-1], x[:-1, 1:], x[:-1, :-1]], axis=0) > 180


def _degrees() -> Any:
    from cartopy import crs

    return crs.PlateCarree()


def _in_degrees(axis: Any, sides: str) -> None:
    from matplotlib import ticker

    def text(value: float, _: Any) -> str:
        value = round((value + 180) % 360 - 180, 6)
        return f"{abs(value):g}°{'' if value in (0, -180) else sides[int(value < 0)]}"

    axis.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 1.5, 2, 3, 6, 10]))
    axis.set_major_formatter(ticker.FuncFormatter(text))
