"""Forecast the next value of a series under one hypothesis on its mean and its noise: a robust Kalman filter.

The model is x_t = m_t + u_t. The level m_t moves by a slope, which is zero where nothing has changed. It also wanders a
little at random, which stands for noise with a long memory. The rest of the noise is an autoregression,

    u_t = a u_{t-1} + b u_{t-2} + e_t.

The innovation e_t has Student's t distribution, so an outlier moves the level little (Masreliez and Martin, 1977). Its
variance has two parts. The usual one follows the recent errors slowly. A surprisingly large error adds an excess that
fades within a few steps, as in a GARCH model, since it may be the first sign of a noisy stretch.
"""

from typing import NamedTuple

from jaxtyping import Bool, Float

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON

FREEDOM = 7
"""The degrees of freedom of the Student's t distribution of the innovations."""

SURPRISE, EXCESS_SHARE, EXCESS_KEPT, MOST_EXCESS = 5, 0.3, 0.5, 100
"""A squared error is a surprise beyond `SURPRISE` times its usual variance. `EXCESS_SHARE` of what lies beyond is added
to the excess, of which `EXCESS_KEPT` remains after each step. But no more remains than `MOST_EXCESS` times what the
new error bears out, so that one wild value does not blind the filter for long."""


LEAST_WEIGHT = 1e-18
"""The floor under the filters' weights. A gradient in float32 can still hold its square."""


class Forecasters(NamedTuple):
    """The states of some Kalman filters. Each field has a row for each filter, and a column for each series.

    Attributes:
        weight: The posterior probability of the filter's hypothesis.
        level: The estimate of the level m_t.
        slope: The estimate of the level's change in one step.
        level_variance: The variance of the error in the level.
        covariance: The covariance of the errors in the level and in the slope.
        slope_variance: The variance of the error in the slope.
        noise: The estimate of the autoregressive noise u_t.
        earlier_noise: The estimate of u_{t-1}.
        lag_one: The autoregressive coefficient a, at lag one.
        lag_two: The autoregressive coefficient b, at lag two.
        wander: The variance of one random step of the level, as a share of the low-frequency power of u.
        variance: The usual squared scale of an innovation.
        excess: The amount that is added to `variance` after a surprise or a gap.
        recency: One over the number of steps that the change has lasted. In a mixture of dates, the mean of this is
            hardly moved by a few very old ones, as the mean age would be.
    """

    weight: Array
    level: Array
    slope: Array
    level_variance: Array
    covariance: Array
    slope_variance: Array
    noise: Array
    earlier_noise: Array
    lag_one: Array
    lag_two: Array
    wander: Array
    variance: Array
    excess: Array
    recency: Array


class Motion(NamedTuple):
    """How the level and the slope of each filter move from step to step, beside the wandering of the level.

    Attributes:
        pull: The share of its distance from the normal that the level gives up.
        damping: The share of the slope that is lost.
        turning: The variance of a random step in the slope, in units of that of an innovation.
    """

    pull: Values = 0
    damping: Values = 0
    turning: Values = 0


class Observation(NamedTuple):
    """One value of each series, and how the filters are to take it.

    Attributes:
        value: The anomaly, or zero at a gap.
        seen: Whether there is a value.
        variance: The factor by which its noise has more variance than usual, because of the season or of gaps in a bin.
        rate: The weight of this value in the running estimate of the usual variance. It is zero at a gap.
    """

    value: Float[Array, " series"]
    seen: Bool[Array, " series"]
    variance: Float[Array, " series"]
    rate: Float[Array, " series"]


class Forecast(NamedTuple):
    """The outcome of a one-step forecast: its error, its squared scale, and the log density of the value under it.

    At a gap, the error and the log density are zero.
    """

    error: Array
    variance: Array
    log_density: Array


def log_density(backend: Primitives, error: Array, variance: Array) -> Array:
    """The log density of `error`, up to a constant, under Student's t with the squared scale `variance`."""
    xp = backend.xp
    return -(xp.log(variance) + (FREEDOM + 1) * xp.log(1 + error**2 / (FREEDOM * variance))) / 2


