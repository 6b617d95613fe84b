"""The seasonal cycle, fitted together with straight pieces.

Preprocessing subtracts the mean of each phase. If the series rises, its Decembers lie higher than its Januaries, so
those means take a part of the rise with them and leave a staircase. Of N cycles, the slope is then too small by the
share 1 / N^2, and the stairs pass for noise. Fitting the lines and the phase means in turn undoes both.
"""

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.changes.straight_pieces import Lines, Pieces
from snjax._stats.columns import positions
from snjax._stats.preprocessing.channels import Channels
from snjax._stats.preprocessing.period import Period
from snjax._stats.preprocessing.seasonal import without_cycle

TURNS = 6
"""Each turn leaves about 1 / N^2 of the error, or 1 / N for a piece that is as short as a cycle."""


def with_cycle_refitted(
    backend: Primitives,
    channels: Channels,
    time: Float[Array, "time series"],
    cuts: Int[Array, "cuts series"],
    jumps: bool,
    period: Period | None,
) -> Channels:
    """The series less the cycle that fits best beside the straight pieces at these cuts."""
    if period is None:
        return channels
    xp, n, steps = backend.xp, channels.count, positions(backend, time)
    row = _row_of_each_step(backend, xp.where(steps < n, channels.position, len(time)))
    present = (row < n) & (xp.take_along_axis(channels.position, row, 0) == steps)

    def turn(state: tuple[Values, Array]) -> tuple[Values, Array]:
        done, y = state
        residuals = Lines.of(backend, Pieces.of(backend, y, time, cuts, n), jumps).residuals
        with_gaps = xp.where(present, xp.take_along_axis(residuals, row, 0), np.nan)
        anomalies = xp.take_along_axis(without_cycle(backend, with_gaps, period)[0], channels.position, 0)
        return done + 1, xp.where((steps < n) & xp.isfinite(anomalies), y + (anomalies - residuals), y)

    values = backend.repeat(turn, (0, channels.values[:, 0]), lambda state: state[0] < TURNS)[1]
    return channels._replace(values=values[:, None])


def _row_of_each_step(backend: Primitives, position: Int[Array, "time series"]) -> Int[Array, "time series"]:
    """For each step of the caller's axis, the last row whose ascending `position` is no later, by bisection."""
    xp, steps = backend.xp, positions(backend, position)

    def halve(state: tuple[Values, Array]) -> tuple[Values, Array]:
        stride, row = state
        tried = xp.minimum(row + stride, len(position) - 1)
        return stride // 2, xp.where(xp.take_along_axis(position, tried, 0) <= steps, tried, row)

    start = 1 << len(position).bit_length() >> 1, xp.zeros_like(position)
    return backend.repeat(halve, start, lambda state: state[0] > 0)[1]
