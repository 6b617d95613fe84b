"""The features as the monitor takes them: from the history and the earlier values alone, and never from later ones."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like, mean_where, positions, ratio
from snjax._stats.monitor.normal import SPIKE, quantiles
from snjax._stats.preprocessing.features import Autocovariance, Exceedance, Feature, Rank, Variance

RANK_THRESHOLDS = 32
"""A value is ranked among so many quantiles of the history."""

MARGIN = 1e-4
"""An anomaly within this distance of a threshold is tied with it. A saved threshold may have been rounded."""


class Taken(NamedTuple):
    """The feature at each step, and the last anomalies, which it will need for the steps to come."""

    values: Float[Array, "time series"]
    recent: Float[Array, "lags series"]


def lags_of(feature: Feature) -> int:
    """How many of the last anomalies the state keeps for the feature."""
    return max(feature.lag, 1) if isinstance(feature, Autocovariance) else 1


def last_valid(backend: Primitives, x: Float[Array, "time series"], earlier: Array) -> Float[Array, "steps series"]:
    """The last value before each step that is no gap, and then the last of all. `earlier` is that before the first."""
    xp = backend.xp
    x = xp.concatenate([like(backend, earlier, x)[None], x])
    return xp.take_along_axis(x, backend.cummax(xp.where(xp.isnan(x), 0, positions(backend, x))), 0)


def constants_of(backend: Primitives, feature: Feature, history: Float[Array, "time series"]) -> Array:
    """What the feature takes from the anomalies of the history: thresholds, or for the variance its own mean."""
    xp = backend.xp
    if isinstance(feature, Rank):
        return quantiles(backend, history, *(np.arange(RANK_THRESHOLDS) + 0.5) / RANK_THRESHOLDS)
    if isinstance(feature, Exceedance):  # if ties make the quantile the largest value, those that reach it count
        threshold, largest = quantiles(backend, history, feature.quantile, 1)
        return (threshold + xp.where(threshold < largest - MARGIN, MARGIN, -MARGIN))[None]
    tame = xp.clip(history, -SPIKE, SPIKE)
    differences = tame - last_valid(backend, tame, xp.full_like(tame[0], np.nan))[:-1]
    return mean_where(backend, xp.nan_to_num(differences) ** 2 / 2, ~xp.isnan(differences))[None]


def taken(
    backend: Primitives, feature: Feature, x: Float[Array, "time series"], constants: Array, recent: Array
) -> Taken:
    """The feature of some anomalies, which follow the `recent` ones."""
    xp, joined = backend.xp, backend.xp.concatenate([like(backend, recent, x), x])
    if isinstance(feature, Variance):
        # Squares are so skewed that the large ones would be taken for outliers. Their cube roots are nearly Gaussian
        # (Wilson and Hilferty, 1931).
        before = last_valid(backend, x, recent[0])
        values = xp.cbrt(xp.nan_to_num(differences := x - before[:-1]) ** 2 / 2 + EPSILON**3)
        return Taken(xp.where(xp.isnan(differences), np.nan, values), before[-1:])
    if isinstance(feature, Autocovariance):
        lagged = joined[len(recent) - feature.lag :][: len(x)]
        values = xp.where(xp.isnan(lagged), np.nan, xp.nan_to_num(x) * xp.nan_to_num(lagged))
    elif isinstance(feature, Rank):
        below = (like(backend, x > each + side, x) for each in constants for side in (-MARGIN, MARGIN))
        values = sum(below, xp.zeros_like(x)) / (2 * RANK_THRESHOLDS)
    else:
        values = like(backend, x > constants[0], x)
    return Taken(xp.where(xp.isnan(x), np.nan, values), joined[len(x) :])


def shift_of(backend: Primitives, feature: Feature, shift: Array, mean: Array, constants: Array) -> Array:
    """The shift in the feature's mean, from a `shift` in the values that were `taken`, whose `mean` was as given."""
    if isinstance(feature, Variance):
        return constants[0] * (backend.xp.maximum(1 + ratio(backend, shift, mean), 0) ** 3 - 1)
    return shift
