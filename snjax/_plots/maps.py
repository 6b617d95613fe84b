"""A map of the shift, its date, the trend, the shape or the onset, marked where it is not to be trusted."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from snjax._api.changes import segment
from snjax._api.test import test
from snjax._api.trend import trend
from snjax._core.arrays import Array
from snjax._core.shape import Shape
from snjax._core.status import Status
from snjax._labelled.describe import finding, level_text, slope_units
from snjax._labelled.time_axis import label_text
from snjax._plots.canvas import Canvas
from snjax._plots.common import GREY, plain, units_of, with_units
from snjax._plots.evoked import onset_times
from snjax._plots.found import Found

DATES = {"date": "best single step", "onset": "onset"}
_SHAPE_COLOURS = ("#56B4E9", "#F0E442", "#E69F00")  # light, so that the marks show on them


class Layer(NamedTuple):
    """What gives the colour: a value for each series, its name, and keywords for matplotlib."""

    values: Array
    title: str
    style: dict[str, Any]


def draw_map(ax: Any, found: Found, canvas: Canvas, show: str, style: dict[str, Any]) -> None:
    from matplotlib import colors, patches, transforms

    style = dict(style)
    system = canvas.system(ax, style.pop("transform", None))
    result = found.decisive(show)
    tested, reject = _flat(result.status) == Status.OK, _flat(result.reject)
    values, title, default = _layer(found, show, tested, style)
    coloured = tested & np.isfinite(values) & (reject | (show != "shape"))
    mesh = canvas.paint(ax, values, coloured, **(default | style), **system)

    legend, counts = [], f"{reject.sum():,} of {tested.sum():,} {finding(result)}"
    counts += f" {level_text(result)}"
    if (tested & ~reject).any():
        legend.append(canvas.mark(ax, tested & ~reject, "x", "not significant", **system))
    function = segment if found.linear else trend if show == "trend" else test
    if reject.any() and (auto := found.under_auto(function)) is not None:
        auto = auto.assign(reject=auto.n_changes > 0) if found.linear else auto
        frail = reject & ~_flat(auto.reject)
        counts += f'; {_flat(auto.reject).sum():,} with memory="auto"'
        if frail.any():
            legend.append(canvas.mark(ax, frail, ".", 'significant, but not with memory="auto"', **system))
    if not tested.all():
        canvas.paint(ax, np.zeros(tested.shape), ~tested, cmap=colors.ListedColormap([GREY]), vmin=0, vmax=1, **system)
        legend.append(patches.Patch(label="untestable", color=GREY))
    canvas.finish(ax)

    if legend:
        drop = 0.05 if hasattr(ax, "projection") else 0.25 if canvas.earth else _depth_of_labels(ax)
        below = ax.transAxes + transforms.ScaledTranslation(0, -drop, ax.figure.dpi_scale_trans)
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below, "ncols": 3}
        ax.legend(handles=legend, frameon=False, fontsize="small", handletextpad=0.3, markerscale=1.3, **place)
    _colour_bar(ax, mesh, found, show, title, values[coloured])
    ax.set_title(f"{found.subject(result)}, {_period(found)}\n{counts}", fontsize="medium")


def _layer(found: Found, show: str, tested: Array, given: dict[str, Any]) -> Layer:
    from matplotlib import colormaps, colors, dates, ticker

    if show == "shape":
        best = _flat(found.shape.best)
        style = {"cmap": colors.ListedColormap(_SHAPE_COLOURS), "vmin": -0.5, "vmax": 2.5}
        return Layer(np.where(best < 0, np.nan, best), "most probable shape of the change", style)
    if show in DATES:
        time, title, _ = onset_times(found) if show == "onset" else (found.time, found.time_title, "")
        index = _flat(found.onset.onset if show == "onset" else _change(found)["changes" if found.linear else "index"])
        values = np.where(index < 0, np.nan, (dates.date2num(time) if time.dtype.kind == "M" else time)[index])
        return Layer(
            values,
            f"{title} of the {'clearest bend' if found.linear else DATES[show]}",
            {"cmap": "viridis", **_span(values)},
        )
    field = found.trend.slope if show == "trend" else _change(found)["shift"]
    values, name = _flat(field), "trend" if show == "trend" else "shift at the best single step"
    name = "change of slope at the clearest bend" if found.linear else name
    units = plain(slope_units(found.trend)) if show == "trend" else units_of(field)
    sizes = np.abs(values[tested & np.isfinite(values)])
    reach = (np.quantile(sizes, 0.99) if sizes.size else 0) or 1
    # Classes with round bounds, which can be read off the page.
    bounds = ticker.MaxNLocator(10, steps=[1, 2, 2.5, 5, 10]).tick_values(0, reach)
    classes = 256 if given.keys() & {"vmin", "vmax"} else 2 * len(bounds) - 2
    cmap = colors.ListedColormap(colormaps["RdBu_r"](np.linspace(0.07, 0.93, classes)))  # light enough for the coasts
    return Layer(values, with_units(name, units), {"cmap": cmap, "vmin": -bounds[-1], "vmax": bounds[-1]})


def _change(found: Found) -> xr.Dataset:
    return found.decisive(None) if found.linear else found.locate


def _colour_bar(ax: Any, mesh: Any, found: Found, show: str, title: str, values: Array) -> None:
    from matplotlib import dates

    low, high = (values < mesh.norm.vmin).any(), (values > mesh.norm.vmax).any()
    extend = ("neither", "min", "max", "both")[low + 2 * high]
    bar = ax.figure.colorbar(mesh, ax=ax, label=title, extend=extend, shrink=0.85, pad=0.02)
    if show == "shape":
        bar.set_ticks(list(Shape), labels=[shape.name.lower() for shape in Shape])
    elif show in DATES and found.time.dtype.kind == "M":
        bar.locator = dates.AutoDateLocator()
        bar.formatter = dates.ConciseDateFormatter(bar.locator)
    elif show not in DATES and mesh.cmap.N <= 20:
        bar.set_ticks(np.linspace(mesh.norm.vmin, mesh.norm.vmax, mesh.cmap.N + 1)[mesh.cmap.N // 2 % 2 :: 2])


def _period(found: Found) -> str:
    """The first and the last label; of a long record, only their years."""
    ends = found.time[found.axis.positions[[0, -1]]]
    if ends.dtype.kind == "M" and np.ptp(ends.astype("M8[Y]")).astype(int) >= 10:
        return " to ".join(map(str, ends.astype("M8[Y]")))
    return " to ".join(map(label_text, np.floor(ends) if found.time_title == "year" else ends))


def _span(values: Array) -> dict[str, float]:
    values = values[np.isfinite(values)]
    return {"vmin": values.min(), "vmax": values.max()} if values.size else {"vmin": 0, "vmax": 1}


def _depth_of_labels(ax: Any) -> float:
    """How far they reach below the axes, in inches."""
    return float(ax.bbox.y0 - ax.xaxis.get_tightbbox().y0) / ax.figure.dpi


def _flat(field: xr.DataArray) -> Array:
    return field.values.ravel()
