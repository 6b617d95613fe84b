"""The evenly spaced steps on which the labels of a record lie, if there are such."""

from typing import NamedTuple

import numpy as np

from snjax._core.arrays import Array
from snjax._labelled.dates import Dates

MOST_FILLED = 20  # evenly spaced steps for each one in the data; beyond that the data is just irregular


class EvenSpacing(NamedTuple):
    """Evenly spaced steps, some of which may have no label.

    Attributes:
        places: The step on which each label falls, from zero.
        step: The mean length of a step, in the unit of the ticks.
    """

    places: Array
    step: float


def find_spacing(ticks: Array, dates: Dates | None) -> EvenSpacing | None:
    """Find the evenly spaced steps on which two or more ascending `ticks` lie, or return None if there are none."""
    if dates is None:
        return _even(ticks, 0.25)
    return _monthly(dates) or _even(ticks, 0.01) or _recurring(dates) or _even(ticks, 0.25)


def _even(ticks: Array, tolerance: float) -> EvenSpacing | None:
    spans = np.diff(ticks)
    ratio = spans / np.median(spans[spans < 1.5 * spans.min()])
    strides = np.rint(ratio)
    if not (abs(ratio - strides).max() < tolerance and strides.mean() <= MOST_FILLED):
        return None
    return EvenSpacing(np.append(0, np.cumsum(strides.astype(int))), float((ticks[-1] - ticks[0]) / strides.sum()))


def _monthly(dates: Dates) -> EvenSpacing | None:
    """Find a spacing of whole months. Months differ in length, so they are counted and not measured in days."""
    spans, length = np.diff(dates.days), dates.year_length / 12
    if spans.min() < 12:  # a record may change from mid-month labels to the first of the month
        return None
    months = np.diff(dates.month)
    if not months.min() or np.median(abs(spans - length * months)) > 3:
        return None
    spacing = _even(dates.month, 0.25)
    return spacing and spacing._replace(step=spacing.step * length)


def _recurring(dates: Dates) -> EvenSpacing | None:
    """Find the spacing of dates that recur every year, as in 8-day composites and dekads.

    Such data has a shorter or longer step where a month or a year ends.
    """
    if np.median(np.diff(dates.days)) < 2:
        return None
    day, year = dates.day_of_year, dates.month // 12
    seen = np.unique(day)
    starts = seen[np.diff(seen, prepend=-np.inf) > 1.5]  # a leap year may move a date by one day
    slot = np.searchsorted(starts, day, "right") - 1
    if len(day) < 1.5 * len(starts) or (day - starts[slot]).max() > 1.5:
        return None
    spans = np.diff(starts, append=starts[0] + dates.year_length)
    edges = np.append(0, np.cumsum(np.maximum(np.rint(spans / np.quantile(spans, 0.5, method="lower")), 1))).astype(int)
    places = year * edges[-1] + edges[slot]
    strides = np.diff(places)
    if not strides.min() or strides.mean() > MOST_FILLED:
        return None
    return EvenSpacing(places - places[0], dates.year_length / int(edges[-1]))