def advanced(backend: Primitives, old: Forecasters, new: Observation, motion: Motion) -> tuple[Forecasters, Forecast]:
    """Advance the Kalman filters by one step: forecast the `new` value, and update their states with it.

    Returns the new filters, whose weights are unchanged, and the outcome of each one's forecast.
    """
    xp, usual = backend.xp, old.variance
    # An error in the level or in the slope is also an error in the earlier noise, so only these parts of it show.
    of_level, of_slope = 1 - old.lag_one - old.lag_two, old.lag_one + 2 * old.lag_two
    of_old, lasting = 1 - motion.pull, 1 - motion.damping
    level, slope = of_old * old.level + old.slope, lasting * old.slope
    noise = old.lag_one * old.noise + old.lag_two * old.earlier_noise
    level_variance = of_old**2 * old.level_variance + 2 * of_old * old.covariance + old.slope_variance
    level_variance = level_variance + old.wander * usual / of_level**2
    covariance = lasting * (of_old * old.covariance + old.slope_variance)
    slope_variance = lasting**2 * old.slope_variance + motion.turning * usual

    error = xp.where(new.seen, new.value - level - noise, 0)
    with_level = of_level * level_variance + of_slope * covariance
    with_slope = of_level * covariance + of_slope * slope_variance
    of_mean = xp.maximum(of_level * with_level + of_slope * with_slope, 0)
    of_noise = usual * new.variance + old.excess
    variance = of_mean + of_noise

    # Kalman's update, in which an outlier counts as noisier. In this form no variance can be rounded below zero.
    of_noise = of_noise * (FREEDOM + error**2 / variance) / (FREEDOM + 1)
    gain = xp.where(new.seen, 1 / (of_mean + of_noise), 0)
    kept = xp.where(new.seen, of_noise * gain, 1)
    determinant = xp.maximum(level_variance * (slope_variance * gain) - covariance * (covariance * gain), 0)
    level_step, slope_step = with_level * gain * error, with_slope * gain * error

    expected = of_mean + usual * new.variance
    squared = (FREEDOM + 1) * error**2 / (FREEDOM * expected + error**2)  # an outlier adds little
    surprise = xp.maximum(error**2 - SURPRISE * (variance - old.excess), 0)
    remaining = xp.minimum(EXCESS_KEPT * old.excess, MOST_EXCESS * (error**2 + usual))
    unseen = (old.lag_one / (1 - old.lag_two)) ** 2 * (old.excess + usual)  # what a gap hides of the next noise
    return old._replace(
        level=level + level_step,
        slope=slope + slope_step,
        level_variance=kept * level_variance + determinant * of_slope**2,
        covariance=kept * covariance - determinant * of_level * of_slope,
        slope_variance=kept * slope_variance + determinant * of_level**2,
        noise=noise + error - level_step,
        earlier_noise=old.noise - level_step + slope_step,
        variance=xp.maximum(usual * (1 + new.rate * (squared - 1)), EPSILON**2),
        excess=xp.where(new.seen, remaining + EXCESS_SHARE * surprise, unseen),
        recency=old.recency / (1 + old.recency),
    ), Forecast(error, variance, xp.where(new.seen, log_density(backend, error, variance), 0))


def averaged(filters: Forecasters) -> Forecasters:
    """One filter with the posterior mean of each field, for filters whose weights sum to one."""
    return Forecasters._make((filters.weight * each).sum(0) for each in filters)


def merged(first: Forecasters, second: Forecasters) -> Forecasters:
    """One filter in place of two, with their total weight and the mean and covariance of their mixture."""
    weight = first.weight + second.weight
    share = second.weight / (weight + LEAST_WEIGHT)
    mean = Forecasters._make(a + share * (b - a) for a, b in zip(first, second, strict=True))
    levels, slopes, mixing = first.level - second.level, first.slope - second.slope, share * (1 - share)
    return mean._replace(
        weight=weight,
        level_variance=mean.level_variance + mixing * levels**2,
        covariance=mean.covariance + mixing * levels * slopes,
        slope_variance=mean.slope_variance + mixing * slopes**2,
    )
