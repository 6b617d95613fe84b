"""What a series would be without a response: its mean over the baseline, or the seasonal cycle that it has there.

The cycle of the whole record would hold a part of any response that keeps to one season, and would carry that part
back into the years before it.
"""

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.columns import first_valid, like
from snjax._stats.preprocessing.period import Period, phases
from snjax._stats.preprocessing.seasonal import cycle_of, without_cycle
from snjax._stats.preprocessing.sums import sum_groups

HARMONICS = 4
"""The most harmonics that are fitted to a cycle that is no whole number of steps."""

RIDGE = 1e-4
"""The ridge penalty for each value. It keeps the harmonics determined where the baseline lacks some seasons."""


def baseline_means(
    backend: Primitives, x: Float[Array, "time series"], baseline: range, period: Period | None
) -> tuple[Float[Array, "#time series"], Int[Array, " series"]]:
    """Each series' mean over the baseline, and the number of phases of the seasonal cycle that have such a mean.

    With a `period`, each time gets the mean of its own phase. A mean is NaN where the baseline has no value for it.
    """
    xp, within = backend.xp, slice(baseline.start, baseline.stop)
    if not (period and baseline):
        present = ~xp.isnan(x[within])
        count = like(backend, present.sum(0, keepdims=True), x)
        mean = xp.where(present, x[within], 0).sum(0) / xp.maximum(count, 1)
        return xp.where(count > 0, mean, np.nan), xp.zeros(x.shape[1], "int32")
    smooth = _harmonics(backend, x, within, period.steps) if _is_fractional(period) else 0
    found = phases(len(x), period)
    sums = sum_groups(backend, (x - smooth)[within], found.number[within], len(found.places))
    # A span of zero keeps the phases from becoming wider than a step, which would leave some of the cycle in the data.
    cycle, of_ones = (
        cycle_of(backend, each, found, period, xp.zeros_like(sums.first))
        for each in (sums, sums._replace(sums=sums.counts))
    )
    means = xp.where(of_ones.phase_means > 0, cycle.offset + cycle.phase_means, np.nan)
    return smooth + xp.take(means, found.number, 0), cycle.n_phase_means


def about_whole_cycle(
    backend: Primitives, x: Float[Array, "time series"], period: Period
) -> Float[Array, "time series"]:
    """The anomalies from the cycle of the whole record, of which a feature can be taken.

    About the cycle of the baseline, the later values would vary more than those that it was fitted to. The part of a
    response that this cycle holds is the same in every year, so `baseline_means` of the feature removes it again. That
    would fail for phases that are finer than the baseline's, so a fractional period gets its harmonics alone.
    """
    if not _is_fractional(period):
        return without_cycle(backend, x, period)[0]
    rest = x - first_valid(backend, backend.xp.where(backend.xp.isinf(x), np.nan, x))
    return rest - _harmonics(backend, rest, slice(None), period.steps)


def _is_fractional(period: Period) -> bool:
    """Whether the cycle is no whole number of steps, and no calendar gives its phases."""
    return bool(period.steps % 1) and not period.table


def _harmonics(
    backend: Primitives, x: Float[Array, "time series"], within: slice, steps: float
) -> Float[Array, "time series"]:
    """A constant and the first harmonics of a cycle of so many `steps`, fitted by least squares to the rows `within`.

    The steps of such a cycle fall on different points of a phase. Its mean leaves the slope between those points in
    every replicate alike, where it would pass for a response.
    """
    xp, present = backend.xp, backend.xp.isfinite(x[within])
    angles = 2 * np.pi / steps * np.outer(np.arange(len(x)), np.arange(min(int(steps / 2), HARMONICS) + 1))
    waves = np.concatenate([np.cos(angles), np.sin(angles[:, 1:])], 1)
    size, early = waves.shape[1], waves[within].T
    products = early[:, None] * early + RIDGE * np.eye(size)[..., None]
    gram = backend.matmul(like(backend, products.reshape(size * size, -1), x), like(backend, present, x))
    sums = backend.matmul(like(backend, early, x), xp.where(present, x[within], 0))
    # Gauss-Jordan elimination, of all the series at once. The pivots are zero only in a series without values.
    rows = xp.concatenate([gram.reshape(size, size, x.shape[1]), sums[:, None]], 1)
    for k in range(size):
        pivot = rows[k] / xp.maximum(rows[k, k], RIDGE)
        rows = xp.where(np.arange(size)[:, None, None] == k, pivot, rows - rows[:, k, None] * pivot)
    return backend.matmul(like(backend, waves, x), rows[:, -1])
