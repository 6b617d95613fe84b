"""The Bayes factor for a change, as an `init` and an `update` that take one bin of time after another.

Some filters stand for kinds of noise about a mean that does not change. Their mixture forecasts each value with a
density p_t. Other filters stand for changes, each with a density q_jt and a weight w_j, and the weight w_0 that is left
belongs to the dates that have not come yet. With each value the Bayes factor is multiplied by

    w_0 + sum_j w_j q_jt / p_t,

whose expectation is one if the value is drawn from p_t. So the Bayes factor is then a martingale, however the changes
are forecast, and by Ville's inequality it ever exceeds 1 / alpha with a chance of at most alpha.

That freedom keeps the state small. At each step a change of each kind starts from the present estimate of the noise.
Changes of one kind and of a similar age are then merged into one filter, as in the interacting multiple model of Blom
and Bar-Shalom (1988).
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like, mean_where, ratio
from snjax._stats.monitor.forecast import (
    LEAST_WEIGHT,
    Forecast,
    Forecasters,
    Motion,
    Observation,
    advanced,
    averaged,
    log_density,
    merged,
)
from snjax._stats.preprocessing.screen import MIN_LENGTH

FITTED = np.nan
"""In `NOISES`, this coefficient stands for the autoregression of order two that is fitted to the history."""

NOISES = (
    *((-0.35, 0, 0.5), (0, 0, 30), (0.3, 0, 30), (0.6, 0, 5), (0.9, 0, 0.3), (FITTED, 0, 0.3)),
    *((0, 0.025, 8), (0.3, 0.025, 8), (0.6, 0.025, 2), (FITTED, 0.025, 0.1)),
    *((0.2, 0.2, 0.2), (FITTED, 0.2, 0.02)),
)
"""For each kind of noise: its coefficient at lag one, how much its level wanders, and its prior weight."""

PULL = 0.025
"""The pull towards the normal on a level that wanders. It makes the noise stationary: a random walk could explain any
slow change, however large."""

SWITCH = 0.002
"""The chance at each step that the kind of noise is drawn anew, so that its autocorrelation may change."""

HANDICAP, MOST_HANDICAP = 7e-5, 0.04
"""At each step the log-likelihood of every change is lowered by `HANDICAP` times the number of bins so far, up to
`MOST_HANDICAP`. Real noise is none of the `NOISES`, so a filter with a change may forecast it a little better at every
step although nothing has changed. Over a long record that would add up to an alarm."""


class Change(NamedTuple):
    """The prior on one kind of change. Its variances are in units of that of an innovation.

    Attributes:
        share: The share of the changes that are of this kind.
        jump: The variance of the jump in the level.
        slope: The variance of the slope with which the change begins.
        jump_by_error: The share of the first squared error that is added to the variance of the jump. It gives the
            prior a heavy tail, so that a change of any size is followed at once.
        slope_by_error: The share of the first squared error that is added to the variance of the slope.
        damping: The share of the slope that is lost at each step.
        turning: The variance of the random change in the slope at each step.
    """

    share: float
    jump: float
    slope: float
    jump_by_error: float
    slope_by_error: float
    damping: float
    turning: float


CHANGES = (
    Change(share=0.5, jump=6, slope=0, jump_by_error=1, slope_by_error=0, damping=0, turning=0),
    Change(share=0.42, jump=0, slope=0.09**2, jump_by_error=0, slope_by_error=0, damping=0, turning=0),
    Change(share=0.08, jump=0, slope=1, jump_by_error=1 / 8, slope_by_error=0.3, damping=0.15, turning=0.1),
)
"""A step, a gentle bend, and a swift movement whose slope keeps changing, which can follow a large change of any
shape."""

AGEING = (1, 0.3, 0)
"""A change is new, young or old. At each step, this share of the weight at each age moves on to the next."""

MOST_AT_FIRST, MOST_AT_ONCE = 0.2, 50
"""After its first value, a change has at most `MOST_AT_FIRST` times the weight of the dates to come. Any later value
multiplies its weight by at most `MOST_AT_ONCE`. So one spike cannot raise an alarm, and nor can two. Such caps only
make the test more cautious."""

VARIANCE_RATE = 0.04
"""The weight of each value in the running estimate of the variance. A value that repeats the one before has less, in
proportion to the share of fresh values in the history. Where ties are usual, a run of dry days would otherwise shrink
the noise to nothing, and a few wet days would pass for a jump."""


class Bin(NamedTuple):
    """The anomalies in a bin of time, with a column for each series, or in several bins down the rows.

    Attributes:
        value: Their mean, or zero if there is none.
        variance: The variance of that mean, as a multiple of that in a usual bin, or zero if there is none.
        fresh: One if any of the values differs from the one before it, and otherwise zero.
    """

    value: Array
    variance: Array
    fresh: Array


class Evidence(NamedTuple):
    """The state of the monitor in bins of one width.

    Attributes:
        noises: A filter for each of the `NOISES`. Their weights sum to one.
        changes: A filter for each of the `CHANGES` at each age, the newest first.
        unspent: The weight of the dates to come. It sums to one with the weights of the changes.
        log_factor: The logarithm of the Bayes factor.
        n_bins: The number of bins that have had a value.
        fresh_share: The share of the history's bins with a value that were fresh, and so not tied.
    """

    noises: Forecasters
    changes: Forecasters
    unspent: Array
    log_factor: Array
    n_bins: Array
    fresh_share: Array


class Verdict(NamedTuple):
    """The evidence for a change after a bin, and a description of the likeliest change.

    Attributes:
        log_factor: The logarithm of the Bayes factor.
        weight: The posterior probability of the likeliest change.
        age: The number of bins that this change has lasted.
        level: The present mean under that change.
    """

    log_factor: Array
    weight: Array
    age: Array
    level: Array


def init(backend: Primitives, history: Bin, tame: Float[Array, "bins series"]) -> Evidence:
    """The monitor's state after the bins of the history, from which its filters learn the noise.

    `tame` holds the values of those bins with any spikes clipped. It gives the first guess at the noise.
    """
    xp, seen = backend.xp, history.variance > 0
    noises, zeros = _first_guess(backend, tame, seen, history.fresh > 0), xp.zeros_like(tame[0])
    changes = Forecasters._make(xp.zeros((len(AGEING) * len(CHANGES), len(zeros)), tame.dtype) for _ in noises)

    def learn(state: Evidence, *row: Array) -> tuple[Evidence, tuple[()]]:
        return _with_noise_updated(backend, state, Bin(*row))[0], ()

    start = Evidence(noises, changes, zeros + 1, zeros, zeros, mean_where(backend, history.fresh, seen))
    state = backend.scan(learn, start, *history)[0]
    idle = averaged(state.noises)._replace(weight=zeros, recency=zeros + 1)
    return state._replace(changes=Forecasters._make(a + b for a, b in zip(changes, idle, strict=True)))


def update(backend: Primitives, old: Evidence, new: Bin) -> Evidence:
    """The monitor's state after one more bin: the filters advance, new changes begin, and the Bayes factor moves."""
    xp = backend.xp
    state, observation, forecast = _with_noise_updated(backend, old, new)
    kinds = _kinds(backend, CHANGES * len(AGEING), new.value)
    changes, theirs = advanced(backend, old.changes, observation, Motion(0, kinds.damping, kinds.turning))
    handicap = xp.where(observation.seen, xp.minimum(HANDICAP * old.n_bins, MOST_HANDICAP), 0)
    weight = _reweighted(backend, changes.weight, theirs.log_density - forecast.log_density - handicap)

    # The prior chance that no change has begun by the k-th bin is (bins in the history) / k.
    stake = xp.where(observation.seen & (old.n_bins >= MIN_LENGTH), old.unspent / (old.n_bins + 1), 0)
    begun = _begun(backend, averaged(state.noises), forecast, stake)
    begun = begun._replace(weight=xp.minimum(begun.weight, MOST_AT_FIRST * old.unspent))
    factor = old.unspent - stake + weight.sum(0) + begun.weight.sum(0)

    ageing = like(backend, np.repeat(AGEING, len(CHANGES))[:, None], weight)
    moving = changes._replace(weight=xp.where(observation.seen, weight * ageing, 0))
    # A product with this matrix drops the oldest rows. After a slice, XLA would not vectorize the merging.
    younger = like(backend, np.eye(len(weight), len(weight) + len(CHANGES)), weight)
    arriving = Forecasters._make(
        backend.matmul(younger, xp.concatenate(both)) for both in zip(begun, moving, strict=True)
    )
    changes = merged(changes._replace(weight=weight - moving.weight), arriving)
    return state._replace(
        changes=changes._replace(weight=changes.weight / factor),
        unspent=(old.unspent - stake) / factor + LEAST_WEIGHT,
        log_factor=old.log_factor + xp.log(factor),
    )


