"""Convert the labels that delimit a baseline, or a monitor's history, to steps of the time axis."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from snjax._labelled.time_axis import TimeAxis, has_dates, label_text


def steps_before_zero(axis: TimeAxis) -> int:
    """Count the steps before time zero, if time counts from an event as in epochs. Otherwise return 0."""
    if not axis.clock or axis.clock.dates or axis.clock.age:
        return 0
    before = int((axis.clock.ticks[axis.positions] < 0).sum())
    return before if before < len(axis.positions) else 0


def baseline_steps(data: xr.DataArray | xr.Dataset, axis: TimeAxis, given: Any) -> slice:
    """The steps that `given` selects, or by default the times before zero."""
    if given is not None:
        return steps_between(data, axis, given, "baseline")
    if before := steps_before_zero(axis):
        return slice(before)
    name = axis.coordinate
    raise ValueError(
        f"onset needs a baseline, since {name!r} does not count from an event at zero: give the labels before any "
        f"response, as baseline=slice(first, last) (--baseline FIRST LAST). {name!r} runs from {_span(data, axis)}"
    )


def steps_between(data: xr.DataArray | xr.Dataset, axis: TimeAxis, given: Any, keyword: str) -> slice:
    """The steps for the value of a keyword that selects labels as `sel` does, with both ends."""
    name, span = axis.coordinate, _span(data, axis)
    index = data[name].to_index()[axis.positions]
    ends = (given.start, given.stop) if isinstance(given, slice) and given.step is None else given
    try:
        first, last = (_as_label(index, end) for end in ends)
        found = index.slice_indexer(first, last) if name in data.coords else slice(first, last)
        chosen = range(len(index))[found]
    except (TypeError, ValueError, KeyError):
        raise ValueError(f"{keyword} must be a slice of the labels of {name!r} ({span}), not {given!r}") from None
    if not chosen:
        raise ValueError(f"the {keyword} {first} to {last} holds no value of {name!r}, which runs from {span}")
    return slice(found.start, found.stop)


def baseline_text(data: xr.DataArray | xr.Dataset, axis: TimeAxis, steps: slice) -> str:
    """Return the first and the last label of the baseline, as "first to last"."""
    return " to ".join(map(label_text, data[axis.coordinate].values[axis.positions[steps][[0, -1]]]))


def _span(data: xr.DataArray | xr.Dataset, axis: TimeAxis) -> str:
    index = data[axis.coordinate].to_index()[axis.positions]
    return " to ".join(map(label_text, index[[0, -1]])) if len(index) else "nowhere"


def _as_label(index: pd.Index, end: Any) -> Any:
    """Convert one end of a range to a label. A number means a year among dates, and seconds among durations."""
    if not isinstance(end, Real):
        return end
    if has_dates(np.asarray(index[:1])) or isinstance(index, pd.PeriodIndex | pd.DatetimeIndex):
        return f"{end:04g}"
    return pd.Timedelta(seconds=end) if index.dtype.kind == "m" else end
