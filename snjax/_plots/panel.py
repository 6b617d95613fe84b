"""A panel of traces, one for each series, with an outline of what was found in it."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from snjax._core.arrays import Array
from snjax._core.shape import Shape
from snjax._core.status import Status
from snjax._labelled.wording import pvalue_text, slope_units, status_text
from snjax._plots.common import (
    BLUE,
    GREY,
    ORANGE,
    VERMILION,
    averaged,
    axis_title,
    joined,
    legend_below,
    name_ticks,
    names_along,
    starts_at_the_top,
    typeset,
    with_units,
)
from snjax._plots.found import Found
from snjax._plots.maps import area_clause

Line: TypeAlias = tuple[Array, Array]
"""The times and the values of a line."""

TIMES = "\N{MULTIPLICATION SIGN}"

SPIKE = 3
"""A value is a spike if it lies so many times as far from the median as 98% of the values of its series do."""

FLAT = 0.1
"""A trace that stays within this share of a lane is magnified."""


def starred_pvalue(row: xr.Dataset) -> str:
    return pvalue_text(row) + " *" * bool(row.reject)


def slope_and_pvalue(row: xr.Dataset) -> str:
    return f"{float(row.slope):+.3g} {typeset(slope_units(row))}, {starred_pvalue(row)}"


def steps_or_shape(found: Found, row: int) -> Line:
    """The segments of a series, or its best shape where the segments are only the pieces of that."""
    return found.best_fit(row) if found.is_gradual(row) else found.segment_means(row)


def trend_line(found: Found, row: int) -> Line:
    form = found.form(row, Shape.TREND)
    return found.tested.time, found.fitted(row, form, float(found.result.slope[row]) * found.duration(form))


def draw_panel(
    ax: Any,
    found: Found,
    outline: Callable[[Found, int], Line] = steps_or_shape,
    remark: Callable[[xr.Dataset], str] = starred_pvalue,
    outline_all: bool = False,
    doubtful: Callable[[Found, int], Array] | None = None,
) -> None:
    """Draw the `outline` of each series that has a finding, and write a `remark` on its result beside every trace.

    `doubtful` gives the times at which an outline has a change that is not significant. Each gets a cross.
    """
    result, tested, picked = found.result, found.tested, found.picked
    (across,) = result.status.dims
    times, drawn, note = averaged(tested.time, tested.values)
    table = pd.DataFrame(drawn.T)
    spreads = (table.quantile(0.99) - table.quantile(0.01)).where(lambda spread: spread > 0)
    spacing = float(f"{1.2 * spreads.median():.1g}") if spreads.notna().any() else 1.0  # one scale for all

    upwards = not starts_at_the_top(found.data, across)
    places = np.arange(len(drawn)) * (1 if upwards else -1)
    names = names_along(found.data, across)
    for row, (place, changed) in enumerate(zip(places, picked, strict=True)):
        time, values = joined(times, drawn[row])
        outlined = (changed or outline_all) and found.can_be_outlined(row)
        corners, fit = outline(found, row) if outlined else (time[:0], values[:0])
        centre = table[row].median()
        factor = _divisor((values - centre) / spacing, (fit - centre) / spacing)
        names[row] += f" ({TIMES}{1 / factor:g})" * (factor != 1)
        trace, fit = ((each - centre) / (factor * spacing) for each in (values, fit))
        ax.plot(time, place + np.clip(trace, -1, 1), color=ORANGE if changed else GREY, linewidth=0.5)
        for marker, side in (("^", 1), ("v", -1)):
            if (cut := side * trace > 1).any():
                style = {"color": VERMILION, "markersize": 3, "label": "a spike that is cut off"}
                ax.plot(time[cut], np.full(cut.sum(), place + side), marker, **style)
        if outlined:
            ax.plot(corners, place + fit, color="black", linewidth=1.3)
            if doubtful and len(at := doubtful(found, row)):
                ax.plot(at, np.full(len(at), place), "x", color=BLUE, label="not significant")
    if marks := {label: handle for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)}:
        legend_below(ax, [*marks.values()], 0.45)
    rows = (result.isel({across: row}) for row in range(len(places)))
    remarks = [remark(row) if row.status == Status.OK else status_text(row.status) for row in rows]
    name_ticks(ax.yaxis, places, names)
    name_ticks(ax.secondary_yaxis("right").yaxis, places, remarks)
    counts = f"{picked.sum()} of {len(places)} {found.analysis.finding} (*){area_clause(found, '; ')}"
    scale = " ".join(
        ["traces are", f"{spacing:g}", *[TIMES] * found.units[:1].isdigit(), *found.units.split(), "apart"]
    )
    scale += f", after scaling by any factor ({TIMES})" * (names != names_along(found.data, across))
    ax.set_title(f"{' '.join(found.drawn.splitlines())}: {counts}\n{found.level}", fontsize="medium")
    ax.set(
        xlabel=found.time_title + note,
        ylabel=with_units(f"{axis_title(found.data, across)}; {scale}", ""),
        ylim=(places.min() - 1.1, places.max() + 1.1),
        xmargin=0.01,
    )


def _divisor(trace: Array, outline: Array) -> float:
    """The round number by which a trace and its outline are divided, both measured from the median in lanes.

    It keeps them within one lane, apart from any spikes. It is below one for a trace that would look flat.
    """
    sizes = np.abs(trace[np.isfinite(trace)])
    usual = np.quantile(sizes, 0.98) if sizes.size else 0
    reach = np.nanmax(np.r_[sizes[sizes <= SPIKE * usual] if usual else sizes, np.abs(outline), 0])
    reach = 1.5 * reach if 0 < reach < FLAT else max(reach, 1)
    return float(min(each for each in np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(reach)) if each >= reach))
