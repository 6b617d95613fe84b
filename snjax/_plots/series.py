"""One series with its segments and CUSUM path, and a panel of many."""

from typing import Any

import numpy as np
import pandas as pd

from snjax._labelled.describe import level_text, status_text
from snjax._labelled.time_axis import label_text
from snjax._plots.common import BLUE, GREY, ORANGE, VERMILION, Found, Tested, axis_title, plain, with_units
from snjax._status import Status
from snjax._types import Array

MOST_POINTS = 4000


def draw_series(ax: Any, found: Found, tested: Tested) -> None:
    time, (values,) = tested.time, tested.values
    ax.plot(*_thinned(time, values), color=GREY, linewidth=0.7)
    ax.set(title=f"{found.subject}: {_verdict(found, ())}", ylabel=with_units(found.subject, found.units), xmargin=0.01)
    ax.tick_params(labelbottom=False)
    below = ax.inset_axes([0, -0.4, 1, 0.35], sharex=ax)
    below.set(xlabel=axis_title(found.data, found.dim), ylabel=with_units("CUSUM", found.units))
    if found.test.status != Status.OK:
        return

    deviations = np.nan_to_num(values - np.nanmean(values))
    below.plot(*_thinned(time, np.cumsum(deviations)), color=BLUE)
    below.axhline(0, color=GREY, linewidth=0.7)
    ax.plot(*_segment_means(tested, values, found, ()), color=BLUE, linewidth=2, label="mean of each segment")
    if found.test.reject:
        index, lower, upper = (time[tested.step[int(found.locate[name])]] for name in ("index", "lower", "upper"))
        for each in (ax, below):
            each.axvline(index, color=VERMILION, linestyle="--", label="best single step")
            each.axvspan(
                lower, upper, color=ORANGE, alpha=0.3, linewidth=0, label=f"its {found.locate.level:.0%} interval"
            )
    ax.legend(fontsize="small")


def draw_panel(ax: Any, found: Found, tested: Tested) -> None:
    (across,) = found.test.status.dims
    table = pd.DataFrame(tested.values.T)
    spreads = (table.quantile(0.99) - table.quantile(0.01)).where(lambda spread: spread > 0)
    spacing = float(f"{1.2 * spreads.median():.1g}") if spreads.notna().any() else 1.0  # one scale for all

    for row, values in enumerate(((table - table.median()) / spacing).values.T):
        changed = bool(found.test.reject[row])
        lane = np.clip(values, -1, 1) - row  # a spike would cross every other trace
        ax.plot(*_thinned(tested.time, lane), color=ORANGE if changed else GREY, linewidth=0.5)
        if changed:
            time, means = _segment_means(tested, values, found, row)
            ax.plot(time, np.clip(means, -1, 1) - row, color="black", linewidth=1.3)
    rows = np.arange(len(table.columns))
    ax.set_yticks(-rows, [plain(label_text(name)) for name in found.data[across].values], fontsize="small")
    ax.secondary_yaxis("right").set_yticks(-rows, [_verdict(found, row, short=True) for row in rows], fontsize="small")
    ax.set(
        title=f"{found.subject}: {int(found.test.reject.sum())} of {len(rows)} changed {level_text(found.test)} (*)",
        xlabel=axis_title(found.data, found.dim),
        ylabel=f"{plain(across)}; traces are {f'{spacing:g} {found.units}'.strip()} apart",
        ylim=(-len(rows), 1),
        xmargin=0.01,
    )


def _verdict(found: Found, row: Any, short: bool = False) -> str:
    if found.test.status[row] != Status.OK:
        return status_text(found.test.status[row])
    pvalue = f"p = {float(found.test.get('pvalue_adjusted', found.test.pvalue)[row]):.2g}"
    if short:
        return pvalue + " *" * bool(found.test.reject[row])
    return f"{'changed' if found.test.reject[row] else 'no change found'} {level_text(found.test)}, {pvalue}"


def _segment_means(tested: Tested, values: Array, found: Found, row: Any) -> tuple[Array, Array]:
    """The corners of the step function."""
    assert found.segment is not None
    changes = found.segment.changes.values[row]
    valid = np.flatnonzero(~np.isnan(values))
    edges = np.r_[valid[0], tested.step[changes[changes >= 0]], valid[-1]]
    means = [np.nanmean(piece) for piece in np.split(values, edges[1:-1])]
    return tested.time[np.repeat(edges, 2)[1:-1]], np.repeat(means, 2)


def _thinned(time: Array, values: Array) -> tuple[Array, Array]:
    """For a long series, the least and greatest value of each short run: it looks the same, and draws fast."""
    if len(values) <= MOST_POINTS:
        return time, values
    starts = np.arange(0, len(values), 2 * len(values) // MOST_POINTS)
    extremes = np.stack([np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)], 1)
    return np.repeat(time[starts], 2), extremes.ravel()
