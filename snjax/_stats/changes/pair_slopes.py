"""Order statistics of the slopes (y_j - y_i) / (t_j - t_i) of all the pairs of values within each phase."""

import math

import numpy as np
from jaxtyping import Float, Int
from numpy.lib.stride_tricks import sliding_window_view

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.columns import like, positions

MOST_PAIRS = 2**21
"""The most pairwise slopes of a series that are listed.

Among more, each rank is found by bisection, which needs memory only in proportion to the length.
"""

CACHED_SLOPES = 2**17
"""About how many pairwise slopes NumPy lists at a time, so that they stay in the cache."""

MANY_PAIRS, SAMPLED = 2**13, 53
"""Among more than MANY_PAIRS slopes, one in every SAMPLED is drawn first, to find where the wanted ranks lie."""


def slopes_at(
    backend: Primitives,
    y: Float[Array, "cycles phases series"],
    time: Float[Array, "cycles phases _lanes"],
    ranks: Float[Array, "ranks series"],
) -> Float[Array, "ranks series"]:
    """The pairwise slopes within the phases that have these `ranks` in ascending order, counted from zero.

    A pair has no slope if one of its values is missing, or if its two times are equal.
    """
    if len(y) * (len(y) - 1) // 2 * y.shape[1] > MOST_PAIRS:
        return _by_bisection(backend, y, time, ranks)
    places = ranks.astype("int32")
    return _by_partitioning(y, time, places) if isinstance(y, np.ndarray) else _by_sorting(backend, y, time, places)


def _by_sorting(backend: Primitives, y: Array, time: Array, ranks: Int[Array, "ranks series"]) -> Array:
    """Find the pairwise slopes at these ranks by listing all those of each series, and sorting them."""
    xp, (earlier, later) = backend.xp, (each.astype("int32") for each in np.triu_indices(len(y), 1))
    y, apart = y.transpose(2, 1, 0) + 0, (time[later] - time[earlier]).transpose(2, 1, 0)
    slopes = (xp.take(y, later, -1) - xp.take(y, earlier, -1)) / xp.where(apart > 0, apart, np.nan)
    slopes = xp.sort(slopes.reshape(len(y), math.prod(apart.shape[1:])), axis=1)  # NaN sorts last
    return xp.take_along_axis(slopes, ranks.T, 1).T


