"""One series with its trend, or its shape and segments, above its CUSUM path."""

from typing import Any

import numpy as np

from snjax._core.arrays import Array
from snjax._core.shape import Shape
from snjax._core.status import Status
from snjax._labelled.time_axis import labels_of
from snjax._labelled.wording import label_in_words, pvalue_text, shape_text, slope_text, status_text
from snjax._plots.common import BLUE, GREEN, GREY, MOST_POINTS, ORANGE, VERMILION, averaged, joined, typeset, with_units
from snjax._plots.found import Found


def draw_values(ax: Any, found: Found) -> str:
    """Draw the series in grey, under a title with its status. Returns the title for the axis of time."""
    subject = found.subject
    times, (drawn,), note = averaged(found.tested.time, found.tested.values)
    ax.plot(*joined(times, drawn), color=GREY, linewidth=0.7)
    ax.set(
        title=f"{subject}: {status_text(found.result.status)}",
        ylabel=with_units(found.drawn, found.units),
        xmargin=0.01,
    )
    return found.time_title + note


def draw_trend(ax: Any, found: Found) -> None:
    result = found.result
    if _draw_with_cusum(ax, found, "a trend" if result.reject else "no trend found"):
        line = found.form(0, Shape.TREND)
        sizes = result[["slope", "lower", "upper"]].to_dataarray().values * found.duration(line)
        name = "Sen's slope" if result.attrs.get("method") == "sen" else "trend"
        _draw_fit(ax, found, line, f"{name}: {typeset(slope_text(result))}", sizes)
        ax.legend(fontsize="small")


def draw_change(ax: Any, found: Found, always_fit: bool = False) -> None:
    """Steps are drawn only if the test finds a change. So is the best shape, unless `always_fit` asks for it."""
    changed = bool(found.result.reject)
    if not (below := _draw_with_cusum(ax, found, "changed" if changed else "no change found")):
        return
    shape, gradual = found.shape, changed and found.is_gradual(0)
    best = Shape(int(shape.best))
    name, (corners, means) = best.name.lower(), found.segment_means(0, changed)
    if changed or always_fit:
        when = label_in_words(labels_of(found.data, found.axis.coordinate)[int(shape["index"])])
        form = found.form(0, best)
        _draw_fit(ax, found, form, f"best shape: {typeset(shape_text(shape, when))}", found.size_of(form))
    if gradual and len(means) > 2:
        ax.plot(corners, means, ":", color=BLUE, linewidth=1.2, label=f"segments: pieces of the {name}, not true steps")
    else:
        ax.plot(corners, means, color=BLUE, linewidth=1.6, label="mean of each segment")
    if changed and not gradual and found.locate.status == Status.OK:
        index, lower, upper = (found.time[int(found.locate[name])] for name in ("index", "lower", "upper"))
        interval = f"its {found.locate.attrs['level']:.0%} interval"
        for each in (ax, below):
            each.axvline(index, color=VERMILION, linestyle="--", label="best single step")
            each.axvspan(lower, upper, color=ORANGE, alpha=0.3, linewidth=0, label=interval)
    ax.legend(fontsize="small")


def _draw_with_cusum(ax: Any, found: Found, verdict: str) -> Any:
    """Draw the series, and its CUSUM path in new axes below. Returns those axes, or None if nothing can be fitted."""
    time_title = draw_values(ax, found)
    ax.tick_params(labelbottom=False)
    below = ax.inset_axes([0, -0.4, 1, 0.35], sharex=ax)
    below.set(xlabel=time_title, ylabel=with_units("CUSUM", found.units))
    if found.result.status == Status.OK:
        ax.set_title(f"{found.subject}: {verdict}\n{pvalue_text(found.result)}, {found.level}", fontsize="medium")
    if not found.can_be_outlined(0) or found.result.status != Status.OK:
        return None
    (values,) = found.tested.values
    cusum = np.cumsum(np.nan_to_num(values - np.nanmean(values)))
    below.plot(found.tested.time, np.where(np.isnan(found.form(0, Shape.TREND)), np.nan, cusum), color=BLUE)
    below.axhline(0, color=GREY, linewidth=0.7)
    return below


def _draw_fit(ax: Any, found: Found, form: Array, label: str, sizes: Array) -> None:
    """Draw a form with a band around it. `sizes` are the estimate of its size, and the two bounds of that."""
    level = found.options.get("level", 0.95)
    # The form is straight between its corners, so a few points and the corners suffice.
    valid = np.flatnonzero(~np.isnan(form))
    kept = np.union1d(valid[:: -(-len(valid) // MOST_POINTS)], [valid[-1], *valid[0] + _first_rise(form[valid])])
    sizes = np.where(np.isinf(sizes), sizes[0], sizes)  # a one-sided interval is drawn up to the estimate
    best, lower, upper = (found.fitted(0, form, size)[kept] for size in sizes)
    time = found.tested.time[kept]
    ax.plot(time, best, color=GREEN, linewidth=2.2, label=label, zorder=3)
    ax.fill_between(time, lower, upper, color=GREEN, alpha=0.25, linewidth=0, label=f"{level:.0%} interval of its size")


def _first_rise(form: Array) -> Array:
    return np.maximum((form > 0).argmax() - np.arange(2), 0)
