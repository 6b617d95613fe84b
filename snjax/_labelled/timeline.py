"""The time axis of a monitor, which its history lays down and later data continues.

The history alone gives the length of a step and of the seasonal cycle. Each later label is placed so many steps after
the one before it, so the steps are the same whether a record comes whole or in pieces.
"""

import contextlib
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from snjax._api.monitor import EXACT_AGES, in_cycles
from snjax._api.period import PeriodChoice, declared_period
from snjax._core.arrays import Array
from snjax._core.checks import LONGEST, whole_number
from snjax._core.warn import warn
from snjax._labelled.baseline import steps_between
from snjax._labelled.clock import Clock, clock_of, is_cftime
from snjax._labelled.dates import SLACK, Dates
from snjax._labelled.positions import dates_like, labels_at
from snjax._labelled.spacing import MOST_FILLED
from snjax._labelled.time_axis import TimeAxis, find_clock, in_order, label_text, labels_of, time_dimension
from snjax._stats.preprocessing.period import Period, Undeclared

LANDMARK = "state_landmark"
"""The dimension of the earlier steps whose labels a result keeps."""

_DAYS_IN = {"week": 7, "day": 1}


class Rhythm(NamedTuple):
    """The time step and the seasonal cycle that a monitor's history has fixed. A result keeps them as attributes.

    Attributes:
        history: The number of steps in the history.
        counted_in: "month" or "day" if the steps are whole numbers of those, within which a label may then lie
            anywhere. It is empty if time is measured by the labels themselves.
        step: The length of a step in that measure. It is zero if the steps are uneven.
        longest_pause: The longest time between two labels of the history, in that measure.
        period: The number of steps in the seasonal cycle, or zero without one.
        cycle: What a calendar calls that cycle, if anything.
        label_units: The `units` of the labels, if they have any.
    """

    history: int
    counted_in: str
    step: float
    longest_pause: float
    period: float
    cycle: str
    label_units: str


class Landmarks(NamedTuple):
    """Some steps that have a label, in ascending order, with their positions in the caller's data and their labels."""

    steps: Array
    positions: Array
    labels: Array


