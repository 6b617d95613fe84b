"""Propose the dates of changes by least squares, with no regard to whether they are significant.

A cut is the number of values before a change. The `cuts` of a series ascend, and are filled up with its length n.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, centred, like, pad, pick, positions, row_at
from snjax._stats.preprocessing.prefix_sums import PrefixSums, summed_before
from snjax._stats.sets.forms import Form
from snjax._stats.sets.least_squares import best_row, step_gains, where_allowed, with_ends

BestCut: TypeAlias = Callable[[Array, Array], tuple[Array, Array]]
"""For the piece from a start to a stop: the best cut, and by how much it lowers the squared error, or -1 for none."""

MOST_EDGES = 128
"""A longer piece is first searched at so many evenly spread edges, and then at every edge beside the best of those."""

EPISODES = (3, 12)
"""The lengths of the episodes that are sought too, as numbers of those edges. No single step shows a brief one."""


def best_step(
    backend: Primitives, sums: PrefixSums, weights: Values, least: Values, start: Array, stop: Array, episodes: bool
) -> tuple[Int[Array, " series"], Float[Array, " series"]]:
    """A `BestCut` for flat pieces of `least` values or more, in channels with these prefix sums and weights.

    With `episodes`, the cut may also be the start of one, if that gains more than any step.
    """
    xp, length = backend.xp, len(sums.rest) - 1
    spacing = xp.maximum(-((start - stop) // MOST_EDGES), 1)
    grid = start + spacing * xp.arange(1, min(length, MOST_EDGES), dtype="int32")[:, None]

    def gains(inner: Array, stop: Array, lags: tuple[int, ...] = ()) -> tuple[Array, list[Array]]:
        """The edges, and the gains at each of a step, and then of the episode that ends there after each lag."""
        edges = xp.concatenate([start[None], xp.clip(inner, start + least, stop - least), stop[None]])
        at = sums.at(backend, edges)
        (totals, sizes), whole = (at.between(backend, slice(1), high) for high in (slice(None), slice(-1, None)))
        found = [
            where_allowed(backend, edges, start, stop, least, step_gains(backend, (totals, sizes), whole, weights)[1])
        ]
        for lag in lags:
            within = step_gains(backend, (totals[lag:] - totals[:-lag], sizes[lag:] - sizes[:-lag]), whole, weights)[1]
            has_room = (edges[lag:] - edges[:-lag] >= least) & (edges[:-lag] >= start + least)
            found.append(pad(backend, xp.where(has_room, within, -1), lag, 0, constant_values=-1))
        return edges, found

    def best_of(inner: Array, stop: Array) -> tuple[Array, Array]:
        edges, (gain,) = gains(inner, stop)
        row, top = best_row(backend, gain)
        return pick(backend, edges, row), top

    of_episode: Values = -1
    if lags := tuple(lag for lag in EPISODES if episodes and lag < length):
        # The start of an episode is the best step before its end.
        edges, (of_step, *others) = gains(grid, stop, lags)
        row, of_episode = best_row(backend, reduce(xp.maximum, others))
        stop = xp.where(of_episode > of_step.max(0), pick(backend, edges, row), stop)
    cut, gain = best_of(grid, stop)
    if length > MOST_EDGES:
        reach = -(-length // MOST_EDGES)
        offsets = xp.clip(xp.arange(-reach, reach + 1, dtype="int32")[:, None], -spacing, spacing)
        cut, gain = best_of(cut + offsets, stop)
    return cut, xp.where(gain >= 0, xp.maximum(gain, of_episode), gain)


def best_break(
    backend: Primitives, x: Array, time: Array, form: Form, least: Values, start: Array, stop: Array
) -> tuple[Int[Array, " series"], Float[Array, " series"]]:
    """A `BestCut` for straight pieces. Those that must meet do so at the last value before the cut."""
    xp, rows = backend.xp, positions(backend, x)
    inside, first = (start <= rows) & (rows < stop), pick(backend, time, start)
    time = (time - first) / xp.maximum(pick(backend, time, stop - 1) - first, EPSILON**2)
    line, x = centred(backend, time, inside), centred(backend, x, inside)
    x = x - line * (line * x).sum(0) / ((line**2).sum(0) + EPSILON)

    def lines(time: Array, x: Array, inside: Array, knot: Array) -> tuple[Array, Array, Array]:
        """For the line through the values up to each row: its gain, and its height at the knot with its variance."""
        time = xp.where(inside, time, 0)
        terms = xp.stack([like(backend, inside, x), time, time**2, x, time * x], 1)
        n, st, stt, sx, stx = summed_before(backend, terms)[1:-1].transpose(1, 0, 2)
        n = xp.maximum(n, 1)
        spread, away = xp.maximum(stt - st**2 / n, EPSILON**3), knot - st / n
        slope = (stx - st * sx / n) / spread
        return sx**2 / n + slope**2 * spread, sx / n + slope * away, 1 / n + away**2 / spread

    gain, height, variance = lines(time, x, inside, time[:-1])
    late = (each[::-1] for each in lines(1 - time[::-1], x[::-1], inside[::-1], 1 - time[-2::-1]))
    late_gain, late_height, late_variance = late
    gain = gain + late_gain - (0 if form.jumps else (height - late_height) ** 2 / (variance + late_variance))
    row, top = best_row(backend, where_allowed(backend, rows[1:], start, stop, least, xp.maximum(gain, 0)))
    return row + 1, top


class _Pieces(NamedTuple):
    """The state of the splitting, with a row for each piece, in no order.

    Attributes:
        cut: Where the piece would best be split.
        gain: What that would gain. It is infinite until the piece has been examined.
        n_cuts: One less than the number of pieces.
    """

    start: Int[Array, "pieces series"]
    stop: Int[Array, "pieces series"]
    cut: Int[Array, "pieces series"]
    gain: Float[Array, "pieces series"]
    n_cuts: Int[Array, " series"]


def more_cuts(
    backend: Primitives,
    best_cut: BestCut,
    cuts: Int[Array, "cuts series"],
    n: Int[Array, " series"],
    most: Int[Array, " series"],
    least_gain: Float[Array, " series"],
) -> Int[Array, "cuts series"]:
    """Split the piece with the largest gain, again and again, up to `most` cuts or until that gain is too small."""
    xp, edges = backend.xp, with_ends(backend, cuts, n)
    rows, n_cuts = positions(backend, edges[1:]), (cuts < n).sum(0).astype("int32")

    def unfinished(pieces: _Pieces) -> Array:
        return (pieces.gain.max(0) > least_gain) & (pieces.n_cuts < most)

    def step(pieces: _Pieces) -> _Pieces:
        """Split the best piece if all have been examined. Then examine one."""
        start, stop, cut, gain, n_cuts = pieces
        row, top = best_row(backend, gain)
        due, at = unfinished(pieces) & (top < np.inf), pick(backend, cut, row)
        old, new = due & (rows == row), due & (rows == n_cuts + 1)
        start, stop = xp.where(new, at, start), xp.where(new, pick(backend, stop, row), xp.where(old, at, stop))
        gain = xp.where(old | new, np.inf, gain)
        best, own = best_cut(pick(backend, start, row), pick(backend, stop, row))
        here = (rows == row) & (gain == np.inf)
        return _Pieces(start, stop, xp.where(here, best, cut), xp.where(here, own, gain), n_cuts + due.astype("int32"))

    gain = like(backend, xp.where(rows <= n_cuts, np.inf, -1), least_gain)
    found = backend.repeat(step, _Pieces(edges[:-1], edges[1:], edges[1:], gain, n_cuts), lambda s: unfinished(s).any())
    return xp.sort(found.start, axis=0)[1:]


def moved_cuts(
    backend: Primitives,
    best_cut: BestCut,
    cuts: Int[Array, "cuts series"],
    n: Int[Array, " series"],
    wanted: Array,
    reach: Values = 1.0,
) -> Int[Array, "cuts series"]:
    """Move each cut that is `wanted`, in turn, to the best place between its neighbours.

    It stays where it is if that place lies further away than the share `reach` of the way to the neighbour.
    """
    xp, wanted = backend.xp, pad(backend, (cuts < n) & wanted, 1, 1)
    reach = pad(backend, xp.broadcast_to(reach, cuts.shape), 1, 1)
    most = xp.where(wanted, positions(backend, wanted), 0).max(initial=0)

    def move(state: tuple[Values, Array]) -> tuple[Values, Array]:
        j, edges = state
        start, cut, stop = (row_at(backend, edges, j + ahead) for ahead in (-1, 0, 1))
        best, gain = best_cut(start, stop)
        near = xp.abs(best - cut) <= reach * xp.where(best > cut, stop - cut, cut - start) + 1
        return j + 1, xp.where((positions(backend, edges) == j) & wanted & near & (gain >= 0), best, edges)

    return backend.repeat(move, (1, with_ends(backend, cuts, n)), lambda state: state[0] <= most)[1][1:-1]
