"""The least p-value that a record of rare events, or of few distinct values, can support.

The statistic divides by the noise, and such a record may show next to none: three events in a row have silence
around them. But shuffled, the same bins would put those three together now and then, and that chance is the floor.
To work it out, the bins are taken for Bernoulli trials with their mean, variance and skewness, whose counts in any
stretch are hypergeometric. That approximates a permutation test without drawing any permutations.
"""

import math

import numpy as np
from jaxtyping import Float

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like, pad, positions
from snjax._stats.cusum import tuning
from snjax._stats.preprocessing.bins import Bins


def rare_event_floor(
    backend: Primitives,
    bins: Bins,
    pvalue: Float[Array, " series"],
    null: str = "constant",
    undiscounted: float = tuning.UNDISCOUNTED_LOG_P,
) -> Float[Array, " series"]:
    """The least p-value for a record of rare events. It is zero for any other, and where `pvalue` is large anyway.

    If a feature carries one value into two bins, the part of -log p that exceeds `undiscounted` is reduced.
    """
    xp, centred = backend.xp, bins.anomalies(backend)[0]
    count = like(backend, bins.count, centred)
    sd = xp.sqrt((centred**2).sum(0) / count + EPSILON**2)
    skew = (centred**2 * centred).sum(0) / (count * sd**3)
    chance = (1 - skew / xp.sqrt(skew**2 + 4)) / 2
    few = (count * xp.minimum(chance, 1 - chance) < tuning.FEW_EVENTS) & (xp.abs(skew) > tuning.LEAST_SKEW)
    coarse = (few | (bins.ties(backend) > tuning.MANY_TIES)) & (pvalue < tuning.NO_CLAIM)

    def floor(centred: Array, sd: Array, chance: Array, *fields: Array) -> Array:
        """The chance that shuffled bins would cluster as these do. The `fields` are those of `Bins`."""
        bins = Bins(*fields)
        inside, count = bins.inside(backend), like(backend, bins.count, centred)
        trials = xp.where(inside, chance + centred * (xp.sqrt(chance * (1 - chance)) / sd), 0)
        minus_log_p = _minus_log_p_of_clustering(backend, trials, count, count * chance)
        # Where one event fills two bins, their being neighbours is no evidence.
        minus_log_p -= xp.maximum(minus_log_p - undiscounted, 0) * (bins.overlap / (1 + bins.overlap))
        if null == "zero":  # the signs are evidence too: a factor of two for each event after the first
            sums = xp.where(inside, bins.sums + bins.sizes * bins.offset, 0)
            events = sums.sum(0) ** 2 / ((sums**2).sum(0) + EPSILON**2)
            minus_log_p = xp.maximum(minus_log_p, math.log(2) * (events - 1))
        return xp.exp(-xp.maximum(minus_log_p, 0))

    return backend.where_flagged(coarse, floor, 0 * count, centred, sd, chance, *bins)


def _minus_log_p_of_clustering(
    backend: Primitives,
    trials: Float[Array, "bins series"],
    count: Float[Array, " series"],
    events: Float[Array, " series"],
) -> Float[Array, " series"]:
    """Minus the log of the chance that `events` placed at random in `count` bins cluster as much as the `trials` do.

    Three kinds of cluster are tried: before some place, within a window, and in neighbouring bins. The least likely one
    counts, after a Bonferroni correction.
    """
    xp = backend.xp
    sums = pad(backend, backend.cumsum(trials), 1, 0)
    i, widths = positions(backend, sums), np.array(tuning.RARE_WINDOWS, "int32")[:, None]
    ends = np.minimum(widths + np.arange(len(sums), dtype="int32"), len(sums) - 1)
    width = xp.where(2 * like(backend, widths, sums) <= count, like(backend, widths, sums), 0)
    split, expected = xp.minimum(like(backend, i, sums), count), width * events / count
    window = xp.where(like(backend, i, sums) + width[:, None] <= count, sums[ends] - sums, expected[:, None])
    pairs = xp.maximum((trials[1:] * trials[:-1]).sum(0), events**2 / count)

    # Each row picks `m` bins and finds `j` events in them. It is the best of about `tries` picks (Bonferroni).
    m = xp.concatenate([events[None], width, width, split])
    j = xp.concatenate([pairs[None], window.max(1), window.min(1), sums])
    row = positions(backend, m)
    tries = xp.where(row > 0, tuning.WINDOW_TRIES * count, tuning.PAIR_TRIES * count)
    tries = xp.where(row > 2 * len(widths), tuning.SPLIT_TRIES * xp.sqrt(count), tries)

    def log_choose(n: Array, k: Array) -> Array:
        return _log_factorial(backend, n) - _log_factorial(backend, k) - _log_factorial(backend, n - k)

    j = xp.clip(j, xp.maximum(events - (count - m), 0), xp.minimum(m, events))
    hypergeometric = log_choose(m, j) + log_choose(count - m, events - j) - log_choose(count, events)
    return (-hypergeometric - xp.log(tries)).max(0)


def _log_factorial(backend: Primitives, x: Array) -> Array:
    """log(x!) by Stirling's formula, in a form that holds down to zero."""
    x = backend.xp.maximum(x, EPSILON)
    return x * backend.xp.log(x) - x + backend.xp.log(2 * np.pi * x + 1) / 2
