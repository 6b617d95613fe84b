"""From cells to cosine modes, on which stationary noise is nearly independent.

There are as many rows as the cells have. Row 0 is the constant, and the rows from `count` on are zero.
"""

from jaxtyping import Float, Int

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like, positions
from snjax._stats.cosines import cosine_modes
from snjax._stats.reading.cells import Cells


def cosines(
    backend: Primitives, x: Float[Array, "*stack cells series"], count: Int[Array, " series"]
) -> Float[Array, "*stack cells series"]:
    """The orthonormal cosine transform of the first `count` cells."""

    def transform(count: Array, x: Array) -> tuple[Array]:
        matrix = cosine_modes(backend, x.shape[1], count, x[0])
        if len(count) == 1:
            return (backend.matmul(matrix[..., 0], x),)
        return (backend.matmul(matrix.transpose(2, 0, 1), x.transpose(2, 1, 0)).transpose(2, 1, 0),)

    return backend.by_count(transform, count, x if x.ndim == 3 else x[None])[0].reshape(x.shape)


def anomalies(backend: Primitives, cells: Cells, weight: Values = 1.0) -> Float[Array, "cells series"]:
    """The cells' means less their level, times `weight`. A cell thinned by gaps is shrunk until it is no noisier."""
    xp = backend.xp
    sizes = xp.maximum(cells.sizes, EPSILON)
    weight = xp.where(positions(backend, sizes) < cells.count, weight * xp.sqrt(xp.minimum(sizes, 1)), 0)
    means = cells.sums / sizes
    return weight * (means - (weight * means).sum(0) / xp.maximum(weight.sum(0), EPSILON))


def cycle_gain(backend: Primitives, count: Int[Array, " series"], cells: Cells) -> Float[Array, "modes series"]:
    """Phase means take noise from the modes as fast as the cycle. This takes as much from the slower ones."""
    xp = backend.xp
    k = like(backend, positions(backend, cells.sums), cells.sums)
    return xp.where((k + 1) * cells.cycle < 2 * like(backend, count, k), xp.sqrt(cells.kept), 1)


def modes_of(backend: Primitives, cells: Cells, weight: Values = 1.0) -> Float[Array, "modes series"]:
    """The modes of the cells. They are linear in `cells.sums`, so a regressor can take the same way."""
    return cosines(backend, anomalies(backend, cells, weight), cells.count) * cycle_gain(backend, cells.count, cells)
