"""Estimate the noise in a series of cells, whatever its mean does."""

from functools import cache
from typing import NamedTuple

import numpy as np

from snjax._stats.columns import EPSILON, like, pad
from snjax._stats.cosines import frequencies, local_mean, smooth
from snjax._types import Array
from snjax.backend import Backend

P = dict(kf=1.3, ord=10, rc=1.6, j=2.6, je=-0.2, bw=0.92, bwe=0.6, mix=0.3, floor=0.05, cap=1.4, q=1.25, ms=0.32, haar=0.32, mu=0.2, b=0.13, be=1.4, un=0.25, ring=1, km=1)


class Noise(NamedTuple):
    """The cells without their mean, the inverse of their local spread, and their AR(1) coefficient."""

    values: Array
    weight: Array
    persistence: Array


def estimate_noise(backend: Backend, cells: Array, inside: Array) -> Noise:
    xp = backend.xp
    length = len(cells)
    level = without_jumps(backend, cells)
    noise = level - smooth(backend, level, _slow_gain(length))

    moves = pad(backend, noise[1:] - noise[:-1], 1, 1) ** 2
    roughness = (moves[1:] + moves[:-1]) / 2
    power = local_mean(backend, roughness + 2 * P["mix"] * noise**2, P["bw"] * 10 * (length / 100) ** P["bwe"])
    precision = 1 / (power + P["floor"] * power.mean(0) + EPSILON**2)

    # Loud and quiet stretches get an equal say in the lag-one correlation.
    say = inside * precision
    seen = 1 - (say * roughness).sum(0) / (2 * (say * noise**2).sum(0) + EPSILON)
    persistence = xp.interp(seen, *(like(backend, axis, seen) for axis in _lag_one_after_filter(length)))
    return Noise(noise, xp.sqrt(precision), persistence)


def without_jumps(backend: Backend, cells: Array) -> Array:
    """Undo the moves that dwarf the usual ones and after which the level stays. A spike does not stay."""
    xp = backend.xp
    moves = cells[1:] - cells[:-1]
    size = xp.abs(moves)
    nearby = pad(backend, size, 6, 6, mode="reflect")
    tame = xp.minimum(size, P["rc"] * xp.maximum(nearby[4:-8], nearby[8:-4]))  # a jump is no yardstick for itself
    nearby = pad(backend, tame, 6, 6, mode="reflect")
    local = sum(nearby[k : k + len(size)] for k in (0, 1, 2, 3, 4, 8, 9, 10, 11, 12)) / 10 if P["ring"] else local_mean(backend, tame, P["lw"])
    limit = P["j"] * (len(cells) / 100) ** P["je"] * xp.maximum(tame.mean(0), local) + EPSILON

    wide = pad(backend, cells, 3, 3, mode="symmetric")
    low = xp.minimum(xp.minimum(wide[:-2], wide[1:-1]), wide[2:])
    high = xp.maximum(xp.maximum(wide[:-2], wide[1:-1]), wide[2:])
    clearance = xp.maximum(low[3:] - high[:-3], low[:-3] - high[3:])  # of the three cells after from the three before
    # A jump that falls inside a cell shows as two moves, only one of which need clear the rest.
    split = xp.minimum(size, xp.maximum(clearance[:-2], clearance[2:]))
    jump = xp.maximum(clearance[1:-1], split) > limit
    return pad(backend, backend.cumsum(xp.where(jump, 0, moves)), 1, 0)


def _slow_gain(length: int) -> Array:
    """How much of each cosine mode counts as mean. The edge is soft, so that a bump does not ring."""
    return 1 / (1 + (np.arange(length) / min(P["kf"] * np.sqrt(length), length / P["km"])) ** P["ord"])


def _lag_one_after_filter(length: int) -> tuple[Array, Array]:
    """The lag-one correlation that AR(1) noise shows once its slow modes are gone, and the coefficients."""
    coefficient = np.linspace(-0.5, 0.99, 32)
    cosine = np.cos(frequencies(length))[:, None]
    spectrum = (1 - _slow_gain(length)[:, None]) ** 2 / (1 - 2 * coefficient * cosine + coefficient**2)
    return (cosine * spectrum).sum(0) / spectrum.sum(0), coefficient
