"""Weights for bins whose noise changes in strength: the inverse of a local standard deviation.

It is estimated from the differences between neighbouring bins, in which a slowly changing mean cancels, and smoothed
by a Gaussian window of the order of sqrt(M) bins.
"""

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array
from snjax._core.job import bind
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like, pad, positions
from snjax._stats.cosines import frequencies, smooth

LARGEST_DIFFERENCE = 4
"""In mean absolute differences: the most that one counts for, so that a step is not taken for loud noise."""

LEAST_LOCAL_SD = 0.03
"""Added to the local standard deviation, as a share of its mean, so that a lull gets no huge weight."""

CHANCE_VARIATION = 0.7
"""Over sqrt(M): about the mean square of the log local standard deviation that homoscedastic noise shows."""


def around_each_bin(
    backend: Primitives, between: Float[Array, "pairs series"], lag: int = 1
) -> Float[Array, "bins series"]:
    """From a value for each pair of bins `lag` apart, the mean of the two that a bin takes part in. Ends get half."""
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
    """The weights s^-g, where s is the local mean absolute difference over the overall one.

    g = 1 - (v0 / v)^2, and at least zero, where v is the mean of (log s)^2 and v0 is what chance alone would make it.
    So homoscedastic noise mostly gets weights of one.

    At a `lag` of two, the differences do not take negative correlation for loud noise, and the window is wider.
    A higher `largest` difference and a lower chance `variation` let the weights follow a short, loud stretch.
    """
    xp, n, i = backend.xp, like(backend, count, noise), positions(backend, noise[0])

    def relative(x: Array, inside: Array) -> Array:
        return xp.where(inside, x / (xp.where(inside, x, 0).sum(0) / n + EPSILON), 0)

    differences = xp.sqrt(((noise[:, lag:] - noise[:, :-lag]) ** 2).sum(0) + EPSILON**2)
    for _ in range(lag):  # a large step shows in so many differences, and inflates the mean that caps them
        differences = xp.minimum(relative(differences, i[lag:] < count), largest)
    around = around_each_bin(backend, differences, lag)
    around = relative(xp.where((i < lag) | (i >= count - lag), 2 * around, around), i < count)
    local = local_mean(backend, around, count, bandwidth=(2 * lag) ** 0.5 / np.pi)
    logs = xp.where(i < count, xp.log((xp.maximum(local, 0) + LEAST_LOCAL_SD) / (1 + LEAST_LOCAL_SD)), 0)
    chance = variation / xp.sqrt(n)
    return xp.where(i < count, xp.exp(-logs * (1 - (chance / xp.maximum((logs**2).sum(0) / n, chance)) ** 2)), 0)
