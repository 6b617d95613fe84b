"""What `onset` finds: one evoked curve with its band or a few, an image of many, or a map of onsets."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from snjax._api.noise import two_groups
from snjax._core.arrays import Array
from snjax._core.status import Status
from snjax._labelled.baseline import baseline_steps, steps_before_zero
from snjax._labelled.geography import edges
from snjax._labelled.members import group_labels
from snjax._labelled.positions import kept_positions
from snjax._labelled.wording import label_in_words, pvalue_text, status_text
from snjax._plots.common import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    VERMILION,
    axis_title,
    cell_edges,
    colour_limit,
    in_milliseconds,
    in_usual_units,
    legend_below,
    name_ticks,
    names_along,
    plain,
    starts_at_the_top,
    with_units,
)
from snjax._plots.found import Found, at_steps
from snjax._plots.maps import Layer, date_layer

CURVES = (BLUE, VERMILION, GREEN, ORANGE)
"""The colours of up to so many series that are drawn as curves."""


def _times(found: Found) -> tuple[Array, str, str]:
    """The time of each position on the caller's axis, the title of that axis, and its unit."""
    if in_milliseconds(found.data[found.axis.coordinate]):
        return 1000 * found.time, with_units(plain(found.axis.coordinate), "ms"), "ms"
    return found.time, found.time_title, ""


def draw_evoked(ax: Any, found: Found) -> None:
    result, (every, title, _) = found.result, _times(found)
    time, order = _in_order(found, every)
    factor, units = in_usual_units(result.anomaly)
    anomaly, lower, upper = (factor * result[name].values[order] for name in ("anomaly", "lower", "upper"))
    ax.set(xlabel=title, ylabel=with_units("change from baseline", units), xmargin=0)
    if result.status != Status.OK:
        ax.set_title(f"{found.subject}: {status_text(result.status)}")
        return

    _mark_baseline(ax, found, every)
    ax.axhline(0, color=GREY, linewidth=0.7)
    for (label, size, curve), colour in zip(_group_curves(found), (BLUE, ORANGE), strict=False):
        ax.plot(time, factor * curve[order], color=colour, linewidth=1.1, label=f"{plain(label)} (n = {size})")
    name = "difference" if "difference" in result.attrs else f"mean (n = {found.members.sizes[found.replicates[0]]})"
    ax.plot(time, anomaly, color="black", linewidth=1.6, label=name, zorder=3)
    covers = "simultaneous band" if "joint" not in result.attrs else f"band, jointly over {plain(result.joint)}"
    ax.fill_between(
        time, lower, upper, color="black", alpha=0.15, lw=0, label=f"{100 - 100 * result.alpha:g}% {covers}"
    )

    if result.reject:
        _mark_response(ax, found, result, VERMILION)
    verdict = _verdict(found, result)
    ax.set_title(f"{found.subject}: {verdict}\n{pvalue_text(result)}, {found.level}", fontsize="medium")
    ax.margins(y=0.08)
    legend_below(ax, ax.get_legend_handles_labels()[0], 0.45)


def draw_several(ax: Any, found: Found) -> None:
    """Draw a few series, such as conditions, as curves; and more as an image."""
    if found.result.status.size > len(CURVES):
        draw_image(ax, found)
        return
    result, (every, title, _) = found.result, _times(found)
    (across,), (time, order) = result.status.dims, _in_order(found, every)
    factor, units = in_usual_units(result.anomaly)
    _mark_baseline(ax, found, every)
    ax.axhline(0, color=GREY, linewidth=0.7)
    for lane, (name, colour) in enumerate(zip(names_along(found.data, across), CURVES, strict=False)):
        row = result.isel({across: lane})
        anomaly, lower, upper = (factor * row[field].values[order] for field in ("anomaly", "lower", "upper"))
        verdict = _verdict(found, row) if row.status == Status.OK else status_text(row.status)
        ax.plot(time, anomaly, color=colour, linewidth=1.6, label=f"{name}: {verdict}", zorder=3)
        ax.fill_between(time, lower, upper, color=colour, alpha=0.1, lw=0)
        if row.reject:
            _mark_response(ax, found, row, colour, lane)
    key = f"Pale: {100 - 100 * result.alpha:g}% bands. Filled: the response that was dated. Bars: significant."
    ax.set(xlabel=title, ylabel=with_units("change from baseline", units), xmargin=0, ymargin=0.15)
    ax.set_title(f"{found.subject}: {_counts(found)}\n{found.level}", fontsize="medium")
    legend_below(ax, ax.get_legend_handles_labels()[0][1:], 0.45, ncols=1, title=key, title_fontsize="small")


