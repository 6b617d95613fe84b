"""Average a series into a few hundred cells at most. Nothing else in the default test touches all the data."""

from functools import lru_cache
from typing import NamedTuple

from jaxtyping import Float, Int

from snjax._core.arrays import NUMPY, Array, Namespace, Values
from snjax._core.job import Job, Kernel, Prepared
from snjax._core.primitives import Primitives
from snjax._stats.columns import like
from snjax._stats.reading.options import Options
from snjax._stats.reading.read import LEAST, Read, Reader, read_values
from snjax._stats.reading.screen import screen
from snjax._stats.reading.season import kept_share
from snjax._stats.reading.sums import Sums, sum_runs

MOST_CELLS = 273


class Cells(NamedTuple):
    """The occupied cells of a series, in its first `count` places. Their mirror images fill the rest.

    Attributes:
        sums: The sum of each cell's values, measured from `level`, in a unit that makes the largest one.
        sizes: How many values that is, as a share of a full cell.
        kept: The share of the noise's variance that was left when a cycle was taken out.
    """

    sums: Float[Array, "cells series"]
    sizes: Float[Array, "cells series"]
    count: Int[Array, " series"]  # type: ignore[assignment]  # a tuple has a method of this name
    level: Float[Array, " series"]
    kept: Float[Array, " series"]


def cell_widths(xp: Namespace, length: Values) -> Array:
    """Steps to a cell: enough for about 4 sqrt(n) cells, but not many more than 256."""
    wide = xp.maximum(xp.floor(xp.sqrt(length) / 4).astype("int32"), length // 256)
    return xp.where(length < 32, 1, xp.maximum(wide, 2))


@lru_cache
def cell_width(length: int) -> int:
    return int(cell_widths(NUMPY, length))


def cell_count(length: int) -> int:
    return max(LEAST, length // cell_width(length))


class CellReader(Reader):
    """Leaves `Cells`. Their sums add up across pieces of a series, so such a job can stream."""

    def __call__(self, backend: Primitives, x: Float[Array, "time series"]) -> Prepared:
        read = read_values(backend, x, self.options)
        runs = sum_runs(backend, read.values, cell_width(len(x)))
        return cells_from_runs(backend, runs, read, len(x), self.options)

    def job(self, kernel: Kernel, length: int) -> Job:
        copies = self.options.period or self.options.feature  # they make arrays as large as the data
        return self._job(kernel, max(cell_count(length), length // 2 if copies else 0), exact=False)


def cells_from_runs(backend: Primitives, runs: Sums, read: Read, length: int, options: Options) -> Prepared:
    xp = backend.xp
    width, cells = cell_width(length), cell_count(length)
    sums, counts = (_fold_remainder(backend, x, cells) for x in (runs.sums, runs.counts))
    occupied = counts > 0
    count = occupied.sum(0, dtype="int16").astype("int32")
    total = (counts if length < 2**24 else counts.astype("int32")).sum(0).astype("int32")  # floats count that far
    spread = xp.maximum(sums.max(0), -sums.min(0))

    n_valid = total if read.n_valid is None else read.n_valid
    short = (count < LEAST) | (total < 2 * read.fitted)
    status = screen(backend, length, n_valid, spread, short, options.propagate)
    fit = status == 0
    spread = xp.where(fit, spread, 1)
    sums, sizes = backend.close_gaps(occupied, xp.where(fit, sums, 0) / spread, counts / width)

    kept = kept_share(
        backend, options.period, width, like(backend, xp.where(fit, read.fitted / xp.maximum(total, 1), 0), sums)
    )
    level = xp.where(fit, runs.reference + read.level, 0) / spread * width
    # Channels are compared cell by cell, so for a joint test each cell's new place goes along.
    slots = [xp.where(occupied, xp.cumsum(occupied, 0) - 1, -1)] if options.joint else []
    return Prepared((*Cells(sums, sizes, xp.maximum(count, LEAST), level, kept), *slots), status, n_valid)


def _fold_remainder(backend: Primitives, runs: Float[Array, "runs series"], cells: int) -> Float[Array, "cells series"]:
    """A short last run joins the cell before it."""
    return runs if len(runs) == cells else backend.xp.concatenate([runs[:-2], runs[-2:-1] + runs[-1:]])
