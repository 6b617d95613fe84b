"""Discount a cycle of known length: subtract the mean of each of its phases."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.columns import like
from snjax._stats.preprocessing.period import Period, Phases, phases
from snjax._stats.preprocessing.sums import Sums, sum_groups

FILL = 7
"""Bins finer than a step are used as far as a series has this many values for each."""


class Cycle(NamedTuple):
    """A series' cycle.

    Attributes:
        means: The mean of each phase, measured from `reference`.
        level: The mean over a whole cycle, which gaps in one season do not shift.
        fitted: How many different means that is.
        n_cycles: How many cycles the values would fill, in the seasons that they cover.
    """

    reference: Float[Array, " series"]
    means: Float[Array, "phases series"]
    level: Float[Array, " series"]
    fitted: Int[Array, " series"]
    n_cycles: Float[Array, " series"]

    @property
    def scale(self) -> Float[Array, " series"]:
        """A size of the data that is not zero."""
        largest = abs(self.means).max(0)
        return largest + (largest == 0)


class Scatter(NamedTuple):
    """The sum of the squared anomalies, in a `scale` that keeps those of tiny or huge data within range."""

    scale: Float[Array, " series"]
    squares: Float[Array, " series"]


def cycle_of(backend: Primitives, by_phase: Sums, found: Phases, period: Period) -> Cycle:
    xp, total = backend.xp, by_phase.counts.sum(0)

    def fit(sums: Array, counts: Array, spread: Values = None) -> Cycle:
        means = sums / xp.maximum(counts, 1)
        # An infinity has to reach the screen as one, and would leave as NaN if it met itself here.
        means, fitted = xp.where(xp.isfinite(means), means, 0), (counts > 0).sum(0).astype("int32")
        level = by_phase.reference + means.sum(0) / like(backend, xp.maximum(fitted, 1), means)
        n_cycles = xp.where(
            total > 0, total / like(backend, xp.clip(fitted, 1, math.ceil(period.steps)), means), np.inf
        )
        return Cycle(by_phase.reference, means if spread is None else means[spread], level, fitted, n_cycles)

    cycle = fit(by_phase.sums, by_phase.counts)
    for merges in range(1, found.halvings + 1):
        wider, member = np.unique(found.bins >> merges, return_inverse=True)
        merge = like(backend, member == np.arange(len(wider))[:, None], by_phase.sums)
        coarse = fit(
            backend.matmul(merge, by_phase.sums), backend.matmul(merge, by_phase.counts), member.astype("int32")
        )
        sparse = total < FILL * cycle.fitted
        cycle = Cycle(*(xp.where(sparse, *pair) for pair in zip(coarse, cycle, strict=True)))._replace(
            n_cycles=coarse.n_cycles
        )
    return cycle


def anomalies(
    backend: Primitives, x: Float[Array, "time series"], cycle: Cycle, phase: Int[Array, " time"]
) -> Float[Array, "time series"]:
    """The distance of each value from the mean of its phase. What is only rounding error becomes zero."""
    xp = backend.xp
    rest = x - cycle.reference - xp.take(cycle.means, phase, 0)
    rounding = (1e-6 if x.dtype.itemsize == 4 else 1e-11) * xp.abs(cycle.means).max(0)
    return xp.where(xp.abs(rest) <= rounding, 0, rest)


def scatter_of(backend: Primitives, x: Float[Array, "time series"], cycle: Cycle) -> Scatter:
    xp = backend.xp
    return Scatter(cycle.scale, ((xp.where(xp.isfinite(x), x, 0) / cycle.scale) ** 2).sum(0))


def kept_share(
    backend: Primitives, cycle: Float[Array, " series"], fitted_share: Float[Array, " series"]
) -> Float[Array, " series"]:
    """The share of a bin's noise variance that the phase means leave. They take none from the slow CUSUM.

    `cycle` is the cycle's length in bins.
    """
    return 1 - fitted_share * (1 - 1 / backend.xp.maximum(cycle, 1))


def without_cycle(
    backend: Primitives, x: Float[Array, "time series"], period: Period
) -> tuple[Float[Array, "time series"], Cycle]:
    found = phases(len(x), period)
    cycle = cycle_of(backend, sum_groups(backend, x, found.number, len(found.bins)), found, period)
    return anomalies(backend, x, cycle, found.number), cycle
