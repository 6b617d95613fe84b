"""The exact least-squares partition into a given number of pieces, by dynamic programming.

With c(s, t) the squared error of one piece over the values from edge s to edge t, the least error of k pieces from s
to the end is

    F_k(s) = min over t of c(s, t) + F_(k-1)(t).

The table of F is filled from the end of the series, for a block of starts at a time. The cuts are then read off from
the beginning. The work grows with the square of the length, and the memory only with the length.

c is a sum of squared recursive residuals: each value is compared with the fit to those before it in the piece. Unlike
a difference between two sums of squares, that keeps its precision beside a step or a slope far above the noise.
"""

from functools import partial

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.columns import like, positions
from snjax._stats.preprocessing.channels import Channels
from snjax._stats.preprocessing.prefix_sums import summed_before
from snjax._stats.sets.least_squares import best_row

BLOCK_VALUES, FEWEST_STARTS, MOST_STARTS = 2**19, 4, 32
"""The size of a block of starts in the dynamic programme.

A block's arrays hold about BLOCK_VALUES values for each series, and it has from FEWEST_STARTS to MOST_STARTS starts.
"""

STAGES = 4
"""The number of loops that fill the table of the dynamic programme, each with longer arrays than the last.

A piece that starts late has few possible ends, so short arrays are enough at first. One loop's arrays cannot grow.
"""


def partition_size(length: int, n_channels: int, n_changes: int) -> int:
    """About how many values the largest array of `best_cuts` holds for one series, for `Job.size`."""
    return length * max(n_channels * _starts_in_block(length, n_channels), n_changes + 1)


