"""A p-value for a change of any shape that dwarfs the noise.

A test that measures the noise about one simple change takes a more intricate change for noise, however large it is.
But wherever a mean is locally straight or smooth, the higher differences of the bins show the noise alone. Let d_i be
the size of the second difference at bin i, or 1.5 times that of the fourth if that is less. Let d be the least value
such that the bins with d_i <= d make up two fifths of all bins, and hold two fifths of their sum of squares. Then

    R = (the standard deviation of the bins) / d

grows in proportion to the change. Spikes, wet spells and loud stretches do not raise it, since their sum of squares
lies in bins that are rough. A d_i of zero is a tie, which hides the noise, and counts as infinite.

R is about 0.3 in white noise, and 1.5 in AR(1) noise with the coefficient 0.9. Below a limit far above those, a test
keeps its own p-value.
"""

from functools import partial

import numpy as np
from jaxtyping import Bool, Float, Int

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like, positions
from snjax._stats.preprocessing.bins import Binned

SHARE = 0.4
"""Of the bins, and of their sum of squares. It is below a half, since each step spoils two or three of the d_i."""

FOURTH = 1.5
"""The weight of a fourth difference. With less, persistent noise would pass the limit more often."""

LIMIT, ENOUGH_BINS = 3.3, 35
"""R must pass this limit. With M below so many bins, R is more variable, and the limit grows as 1 / M^2."""

AT_LIMIT, DECAY, LEAST = 0.02, 4, 1e-6
"""The p-value is AT_LIMIT (limit / R)^DECAY, and LEAST at least. It bounds the tail of R in simulated noise."""

ROUGH_REFERENCE = 1.2
"""A control or replicates must have an R below this. Otherwise their noise may wander as far as a change does."""


def unless_dwarfed(backend: Primitives, data: Binned, pvalue: Float[Array, " series"]) -> Float[Array, " series"]:
    """A test's own `pvalue`, or that of R if R passes its limit and gives a smaller one."""
    xp, bins = backend.xp, data.bins
    limit = LIMIT * xp.maximum(ENOUGH_BINS / like(backend, bins.count, pvalue), 1) ** 2
    roughness, squares = _roughness(backend, backend.stop_gradient(bins.means(backend))[None], bins.count)
    flags = _exceeds(backend, roughness, squares, limit) & (pvalue > LEAST)
    if reference := data.reference:
        flags &= ~_exceeds(backend, *_roughness(backend, reference.values, reference.count), ROUGH_REFERENCE)
    ratio = backend.where_flagged(flags, partial(_ratio, backend), xp.ones_like(pvalue), roughness, squares)
    return xp.where(flags, xp.minimum(pvalue, xp.maximum(AT_LIMIT * (limit / ratio) ** DECAY, LEAST)), pvalue)


def _roughness(
    backend: Primitives, x: Float[Array, "copies bins series"], count: Int[Array, " series"]
) -> tuple[Float[Array, "rows series"], Float[Array, "rows series"]]:
    """The d_i over the standard deviation, and the squares about the mean, of one copy after another.

    The squares are above zero just for the bins that have a d_i, in a copy that is not zero throughout.
    """
    xp, i, n = backend.xp, positions(backend, x[0]), like(backend, count, x)
    x = xp.where(i < count, x - xp.where(i < count, x, 0).sum(1, keepdims=True) / n, 0)
    squares = x**2
    variance, shape = squares.sum(1, keepdims=True) / n, (len(x) * (x.shape[1] - 2), x.shape[2])
    second, used = xp.diff(x, 2, 1), (i[2:] < count) & (variance > 0)
    fourth = xp.pad(xp.abs(xp.diff(second, 2, 1)), [(0, 0), (1, 1), (0, 0)], constant_values=np.inf)
    d = xp.minimum(xp.abs(second), xp.where(i[2:] + 1 < count, FOURTH * fourth, np.inf))
    roughness = xp.where(used & (d > EPSILON), d / xp.sqrt(variance + EPSILON**2), np.inf)
    return roughness.reshape(shape), xp.where(used, squares[:, 1:-1] + EPSILON**2, 0).reshape(shape)


def _exceeds(
    backend: Primitives, roughness: Float[Array, "rows series"], squares: Float[Array, "rows series"], limit: Values
) -> Bool[Array, " series"]:
    """Whether R is above the `limit`. That takes no sorting."""
    calm, used = (like(backend, each, squares) for each in (roughness < 1 / limit, squares > 0))
    return (calm.sum(0) > SHARE * used.sum(0) + 0.01) & ((calm * squares).sum(0) > SHARE * squares.sum(0))


def _ratio(
    backend: Primitives, roughness: Float[Array, "rows series"], squares: Float[Array, "rows series"]
) -> Float[Array, " series"]:
    """R, by bisection of its logarithm between 1 and 1 / EPSILON."""
    xp = backend.xp

    def halve(state: tuple[Array, Array]) -> tuple[Array, Array]:
        low, factor = state[0], xp.sqrt(state[1])
        return xp.where(_exceeds(backend, roughness, squares, low * factor), low * factor, low), factor

    start = 1 + 0 * squares[0], like(backend, 1 / EPSILON, squares)
    return backend.repeat(halve, start, lambda state: state[1] > 1.0005)[0]
