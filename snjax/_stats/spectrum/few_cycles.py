"""The least p-value that a record of few seasonal cycles can support.

Years differ by more than their days can tell. From 12 cycles on, a bin holds whole ones, and every test sees that.
With N fewer, the bins are narrower, and an unusual year would pass for a change. So the change must also stand out
among the N - 1 slowest cosine modes, which amounts to testing the N means of the cycles. If each cycle has a level of
its own, of any variance, those modes are independent, with standard deviations in proportion to sinc(k / 2N).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from jaxtyping import Bool, Float, Int

from snjax._core.arrays import Array, Fields
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like, positions
from snjax._stats.cosines import cosine_modes, product
from snjax._stats.cusum.dwarfing import STRICT_LIMIT, unless_dwarfed
from snjax._stats.preprocessing.binning import CYCLE_SLACK, ENOUGH_CYCLES, FEWEST_CYCLES, FINE_BINS
from snjax._stats.preprocessing.bins import Binned, Bins
from snjax._stats.spectrum import null_distribution
from snjax._stats.spectrum.alternatives import LIKELY
from snjax._stats.spectrum.bayes_factor import BETA_PRIME, explained_share, log_sum_of_factors
from snjax._stats.student import VarianceEstimate, squared_score

COUNTS = range(FEWEST_CYCLES, ENOUGH_CYCLES + 1)
"""The numbers N of seasonal cycles for which the null distribution is tabulated."""


class SlowModes(NamedTuple):
    """The cosine modes that are slower than two cycles.

    Attributes:
        values: The modes of the series, and of any further arrays, each divided by its `gain`. The constant mode and
            the faster ones are zero.
        gain: The relative standard deviation of mode k, sinc(k / 2N).
        n_cycles: The number N of seasonal cycles in the record.
    """

    values: Float[Array, "arrays modes series"]
    gain: Float[Array, "modes series"]
    n_cycles: Int[Array, " series"]


def has_few_cycles(bins: Bins) -> Bool[Array, " series"]:
    """Whether the bins are narrower than a cycle, and the record is yet long enough to compare its cycles."""
    return (bins.cycle > 1.01) & (bins.n_cycles >= FEWEST_CYCLES - CYCLE_SLACK)


def with_floor(backend: Primitives, data: Binned, test: Callable[..., Fields], null: str = "constant") -> Fields:
    """Run a `test` and return its fields. In a record of few cycles, raise its p-values to that of the slow modes."""
    xp, fields, few = backend.xp, test(backend, data), has_few_cycles(data.bins)

    def of_slow_modes() -> Array:
        return few * unless_dwarfed(backend, data, _pvalue(backend, data.bins, null), STRICT_LIMIT)

    floor = backend.if_any(few, of_slow_modes, lambda: 0 * data.bins.cycle)
    raised = {name: xp.maximum(fields[name], floor) for name in ("pvalue", "area") if name in fields}
    # What a joint test would combine is no longer tested as cautiously, so it is left out.
    return fields | raised | {name: xp.where(few, 0, fields[name]) for name in ("anomalies",) if name in fields}


def variance_between(backend: Primitives, contrast: Float[Array, "bins series"], bins: Bins) -> VarianceEstimate:
    """The variance of a slow `contrast` of length one, estimated from the differences between seasonal cycles.

    The estimate uses the residuals of the slow modes about the contrast. It is zero unless the record `has_few_cycles`.
    """
    few, zero = has_few_cycles(bins), 0 * bins.cycle

    def estimate() -> tuple[Array, Array]:
        (y, c), gain, n_cycles = _slow_modes(backend, bins, contrast)
        size, df = (c**2).sum(0) + EPSILON**2, like(backend, n_cycles - 2, y)
        squares = ((y - c * (c * y).sum(0) / size) ** 2).sum(0)
        return few * squares / df * ((c * gain**2) ** 2).sum(0), backend.xp.where(few, df, 1e6)

    return VarianceEstimate(*backend.if_any(few, estimate, lambda: (zero, zero + 1e6)))


def log_bayes_factor(
    backend: Primitives,
    y: Float[Array, "modes series"],
    gain: Float[Array, "modes series"],
    count: Int[Array, " series"],
) -> Float[Array, " series"]:
    """The log Bayes factor for any of the `LIKELY` shapes, up to a constant, from the `SlowModes` of `count` cycles."""
    patterns, scale = like(backend, LIKELY.patterns(len(y)), y), (positions(backend, y) < count) / gain
    products, shape_squares = backend.matmul(patterns, scale * y), backend.matmul(patterns**2, scale**2)
    explained = explained_share(backend, products, shape_squares + EPSILON, (y**2).sum(0))
    prior = like(backend, LIKELY.log_prior(FINE_BINS)[:, None], y)
    return log_sum_of_factors(backend, BETA_PRIME, count, prior, lambda share: share, explained)


def _slow_modes(backend: Primitives, bins: Bins, *others: Float[Array, "bins series"]) -> SlowModes:
    """The `SlowModes` of the centred bin means, and of any `others` that lie on the same bins."""

    def transform(count: Array, x: Array) -> tuple[Array]:
        return (product(backend, cosine_modes(backend, COUNTS[-1], count, x[0]), x),)

    xp, (modes,) = (
        backend.xp,
        backend.by_count(transform, bins.count, backend.xp.stack([bins.centred(backend), *others])),
    )
    cycles = like(backend, bins.count, modes) / xp.maximum(bins.cycle, 1)
    # Gaps, or a short segment of the record, may leave fewer cycles than the table has.
    n_cycles, k = xp.clip(cycles + CYCLE_SLACK, COUNTS[0], COUNTS[-1]).astype("int32"), positions(backend, modes[0])
    gain = xp.sinc(like(backend, xp.minimum(k, n_cycles), modes) / like(backend, 2 * n_cycles, modes))
    return SlowModes(xp.where((k > 0) & (k < n_cycles), modes / gain, 0), gain, n_cycles)


def _pvalue(backend: Primitives, bins: Bins, null: str) -> Float[Array, " series"]:
    """The p-value of a test for a change that uses only the slow modes, and so in effect the means of the cycles."""
    xp, ((y,), gain, n_cycles) = backend.xp, _slow_modes(backend, bins)
    logs = xp.take(like(backend, null_distribution.rows("cycles"), y), n_cycles - COUNTS[0], 0).T
    pvalue = null_distribution.between_knots(backend, logs, log_bayes_factor(backend, y, gain, n_cycles))
    df, squares = like(backend, n_cycles - 1, y), (y**2).sum(0) + EPSILON**2
    if null == "zero":  # Student's t for the mean itself, and Bonferroni's correction for the two
        mean = (bins.anomalies(backend)[1] + bins.offset) * xp.sqrt(like(backend, bins.count, y))
        score = squared_score(backend, mean, VarianceEstimate(squares / df, df))
        pvalue = xp.minimum(2 * xp.minimum(pvalue, 2 * backend.special.ndtr(-xp.sqrt(score + EPSILON))), 1)
    return xp.minimum(pvalue, _beyond_a_random_walk(backend, bins, squares / df, df))


def _beyond_a_random_walk(backend: Primitives, bins: Bins, variance: Array, df: Array) -> Float[Array, " series"]:
    """Chernoff's bound on the chance of such a `variance` of the slow modes, if cycles differ as much as is credible.

    Cycles are taken to differ by at most what a random walk with the bins' own differences covers in half a cycle. So a
    change of any shape is found once it is large enough, although few cycles can confirm only a simple one.
    """
    xp, x = backend.xp, bins.centred(backend)
    difference = (xp.abs(x[1:] - x[:-1]) * bins.inside(backend)[1:]).sum(0) / like(backend, bins.count - 1, x)
    ratio = xp.maximum(variance / (math.pi / 4 * (bins.cycle * difference) ** 2 + EPSILON**2), 1)
    return xp.exp(xp.maximum(df / 2 * (1 + xp.log(ratio) - ratio), -80))
