"""Where the cells of a series lie: on its own span, so that empty ends change nothing."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from snjax._core.arrays import NUMPY, Array, Namespace, Values
from snjax._stats.reading.options import Options
from snjax._stats.reading.screen import LEAST

MOST_CELLS = 273

FINE_CELLS = 128
"""The most cells of a fine grid, whose cells are as narrow as that allows."""

ENOUGH_CYCLES = 12
"""From so many on, a cell holds whole cycles. With fewer, too few cells would be left to judge the noise by."""


class Grid(NamedTuple):
    """`cells` runs of `width` steps from `start` on. The last also takes what remains of the span."""

    start: Int[Array, "*series"]
    width: Int[Array, "*series"]
    cells: Int[Array, "*series"]


def cell_widths(xp: Namespace, length: Values, cycle: Values = None, fine: bool = False) -> Values:
    """Steps to a cell: enough for about 4 sqrt(n) cells, but not many more than 256; or those of a `fine` grid.

    Where `cycle` is above zero they are rounded up to whole cycles of that length, as far as LEAST cells remain.
    Years differ from each other by more than their days can tell.
    """
    wide = xp.maximum(xp.floor(xp.sqrt(length) / 4).astype("int32"), length // 256)
    plain = xp.where(length < 32, 1, xp.maximum(wide, 2))
    if fine:
        plain = xp.asarray(length // (FINE_CELLS + 1) + 1)
    if cycle is None:
        return plain
    whole = xp.floor(xp.ceil(plain / xp.maximum(cycle, 1) - 1e-4) * cycle + 0.501).astype("int32")
    return xp.maximum(plain, xp.minimum(whole, length // LEAST))


def grid_on(xp: Namespace, start: Values, stop: Values, options: Options, laps: Values = np.inf) -> Grid:
    """`laps` is the number of cycles that the values would fill. A calendar's cycles are not all of the mean length."""
    length, period = stop - start, options.period
    cycle = period and xp.where((length >= (ENOUGH_CYCLES - 0.1) * period.steps) & (laps >= LEAST), period.steps, 0)
    width = cell_widths(xp, length, cycle, options.fine)
    return Grid(xp.asarray(start), xp.asarray(width), xp.asarray(xp.maximum(length // width, 1)))


def full_grid(length: int, options: Options) -> tuple[int, int]:
    """The width and the number of the cells of a series without gaps."""
    grid = grid_on(NUMPY, 0, length, options)
    return int(grid.width), int(grid.cells)


def rows_for(cells: int) -> int:
    """Room for so many cells. Few sizes occur, so that most lengths share a compilation."""
    step = 4 if cells <= 64 else 8 if cells <= 160 else 16
    return -(-max(cells, LEAST) // step) * step


@lru_cache
def most_rows(length: int, fine: bool = False) -> int:
    """Room for any span of an axis. A shorter one may have more cells, since they are narrower."""
    spans = np.arange(min(length, 2**13) + 1)
    return rows_for(int((spans // cell_widths(NUMPY, spans, fine=fine)).max()))
