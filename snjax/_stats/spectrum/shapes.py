"""The marginal likelihood of a step after each bin and of a bend at each, averaged over the spectra of the noise.

For one spectrum it is that spectrum's likelihood without a change, times the Bayes factor of `bayes_factor.py`.
Constant factors are left out, since only the shapes' ratios are used. A bend at the first bin is a steady trend.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like, pad, positions
from snjax._stats.preprocessing.bins import Binned, Bins, weighted_mean
from snjax._stats.spectrum.bayes_factor import SizePrior, explained_share, log_sum_of_factors
from snjax._stats.spectrum.contrasts import SpectrumPrior
from snjax._stats.spectrum.family import (
    COEFFICIENT,
    EXPONENT,
    ar_form,
    inner_products,
    log_determinant,
    log_likelihood,
    whitened_sum,
)
from snjax._stats.spectrum.modes import cosine_transform

CLEAR_CHANGE = SizePrior.zellner(100)
"""The prior on a change's size, whose g is its expected square in standard errors. Only clear changes have a shape."""

AR1_ROWS = np.flatnonzero(EXPONENT == 0).astype("int32")
"""The rows of the grid of spectra that are plain AR(1), without a power law."""


class ByDate(NamedTuple):
    """A quantity, such as a likelihood, for a step after each row and for a bend at each row."""

    steps: Values
    bends: Values


class Moments(NamedTuple):
    """Weighted sums over the rows after some row: of one, y, u, u y and u^2, where u is the time since that row."""

    n: Values
    y: Values
    u: Values
    uy: Values
    uu: Values

    def about(self, time: Values, mean: Values) -> "Moments":
        """The same moments, with u measured from this `time`, and y from this `mean`."""
        y, u = self.y - mean * self.n, self.u - time * self.n
        return Moments(self.n, y, u, self.uy - mean * self.u - time * y, self.uu - time * (self.u + u))

    def fits(self, total: Values) -> ByDate:
        """For a step and for a bend, the shape's inner product with a centred y, and its own centred sum of squares.

        `total` is the weight of all the rows.
        """
        total = total + EPSILON
        return ByDate((self.y, abs(self.n - self.n**2 / total)), (self.uy, abs(self.uu - self.u**2 / total)))


NOTHING_LATER = Moments(0, 0, 0, 0, 0)


def in_ar1_noise(backend: Primitives, data: Binned) -> ByDate:
    """The log marginal likelihood of a step and of a bend at each bin, in AR(1) noise.

    The coefficient r of the noise has a prior in proportion to (1 - r^2)^2.

    The inverse of its covariance involves only the bins and their first differences, so cumulative sums give the fit
    at every date at once.
    """
    xp, bins = backend.xp, data.bins
    weights, y = bins.weights(backend) ** 2, bins.means(backend)
    y, left = y - weighted_mean(backend, y, weights), time_left(backend, bins.means(backend, data.times), weights > 0)
    pair_weights = pad(backend, xp.minimum(weights[1:], weights[:-1]), 0, 1)
    rise, time_step = (pad(backend, each[1:] - each[:-1], 0, 1) for each in (y, -left))
    r = like(backend, COEFFICIENT[AR1_ROWS], y)
    squares = ar_form(r, (weights * y**2).sum(0), (pair_weights * rise**2).sum(0)) + EPSILON**3
    determinant = log_determinant(backend, bins.count, y)[AR1_ROWS]
    fit = 2 * xp.log1p(-(r**2)) - (determinant + like(backend, bins.count - 1, y) * xp.log(squares)) / 2

    def averaged(plain: tuple[Array, ...], differenced: tuple[Array, ...]) -> Array:
        def explained(r: Array, squares: Array) -> Array:
            product, size = (ar_form(r, *pair) for pair in zip(plain, differenced, strict=True))
            return explained_share(backend, product, size, squares)

        log_weights, *by_spectrum = (each[:, None] for each in (fit - xp.floor(fit.max(0)), r, squares))
        return log_sum_of_factors(backend, CLEAR_CHANGE, bins.count, log_weights, explained, *by_spectrum)

    plain = moments(backend, weights * y, weights, time_step).fits(weights.sum(0))
    ramps = tuple(sums_from(backend, pair_weights * time_step * each) for each in (rise, time_step))
    return ByDate(averaged(plain.steps, (pair_weights * rise, pair_weights)), averaged(plain.bends, ramps))