def verdict(backend: Primitives, state: Evidence) -> Verdict:
    """Read from the state the log Bayes factor, and the weight, age and level of the likeliest change."""
    weight = state.changes.weight.max(0)
    likeliest = state.changes.weight >= weight
    recency, level = (mean_where(backend, x, likeliest) for x in (state.changes.recency, state.changes.level))
    return Verdict(state.log_factor, weight, 1 / recency, level)


def _prior(backend: Primitives, x: Array) -> Float[Array, "noises 1"]:
    """The prior probabilities of the `NOISES`, as a column in the precision of `x`."""
    weights = np.array(NOISES)[:, 2:]
    return like(backend, weights / weights.sum(), x)


def _kinds(backend: Primitives, changes: tuple[Change, ...], x: Array) -> Values:
    """Stack the `changes` into one `Change` whose fields are columns, with a row for each change."""
    return Change(*like(backend, np.array(changes).T[..., None], x))


def _first_guess(backend: Primitives, x: Float[Array, "bins series"], seen: Array, fresh: Array) -> Forecasters:
    """The filters of the `NOISES` before the first bin.

    Their levels and variances come from the history `x`, and the `FITTED` autoregression is fitted to it by Burg's
    method.
    """
    xp, level = backend.xp, mean_where(backend, x, seen)
    x, pairs = xp.where(seen, x - level, 0), seen[1:] & seen[:-1]
    triples, total = pairs[1:] & pairs[:-1], mean_where(backend, x**2, fresh) + EPSILON**2

    def correlation(a: Array, b: Array, counted: Array) -> Array:
        return ratio(backend, mean_where(backend, 2 * a * b, counted), mean_where(backend, a**2 + b**2, counted))

    first = xp.clip(correlation(x[1:], x[:-1], pairs), -0.9, 0.98)
    second = xp.clip(correlation(x[2:] - first * x[1:-1], x[:-2] - first * x[1:-1], triples), -0.98, 0)
    coefficient, wander, _ = np.array(NOISES).T[..., None]
    fitted = np.isnan(coefficient)
    lag_one = xp.where(fitted, first * (1 - second), like(backend, np.nan_to_num(coefficient), x))
    lag_two, zeros = xp.where(fitted, second, 0), xp.zeros_like(lag_one)
    left = xp.where(fitted, (1 - first**2) * (1 - second**2), 1 - 2 * first * lag_one + lag_one**2)
    blank = Forecasters._make(zeros for _ in Forecasters._fields)
    return blank._replace(
        weight=zeros + _prior(backend, x),
        level=zeros + level,
        level_variance=zeros + 3 * total,
        lag_one=lag_one,
        lag_two=lag_two,
        wander=zeros + like(backend, wander, x),
        variance=0.8 * total * left,  # the squared scale of Student's t that fits Gaussian noise best
        excess=zeros + total,
    )


