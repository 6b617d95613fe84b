"""Where the bins of a series lie. They cover its own span, from its first value to its last."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from snjax._core.arrays import NUMPY, Array, Namespace, Values
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.screen import MIN_LENGTH

MOST_BINS = 273
"""The most bins that `bin_widths` gives the CUSUM test, at any length."""

FINE_BINS = 128
"""The most bins for the spectral methods, whose "fine" bins are as narrow as this number allows."""

ENOUGH_CYCLES = 12
"""In a record of at least this many seasonal cycles, each bin holds whole cycles.

In a shorter record, that would leave too few bins to estimate the noise from.
"""

FEWEST_CYCLES = 5
"""The fewest seasonal cycles that can be compared with each other. With fewer, the noise is judged within them."""

CYCLE_SLACK = 0.1
"""A record may fall short of ENOUGH_CYCLES or FEWEST_CYCLES by this share of a cycle.

The reason is that a calendar's years are not all of the mean length.
"""


class Binning(NamedTuple):
    """Where the bins of a series lie: there are `n_bins` of `width` steps each, from the position `start` on.

    The last bin also takes what remains of the series' span.
    """

    start: Int[Array, "*series"]
    width: Int[Array, "*series"]
    n_bins: Int[Array, "*series"]


def bin_widths(xp: Namespace, length: Values, cycle: Values = None, fine: bool = False) -> Values:
    """The number of steps in a bin, for a span of n = `length` steps.

    The CUSUM test has about 4 sqrt(n) bins, but not many more than 256. `fine` bins are FINE_BINS at most.
    Where `cycle` is above zero, the width is rounded up to whole cycles of so many steps, as long as MIN_LENGTH bins
    remain: the variance between years is larger than the days within a year suggest.
    """
    wide = xp.maximum(xp.floor(xp.sqrt(length) / 4).astype("int32"), length // 256)
    plain = xp.where(length < 32, 1, xp.maximum(wide, 2))
    if fine:
        plain = xp.asarray(length // (FINE_BINS + 1) + 1)
    if cycle is None:
        return plain
    whole = xp.floor(xp.ceil(plain / xp.maximum(cycle, 1) - 1e-4) * cycle + 0.501).astype("int32")
    return xp.maximum(plain, xp.minimum(whole, length // MIN_LENGTH))


def binning_on(xp: Namespace, start: Values, stop: Values, options: Options, n_cycles: Values = np.inf) -> Binning:
    """The bins from `start` to `stop`, for values that would fill `n_cycles` seasonal cycles if they had no gaps."""
    length, period = stop - start, options.period if options.whole_cycles else None
    enough = period and (length >= (ENOUGH_CYCLES - CYCLE_SLACK) * period.steps) & (n_cycles >= MIN_LENGTH)
    width = bin_widths(xp, length, period and xp.where(enough, period.steps, 0), options.fine)
    return Binning(xp.asarray(start), xp.asarray(width), xp.asarray(xp.maximum(length // width, 1)))


def full_binning(length: int, options: Options) -> tuple[int, int]:
    """The width and the number of the bins of a series without gaps."""
    binning = binning_on(NUMPY, 0, length, options)
    return int(binning.width), int(binning.n_bins)


def rows_for(n_bins: int) -> int:
    """The number of rows of an array that holds `n_bins` bins.

    It is rounded up to one of a few sizes, so that most lengths of series share a compilation.
    """
    step = 4 if n_bins <= 64 else 8 if n_bins <= 160 else 16
    return -(-max(n_bins, MIN_LENGTH) // step) * step


@lru_cache
def most_rows(length: int, fine: bool = False) -> int:
    """The number of rows that holds the bins of any span within an axis of this `length`.

    A shorter span may have more bins than the whole axis, since they are narrower.
    """
    spans = np.arange(min(length, 2**13) + 1)
    return rows_for(int((spans // bin_widths(NUMPY, spans, fine=fine)).max()))


def room_for(n_bins: Int[Array, " series"], most: int) -> int:
    """The fewest rows that hold `n_bins` bins for every series, or the upper bound `most` if `n_bins` is traced."""
    return rows_for(int(n_bins.max(initial=0))) if isinstance(n_bins, np.ndarray) else most
