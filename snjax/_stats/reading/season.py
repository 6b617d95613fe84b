"""Discount a cycle of known length: subtract the mean of each of its phases."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.columns import like
from snjax._stats.reading.sums import Sums, sum_groups


class Cycle(NamedTuple):
    """The mean of each phase, measured from `reference`, and the number of phases that have values."""

    reference: Float[Array, " *series"]
    means: Float[Array, " phases *series"]
    fitted: Int[Array, " *series"]

    def level(self, backend: Primitives) -> Float[Array, " *series"]:
        """The mean over a whole cycle, which gaps in one season do not shift."""
        return self.reference + self.means.sum(0) / like(backend, backend.xp.maximum(self.fitted, 1), self.means)


@lru_cache(maxsize=8)
def phases(length: int, period: float) -> tuple[Int[Array, " time"], int]:
    """The number of each step's phase, and how many there are."""
    # A short cycle that is no whole number of steps is cut finer, as far as the record can fill the phases.
    bins = period if period % 1 == 0 else max(math.ceil(period), min(128, length // 10))
    found, phase = np.unique(np.floor(np.arange(length) % period * (bins / period)), return_inverse=True)
    return phase.astype("int32"), len(found)  # a type that JAX leaves alone: see `like`


def cycle_of(backend: Primitives, by_phase: Sums) -> Cycle:
    xp = backend.xp
    means = by_phase.sums / xp.maximum(by_phase.counts, 1)
    # An infinity has to reach the screen as one, and would leave as NaN if it met itself here.
    return Cycle(by_phase.reference, xp.where(xp.isfinite(means), means, 0), (by_phase.counts > 0).sum(0))


def anomalies(
    backend: Primitives, x: Float[Array, " time *series"], cycle: Cycle, phase: Int[Array, " time"]
) -> Float[Array, " time *series"]:
    """The distance of each value from the mean of its phase. What is only rounding error becomes zero."""
    xp = backend.xp
    rest = x - cycle.reference - xp.take(cycle.means, phase, 0)
    rounding = (1e-6 if x.dtype.itemsize == 4 else 1e-11) * xp.abs(cycle.means).max(0)
    return xp.where(xp.abs(rest) <= rounding, 0, rest)


def kept_share(
    backend: Primitives, period: float | None, width: Values, fitted_share: Float[Array, " series"]
) -> Float[Array, " series"]:
    """The share of a cell's noise variance that the phase means leave. They take none from the slow CUSUM."""
    return 1 - fitted_share * (like(backend, backend.xp.maximum(1 - width / period, 0), fitted_share) if period else 0)


def without_cycle(
    backend: Primitives, x: Float[Array, "time series"], period: float
) -> tuple[Float[Array, "time series"], Cycle]:
    phase, count = phases(len(x), period)
    cycle = cycle_of(backend, sum_groups(backend, x, phase, count))
    return anomalies(backend, x, cycle, phase), cycle
