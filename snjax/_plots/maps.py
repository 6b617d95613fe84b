"""A map of one value for each series, marked where it is not to be trusted, and the layers that colour it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from snjax._core.arrays import Array
from snjax._core.status import Status
from snjax._labelled.wording import SHAPE_NAMES, area_text, label_in_words, slope_units
from snjax._plots.canvas import Canvas
from snjax._plots.common import GREY, colour_limit, legend_below, typeset, units_of, with_units
from snjax._plots.found import Found

_SHAPE_COLOURS = ("#56B4E9", "#F0E442", "#E69F00")  # light, so that the marks show on them


class Layer(NamedTuple):
    """The colours of a map.

    Attributes:
        values: A value for each series, or NaN to leave its place blank.
        title: The title of the colour bar.
        style: Keywords for matplotlib, which the caller's own override.
        set_ticks: Given the colour bar, this sets its ticks.
        is_size: Whether the values are sizes, which series along a single dimension also show by their height.
    """

    values: Array
    title: str
    style: dict[str, Any]
    set_ticks: Callable[[Any], None]
    is_size: bool = False


def draw_map(ax: Any, found: Found, canvas: Canvas, layer_of: Callable[[Found], Layer]) -> None:
    from matplotlib import colors, patches

    style = found.style
    system = canvas.system(ax, style.pop("transform", None))
    tested, reject, layer = _flat(found.result.status) == Status.OK, found.picked, layer_of(found)
    coloured = tested & np.isfinite(layer.values)
    canvas = canvas.with_heights(np.where(coloured, layer.values, 0), layer.title) if layer.is_size else canvas
    mesh = canvas.paint(ax, layer.values, coloured, **(layer.style | style), **system)

    legend, counts = [], f"{reject.sum():,} of {tested.sum():,} {found.analysis.finding} {found.level}"
    if (tested & ~reject).any():
        legend.append(canvas.mark(ax, tested & ~reject, "x", f"not significant{canvas.thinning}", **system))
    if reject.any() and (under_auto := found.picked_under_auto()) is not None:
        counts += f'; {under_auto.sum():,} with memory="auto"'
        if (frail := reject & ~under_auto).any():
            legend.append(canvas.mark(ax, frail, ".", 'significant, but not with memory="auto"', **system))
    if not tested.all():
        canvas.paint(ax, np.zeros(tested.shape), ~tested, cmap=colors.ListedColormap([GREY]), vmin=0, vmax=1, **system)
        legend.append(patches.Patch(label="untestable", color=GREY))
    canvas.finish(ax)

    if legend:
        drop = 0.05 if hasattr(ax, "projection") else 0.25 if canvas.earth else _depth_of_labels(ax)
        legend_below(ax, legend, drop, handletextpad=0.3, markerscale=1.3)
    low, high = (layer.values[coloured] < mesh.norm.vmin).any(), (layer.values[coloured] > mesh.norm.vmax).any()
    extend = ("neither", "min", "max", "both")[low + 2 * high]
    layer.set_ticks(ax.figure.colorbar(mesh, ax=ax, label=layer.title, extend=extend, shrink=0.85, pad=0.02))
    ax.set_title(f"{found.subject}, {_period(found)}{area_clause(found, ': ')}\n{counts}", fontsize="medium")


def area_clause(found: Found, separator: str) -> str:
    """The words of a title for the share of the area that has a finding, if the series are the cells of a grid."""
    area = area_text(found.result, found.analysis.picks(found.result))
    return area and f"{separator}{area} {found.analysis.finding}"


def shift_layer(found: Found) -> Layer:
    return size_layer(found, found.locate["shift"], "shift at the best single step", units_of(found.locate["shift"]))


def slope_layer(found: Found) -> Layer:
    return size_layer(found, found.result.slope, "trend", typeset(slope_units(found.result)))


def step_date_layer(found: Found) -> Layer:
    return date_layer(found.locate["index"], found.time, f"{found.time_title} of the best single step")


def shape_layer(found: Found) -> Layer:
    """The shape is shown only where the test finds a change, since its probabilities take one for granted."""
    from matplotlib import colors

    best = _flat(found.shape.best)
    return Layer(
        np.where(found.picked & (best >= 0), best, np.nan),
        "most probable shape of the change",
        {"cmap": colors.ListedColormap(_SHAPE_COLOURS), "vmin": -0.5, "vmax": 2.5},
        lambda bar: bar.set_ticks([*SHAPE_NAMES], labels=[*SHAPE_NAMES.values()]),
    )


def size_layer(found: Found, field: xr.DataArray, name: str, units: str) -> Layer:
    """Colour a signed value from blue to red, in classes with round bounds that can be read off the page."""
    from matplotlib import colormaps, colors, ticker

    def set_ticks(bar: Any) -> None:
        if (count := bar.cmap.N) <= 20:
            bar.set_ticks(np.linspace(bar.norm.vmin, bar.norm.vmax, count + 1)[count // 2 % 2 :: 2])

    limit = colour_limit(_flat(field)[_flat(found.result.status) == Status.OK], 0.99)
    bounds = ticker.MaxNLocator(10, steps=[1, 2, 2.5, 5, 10]).tick_values(0, limit)
    classes = 256 if found.style.keys() & {"vmin", "vmax"} else 2 * len(bounds) - 2
    cmap = colors.ListedColormap(colormaps["RdBu_r"](np.linspace(0.07, 0.93, classes)))  # light enough for the coasts
    style = {"cmap": cmap, "vmin": -bounds[-1], "vmax": bounds[-1]}
    return Layer(_flat(field), with_units(name, units), style, set_ticks, is_size=True)


def date_layer(positions: xr.DataArray, time: Array, title: str) -> Layer:
    """Colour each series by the `time` at its position."""
    from matplotlib import dates

    def set_ticks(bar: Any) -> None:
        if time.dtype.kind == "M":
            bar.locator = dates.AutoDateLocator()
            bar.formatter = dates.ConciseDateFormatter(bar.locator)

    index, numbers = _flat(positions), dates.date2num(time) if time.dtype.kind == "M" else time
    values = np.where(index < 0, np.nan, numbers[index])
    # A map with fewer than two different dates has the colour bar of the whole record.
    distinct = np.unique(time[index[index >= 0]])
    shown = values if len(distinct) > 1 else numbers
    if len(distinct) < 2:
        title += f" (all {label_in_words(distinct[0])})" if len(distinct) else " (none found)"
    low, high = np.nanmin(shown), np.nanmax(shown)
    return Layer(values, title, {"cmap": "viridis", "vmin": low, "vmax": high}, set_ticks)


def _period(found: Found) -> str:
    """The first and the last label of time. Of a long record, only their years are given."""
    ends = found.time[found.axis.positions[[0, -1]]]
    if found.options.get("resume") is not None:  # the result is also of the times before this data
        return f"up to {label_in_words(np.floor(ends[1]) if found.time_title == 'year' else ends[1])}"
    if ends.dtype.kind == "M" and np.ptp(ends.astype("M8[Y]")).astype(int) >= 10:
        return " to ".join(map(str, ends.astype("M8[Y]")))
    return " to ".join(map(label_in_words, np.floor(ends) if found.time_title == "year" else ends))


def _depth_of_labels(ax: Any) -> float:
    """How far the labels reach below the axes, in inches."""
    return float(ax.bbox.y0 - ax.xaxis.get_tightbbox().y0) / ax.figure.dpi


def _flat(field: xr.DataArray) -> Array:
    return field.values.ravel()
