"""Remove a seasonal cycle of known length: subtract from each value the mean of all the values in its phase."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.columns import like, pad
from snjax._stats.preprocessing.period import Period, Phases, phases
from snjax._stats.preprocessing.sums import Sums, sum_groups

VALUES_PER_PHASE = 7
"""Phases that can be merged are told apart only if a series has this many values for each."""

NARROW_PHASES, FEWEST_PER_PHASE = 20, 3
"""Phases are merged to fewer than NARROW_PHASES in a cycle only if they have under FEWEST_PER_PHASE values each.

So few phases leave much of a strong cycle in the data.
"""


class Cycle(NamedTuple):
    """The seasonal cycle of a series, which is `offset + phase_means`.

    Attributes:
        offset: The first value of the series.
        phase_means: The mean of each phase, less `offset`.
        mean: The mean over a whole cycle, which gaps in one season do not shift.
        n_phase_means: How many different means were fitted.
        n_cycles: How many cycles the values would fill, in the seasons that they cover.
        span: The number of steps from the first value to the last, both counted.
        sparse: Whether the values are too thinly scattered for a mean at each step of the cycle.
    """

    offset: Float[Array, " series"]
    phase_means: Float[Array, "phases series"]
    mean: Float[Array, " series"]
    n_phase_means: Int[Array, " series"]
    n_cycles: Float[Array, " series"]
    span: Int[Array, " series"]
    sparse: Bool[Array, " series"]

    @property
    def scale(self) -> Float[Array, " series"]:
        """A number of the data's order of magnitude that is not zero."""
        largest = abs(self.phase_means).max(0)
        return largest + (largest == 0)


class SumOfSquares(NamedTuple):
    """The sum of (anomaly / `scale`)^2. The scale keeps the squares of tiny or huge data within range."""

    scale: Float[Array, " series"]
    total: Float[Array, " series"]


def cycle_of(backend: Primitives, by_phase: Sums, found: Phases, period: Period, span: Int[Array, " series"]) -> Cycle:
    """Estimate the seasonal cycle from the sums by phase, for series whose first to last values cover `span` steps.

    Neighbouring phases are merged in pairs while they have too few values. In most series that stops at phases of one
    step. It goes on in a sparse one, which spans two cycles or more and has values for under half of them, or for
    under two. There a mean for each day of the year would take out most of a few hundred scattered samples.
    """
    xp, total = backend.xp, by_phase.counts.sum(0)

    def fit(merges: int) -> Cycle:
        """The cycle whose phases have been merged in pairs `merges` times."""
        sums, counts = (_merged(backend, each, found, merges) for each in (by_phase.sums, by_phase.counts))
        means = sums / xp.maximum(counts, 1)
        # An infinity has to reach the screen as one, and would leave as NaN if it met itself here.
        means, fitted = xp.where(xp.isfinite(means), means, 0), (counts > 0).sum(0).astype("int32")
        mean = by_phase.offset + means.sum(0) / like(backend, xp.maximum(fitted, 1), means)
        per_cycle = like(backend, xp.clip(fitted, 1, math.ceil(period.steps)), means)
        n_cycles = xp.where(total > 0, total / per_cycle, np.inf)
        means = means[found.merged(merges)] if merges else means
        return Cycle(by_phase.offset, means, mean, fitted, n_cycles, span, xp.zeros(span.shape, bool))

    def coarser(cycle: Cycle, coarse: Cycle, where: Array) -> Cycle:
        return Cycle(*(xp.where(where, *pair) for pair in zip(coarse, cycle, strict=True)))

    cycle = fit(0)
    for merges in range(1, found.halvings + 1):
        coarse = fit(merges)
        cycle = coarser(cycle, coarse, total < VALUES_PER_PHASE * cycle.n_phase_means)
        cycle = cycle._replace(n_cycles=coarse.n_cycles)

    def wider_than_a_step() -> Cycle:
        """The cycle with the phases of the sparse series merged further, until they have enough values."""
        wide, last = cycle, int(found.places[-1])
        for merges in range(found.halvings + 1, last.bit_length()):
            wanted = values_wanted((last >> merges) + 1)
            wide = coarser(wide, fit(merges), sparse & (total < wanted * wide.n_phase_means))
        return wide._replace(n_cycles=cycle.n_cycles, sparse=sparse)

    # A long pause between whole cycles leaves all the phases alike. Scattered values fill some more than others.
    spanned, fullest = span / period.steps, _merged(backend, by_phase.counts, found, found.halvings).max(0)
    scattered = (cycle.n_cycles < spanned / 2) & (fullest >= 1.5 * cycle.n_cycles)
    sparse = (spanned >= 2) & (scattered | (cycle.n_cycles < 2))
    return backend.if_any(sparse, wider_than_a_step, lambda: cycle)


def values_wanted(n_wider: int) -> int:
    """The number of values that each phase needs to stay unmerged, if merging would leave `n_wider` phases."""
    return VALUES_PER_PHASE if n_wider >= NARROW_PHASES else FEWEST_PER_PHASE


def _merged(
    backend: Primitives, x: Float[Array, "phases series"], found: Phases, merges: int
) -> Float[Array, "wider series"]:
    """The sums of `x` over the phases that become one when they are merged in pairs so many times."""
    if not merges:
        return x
    wider = found.merged(merges)
    members = np.full((wider[-1] + 1, 2**merges), len(x), "int32")  # the spare places point at a row of zeros
    members[wider, found.places % 2**merges] = np.arange(len(x))
    return backend.xp.take(pad(backend, x, 0, 1), members, 0).sum(1)


def anomalies(
    backend: Primitives, x: Float[Array, "time series"], cycle: Cycle, phase: Int[Array, " time"]
) -> Float[Array, "time series"]:
    """Each value less the mean of its phase. What is only rounding error becomes zero."""
    xp = backend.xp
    rest = x - cycle.offset
    rest -= xp.take(cycle.phase_means, phase, 0)
    rounding = (1e-6 if x.dtype.itemsize == 4 else 1e-11) * xp.abs(cycle.phase_means).max(0)
    negligible = (rest <= rounding) & (rest >= -rounding)
    if not isinstance(rest, np.ndarray):
        return xp.where(negligible, 0, rest)
    np.copyto(rest, 0, where=negligible)  # NumPy's `where` takes several times as long
    return rest


def sum_of_squares(backend: Primitives, x: Float[Array, "time series"], cycle: Cycle) -> SumOfSquares:
    """The sum of squares of the seasonal anomalies `x`, in the scale of their `cycle`."""
    scale = backend.stop_gradient(cycle.scale)
    return SumOfSquares(scale, backend.sum_of_squares(x, scale))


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
    found, (start, stop) = phases(len(x), period), backend.span(x)
    cycle = cycle_of(backend, sum_groups(backend, x, found.number, len(found.places)), found, period, stop - start)
    return anomalies(backend, x, cycle, found.number), cycle
