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
from snjax._stats.preprocessing.prefix_sums import PrefixSums
from snjax._stats.sets.forms import Form
from snjax._stats.sets.least_squares import best_row, step_gains, sums_within, where_allowed, with_ends

BestCut: TypeAlias = Callable[[Array, Array], tuple[Array, Array]]
"""A function that finds the best cut of the piece between a start and a stop.

It returns that cut, and its gain: by how much it lowers the squared error, or -1 if no cut is allowed.
"""

MOST_EDGES = 128
"""The most edges in the first, coarse search for a step in a piece.

A longer piece is searched at this many evenly spread edges, and then at every edge near the best of those.
"""

EPISODES = (3, 12)
"""The lengths of the episodes that are sought beside single steps, in spacings of the coarse search.

No single step would show a brief episode.
"""


def best_step(
    backend: Primitives, sums: PrefixSums, weights: Values, least: Values, start: Array, stop: Array, episodes: bool
) -> tuple[Int[Array, " series"], Float[Array, " series"]]:
    """The least-squares step between `start` and `stop`, and its gain. It serves as a `BestCut`.

    The channels have the prefix `sums` and these `weights`, and each flat piece keeps `least` values or more.

    With `episodes`, the cut may also be the start of an episode, if that gains more than any step.
    """
    xp, length = backend.xp, len(sums.rest) - 1
    lags = tuple(lag for lag in EPISODES if episodes and lag < length)
    spacing, lead = xp.maximum(-((start - stop) // MOST_EDGES), 1), max(lags, default=1)
    number = xp.arange(1 - lead, min(length, MOST_EDGES) + 1, dtype="int32")[:, None]
    grid = xp.where(number > 0, xp.clip(start + spacing * number, start + least, stop - least), start)
    grid, totals, sizes = sums_within(backend, sums, start, stop, grid)
    edges, parts, whole = grid[lead:], (totals[lead:], sizes[lead:]), (totals[-1:], sizes[-1:])

    def best_of(edges: Array, totals: Array, sizes: Array) -> tuple[Array, Array]:
        gains = step_gains(backend, (totals, sizes), whole, weights)[1]
        row, top = best_row(backend, where_allowed(backend, edges, start, stop, least, gains))
        return pick(backend, edges, row), top

    def of_episodes(lag: int) -> Array:
        """The gain of the episode that ends at each of the edges."""
        starts = slice(lead - lag, -lag)
        gains = step_gains(backend, (parts[0] - totals[starts], parts[1] - sizes[starts]), whole, weights)[1]
        return where_allowed(backend, grid[starts], start, edges, least, gains)

    cut, gain = best_of(edges, *parts)
    of_episode: Values = -1
    if lags:
        # The start of an episode is the best step before its end.
        row, of_episode = best_row(backend, reduce(xp.maximum, map(of_episodes, lags)))
        stop = xp.where(of_episode > gain, pick(backend, edges, row), stop)
        whole = sums.at(backend, xp.stack([start, stop])).runs(backend)
        cut, gain = best_of(edges, *parts)
    if length > MOST_EDGES:
        reach = -(-length // MOST_EDGES) + 1
        offsets = xp.clip(xp.arange(-reach, reach + 1, dtype="int32")[:, None], -spacing, spacing)
        cut, gain = best_of(
            *sums_within(backend, sums, start, stop, xp.clip(cut + offsets, start + least, stop - least))
        )
    return cut, xp.where(gain >= 0, xp.maximum(gain, of_episode), gain)


def best_break(
    backend: Primitives, x: Array, time: Array, form: Form, least: Values, start: Array, stop: Array, gaps: Values = 0
) -> tuple[Int[Array, " series"], Float[Array, " series"]]:
    """The least-squares cut into two straight pieces between `start` and `stop`, and its gain, as a `BestCut`.

    Each piece keeps `least` values or more. Pieces that must meet do so at the last value before the cut, or within the
    time `gaps` after that value.
    """
    xp, rows = backend.xp, positions(backend, x)
    inside, first = (start <= rows) & (rows < stop), pick(backend, time, start)
    span = xp.maximum(pick(backend, time, stop - 1) - first, EPSILON**2)
    time = (time - first) / span
    line, x = centred(backend, time, inside), centred(backend, x, inside)
    x = x - line * (line * x).sum(0) / ((line**2).sum(0) + EPSILON)

    def terms(time: Array) -> list[Array]:
        time = xp.where(inside, time, 0)
        return [time, time**2, x, time * x]

    def lines(n: Array, sums: Array, knot: Array) -> tuple[Array, Array, Array, Array]:
        """For the line through n values: its gain, its slope, and its height at the knot with its variance."""
        (st, stt, sx, stx), n = sums.transpose(1, 0, 2), like(backend, xp.maximum(n, 1), x)
        spread, away = xp.maximum(stt - st**2 / n, EPSILON**3), knot - st / n
        slope = (stx - st * sx / n) / spread
        return sx**2 / n + slope**2 * spread, slope, sx / n + slope * away, 1 / n + away**2 / spread

    # One pass sums the values from the start onwards, and from the stop backwards with time reversed.
    both = xp.stack([*terms(time), *(each[::-1] for each in terms(1 - time))], 1)
    sums = backend.cumsum(both.reshape(len(x), -1)).reshape(both.shape)
    gain, slope, height, variance = lines(rows[1:] - start, sums[:-1, :4], time[:-1])
    late_gain, late_slope, late_height, late_variance = lines(stop - rows[1:], sums[-2::-1, 4:], 1 - time[:-1])
    gain = gain + late_gain
    if not form.jumps:
        jump = late_height - height
        apart = jump * (jump - (late_slope + slope) * (gaps / span)) >= 0  # or else they cross within the gap
        gain = gain - apart * jump**2 / (variance + late_variance)
    row, top = best_row(backend, where_allowed(backend, rows[1:], start, stop, least, xp.maximum(gain, 0)))
    return row + 1, top


class _Pieces(NamedTuple):
    """The state of the binary segmentation in `more_cuts`, with a row for each piece, in no order.

    Attributes:
        cut: Where the piece would best be split.
        gain: What that would gain. It is infinite until the piece has been examined.
        n_cuts: One less than the number of pieces.
        last_gain: What the last split gained.
    """

    start: Int[Array, "pieces series"]
    stop: Int[Array, "pieces series"]
    cut: Int[Array, "pieces series"]
    gain: Float[Array, "pieces series"]
    n_cuts: Int[Array, " series"]
    last_gain: Float[Array, " series"]


def more_cuts(
    backend: Primitives,
    best_cut: BestCut,
    cuts: Int[Array, "cuts series"],
    n: Int[Array, " series"],
    most: Int[Array, " series"],
    least_gain: Float[Array, " series"],
) -> tuple[Int[Array, "cuts series"], Float[Array, " series"]]:
    """Add cuts by binary segmentation, splitting each time the piece with the largest gain.

    It stops at `most` cuts, or once no gain exceeds `least_gain`.

    Returns all the cuts, and the gain of the last that was added.
    """
    xp, edges = backend.xp, with_ends(backend, cuts, n)
    rows, n_cuts = positions(backend, edges[1:]), (cuts < n).sum(0).astype("int32")

    def unfinished(pieces: _Pieces) -> Array:
        return (pieces.gain.max(0) > least_gain) & (pieces.n_cuts < most)

    def step(pieces: _Pieces) -> _Pieces:
        """Split the best piece if all have been examined. Then examine one."""
        start, stop, cut, gain, n_cuts, last_gain = pieces
        row, top = best_row(backend, gain)
        due, at = unfinished(pieces) & (top < np.inf), pick(backend, cut, row)
        old, new = due & (rows == row), due & (rows == n_cuts + 1)
        start, stop = xp.where(new, at, start), xp.where(new, pick(backend, stop, row), xp.where(old, at, stop))
        gain = xp.where(old | new, np.inf, gain)
        best, own = best_cut(pick(backend, start, row), pick(backend, stop, row))
        here = (rows == row) & (gain == np.inf)
        cut, gain = xp.where(here, best, cut), xp.where(here, own, gain)
        return _Pieces(start, stop, cut, gain, n_cuts + due.astype("int32"), xp.where(due, top, last_gain))

    gain = like(backend, xp.where(rows <= n_cuts, np.inf, -1), least_gain)
    given = _Pieces(edges[:-1], edges[1:], edges[1:], gain, n_cuts, xp.zeros_like(least_gain))
    found = backend.repeat(step, given, lambda pieces: unfinished(pieces).any())
    return xp.sort(found.start, axis=0)[1:], found.last_gain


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
