"""From bins to cosine modes, on which stationary noise is nearly independent.

There are as many rows as the bins have. Row 0 is the constant, and the rows from `count` on are zero.
"""

from jaxtyping import Float, Int

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.columns import like, positions
from snjax._stats.cosines import cosine_modes
from snjax._stats.preprocessing.bins import Bins


def cosine_transform(
    backend: Primitives, x: Float[Array, "*stack bins series"], count: Int[Array, " series"], inverse: bool = False
) -> Float[Array, "*stack bins series"]:
    """The orthonormal DCT-II of the first `count` bins, or its `inverse`."""

    def transform(count: Array, x: Array) -> tuple[Array]:
        matrix = cosine_modes(backend, x.shape[1], count, x[0])
        matrix = matrix.transpose(1, 0, 2) if inverse else matrix
        if len(count) == 1:
            return (backend.matmul(matrix[..., 0], x),)
        return (backend.matmul(matrix.transpose(2, 0, 1), x.transpose(2, 1, 0)).transpose(2, 1, 0),)

    return backend.by_count(transform, count, x if x.ndim == 3 else x[None])[0].reshape(x.shape)


def cycle_gain(backend: Primitives, bins: Bins) -> Float[Array, "modes series"]:
    """A factor for each mode that restores the shape of the spectrum after a seasonal cycle was removed.

    The phase means took variance from the modes that are as fast as the cycle. This takes as much from the slower ones.
    """
    xp = backend.xp
    k = like(backend, positions(backend, bins.sums), bins.sums)
    return xp.where((k + 1) * bins.cycle < 2 * like(backend, bins.count, k), xp.sqrt(bins.variance_kept), 1)


def modes_of(backend: Primitives, bins: Bins, weights: Values = 1.0) -> Float[Array, "modes series"]:
    """The cosine modes of the bin means, centred and with these further `weights`."""
    return cosine_transform(backend, bins.centred(backend, weights=weights), bins.count) * cycle_gain(backend, bins)
