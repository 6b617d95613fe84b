"""Date a step in noise that may be persistent, by generalized least squares for AR(1) with the coefficient r.

In such noise a step shows best in the jump D_k from one value to the next, and plain least squares may miss it by many
values. With the CUSUM C_k of n values, and with l = r / (1 - r)^2, a step at the edge k has the gain

    (l D_k - C_k)^2 / (l + k (1 - k / n)),

in units of the long-run variance. In white noise, that is the gain of least squares.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like, pick
from snjax._stats.preprocessing.prefix_sums import PrefixSums
from snjax._stats.sets.least_squares import best_row, step_gains, sums_within, where_allowed
from snjax._stats.sets.proposals import best_step
from snjax._stats.sets.spikes import typical_difference

LEAST_CORRELATION, MOST_CORRELATION = 0.3, 0.9
"""The limits on the AR(1) coefficient with which a step is dated.

An estimate below the first counts as zero, so that white noise gets the dates of `locate`. The second is a cap.
"""

REACH = 32
"""How many values away from the least-squares date of a step a better date is sought."""


class RoughNoise(NamedTuple):
    """A rough description of each channel's noise, from differences in which the changes hardly count.

    Attributes:
        variance: Half the variance of the difference between values that are two apart.
        memory: The weight l = r / (1 - r)^2 of the jump at a step, for the AR(1) coefficient r.
        weights: One over the variance of the values. The mean of K channels counts sqrt(K) times, since the sum of
            their own gains scatters as much.
    """

    variance: Float[Array, "channels series"]
    memory: Float[Array, "channels series"]
    weights: Float[Array, "channels series"]

    @classmethod
    def of(
        cls, backend: Primitives, values: Float[Array, "time channels series"], n: Int[Array, " series"]
    ) -> "RoughNoise":
        xp, x, count = backend.xp, values.reshape(len(values), -1), backend.xp.tile(n, values.shape[1])
        sizes = (typical_difference(backend, x[lag:] - x[:-lag], count - lag) for lag in (1, 2))
        near, far = (math.pi / 4 * each.reshape(values.shape[1:]) ** 2 + EPSILON**2 for each in sizes)
        r = xp.where(far > (1 + LEAST_CORRELATION) * near, xp.minimum(far / near - 1, MOST_CORRELATION), 0)
        emphasis = np.ones((values.shape[1], 1))
        emphasis[0] = max(values.shape[1] - 1, 1) ** 0.5
        squares = (values**2).sum(0)
        weights = xp.where(squares > 0, like(backend, emphasis, x) * like(backend, n, x) / (squares + EPSILON**2), 0)
        return cls(far, r / (1 - r) ** 2, weights)


def best_dated_step(
    backend: Primitives,
    values: Float[Array, "time channels series"],
    sums: PrefixSums,
    noise: RoughNoise,
    least: Values,
    start: Int[Array, " series"],
    stop: Int[Array, " series"],
) -> tuple[Int[Array, " series"], Float[Array, " series"]]:
    """The best step between `start` and `stop` in AR(1) noise, and its gain. It serves as a `BestCut`.

    Each piece keeps `least` values or more. The `sums` are the prefix sums of the `values`.
    """
    xp, reach = backend.xp, min(REACH, len(values)) + 1
    near, _ = best_step(backend, sums, noise.weights, least, start, stop, episodes=False)
    nearby = near + xp.arange(-reach - 1, reach + 1, dtype="int32")[:, None]
    inner, totals, before = sums_within(backend, sums, start, stop, xp.clip(nearby[1:], start, stop))
    cusum = step_gains(backend, (totals, before), (totals[-1:], before[-1:]), 1.0)[0]
    size = before * (1 - before / xp.maximum(before[-1:], 1))
    x = xp.take_along_axis(values, xp.clip(nearby, 0, len(values) - 1)[:, None], 0)
    jump = xp.where((x[:-1] != 0) & (x[1:] != 0), x[1:] - x[:-1], 0)  # a gap in a channel is a zero
    gains = (noise.weights * (noise.memory * jump - cusum) ** 2 / xp.maximum(noise.memory + size, 0.5)).sum(1)
    row, top = best_row(backend, where_allowed(backend, inner, start, stop, least, gains))
    return pick(backend, inner, row), top
