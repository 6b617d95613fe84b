"""Take out a line on which many of the values lie exactly, as they do where rare events have been detrended.

The judging of straight pieces does not depend on a line. But it knows rare events by their ties, which a line hides.
"""

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like, pad, pick, positions, unit_of
from snjax._stats.cusum.tuning import MANY_TIES

MOST_DRIFT = 30 * EPSILON
"""The largest total drift from a line, however slow, at which values still count as lying exactly on it."""


def without_exact_trend(
    backend: Primitives, x: Float[Array, "time series"], time: Float[Array, "time series"], n: Int[Array, " series"]
) -> Float[Array, "time series"]:
    """Subtract from the first n values any line on which many of them lie exactly, and make their ties exact.

    A series without such a line is returned as it is.
    """
    xp, rows = backend.xp, positions(backend, x)
    inside = rows[1:] < n
    rises, runs = xp.diff(x, axis=0), xp.where(inside, xp.maximum(xp.diff(time, axis=0), EPSILON**2), 1)
    slopes, many = rises / runs, MANY_TIES * like(backend, n, x)
    straight = inside[1:] & (rises[1:] != 0) & (xp.abs(rises[1:] - slopes[:-1] * runs[1:]) <= EPSILON)
    doubtful = straight.sum(0) > many

    def levelled() -> Array:
        median = pick(backend, xp.sort(xp.where(inside, slopes, np.inf), axis=0), (n - 1) // 2)
        tied = inside & (xp.abs(rises - median * runs) <= EPSILON)
        rise, run = (xp.where(tied, each, 0).sum(0) for each in (rises, runs))
        rest = x - rise / xp.maximum(run, EPSILON) * (time - 0.5)
        first_of_run = backend.cummax(pad(backend, xp.where(tied, 0, rows[1:]), 1, 0))
        level = xp.take_along_axis(rest, first_of_run, 0)
        exact = doubtful & (tied.sum(0) > many) & ((xp.abs(level - rest) <= MOST_DRIFT) | (rows >= n)).all(0)
        level = xp.where(rows < n, level, 0)
        return xp.where(exact, level / xp.maximum(unit_of(backend, level), 1), x)

    return backend.if_any(doubtful, levelled, lambda: x)
