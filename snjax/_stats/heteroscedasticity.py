"""Weights for bins whose noise changes in strength: the inverse of a local standard deviation.

It is estimated from the differences between neighbouring bins, in which a slowly changing mean cancels, and smoothed
by a Gaussian window of the order of sqrt(M) bins. That window blurs a short, loud stretch. At an end of the record
such a stretch looks most like a change, so it is looked for first, as a step in the variance of the differences.
"""

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array
from snjax._core.job import bind
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like, mean_where, pad, positions, second_largest
from snjax._stats.cosines import frequencies, smooth

LARGEST_DIFFERENCE = 4
"""The cap on a difference between bins, in mean absolute differences, so that a step is not taken for loud noise."""

LEAST_LOCAL_SD = 0.03
"""This share of its mean is added to the local standard deviation, so that a quiet stretch gets no huge weight."""

CHANCE_VARIATION = 0.7
"""In homoscedastic noise, the mean square of the log local standard deviation is about this number over sqrt(M)."""

SIZE_OF_TIES = 1 / 3
"""The size that is given to a tie (a difference of zero), as a share of the mean of the other differences.

It was chosen on simulated dry days and rounded values.
"""

LOUD_END_ODDS, LONGEST_LOUD_END = 0.05, 0.3
"""The prior on a loud end: a stretch at either end of the record whose noise has more variance than the rest.

An end of m differences is loud with the prior odds LOUD_END_ODDS / m. It covers at most the share LONGEST_LOUD_END of
all the differences.
"""


def around_each_bin(
    backend: Primitives, between: Float[Array, "pairs series"], lag: int = 1
) -> Float[Array, "bins series"]:
    """Turn a value for each pair of bins `lag` apart into a value for each bin: the mean over its two pairs.

    A bin at an end belongs to one pair only, and gets half of that pair's value.
    """
    padded = pad(backend, between, lag, lag)
    return (padded[lag:] + padded[:-lag]) / 2


def local_mean(
    backend: Primitives, x: Float[Array, "bins series"], count: Int[Array, " series"], bandwidth: float = 1.0
) -> Float[Array, "bins series"]:
    """A moving average under a Gaussian window whose standard deviation is `bandwidth` sqrt(M) bins."""
    return smooth(backend, bind(_gaussian_gain, bandwidth=bandwidth), count, x)[0]


def _gaussian_gain(count: int, bandwidth: float) -> Float[Array, " modes"]:
    gain = np.exp(-0.5 * count * (bandwidth * frequencies(count)) ** 2)
    return gain[gain > 1e-4]


def inverse_local_sd(
    backend: Primitives,
    noise: Float[Array, "copies bins series"],
    count: Int[Array, " series"],
    lag: int = 1,
    largest: float = LARGEST_DIFFERENCE,
    variation: float = CHANCE_VARIATION,
) -> Float[Array, "bins series"]:
    """Weights for the bins that even out a changing variance of the noise.

    The weights are e s^-g. Here e is the weight from `loud_ends`, and s is the local size of the differences between
    bins once they are multiplied by e.

    s is their mean absolute value over the overall one. g = 1 - (v0 / v)^2, and at least zero, where v is the mean of
    (log s)^2 and v0 is what chance alone would make it. So homoscedastic noise mostly gets weights of about one.

    At a `lag` of two, the differences do not take negative correlation for loud noise, and the window is wider.
    A higher `largest` difference and a lower chance `variation` let the weights follow a short, loud stretch.
    """
    xp, n, i = backend.xp, like(backend, count, noise), positions(backend, noise[0])
    ends = loud_ends(backend, noise, count)
    differences = _without_ties(backend, _differences(backend, noise, lag), i[lag:] < count)
    differences = differences * xp.minimum(ends[lag:], ends[:-lag])
    for _ in range(lag):  # a large step shows in so many differences, and inflates the mean that caps them
        differences = xp.minimum(_relative(backend, differences, i[lag:] < count, n), largest)
    around = around_each_bin(backend, differences, lag)
    around = _relative(backend, xp.where((i < lag) | (i >= count - lag), 2 * around, around), i < count, n)
    local = local_mean(backend, around, count, bandwidth=(2 * lag) ** 0.5 / np.pi)
    logs = xp.where(i < count, xp.log((xp.maximum(local, 0) + LEAST_LOCAL_SD) / (1 + LEAST_LOCAL_SD)), 0)
    chance = variation / xp.sqrt(n)
    exponent = 1 - (chance / xp.maximum((logs**2).sum(0) / n, chance)) ** 2
    return xp.where(i < count, ends * xp.exp(-logs * exponent), 0)


def loud_ends(
    backend: Primitives, noise: Float[Array, "copies bins series"], count: Int[Array, " series"]
) -> Float[Array, "bins series"]:
    """Weights that damp either end of the record if its noise is louder than the rest.

    A bin's weight is the inverse square root of its posterior mean variance, relative to that of the rest.

    Each place cuts the squared differences into two parts, whose means are compared by a Gaussian likelihood ratio.
    A step makes one large difference and no loud end, so the largest counts as the second largest.
    """
    xp, n = backend.xp, like(backend, count - 1, noise)
    differences = _differences(backend, noise, 1)
    before = like(backend, positions(backend, differences) + 1, noise)
    inside, after = before <= n, n - before
    sizes = _relative(backend, differences, inside, n)
    squares = xp.minimum(sizes, xp.minimum(second_largest(backend, sizes), 2 * LARGEST_DIFFERENCE)) ** 2
    sums = backend.cumsum(squares) / (squares.sum(0) + EPSILON**3)
    first, last = (
        n * share / xp.maximum(size, 1) + LEAST_LOCAL_SD**2 for share, size in ((sums, before), (1 - sums, after))
    )
    ratio = xp.exp(xp.clip(-(before * xp.log(first) + after * xp.log(last)) / 2, -30, 30))

    def excess(size: Array, loudness: Array) -> Array:
        """For an end of each size, the posterior probability that it is loud, times the variance that it adds."""
        possible = (size >= 2) & (size <= LONGEST_LOUD_END * n + 0.01) & (loudness > 1)
        odds = xp.where(possible, ratio * LOUD_END_ODDS / xp.maximum(size, 1), 0)
        return odds / (1 + odds.sum(0)) * (loudness - 1)

    start, end = backend.cumsum(excess(before, first / last)[::-1])[::-1], backend.cumsum(excess(after, last / first))
    return 1 / xp.sqrt(1 + pad(backend, start, 0, 1) + pad(backend, end[:-1], 2, 0))


def _differences(
    backend: Primitives, noise: Float[Array, "copies bins series"], lag: int
) -> Float[Array, "pairs series"]:
    """The size of the difference between bins that are `lag` apart, as a root sum of squares over the copies."""
    return backend.xp.sqrt(((noise[:, lag:] - noise[:, :-lag]) ** 2).sum(0) + EPSILON**2)


def _without_ties(backend: Primitives, differences: Array, inside: Array) -> Array:
    """Replace each difference of zero, a tie, by a share of the mean of the other differences.

    A tie hides the noise. Left as it is, a dry spell would get a huge weight, and pass for a change of level that is
    free of noise.
    """
    moves = inside & (differences > 2 * EPSILON)
    return backend.xp.where(moves, differences, SIZE_OF_TIES * mean_where(backend, differences, moves))


def _relative(backend: Primitives, x: Array, inside: Array, n: Array) -> Array:
    """Divide the values that are `inside` by their mean, taken as their sum over `n`. The others become zero."""
    x = backend.xp.where(inside, x, 0)
    return x / (x.sum(0) / n + EPSILON)
