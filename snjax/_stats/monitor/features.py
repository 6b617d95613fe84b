"""The features as the monitor takes them: from the history and the earlier values alone, and never from later ones."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, last_valid, like, mean_where, quantiles, ratio
from snjax._stats.monitor.normal import SPIKE
from snjax._stats.preprocessing.features import Autocovariance, Exceedance, Feature, Rank, Variance

RANK_THRESHOLDS = 32
"""The number of quantiles of the history among which a value is ranked."""

MARGIN = 1e-4
"""An anomaly within this distance of a threshold is tied with it. A saved threshold may have been rounded."""


ROOT_OF_PRODUCT = 0.75
"""For two Gaussian values of variance one, the mean cube root of their product is about this times their
correlation."""


class Taken(NamedTuple):
    """The feature at each step, and the last anomalies, which it will need for the steps to come."""

    values: Float[Array, "time series"]
    recent: Float[Array, "lags series"]


def lags_of(feature: Feature) -> int:
    """How many of the last anomalies the state keeps for the feature."""
    return max(feature.lag, 1) if isinstance(feature, Autocovariance) else 1


def constants_of(backend: Primitives, feature: Feature, history: Float[Array, "time series"]) -> Array:
    """The constants that the feature takes from the anomalies of the history.

    They are thresholds for ranks and exceedances, and the variance of the anomalies for the other features.
    """
    xp = backend.xp
    if isinstance(feature, Rank):
        return quantiles(backend, history, *(np.arange(RANK_THRESHOLDS) + 0.5) / RANK_THRESHOLDS)
    if isinstance(feature, Exceedance):  # if ties make the quantile the largest value, those that reach it count
        threshold, largest = quantiles(backend, history, feature.quantile, 1)
        return (threshold + xp.where(threshold < largest - MARGIN, MARGIN, -MARGIN))[None]
    tame = xp.clip(history, -SPIKE, SPIKE)
    if isinstance(feature, Variance):
        tame = (tame - last_valid(backend, tame, xp.full_like(tame[0], np.nan))[:-1]) / 2**0.5
    return mean_where(backend, xp.nan_to_num(tame) ** 2, ~xp.isnan(tame))[None]


def taken(
    backend: Primitives, feature: Feature, x: Float[Array, "time series"], constants: Array, recent: Array
) -> Taken:
    """Compute the feature of the anomalies `x`, which follow the `recent` ones, with the history's `constants`."""
    xp, joined = backend.xp, backend.xp.concatenate([like(backend, recent, x), x])
    if isinstance(feature, Variance):
        before = last_valid(backend, x, recent[0])
        differences = x - before[:-1]
        return Taken(_cube_roots(backend, differences, differences / 2), before[-1:])
    if isinstance(feature, Autocovariance):
        lagged = joined[len(recent) - feature.lag :][: len(x)]
        return Taken(_cube_roots(backend, x, lagged), joined[len(x) :])
    if isinstance(feature, Rank):
        below = (like(backend, x > each + side, x) for each in constants for side in (-MARGIN, MARGIN))
        values = sum(below, xp.zeros_like(x)) / (2 * RANK_THRESHOLDS)
    else:
        values = like(backend, x > constants[0], x)
    return Taken(xp.where(xp.isnan(x), np.nan, values), joined[len(x) :])


def shift_of(backend: Primitives, feature: Feature | None, shift: Array, mean: Array, constants: Array) -> Array:
    """Convert a `shift` in the monitored values into the shift in the feature's own mean.

    For a variance or an autocovariance the monitored values are cube roots, whose mean over the history is `mean`. Any
    other shift is returned as it is.
    """
    if isinstance(feature, Variance):
        return constants[0] * (backend.xp.maximum(1 + ratio(backend, shift, mean), 0) ** 3 - 1)
    if isinstance(feature, Autocovariance):
        return shift * constants[0] ** (2 / 3) / ROOT_OF_PRODUCT
    return shift


def _cube_roots(backend: Primitives, a: Array, b: Array) -> Array:
    """The cube roots of the products a b, and NaN where either is a gap.

    The products themselves are so skewed that the large ones would be taken for outliers.

    For squares, the cube roots are nearly Gaussian (Wilson and Hilferty, 1931).
    """
    xp = backend.xp
    products = xp.nan_to_num(a) * xp.nan_to_num(b)
    return xp.where(xp.isnan(a + b), np.nan, xp.cbrt(xp.where(products == 0, EPSILON**3, products)))
