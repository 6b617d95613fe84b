"""What the pictures share: colours, words and labels."""

import re
import textwrap
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from snjax._core.arrays import Array
from snjax._labelled.time_axis import LONGEST_EPOCH, counts_seconds
from snjax._labelled.wording import label_in_words, spelt_out

# From the palette of Okabe and Ito, which the colour-blind can tell apart.
BLUE, ORANGE, VERMILION, GREEN, GREY = "#0072B2", "#E69F00", "#D55E00", "#009E73", "#8C8C8C"

LONGEST_NAME, MOST_POINTS = 32, 1500

LONGEST_LABEL = 38
"""The label of an upright axis or of a colour bar is broken into lines of at most so many characters."""

_POWERS = re.compile(r"\b([A-Za-zµ]+)(?:\^|\*\*)?(-\d)\b|\b([ckmuµ]?[msKVT]|degC)(?:\^|\*\*)?(\d)\b")
_PRESSURES = ("Pa", "hPa", "mb", "mbar", "millibar", "millibars", "dbar")

_USUAL_UNITS = {"V": (1e6, "µV"), "uV": (1, "µV"), "T": (1e15, "fT"), "T/m": (1e13, "fT/cm")}


def plain(text: object) -> str:
    """Escape the dollar signs, so that matplotlib does not take the text for a formula."""
    return str(text).replace("$", r"\$")


def with_units(name: object, units: object) -> str:
    """The label of an axis, in lines that are short enough for a small figure. The units are never broken up."""
    lines = [line for part in str(name).split("\n") for line in textwrap.wrap(part, LONGEST_LABEL)] or [""]
    fits = len(f"{lines[-1]} [{units}]") <= LONGEST_LABEL
    return "\n".join(lines) + ((" " if fits else "\n") + f"[{units}]" if units else "")


def typeset(units: str) -> str:
    """A text of units with its powers raised, as in "m³ s⁻¹" for "m3 s-1"."""
    raised = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
    return plain(_POWERS.sub(lambda found: (found[1] or found[3]) + (found[2] or found[4]).translate(raised), units))


def units_of(field: xr.DataArray) -> str:
    units = field.attrs.get("units", "1")
    return "" if units == "1" else typeset(spelt_out(units))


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


def is_measured(data: xr.DataArray, dim: Hashable) -> bool:
    """Whether the labels of a dimension are places on a scale.

    Whole numbers at uneven steps and without units, such as those of gauges, are names.
    """
    labels = data[dim].values
    if labels.dtype.kind not in "iuf":
        return False
    is_place = str(dim).lower() in ("lon", "longitude", "lat", "latitude")
    return (
        is_place
        or "units" in data[dim].attrs
        or bool((labels % 1).any())
        or len(np.unique(np.diff(np.sort(labels)))) < 2
    )


def grows_downwards(data: xr.DataArray, dim: Hashable) -> bool:
    """Whether the labels of a dimension are depths or pressures, whose axis has its largest value at the bottom."""
    attrs = data[dim].attrs
    return bool(attrs.get("positive") == "down" or attrs.get("units") in _PRESSURES or dim in ("plev", "depth"))


def starts_at_the_top(data: xr.DataArray, dim: Hashable) -> bool:
    """Whether the first series along a dimension gets the top row of a picture.

    It does in a list of names. A quantity with units, such as frequency, rises upwards instead.
    """
    labels = data[dim].values
    if labels.dtype.kind not in "iuf" or not ("units" in data[dim].attrs or str(dim).startswith("freq")):
        return True
    return bool(labels[0] < labels[-1]) == grows_downwards(data, dim)


def cell_edges(time: Array) -> Array:
    """The edges of the steps at these ascending times, which lie halfway between them. Dates stay dates."""
    time = time.astype("M8[ms]" if time.dtype.kind == "M" else float)
    halves = np.diff(time) / 2
    return np.concatenate([time[:1] - halves[:1], time[:-1] + halves, time[-1:] + halves[-1:]])


def names_along(data: xr.DataArray, dim: Hashable) -> list[str]:
    labels = data[dim].values
    brief = [f"{label:.4g}" for label in labels] if labels.dtype.kind == "f" and (abs(labels) < 1e4).all() else []
    names = brief if len(set(brief)) == len(labels) else map(label_in_words, labels)
    return [plain(name if len(name) <= LONGEST_NAME else f"{name[:12]}…{name[13 - LONGEST_NAME :]}") for name in names]


def settle(figure: Any) -> None:
    """Run the layout twice more if some axes hang below others, since it then needs several passes to converge."""
    if any(ax.child_axes for ax in figure.axes):
        for _ in range(2):
            figure.get_layout_engine().execute(figure)


def name_ticks(axis: Any, places: Any, names: list[str], size: float | None = None) -> None:
    """Label whole-numbered places with as many of the names as there is room for, whenever the axis is drawn."""
    from matplotlib import ticker

    upright, name_at = axis.axis_name == "x", dict(zip(places, names, strict=True))

    class Spaced(ticker.Locator):
        def __call__(self) -> Any:
            box, (low, high) = axis.axes.bbox, axis.get_view_interval()
            points = (box.width if upright else box.height) * 72 / axis.figure.dpi
            return places[:: int(1.25 * axis.get_major_ticks(1)[0].label1.get_size() * abs(high - low) / points) + 1]

    axis.set_tick_params(labelsize=size or ("small" if upright or len(names) <= 24 else 6), labelrotation=90 * upright)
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
