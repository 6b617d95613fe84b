"""The residuals of a binned series about a flexible fit of its mean, so that a change does not pass for noise.

The fit has three parts: any clear jumps, the slowest cosine modes, and the best single step.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, centred, like, pad, positions
from snjax._stats.cosines import frequencies, look_up, smooth
from snjax._stats.cusum import tuning
from snjax._stats.heteroscedasticity import around_each_bin, local_mean

_COEFFICIENTS = np.linspace(-0.5, 0.99, 32)
"""The grid of AR(1) coefficients on which the lag-one correlation of the residuals is tabulated."""


class Residuals(NamedTuple):
    """The estimated noise of a series. Beyond its count of bins, both arrays are zero.

    Attributes:
        values: The bin means less their fit.
        weights: The inverse of their local standard deviation.
        persistence: Their AR(1) coefficient, corrected for the slow modes that the fit took from them.
    """

    values: Float[Array, "bins series"]
    weights: Float[Array, "bins series"]
    persistence: Float[Array, " series"]


def estimate_residuals(
    backend: Primitives,
    x: Float[Array, "bins series"],
    inside: Float[Array, "bins series"],
    count: Int[Array, " series"],
) -> Residuals:
    """Estimate the noise of a binned series: its residuals, their weights and their AR(1) coefficient.

    `x` holds the centred means of the first `count` bins, and `inside` is one at those bins and zero beyond.
    """
    xp = backend.xp
    level = inside * without_jumps(backend, x, inside, count)
    noise = _without_mean(backend, level, _best_step(backend, level, inside, count), count)

    roughness = around_each_bin(backend, inside[1:] * (noise[1:] - noise[:-1]) ** 2)
    power = local_mean(backend, roughness + noise**2 / 2, count)
    precision = inside / (power + tuning.POWER_FLOOR * power.sum(0) / like(backend, count, x) + EPSILON**2)

    # The lag-one correlation is 1 - E(difference^2) / (2 E(e^2)), with loud and quiet stretches weighted equally.
    seen = 1 - (precision * roughness).sum(0) / (2 * (precision * noise**2).sum(0) + EPSILON)
    knots = look_up(backend, _lag_one_after_filter, count, x)
    passed = xp.clip((seen - knots[:-1]) / (knots[1:] - knots[:-1]), 0, 1).sum(0)
    persistence = float(_COEFFICIENTS[0]) + float(_COEFFICIENTS[1] - _COEFFICIENTS[0]) * passed
    persistence = xp.minimum(persistence, _most_persistence(backend, x, inside, count))
    return Residuals(noise, inside * xp.sqrt(precision + 1 - inside), persistence)


def without_jumps(
    backend: Primitives,
    x: Float[Array, "bins series"],
    inside: Float[Array, "bins series"],
    count: Int[Array, " series"],
) -> Float[Array, "bins series"]:
    """Subtract the clear jumps from a binned series, and return it measured from its first bin.

    A jump is a difference far above the usual ones, after which the mean stays at its new level. A spike does not stay,
    and so is left in.
    """
    xp = backend.xp
    length = len(x)
    wide = _mirrored_at_ends(backend, x, count, 8)

    def at(x: Array, offset: int) -> Array:
        """For each difference, the entry that many places on, in an array that has been padded evenly."""
        start = (len(x) - length + 1) // 2 + offset
        return x[start : start + length - 1]

    differences = wide[1:] - wide[:-1]
    size = xp.abs(differences)
    # The usual difference nearby. So that jumps do not inflate it, each is capped by those two places off.
    capped = xp.minimum(size[2:-2], tuning.DIFFERENCE_CAP * xp.maximum(size[:-4], size[4:]))
    nearby = sum(at(capped, -offset) + at(capped, offset) for offset in range(2, 7)) / 10
    own = inside[1:] * at(capped, 0)
    usual = own.sum(0) / (like(backend, own > EPSILON, own).sum(0) + 1)  # rare events mostly tie
    limit = tuning.JUMP_LIMIT / like(backend, count, own) ** tuning.JUMP_DECAY * xp.maximum(usual, nearby) + EPSILON

    low = xp.minimum(xp.minimum(wide[:-2], wide[1:-1]), wide[2:])
    high = xp.maximum(xp.maximum(wide[:-2], wide[1:-1]), wide[2:])
    clearance = xp.maximum(low[3:] - high[:-3], low[:-3] - high[3:])  # of three bins after from three before
    # A jump that falls inside a bin shows as two differences, only one of which need clear the rest.
    split = xp.minimum(at(size, 0), xp.maximum(at(clearance, -1), at(clearance, 1)))
    jump = xp.maximum(at(clearance, 0), split) > limit
    return pad(backend, backend.cumsum(xp.where(jump, 0, at(differences, 0))), 1, 0)


def _mirrored_at_ends(
    backend: Primitives, x: Float[Array, "bins series"], count: Int[Array, " series"], reach: int
) -> Float[Array, "wide series"]:
    """Extend the first `count` bins of each series by `reach` bins on either side, by reflection."""
    xp = backend.xp
    wide = pad(backend, x, reach, reach, mode="symmetric")
    beyond = positions(backend, wide) - reach - count
    last = xp.take_along_axis(x, count - 1 - positions(backend, x[:reach]), 0)
    for offset in range(reach):
        wide = xp.where(beyond == offset, last[offset], wide)
    return wide


def _best_step(
    backend: Primitives,
    x: Float[Array, "bins series"],
    inside: Float[Array, "bins series"],
    count: Int[Array, " series"],
) -> Float[Array, "bins series"]:
    """The single step that fits `x` best by least squares, as a series that is zero before it and its height after."""
    xp = backend.xp
    i, n = like(backend, positions(backend, x), x), like(backend, count, x)
    before, after = i + 1, n - i - 1
    bridge = backend.cumsum(x - x.sum(0) / n)
    searched = tuning.STEP_MARGIN * xp.minimum(before, after) >= n  # near an end, noise alone makes a tall step
    height = xp.where(searched, -bridge * n / xp.maximum(before * after, 1), 0)
    gain = -bridge * height
    best = xp.where(gain == gain.max(0), i, 0).max(0)
    return xp.where(i > best, inside * xp.where(i == best, height, 0).sum(0), 0)


def _without_mean(
    backend: Primitives, x: Float[Array, "bins series"], step: Float[Array, "bins series"], count: Int[Array, " series"]
) -> Float[Array, "bins series"]:
    """Subtract from `x` its slow cosine modes, and the `step` as far as the fast modes confirm its height."""
    slow_x, slow_step = smooth(backend, _slow_gain, count, x, step)
    noise, step = x - slow_x, step - slow_step
    return noise - step * backend.xp.clip((noise * step).sum(0) / ((step**2).sum(0) + EPSILON**2), 0, 1)


def _most_persistence(
    backend: Primitives,
    x: Float[Array, "bins series"],
    inside: Float[Array, "bins series"],
    count: Int[Array, " series"],
) -> Float[Array, " series"]:
    """An upper bound on the AR(1) coefficient: the lag-one correlation about the best step, plus a margin.

    Without its slow modes, a short series leaves the coefficient very uncertain, and too high an estimate whitens
    even a large step away. Where one step explains most of the variance, those modes can be trusted too.
    """
    xp, n = backend.xp, like(backend, count, x)
    rest = centred(backend, x - _best_step(backend, x, inside, count), inside > 0)
    squares = (rest**2).sum(0) + EPSILON**2
    unexplained = squares / ((x**2).sum(0) + EPSILON**2)
    margin = tuning.BOUND_MARGIN * xp.maximum(unexplained - tuning.CLEAR_STEP, 0) / xp.sqrt(n)
    return xp.maximum((rest[1:] * rest[:-1]).sum(0) / squares, 0) + margin


def _slow_gain(length: int) -> Float[Array, " modes"]:
    """The gain of the low-pass filter that estimates the mean: the share of each cosine mode that counts as mean.

    The cut-off is soft, so that a bump does not ring.
    """
    gain = 1 / (1 + (np.arange(length) / min(tuning.SLOW_MODES * length**0.5, length / tuning.SLOW_SHARE)) ** 10)
    return gain[gain > 0.01]


@cache
def _lag_one_after_filter(length: int) -> Float[Array, " knots"]:
    """For each of the `_COEFFICIENTS`, the lag-one correlation of AR(1) noise once its slow modes are removed."""
    cosine, left, slow = np.cos(frequencies(length))[:, None], np.ones((length, 1)), _slow_gain(length)
    left[: len(slow), 0] -= slow
    spectrum = left**2 / (1 - 2 * _COEFFICIENTS * cosine + _COEFFICIENTS**2)
    return (cosine * spectrum).sum(0) / spectrum.sum(0)
