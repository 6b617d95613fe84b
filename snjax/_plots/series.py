"""One series with its segments and CUSUM path, and a panel of many."""

from typing import Any

import numpy as np
import pandas as pd

from snjax._core.arrays import Array
from snjax._core.status import Status
from snjax._labelled.describe import level_text, status_text
from snjax._labelled.time_axis import label_text
from snjax._plots.common import BLUE, GREY, ORANGE, VERMILION, Found, Tested, plain, with_units

MOST_POINTS = 1500


def draw_series(ax: Any, found: Found, tested: Tested) -> None:
    time, (values,) = tested.time, tested.values
    times, (drawn,), note = _averaged(time, tested.values)
    ax.plot(times, drawn, color=GREY, linewidth=0.7)
    ax.set(title=f"{found.subject}: {_verdict(found, ())}", ylabel=with_units(found.subject, found.units), xmargin=0.01)
    ax.tick_params(labelbottom=False)
    below = ax.inset_axes([0, -0.4, 1, 0.35], sharex=ax)
    below.set(xlabel=found.time_title + note, ylabel=with_units("CUSUM", found.units))
    if found.test.status != Status.OK:
        return

    deviations = np.nan_to_num(values - np.nanmean(values))
    below.plot(time, np.cumsum(deviations), color=BLUE)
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
    times, drawn, note = _averaged(tested.time, tested.values)
    table = pd.DataFrame(drawn.T)
    spreads = (table.quantile(0.99) - table.quantile(0.01)).where(lambda spread: spread > 0)
    spacing = float(f"{1.2 * spreads.median():.1g}") if spreads.notna().any() else 1.0  # one scale for all

    for row, middle in enumerate(table.median()):
        changed = bool(found.test.reject[row])
        lane = np.clip((drawn[row] - middle) / spacing, -1, 1) - row  # a spike would cross every other trace
        ax.plot(times, lane, color=ORANGE if changed else GREY, linewidth=0.5)
        if changed:
            time, means = _segment_means(tested, (tested.values[row] - middle) / spacing, found, row)
            ax.plot(time, np.clip(means, -1, 1) - row, color="black", linewidth=1.3)
    rows = np.arange(len(table.columns))
    ax.set_yticks(-rows, [plain(label_text(name)) for name in found.data[across].values], fontsize="small")
    ax.secondary_yaxis("right").set_yticks(-rows, [_verdict(found, row, short=True) for row in rows], fontsize="small")
    ax.set(
        title=f"{found.subject}: {int(found.test.reject.sum())} of {len(rows)} changed {level_text(found.test)} (*)",
        xlabel=found.time_title + note,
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


def _averaged(time: Array, values: Array) -> tuple[Array, Array, str]:
    """Long series as means of short runs, in which the eye can see a change; and words that say so."""
    run = -(-len(time) // MOST_POINTS)
    means = pd.DataFrame(values.T).groupby(np.arange(len(time)) // run).mean().values.T
    return time[::run], means, f", drawn as means of {run:,} steps" if run > 1 else ""
