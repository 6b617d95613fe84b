"""The pictures of `monitor`: the records with their alarms above the p-value at each look, and a map of the alarms."""

import warnings
from typing import Any

import numpy as np

from snjax._core.arrays import Array
from snjax._core.status import Status
from snjax._labelled.catalogue import MONITOR, times_text
from snjax._labelled.monitoring import normal_along, on_timeline
from snjax._labelled.positions import kept_positions
from snjax._labelled.timeline import Timeline
from snjax._labelled.wording import label_in_words, pvalue_text, status_text, units_suffix
from snjax._plots.common import (
    BLUE,
    GREY,
    ORANGE,
    VERMILION,
    averaged,
    axis_title,
    colour_limit,
    joined,
    legend_below,
    name_ticks,
    names_along,
    plain,
    starts_at_the_top,
    typeset,
    units_of,
    with_units,
)
from snjax._plots.found import Found, at_steps, placeable
from snjax._plots.maps import Layer, date_layer

MOST_TRACES = 24
"""More series than this are drawn as an image."""

FEW_STEPS = 12

LEAST_SHOWN = 1e-6
"""The axis of the p-values ends here, and a curve that falls further runs off it."""


def draw_one(ax: Any, found: Found) -> None:
    """The series and the normal of its history, with the estimated start of the change and the alarm."""
    timeline, result = _timeline(found), found.result
    time, (values,), (normal,) = _curves(found, timeline)
    times, (drawn, usual), note = averaged(time, np.stack([values, normal]))
    ax.plot(*joined(times, drawn), color=GREY, linewidth=0.8, marker=_marker(time))
    ax.plot(*joined(times, usual), color=BLUE, linewidth=1, marker=_marker(time), label="normal by the history")
    name = plain(found.data.attrs.get("long_name", found.data.name or "value"))
    ax.set(title=f"{found.subject}: {_verdict(found)}", ylabel=with_units(name, units_of(found.data)))
    below = _draw_evidence(ax, found, timeline, note)
    if result.reject:
        start, alarm = (_time_of(found, field)[0] for field in ("index", "alarm"))
        for each in (ax, below):
            each.axvline(start, color=ORANGE, linestyle="--", label="estimated start")
            each.axvline(alarm, color=VERMILION, label="alarm")
    legend_below(below, ax.get_legend_handles_labels()[0], 0.5, ncols=4)


def draw_several(ax: Any, found: Found) -> None:
    """The departures of some series from their normals, as traces or as an image, with a mark at each alarm."""
    timeline, result = _timeline(found), found.result
    time, values, normal = _curves(found, timeline)
    times, drawn, note = averaged(time, values - normal)
    dims, rows = [dim for dim in found.data.dims if dim != found.axis.dim], np.arange(len(values))
    spread = result.state_unit.isel(state_stage=0).transpose(*dims).values.reshape(-1, 1)
    across = ", ".join(axis_title(found.data, dim) for dim in dims)
    from_the_top = starts_at_the_top(found.data, dims[-1])
    if len(rows) <= MOST_TRACES:
        for row, trace in zip(rows, drawn, strict=True):
            ax.plot(
                *joined(times, row + (-1 if from_the_top else 1) * trace / (2 * colour_limit(trace, 1))),
                color=GREY,
                linewidth=0.7,
                marker=_marker(time),
            )
        ylabel = f"{across}\n(departure from the normal,\neach trace scaled to its largest)"
    else:
        relative = drawn / np.where(spread > 0, spread, np.nan)
        limit = colour_limit(relative, 0.99)
        mesh = ax.pcolormesh(times, rows, relative, **{"cmap": "RdBu_r", "vmin": -limit, "vmax": limit} | found.style)
        title, ylabel = (
            "departure from the normal, in spreads of the history",
            across,
        )
        ax.figure.colorbar(mesh, cax=ax.inset_axes([1.02, 0, 0.02, 1]), label=title, extend="both")
    alarmed = (result.alarm >= 0).broadcast_like(result["shift"]).transpose(*dims).values.ravel()
    alarms = _time_of(found, "alarm", dims)[alarmed]
    ax.plot(alarms, rows[alarmed], "|", color="black", markersize=min(14, 3 + 200 / len(rows)), mew=2, label="alarm")

    names = [names_along(found.data, dim) for dim in dims]
    places = np.ndindex(*map(len, names))
    name_ticks(ax.yaxis, rows, [" ".join(each[i] for each, i in zip(names, at, strict=True)) for at in places])
    tested = int((result.status == Status.OK).sum())
    counts = f"{int(result.reject.sum()):,} of {tested:,} {MONITOR.finding} {found.level}"
    verdict = f"jointly, {_verdict(found)}" if not result.status.ndim else counts
    ax.set(title=f"{found.subject}: {verdict}", ylabel=ylabel, ylim=(-0.6, len(rows) - 0.4))
    ax.yaxis.set_inverted(from_the_top)
    legend_below(_draw_evidence(ax, found, timeline, note), ax.get_legend_handles_labels()[0], 0.5)


