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
from snjax._plots.common import BLUE, GREY, ORANGE, averaged, joined, name_ticks, names_along, plain
from snjax._plots.found import Found
from snjax._plots.maps import area_clause

Line: TypeAlias = tuple[Array, Array]
"""The times and the values of a line."""


def starred_pvalue(row: xr.Dataset) -> str:
    return pvalue_text(row) + " *" * bool(row.reject)


def slope_and_pvalue(row: xr.Dataset) -> str:
    return f"{float(row.slope):+.3g} {plain(slope_units(row))}, {starred_pvalue(row)}"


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

    def draw(row: int, time: Array, values: Array, **style: Any) -> None:
        lane = np.clip((values - table[row].median()) / spacing, -1, 1)  # a spike would cross every other trace
        ax.plot(time, lane - row, **style)

    for row, changed in enumerate(picked):
        draw(row, *joined(times, drawn[row]), color=ORANGE if changed else GREY, linewidth=0.5)
        if (changed or outline_all) and found.can_be_outlined(row):
            draw(row, *outline(found, row), color="black", linewidth=1.3)
            if doubtful and len(at := doubtful(found, row)):
                ax.plot(at, np.full(len(at), -row), "x", color=BLUE, label="not significant")
    if crosses := ax.get_legend_handles_labels()[0]:
        ax.legend(handles=crosses[:1], fontsize="small", loc="upper right", borderaxespad=0.1)
    places = range(0, -len(drawn), -1)
    rows = (result.isel({across: -place}) for place in places)
    remarks = [remark(row) if row.status == Status.OK else status_text(row.status) for row in rows]
    name_ticks(ax.yaxis, places, names_along(found.data, across))
    name_ticks(ax.secondary_yaxis("right").yaxis, places, remarks)
    counts = f"{picked.sum()} of {len(places)} {found.analysis.finding} {found.level} (*)"
    ax.set(
        title=f"{found.subject}: {counts}" + area_clause(found, "\n"),
        xlabel=found.time_title + note,
        ylabel=f"{plain(across)}; traces are {f'{spacing:g} {found.units}'.strip()} apart",
        ylim=(-len(places), 1),
        xmargin=0.01,
    )
