"""Sen's slope for a region: the weighted median slope of all the pairs of values within a station and a phase.

That is the slope of the regional Kendall test (Helsel and Frans, 2006), whose statistic S is the sum of the stations'.
That test takes the stations to be independent. Here S is written, to first order, as a sum over time of scores: each
value's place in time within its record, times the rank of its residual. The scores of one time are added before they
are squared, so the variance s^2 of S includes all that the stations share. As for one series, the slopes at the ranks
(N -+ z s) / 2 then give a standard error, and `region.py` hands it to the noise model with the stations' mean rank.
Where ties matter, the least-squares fit takes the place of that.
"""

import math

import numpy as np
from jaxtyping import Float

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.changes.region import (
    Region,
    Stations,
    WithinFit,
    axis_times,
    region_of,
    root_sum_of_squares,
    series_with_error,
    stations_of,
    totals_of,
    within_fit,
)
from snjax._stats.changes.sen import SCORE, ByPhase, tied_share
from snjax._stats.columns import EPSILON, like, ratio
from snjax._stats.preprocessing.features import Rank
from snjax._stats.preprocessing.options import Options

MOST_PAIRS = 2**22
"""About the most pairs of values that are formed for a region's Sen's slope.

A region with more is represented by the pairs at evenly spread distances in time.
"""

FEWEST_LAGS = 2
"""Even in the largest region, each value is paired with this many later ones, and as many earlier ones."""


