"""The straight pieces of `segment(model="linear")`: in one series, in a panel, and as a map of the clearest bend."""

from typing import Any

import numpy as np
import xarray as xr

from snjax._core.status import Status
from snjax._labelled.per import times_per
from snjax._labelled.time_axis import label_text, labels_of
from snjax._labelled.wording import pvalue_text, slope_units
from snjax._plots.common import BLUE, ORANGE, VERMILION, plain, units_of
from snjax._plots.found import Found
from snjax._plots.maps import Layer, date_layer, size_layer
from snjax._plots.panel import Line, draw_panel
from snjax._plots.series import draw_values


def draw_one(ax: Any, found: Found) -> None:
    result, tested = found.result, found.tested
    ax.set_xlabel(draw_values(ax, found))
    if result.status != Status.OK:
        return
    count, labels = int(result.n_changes), labels_of(found.data, found.axis.coordinate)
    slopes = ", ".join(f"{slope:+.2g}" for slope in result.slope.values[: count + 1])
    ax.plot(*_corners(found, 0), color=BLUE, linewidth=2.2, label=f"slope: {slopes} {plain(slope_units(result))}")
    for i in range(count):
        places = [int(result[name][i]) for name in ("changes", "lower", "upper")]
        at, lower, upper = tested.time[np.maximum(tested.step[places] - 1, 0)]
        when, first, last = (label_text(labels[place]) for place in places)
        words = f"{when} ({result.attrs['level']:.0%} interval {first} to {last}), p = {float(result.pvalue[i]):.2g}"
        ax.axvline(at, color=VERMILION, linestyle="--", label=f"new trend from {words}")
        ax.axvspan(lower, upper, color=ORANGE, alpha=0.25, linewidth=0)
    verdict = f"{count} change{'s' * (count > 1)} of trend" if count else "no change of trend found"
    ax.set_title(f"{found.subject}: {verdict}\n{found.level}", fontsize="medium")
    ax.legend(fontsize="small")


def draw_several(ax: Any, found: Found) -> None:
    def remark(row: xr.Dataset) -> str:
        return f"{pvalue_text(_clearest_bend(row))} *" if row.n_changes else "no bend"

    draw_panel(ax, found, _corners, remark, outline_all=True)


def bend_size_layer(found: Found) -> Layer:
    shift = _clearest_bend(found.result)["shift"]
    return size_layer(found, shift, "change of slope at the clearest bend", units_of(shift))


def bend_date_layer(found: Found) -> Layer:
    return date_layer(_clearest_bend(found.result).changes, found.time, f"{found.time_title} of the clearest bend")


def _clearest_bend(result: xr.Dataset) -> xr.Dataset:
    """The fields of the bend with the least p-value in each series."""
    return result.isel(change=result.pvalue.fillna(2).argmin("change"))


def _corners(found: Found, row: int) -> Line:
    """The corners of the pieces of one series. The result has only their slopes, so their height is fitted here."""
    edges, values = found.segment_edges(row), found.tested.values[row]
    valid = np.flatnonzero(~np.isnan(values))
    corners = np.r_[edges[0], valid[np.searchsorted(valid, edges[1:-1]) - 1], edges[-1]]
    times = times_per(found.data, found.axis, found.options.get("per")).times
    slopes = found.result.slope.values.reshape(len(found.tested.values), -1)[row, : len(corners) - 1]
    heights = np.r_[0, np.cumsum(slopes * np.diff(times[corners]))]
    offset = np.mean(values[valid] - np.interp(times[valid], times[corners], heights))
    return found.tested.time[corners], heights + offset
