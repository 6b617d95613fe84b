"""The jackknifed local linear estimate of the mean, with the quartic kernel, and its bandwidth.

The kernel is a polynomial, so a fit at any bandwidth follows from a few moments of the window, and a window
grows by adding two neighbours. That makes trying every bandwidth quadratic in the length, not cubic.
"""

from typing import Any

import numpy as np
from jaxtyping import Float

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.columns import like, pad, positions
from snjax._stats.preprocessing.series import Series

FOLDS = 5
Moments = tuple[tuple[Array, ...], tuple[Array, ...]]
"""The sums of d^p over the window's points, d steps away, for p = 0..6; and of d^p y, for p = 0..5."""


def estimate(
    backend: Primitives,
    y: Float[Array, "time series"],
    used: Float[Array, "time series"],
    bandwidth: Float[Array, " series"],
) -> Float[Array, "time series"]:
    """The jackknifed estimate of the mean at every step, from the values where `used` is one.

    It is 2 mu(h / sqrt 2) - mu(h), where mu(h) is the local linear estimate with the bandwidth h.
    """
    reach = len(y) // 4
    widths = backend.xp.stack([bandwidth, _narrower(backend, bandwidth)])[:, None]
    padded = [pad(backend, x, reach, reach) for x in (used, used * y)]

    def widen(state: tuple[Values, Moments]) -> tuple[Values, Moments]:
        d, moments = state
        within = like(backend, d < widths, y)
        return d + 1, _widened(backend, moments, padded, d, within, within)

    zero = 0 * widths * y
    start = ((zero + used, *[zero] * 6), (zero + used * y, *[zero] * 5))
    wide, narrow = _fit(backend, backend.repeat(widen, (1, start), lambda s: (s[0] < bandwidth).any())[1], widths)
    return 2 * narrow - wide


def cross_validated_bandwidth(backend: Primitives, series: Series) -> Float[Array, " series"]:
    """The bandwidth from 2 to n / 4 whose estimate best predicts each of five fixed, shuffled folds from the others."""
    xp = backend.xp
    y, used = series.values, like(backend, series.inside(backend), series.values)
    reach = len(y) // 4
    padded = [pad(backend, x, reach, reach) for x in (used, used * y)]
    fold = xp.asarray(np.random.default_rng(0).random(len(y)) * FOLDS, "int32")[:, None]

    def grown(moments: Moments, d: Values, grow: Values) -> Moments:
        others = (like(backend, grow & (xp.roll(fold, shift, 0) != fold), y) for shift in (d, -d))
        return _widened(backend, moments, padded, d, *others)

    def attempt(state: tuple[Any, ...]) -> tuple[Any, ...]:
        """Widen both windows to the next bandwidth h, and keep h where its prediction error is the least so far."""
        h, wide, narrow, reached, best, least = state
        width = like(backend, h, y)
        grow = reached + 1 < _narrower(backend, width)
        wide, narrow = grown(wide, h - 1, h > 0), grown(narrow, reached + 1, grow)
        error = (
            used * (y - 2 * _fit(backend, narrow, _narrower(backend, width)) + _fit(backend, wide, width)) ** 2
        ).sum(0)
        better = (error < least) & (4 * h <= series.count)
        return h + 1, wide, narrow, reached + grow, xp.where(better, width, best), xp.where(better, error, least)

    empty = ((0 * y,) * 7, (0 * y,) * 6)
    start = (2, empty, empty, 0, xp.full_like(y[0], 2), xp.full_like(y[0], np.inf))
    return backend.repeat(attempt, start, lambda state: state[0] <= reach)[4]


def _narrower(backend: Primitives, bandwidth: Values) -> Values:
    """The jackknife's second bandwidth, h / sqrt 2, rounded down to whole steps."""
    return backend.xp.floor(bandwidth / 2**0.5)


def _widened(
    backend: Primitives, moments: Moments, padded: list[Array], d: Values, left: Array, right: Array
) -> Moments:
    """Add to each window's moments the points `d` steps before and after it, with the weights `left` and `right`."""
    length = moments[0][0].shape[-2]
    rows = positions(backend, padded[0])[:length, 0] + (len(padded[0]) - length) // 2
    distance = like(backend, d, left)

    def add(sums: tuple[Array, ...], x: Array) -> tuple[Array, ...]:
        before, after = left * x[rows - d], right * x[rows + d]
        sides = after + before, after - before
        return tuple(total + distance**p * sides[p % 2] for p, total in enumerate(sums))

    return add(moments[0], padded[0]), add(moments[1], padded[1])


def _fit(backend: Primitives, moments: Moments, h: Values) -> Array:
    """The local linear estimate with the bandwidth `h`: the intercept of the weighted line through each window.

    Where too few points determine a line, the estimate is zero, which is the mean of the centred series.
    """
    xp = backend.xp

    def weighted(sums: tuple[Array, ...], p: int) -> Array:
        return (sums[p] - 2 * sums[p + 2] / h**2 + sums[p + 4] / h**4) / h**p

    s0, s1, s2 = (weighted(moments[0], p) for p in range(3))
    r0, r1 = (weighted(moments[1], p) for p in range(2))
    determinant = s0 * s2 - s1**2
    fixed = determinant > 1e-4 * s0 * s2 + 1e-6
    return xp.where(fixed, s2 * r0 - s1 * r1, 0) / xp.where(fixed, determinant, 1)


def jackknife_kernel(u: Array) -> Array:
    """The weights that the estimate gives, away from the ends, to points `u` bandwidths off."""
    wide, narrow = (15 / 16 * np.maximum(1 - (scale * u) ** 2, 0) ** 2 * scale for scale in (1, 2**0.5))
    return 2 * narrow - wide