def _by_partitioning(y: Array, time: Array, ranks: Int[Array, "ranks series"]) -> Array:
    """Find the pairwise slopes at these ranks with NumPy, faster than `_by_sorting` would.

    It lists the slopes through sliding windows rather than by indexing, and sorts only a few of them.
    """

    def differences(x: Array) -> Array:
        """With the n values on a circle, those between each and the next n / 2. Every pair is among them."""
        x = np.ascontiguousarray(x.T)
        return sliding_window_view(np.concatenate([x, x], -1), n, -1)[..., 1 : n // 2 + 1, :] - x[..., None, :]

    def apart(time: Array) -> Array:
        found = differences(time)
        found[..., -1, n // 2 : n * (1 - n % 2)] = 0  # for an even n, opposite values would be paired twice
        return np.where(found != 0, found, np.nan)

    n, found = len(y), np.empty(ranks.shape, y.dtype)
    step, shared = max(1, 2 * CACHED_SLOPES // (n * n * y.shape[1])), apart(time[..., :1])
    for some in (slice(first, first + step) for first in range(0, y.shape[2], step)):
        slopes = differences(y[..., some])
        slopes /= shared if time.shape[2] == 1 else apart(time[..., some])
        slopes = slopes.reshape(len(slopes), -1)
        found[:, some] = (_within_bounds if slopes.shape[1] > MANY_PAIRS else _selected)(slopes, ranks[:, some])
    return np.where(found < np.inf, found + 0.0, np.nan)  # the sum takes the sign from a zero


def _selected(slopes: Float[Array, "series pairs"], ranks: Int[Array, "ranks series"]) -> Array:
    """The slopes at these ranks. Only those between the lowest rank and the highest are sorted, in place."""
    low, high = ranks.min(), ranks.max()
    np.fmin(slopes, np.inf, out=slopes)  # with NaN, NumPy would partition far more slowly
    slopes.partition(high)
    slopes[:, : high + 1].partition(low)
    slopes[:, low : high + 1].sort()
    return np.take_along_axis(slopes, ranks.T, 1).T


def _within_bounds(slopes: Float[Array, "series pairs"], ranks: Int[Array, "ranks series"]) -> Array:
    """The slopes at these ranks, for series with so many slopes that it pays to narrow them down first.

    A sample gives bounds between which the wanted ranks usually lie. The slopes below the bounds are only counted, and
    those between them are searched. If the bounds miss a rank, all the slopes are searched.
    """
    samples, found = np.sort(slopes[:, ::SAMPLED]), np.empty(ranks.shape, slopes.dtype)
    margin = int(1.5 * samples.shape[1] ** 0.5)  # three standard errors of the sample's median, in places
    for series, (all_slopes, sample, own) in enumerate(zip(slopes, samples, ranks.T, strict=True)):
        low, high = sample.take([own.min() // SAMPLED - margin, own.max() // SAMPLED + margin], mode="clip")
        below = all_slopes < low
        near, left = all_slopes[np.flatnonzero((all_slopes <= high) > below)], own - np.count_nonzero(below)
        if left.min() < 0 or left.max() >= len(near):
            near, left = all_slopes, own
        found[:, series] = _selected(near[None], left[:, None])[:, 0]
    return found


def _by_bisection(backend: Primitives, y: Array, time: Array, ranks: Float[Array, "ranks series"]) -> Array:
    """Find the pairwise slopes at these ranks by bisection on the slope b, without listing them.

    A pair's slope is below b exactly if y - b t falls from its first value to its second. So the slopes below b can be
    counted by a merge sort.
    """
    xp, wide = backend.xp, backend.xp.zeros(1).dtype  # float64, where the backend has that
    order, dtype = xp.argsort(xp.isnan(y), axis=0, stable=True), y.dtype
    y, time = (xp.take_along_axis(xp.broadcast_to(each, y.shape), order, 0).T.astype(wide) for each in (y, time))
    valid, ranks = ~xp.isnan(y), ranks.astype(wide)
    extent = xp.where(valid, y, -np.inf).max((1, 2)) - xp.where(valid, y, np.inf).min((1, 2))
    steps = xp.diff(time, axis=-1)
    bound = 2 * xp.where(extent > 0, extent, 0) / xp.where(steps > 0, steps, np.inf).min((1, 2))

    def halve(state: tuple[Values, Array, Array]) -> tuple[Values, Array, Array]:
        done, low, high = state
        middle = (low + high) / 2
        above = _falls(backend, xp.where(valid, y - middle[..., None, None] * time, np.inf)).sum(-1) <= ranks
        return done + 1, xp.where(above, middle, low), xp.where(above, high, middle)

    rounds, start = min(np.finfo(wide).nmant + 20, 56), bound + xp.zeros_like(ranks)
    _, low, high = backend.repeat(halve, (0, -start, start), lambda state: state[0] < rounds)
    rounding = 4 * np.finfo(wide).eps * xp.where(valid, xp.abs(y), 0).max((1, 2)) * bound / (extent + (extent == 0))
    return xp.where(xp.abs(low) <= xp.minimum(rounding, 1e-9 * bound), 0, (low + high) / 2).astype(dtype)


def _falls(backend: Primitives, y: Float[Array, "*batch time"]) -> Float[Array, "*batch"]:
    """The number of pairs in which the later value is the lower, by merge sort."""
    xp, batch, size = backend.xp, y.shape[:-1], 1 << (y.shape[-1] - 1).bit_length()
    y, total = (
        xp.pad(y, [(0, 0)] * len(batch) + [(0, size - y.shape[-1])], constant_values=np.inf),
        xp.zeros(batch, y.dtype),
    )
    for level in range(1, size.bit_length()):
        y = y.reshape(*batch, size >> level, 1 << level)
        order = xp.argsort(y, axis=-1, stable=True)
        # Merging moves each value of the later half forward, past all the greater ones of the earlier half.
        total = total + like(backend, xp.maximum(order - positions(backend, y.T)[:, 0], 0), y).sum((-2, -1))
        y = xp.take_along_axis(y, order, -1)
    return total
