"""Cut down the spikes of a series. A Gaussian likelihood would take each for a change and its return."""

from functools import reduce

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.columns import like, pad, positions

SHORTEST = 3
"""The fewest values in a row that can make a piece of their own. One or two that stand out are a spike."""

LARGEST = 4
"""In mean absolute differences between neighbours: by how much a value may stand out."""

NEIGHBOURS = 8
"""The noise around a value is measured on so many differences on each side."""


def typical_difference(
    backend: Primitives, differences: Float[Array, "rows series"], count: Int[Array, " series"]
) -> Float[Array, " series"]:
    """The mean size of the first `count` differences, which are capped so that steps and spikes hardly count."""
    xp = backend.xp
    sizes, n = xp.where(positions(backend, differences) < count, xp.abs(differences), 0), xp.maximum(count, 1)
    mean = sizes.sum(0) / like(backend, n, sizes)
    for _ in range(2):
        mean = xp.minimum(sizes, LARGEST * mean).sum(0) / like(backend, n, sizes)
    return mean


def without_spikes(
    backend: Primitives, x: Float[Array, "time series"], count: Int[Array, " series"]
) -> Float[Array, "time series"]:
    """The first `count` values, each clipped to near the level that it shares with SHORTEST in a row. Then zeros.

    Steps and slopes stay as they are, and so does a stretch of loud noise.
    """
    xp, inside = backend.xp, positions(backend, x) < count
    differences = x[1:] - x[:-1]
    sizes = pad(
        backend, xp.where(inside[1:], xp.abs(differences), np.inf), *[NEIGHBOURS + 2] * 2, constant_values=np.inf
    )
    for doubling in range(NEIGHBOURS.bit_length() - 1):
        sizes = (sizes[2**doubling :] + sizes[: -(2**doubling)]) / 2
    # The quieter side counts, without the two nearest differences, which may belong to the spike.
    nearby = xp.minimum(sizes[: len(x)], sizes[-len(x) :])
    limit = LARGEST * xp.maximum(
        xp.where(nearby < np.inf, nearby, 0), typical_difference(backend, differences, count - 1)
    )

    def shared_height(x: Array) -> Array:
        """The greatest height that SHORTEST values in a row reach, of which this is one."""
        x = pad(backend, xp.where(inside, x, -np.inf), SHORTEST - 1, SHORTEST - 1, constant_values=-np.inf)
        for extreme in (xp.minimum, xp.maximum):
            x = reduce(extreme, (x[i : len(x) - SHORTEST + 1 + i] for i in range(SHORTEST)))
        return x

    highest, lowest = shared_height(x) + limit, -shared_height(-x) - limit
    return xp.where(inside, xp.where(x > highest, highest, xp.maximum(x, lowest)), 0)
