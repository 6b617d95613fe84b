"""Fit a set of changes to binned series by generalized least squares, under each of several noise spectra."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array, Values
from snjax._core.job import bind
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like, row_at
from snjax._stats.cosines import cosine_modes, look_up, product
from snjax._stats.cusum.tuning import MANY_TIES
from snjax._stats.heteroscedasticity import inverse_local_sd
from snjax._stats.preprocessing.bins import Bins
from snjax._stats.sets.spikes import LARGEST, clipped_if_rare, typical_difference
from snjax._stats.spectrum.modes import cycle_gain

RIDGE = 40
"""The ridge for the correlation matrix of regressors that may be collinear, in multiples of the rounding error."""

RESOLUTION = 10 * EPSILON
"""The least size that the noise is taken to have, in bins of order one.

It keeps the rounding errors of a perfect fit from passing for a change.
"""


class Fit(NamedTuple):
    """The generalized least-squares fit of a set of changes to M bins, under each noise spectrum S.

    A term is a step or a bend. One that has been dropped is zero throughout.

    Attributes:
        sizes: The coefficient of each term, in a unit of its own.
        covariance: The covariance matrix of the sizes, divided by the variance of the noise.
        squares: Q_S, the whitened sum of squares of the residuals. The likelihood of S is Q_S^(-(M - 1) / 2).
        log_determinant: The log determinant of the whitened regressors' cross-products, which enters the restricted
            likelihood (REML).
        scale: One over the whitened length of each regressor, which is the unit of its size.
        skewness: The skewness of the weighted residuals, with all the terms fitted.
    """

    sizes: Float[Array, "terms spectra lanes"]
    covariance: Float[Array, "terms terms spectra lanes"]
    squares: Float[Array, "spectra lanes"]
    log_determinant: Float[Array, "spectra lanes"]
    scale: Float[Array, "terms spectra lanes"]
    skewness: Float[Array, " lanes"]

    def without(self, backend: Primitives, term: Int[Array, " lanes"]) -> "Fit":
        """The regression without one term of each lane."""
        xp, column = backend.xp, _of_term(backend, self.covariance, term)
        size, scale, variance = (_of_term(backend, each, term) for each in (self.sizes, self.scale, column))
        variance = xp.maximum(variance, EPSILON)
        return self._replace(
            sizes=self.sizes - column * (size / variance),
            covariance=self.covariance - column / variance * column[:, None],
            squares=self.squares + size**2 / variance,
            log_determinant=self.log_determinant + xp.log(variance) + 2 * xp.log(scale),
        )

    def losses(self, backend: Primitives, n_terms: int) -> Float[Array, "changes spectra lanes"]:
        """By how much `squares` would grow without each change, which has one term or two in a row."""
        xp, own = backend.xp, np.arange(0, len(self.sizes), n_terms, dtype="int32")
        size, variance = self.sizes[::n_terms], xp.maximum(self.covariance[own, own], EPSILON)
        if n_terms == 1:
            return size**2 / variance
        shared, second = self.covariance[own, own + 1], self.covariance[own + 1, own + 1]
        rest = (self.sizes[1::2] - size * shared / variance) ** 2 / xp.maximum(second - shared**2 / variance, EPSILON)
        return size**2 / variance + rest


def fit_changes(
    backend: Primitives,
    bins: Bins,
    regressors: Float[Array, "regressors bins lanes"],
    n_fixed: int,
    spectra: Callable[[int], Array],
    weights: Values = 1.0,
    resolution: float = RESOLUTION,
) -> tuple[Fit, Float[Array, "modes lanes"], Float[Array, "bins lanes"]]:
    """Regress the bins on the `regressors` by generalized least squares, under each of the `spectra`.

    Returns the `Fit`, the cosine modes of the weighted series that was fitted, and the weights of its bins.

    The bins are weighted by the local standard deviation of the residuals, so that no change passes for loud noise.

    Args:
        backend: Gives the array functions.
        bins: The series.
        regressors: The mean of each regressor in each bin. One that is zero throughout is no part of the fit.
        n_fixed: The number of leading regressors that are never dropped. They are left out of the `Fit`.
        spectra: For a number of bins, the variance of each cosine mode but the constant, with a row for each spectrum.
        weights: Any first weights of the bins, which those from the residuals then refine.
        resolution: The least size of the noise, beside bins of order one.
    """
    xp, means, n = backend.xp, bins.means(backend), len(regressors)
    plain = bins.centred(backend, regressors)
    by_lane = plain.transpose(2, 0, 1)
    inverse, scale, _ = _inverse(backend, backend.matmul(by_lane, by_lane.transpose(0, 2, 1)).transpose(1, 2, 0))
    # The sums of squares are taken of these residuals, so that a huge change costs them no precision.
    first = scale * (inverse * scale * (plain * bins.centred(backend)).sum(1)).sum(1)
    residuals = means - (first[:, None] * regressors).sum(0)
    weights = weights * inverse_local_sd(backend, bins.centred(backend, residuals, weights)[None], bins.count, lag=2)
    # Between rare events a lull is no quiet noise, and the events are no outliers.
    tied = bins.ties(backend) > MANY_TIES
    weights = xp.where(tied, 1, weights)
    weighted = bins.centred(backend, xp.concatenate([regressors, residuals[None]]), weights)
    limit = xp.where(tied, np.inf, LARGEST * typical_difference(backend, weighted[n], bins.count))
    weighted = xp.concatenate([weighted[:n], clipped_if_rare(backend, weighted[n], -limit, limit, bins.count)[None]])

    def whitened_products(count: Array, weighted: Array, gain: Array) -> tuple[Array, ...]:
        modes = gain * product(backend, cosine_modes(backend, len(gain), count, gain), weighted)
        precisions = look_up(backend, bind(_precisions, spectra=spectra), count, gain)
        precisions = precisions.reshape(len(gain), -1, len(count)).transpose(1, 0, 2)
        pairs = xp.concatenate([product(backend, precisions, modes[: row + 1] * modes[row]) for row in range(n + 1)])
        return modes, pairs, precisions.sum(1) + xp.zeros_like(gain[0])

    modes, pairs, total = backend.by_count(whitened_products, bins.count, weighted, cycle_gain(backend, bins))
    high, low = (extreme.outer(*[np.arange(n + 1, dtype="int32")] * 2) for extreme in (np.maximum, np.minimum))
    products = pairs[high * (high + 1) // 2 + low]
    inverse, scale, log_determinant = _inverse(backend, products[:n, :n])
    correction = (inverse * scale * products[n, :n]).sum(1)
    squares = xp.maximum(products[n, n] - (correction * scale * products[n, :n]).sum(0), 0) + resolution**2 * total
    sizes = first[:, None] / scale + correction
    variance = (weighted[n] ** 2).sum(0) / like(backend, bins.count, means) + resolution**2
    skewness = (weighted[n] ** 2 * weighted[n]).sum(0) / (like(backend, bins.count, means) * variance**1.5)
    fit = Fit(sizes[n_fixed:], inverse[n_fixed:, n_fixed:], squares, log_determinant, scale[n_fixed:], skewness)
    return fit, modes[n] + (first[:, None] * modes[:n]).sum(0), weights


def _precisions(count: int, spectra: Callable[[int], Array]) -> Float[Array, " entries"]:
    """The precision 1 / S of each cosine mode under each spectrum S, as a flat table with mode after mode.

    Each S is scaled to a determinant of one. The constant mode has the precision zero.
    """
    logs = np.log(spectra(count))
    return np.pad(np.exp(logs.mean(1, keepdims=True) - logs), [(0, 0), (1, 0)]).T.ravel()


def _inverse(backend: Primitives, products: Float[Array, "terms terms *rest"]) -> tuple[Array, Array, Array]:
    """Invert the matrix of some regressors' cross-products, by the sweep operator.

    Returns the inverse of their correlation matrix, one over the length of each, and the log determinant of the
    products.
    """
    xp, own = backend.xp, np.arange(len(products), dtype="int32")
    identity = like(backend, np.eye(len(own)).reshape(*products.shape[:2], *[1] * (products.ndim - 2)), products)
    used, ridge = products[own, own] > 0, RIDGE * float(np.finfo(products.dtype).eps)
    scale = 1 / xp.sqrt(xp.where(used, products[own, own], 1))
    n_used = xp.where(used.reshape(len(own), -1), own[:, None] + 1, 0).max(initial=0)

    def sweep(state: tuple[Values, Array, Array, Array]) -> tuple[Values, Array, Array, Array]:
        """Sweep the j-th pivot, and pick out the column for the next turn.

        Picking the column in the turn that uses it would keep XLA from vectorizing.
        """
        j, matrix, column, log_determinant = state
        pivot, column = xp.maximum(row_at(backend, column, j), ridge), column - row_at(backend, identity, j)
        matrix = matrix - column * (column / pivot)[:, None]
        return j + 1, matrix, matrix[(j + 1) % len(own)], log_determinant + xp.log(pivot)

    start = products * scale * scale[:, None] + identity * xp.where(used, like(backend, ridge, scale), 1)
    state = 0, start, start[0], -2 * xp.log(scale).sum(0)
    _, swept, _, total = backend.repeat(sweep, state, lambda state: state[0] < n_used)
    return xp.where(used, 2 * identity - swept, identity), scale, total


def _of_term(
    backend: Primitives, x: Float[Array, "terms *rest lanes"], term: Int[Array, " lanes"]
) -> Float[Array, "*rest lanes"]:
    """Pick from x the row `term` of each lane. For NumPy an index is the faster way, and for XLA a mask."""
    if isinstance(x, np.ndarray):
        return np.take_along_axis(x, term.reshape(*[1] * (x.ndim - 1), -1), 0)[0]
    return row_at(backend, x, term)
