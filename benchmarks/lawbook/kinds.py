"""Kinds of data, and shapes of change.

A kind draws values about a given mean, which has time on its last axis and is never negative. Their expectation is
that mean plus a constant, and without a change their standard deviation is about one.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy import signal

from snjax.backend import Array

Kind = Callable[[Generator, Array], Array]

DATE = 0.6
"""The share of the record that passes before a step or a bend."""

SHAPES: dict[str, Callable[[Array], Array]] = {
    "step": lambda time: 1.0 * (time >= DATE),
    "trend": lambda time: time,
    "bend": lambda time: np.maximum(time - DATE, 0) / (1 - DATE),
    "episode": lambda time: 1.0 * ((time >= DATE) & (time < 0.85)),
    "stairs": lambda time: ((time >= 0.4) + 1.0 * (time >= 0.75)) / 2,
}
"""Each rises from zero to one, as a function of the share of the record that has passed."""


def shares(n: int) -> Array:
    return np.arange(n) / n


def gaussian(rng: Generator, mean: Array) -> Array:
    return mean + rng.standard_normal(mean.shape)


def autocorrelated(rng: Generator, mean: Array, r: float = 0.4) -> Array:
    shocks = rng.standard_normal(mean.shape)
    shocks[..., 1:] *= (1 - r**2) ** 0.5
    return mean + signal.lfilter([1], [1, -r], shocks)


def ties(rng: Generator, mean: Array) -> Array:
    """Whole degrees: three values in five are the same."""
    return np.round(mean + 0.6 * rng.standard_normal(mean.shape))


def lasting_ties(rng: Generator, mean: Array) -> Array:
    """Whole degrees in autocorrelated noise, so that runs of equal values are long."""
    return np.round(mean + 0.6 * autocorrelated(rng, np.zeros_like(mean)))


def counts(rng: Generator, mean: Array) -> Array:
    return rng.poisson(0.5 + mean).astype(float)


def dry_days(rng: Generator, mean: Array) -> Array:
    """Seven days in ten are dry. A higher mean first makes more days wet, and then adds to every amount."""
    expected, amount = mean + 0.45, 1.5
    wet = rng.random(mean.shape) < expected / amount
    return wet * rng.exponential(amount, mean.shape) + np.maximum(expected - amount, 0)


def skewed(rng: Generator, mean: Array) -> Array:
    """Log-normal, as peak flows are."""
    return mean + rng.lognormal(size=mean.shape) / 2


def heavy_tails(rng: Generator, mean: Array) -> Array:
    return mean + rng.standard_t(3, mean.shape) / 3**0.5


def gaps(rng: Generator, mean: Array) -> Array:
    """A tenth of the values are missing at random, and so is a stretch of a tenth of the record."""
    start, time = rng.uniform(0, 0.9, (*mean.shape[:-1], 1)), shares(mean.shape[-1])
    missing = (rng.random(mean.shape) < 0.1) | ((time >= start) & (time < start + 0.1))
    return np.where(missing, np.nan, gaussian(rng, mean))


def noisy_end(rng: Generator, mean: Array) -> Array:
    """The last tenth is four times as noisy as the rest."""
    return mean + rng.standard_normal(mean.shape) * np.where(shares(mean.shape[-1]) >= 0.9, 2.4, 0.6)


def noisy_start(rng: Generator, mean: Array) -> Array:
    return noisy_end(rng, mean[..., ::-1])[..., ::-1]


def growing_noise(rng: Generator, mean: Array) -> Array:
    """The standard deviation trebles along the record."""
    return mean + rng.standard_normal(mean.shape) * (0.5 + shares(mean.shape[-1]))


def own_drifts(rng: Generator, mean: Array) -> Array:
    """Each series drifts at a rate of its own. Among replicates that is noise, and in one record it is a change."""
    return gaussian(rng, mean) + 2 * rng.standard_normal((*mean.shape[:-1], 1)) * shares(mean.shape[-1])


UNEVEN = (noisy_end, noisy_start, growing_noise, own_drifts)
"""Their spread changes with time, so only their centre is constant."""

KINDS: tuple[Kind, ...] = (
    *(gaussian, autocorrelated, ties, lasting_ties, counts, dry_days, skewed, heavy_tails, gaps),
    *UNEVEN,
)
