"""One series with its shape, segments and CUSUM path, and a panel of many."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from snjax._core.arrays import Array
from snjax._core.shape import Shape
from snjax._core.status import Status
from snjax._labelled.describe import finding, level_text, shape_text, slope_text, slope_units, status_text
from snjax._labelled.time_axis import label_text, labels_of
from snjax._plots.common import (
    BLUE,
    GREEN,
    GREY,
    MOST_POINTS,
    ORANGE,
    VERMILION,
    averaged,
    name_ticks,
    names_along,
    plain,
    units_of,
    with_units,
)
from snjax._plots.found import Found


def draw_series(ax: Any, found: Found, show: str | None) -> None:
    result = found.trend if show == "trend" else found.test
    time, (values,), units = found.tested.time, found.tested.values, units_of(found.shape.change)
    times, (drawn,), note = averaged(time, found.tested.values)
    ax.plot(times, drawn, color=GREY, linewidth=0.7)
    subject = found.subject(result)
    ax.set(title=f"{subject}: {_verdict(result, ())}", ylabel=with_units(subject, units), xmargin=0.01)
    ax.tick_params(labelbottom=False)
    below = ax.inset_axes([0, -0.4, 1, 0.35], sharex=ax)
    below.set(xlabel=found.time_title + note, ylabel=with_units("CUSUM", units))
    if result.status != Status.OK or found.shape.status != Status.OK:
        return

    line = found.form(0, Shape.TREND)
    cusum = np.cumsum(np.nan_to_num(values - np.nanmean(values)))
    below.plot(time, np.where(np.isnan(line), np.nan, cusum), color=BLUE)
    below.axhline(0, color=GREY, linewidth=0.7)
    if show == "trend":
        sizes = result[["slope", "lower", "upper"]].to_dataarray().values * found.duration(line)
        name = "Sen's slope" if result.attrs.get("method") == "sen" else "trend"
        _draw_fit(ax, found, line, f"{name}: {plain(slope_text(result))}", sizes)
    else:
        _draw_change(ax, below, found, bool(result.reject), show == "shape")
    ax.legend(fontsize="small")


def _draw_change(ax: Any, below: Any, found: Found, changed: bool, shape_asked: bool) -> None:
    """Steps are drawn only under a title that says that the series has `changed`."""
    shape, time, gradual = found.shape, found.tested.time, changed and found.is_gradual(0)
    best = Shape(int(shape.best))
    name, (corners, means) = best.name.lower(), _segment_means(found, 0, changed)
    if changed or shape_asked:
        when = label_text(labels_of(found.data, found.axis.coordinate)[int(shape["index"])])
        form = found.form(0, best)
        _draw_fit(ax, found, form, f"best shape: {plain(shape_text(shape, when))}", found.size_of(form))
    if gradual and len(means) > 2:
        ax.plot(corners, means, ":", color=BLUE, linewidth=1.2, label=f"segments: pieces of the {name}, not true steps")
    else:
        ax.plot(corners, means, color=BLUE, linewidth=1.6, label="mean of each segment")
    if changed and not gradual and found.locate.status == Status.OK:
        index, lower, upper = (time[found.tested.step[int(found.locate[name])]] for name in ("index", "lower", "upper"))
        for each in (ax, below):
            each.axvline(index, color=VERMILION, linestyle="--", label="best single step")
            each.axvspan(
                lower,
                upper,
                color=ORANGE,
                alpha=0.3,
                linewidth=0,
                label=f"its {found.locate.attrs['level']:.0%} interval",
            )


def _draw_fit(ax: Any, found: Found, form: Array, label: str, sizes: Array) -> None:
    """`sizes` are the estimate of the form's size, and its bounds."""
    level = found.options.get("level", 0.95)
    # Between its corners the form is straight.
    valid = np.flatnonzero(~np.isnan(form))
    kept = np.union1d(valid[:: -(-len(valid) // MOST_POINTS)], [valid[-1], *valid[0] + _first_rise(form[valid])])
    sizes = np.where(np.isinf(sizes), sizes[0], sizes)  # a one-sided interval is drawn up to the estimate
    best, lower, upper = (found.fitted(0, form, size)[kept] for size in sizes)
    time = found.tested.time[kept]
    ax.plot(time, best, color=GREEN, linewidth=2.2, label=label, zorder=3)
    ax.fill_between(time, lower, upper, color=GREEN, alpha=0.25, linewidth=0, label=f"{level:.0%} interval of its size")


def _first_rise(form: Array) -> Array:
    return np.maximum((form > 0).argmax() - np.arange(2), 0)


def draw_panel(ax: Any, found: Found, show: str | None) -> None:
    result, tested = found.decisive(show), found.tested
    (across,) = result.status.dims
    times, drawn, note = averaged(tested.time, tested.values)
    table = pd.DataFrame(drawn.T)
    spreads = (table.quantile(0.99) - table.quantile(0.01)).where(lambda spread: spread > 0)
    spacing = float(f"{1.2 * spreads.median():.1g}") if spreads.notna().any() else 1.0  # one scale for all

    def draw(row: int, time: Array, values: Array, **style: Any) -> None:
        lane = np.clip((values - table[row].median()) / spacing, -1, 1)  # a spike would cross every other trace
        ax.plot(time, lane - row, **style)

    for row, changed in enumerate(result.reject.values):
        draw(row, times, drawn[row], color=ORANGE if changed else GREY, linewidth=0.5)
        if (changed or found.linear) and found.shape.status[row] == Status.OK:
            draw(row, *_outline(found, row, show), color="black", linewidth=1.3)
    places, units = range(0, -len(drawn), -1), units_of(found.shape.change)
    name_ticks(ax.yaxis, places, names_along(found.data, across))
    name_ticks(ax.secondary_yaxis("right").yaxis, places, [_verdict(result, -place, short=True) for place in places])
    counts = f"{int(result.reject.sum())} of {len(places)} {finding(result)}"
    ax.set(
        title=f"{found.subject(result)}: {counts} {level_text(result)} (*)",
        xlabel=found.time_title + note,
        ylabel=f"{plain(across)}; traces are {f'{spacing:g} {units}'.strip()} apart",
        ylim=(-len(places), 1),
        xmargin=0.01,
    )


def _outline(found: Found, row: int, show: str | None) -> tuple[Array, Array]:
    """The trend or the best shape if it is asked for, or if the segments are only its pieces. Otherwise those."""
    if found.linear:
        return found.pieces(row)
    if show == "trend":
        form = found.form(row, Shape.TREND)
        return found.tested.time, found.fitted(row, form, float(found.trend.slope[row]) * found.duration(form))
    if show == "shape" or found.is_gradual(row):
        return found.tested.time, found.best_fit(row)
    return _segment_means(found, row)


def _verdict(result: xr.Dataset, row: Any, short: bool = False) -> str:
    if result.status[row] != Status.OK:
        return status_text(result.status[row])
    if "n_changes" in result and not result.reject[row]:
        return "no bend"
    pvalue, reject = f"p = {float(result.get('pvalue_adjusted', result.pvalue)[row]):.2g}", bool(result.reject[row])
    if short:
        slope = f"{float(result.slope[row]):+.3g} {plain(slope_units(result))}, " if "slope" in result else ""
        return slope + pvalue + " *" * reject
    words = ("no trend found", "a trend") if "slope" in result else ("no change found", "changed")
    return f"{words[reject]} {level_text(result)}, {pvalue}"


def _segment_means(found: Found, row: int, changed: bool = True) -> tuple[Array, Array]:
    """The corners of the step function."""
    edges = found.segment_edges(row, changed)
    means = [np.nanmean(piece) for piece in np.split(found.tested.values[row], edges[1:-1])]
    return found.tested.time[np.repeat(edges, 2)[1:-1]], np.repeat(means, 2)