def alarm_layer(found: Found) -> Layer:
    times = _time_of(found, "alarm")
    index = found.result.alarm.copy(
        data=np.where(found.result.alarm.values.ravel() >= 0, np.arange(len(times)), -1).reshape(
            found.result.alarm.shape
        )
    )
    return date_layer(index, np.append(times, found.time), f"{found.time_title} of the alarm")


def _marker(time: Array) -> str:
    """A few values, as in a monthly update, are drawn as points too. A single one would otherwise not show."""
    return "o" if len(time) < FEW_STEPS else ""


def _timeline(found: Found) -> Timeline:
    with warnings.catch_warnings(action="ignore"):  # the monitor has already given the same warnings
        return on_timeline(found.members, found.axis.coordinate, found.options)[1]


def _curves(found: Found, timeline: Timeline) -> tuple[Array, Array, Array]:
    """The time of each step, and with a row for each series its values and its normal."""
    data, axis = found.data.transpose(..., found.axis.dim), timeline.axis
    values = axis.arrange(data.variable).values.astype(float).reshape(-1, len(axis.positions))
    normal = normal_along(found.result.transpose(*data.dims[:-1], ...), timeline)
    return at_steps(found.time, axis), np.where(np.isfinite(values), values, np.nan), normal


def _time_of(found: Found, field: str, dims: Any = None) -> Array:
    """Where a position of each series lies on the axis of time. It may lie before the data of a resumed monitor."""
    result = found.result
    labels = result.get(MONITOR.label_name(field, found.axis.coordinate), result[field])
    labels = labels if dims is None else labels.broadcast_like(result["shift"]).transpose(*dims)
    there = (result[field] >= 0).broadcast_like(labels).transpose(*labels.dims).values.ravel()
    known = np.where(there, labels.values.ravel(), result.state_landmark_labels.values[-1])
    return placeable(found.data[found.axis.coordinate], np.append(result.state_landmark_labels.values, known))[
        -len(known) :
    ]


def _verdict(found: Found) -> str:
    result = found.result
    if result.status != Status.OK:
        return status_text(result.status)
    if not result.reject:
        return f"no alarm so far at level {result.attrs['alpha']:g}, {pvalue_text(result)}"
    alarm, start = (
        times_text(result, field, lambda _, label: label_in_words(label))[0] for field in ("alarm", "index")
    )
    size = "" if result["shift"].ndim else f" of {float(result['shift']):+.3g}{typeset(units_suffix(result['shift']))}"
    return f"alarm at {alarm} (level {result.attrs['alpha']:g}), for a change{size} from about {start}"


def _draw_evidence(ax: Any, found: Found, timeline: Timeline, note: str) -> Any:
    """Shade the history, and draw the p-values in new axes below. Returns those axes."""
    result, axis = found.result, timeline.axis
    below = ax.inset_axes([0, -0.45, 1, 0.4], sharex=ax)
    time = found.time[kept_positions(axis)]
    order, pvalues = np.argsort(time), result.pvalues.transpose(..., axis.dim).values.reshape(-1, len(time))
    for row, alarmed in zip(pvalues, found.picked, strict=True):
        style = {"color": VERMILION if alarmed else GREY, "linewidth": 1.5 if len(pvalues) == 1 else 0.6}
        below.plot(time[order], row[order], drawstyle="steps-post", marker=_marker(time), **style)
    alpha, least = result.attrs["alpha"], np.nanmin(pvalues, initial=1)
    level = below.axhline(alpha, color="black", linestyle=":", linewidth=1)
    corrected = ", before the correction" * ("correction" in result.attrs)
    below.legend([level], [f"level {alpha:g}{corrected}"], fontsize="small", loc="lower left", frameon=False)
    below.set(yscale="log", ylim=(min(max(least, LEAST_SHOWN), alpha / 5) / 2, 2), ylabel="p-value so far")
    below.set_xlabel(found.time_title + note)
    ax.tick_params(labelbottom=False)
    ax.set_xmargin(0.01)
    if not timeline.first:
        ends = found.time[axis.positions[[0, timeline.rhythm.history - 1]]]
        for each in (ax, below):
            each.axvspan(*ends, color=BLUE, alpha=0.08, linewidth=0, label="history")
    return below
