"""The discrete cosine transform (DCT-II) of M bins, and filters by it.

Mode k is cos(pi k (i + 1/2) / M) over the bins i, scaled to length one. A smooth series has few modes, so a filter is
two thin matrix products. M may differ between series; where a tile shares it, "lanes" is one and a matrix serves all.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.columns import like, positions
from snjax._stats.preprocessing.screen import MIN_LENGTH


def frequencies(length: int) -> Float[Array, " modes"]:
    """The frequency of each cosine mode, in radians a bin."""
    return np.pi * np.arange(length) / length


def look_up(
    backend: Primitives, entry: Callable[[int], Array], count: Int[Array, " lanes"], x: Float[Array, "bins series"]
) -> Float[Array, "entries lanes"]:
    """Look up the vector `entry(count)` for each series of `x`, padded with zeros to a common length.

    NumPy works out the table once, for every number of bins that a series of `x` can have.
    """
    return backend.xp.take(like(backend, _table(entry, len(x)), x), count - MIN_LENGTH, 0).T


@cache
def _table(entry: Callable[[int], Array], most: int) -> Float[Array, "counts entries"]:
    """The vectors `entry(count)` for every count from MIN_LENGTH to `most`, as rows padded with zeros."""
    rows = [entry(count) for count in range(MIN_LENGTH, most + 1)]
    table = np.zeros((len(rows), max(map(len, rows))))
    for filled, row in zip(table, rows, strict=True):
        filled[: len(row)] = row
    return table


def smooth(
    backend: Primitives,
    gain: Callable[[int], Array],
    count: Int[Array, " series"],
    *arrays: Float[Array, "bins series"],
) -> tuple[Float[Array, "bins series"], ...]:
    """Low-pass filter the first `count` bins of each of the `arrays`.

    The slowest cosine modes are multiplied by `gain(count)`, and all faster ones are dropped.
    """

    def filtered(count: Array, *arrays: Array) -> tuple[Array, ...]:
        gains = look_up(backend, gain, count, arrays[0])
        modes = cosine_modes(backend, len(gains), count, arrays[0])
        back = (gains[:, None] * modes).transpose(1, 0, 2)
        return tuple(product(backend, back, product(backend, modes, x)) for x in arrays)

    return backend.by_count(filtered, count, *arrays)


def cosine_modes(
    backend: Primitives, modes: int, count: Int[Array, " lanes"], x: Float[Array, "bins series"]
) -> Float[Array, "modes bins lanes"]:
    """The matrix of the DCT-II: the `modes` slowest orthonormal cosines on the first `count` bins of `x`.

    An entry is zero if the number of its mode or of its bin is `count` or more.
    """
    xp = backend.xp
    k, i, n = (like(backend, each, x) for each in (np.arange(modes)[:, None, None], positions(backend, x), count))
    size = xp.where(k < n, xp.sqrt(xp.minimum(k + 1, 2) / n), 0)
    return xp.where(i < n, size * _cos_pi(backend, k * (i + 0.5) / n), 0)


def product(
    backend: Primitives, matrix: Float[Array, "rows columns lanes"], x: Float[Array, "*stack columns series"]
) -> Float[Array, "*stack rows series"]:
    """Multiply each series by its own matrix, or all of them by the same one if there is a single lane."""
    return backend.matmul(matrix[..., 0], x) if matrix.shape[-1] == 1 else (matrix * x[..., None, :, :]).sum(-2)


def _cos_pi(backend: Primitives, turns: Array) -> Array:
    """The cosine of pi times `turns`, by Taylor's series to 1e-9. XLA's own does not vectorize on a CPU."""
    angle = np.pi * (0.5 - backend.xp.abs(turns - 2 * backend.xp.floor(turns / 2 + 0.5)))
    square, series = angle * angle, 1.0
    for power in range(12, 0, -2):
        series = 1 - series * square * (1 / (power * (power + 1)))
    return angle * series