def _with_noise_updated(backend: Primitives, old: Evidence, new: Bin) -> tuple[Evidence, Observation, Forecast]:
    """Advance the filters of the noise by one bin, and update their weights by Bayes's rule.

    Returns the new state, the bin as an `Observation`, and the forecast that the mixture of these filters had made for
    it.
    """
    xp, seen, weight = backend.xp, new.variance > 0, old.noises.weight
    rate = xp.where(seen, xp.maximum(new.fresh, old.fresh_share), 0) * xp.maximum(1 / (old.n_bins + 3), VARIANCE_RATE)
    observation = Observation(new.value, seen, xp.where(seen, new.variance, 1), rate)
    pull = like(backend, [[PULL * (wander > 0)] for _, wander, _ in NOISES], weight)
    noises, each = advanced(backend, old.noises, observation, Motion(pull))

    top = each.log_density.max(0)
    densities = xp.exp(each.log_density - top)
    mixture = (weight * densities).sum(0)
    forecast = Forecast((weight * each.error).sum(0), (weight * each.variance).sum(0), top + xp.log(mixture))
    # The cap keeps the aftermath of a spike, which white noise alone explains, from deciding the kind of noise.
    weight = weight * xp.minimum(densities / mixture, MOST_AT_ONCE)
    weight = (1 - SWITCH) * weight / weight.sum(0) + SWITCH * _prior(backend, weight)
    state = old._replace(
        noises=noises._replace(weight=xp.where(seen, weight, old.noises.weight)),
        n_bins=old.n_bins + like(backend, seen, weight),
    )
    return state, observation, forecast


def _reweighted(backend: Primitives, weight: Array, log_ratio: Array) -> Array:
    """Multiply the weights of the changes by their likelihood ratios.

    Each ratio is capped at MOST_AT_ONCE. The cap lowers only the sum of the new weights, and keeps their proportions.
    """
    xp = backend.xp
    log_weight = xp.log(weight + LEAST_WEIGHT**2) + log_ratio
    shares = xp.exp(log_weight - log_weight.max(0))
    return shares * ((weight * xp.exp(xp.minimum(log_ratio, math.log(MOST_AT_ONCE)))).sum(0) / shares.sum(0))


def _begun(backend: Primitives, noise: Forecasters, forecast: Forecast, stake: Array) -> Forecasters:
    """A new filter for each of the `CHANGES`, on the hypothesis that it began with the latest value.

    `noise` is the mean filter of the noise, which has just seen that value, and `forecast` is what had been forecast
    for it. `stake` is the prior weight of a change at this date.
    """
    xp, error, usual = backend.xp, forecast.error, noise.variance
    prior = _kinds(backend, CHANGES, error)
    log_ratio = log_density(backend, error, forecast.variance + prior.jump * usual) - forecast.log_density
    jump_variance = prior.jump * usual + prior.jump_by_error * error**2
    left = forecast.variance / (jump_variance + forecast.variance)  # the share of the error that remains noise
    jump, zeros = (1 - left) * error, xp.zeros_like(left)
    return Forecasters._make(zeros + each for each in noise)._replace(
        weight=stake * prior.share * xp.exp(xp.minimum(log_ratio, -math.log(LEAST_WEIGHT))),
        level=noise.level + jump,
        level_variance=noise.level_variance + (1 - left) * forecast.variance,
        slope_variance=prior.slope * usual + prior.slope_by_error * error**2,
        noise=noise.noise - jump,
        excess=noise.excess * left**2,
        recency=zeros + 1,
    )
