"""What `onset` finds: one evoked curve with its band, or an image of many."""

from typing import Any

import numpy as np

from snjax._core.arrays import Array
from snjax._core.status import Status
from snjax._labelled.describe import level_text, status_text
from snjax._labelled.positions import kept_positions
from snjax._labelled.time_axis import label_text
from snjax._plots.common import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    VERMILION,
    in_milliseconds,
    in_usual_units,
    name_ticks,
    names_along,
    plain,
    with_units,
)
from snjax._plots.found import Found
from snjax._plots.geography import edges


def onset_times(found: Found) -> tuple[Array, str, str]:
    """The time of each position on the caller's axis, the title of that axis, and its unit."""
    if in_milliseconds(found.data[found.axis.coordinate]):
        return 1000 * found.time, with_units(plain(found.axis.coordinate), "ms"), "ms"
    return found.time, found.time_title, ""


def draw_evoked(ax: Any, found: Found) -> None:
    result, (every, title, unit) = found.onset, onset_times(found)
    time, order = _in_order(found, every)
    factor, units = in_usual_units(result.anomaly)
    anomaly, lower, upper = (factor * result[name].values[order] for name in ("anomaly", "lower", "upper"))
    ax.set(xlabel=title, ylabel=with_units("change from baseline", units), xmargin=0)
    if result.status != Status.OK:
        ax.set_title(f"{found.subject(result)}: {status_text(result.status)}")
        return

    _draw_axes(ax, found, every)
    ax.axhline(0, color=GREY, linewidth=0.7)
    for (label, size, curve), colour in zip(found.group_curves, (BLUE, ORANGE), strict=False):
        ax.plot(time, factor * curve[order], color=colour, linewidth=1.1, label=f"{plain(label)} (n = {size})")
    name = "difference" if "difference" in result.attrs else f"mean (n = {found.members.sizes[found.replicates[0]]})"
    ax.plot(time, anomaly, color="black", linewidth=1.6, label=name, zorder=3)
    covers = "simultaneous band" if "joint" not in result.attrs else f"band, jointly over {plain(result.joint)}"
    ax.fill_between(
        time, lower, upper, color="black", alpha=0.15, lw=0, label=f"{100 - 100 * result.alpha:g}% {covers}"
    )

    pvalue, verdict = float(result.get("pvalue_adjusted", result.pvalue)), "no response found"
    if result.reject:
        onset, latest = (every[int(result[name])] for name in ("onset", "latest"))
        bars = {"transform": ax.get_xaxis_transform(), "color": GREEN, "linewidth": 1, "label": "significant"}
        ax.fill_between(time, 0.01, 0.03, where=result.significant.values[order], **bars)
        ax.axvline(onset, color=VERMILION, linestyle="--", label="onset")
        verdict = f"onset at {_text(onset, unit)}, by {_text(latest, unit)} at the latest"
    ax.set_title(f"{found.subject(result)}: {verdict}\np = {pvalue:.2g}, {level_text(result)}", fontsize="medium")
    ax.margins(y=0.08)
    ax.legend(fontsize="small", framealpha=0.7)


def draw_image(ax: Any, found: Found, style: dict[str, Any]) -> None:
    """A row for each series. Its colour is pale where the band holds zero."""
    from matplotlib import dates, lines, patches, transforms

    result, (every, title, _) = found.onset.transpose(..., found.axis.dim), onset_times(found)
    if every.dtype.kind == "M":
        every = dates.date2num(every)
        ax.xaxis_date()
    (across,), (time, order) = result.status.dims, _in_order(found, every)
    factor, units = in_usual_units(result.anomaly)
    anomaly, significant = factor * result.anomaly.values[:, order], result.significant.values[:, order]
    sizes = np.abs(anomaly[np.isfinite(anomaly)])
    reach = (np.quantile(sizes, 0.995) if sizes.size else 0) or 1
    style = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach, "rasterized": True} | style
    rows, places = np.arange(len(anomaly)), (edges(time), np.arange(len(anomaly) + 1) - 0.5)

    ax.set_facecolor(GREY)
    mesh = ax.pcolormesh(*places, anomaly, **style)
    veil = np.where(significant | np.isnan(anomaly), np.nan, 0)
    ax.pcolormesh(*places, veil, cmap="Greys", vmin=0, vmax=1, alpha=0.7, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=with_units("change from baseline", units), pad=0.02, extend="both")
    reject = result.reject.values
    mark: dict[str, Any] = {
        "marker": "o",
        "markersize": 4,
        "color": "black",
        "markeredgecolor": "white",
        "linestyle": "none",
    }
    ax.plot(every[result.onset.values[reject]], rows[reject], **mark)
    if found.is_epoch:
        ax.axvline(0, color="black", linewidth=0.7)

    legend = [
        lines.Line2D([], [], label="onset", **mark),
        patches.Patch(color="#f0d5cd", label="pale: not significant"),
    ]
    legend += [patches.Patch(color=GREY, label="no value")] * bool(np.isnan(anomaly).any())
    below = ax.transAxes + transforms.ScaledTranslation(0, -0.45, ax.figure.dpi_scale_trans)
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below, "ncols": 3}
    ax.legend(handles=legend, frameon=False, fontsize="small", **place)
    name_ticks(ax.yaxis, rows, names_along(found.data, across))
    counts = f"{reject.sum():,} of {int((result.status == Status.OK).sum()):,} left the baseline"
    ax.set(xlabel=title, ylabel=plain(across), ylim=places[1][[-1, 0]])
    ax.set_title(f"{found.subject(result)}: {counts}\n{level_text(result)}", fontsize="medium")


def _in_order(found: Found, every: Array) -> tuple[Array, Array]:
    """The times that the result has, ascending, and their places in it."""
    time = every[kept_positions(found.axis)]
    return np.sort(time), np.argsort(time, kind="stable")


def _draw_axes(ax: Any, found: Found, every: Array) -> None:
    """Mark the baseline, and the event."""
    steps = found.axis.positions[found.baseline]
    ax.axvspan(every[steps[0]], every[steps[-1]], color=BLUE, alpha=0.07, linewidth=0, label="baseline")
    if found.is_epoch:
        ax.axvline(0, color=GREY, linewidth=0.7)


def _text(time: Any, unit: str) -> str:
    return f"{time:.{int(abs(time) < 10)}f} {unit}" if unit else label_text(time)
