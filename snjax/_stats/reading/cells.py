"""Average a series into a few hundred cells at most. Nothing else in the default test touches all the data."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array
from snjax._core.job import Job, Kernel, Prepared
from snjax._core.primitives import Primitives
from snjax._stats.columns import first_valid, like, pad, pick, positions
from snjax._stats.reading.grid import Grid, full_grid, grid_on, most_rows, rows_for
from snjax._stats.reading.options import Options
from snjax._stats.reading.read import Read, Reader, read_values
from snjax._stats.reading.screen import LEAST, screen
from snjax._stats.reading.season import kept_share, without_cycle
from snjax._stats.reading.sums import Sums


class Cells(NamedTuple):
    """The occupied cells of a series, in its first `count` places. What follows them is finite, and means nothing.

    Attributes:
        sums: The sum of each cell's values, measured from `level`, in a unit that makes the largest one.
        sizes: How many values that is, as a share of a full cell.
        kept: The share of the noise's variance that was left when a cycle was taken out.
        cycle: The length of that cycle in cells, or zero.
        overlap: How far, in cells, a feature carries one value beyond its own step.
        white: Where cells are whole cycles, the variance that the scatter within one gives its sum. Otherwise zero.
    """

    sums: Float[Array, "cells series"]
    sizes: Float[Array, "cells series"]
    count: Int[Array, " series"]  # type: ignore[assignment]  # a tuple has a method of this name
    level: Float[Array, " series"]
    kept: Float[Array, " series"]
    cycle: Float[Array, " series"]
    overlap: Float[Array, " series"]
    white: Float[Array, " series"]


class CellReader(Reader):
    """Leaves `Cells`. Their sums add up across pieces of a series, so such a job can stream."""

    def __call__(self, backend: Primitives, x: Float[Array, "time series"]) -> Prepared:
        return read_cells(backend, read_values(backend, x, self.options), len(x), self.options)

    def job(self, kernel: Kernel, length: int) -> Job:
        copies = self.options.period or self.options.feature  # they make arrays as large as the data
        rows = rows_for(full_grid(length, Options(fine=self.options.fine))[1])
        rows = max(rows, length // 16 if self.options.times else 0)  # so do the times, if there are gaps
        return self._job(kernel, max(rows, length // 2 if copies else 0), exact=False)


def read_cells(backend: Primitives, read: Read, length: int, options: Options) -> Prepared:
    """The cells of what was `read` from an axis of this `length`."""
    xp, x, grid = backend.xp, read.values, grid_of(backend, read, options)
    rows = room_for(grid.cells, most_rows(len(x), options.fine))
    first = pick(backend, x, grid.start)
    reference = xp.where(xp.isfinite(first), first, 0)
    sums = sum_cells(backend, x, reference, grid, rows, options)
    times = None
    if clock := options.times:
        counts = sums[1].astype("int32").sum(0)
        times = backend.if_any(
            (counts > 0) & (counts < len(x)),
            lambda: sum_times(backend, clock.with_gaps(backend, x), grid, rows, options),
            lambda: xp.broadcast_to(_sum_all_times(backend, x, rows, options), sums[0].shape),
        )
    return cells_from_sums(backend, Sums(0 * grid.start, reference, *sums), grid, read, length, options, times)


def sum_times(
    backend: Primitives, times: Float[Array, "time series"], grid: Grid, rows: int, options: Options
) -> Float[Array, "cells series"]:
    times = without_cycle(backend, times, options.period)[0] if options.period else times
    return sum_cells(backend, times, first_valid(backend, times), grid, rows, options)[0]


def _sum_all_times(
    backend: Primitives, x: Float[Array, "time series"], rows: int, options: Options
) -> Float[Array, "cells 1"]:
    """Without gaps, one column serves all the series."""
    assert options.times
    grid = Grid(*(backend.xp.full(1, each, "int32") for each in (0, *full_grid(len(x), options))))
    return sum_times(
        backend, options.times.column(backend, x), grid, max(rows, full_grid(len(x), options)[1]), options
    )[:rows]


def grid_of(backend: Primitives, read: Read, options: Options) -> Grid:
    return grid_on(backend.xp, *backend.span(read.values), options, read.laps)


def room_for(cells: Int[Array, " series"], most: int) -> int:
    """As few rows as will hold the cells, or the `most` that any could need where their number is traced."""
    return rows_for(int(cells.max(initial=0))) if isinstance(cells, np.ndarray) else most


def sum_cells(
    backend: Primitives,
    x: Float[Array, "time series"],
    reference: Float[Array, " series"],
    grid: Grid,
    rows: int,
    options: Options,
) -> tuple[Float[Array, "cells series"], ...]:
    width, cells = full_grid(len(x), options)

    def on_own_grids() -> tuple[Array, ...]:
        return backend.grid_sums(x, reference, *grid, rows)

    def on_full_grid() -> tuple[Array, ...]:
        return tuple(
            backend.xp.concatenate([runs[: cells - 1], pad(backend, runs[cells - 1 :].sum(0)[None], 0, rows - cells)])
            for runs in backend.cell_sums(x, reference, width)
        )

    if cells > rows:
        return on_own_grids()
    return backend.if_any((grid.start > 0) | (grid.width != width) | (grid.cells != cells), on_own_grids, on_full_grid)


def cells_from_sums(
    backend: Primitives,
    summed: Sums,
    grid: Grid,
    read: Read,
    length: int,
    options: Options,
    times: Float[Array, "cells series"] | None = None,
) -> Prepared:
    """The sums of the `times` follow the cells, scaled as those are, and the unit is that of a slope between them."""
    xp = backend.xp
    _, reference, sums, counts = summed
    occupied, width = counts > 0, like(backend, grid.width, sums)
    count = occupied.sum(0, dtype="int16").astype("int32")
    total = (counts if length < 2**24 else counts.astype("int32")).sum(0).astype("int32")  # floats count that far
    spread = xp.maximum(sums.max(0), -sums.min(0))

    n_valid = total if read.n_valid is None else read.n_valid
    short = (count < LEAST) | (total < 2 * read.fitted)
    status = screen(backend, length, n_valid, spread, short, options.propagate)
    fit = status == 0
    spread = xp.where(fit, spread, 1)
    cycle = (options.period.steps if options.period else 0) / width
    white = 0 * cycle
    if read.scatter:
        gauge, squares = read.scatter
        between = (xp.where(fit, sums + counts * reference, 0) / gauge) ** 2 / xp.maximum(counts, 1)
        freedom = like(backend, xp.maximum(total - count - read.fitted, 1), sums)
        within = xp.maximum(squares - between.sum(0), 0) / freedom
        white = xp.where(fit & (cycle * width < width + 0.6), within * width * (gauge / spread) ** 2, 0)
    in_place = occupied | (positions(backend, sums) >= xp.where(fit, grid.cells, 0))
    timed, unit = [], None
    if times is not None:
        span = xp.maximum(times.max(0), -times.min(0))
        span = xp.where(fit & (span > 0), span, 1)
        timed, unit = [times * xp.where(fit, 1 / span, 0)], spread / span * read.unit
    sums, sizes, *timed = backend.close_gaps(in_place, xp.where(fit, sums, 0) / spread, counts / width, *timed)

    # A series that is not tested gets the usual count, since a tile is fastest when all have the same.
    count = xp.where(fit, count, min(max(full_grid(length, options)[1], LEAST), len(sums)))
    level = xp.where(fit, reference + read.level, 0) / spread * width
    overlap = (options.feature.overlap if options.feature else 0) / width
    kept = kept_share(backend, cycle, like(backend, xp.where(fit, read.fitted / xp.maximum(total, 1), 0), sums))
    # Channels are compared in time, so for a joint test the grid and each cell's new place go along.
    places = [xp.where(occupied, xp.cumsum(occupied, 0) - 1, -1), *grid] if options.joint and options.compared else []
    cells = Cells(sums, sizes, count, level, kept, cycle, overlap, white)
    return Prepared((*cells, *timed, *places), status, n_valid, unit)