def n_lags(cycles: int, values: int) -> int:
    """The number of lags at which each of a region's `values` is paired with another of its station and phase.

    Half the number of `cycles` gives all the pairs. Fewer lags are used where that would exceed MOST_PAIRS.
    """
    return min(cycles // 2, max(MOST_PAIRS // max(values, 1), FEWEST_LAGS))


def regional_sen(backend: Primitives, x: Array, weights: Array, attributes: Array, options: Options) -> Region:
    """Estimate Sen's slope for each region, and return it as a `Region`. The inputs are those of `stations_of`."""
    xp, (stations, census) = backend.xp, stations_of(backend, x, weights, attributes, options)
    length, n_stations, n_series = stations.values.shape
    phases, (times, span) = ByPhase.of(length, options.period), axis_times(backend, length, x, options)
    cycles, records = len(phases.steps), (phases.steps.shape[1], n_stations, n_series)

    def by_phase(values: Array) -> Array:
        """A column for each phase of each station, with NaN at its gaps."""
        return phases.table(backend, xp.where(stations.present, values, np.nan)).reshape(cycles, math.prod(records))

    def by_time(values: Array) -> Array:
        return xp.where(stations.present, phases.series(values.reshape(cycles, *records)), 0)

    y, time = by_phase(stations.values), by_phase(times[..., None])
    slopes, shares = _pairs(backend, y, time, n_lags(cycles, phases.steps.size * n_stations))
    pairs = (math.prod(slopes.shape[:2]) * records[0], n_stations, n_series)
    slopes, shares = slopes.reshape(pairs), shares.reshape(pairs)
    # A pair that stands for several adds the variance of what its sign does not share with other pairs.
    sampling = (stations.weights**2 * (shares * xp.maximum(shares - 1, 0)).sum(0)).sum(0) / 3
    shares = shares * stations.weights
    pooled = _Pooled(backend, slopes, shares)
    slope = (pooled.at(0, below=True) + pooled.at(0, below=False)) / 2

    residuals = by_phase(stations.values - slope * times[..., None])
    ranks, places = map(by_time, _linear_terms(backend, residuals))
    of_ranks = totals_of(backend, Stations(ranks, places, stations.present, stations.weights))
    fit = within_fit(backend, of_ranks)
    scores = fit.scores * of_ranks.square.sum(0)
    spread = xp.sqrt((scores**2).sum(0) + sampling + EPSILON**2)
    low, high = pooled.at(-SCORE * spread, below=False), pooled.at(SCORE * spread, below=True)
    sides = xp.stack([slope - low, high - slope]) / SCORE
    tied = tied_share(backend, (shares * (slopes == 0)).sum((0, 1)), shares.sum((0, 1)), spread)
    error, totals = sides.mean(0), totals_of(backend, stations)

    scale = error / xp.maximum(root_sum_of_squares(backend, scores)[0], EPSILON)
    robust, usable = WithinFit(slope, fit.residuals, scores * scale), (tied == 0) & (error > 0)
    fit = WithinFit(*(xp.where(usable, *pair) for pair in zip(robust, within_fit(backend, totals), strict=True)))
    series, inverse_df = series_with_error(backend, fit, totals, options)
    region = region_of(backend, totals, census, options)
    return region._replace(
        slope=slope / span,
        series=xp.where(region.fault == 0, series, np.nan),
        inverse_df=inverse_df,
        # Stations of very different sizes skew the slopes.
        stretch=xp.where(usable, xp.maximum(ratio(backend, sides, error), 1), 1),
        tied=tied,
    )


def _pairs(
    backend: Primitives, y: Float[Array, "cycles lanes"], time: Float[Array, "cycles lanes"], lags: int
) -> tuple[Float[Array, "lags cycles lanes"], Float[Array, "lags cycles lanes"]]:
    """The slopes of pairs within each column, and how many pairs each stands for.

    The n values of a column are closed up into a ring, on which the distances from 1 to n / 2 give every pair. If there
    are more of those than `lags`, evenly spread ones are taken.
    """
    xp, valid = backend.xp, ~backend.xp.isnan(y)
    n, order = valid.sum(0).astype("int32"), xp.argsort(~valid, axis=0, stable=True)
    y, time = (xp.take_along_axis(xp.where(valid, each, 0), order, 0) for each in (y, time))
    stride, first = xp.maximum(-(-(n // 2) // lags), 1), xp.arange(len(y), dtype="int32")[:, None]
    lag = xp.arange(lags, dtype="int32")[:, None, None] * stride + (stride + 1) // 2
    real = (2 * lag <= n) & (first < xp.where(2 * lag == n, lag, n))  # opposite values would be paired twice
    second = xp.where(real, xp.where(first + lag < n, first + lag, first + lag - n), 0)
    rise, run = (xp.take_along_axis(each[None], second, 1) - each for each in (y, time))
    real = real & (run != 0)
    count, n = like(backend, xp.maximum(real.sum((0, 1)), 1), y), like(backend, n, y)
    return xp.where(real, rise / xp.where(real, run, 1), np.inf), xp.where(real, n * (n - 1) / 2 / count, 0)


class _Pooled:
    """The slopes of all the pairs of a region, in ascending order, with their weights."""

    def __init__(
        self,
        backend: Primitives,
        slopes: Float[Array, "pairs stations series"],
        weights: Float[Array, "pairs stations series"],
    ) -> None:
        self.xp = xp = backend.xp
        rows = (math.prod(slopes.shape[:2]), slopes.shape[2])
        self.slopes, weights = slopes.reshape(rows).T, weights.reshape(rows).T
        self.order = xp.argsort(self.slopes, axis=1)
        wide = xp.zeros(1).dtype  # float64, where the backend has that
        self.cumulative = xp.cumsum(xp.take_along_axis(weights, self.order, 1), 1, dtype=wide)

    def at(self, statistic: Array | int, below: bool) -> Float[Array, " series"]:
        """The slope at which the weight of the lower slopes exceeds that of the higher ones by `statistic`.

        For zero, that is the weighted median. If two slopes qualify, `below` chooses the lower.
        """
        xp, total = self.xp, self.cumulative[:, -1]
        rounding = total * EPSILON / 10  # sums of weights that are equal must count as equal
        target = xp.clip((total + statistic) / 2, total * EPSILON, total * (1 - EPSILON))
        place = (self.cumulative < (target - rounding if below else target + rounding)[:, None]).sum(1, keepdims=True)
        chosen = xp.take_along_axis(self.order, xp.minimum(place, self.order.shape[1] - 1), 1)
        return xp.where(total > 0, xp.take_along_axis(self.slopes, chosen, 1)[:, 0], 0)


def _linear_terms(
    backend: Primitives, residuals: Float[Array, "cycles lanes"]
) -> tuple[Float[Array, "cycles lanes"], Float[Array, "cycles lanes"]]:
    """Centred ranks and places in time, whose products add up to about each column's Kendall S, with its variance."""
    xp, valid = backend.xp, ~backend.xp.isnan(residuals)
    ranks, counted = Rank()._values(backend, residuals, 0)[0] - 0.5, like(backend, valid, residuals)
    n = xp.maximum(counted.sum(0), 2)
    # Without ties, sum (place) (rank) has the variance (n - 1) (n + 1)^2 / 144, and S has n (n - 1) (2 n + 5) / 18.
    return ranks, (backend.cumsum(counted) - (counted.sum(0) + 1) / 2) * xp.sqrt(8 * n * (2 * n + 5)) / (n + 1)
