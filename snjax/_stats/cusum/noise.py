"""Estimate the noise in a series of cells, whatever its mean does."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from snjax._core.arrays import Array, mirrored
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like, pad, positions
from snjax._stats.cusum import tuning
from snjax._stats.cusum.cosines import frequencies, local_mean, smooth


class Noise(NamedTuple):
    """The cells without their mean, the inverse of their local spread, and their AR(1) coefficient."""

    values: Float[Array, "cells series"]
    weight: Float[Array, "cells series"]
    persistence: Float[Array, " series"]


def estimate_noise(
    backend: Primitives,
    cells: Float[Array, "cells series"],
    inside: Float[Array, "cells series"],
    count: Float[Array, " series"],
) -> Noise:
    xp = backend.xp
    length = len(cells)
    noise = without_mean(backend, without_jumps(backend, cells), inside, count)

    wide = pad(backend, noise, 1, 1, mode="symmetric")
    roughness = ((wide[2:] - noise) ** 2 + (noise - wide[:-2]) ** 2) / 2
    power = local_mean(backend, roughness + noise**2 / 2, length**0.5)
    precision = 1 / (power + tuning.POWER_FLOOR * power.mean(0) + EPSILON**2)

    # Loud and quiet stretches get an equal say in the lag-one correlation.
    say = inside * precision
    seen = 1 - (say * roughness).sum(0) / (2 * (say * noise**2).sum(0) + EPSILON)
    persistence = xp.interp(seen, *(like(backend, axis, seen) for axis in _lag_one_after_filter(length)))
    return Noise(noise, xp.sqrt(precision), persistence)


def without_jumps(backend: Primitives, cells: Float[Array, "cells series"]) -> Float[Array, "cells series"]:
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
    tame = xp.minimum(size[2:-2], tuning.MOVE_SUPPORT * xp.maximum(size[:-4], size[4:]))
    nearby = sum(at(tame, -offset) + at(tame, offset) for offset in range(2, 7)) / 10
    usual = at(tame, 0).sum(0) / (like(backend, at(tame, 0) > EPSILON, tame).sum(0) + 1)  # rare events mostly tie
    limit = tuning.JUMP_LIMIT / length**tuning.JUMP_DECAY * xp.maximum(usual, nearby) + EPSILON

    low = xp.minimum(xp.minimum(wide[:-2], wide[1:-1]), wide[2:])
    high = xp.maximum(xp.maximum(wide[:-2], wide[1:-1]), wide[2:])
    clearance = xp.maximum(low[3:] - high[:-3], low[:-3] - high[3:])  # of three cells after from three before
    # A jump that falls inside a cell shows as two moves, only one of which need clear the rest.
    split = xp.minimum(at(size, 0), xp.maximum(at(clearance, -1), at(clearance, 1)))
    jump = xp.maximum(at(clearance, 0), split) > limit
    return pad(backend, backend.cumsum(xp.where(jump, 0, at(moves, 0))), 1, 0)


def without_mean(
    backend: Primitives,
    cells: Float[Array, "cells series"],
    inside: Float[Array, "cells series"],
    count: Float[Array, " series"],
) -> Float[Array, "cells series"]:
    """Take out the slow cosine modes, and the best single step as far as the fast modes bear it out."""
    xp = backend.xp
    length = len(cells)
    i = like(backend, positions(backend, cells), cells)
    before, after = i + 1, count - i - 1
    bridge = backend.cumsum(cells - (inside * cells).sum(0) / count)
    searched = tuning.STEP_MARGIN * xp.minimum(before, after) >= count  # near an end, noise alone makes a tall step
    height = xp.where(searched, -bridge * count / xp.maximum(before * after, 1), 0)
    gain = -bridge * height
    best = xp.where(gain == gain.max(0), i, 0).max(0)
    step = xp.where(mirrored(xp, i, count) > best, xp.where(i == best, height, 0).sum(0), 0)

    noise, step = (x - smooth(backend, x, _slow_gain(length)) for x in (cells, step))
    return noise - step * xp.clip((noise * step).sum(0) / ((step**2).sum(0) + EPSILON**2), 0, 1)


def _slow_gain(length: int) -> Float[Array, " modes"]:
    """How much of each cosine mode counts as mean. The edge is soft, so that a bump does not ring."""
    gain = 1 / (1 + (np.arange(length) / min(tuning.SLOW_MODES * length**0.5, length / tuning.SLOW_SHARE)) ** 10)
    return np.where(gain > 0.01, gain, 0)


def _lag_one_after_filter(length: int) -> tuple[Float[Array, " knots"], Float[Array, " knots"]]:
    """The lag-one correlation that AR(1) noise shows once its slow modes are gone, and the coefficients."""
    coefficient = np.linspace(-0.5, 0.99, 32)
    cosine = np.cos(frequencies(length))[:, None]
    spectrum = (1 - _slow_gain(length)[:, None]) ** 2 / (1 - 2 * coefficient * cosine + coefficient**2)
    return (cosine * spectrum).sum(0) / spectrum.sum(0), coefficient
