"""Where the bins of a series lie: on its own span, so that empty ends change nothing."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from snjax._core.arrays import NUMPY, Array, Namespace, Values
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.screen import MIN_LENGTH

MOST_BINS = 273

FINE_BINS = 128
"""The most bins of a fine binning, whose bins are as narrow as that allows."""

ENOUGH_CYCLES = 12
"""From so many on, a bin holds whole cycles. With fewer, too few bins would be left to split_test the noise by."""


class Binning(NamedTuple):
    """`bins` runs of `width` steps from `start` on. The last also takes what remains of the span."""

    start: Int[Array, "*series"]
    width: Int[Array, "*series"]
    bins: Int[Array, "*series"]


def bin_widths(xp: Namespace, length: Values, cycle: Values = None, fine: bool = False) -> Values:
    """Steps to a bin: enough for about 4 sqrt(n) bins, but not many more than 256; or those of a `fine` binning.

    Where `cycle` is above zero they are rounded up to whole cycles of that length, as far as MIN_LENGTH bins remain.
    Years differ from each other by more than their days can tell.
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
    """`n_cycles` is the number of cycles that the values would fill. A calendar's cycles are not all of the mean length."""
    length, period = stop - start, options.period
    cycle = period and xp.where(
        (length >= (ENOUGH_CYCLES - 0.1) * period.steps) & (n_cycles >= MIN_LENGTH), period.steps, 0
    )
    width = bin_widths(xp, length, cycle, options.fine)
    return Binning(xp.asarray(start), xp.asarray(width), xp.asarray(xp.maximum(length // width, 1)))


def full_binning(length: int, options: Options) -> tuple[int, int]:
    """The width and the number of the bins of a series without gaps."""
    binning = binning_on(NUMPY, 0, length, options)
    return int(binning.width), int(binning.bins)


def rows_for(bins: int) -> int:
    """Room for so many bins. Few sizes occur, so that most lengths share a compilation."""
    step = 4 if bins <= 64 else 8 if bins <= 160 else 16
    return -(-max(bins, MIN_LENGTH) // step) * step


@lru_cache
def most_rows(length: int, fine: bool = False) -> int:
    """Room for any span of an axis. A shorter one may have more bins, since they are narrower."""
    spans = np.arange(min(length, 2**13) + 1)
    return rows_for(int((spans // bin_widths(NUMPY, spans, fine=fine)).max()))
