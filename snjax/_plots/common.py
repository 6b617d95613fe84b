"""What the pictures share: colours, words and labels."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from snjax._core.arrays import Array
from snjax._labelled.time_axis import LONGEST_EPOCH, counts_seconds, label_text

# From the palette of Okabe and Ito, which the colour-blind can tell apart.
BLUE, ORANGE, VERMILION, GREEN, GREY = "#0072B2", "#E69F00", "#D55E00", "#009E73", "#8C8C8C"

LONGEST_NAME, MOST_POINTS = 32, 1500

_USUAL_UNITS = {"V": (1e6, "µV"), "uV": (1, "µV"), "T": (1e15, "fT"), "T/m": (1e13, "fT/cm")}


def plain(text: object) -> str:
    """Escape the dollar signs, so that matplotlib does not take the text for a formula."""
    return str(text).replace("$", r"\$")


def with_units(name: object, units: object) -> str:
    return f"{name} [{units}]" if units else str(name)


def units_of(field: xr.DataArray) -> str:
    units = field.attrs.get("units", "1")
    return "" if units == "1" else plain(units)


def in_usual_units(field: xr.DataArray) -> tuple[float, str]:
    """The factor to the units in which EEG and MEG are drawn, and their name. Other units stay."""
    units = units_of(field)
    factor, usual = _USUAL_UNITS.get(plain_units := units.removesuffix("/s"), (1, plain_units))
    return factor, units.replace(plain_units, usual, 1)


def in_milliseconds(time: xr.DataArray) -> bool:
    """Whether these are the times of an epoch, in seconds or as durations."""
    if time.dtype.kind == "m":
        return bool(np.ptp(time.values) <= np.timedelta64(LONGEST_EPOCH, "s"))
    return counts_seconds(time) and bool(np.ptp(time.values) <= LONGEST_EPOCH)


def axis_title(data: xr.DataArray, dim: Hashable) -> str:
    return plain(with_units(dim, data[dim].attrs.get("units")))


def names_along(data: xr.DataArray, dim: Hashable) -> list[str]:
    names = map(label_text, data[dim].values)
    return [plain(name if len(name) <= LONGEST_NAME else f"{name[:12]}…{name[13 - LONGEST_NAME :]}") for name in names]


def settle(figure: Any) -> None:
    """Run the layout twice more if some axes hang below others, since it then needs several passes to converge."""
    if any(ax.child_axes for ax in figure.axes):
        for _ in range(2):
            figure.get_layout_engine().execute(figure)


def name_ticks(axis: Any, places: Any, names: list[str]) -> None:
    """Label whole-numbered places with as many of the names as there is room for, whenever the axis is drawn."""
    from matplotlib import ticker

    upright, name_at = axis.axis_name == "x", dict(zip(places, names, strict=True))

    class Spaced(ticker.Locator):
        def __call__(self) -> Any:
            box, (low, high) = axis.axes.bbox, axis.get_view_interval()
            points = (box.width if upright else box.height) * 72 / axis.figure.dpi
            return places[:: int(1.25 * axis.get_major_ticks(1)[0].label1.get_size() * abs(high - low) / points) + 1]

    axis.set_tick_params(labelsize="small", labelrotation=90 * upright)
    axis.set_major_locator(Spaced())
    axis.set_major_formatter(ticker.FuncFormatter(lambda place, _: name_at.get(place, "")))


def legend_below(ax: Any, handles: list[Any], drop: float, **style: Any) -> None:
    """Centre a legend `drop` inches below the axes."""
    from matplotlib import transforms

    below = ax.transAxes + transforms.ScaledTranslation(0, -drop, ax.figure.dpi_scale_trans)
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below, "ncols": 3}
    ax.legend(handles=handles, frameon=False, fontsize="small", **(place | style))


def colour_limit(values: Array, quantile: float) -> float:
    """A quantile of the finite absolute values, for the ends of a symmetric colour scale. It is 1 in place of 0."""
    sizes = np.abs(values[np.isfinite(values)])
    return (np.quantile(sizes, quantile) if sizes.size else 0) or 1


def joined(time: Array, values: Array) -> tuple[Array, Array]:
    """A series without its usual gaps, across which a line is to be drawn. Those that are thrice as long stay gaps.

    A station that is sampled on days of its own has a gap on each side of every value, and would not show at all.
    """
    there = np.flatnonzero(~np.isnan(values))
    strides = np.diff(there)
    if len(there) < 2 or np.median(strides) == 1:
        return time, values
    kept = np.sort([*there, *(there[:-1][strides > 3 * np.median(strides)] + 1)])
    return time[kept], values[kept]


def averaged(time: Array, values: Array, most: int = MOST_POINTS) -> tuple[Array, Array, str]:
    """Average long series over short runs, so that the eye can see a change. The text says so, for the axis title."""
    run = -(-len(time) // most)
    means = pd.DataFrame(values.T).groupby(np.arange(len(time)) // run).mean().values.T
    return time[::run], means, f", drawn as means of {run:,} steps" if run > 1 else ""
