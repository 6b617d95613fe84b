"""Estimate the noise in a series of bins, whatever its mean does."""

from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like, pad, positions
from snjax._stats.cosines import frequencies, look_up, smooth
from snjax._stats.cusum import tuning

_COEFFICIENTS = np.linspace(-0.5, 0.99, 32)


class Residuals(NamedTuple):
    """The bins without their mean, the inverse of their local spread, and their AR(1) coefficient.

    Beyond a series' count of bins, both arrays are zero.
    """

    values: Float[Array, "bins series"]
    weight: Float[Array, "bins series"]
    persistence: Float[Array, " series"]


def estimate_residuals(
    backend: Primitives,
    bins: Float[Array, "bins series"],
    inside: Float[Array, "bins series"],
    count: Int[Array, " series"],
) -> Residuals:
    xp = backend.xp
    noise = without_mean(backend, without_jumps(backend, bins, inside, count), inside, count)

    moves = pad(backend, inside[1:] * (noise[1:] - noise[:-1]) ** 2, 1, 1)
    roughness = (moves[1:] + moves[:-1]) / 2
    (power,) = smooth(backend, _local_gain, count, roughness + noise**2 / 2)
    precision = inside / (power + tuning.POWER_FLOOR * power.sum(0) / like(backend, count, bins) + EPSILON**2)

    # Loud and quiet stretches get an equal weight in the lag-one correlation.
    seen = 1 - (precision * roughness).sum(0) / (2 * (precision * noise**2).sum(0) + EPSILON)
    knots = look_up(backend, _lag_one_after_filter, count, bins)
    passed = xp.clip((seen - knots[:-1]) / (knots[1:] - knots[:-1]), 0, 1).sum(0)
    persistence = float(_COEFFICIENTS[0]) + float(_COEFFICIENTS[1] - _COEFFICIENTS[0]) * passed
    return Residuals(noise, inside * xp.sqrt(precision + 1 - inside), persistence)


def without_jumps(
    backend: Primitives,
    bins: Float[Array, "bins series"],
    inside: Float[Array, "bins series"],
    count: Int[Array, " series"],
) -> Float[Array, "bins series"]:
    """Undo the moves that dwarf the usual ones and after which the level stays. A spike does not stay."""
    xp = backend.xp
    length = len(bins)
    wide = _mirrored_at_ends(backend, bins, count, 8)

    def at(x: Array, offset: int) -> Array:
        """For each move, the entry that many places on, in an array that has been padded evenly."""
        start = (len(x) - length + 1) // 2 + offset
        return x[start : start + length - 1]

    moves = wide[1:] - wide[:-1]
    size = xp.abs(moves)
    # The usual move nearby. Jumps are no yardstick, so a move counts only as far as one two places off bears it out.
    tame = xp.minimum(size[2:-2], tuning.MOVE_SUPPORT * xp.maximum(size[:-4], size[4:]))
    nearby = sum(at(tame, -offset) + at(tame, offset) for offset in range(2, 7)) / 10
    own = inside[1:] * at(tame, 0)
    usual = own.sum(0) / (like(backend, own > EPSILON, own).sum(0) + 1)  # rare events mostly tie
    limit = tuning.JUMP_LIMIT / like(backend, count, own) ** tuning.JUMP_DECAY * xp.maximum(usual, nearby) + EPSILON

    low = xp.minimum(xp.minimum(wide[:-2], wide[1:-1]), wide[2:])
    high = xp.maximum(xp.maximum(wide[:-2], wide[1:-1]), wide[2:])
    clearance = xp.maximum(low[3:] - high[:-3], low[:-3] - high[3:])  # of three bins after from three before
    # A jump that falls inside a bin shows as two moves, only one of which need clear the rest.
    split = xp.minimum(at(size, 0), xp.maximum(at(clearance, -1), at(clearance, 1)))
    jump = xp.maximum(at(clearance, 0), split) > limit
    return pad(backend, backend.cumsum(xp.where(jump, 0, at(moves, 0))), 1, 0)


def _mirrored_at_ends(
    backend: Primitives, bins: Float[Array, "bins series"], count: Int[Array, " series"], reach: int
) -> Float[Array, "wide series"]:
    """The first `count` bins, with `reach` of their mirror images on each side."""
    xp = backend.xp
    wide = pad(backend, bins, reach, reach, mode="symmetric")
    beyond = positions(backend, wide) - reach - count
    last = xp.take_along_axis(bins, count - 1 - positions(backend, bins[:reach]), 0)
    for offset in range(reach):
        wide = xp.where(beyond == offset, last[offset], wide)
    return wide


def without_mean(
    backend: Primitives,
    bins: Float[Array, "bins series"],
    inside: Float[Array, "bins series"],
    count: Int[Array, " series"],
) -> Float[Array, "bins series"]:
    """Take out the slow cosine modes, and the best single step as far as the fast modes bear it out."""
    xp = backend.xp
    i, n = like(backend, positions(backend, bins), bins), like(backend, count, bins)
    before, after, bins = i + 1, n - i - 1, inside * bins
    bridge = backend.cumsum(bins - bins.sum(0) / n)
    searched = tuning.STEP_MARGIN * xp.minimum(before, after) >= n  # near an end, noise alone makes a tall step
    height = xp.where(searched, -bridge * n / xp.maximum(before * after, 1), 0)
    gain = -bridge * height
    best = xp.where(gain == gain.max(0), i, 0).max(0)
    step = xp.where(i > best, inside * xp.where(i == best, height, 0).sum(0), 0)

    slow_cells, slow_step = smooth(backend, _slow_gain, count, bins, step)
    noise, step = bins - slow_cells, step - slow_step
    return noise - step * xp.clip((noise * step).sum(0) / ((step**2).sum(0) + EPSILON**2), 0, 1)


def _slow_gain(length: int) -> Float[Array, " modes"]:
    """How much of each cosine mode counts as mean. The edge is soft, so that a bump does not ring."""
    gain = 1 / (1 + (np.arange(length) / min(tuning.SLOW_MODES * length**0.5, length / tuning.SLOW_SHARE)) ** 10)
    return gain[gain > 0.01]


def _local_gain(length: int) -> Float[Array, " modes"]:
    """A moving average under a Gaussian window, whose standard deviation is the root of the length."""
    gain = np.exp(-0.5 * length * frequencies(length) ** 2)
    return gain[gain > 1e-4]


@cache
def _lag_one_after_filter(length: int) -> Float[Array, " knots"]:
    """For each of the coefficients, the lag-one correlation that AR(1) noise shows once its slow modes are gone."""
    cosine, left, slow = np.cos(frequencies(length))[:, None], np.ones((length, 1)), _slow_gain(length)
    left[: len(slow), 0] -= slow
    spectrum = left**2 / (1 - 2 * _COEFFICIENTS * cosine + _COEFFICIENTS**2)
    return (cosine * spectrum).sum(0) / spectrum.sum(0)