def draw_image(ax: Any, found: Found) -> None:
    """Draw each series as a row of an image, which is pale where the band holds zero."""
    from matplotlib import dates, lines, patches

    result, (every, title, _) = found.result.transpose(..., found.axis.dim), _times(found)
    if every.dtype.kind == "M":
        every = dates.date2num(every)
        ax.xaxis_date()
    (across,), time, (factor, units) = result.status.dims, at_steps(every, found.axis), in_usual_units(result.anomaly)
    # An absent date has a column of its own, which stays blank.
    anomaly, significant = (
        np.full((len(result.status), len(time)), np.nan),
        np.zeros((len(result.status), len(time)), bool),
    )
    steps = found.axis.steps[kept_positions(found.axis)]
    anomaly[:, steps], significant[:, steps] = factor * result.anomaly.values, result.significant.values
    limit = colour_limit(anomaly, 0.995)
    style = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "rasterized": True} | found.style
    rows, places = np.arange(len(anomaly)), (edges(time), np.arange(len(anomaly) + 1) - 0.5)

    ax.set_facecolor(GREY)
    mesh = ax.pcolormesh(*places, anomaly, **style)
    veil = np.where(significant | np.isnan(anomaly), np.nan, 0)
    ax.pcolormesh(*places, veil, cmap="Greys", vmin=0, vmax=1, alpha=0.7, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=with_units("change from baseline", units), pad=0.02, extend="both")
    reject = result.reject.values
    mark: dict[str, Any] = {"marker": "o", "markersize": 4, "color": "black", "markeredgecolor": "white", "lw": 0.8}
    onsets, offsets = (every[each[reject]] for each in _span(found, result))
    ax.hlines(rows[reject], onsets, offsets, color="black", linewidth=0.8)
    if "resampled" in result:
        interval = (every[result[name].values[reject]] for name in ("onset_lower", "onset_upper"))
        ax.hlines(rows[reject], *interval, color="black", linewidth=4, alpha=0.3)
    ax.plot(onsets, rows[reject], ls="none", **mark)
    if steps_before_zero(found.axis):
        ax.axvline(0, color="black", linewidth=0.7)

    legend = [
        lines.Line2D([], [], label="onset, and the response that it dates", **mark),
        patches.Patch(color="#f0d5cd", label="pale: not significant"),
    ]
    legend += [lines.Line2D([], [], color="black", lw=4, alpha=0.3, label="its interval")] * ("resampled" in result)
    legend += [patches.Patch(color=GREY, label="no value")] * bool(np.isnan(anomaly).any())
    legend_below(ax, legend, 0.45)
    name_ticks(ax.yaxis, rows, names_along(found.data, across))
    ax.set(xlabel=title, ylabel=axis_title(found.data, across))
    ax.yaxis.set_inverted(starts_at_the_top(found.data, across))
    ax.set_title(f"{found.subject}: {_counts(found)}\n{found.level}", fontsize="medium")


def onset_layer(found: Found) -> Layer:
    time, title, _ = _times(found)
    return date_layer(found.result.onset, time, f"{title} of the onset")


def _counts(found: Found) -> str:
    result = found.result
    return f"{int(result.reject.sum()):,} of {int((result.status == Status.OK).sum()):,} {found.analysis.finding}"


