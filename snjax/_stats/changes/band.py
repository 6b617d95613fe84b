"""A simultaneous confidence band for the anomaly, and the test of whether it is ever other than zero.

Each of the N times has its Student's t, which is turned into a normal score. The chance that any exceeds z in size is
at most that of the first, plus the expected number of upcrossings. By Hotelling's tube formula, that is

    P(z) = 2 Phi(-z) + (L / pi) (1 + u^2 / f)^(-(f - 1) / 2),

where u is the t with the score z and f degrees of freedom, and L is the `Anomaly.path_length`. So the band allows for
the estimated standard errors, and for any correlation in time. In rough noise Bonferroni's 2 N Phi(-z) may be less, and
is then taken.

Errors with a skewness g give t a long tail on the other side. There u is stretched to (exp(a u) - 1) / a, with
a = 2 |g| / 3. To first order, that is the Cornish-Fisher expansion, u + |g| u^2 / 3. Far in the tail,
where the u of a few replicates lies, skewness only multiplies t's quantiles by a constant. So the factor by which u is
stretched stops growing at `FAR_TAIL`. The long tail comes from a standard error that is too small by chance. So the
floor that ties put under it is not stretched.

The mean cannot leave its baseline within the baseline. Those times are not tested, and there the band reaches to zero.
"""

import numpy as np
from jaxtyping import Float

from snjax._core.arrays import Array, Fields, Values
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like, positions
from snjax._stats.method import LEAST_PVALUE
from snjax._stats.preprocessing.anomaly import Anomaly, is_within
from snjax._stats.student import VarianceEstimate, squared_score, squared_t, tube_probability

ROUNDS = 12
"""The number of iterations that solve P(z) = alpha for the band's critical z. Each gains about a digit."""


FAR_TAIL = 8
"""The t quantile beyond which the band's correction for skewness is a constant factor.

With eight replicates or more, the critical t is smaller than this.
"""


def band_test(backend: Primitives, data: Anomaly, baseline: range) -> Fields:
    """Test whether the anomaly is ever other than zero, by its largest normal score outside the baseline.

    Returns the `pvalue` and the fields of the `Anomaly`. The `mean` is NaN at the times without degrees of freedom.
    """
    xp, largest = backend.xp, tested_scores(backend, data, baseline).max(0)
    return data._asdict() | {
        "mean": xp.where(data.df > 0, data.mean, np.nan),
        "pvalue": xp.clip(_exceedance(backend, data, largest), LEAST_PVALUE, 1),
    }


def tested_scores(backend: Primitives, data: Anomaly, baseline: range) -> Float[Array, "time series"]:
    """The anomaly's squared normal score z^2 at each time. It is zero within the baseline, which is not tested."""
    return backend.xp.where(is_within(backend, baseline, data.mean), 0, _scores(backend, data))


def early_pvalue(backend: Primitives, data: Anomaly, baseline: range) -> Float[Array, " series"]:
    """The p-value that the largest score before the end of the baseline would have, if those times were tested."""
    early = positions(backend, data.mean) < baseline.stop
    return _exceedance(backend, data, backend.xp.where(early, _scores(backend, data), 0).max(0))


def band(
    backend: Primitives, data: Anomaly, alpha: Float[Array, " series"], baseline: range
) -> Float[Array, "2 time series"]:
    """The lower and the upper bound of the anomaly's confidence band.

    They hold at all times at once, with probability 1 - `alpha`.
    """
    xp, square = backend.xp, backend.xp.full_like(alpha, 9)
    for _ in range(ROUNDS):  # P falls about as exp(-z^2 / 2)
        square = xp.maximum(square + 2 * xp.log(_exceedance(backend, data, square) / alpha), square / 4)
    u = xp.sqrt(squared_t(backend, square, _df(data)))

    def bound(side: int) -> Array:
        factor = _factor(backend, _stretch(backend, side * data.skewness), xp.clip(u, EPSILON, FAR_TAIL))
        found = data.mean + side * data.standard_error * xp.maximum(data.shown * factor, 1) * u
        return xp.where(is_within(backend, baseline, found) & (side * found < 0), 0, found)

    return xp.where(data.df > 0, xp.stack([bound(-1), bound(1)]), np.nan)


def _scores(backend: Primitives, data: Anomaly) -> Float[Array, "time series"]:
    """The squared normal score z^2 of the anomaly's t statistic at each time, after the correction for skewness.

    It is the score of the quantile u that the correction would stretch to the observed t.
    """
    xp, t = backend.xp, backend.xp.abs(data.mean) / data.standard_error
    stretch = _stretch(backend, -xp.sign(data.mean) * data.skewness)
    near = xp.log1p(stretch * t / data.shown) / stretch
    u = xp.minimum(xp.where(near < FAR_TAIL, near, t / data.shown / _factor(backend, stretch, FAR_TAIL)), t)
    return squared_score(backend, u, VarianceEstimate(xp.ones_like(t), _df(data)))


def _factor(backend: Primitives, stretch: Array, u: Values) -> Array:
    """The factor (exp(a u) - 1) / (a u) by which skewness stretches the t quantile u, where a is the `stretch`."""
    return backend.xp.expm1(stretch * u) / (stretch * u)


def _exceedance(backend: Primitives, data: Anomaly, square: Float[Array, " series"]) -> Float[Array, " series"]:
    """The chance P(z) that noise gives a normal score beyond z at any time, where `square` is z^2.

    It is the smaller of the tube formula and Bonferroni's bound. Where the degrees of freedom change with time, their
    harmonic mean is used.
    """
    xp, valid = backend.xp, like(backend, data.df > 0, data.df)
    n_times = xp.maximum(valid.sum(0), 1)
    df = n_times / xp.maximum((valid / _df(data)).sum(0), EPSILON)
    bonferroni = tube_probability(backend, square, df, xp.zeros_like(df), n_times)
    return xp.minimum(tube_probability(backend, square, df, data.path_length), bonferroni)


def _df(data: Anomaly) -> Float[Array, "time series"]:
    """The degrees of freedom, with 1 where they are 0, to avoid dividing by zero."""
    return data.df + (data.df == 0)


def _stretch(backend: Primitives, skewness: Array) -> Array:
    """The coefficient a = 2 g / 3 of the correction for a skewness g. It is nearly zero for the short tail."""
    return backend.xp.maximum(2 * skewness / 3, EPSILON**2)
