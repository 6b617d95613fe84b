"""Place a given number of bends where they fit best by least squares.

This is dynamic programming over a grid of dates. For each date and each number of pieces that end there, the squared
error is a parabola in the height at that corner. Which earlier corners are best depends on that height, so an exact
search would have to keep many parabolas. This one keeps the one that goes best with the pieces on the far side, as a
pass in the opposite direction has found them. That is exact for two bends, and seldom misses the best of more.

A long series has more values than the grid has dates. So the bends are then moved to their best rows, one at a time.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.changes.straight_pieces import FEWEST_VALUES, Parabola, Pieces, Sums, refitted_bends
from snjax._stats.columns import pad, pick, positions
from snjax._stats.preprocessing.channels import Channels
from snjax._stats.preprocessing.prefix_sums import summed_before

GRID_SIZE = 160
"""The number of stretches into which the grid divides a long series."""


class Grid(NamedTuple):
    """The candidate dates of the bends, and the sums of the values between neighbouring dates.

    The fields have the same meaning as those of `Pieces`.
    """

    edges: Int[Array, "dates series"]
    corners: Float[Array, "dates series"]
    sums: Sums

    def backwards(self) -> "Grid":
        """The same grid with time reversed."""
        return Grid(self.edges[-1] - self.edges[::-1], -self.corners[::-1], self.sums.backwards())

    def pieces_from(self, backend: Primitives, date: Values) -> Sums:
        """The least-squares `Sums` of a single straight piece from this date to each later one."""
        xp, (size, centre, spread, total, cross) = backend.xp, self.sums
        since, length = self.corners - self.corners[date], xp.diff(self.corners, axis=0)
        t = since[:-1] + centre * length
        terms = xp.stack([size, size * t, size * t**2 + spread * length**2, total, total * t + cross * length], 1)
        later = positions(backend, size)[:, None] >= date
        return Sums.of_moments(backend, summed_before(backend, xp.where(later, terms, 0)), since)


class Paths(NamedTuple):
    """The table of the dynamic programme: the best fit for each number of pieces, from zero on, and each end date.

    Attributes:
        parabola: The squared error of that fit, as a function of its height at the end date.
        previous: The date at which the last piece of that fit starts.
    """

    parabola: Parabola
    previous: Int[Array, "numbers dates series"]


def best_bends(
    backend: Primitives, channels: Channels, time: Float[Array, "time series"], n_changes: int, min_size: Values
) -> Int[Array, "cuts series"]:
    """The least-squares cuts for `n_changes` bends, or for as many as a series has room for.

    A cut is the number of values before a bend. Unused rows hold the length of the series.
    """
    xp, n, least = backend.xp, channels.count, backend.xp.maximum(min_size, FEWEST_VALUES)
    count, number = xp.clip(n // least - 1, 0, n_changes), xp.arange(1, n_changes + 1, dtype="int32")[:, None]
    cuts = number * (n // (count + 1))
    if n_changes > 1:  # a single bend has no neighbours, so one move takes it to the best of all rows
        cuts = _on_grid(backend, channels, time, n_changes, count, least)
        slack = xp.clip(backend.cummax(cuts - number * least), 0, n - (count + 1) * least)
        cuts = number * least + slack  # the grid holds to `min_size` only as closely as its own spacing
    return refitted_bends(backend, channels, time, xp.where(number <= count, cuts, n).astype("int32"), least)


def _on_grid(
    backend: Primitives, channels: Channels, time: Array, most: int, count: Int[Array, " series"], least: Values
) -> Int[Array, "cuts series"]:
    """The best cuts for `count` bends among the dates of a grid, by passes forwards and backwards in turn.

    The result has `most` rows, and those after the first `count` mean nothing.
    """
    xp, n, size = backend.xp, channels.count, min(len(time), max(GRID_SIZE, 2 * most + 2))
    spacing = -(-n // size)
    cuts = xp.minimum(xp.arange(1, size, dtype="int32")[:, None] * spacing, n)
    pieces = Pieces.of(backend, channels.values[:, 0], time, cuts, n, positions(backend, time) // spacing)
    grid, shortest = Grid(pieces.edges, pieces.corners, pieces.sums), xp.maximum(least // spacing * spacing, 1)
    numbers = xp.arange(most + 2, dtype="int32")[:, None, None]
    zero = xp.zeros_like(grid.corners, shape=(most + 2, *grid.corners.shape))
    n_passes = 2 if most == 2 else 4

    def turn(state: tuple[Values, Grid, Paths]) -> tuple[Values, Grid, Paths]:
        """Reverse time and make another pass, in which the paths of the last pass are the far side."""
        done, grid, paths = state
        rest = xp.maximum(count + 1 - numbers[1:], 0)
        far_side = Parabola(*(xp.take_along_axis(x, rest, 0)[:, ::-1] for x in paths.parabola))
        return done + 1, grid.backwards(), _paths(backend, grid.backwards(), far_side, shortest)

    start = 0, grid, Paths(Parabola(zero, zero, zero), zero.astype("int32"))
    previous = backend.repeat(turn, start, lambda state: state[0] < n_passes)[2].previous

    def trace_back(state: tuple[Values, Array, Array]) -> tuple[Values, Array, Array]:
        j, date, cuts = state
        date = xp.where(j <= count, pick(backend, previous[j + 1], date), date)
        return j - 1, date, xp.where(numbers[1:-1, 0] == j, pick(backend, grid.edges, date), cuts)

    last = xp.full_like(previous[0, 0], size)
    return backend.repeat(trace_back, (most, last, previous[2:, 0]), lambda state: state[0] > 0)[2]


def _paths(backend: Primitives, grid: Grid, far_side: Parabola, shortest: Values) -> Paths:
    """Make one pass of the dynamic programme over the dates of the grid, and return its table.

    Of the fits that end at a date, the one is kept whose squared error is least together with `far_side`, the error of
    the pieces beyond that date.
    """
    xp, zero = backend.xp, backend.xp.zeros_like(far_side.weight)
    far_side = far_side._replace(offset=0)  # it is the same for the paths that are compared, and may be infinite

    def with_no_piece(paths: Paths, dates: Values) -> Paths:
        """The paths at these dates, after a new first row for zero pieces, which reach only the start."""
        weight, pull, offset, previous = (pad(backend, x[:, dates], 1, 0) for x in (*paths.parabola, paths.previous))
        unreached = (xp.arange(len(offset)).reshape(-1, *[1] * (offset.ndim - 1)) == 0) & (grid.edges[dates] > 0)
        return Paths(Parabola(weight, pull, xp.where(unreached, np.inf, offset)), previous)

    def extend(state: tuple[Values, Array, Paths]) -> tuple[Values, Array, Paths]:
        date, least, paths = state
        here = Parabola(*(x[:-1, None] for x in with_no_piece(paths, date).parabola))
        tried = here.through(backend, grid.pieces_from(backend, date))
        error = tried.plus(far_side).least(backend)
        better = (error < least) & (grid.edges - grid.edges[date] >= shortest)
        kept = Parabola(*(xp.where(better, *pair) for pair in zip(tried, paths.parabola, strict=True)))
        return date + 1, xp.where(better, error, least), Paths(kept, xp.where(better, date, paths.previous))

    start = 0, zero + np.inf, Paths(Parabola(zero, zero, zero + np.inf), zero.astype("int32"))
    return with_no_piece(backend.repeat(extend, start, lambda state: state[0] < len(grid.edges) - 1)[2], slice(None))
