"""One slope for the stations of a region, and one series that shows its error.

The model is x_tj = a_j + b t + e_tj, for the station j with the weight w_j. Each station has its own level a_j, or its
own seasonal cycle. Let u_tj be the time measured from its mean over the station's record, in the same phase. Then

    b = sum_tj w_j u_tj x_tj / sum_tj w_j u_tj^2

compares each station only with itself, so a record that begins or ends cannot pass for a trend, and the records need
not overlap. The error of b is the sum over time of the scores h_t = sum_j w_j u_tj e_tj, over the same denominator.
Whatever the stations share at one time is within one score, so for independent times sum_t h_t^2 gives the variance.

The noise model allows for the dependence between the times. It is given a line with the slope b, plus the stations'
mean residual at each time, scaled so that for independent times the slope of this series has that same variance. If all
the stations have the same times, this series is their weighted mean.

Records that are short beside the axis lose their slow noise with their levels, so their residuals would look less
persistent than they are. The scores themselves then take the place of the mean residual.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._core.status import Status
from snjax._stats.columns import EPSILON, centred, first_valid, like, ratio, unit_of
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.preprocess import preprocess
from snjax._stats.preprocessing.seasonal import without_cycle

SHORT_RECORDS = 0.2
"""The stations' records count as short if their times spread by less than this share of the region's spread."""


class Stations(NamedTuple):
    """The preprocessed stations of each region.

    Attributes:
        values: Each station's values less its own level or cycle. They are zero where they are not `present`.
        times: The time of each value less its station's mean time in the same phase, in lengths of the axis.
        present: Which values count.
        weights: The stations' weights, which are zero for those that are left out.
    """

    values: Float[Array, "time stations series"]
    times: Float[Array, "time stations series"]
    present: Bool[Array, "time stations series"]
    weights: Float[Array, "stations series"]


class Totals(NamedTuple):
    """Weighted sums over the stations at each time, from which the regional slope follows.

    They add up across the parts of a region, so no part needs the others. Below, w is a station's weight, and x and u
    are its centred value and time.

    Attributes:
        weight: The sum of w at each time.
        value: The sum of w x.
        time: The sum of w u.
        product: The sum of w u x.
        square: The sum of w u^2.
    """

    weight: Float[Array, "time series"]
    value: Float[Array, "time series"]
    time: Float[Array, "time series"]
    product: Float[Array, "time series"]
    square: Float[Array, "time series"]


class Census(NamedTuple):
    """The counts and sums over a region's stations that have no axis of time. They add up across its parts.

    Attributes:
        n_values: The number of values in the stations that are not left out.
        n_infinite: How many stations are left out for an infinity.
        n_spoiling: How many stations have a gap that is to propagate, or a weight that cannot be used.
        level: The weighted sum of all the values.
        attributes: The sum of any numbers that the stations came with, weighted by w sum_t u^2 as their slopes are.
        information: The sum of those weights.
    """

    n_values: Int[Array, " series"]
    n_infinite: Int[Array, " series"]
    n_spoiling: Int[Array, " series"]
    level: Float[Array, " series"]
    attributes: Float[Array, "attributes series"]
    information: Float[Array, " series"]


class Region(NamedTuple):
    """A region's slope, and what the noise model needs to judge it.

    Attributes:
        series: The line with that slope, plus residuals that show its error.
        mean: The stations' mean at each time, with the differences between their levels taken out.
        inverse_df: What the scaling of the residuals adds to one over the degrees of freedom.
        stretch: The factors by which the interval is to be lengthened below the slope, and above it.
        tied: For Sen's slope, the share of the pairs that are tied, as in `SenSlope.tied`.
        n_values: How many values were used.
        fault: A `Status` that overrules the one of the series, unless it is zero.
        attributes: The weighted mean of the numbers that the stations came with.
    """

    slope: Float[Array, " series"]
    series: Float[Array, "time series"]
    mean: Float[Array, "time series"]
    inverse_df: Float[Array, " series"]
    stretch: Float[Array, "2 series"]
    tied: Float[Array, " series"]
    n_values: Int[Array, " series"]
    fault: Int[Array, " series"]
    attributes: Float[Array, "attributes series"]


class WithinFit(NamedTuple):
    """The least-squares fit of one slope within the stations, per length of the axis.

    Attributes:
        residuals: The stations' mean residual at each time.
        scores: Each time's part in the error of the slope.
    """

    slope: Float[Array, " series"]
    residuals: Float[Array, "time series"]
    scores: Float[Array, "time series"]


def stations_of(
    backend: Primitives, x: Array, weights: Array, attributes: Array, options: Options
) -> tuple[Stations, Census]:
    """Preprocess each station on its own, and return the `Stations` of each region with their `Census`.

    The inputs have the axes of the stations just before that of the series.

    `attributes` has some numbers for each station along its first axis. A station is left out if one of them is NaN.
    """
    xp, length, shape = backend.xp, len(x), (math.prod(x.shape[1:-1]), x.shape[-1])
    x, weights = x.reshape(length, math.prod(shape)), like(backend, weights.ravel(), x)
    attributes = like(backend, attributes.reshape(len(attributes), len(weights)), x)
    series, n_valid = preprocess(backend, x, options), (~xp.isnan(x)).sum(0).astype("int32")
    infinite, usable = xp.isinf(series.values).any(0), (weights >= 0) & xp.isfinite(weights)
    wanted = (n_valid > 0) & (weights != 0)
    counted = wanted & usable & ~infinite
    spoiling = wanted & (~usable | ((infinite | (n_valid < length)) & options.propagate))

    present = ~xp.isnan(series.values) & counted & ~xp.isnan(attributes).any(0)
    times = times_within(backend, present, x, options)
    information = (times**2).sum(0)
    present = present & (information > 0)  # a lone value says nothing of a slope, or of the noise
    weights, sizes = xp.where(information > 0, weights, 0), like(backend, present.sum(0), x)
    first = first_valid(backend, series.values)
    rest = xp.where(present, series.values - first, 0)
    unit = xp.where(information > 0, like(backend, series.unit, x), 0)
    level = xp.where(information > 0, rest.sum(0) + (first + series.offset) * sizes, 0) * unit

    def apart(flat: Array) -> Array:
        return flat.reshape(*flat.shape[:-1], *shape)

    counts = (xp.where(counted, n_valid, 0), wanted & infinite, spoiling)
    sums = (level, xp.where(information > 0, attributes, 0) * information, information)
    census = Census(
        *(apart(each).sum(0).astype("int32") for each in counts), *(apart(weights * each).sum(-2) for each in sums)
    )
    return Stations(*map(apart, (centred(backend, rest, present) * unit, times, present, weights))), census


def times_within(
    backend: Primitives, present: Bool[Array, "time lanes"], x: Array, options: Options
) -> Float[Array, "time lanes"]:
    """The time of each value less the mean time of those in its phase, in lengths of the axis, and zero at gaps."""
    xp = backend.xp
    times = xp.where(present, axis_times(backend, len(present), x, options)[0], np.nan)
    times = without_cycle(backend, times, options.period)[0] if options.period else times
    return centred(backend, xp.where(present, times, 0), present)


def axis_times(backend: Primitives, length: int, x: Array, options: Options) -> tuple[Float[Array, "time 1"], float]:
    """Return the times, measured from their mean in lengths of the axis, and that length in the caller's unit.

    The times have the precision of `x`.
    """
    assert options.times
    times = options.times.column(Primitives(), np.zeros((length, 1)))
    span = float(np.ptp(times)) or 1.0
    return like(backend, (times - times.mean()) / span, x), span


def totals_of(backend: Primitives, stations: Stations) -> Totals:
    """Form the weighted sums over the stations at each time."""
    values, times, present, weights = stations
    weighted = weights * times
    return Totals(
        (weights * like(backend, present, values)).sum(1),
        (weights * values).sum(1),
        weighted.sum(1),
        (weighted * values).sum(1),
        (weighted * times).sum(1),
    )


def within_fit(backend: Primitives, totals: Totals) -> WithinFit:
    """Fit one least-squares slope to all the stations of a region, each with a level of its own."""
    information = totals.square.sum(0)
    slope = ratio(backend, totals.product.sum(0), information)
    residuals = ratio(backend, totals.value - slope * totals.time, totals.weight)
    return WithinFit(slope, residuals, ratio(backend, totals.product - slope * totals.square, information))


def region_of(backend: Primitives, totals: Totals, census: Census, options: Options) -> Region:
    """Fit the least-squares slope of each region from its sums, and return it as a `Region` with its status."""
    xp, fit, occupied = backend.xp, within_fit(backend, totals), totals.weight > 0
    times, span = axis_times(backend, len(occupied), fit.slope, options)
    series, inverse_df = series_with_error(backend, fit, totals, options)
    mean = fit.slope * times + fit.residuals
    mean = mean + ratio(backend, census.level - (totals.weight * mean).sum(0), totals.weight.sum(0))
    lacking = xp.where(census.n_values > 0, int(Status.TOO_SHORT), (census.n_infinite > 0) * int(Status.NOT_FINITE))
    fault = xp.where(census.n_spoiling > 0, int(Status.NOT_FINITE), xp.where(occupied.any(0), 0, lacking))
    return Region(
        fit.slope / span,
        xp.where(fault == 0, series, np.nan),
        xp.where(occupied & (fault == 0), mean, np.nan),
        inverse_df,
        xp.ones((2, len(inverse_df)), inverse_df.dtype),
        xp.zeros_like(inverse_df),
        census.n_values,
        fault.astype("int8"),
        ratio(backend, census.attributes, census.information),
    )


def series_with_error(
    backend: Primitives, fit: WithinFit, totals: Totals, options: Options
) -> tuple[Float[Array, "time series"], Float[Array, " series"]]:
    """Build the one series whose own slope has the same value and standard error as the region's.

    Returns `Region.series` and `Region.inverse_df`. The sum q of the squares of the scores h has about 3 q^2 / sum h^4
    degrees of freedom. The region's scores have fewer than those of the new series if the slope rests on fewer times,
    as it does where short records follow one another.
    """
    xp, occupied = backend.xp, totals.weight > 0
    line = times_within(backend, occupied, fit.slope, options)
    short = totals.square.sum(0) < SHORT_RECORDS**2 * (totals.weight * line**2).sum(0)
    contrast = ratio(backend, line, (line**2).sum(0))
    residuals = centred(backend, xp.where(short, fit.scores, fit.residuals), occupied)
    residuals = residuals - line * (contrast * residuals).sum(0)
    (error, inverse_df), (own_error, own_inverse_df) = (
        root_sum_of_squares(backend, scores) for scores in (fit.scores, contrast * residuals)
    )
    times = axis_times(backend, len(line), line, options)[0]
    series = fit.slope * times + residuals * ratio(backend, error, own_error)
    return xp.where(occupied, series, np.nan), xp.maximum(inverse_df - own_inverse_df, 0)


def root_sum_of_squares(
    backend: Primitives, scores: Float[Array, "time series"]
) -> tuple[Float[Array, " series"], Float[Array, " series"]]:
    """The standard error of a sum of independent `scores`, and one over its degrees of freedom."""
    unit = unit_of(backend, scores)
    squares = ratio(backend, scores, unit) ** 2
    total = squares.sum(0) + EPSILON**2
    return backend.xp.sqrt(total) * unit, (squares**2).sum(0) / (3 * total**2)
