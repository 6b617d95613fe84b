"""Remove a seasonal cycle of known length: subtract from each value the mean of all the values in its phase."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.columns import like
from snjax._stats.preprocessing.period import Period, Phases, phases
from snjax._stats.preprocessing.sums import Sums, sum_groups

VALUES_PER_PHASE = 7
"""Phases that are finer than one step are told apart only if a series has this many values for each."""


class Cycle(NamedTuple):
    """The seasonal cycle of a series, which is `offset + phase_means`.

    Attributes:
        offset: The first value of the series.
        phase_means: The mean of each phase, less `offset`.
        mean: The mean over a whole cycle, which gaps in one season do not shift.
        n_phase_means: How many different means were fitted.
        n_cycles: How many cycles the values would fill, in the seasons that they cover.
    """

    offset: Float[Array, " series"]
    phase_means: Float[Array, "phases series"]
    mean: Float[Array, " series"]
    n_phase_means: Int[Array, " series"]
    n_cycles: Float[Array, " series"]

    @property
    def scale(self) -> Float[Array, " series"]:
        """A number of the data's order of magnitude that is not zero."""
        largest = abs(self.phase_means).max(0)
        return largest + (largest == 0)


class SumOfSquares(NamedTuple):
    """The sum of (anomaly / `scale`)^2. The scale keeps the squares of tiny or huge data within range."""

    scale: Float[Array, " series"]
    total: Float[Array, " series"]


def cycle_of(backend: Primitives, by_phase: Sums, found: Phases, period: Period) -> Cycle:
    """The cycle from the sums by phase. Neighbouring phases are merged in pairs while they have too few values."""
    xp, total = backend.xp, by_phase.counts.sum(0)

    def fit(sums: Array, counts: Array, merged_into: Values = None) -> Cycle:
        means = sums / xp.maximum(counts, 1)
        # An infinity has to reach the screen as one, and would leave as NaN if it met itself here.
        means, fitted = xp.where(xp.isfinite(means), means, 0), (counts > 0).sum(0).astype("int32")
        mean = by_phase.offset + means.sum(0) / like(backend, xp.maximum(fitted, 1), means)
        per_cycle = like(backend, xp.clip(fitted, 1, math.ceil(period.steps)), means)
        n_cycles = xp.where(total > 0, total / per_cycle, np.inf)
        return Cycle(by_phase.offset, means if merged_into is None else means[merged_into], mean, fitted, n_cycles)

    cycle = fit(by_phase.sums, by_phase.counts)
    for merges in range(1, found.halvings + 1):
        wider, member = np.unique(found.places >> merges, return_inverse=True)
        merge = like(backend, member == np.arange(len(wider))[:, None], by_phase.sums)
        coarse = fit(
            backend.matmul(merge, by_phase.sums), backend.matmul(merge, by_phase.counts), member.astype("int32")
        )
        sparse = total < VALUES_PER_PHASE * cycle.n_phase_means
        cycle = Cycle(*(xp.where(sparse, *pair) for pair in zip(coarse, cycle, strict=True)))
        cycle = cycle._replace(n_cycles=coarse.n_cycles)
    return cycle


def anomalies(
    backend: Primitives, x: Float[Array, "time series"], cycle: Cycle, phase: Int[Array, " time"]
) -> Float[Array, "time series"]:
    """Each value less the mean of its phase. What is only rounding error becomes zero."""
    xp = backend.xp
    rest = x - cycle.offset
    rest -= xp.take(cycle.phase_means, phase, 0)
    rounding = (1e-6 if x.dtype.itemsize == 4 else 1e-11) * xp.abs(cycle.phase_means).max(0)
    # NumPy multiplies faster than it selects. XLA makes a selection of it, so the factor of a gap must be one.
    rest *= like(backend, ~((rest <= rounding) & (rest >= -rounding)), rest)
    return rest


def sum_of_squares(backend: Primitives, x: Float[Array, "time series"], cycle: Cycle) -> SumOfSquares:
    xp, scale = backend.xp, backend.stop_gradient(cycle.scale)
    finite = xp.isfinite(x)
    x = backend.if_any(~finite, lambda: xp.where(finite, x, 0), lambda: x) / scale
    x *= x
    return SumOfSquares(scale, x.sum(0))


def variance_kept(
    backend: Primitives, cycle: Float[Array, " series"], means_per_value: Float[Array, " series"]
) -> Float[Array, " series"]:
    """The share of the variance between neighbouring bins that is left once the phase means are subtracted.

    It is 1 - q (1 - 1 / c), with q phase means for each value and a cycle of c bins. Variation that is slower than
    the cycle loses nothing, so a variance that is estimated from neighbouring bins has to be divided by this.
    """
    return 1 - means_per_value * (1 - 1 / backend.xp.maximum(cycle, 1))


def without_cycle(
    backend: Primitives, x: Float[Array, "time series"], period: Period
) -> tuple[Float[Array, "time series"], Cycle]:
    """The seasonal anomalies of `x`, and the cycle that was removed."""
    found = phases(len(x), period)
    cycle = cycle_of(backend, sum_groups(backend, x, found.number, len(found.places)), found, period)
    return anomalies(backend, x, cycle, found.number), cycle
