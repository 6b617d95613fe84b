"""From bins to cosine modes, on which stationary noise is nearly independent.

There are as many rows as the bins have. Row 0 is the constant, and the rows from `count` on are zero.
"""

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like, pad, positions
from snjax._stats.cosines import cosine_modes, smooth
from snjax._stats.preprocessing.bins import Bins

LARGEST_MOVE, QUIETEST = 4, 0.03
"""In usual moves: the most that one counts for, so that a step is not taken for noise; and what a lull counts for."""

CHANCE_SPREAD = 0.7
"""Over the root of the count: about the mean square of the log local spread that even noise shows."""


def cosines(
    backend: Primitives, x: Float[Array, "*stack bins series"], count: Int[Array, " series"]
) -> Float[Array, "*stack bins series"]:
    """The orthonormal cosine transform of the first `count` bins."""

    def transform(count: Array, x: Array) -> tuple[Array]:
        matrix = cosine_modes(backend, x.shape[1], count, x[0])
        if len(count) == 1:
            return (backend.matmul(matrix[..., 0], x),)
        return (backend.matmul(matrix.transpose(2, 0, 1), x.transpose(2, 1, 0)).transpose(2, 1, 0),)

    return backend.by_count(transform, count, x if x.ndim == 3 else x[None])[0].reshape(x.shape)


def anomalies(backend: Primitives, bins: Bins, weight: Values = 1.0) -> Float[Array, "bins series"]:
    """The bins' means less their level, times `weight`. A bin thinned by gaps is shrunk until it is no noisier."""
    xp = backend.xp
    sizes = xp.maximum(bins.sizes, EPSILON)
    weight = xp.where(positions(backend, sizes) < bins.count, weight * xp.sqrt(xp.minimum(sizes, 1)), 0)
    means = bins.sums / sizes
    return weight * (means - (weight * means).sum(0) / xp.maximum(weight.sum(0), EPSILON))


def inverse_local_sd(
    backend: Primitives, noise: Float[Array, "copies bins series"], count: Int[Array, " series"]
) -> Float[Array, "bins series"]:
    """The inverse of the noise's local spread, as far as that varies by more than chance. Even noise gets ones."""
    xp, n, i = backend.xp, like(backend, count, noise), positions(backend, noise[0])

    def relative(x: Array, inside: Array) -> Array:
        return xp.where(inside, x / (xp.where(inside, x, 0).sum(0) / n + EPSILON), 0)

    moves = relative(xp.sqrt(((noise[:, 1:] - noise[:, :-1]) ** 2).sum(0) + EPSILON**2), i[1:] < count)
    moves = pad(backend, xp.minimum(moves, LARGEST_MOVE), 1, 1)
    beside = moves[1:] + moves[:-1]
    rough = relative(xp.where((i == 0) | (i == count - 1), beside, beside / 2), i < count)
    (local,) = smooth(backend, _local_gain, count, rough)
    logs = xp.where(i < count, xp.log((xp.maximum(local, 0) + QUIETEST) / (1 + QUIETEST)), 0)
    chance = CHANCE_SPREAD / xp.sqrt(n)
    return xp.where(i < count, xp.exp(-logs * (1 - (chance / xp.maximum((logs**2).sum(0) / n, chance)) ** 2)), 0)


def _local_gain(count: int) -> Float[Array, " modes"]:
    gain = np.exp(-(np.arange(count) ** 2) / count)
    return gain[gain > 1e-4]


def cycle_gain(backend: Primitives, count: Int[Array, " series"], bins: Bins) -> Float[Array, "modes series"]:
    """Phase means take noise from the modes as fast as the cycle. This takes as much from the slower ones."""
    xp = backend.xp
    k = like(backend, positions(backend, bins.sums), bins.sums)
    return xp.where((k + 1) * bins.cycle < 2 * like(backend, count, k), xp.sqrt(bins.kept), 1)


def modes_of(backend: Primitives, bins: Bins, weight: Values = 1.0) -> Float[Array, "modes series"]:
    """The modes of the bins. They are linear in `bins.sums`, so a regressor can take the same way."""
    return cosines(backend, anomalies(backend, bins, weight), bins.count) * cycle_gain(backend, bins.count, bins)
