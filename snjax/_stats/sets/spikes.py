"""Spikes and rough stretches of a series. A Gaussian likelihood would take them for changes."""

from functools import reduce

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like, pad, positions
from snjax._stats.preprocessing.prefix_sums import summed_before

SHORTEST = 3
"""The fewest values in a row that can make a piece of their own. One or two that stand out are a spike."""

LARGEST = 4
"""How far a value may stand out before it counts as a spike, in mean absolute differences between neighbours."""

RARE = 40
"""Outliers count as spikes only if they are at most one value in this many. More frequent ones are the noise."""

NEIGHBOURS = 8
"""The number of differences on each side of a value from which the noise around it is measured."""


def capped_mean(
    backend: Primitives, sizes: Float[Array, "rows series"], n: Float[Array, " series"], turns: int
) -> Float[Array, " series"]:
    """A robust mean of n non-negative `sizes`, whose other rows are zero.

    In each of the `turns`, the sizes are capped at LARGEST times the mean so far, and averaged again.
    """
    mean = sizes.sum(0) / n
    for _ in range(turns):
        mean = backend.xp.minimum(sizes, LARGEST * mean).sum(0) / n
    return mean


def typical_difference(
    backend: Primitives, differences: Float[Array, "rows series"], count: Int[Array, " series"]
) -> Float[Array, " series"]:
    """A robust estimate of the mean absolute value of the first `count` differences, consistent for Gaussian ones.

    The sizes are capped at LARGEST times the estimate so far. The estimate is first a mean, and falls until a few steps
    or spikes have no part in it. It is then a root mean square, and rises again where large differences are common, as
    they are in rain.
    """
    xp = backend.xp
    sizes = xp.where(positions(backend, differences) < count, xp.abs(differences), 0)
    n = like(backend, xp.maximum(count, 1), sizes)
    typical = capped_mean(backend, sizes, n, 2)
    for _ in range(3):
        typical = xp.sqrt(2 / np.pi * (xp.minimum(sizes, LARGEST * typical) ** 2).sum(0) / n)
    return typical


def roughness_before(
    backend: Primitives, x: Float[Array, "time series"], count: Int[Array, " series"]
) -> Float[Array, "edges series"]:
    """The prefix sums of the local variance of x, which is scaled to be one on average.

    The local variance is a moving average of the median of three successive squared differences (Andersen et al.,
    2012), in which a step does not show.
    """
    xp, inside = backend.xp, positions(backend, x) < count
    squares = pad(backend, xp.where(inside[1:], (x[1:] - x[:-1]) ** 2, 0), 2, 1)
    low, high = xp.minimum(squares[:-2], squares[1:-1]), xp.maximum(squares[:-2], squares[1:-1])
    medians = pad(
        backend,
        xp.where(inside, xp.maximum(low, xp.minimum(high, squares[2:])), 0),
        SHORTEST,
        SHORTEST,
        mode="symmetric",
    )
    medians = xp.where(inside, sum(medians[i : i + len(x)] for i in range(2 * SHORTEST + 1)) + EPSILON**2, 0)
    return summed_before(backend, medians * (like(backend, count, x) / medians.sum(0)))


def without_spikes(
    backend: Primitives, x: Float[Array, "time series"], count: Int[Array, " series"]
) -> Float[Array, "time series"]:
    """Clip the spikes among the first `count` values, and set the rows after those to zero.

    Each value is clipped to near the level that it shares with SHORTEST values in a row.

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

    # Where most values equal the one before, there is no noise for a spike to stand out from.
    limit = xp.where(2 * (inside[1:] & (differences == 0)).sum(0) > count, np.inf, limit)

    def shared_height(x: Array) -> Array:
        """The greatest height that SHORTEST values in a row reach, of which this is one."""
        x = pad(backend, xp.where(inside, x, -np.inf), SHORTEST - 1, SHORTEST - 1, constant_values=-np.inf)
        for extreme in (xp.minimum, xp.maximum):
            x = reduce(extreme, (x[i : len(x) - SHORTEST + 1 + i] for i in range(SHORTEST)))
        return x

    def ceiling(x: Array) -> Array:
        """The dips are filled first. A value between two of them would else be taken for a peak."""
        return shared_height(xp.maximum(x, -shared_height(-x) - limit)) + limit

    highest, lowest = ceiling(x), -ceiling(-x)
    return xp.where(inside, clipped_if_rare(backend, x, lowest, highest, count), 0)


def clipped_if_rare(
    backend: Primitives, x: Float[Array, "rows series"], lowest: Array, highest: Array, count: Int[Array, " series"]
) -> Float[Array, "rows series"]:
    """Clip the first `count` values, unless so many lie beyond the limits that they are the noise itself."""
    xp = backend.xp
    beyond = ((x < lowest) | (x > highest)) & (positions(backend, x) < count)
    rare = beyond.sum(0) <= xp.maximum(count // RARE, 2 * SHORTEST)
    return xp.where(beyond & rare, xp.where(x > highest, highest, lowest), x)
