"""The Bayes factor for a change of known shape and unknown size, and its average over shapes.

Under Zellner's g-prior on the size, and with the variance of the noise integrated out, it is

    B = (1 + g)^(-1/2) (1 - g R^2 / (1 + g))^(-(M - 1) / 2),

where R^2 is the share of the whitened sum of squares that the shape explains. For a step, R^2 is the square of a
self-normalized CUSUM. That B is bounded, however large the change. With a beta-prime prior on g it is not, and still
has a closed form (Maruyama and George, 2011):

    B = c (1 - R^2)^(-(M - 3) / 2),    c = Gamma((M - 2) / 2) / (sqrt(pi) Gamma((M - 1) / 2)).
"""

import math
from collections.abc import Callable

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like
from snjax._stats.cosines import look_up
from snjax._stats.spectrum.alternatives import Alternatives
from snjax._stats.spectrum.family import GRID, Spectra, whitened_products, whitened_sum

G_PRIOR = 30
"""g for the tests: the expected square of a change, in standard errors."""

MOST_EXPLAINED = 1 - 1e-4
"""The largest R^2 that counts, so that rounding in float32 does not decide the Bayes factor of a perfect fit."""


def log_sum_exp(backend: Primitives, logs: Float[Array, " terms *rest"]) -> Float[Array, "*rest"]:
    """The logarithm of the sum of the exponentials, over the first axis."""
    xp = backend.xp
    top = xp.floor(logs.max(0))  # whole, so that no gradient flows through the maximum
    return top + xp.log(xp.exp(xp.maximum(logs - top, -60)).sum(0))  # smaller terms would be slow, and add nothing


def explained_share(backend: Primitives, product: Array, shape_squares: Array, squares: Array) -> Array:
    """R^2, from the whitened product of a shape with the data, and their two sums of squares."""
    return backend.xp.minimum(product**2 / (shape_squares * squares + EPSILON**3), 1)


def under_g_prior(backend: Primitives, explained: Array, count: Int[Array, " lanes"], g: float = G_PRIOR) -> Array:
    """log B under Zellner's prior."""
    return backend.xp.log(1 - g / (1 + g) * explained) * like(backend, (1 - count) / 2, explained) - math.log1p(g) / 2


def under_beta_prime_prior(backend: Primitives, explained: Array, count: Int[Array, " lanes"]) -> Array:
    """log B under the prior of Maruyama and George, without its constant."""
    return backend.xp.log(1 - MOST_EXPLAINED * explained) * like(backend, (3 - count) / 2, explained)


def beta_prime_constant(count: int) -> Float[Array, " 1"]:
    """log c."""
    return np.array([math.lgamma(count / 2 - 1) - math.lgamma(count / 2 - 0.5) - math.log(math.pi) / 2])


def average_over_shapes(
    backend: Primitives,
    log_factors: Float[Array, "shapes *spectra series"],
    alternatives: Alternatives,
    count: Int[Array, " lanes"],
    y: Float[Array, "modes series"],
) -> Float[Array, "*spectra series"]:
    """log sum_j w_j B_j, with the prior weight w_j of each shape."""
    prior = look_up(backend, alternatives.log_prior, count, y)
    return log_sum_exp(backend, log_factors + prior[:, *[None] * (log_factors.ndim - 2)])


def log_bayes_factors(
    backend: Primitives,
    y: Float[Array, "modes series"],
    count: Int[Array, " series"],
    alternatives: Alternatives,
    spectra: Spectra = GRID,
    log_factor: Callable[[Primitives, Array, Array], Array] = under_g_prior,
) -> Float[Array, "spectra series"]:
    """The log Bayes factor for any of the alternatives, under each of the spectra. `log_factor` is that of one."""
    patterns, squares = like(backend, alternatives.patterns(len(y)), y), whitened_sum(backend, y**2, count, spectra)

    def averaged(count: Array) -> Array:
        products = whitened_products(backend, patterns, y, count, spectra)
        shape_squares = whitened_products(
            backend, patterns**2, backend.xp.ones_like(y[:, : len(count)]), count, spectra
        )
        log_factors = log_factor(backend, explained_share(backend, products, shape_squares, squares), count)
        return average_over_shapes(backend, log_factors, alternatives, count, y)

    return backend.if_any(count != count[:1], lambda: averaged(count), lambda: averaged(count[:1]))