def _span(found: Found, result: xr.Dataset) -> tuple[Array, Array]:
    """The positions of the onset and the offset. A response that lasts to the end gets the last position."""
    offset = result[found.analysis.name_in(result, "offset")].values
    return result.onset.values, np.where(offset < 0, found.axis.positions[-1], offset)


def _verdict(found: Found, row: xr.Dataset) -> str:
    if not row.reject:
        return "no response found"
    every, _, unit = _times(found)

    def when(field: str) -> str:
        return _time_text(every[int(row[field])], unit)

    interval = (
        f" ({when('onset_lower').removesuffix(f' {unit}')} to {when('onset_upper')})" if "resampled" in row else ""
    )
    return f"onset at {when('onset')}{interval}, by {when('latest')} at the latest"


def _mark_response(ax: Any, found: Found, row: xr.Dataset, colour: str, lane: int | None = None) -> None:
    """Fill the response that was dated, and mark its onset and the significant times. One of several has a `lane`."""
    every = _times(found)[0]
    (time, order), (start, stop) = _in_order(found, every), (every[int(each)] for each in _span(found, row))
    anomaly, at_edge = in_usual_units(row.anomaly)[0] * row.anomaly.values[order], ax.get_xaxis_transform()
    height, name = 0.02 * (lane or 0), str if lane is None else "_{}".format  # the legend skips such a name
    bars = {"color": GREEN if lane is None else colour, "linewidth": 1, "label": name("significant")}
    # Each step has its whole width, so that a single significant one shows too.
    sides, significant = np.repeat(cell_edges(time), 2)[1:-1], np.repeat(row.significant.values[order], 2)
    ax.fill_between(sides, 0.01 + height, 0.022 + height, where=significant, transform=at_edge, **bars)
    within = (time >= min(start, stop)) & (time <= max(start, stop))
    ax.fill_between(time, anomaly, where=within, color=colour, alpha=0.3, linewidth=0, label=name("the response dated"))
    ax.axvline(start, color=colour, linestyle="--", label=name("onset"))
    if "resampled" in row:
        ends = every[[int(row.onset_lower), int(row.onset_upper)]]
        ax.plot(ends, [0.97 - height] * 2, "|-", color=colour, transform=at_edge, label=name("its bootstrap interval"))


def _group_curves(found: Found) -> list[tuple[str, int, Array]]:
    """The label, the size and the anomaly of each of two groups. Without groups, the list is empty."""
    if (labels := group_labels(found.members, found.options)) is None:
        return []
    (names, second), curves = two_groups(labels), []
    for name, chosen in zip(names, (~second, second), strict=True):
        members = found.members.isel({found.replicates[0]: chosen})
        alone = replace(found, members=members, options=found.options | {"groups": None}, known=[])
        with warnings.catch_warnings(action="ignore"):  # only the difference is tested
            curves.append((label_in_words(name), int(chosen.sum()), alone.result.anomaly.values))
    return curves


def _in_order(found: Found, every: Array) -> tuple[Array, Array]:
    """The times that the result has, ascending, and their places in it."""
    time = every[kept_positions(found.axis)]
    return np.sort(time), np.argsort(time, kind="stable")


def _mark_baseline(ax: Any, found: Found, every: Array) -> None:
    """Shade the baseline, and draw a line at the event if time counts from one."""
    steps = found.axis.positions[baseline_steps(found.members, found.axis, found.options.get("baseline"))]
    ax.axvspan(every[steps[0]], every[steps[-1]], color=BLUE, alpha=0.07, linewidth=0, label="baseline")
    if steps_before_zero(found.axis):
        ax.axvline(0, color=GREY, linewidth=0.7)


def _time_text(time: Any, unit: str) -> str:
    return f"{time:.{int(abs(time) < 10)}f} {unit}" if unit else label_in_words(time)
