"""Estimate the noise in a series of cells, whatever its mean does."""

from typing import NamedTuple

import numpy as np

from snjax._stats.columns import EPSILON, like, mirrored, pad, positions
from snjax._stats.cosines import frequencies, local_mean, smooth
from snjax._types import Array
from snjax.backend import Backend


class Noise(NamedTuple):
    """The cells without their mean, the inverse of their local spread, and their AR(1) coefficient."""

    values: Array
    weight: Array
    persistence: Array


def estimate_noise(backend: Backend, cells: Array, inside: Array, count: Array) -> Noise:
    xp = backend.xp
    length = len(cells)
    noise = without_mean(backend, without_jumps(backend, cells), inside, count)

    wide = pad(backend, noise, 1, 1, mode="symmetric")
    roughness = ((wide[2:] - noise) ** 2 + (noise - wide[:-2]) ** 2) / 2
    power = local_mean(backend, roughness + noise**2 / 2, length**0.5)
    precision = 1 / (power + 0.05 * power.mean(0) + EPSILON**2)

    # Loud and quiet stretches get an equal say in the lag-one correlation.
    say = inside * precision
    seen = 1 - (say * roughness).sum(0) / (2 * (say * noise**2).sum(0) + EPSILON)
    persistence = xp.interp(seen, *(like(backend, axis, seen) for axis in _lag_one_after_filter(length)))
    return Noise(noise, xp.sqrt(precision), persistence)


def without_jumps(backend: Backend, cells: Array) -> Array:
    """Undo the moves that dwarf the usual ones and after which the level stays. A spike does not stay."""
    xp = backend.xp
    length = len(cells)
    wide = pad(backend, cells, 8, 8, mode="symmetric")

    def at(x: Array, offset: int) -> Array:
        """For each move, the entry that many places on, in an array that has been padded evenly."""
        start = (len(x) - length + 1) // 2 + offset
        return x[start : start + length - 1]

    moves = wide[1:] - wide[:-1]
    size = xp.abs(moves)
    # The usual move nearby. Jumps are no yardstick, so a move counts only as far as one two places off bears it out.
    tame = xp.minimum(size[2:-2], 1.8 * xp.maximum(size[:-4], size[4:]))
    nearby = sum(at(tame, -offset) + at(tame, offset) for offset in range(2, 7)) / 10
    usual = at(tame, 0).sum(0) / (like(backend, at(tame, 0) > EPSILON, tame).sum(0) + 1)  # rare events mostly tie
    limit = 6.5 / length**0.2 * xp.maximum(usual, nearby) + EPSILON

    low = xp.minimum(xp.minimum(wide[:-2], wide[1:-1]), wide[2:])
    high = xp.maximum(xp.maximum(wide[:-2], wide[1:-1]), wide[2:])
    clearance = xp.maximum(low[3:] - high[:-3], low[:-3] - high[3:])  # of three cells after from three before
    # A jump that falls inside a cell shows as two moves, only one of which need clear the rest.
    split = xp.minimum(at(size, 0), xp.maximum(at(clearance, -1), at(clearance, 1)))
    jump = xp.maximum(at(clearance, 0), split) > limit
    return pad(backend, backend.cumsum(xp.where(jump, 0, at(moves, 0))), 1, 0)


def without_mean(backend: Backend, cells: Array, inside: Array, count: Array) -> Array:
    """Take out the slow cosine modes, and the best single step as far as the fast modes bear it out."""
    xp = backend.xp
    length = len(cells)
    i = like(backend, positions(backend, cells), cells)
    before, after = i + 1, count - i - 1
    bridge = backend.cumsum(cells - (inside * cells).sum(0) / count)
    # Near an end, noise alone makes a tall step, so the outer eighths are not searched.
    height = xp.where(8 * xp.minimum(before, after) >= count, -bridge * count / xp.maximum(before * after, 1), 0)
    gain = -bridge * height
    best = xp.where(gain == gain.max(0), i, 0).max(0)
    step = xp.where(mirrored(backend, i, count) > best, xp.where(i == best, height, 0).sum(0), 0)

    noise, step = (x - smooth(backend, x, _slow_gain(length)) for x in (cells, step))
    return noise - step * xp.clip((noise * step).sum(0) / ((step**2).sum(0) + EPSILON**2), 0, 1)


def _slow_gain(length: int) -> Array:
    """How much of each cosine mode counts as mean. The edge is soft, so that a bump does not ring."""
    gain = 1 / (1 + (np.arange(length) / min(4 / 3 * length**0.5, length / 5)) ** 10)
    return np.where(gain > 0.01, gain, 0)


def _lag_one_after_filter(length: int) -> tuple[Array, Array]:
    """The lag-one correlation that AR(1) noise shows once its slow modes are gone, and the coefficients."""
    coefficient = np.linspace(-0.5, 0.99, 32)
    cosine = np.cos(frequencies(length))[:, None]
    spectrum = (1 - _slow_gain(length)[:, None]) ** 2 / (1 - 2 * coefficient * cosine + coefficient**2)
    return (cosine * spectrum).sum(0) / spectrum.sum(0), coefficient
