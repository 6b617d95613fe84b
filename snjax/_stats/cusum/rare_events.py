"""The least p-value that a record of rare events, or of few distinct values, can support.

The statistic divides by the noise, and such a record may show next to none: three events in a row have silence
around them. But shuffled, the same bins would put those three together now and then, and that chance is the floor.
To work it out, the bins are taken for coin tosses with their mean, variance and skewness.
"""

import math

import numpy as np
from jaxtyping import Float

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like, pad, positions
from snjax._stats.cusum import tuning
from snjax._stats.cusum.statistic import Cusum
from snjax._stats.preprocessing.bins import Bins


def rare_event_floor(
    backend: Primitives, bins: Bins, found: Cusum, pvalue: Float[Array, " series"], null: str
) -> Float[Array, " series"]:
    """The floor; or zero for an ordinary record, and for one whose `pvalue` claims nothing anyway."""
    xp, centred = backend.xp, found.centred
    count = like(backend, bins.count, centred)
    spread = xp.sqrt((centred**2).sum(0) / count + EPSILON**2)
    skew = (centred**2 * centred).sum(0) / (count * spread**3)
    chance = (1 - skew / xp.sqrt(skew**2 + 4)) / 2
    few = (count * xp.minimum(chance, 1 - chance) < tuning.FEW_EVENTS) & (xp.abs(skew) > tuning.LEAST_SKEW)
    coarse = (few | (found.ties > tuning.MANY_TIES)) & (pvalue < tuning.NO_CLAIM)

    def floor() -> Array:
        inside = positions(backend, centred) < bins.count
        tosses = xp.where(inside, chance + centred * (xp.sqrt(chance * (1 - chance)) / spread), 0)
        minus_log_p = _minus_log_p_of_clustering(backend, tosses, count, count * chance)
        # Where one event fills two bins, their meeting is no minus_log_p.
        minus_log_p -= xp.maximum(minus_log_p - tuning.UNDISCOUNTED_LOG_P, 0) * (bins.overlap / (1 + bins.overlap))
        if null == "zero":  # the signs are log_bayes_factors too: a factor of two for each event after the first
            sums = xp.where(inside, bins.sums + bins.sizes * bins.level, 0)
            events = sums.sum(0) ** 2 / ((sums**2).sum(0) + EPSILON**2)
            minus_log_p = xp.maximum(minus_log_p, math.log(2) * (events - 1))
        return xp.where(coarse, xp.exp(-xp.maximum(minus_log_p, 0)), 0)

    return backend.if_any(coarse, floor, lambda: 0 * count)


def _minus_log_p_of_clustering(
    backend: Primitives,
    tosses: Float[Array, "bins series"],
    count: Float[Array, " series"],
    heads: Float[Array, " series"],
) -> Float[Array, " series"]:
    """Minus the log of the chance that heads crowd as they do: before some place, in a window, or beside each other."""
    xp = backend.xp
    sums = pad(backend, backend.cumsum(tosses), 1, 0)
    i, widths = positions(backend, sums), np.array(tuning.RARE_WINDOWS, "int32")[:, None]
    ends = np.minimum(widths + np.arange(len(sums), dtype="int32"), len(sums) - 1)
    width = xp.where(2 * like(backend, widths, sums) <= count, like(backend, widths, sums), 0)
    split, expected = xp.minimum(like(backend, i, sums), count), width * heads / count
    window = xp.where(like(backend, i, sums) + width[:, None] <= count, sums[ends] - sums, expected[:, None])
    pairs = xp.maximum((tosses[1:] * tosses[:-1]).sum(0), heads**2 / count)

    # Each row picks `m` bins and finds `j` heads in them. It is the best of about `tries` such picks.
    m = xp.concatenate([heads[None], width, width, split])
    j = xp.concatenate([pairs[None], window.max(1), window.min(1), sums])
    row = positions(backend, m)
    tries = xp.where(row > 0, tuning.WINDOW_TRIES * count, tuning.PAIR_TRIES * count)
    tries = xp.where(row > 2 * len(widths), tuning.SPLIT_TRIES * xp.sqrt(count), tries)

    def log_choose(n: Array, k: Array) -> Array:
        return _log_factorial(backend, n) - _log_factorial(backend, k) - _log_factorial(backend, n - k)

    j = xp.clip(j, xp.maximum(heads - (count - m), 0), xp.minimum(m, heads))
    hypergeometric = log_choose(m, j) + log_choose(count - m, heads - j) - log_choose(count, heads)
    return (-hypergeometric - xp.log(tries)).max(0)


def _log_factorial(backend: Primitives, x: Array) -> Array:
    """Stirling's formula, in a form that holds down to zero."""
    x = backend.xp.maximum(x, EPSILON)
    return x * backend.xp.log(x) - x + backend.xp.log(2 * np.pi * x + 1) / 2