def best_cuts(
    backend: Primitives,
    channels: Channels,
    time: Float[Array, "time _series"],
    n_changes: int,
    min_size: Values,
    sloped: bool,
) -> Int[Array, "cuts series"]:
    """The ascending cuts that leave the least squared error in flat pieces, or in separate straight lines if `sloped`.

    A series without room for `n_changes` gets as many as fit, followed by its number of values.
    """
    xp, n, (length, n_channels, _) = backend.xp, channels.count, channels.values.shape
    pieces = _Pieces(backend, channels, time if sloped else None, min_size)
    width, number = _starts_in_block(length, n_channels), xp.arange(n_changes + 1, dtype="int32")[:, None, None]

    def no_pieces(edges: Array) -> Array:
        """The least error of zero pieces, F_0, which is zero at the end of the series and infinite elsewhere."""
        return like(backend, xp.where(edges == n, 0, np.inf), channels.values)

    def add_block(state: tuple[Values, Array]) -> tuple[Values, Array]:
        """Put the block before the edge `first` in front of the table, which begins at that edge."""
        first, later = state[0] - width, state[1][:, :-width]
        errors = pieces.errors(xp.reshape(first, (1,)), width, width + later.shape[1])

        def add_piece(state: tuple[Values, Array]) -> tuple[Values, Array]:
            k, block = state
            least = (errors + xp.concatenate([block[k], later[k]])[:, None]).min(0)
            return k + 1, xp.where(number == k + 1, least, block)

        block = xp.broadcast_to(no_pieces(first + xp.arange(width)[:, None]), (n_changes + 1, width, len(n)))
        block = backend.repeat(add_piece, (0, block), lambda state: state[0] < n_changes)[1]
        return first, xp.concatenate([block, later], 1)

    n_blocks = length // width + 1
    first, table = n_blocks * width, xp.broadcast_to(no_pieces(n), (n_changes + 1, 0, len(n)))
    for blocks in filter(len, np.array_split(range(n_blocks), STAGES)):
        room = len(blocks) * width
        table = xp.pad(table, [(0, 0), (0, room), (0, 0)], constant_values=np.inf)
        table = backend.repeat(add_block, (first, table), partial(_is_after, first - room))[1]
        first -= room

    def add_cut(state: tuple[Values, Array, Array]) -> tuple[Values, Array, Array]:
        j, start, cuts = state
        ends = xp.minimum(start + xp.arange(length + 1, dtype="int32")[:, None], table.shape[1] - 1)
        left = xp.clip(xp.minimum(n // min_size - 1, n_changes) - j, 0, n_changes)
        rest = xp.take_along_axis(xp.take_along_axis(table, left[None, None], 0)[0], ends, 0)
        size, _ = best_row(backend, -(pieces.errors(start, 1, length + 1)[:, 0] + rest))
        cut = xp.where(left > 0, start + size, n).astype("int32")
        return j + 1, cut, xp.where(positions(backend, cuts) == j, cut, cuts)

    none = xp.broadcast_to(0 * n, (n_changes + 1, len(n))).astype("int32")
    return backend.repeat(add_cut, (0, none[0], none[1:]), lambda state: state[0] < n_changes)[2]


def _starts_in_block(length: int, n_channels: int) -> int:
    return max(min(BLOCK_VALUES // (length * n_channels), length // (2 * STAGES) + 1, MOST_STARTS), FEWEST_STARTS)


def _is_after(edge: int, state: tuple[Values, Array]) -> Values:
    return state[0] > edge


class _Pieces:
    """The squared errors of single pieces. They are straight lines in `time`, or flat without it."""

    def __init__(self, backend: Primitives, channels: Channels, time: Array | None, min_size: Values) -> None:
        xp, values = backend.xp, backend.stop_gradient(channels.values * channels.weights(backend) ** 0.5)
        self.backend, self.time, self.min_size, self.present = backend, time, min_size, channels.present
        self.values = values
        if channels.present is not None:  # a piece is measured from its first value, so a gap takes the next one
            rows = xp.where(channels.present > 0, -positions(backend, values)[..., None], 1 - len(values))
            self.values = xp.take_along_axis(values, -backend.cummax(rows[::-1])[::-1], 0)
            self.gaps = ((channels.present == 0).any(1) & (positions(backend, values) < channels.count)).any(0)

    def errors(self, first: Int[Array, " _series"], n_starts: int, n_ends: int) -> Float[Array, "ends starts series"]:
        """The squared error c(s, t) of one piece, for `n_starts` starts s and `n_ends` ends t from the edge `first` on.

        It is infinite for a piece that is shorter than `min_size`.
        """
        backend, xp, present = self.backend, self.backend.xp, self.present
        steps = xp.arange(n_ends, dtype="int32")[:, None]
        sizes, rows = steps - steps[:n_starts, 0], xp.minimum(first + steps, len(self.values) - 1)[:, None]

        def onwards(x: Array) -> Array:
            """The rows from `first` on, with an axis for the starts."""
            return (x[rows[:, 0, 0]] if len(first) == 1 else xp.take_along_axis(x, rows, 0))[:, None]

        def squares(counted: Array, count: Array) -> Array:
            """What each value adds to the squared error of a piece, in which it is the `count`-th that is `counted`."""
            share, factor = counted / xp.maximum(count, 1), xp.where(count > 1, count / xp.maximum(count - 1, 1), 0)

            def from_running_mean(x: Array) -> Array:
                x = (x - x[:n_starts, 0]) * counted
                x -= backend.cumsum(x.reshape(n_ends, -1)).reshape(x.shape) * share
                return x

            y = from_running_mean(onwards(self.values))
            if self.time is not None:
                t = from_running_mean(onwards(self.time[:, None]))
                spread, weighted = factor * t**2, factor * t
                before = summed_before(backend, spread)[:-1]
                y = y - t * (summed_before(backend, weighted * y)[:-1] / xp.where(before > 0, before, 1))
                factor = factor * before / xp.where(before > 0, before + spread, 1)
            y *= y
            y *= factor
            # Without `where`, XLA hands the sum to a library that is ten times slower on a CPU.
            return xp.where(counted > 0, y, 0).sum(2) if y.shape[2] > 1 else y[:, :, 0]

        begun, count = (like(backend, each[..., None, None], self.values) for each in (sizes >= 0, sizes + 1))
        if present is None:
            added = squares(begun, count)
        else:

            def with_gaps() -> Array:
                counted = begun * onwards(present)
                return squares(counted, summed_before(backend, counted)[1:])

            added = backend.if_any(self.gaps, with_gaps, lambda: squares(begun, count))
        too_short = like(backend, xp.where(sizes[..., None] < self.min_size, np.inf, 0), added)
        return summed_before(backend, added[:-1]) + too_short
