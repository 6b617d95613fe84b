"""The Bayes factor for a change of known shape and unknown size, and its average over shapes.

Under Zellner's g-prior on the size, and with the variance of the noise integrated out, it is

    B = (1 + g)^(-1/2) (1 - g R^2 / (1 + g))^(-(M - 1) / 2),

where R^2 is the share of the whitened sum of squares that the shape explains. For a step, R^2 is the square of a
self-normalized CUSUM. That B is bounded, however large the change. With a beta-prime prior on g it is not, and still
has a closed form (Maruyama and George, 2011). Their prior has a density in proportion to g^b (1 + g)^(-a - b - 2). Here
its parameter is a = -1/2, so that b = (M - 5) / 2, and

    B = c (1 - R^2)^(-(M - 3) / 2),    c = Gamma((M - 2) / 2) / (sqrt(pi) Gamma((M - 1) / 2)).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like
from snjax._stats.cosines import look_up
from snjax._stats.spectrum.alternatives import Alternatives
from snjax._stats.spectrum.family import GRID, Spectra, inner_products, whitened, whitened_sum

G_PRIOR = 30
"""The g of Zellner's prior in the tests: the expected square of a change's size, in standard errors."""

MOST_EXPLAINED = 1 - 1e-4
"""The largest R^2 that counts, so that rounding in float32 does not decide the Bayes factor of a perfect fit."""


class SizePrior(NamedTuple):
    """A prior on the size of a change, by the Bayes factor that it gives: B = c (1 - s R^2)^(-(M - d) / 2).

    Attributes:
        shrinkage: The factor s on R^2.
        lost_df: The number d that is subtracted from the number of bins.
        log_constant: log c, as far as it does not depend on M.
    """

    shrinkage: float
    lost_df: int
    log_constant: float = 0.0

    @classmethod
    def zellner(cls, g: float) -> "SizePrior":
        """Zellner's g-prior, with a fixed `g`."""
        return cls(g / (1 + g), 1, -math.log1p(g) / 2)


ZELLNER, BETA_PRIME = SizePrior.zellner(G_PRIOR), SizePrior(MOST_EXPLAINED, 3)


def log_sum_exp(backend: Primitives, logs: Float[Array, " terms *rest"]) -> Float[Array, "*rest"]:
    """The logarithm of the sum of the exponentials, over the first axis."""
    xp = backend.xp
    top = xp.floor(logs.max(0))  # whole, so that no gradient flows through the maximum
    return top + xp.log(xp.exp(xp.maximum(logs - top, -60)).sum(0))  # smaller terms would be slow, and add nothing


def explained_share(backend: Primitives, product: Array, shape_squares: Array, squares: Array) -> Array:
    """R^2, the share of the data's whitened sum of squares that a shape explains.

    `product` is the whitened inner product of the two. `shape_squares` and `squares` are their whitened sums of
    squares.
    """
    return backend.xp.minimum(product**2 / (shape_squares * squares + EPSILON**3), 1)


def log_sum_of_factors(
    backend: Primitives,
    prior: SizePrior,
    count: Int[Array, " lanes"],
    log_weights: Float[Array, " terms *_"],
    explained: Callable[..., Array],
    *arrays: Array,
) -> Array:
    """The logarithm of a weighted sum of Bayes factors, log sum_k w_k B_k.

    `explained` gives the R^2 of term k from row k of the `arrays`. The largest weight must be near one. Each term is
    written as a power of one number, into which its weight is absorbed.
    """
    df = count - prior.lost_df
    factors = backend.xp.exp(backend.xp.minimum(-2 * log_weights / like(backend, df, log_weights), 40))

    def base(factor: Array, *rows: Values) -> Array:
        return (1 - prior.shrinkage * explained(*rows)) * factor

    return backend.log_sum_of_powers(base, df, factors, *arrays) + prior.log_constant


def beta_prime_constant(count: int) -> Float[Array, " 1"]:
    """The logarithm of the constant c in the Bayes factor of the beta-prime prior, for M = `count` bins."""
    return np.array([math.lgamma(count / 2 - 1) - math.lgamma(count / 2 - 0.5) - math.log(math.pi) / 2])


def log_bayes_factors(
    backend: Primitives,
    y: Float[Array, "modes series"],
    count: Int[Array, " series"],
    alternatives: Alternatives,
    spectra: Spectra = GRID,
    prior: SizePrior = ZELLNER,
) -> Float[Array, "spectra series"]:
    """The log Bayes factor of the cosine modes `y`, averaged over the `alternatives`, under each of the `spectra`."""
    patterns, squares = like(backend, alternatives.patterns(len(y)), y), whitened_sum(backend, y**2, count, spectra)

    products = inner_products(backend, patterns, y, count, spectra)

    def explained(size: Array, *products: Array) -> Array:
        return explained_share(backend, whitened(backend, spectra, *products), size, squares)

    def averaged(count: Array) -> Array:
        sizes = inner_products(backend, patterns**2, backend.xp.ones_like(y[:, : len(count)]), count, spectra)
        log_weights, size = look_up(backend, alternatives.log_prior, count, y), whitened(backend, spectra, *sizes)
        return log_sum_of_factors(backend, prior, count, log_weights[:, None], explained, size, *products)

    return backend.if_any(count != count[:1], lambda: averaged(count), lambda: averaged(count[:1]))