def under_prior(backend: Primitives, data: Binned, prior: SpectrumPrior, log_prior: Array) -> ByDate:
    """The log marginal likelihood of a step and of a bend at each bin, averaged over the spectra of a `prior`.

    Only the candidates without a curve are used, although `log_prior` has a row for every candidate.
    """
    xp, bins, count, spectra = backend.xp, data.bins, data.bins.count, prior.without_curves
    y = cosine_transform(backend, bins.centred(backend), count)
    fit = log_likelihood(backend, y, count, spectra) + log_prior[prior.n_curved :]
    squares = whitened_sum(backend, y**2, count, spectra)
    fit = fit - xp.floor(fit.max(0))

    i, left = positions(backend, y), time_left(backend, bins.means(backend, data.times), bins.inside(backend))

    def by_date(layout: Bins, left: Array) -> ByDate:
        """The log marginal likelihoods, with the shapes laid out on the bins of `layout`.

        `layout` has the bins of each series, or of one that stands for all. The shapes are then transformed once.
        """

        def averaged(shapes: Array) -> Array:
            modes = cosine_transform(backend, layout.centred(backend, shapes), layout.count)
            if modes.shape[-1] == 1:
                products = inner_products(backend, modes[..., 0], y, layout.count, spectra)
            else:
                products = [
                    each[0] for each in inner_products(backend, np.ones((1, len(y))), modes * y, count, spectra)
                ]
            sizes = xp.moveaxis(whitened_sum(backend, modes**2, layout.count, spectra), 1, 0)

            def explained(exponent: Values, r: Array, s: Array, size: Array, squares: Array) -> Array:
                """R^2 of each shape under one spectrum.

                Its inner products are formed only here, since those of all the spectra would not fit in the cache.
                """
                plain, differenced, *twice = (xp.moveaxis(each[:, exponent], 0, -2) for each in products)
                return explained_share(backend, ar_form(r, plain, differenced, s, *twice), size, squares)

            of_spectra = xp.asarray(spectra.exponent_numbers), *like(backend, spectra.parameters[1:, ..., None], y)
            rows = *of_spectra, sizes, squares[:, None]
            return log_sum_of_factors(backend, CLEAR_CHANGE, layout.count, fit[:, None], explained, *rows)

        steps = xp.broadcast_to(like(backend, i > i[:, None], y), (len(y), *left.shape))
        return ByDate(averaged(steps), averaged(xp.maximum(left[:, None] - left, 0)))

    first = Bins._make(each[..., :1] for each in bins)
    differs = (count != first.count) | ((bins.sizes != first.sizes) | (left != left[:, :1])).any(0)
    return backend.if_any(differs, lambda: by_date(bins, left), lambda: by_date(first, left[:, :1]))


def moments(
    backend: Primitives,
    weighted: Float[Array, "time series"],
    weights: Float[Array, "time _series"],
    time_step: Float[Array, "time _series"],
    later: Moments = NOTHING_LATER,
) -> Moments:
    """The moments of the rows after each row, from y times its weights and the time from each row to the next.

    `later` are the moments of any rows beyond the last, with the time measured from the first of them.
    """

    def accumulated(terms: Array, beyond: Values) -> Array:
        sums = sums_from(backend, terms)
        if later is not NOTHING_LATER:
            sums += like(backend, beyond, sums)
        return sums

    n, y = accumulated(weights, later.n), accumulated(weighted, later.y)
    n -= weights
    y -= weighted
    u = accumulated(time_step * n, later.u)
    return Moments(
        n, y, u, accumulated(time_step * y, later.uy), accumulated(time_step * (2 * u - time_step * n), later.uu)
    )


def time_left(
    backend: Primitives, time: Float[Array, "time series"], valid: Bool[Array, "time series"]
) -> Float[Array, "time series"]:
    """The time from each row to the last valid one, as a share of the record's span.

    With time measured from the end, the sums for a late bend keep their precision.
    """
    xp = backend.xp
    left = xp.where(valid, xp.where(valid, time, time.min(0)).max(0) - time, 0)
    return left / xp.where(left.max(0) > 0, left.max(0), 1)


def sums_from(backend: Primitives, x: Float[Array, "time series"]) -> Float[Array, "time series"]:
    """The sum from each row to the end."""
    return backend.cumsum(x[::-1])[::-1]
