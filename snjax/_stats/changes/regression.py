"""Least squares by orthonormal vectors, and the gain of a step or a bend at every date beside them.

Vectors are zero at the gaps. Where all the series of a tile have the same ones, "lanes" is one and a vector serves all.
"""

from typing import NamedTuple

from jaxtyping import Float

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON
from snjax._stats.cosines import product
from snjax._stats.spectrum.shapes import ByDate, moments, sums_from

COLLINEAR = 1e-6
"""A regressor adds nothing if the others leave less than this share of its sum of squares."""

SHORTEST_PIECE = 0.05
"""By default, a straight piece has at least this share of the values."""


class Direction(NamedTuple):
    """The result of orthogonalizing a regressor f against some orthonormal vectors.

    With the length of what remains, f = length * vector + sum_j loadings_j vectors_j.

    Attributes:
        vector: The rest of f, scaled to length one. It is zero if f is collinear with the others.
        loadings: The inner product of f with each of the orthonormal vectors.
        inverse: One over the length of the rest, or zero if f is collinear with the others.
    """

    vector: Float[Array, "time lanes"]
    loadings: Float[Array, "vectors lanes"]
    inverse: Float[Array, " lanes"]


def combined(
    backend: Primitives, vectors: Float[Array, "vectors time _lanes"], weights: Float[Array, "vectors series"]
) -> Float[Array, "time series"]:
    """The weighted sum of the vectors, for each series."""
    return product(backend, vectors.transpose(1, 0, 2), weights)


def direction_of(
    backend: Primitives, f: Float[Array, "time _lanes"], vectors: Float[Array, "vectors time _series"], size: Array
) -> Direction:
    """Orthogonalize the regressor f against the orthonormal `vectors`, by Gram-Schmidt.

    That is done twice, to be accurate in float32. A rest whose sum of squares is tiny beside `size` counts as zero.
    """
    xp, loadings = backend.xp, backend.xp.zeros_like(f[:1])
    for _ in range(2):
        own = product(backend, vectors, f)
        f, loadings = f - combined(backend, vectors, own), loadings + own
    squares = (f * f).sum(0)
    new = squares > COLLINEAR * size + EPSILON**4
    inverse = new / xp.sqrt(xp.where(new, squares, 1))
    return Direction(f * inverse, loadings, inverse.astype(f.dtype))


def products(
    backend: Primitives, v: Float[Array, "time series"], time_step: Float[Array, "time _series"], bends: bool = True
) -> ByDate:
    """The inner products of v with a unit step after each row, and with a bend at each row.

    `time_step` is the time from each row to the next. Without `bends`, only the steps are computed.
    """
    later = sums_from(backend, v) - v
    return ByDate(later, sums_from(backend, time_step * later) if bends else None)


def sizes(backend: Primitives, weights: Float[Array, "time lanes"], time_step: Float[Array, "time _lanes"]) -> ByDate:
    """The centred sum of squares of a unit step after each row, and of a bend at each row.

    The `weights` are one at the values, and zero at the gaps.
    """
    fits = moments(backend, backend.xp.zeros_like(weights), weights, time_step).fits(weights.sum(0))
    return ByDate(fits.steps[1], fits.bends[1])