@dataclass(frozen=True)
class Timeline:
    """How the data of one call lies on the monitor's steps.

    Attributes:
        axis: Arranges the data at the steps of this call, and leaves out any that comes before them.
        rhythm: The time step and the seasonal cycle that the history has fixed.
        first: The number of steps before this call.
        values: The number of positions in the caller's data, in this call and all earlier ones.
        known: The steps of this call, after those that an earlier result has kept.
        period: The value to pass to the array function as `period`.
    """

    axis: TimeAxis
    rhythm: Rhythm
    first: int
    values: int
    known: Landmarks
    period: PeriodChoice

    @classmethod
    def started(cls, data: xr.DataArray | xr.Dataset, dim: Hashable | None, history: Any, period: Any) -> Self:
        """The timeline for a `history` that is a number of leading values, or a range of labels."""
        ordered = _in_order_of_time(data, dim)
        span = _history_span(data, ordered, history)
        clock, kept, count = ordered.clock, ordered.positions[span.start :], len(span)
        past = TimeAxis.of(data.isel({ordered.dim: kept[:count]}), dim, {"period": period})
        steps, counted_in = past.steps, _calendar_unit(past)
        ticks = _ticks(clock, counted_in)[kept] if clock else np.arange(len(kept))
        step = (ticks[count - 1] - ticks[0]) / steps[-1] if past.step else 0
        period, cycle = _steady(past, step)
        rhythm = Rhythm(
            int(steps[-1]) + 1,
            counted_in,
            float(step),
            float(np.diff(ticks[:count]).max(initial=0)),
            cycle.steps if cycle else 0.0,
            (cycle and cycle.name) or "",
            str(data[ordered.coordinate].attrs.get("units", "")),
        )
        labels = labels_of(data, ordered.coordinate)[kept]
        steps = np.append(steps, _later_steps(rhythm, steps[-1], ticks[count - 1 :], labels[count - 1 :]))
        return cls(_arranging(ordered, kept, steps), rhythm, 0, ordered.length, Landmarks(steps, kept, labels), period)

    @classmethod
    def resumed(cls, data: xr.DataArray | xr.Dataset, dim: Hashable | None, earlier: xr.Dataset) -> Self:
        """The timeline that goes on from the `earlier` result of one variable."""
        rhythm = Rhythm._make(kind(earlier.state_steps.attrs[name]) for name, kind in Rhythm.__annotations__.items())
        ordered, first, values = _in_order_of_time(data, dim), int(earlier.state_steps), int(earlier.state_values)
        name, kept = ordered.coordinate, ordered.positions
        labels = labels_of(data, name)[kept] if name in data.coords else values + kept
        before = Landmarks(*(earlier[f"state_landmark_{field}"].values for field in Landmarks._fields))
        before = before._replace(labels=dates_like(before.labels, labels))
        ticks = _ticks_since(data[name], before.labels, labels, rhythm)

        is_new = ticks > (0 if rhythm.counted_in else rhythm.step / 4)
        _check_overlap(name, labels, is_new, before.labels[-1])
        kept, labels, ticks = kept[is_new], labels[is_new], ticks[is_new]
        steps = _later_steps(rhythm, first - 1, np.append(0, ticks), np.append(before.labels[-1:], labels))
        if rhythm.longest_pause and ticks[0] > 1.5 * rhythm.longest_pause:
            warn(
                f"{name!r} leaves a hole between {label_text(before.labels[-1])}, where resume ended, and "
                f"{label_text(labels[0])}. It is taken as a gap: to fill it, resume the same result with that data too"
            )
        seen = np.sort(ordered.positions[~is_new])
        new = steps, values + kept - np.searchsorted(seen, kept), labels
        known, values = Landmarks._make(map(np.append, before, new)), values + ordered.length - len(seen)
        return cls(_arranging(ordered, kept, steps - first), rhythm, first, values, known, rhythm.period or None)

    @property
    def cycles(self) -> Array:
        """The time of each step of this call, in seasonal cycles. Uneven dates give it by the calendar."""
        rhythm, axis = self.rhythm, self.axis
        if rhythm.cycle and not rhythm.step and axis.clock and axis.clock.dates:
            return _by_calendar(axis.clock.dates[axis.positions], rhythm.cycle)
        return in_cycles(self.first, len(axis.positions), rhythm.period)

    def variables(self, coordinate: xr.DataArray) -> dict[str, xr.Variable]:
        """Return the variables in which a result saves the timeline.

        Of the earlier labels, only those are kept at which a change can still be dated.
        """
        steps, end = self.known.steps, self.first + len(self.axis.positions)
        widths = 2 ** np.arange(max(end // EXACT_AGES, 1).bit_length() + 1)
        dated = ((end - 1) // widths - np.arange(EXACT_AGES + 1)[:, None]) * widths
        rows = np.unique(np.searchsorted(steps, np.maximum(dated, self.rhythm.history - 1)))
        kept = xr.Variable(LANDMARK, rows, {"long_name": "position of an earlier step"})
        return {
            "state_steps": xr.Variable((), end, {"long_name": "number of steps so far", **self.rhythm._asdict()}),
            "state_values": xr.Variable((), self.values, {"long_name": "number of positions so far"}),
            "state_landmark_steps": xr.Variable(LANDMARK, steps[rows], {"long_name": "number of an earlier step"}),
            "state_landmark_positions": kept.copy(data=self.known.positions[rows]),
            "state_landmark_labels": self.labels("state_landmark_steps", kept, coordinate),
        }

    def labels(self, field: str, rows: xr.Variable, coordinate: xr.DataArray) -> xr.Variable:
        """The labels in these rows of the `known` steps, where -1 stands for none."""
        name, labels = coordinate.name, self.known.labels
        return labels_at(field, rows, xr.DataArray(labels, {name: (name, labels, coordinate.attrs)}, [name]), name)


def _in_order_of_time(data: xr.DataArray | xr.Dataset, named: Hashable | None) -> TimeAxis:
    """An axis with one step for each distinct label."""
    dim = time_dimension(data, named)
    if not data.sizes[dim]:
        raise ValueError(f"there is nothing to monitor, since {dim!r} is empty")
    if not (clock := find_clock(data, dim, named)):
        return TimeAxis(dim, data.sizes[dim])
    order, fresh = in_order(clock, labels_of(data, clock.name), once=True)
    return TimeAxis(dim, data.sizes[dim], order[fresh], clock=clock)


def _history_span(data: xr.DataArray | xr.Dataset, ordered: TimeAxis, history: Any) -> range:
    every = range(len(ordered.positions))
    if isinstance(history, slice | tuple | list):
        span = every[steps_between(data, ordered, history, "history")]
        if span.stop == len(every) > 1:
            _warn_if_cut_short(data, ordered, history)
        return span
    count = whole_number("history, unless it is a slice of labels,", history, 1, LONGEST)
    if count > len(every):
        raise ValueError(
            f"history={count} counts values, and the data has only {len(every):,}: for the labels up to {count}, "
            f"pass history=slice(None, {count}) (--history none {count})"
        )
    return every[:count]


def _warn_if_cut_short(data: xr.DataArray | xr.Dataset, ordered: TimeAxis, history: Any) -> None:
    """Warn if a history that takes all the data would also take a label that has not come yet."""
    name, end = ordered.coordinate, history.stop if isinstance(history, slice) else history[1]
    before, last = labels_of(data, name)[ordered.positions[-2:]]
    with contextlib.suppress(TypeError, ValueError):  # text has no next label, and an empty range is an error
        ahead = xr.Dataset(coords={name: [last + (last - before) * 1.5]})
        if end is not None and steps_between(ahead, TimeAxis(name, 1), (None, end), "history"):
            warn(
                f"the history is to end at {end}, but the data ends at {label_text(last)}. The history ends there too, "
                "and whatever is added later will be monitored"
            )


def _ticks(clock: Clock, counted_in: str) -> Array:
    """The time of each label, as the number of its month or day if the steps are counted in those."""
    if not (counted_in and clock.dates):
        return clock.ticks
    return clock.dates.month if counted_in == "month" else np.floor(clock.dates.days + SLACK)


def _calendar_unit(past: TimeAxis) -> str:
    """The unit of the calendar, if any, of which each step of the history has the same whole number."""
    if past.clock and past.clock.dates and past.step:
        for unit in ("month", "day"):
            lengths = np.diff(_ticks(past.clock, unit)) / np.diff(past.steps)
            if lengths[0] >= 1 and (lengths == round(lengths[0])).all():
                return unit
    return ""


def _steady(past: TimeAxis, step: float) -> tuple[PeriodChoice, Period | None]:
    """Return the `period` of the history, and its cycle with a length that stays right in later years.

    A history without a leap day would otherwise have years of 365 days, and its cycle would drift off the calendar.
    """
    cycle = declared_period(past.period)
    if not (cycle and cycle.name and step and past.clock and past.clock.dates):
        return past.period, cycle
    steps = _DAYS_IN.get(cycle.name, past.clock.dates.year_length) / past.step
    cycle = Period(float(round(steps) if abs(steps - round(steps)) < 0.01 else round(steps, 6)), cycle.name)
    return Undeclared(past.period.suspects, cycle), cycle


def _later_steps(rhythm: Rhythm, last: int, ticks: Array, labels: Array) -> Array:
    """Return the step of each label after the first, given that the first lies at the step `last`."""
    spans = np.diff(ticks) / rhythm.step if rhythm.step else np.ones(len(ticks) - 1)
    strides = np.rint(spans)
    faults = {
        "far sooner than": spans < 0.5,
        "far later than": spans > MOST_FILLED * (last + len(ticks)),
        "out of step with how": abs(spans - strides) > (1e-6 if rhythm.counted_in else 0.4),
    }
    for words, odd in faults.items():
        if odd.any():
            before, after = map(label_text, labels[odd.argmax() :][:2])
            raise ValueError(
                f"{after} follows {before} {words} the dates of the history follow each other: "
                "check those labels, or resample the data to the steps of the history"
            )
    return last + np.cumsum(strides.astype(int))


def _arranging(ordered: TimeAxis, kept: Array, steps: Array) -> TimeAxis:
    """The axis that puts the `kept` positions of the data at these steps, with gaps between them."""
    source = np.full(steps[-1] + 1, -1)
    source[steps] = kept
    return replace(ordered, source=None if np.array_equal(source, np.arange(ordered.length)) else source)


def _ticks_since(coordinate: xr.DataArray, earlier: Array, labels: Array, rhythm: Rhythm) -> Array:
    """The time from the last `earlier` label to each of the new ones. Names have no time, and are only counted."""
    units = str(coordinate.attrs.get("units", ""))
    was, now = _kind_of(earlier, rhythm.label_units), _kind_of(labels, units)
    if was != now:
        raise ValueError(f"the labels of {coordinate.name!r} are {now}, and those in resume were {was}: convert them")
    if (clock := clock_of(coordinate, np.append(earlier, labels))) is None:
        return np.cumsum(is_new := ~np.isin(labels, earlier)) * is_new
    ticks = _ticks(clock, rhythm.counted_in)
    return np.round(ticks[len(earlier) :] - ticks[len(earlier) - 1], 12)


def _kind_of(labels: Array, units: str) -> str:
    if is_cftime(labels):
        return f"dates of the calendar {labels[0].calendar}"
    numbers = f"numbers in {units}" if units else "numbers without units"
    return {"M": "NumPy's dates", "m": "durations", **dict.fromkeys("iuf", numbers)}.get(labels.dtype.kind, "text")


def _check_overlap(name: Hashable, labels: Array, is_new: Array, last: Any) -> None:
    """Refuse data that has all been seen, and warn if some of it has."""
    if is_new.all():
        return
    first, end = map(label_text, labels[~is_new][[0, -1]])
    overlap = f"{name!r} from {first} to {end} overlaps what resume has seen, which ends at {label_text(last)}"
    if not is_new.any():
        raise ValueError(f"{overlap}, and nothing is new: pass later data, or give a new recording later times")
    warn(f"{overlap}. Those values are left out, so a revision of them has no effect")


def _by_calendar(dates: Dates, cycle: str) -> Array:
    if cycle == "year":
        return dates.day_of_year / int(dates.year_length)
    return dates.days % _DAYS_IN[cycle] / _DAYS_IN[cycle]
