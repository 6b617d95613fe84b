"""A mean in flat or straight pieces, as `fitted` returns it and the pictures draw it.

With changes at the steps k_j, the mean at step i, whose time is t_i, is

    a + b_0 t_i + sum over j with k_j <= i of [c_j + (b_j - b_(j-1)) (t_i - d_j)].

The slopes b and the jumps c are those of a result. Where pieces may jump, d_j is the time of the first value after the
change. Where they meet, it is that of the last value before it. The level a is fitted to the data.

All the arrays here are NumPy's, with a row for each series and with time along their last axis.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.preprocessing.period import Period, phases
from snjax._stats.preprocessing.seasonal import without_cycle


class Pieces(NamedTuple):
    """The form of the mean of each series, which is known but for its level.

    Attributes:
        changes: The step at which each new piece begins, padded with -1.
        jumps: The jump at each change, or None if the pieces meet.
        slopes: The slope of each piece, or None if they are flat.
    """

    changes: Array
    jumps: Array | None = None
    slopes: Array | None = None

    def form(self, times: Array, valid: Array) -> Array:
        """The mean at these `times`, with a = 0. `valid` marks the steps at which a series has a value."""
        steps, times = np.arange(len(times)), np.asarray(times, float) - times[0]
        form = np.zeros(valid.shape) if self.slopes is None else self.slopes[:, :1] * times
        for j in np.flatnonzero((self.changes >= 0).any(0)):
            start = self.changes[:, [j]]
            real = start >= 0
            if self.jumps is None:
                start = np.where(valid & (steps < start), steps, 0).max(1, keepdims=True)
            change = 0 if self.jumps is None else self.jumps[:, [j]]
            if self.slopes is not None:
                change = change + np.diff(self.slopes[:, j : j + 2]) * (times - times[start])
            form += np.where(real & (steps >= start), change, 0)
        return form


def piece_numbers(changes: Array, length: int) -> Array:
    """The number of the piece to which each step belongs, counted from 0."""
    starts = np.zeros((len(changes), length + 1), int)
    starts[np.arange(len(changes))[:, None], changes] = 1  # the padding of -1 lands in the spare column
    return starts[:, :-1].cumsum(1)


def piece_means(values: Array, changes: Array) -> Array:
    """The mean of the values in each piece, or NaN where it has none."""
    shape, valid = (len(changes), changes.shape[1] + 1), np.isfinite(values)
    cells = (piece_numbers(changes, values.shape[1]) + shape[1] * np.arange(shape[0])[:, None])[valid]
    sums, counts = (np.bincount(cells, weights, shape[0] * shape[1]) for weights in (values[valid], None))
    return (sums / np.where(counts, counts, np.nan)).reshape(shape)


def flat_pieces(values: Array, changes: Array) -> Array:
    """At each step, the mean of the values in its piece."""
    return np.take_along_axis(piece_means(values, changes), piece_numbers(changes, values.shape[1]), 1)


def deseasoned(values: Array, period: Period | None) -> Array:
    """Remove the seasonal cycle from the values, and keep their mean over a whole cycle."""
    if period is None:
        return values
    anomalies, cycle = without_cycle(Primitives(), values.T, period)
    return (anomalies + cycle.mean).T


def levelled(form: Array, values: Array, period: Period | None = None, robust: bool = False) -> Array:
    """Shift `form` so that the residuals have a mean of zero, or a median of zero if the fit is `robust`.

    With a seasonal cycle, every phase counts alike, so that gaps in winter do not raise the level.
    """
    rest = values - form
    if robust:
        phase = phases(rest.shape[1], period).number if period else np.zeros(rest.shape[1], int)
        return form + pd.DataFrame(rest.T).groupby(phase).median().mean().values[:, None]
    return form + piece_means(deseasoned(rest, period), np.empty((len(rest), 0), int))
