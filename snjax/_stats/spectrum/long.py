"""The test under long memory: the log_bayes_factors for a change, over that for the null spectra that best mimic one.

Those are the least favourable mixture of Elliott, Müller and Watson (2015). Its p-value is the largest under any one
null spectrum, so the level does not rest on how well the mixture was found.
"""

import math

import numpy as np
from jaxtyping import Bool, Float, Int

from snjax._core.arrays import Array, Fields
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like
from snjax._stats.cosines import look_up
from snjax._stats.method import answer
from snjax._stats.preprocessing.bins import Bins
from snjax._stats.spectrum import null_distribution
from snjax._stats.spectrum.alternatives import NEVER, SLOW
from snjax._stats.spectrum.bayes_factor import log_bayes_factors, log_sum_exp
from snjax._stats.spectrum.family import COEFFICIENT, POWER, log_likelihood, row_of, spectra
from snjax._stats.spectrum.modes import modes_of

NOISES = {(0, 0): 0.72, (0, -0.4): 0.02, (0, 0.3): 0.1, (0, 0.6): 0.02, (0.6, 0): 0.13}
"""The power and coefficient of the noise around a change, with their weights. They bear on power alone."""

ROWS = np.array([row_of(*noise) for noise in NOISES], "int32")

OTHER = 0.01
"""The weight of a change of no particular shape, so that any is found once it is large."""


def nulls(count: int) -> Bool[Array, " spectra"]:
    """The spectra that fall no faster than 1/f over the slowest quarter of the modes.

    A power law may not flatten towards the fastest modes: it would pass for a change in white noise.
    """
    every, last = spectra(count), max(count // 4, 4)
    flattens = ((POWER > 0) & (COEFFICIENT < 0))[:, 0]
    return (every[:, 0] <= 1.001 * last * every[:, last - 1]) & ~flattens


def others(modes: int) -> Float[Array, "spectra modes"]:
    """White noise, and slow modes far above it."""
    k = np.arange(modes).clip(1)
    slow = [k**-2.0, k**-3.0, *(1 / (edge + edge * (k / edge) ** 8) for edge in (8, 24))]
    return np.array([1 + size * shape for size in (300, 3e4, 1e7) for shape in slow])


def with_change(
    backend: Primitives, y: Float[Array, "modes series"], count: Int[Array, " series"], fit: Float[Array, "_ series"]
) -> Float[Array, " series"]:
    """The log-likelihood of the modes' direction if the mean changes. `fit` is that of each spectrum if not."""
    xp = backend.xp
    shaped = (
        fit[ROWS]
        + log_bayes_factors(backend, y, count, SLOW, ROWS)
        + like(backend, np.log([*NOISES.values()])[:, None], y)
    )
    squares = backend.matmul(like(backend, 1 / others(len(y)), y), y**2) + EPSILON**3
    shapeless = look_up(backend, _log_weights, count, y) + xp.log(squares) * like(backend, (1 - count) / 2, y)
    return log_sum_exp(backend, xp.concatenate([shaped, shapeless]))


def test_bins(backend: Primitives, *inputs: Array) -> Fields:
    """The kernel. Its p-value holds for the null spectra; the caller takes the larger of it and the default test's."""
    bins = Bins(*inputs)
    y = modes_of(backend, bins)
    fit = log_likelihood(backend, y, bins.count)
    without = log_sum_exp(backend, fit + look_up(backend, _log_mixture, bins.count, y))
    statistic = with_change(backend, y, bins.count, fit) - without
    return answer(backend, statistic, null_distribution.sf(backend, "long", statistic, bins.count, y), 0 * statistic)


def _log_weights(count: int) -> Float[Array, " spectra"]:
    every = others(count)[:, 1:]
    return math.log(OTHER / len(every)) - np.log(every).sum(1) / 2


def _log_mixture(count: int) -> Float[Array, " spectra"]:
    weights = null_distribution.table("mixture")(count)
    return np.log(weights, out=np.full_like(weights, NEVER), where=weights > 0)
