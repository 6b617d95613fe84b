"""A simultaneous confidence band for the anomaly, and the test of whether it is ever other than zero.

Each of the N times has its Student's t, which is turned into a normal score. The chance that any exceeds z in size is
at most that of the first, plus the expected number of upcrossings. By Hotelling's tube formula, that is

    P(z) = 2 Phi(-z) + (L / pi) (1 + u^2 / f)^(-(f - 1) / 2),

where u is the t with the score z and f degrees of freedom, and L is the `Anomaly.path_length`. So the band allows for
the estimated standard errors, and for any correlation in time. In rough noise Bonferroni's 2 N Phi(-z) may be less, and
is then taken.

Errors with a skewness g give t a long tail on the other side. There u is stretched to (exp(a u) - 1) / a, with
a = 2 |g| / 3. To first order, that is the Cornish-Fisher expansion, u + |g| u^2 / 3.

The mean cannot leave its baseline within the baseline. Those times are not tested, and there the band reaches to zero.
"""

import numpy as np
from jaxtyping import Float

from snjax._core.arrays import Array, Fields
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like
from snjax._stats.method import LEAST_PVALUE
from snjax._stats.preprocessing.anomaly import Anomaly, is_within
from snjax._stats.student import VarianceEstimate, squared_score, squared_t, tube_probability

ROUNDS = 12
"""The number of rounds in the iteration for the critical z. Each gains about a digit."""


def band_test(backend: Primitives, data: Anomaly, baseline: range) -> Fields:
    """The `pvalue` of the largest score, beside the fields of the `Anomaly`, whose mean gets NaN where it has none."""
    xp, valid = backend.xp, data.df > 0
    t = data.mean / data.standard_error
    stretch = _stretch(backend, -xp.sign(t) * data.skewness)
    scores = squared_score(
        backend, xp.log1p(stretch * xp.abs(t)) / stretch, VarianceEstimate(xp.ones_like(t), _df(data))
    )
    scores = xp.where(is_within(backend, baseline, t), 0, scores)
    return data._asdict() | {
        "mean": xp.where(valid, data.mean, np.nan),
        "pvalue": xp.clip(_exceedance(backend, data, scores.max(0)), LEAST_PVALUE, 1),
    }


def band(
    backend: Primitives, data: Anomaly, alpha: Float[Array, " series"], baseline: range
) -> Float[Array, "2 time series"]:
    """The lower and the upper bound. They hold at all times at once, with probability 1 - `alpha`."""
    xp, square = backend.xp, backend.xp.full_like(alpha, 9)
    for _ in range(ROUNDS):  # P falls about as exp(-z^2 / 2)
        square = xp.maximum(square + 2 * xp.log(_exceedance(backend, data, square) / alpha), square / 4)
    u = xp.sqrt(squared_t(backend, square, _df(data)))

    def bound(side: int) -> Array:
        stretch = _stretch(backend, side * data.skewness)
        found = data.mean + side * data.standard_error * xp.expm1(xp.minimum(stretch * u, 60)) / stretch
        return xp.where(is_within(backend, baseline, found) & (side * found < 0), 0, found)

    return xp.where(data.df > 0, xp.stack([bound(-1), bound(1)]), np.nan)


def _exceedance(backend: Primitives, data: Anomaly, square: Float[Array, " series"]) -> Float[Array, " series"]:
    """P(z), from z^2. Where f changes with time, its harmonic mean stands in the formula."""
    xp, valid = backend.xp, like(backend, data.df > 0, data.df)
    n_times = xp.maximum(valid.sum(0), 1)
    df = n_times / xp.maximum((valid / _df(data)).sum(0), EPSILON)
    bonferroni = tube_probability(backend, square, df, xp.zeros_like(df), n_times)
    return xp.minimum(tube_probability(backend, square, df, data.path_length), bonferroni)


def _df(data: Anomaly) -> Float[Array, "time series"]:
    """The degrees of freedom, with 1 where they are 0, to avoid dividing by zero."""
    return data.df + (data.df == 0)


def _stretch(backend: Primitives, skewness: Array) -> Array:
    """The a of the correction for skewness. It is all but zero on the side of the short tail."""
    return backend.xp.maximum(2 * skewness / 3, EPSILON**2)
