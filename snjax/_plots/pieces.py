"""The pieces of `segment`, if they are straight or their number is given: in one series, in a panel, and on a map."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from snjax._core.status import Status
from snjax._labelled.fit import Fit
from snjax._labelled.time_axis import labels_of
from snjax._labelled.wording import (
    interval_text,
    is_significant,
    label_in_words,
    pvalue_text,
    slope_units,
    units_suffix,
)
from snjax._plots.common import BLUE, GREY, ORANGE, VERMILION, legend_below, typeset, units_of
from snjax._plots.found import Found
from snjax._plots.maps import Layer, date_layer, size_layer
from snjax._plots.panel import Line, draw_panel
from snjax._plots.series import draw_values

MOST_IN_LEGEND = 8


class _Words(NamedTuple):
    """What a model calls one change, several, the piece that follows one, and its `shift`."""

    one: str
    several: str
    piece: str
    size: str


_WORDS = {
    "step": _Words("step", "steps", "new level", "shift"),
    "linear": _Words("change of trend", "changes of trend", "new trend", "change of slope"),
    "linear-step": _Words("break", "breaks", "new line", "jump"),
}


def draw_one(ax: Any, found: Found) -> None:
    result = found.result
    ax.set_xlabel(draw_values(ax, found))
    if result.status != Status.OK:
        return
    count, words, name = int(result.n_changes), _words(found), "mean of each piece"
    if "slope" in result:
        slopes = ", ".join(f"{slope:+.2g}" for slope in result.slope.values[: count + 1])
        name = f"slope: {slopes} {typeset(slope_units(result))}"
    ax.plot(*_corners(found, 0), color=BLUE, linewidth=2.2, label=name)
    for i in range(count):
        _draw_change(ax, found, result.isel(change=i))
    verdict = f"{count} {words.several if count > 1 else words.one}" if count else f"no {words.one} found"
    if "n_changes" in result.attrs:
        verdict += f" fitted, {int(is_significant(result).sum()) or 'none'} significant"
    ax.set_title(f"{found.subject}: {verdict}\n{found.level}", fontsize="medium")
    entries = ax.get_legend_handles_labels()[0]
    title = f"the first {MOST_IN_LEGEND} of {count}" if count > MOST_IN_LEGEND else None
    legend_below(ax, entries[: 1 + MOST_IN_LEGEND], 0.5, ncols=1, title=title)


def _draw_change(ax: Any, found: Found, change: xr.Dataset) -> None:
    """A significant change is a red line within its interval. Any other is a grey dotted line."""
    words, labels = _words(found), labels_of(found.data, found.axis.coordinate)
    places = [int(change[name]) for name in ("changes", "lower", "upper")]
    # Pieces that meet do so at the last value before the change.
    at, lower, upper = found.tested.time[np.maximum(found.tested.step[places] - _pieces_meet(found), 0)]
    when, first, last = (label_in_words(labels[place]) for place in places)
    size = f"{words.size} {float(change['shift']):+.2g}{typeset(units_suffix(change['shift']))}"
    size += interval_text(change, "shift", 2)
    if is_significant(change):
        dated = f"{when} ({change.attrs['level']:.0%} interval {first} to {last}), {pvalue_text(change)}"
        ax.axvline(at, color=VERMILION, linestyle="--", label=f"{words.piece} from {dated}; {size}")
        ax.axvspan(lower, upper, color=ORANGE, alpha=0.25, linewidth=0)
    else:
        ax.axvline(at, color=GREY, linestyle=":", label=f"not significant: {when}, {pvalue_text(change)}; {size}")


def draw_several(ax: Any, found: Found) -> None:
    def remark(row: xr.Dataset) -> str:
        if not row.n_changes:
            return "no bend" if _pieces_meet(found) else f"no {_words(found).one}"
        count = int(is_significant(row).sum())
        share = f" ({count} of {int(row.n_changes)})" * (0 < count < int(row.n_changes))
        return pvalue_text(_clearest(row)) + " *" * bool(count) + share

    draw_panel(ax, found, _corners, remark, outline_all=True, doubtful=_doubtful_times)


def size_of_clearest(found: Found) -> Layer:
    shift = _clearest(found.result)["shift"]
    return size_layer(found, shift, f"{_words(found).size} at {_the_clearest(found)}", units_of(shift))


def date_of_clearest(found: Found) -> Layer:
    return date_layer(_clearest(found.result).changes, found.time, f"{found.time_title} of {_the_clearest(found)}")


def _words(found: Found) -> _Words:
    return _WORDS[found.result.attrs["model"]]


def _pieces_meet(found: Found) -> bool:
    return bool(found.result.attrs["model"] == "linear")


def _the_clearest(found: Found) -> str:
    return f"the clearest {'bend' if _pieces_meet(found) else _words(found).one}"


def _clearest(result: xr.Dataset) -> xr.Dataset:
    """The fields of the change with the least p-value in each series."""
    return result.isel(change=result.pvalue.fillna(2).argmin("change"))


def _of_row(found: Found, field: xr.DataArray, row: int) -> Any:
    return field.values.reshape(len(found.tested.values), -1)[row]


def _doubtful_times(found: Found, row: int) -> Any:
    """The times of the changes in a row that are not significant."""
    changes, significant = (_of_row(found, each, row) for each in (found.result.changes, is_significant(found.result)))
    return found.time[changes[(changes >= 0) & ~significant]]


def _corners(found: Found, row: int) -> Line:
    """The ends of the pieces of one series, with NaN between two that do not meet."""
    result, values, edges = found.result, found.tested.values[row], found.segment_edges(row)
    # Flat pieces are the means of the values that are drawn, which for a feature need not differ by the shifts.
    names = ["changes", "status", *["slope", "shift"] * ("slope" in result)]
    fit = Fit.of(result, found.members, found.axis, found.options)
    (mean,) = fit.mean(values[None], {name: _of_row(found, result[name], row)[None] for name in names})
    valid = np.flatnonzero(~np.isnan(values))
    ends = np.r_[valid[np.searchsorted(valid, edges[1:-1]) - 1], edges[-1]]
    if _pieces_meet(found):
        corners = np.r_[edges[0], ends]
        return found.tested.time[corners], mean[corners]
    corners = np.c_[edges[:-1], ends, ends]
    heights = mean[corners] * [1, 1, np.nan]
    if "slope" not in result:  # a flat piece is drawn up to the next, so that one of a single value can be seen
        corners[:, 1] = edges[1:]
    return found.tested.time[corners].ravel(), heights.ravel()
