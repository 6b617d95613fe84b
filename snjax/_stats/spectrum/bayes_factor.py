"""The Bayes factor for a change of known shape and unknown size, and its average over shapes.

Under Zellner's g-prior on the size, and with the variance of the noise integrated out, it is

    B = (1 + g)^(-1/2) (1 - g R^2 / (1 + g))^(-(M - 1) / 2),

where R^2 is the share of the whitened sum of squares that the shape explains. For a step, R^2 is the square of a
self-normalized CUSUM.
"""

import math

from jaxtyping import Float, Int

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like
from snjax._stats.cosines import look_up
from snjax._stats.spectrum.alternatives import Alternatives
from snjax._stats.spectrum.family import whitened_products, whitened_sum

G_PRIOR = 30
"""g for the tests: the expected square of a change, in standard errors."""


def log_sum_exp(backend: Primitives, logs: Float[Array, " terms *rest"]) -> Float[Array, "*rest"]:
    """The logarithm of the sum of the exponentials, over the first axis."""
    xp = backend.xp
    top = xp.floor(logs.max(0))  # whole, so that no gradient flows through the maximum
    return top + xp.log(xp.exp(xp.maximum(logs - top, -60)).sum(0))  # smaller terms would be slow, and add nothing


def log_gain(
    backend: Primitives, product: Array, shape_squares: Array, squares: Array, count: Int[Array, " series"], g: float
) -> Array:
    """log B + log(1 + g) / 2, from the whitened product of a shape with the data, and their two sums of squares."""
    xp, explained = backend.xp, product**2 / (shape_squares * squares + EPSILON**3)
    return xp.log(1 - g / (1 + g) * xp.minimum(explained, 1)) * like(backend, (1 - count) / 2, product)


def average_over_shapes(
    backend: Primitives,
    gains: Float[Array, "shapes *spectra series"],
    alternatives: Alternatives,
    count: Int[Array, " series"],
    y: Float[Array, "modes series"],
) -> Float[Array, "*spectra series"]:
    """log sum_j w_j B_j, from each shape's `log_gain` and its prior weight w_j."""
    prior = look_up(backend, alternatives.log_prior, count, y)
    return log_sum_exp(backend, gains + prior[:, *[None] * (gains.ndim - 2)]) - math.log(1 + G_PRIOR) / 2


def log_bayes_factors(
    backend: Primitives,
    y: Float[Array, "modes series"],
    count: Int[Array, " series"],
    alternatives: Alternatives,
    rows: Values = slice(None),
) -> Float[Array, "spectra series"]:
    """The log Bayes factor for any of the alternatives, under each of those `rows` of the family of spectra."""
    patterns = like(backend, alternatives.patterns(len(y)), y)
    products = whitened_products(backend, patterns, y, count, rows)
    shape_squares = whitened_products(backend, patterns**2, backend.xp.ones_like(y), count, rows)
    gains = log_gain(backend, products, shape_squares, whitened_sum(backend, y**2, count)[rows], count, G_PRIOR)
    return average_over_shapes(backend, gains, alternatives, count, y)
