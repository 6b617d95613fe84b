"""One series with the straight pieces of `segment(model="linear")`."""

from typing import Any

import numpy as np

from snjax._core.status import Status
from snjax._labelled.describe import level_text, slope_units, status_text
from snjax._labelled.time_axis import label_text, labels_of
from snjax._plots.common import BLUE, GREY, ORANGE, VERMILION, averaged, plain, with_units
from snjax._plots.found import Found


def draw_pieces(ax: Any, found: Found) -> None:
    result, tested = found.segment, found.tested
    times, (drawn,), note = averaged(tested.time, tested.values)
    ax.plot(times, drawn, color=GREY, linewidth=0.7)
    subject = found.subject(result)
    ax.set(xlabel=found.time_title + note, ylabel=with_units(subject, found.units), xmargin=0.01)
    if result.status != Status.OK:
        ax.set_title(f"{subject}: {status_text(result.status)}")
        return
    count, labels = int(result.n_changes), labels_of(found.data, found.axis.coordinate)
    slopes = ", ".join(f"{slope:+.2g}" for slope in result.slope.values[: count + 1])
    ax.plot(*found.pieces(0), color=BLUE, linewidth=2.2, label=f"slope: {slopes} {plain(slope_units(result))}")
    for i in range(count):
        places = [int(result[name][i]) for name in ("changes", "lower", "upper")]
        at, lower, upper = tested.time[np.maximum(tested.step[places] - 1, 0)]
        when, first, last = (label_text(labels[place]) for place in places)
        words = f"{when} ({result.attrs['level']:.0%} interval {first} to {last}), p = {float(result.pvalue[i]):.2g}"
        ax.axvline(at, color=VERMILION, linestyle="--", label=f"new trend from {words}")
        ax.axvspan(lower, upper, color=ORANGE, alpha=0.25, linewidth=0)
    verdict = f"{count} change{'s' * (count > 1)} of trend" if count else "no change of trend found"
    ax.set_title(f"{subject}: {verdict}\n{level_text(result)}", fontsize="medium")
    ax.legend(fontsize="small")
