"""The least-squares fit of straight pieces, and the squared error with one of their changes at any other date.

Pieces that meet are fixed by their heights at the corners. The least squared error of all the pieces on one side of a
corner is a parabola in the height there, and one more piece turns it into the parabola at the next corner. The two
parabolas at a corner give its height, so a fit takes one pass over the values, however many pieces it has.

Throughout, `cuts` are the ascending numbers of values before each change, padded with the count n. The corner of a bend
is at the last value before its cut, or anywhere in a long gap that follows. `time` runs from 0 to 1 over the n values.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like, pad, pick, positions, ratio
from snjax._stats.preprocessing.channels import Channels
from snjax._stats.preprocessing.prefix_sums import PrefixSums, summed_before
from snjax._stats.sets.least_squares import best_row, with_ends

FEWEST_VALUES = 2
"""A piece needs two values to have a slope of its own."""

LONG_GAP = 3
"""A gap is long if it exceeds this many mean distances between the values. A bend may lie inside a long gap."""

MOST_SWEEPS = 20
"""How often each bend is moved, at most."""


def long_gaps(
    backend: Primitives, time: Float[Array, "time series"], n: Int[Array, " series"]
) -> Float[Array, "time series"]:
    """The length of any long gap after each row, or zero."""
    distance = pad(backend, backend.xp.diff(time, axis=0), 0, 1)
    return backend.xp.where(distance * like(backend, n - 1, distance) > LONG_GAP, distance, 0)


class Sums(NamedTuple):
    """The sufficient statistics for a least-squares line through the values y of a piece, where u runs from 0 to 1.

    Attributes:
        size: The number of values.
        centre: The mean of u.
        spread: The sum of (u - centre)^2.
        total: The sum of y.
        cross: The sum of (u - centre) y.
    """

    size: Array
    centre: Array
    spread: Array
    total: Array
    cross: Array

    @classmethod
    def of_moments(cls, backend: Primitives, moments: Float[Array, "rows 5 series"], length: Array) -> "Sums":
        """Build the statistics from the sums of 1, t, t^2, y and t y, for a time t that runs from 0 to `length`."""
        size, t, tt, y, ty = moments.transpose(1, 0, 2)
        mean, scale = ratio(backend, t, size), ratio(backend, 1, length)
        return cls(size, mean * scale, backend.xp.maximum(tt - mean * t, 0) * scale**2, y, (ty - mean * y) * scale)

    def backwards(self) -> "Sums":
        """The same pieces with time reversed."""
        return Sums(*(x[::-1] for x in self._replace(centre=1 - self.centre, cross=-self.cross)))


class Parabola(NamedTuple):
    """A squared error, `weight h^2 - 2 pull h + offset`, as a function of the height h at a corner.

    The sum of y^2 is left out, since it is the same for every fit.
    """

    weight: Values
    pull: Values
    offset: Values

    def through(self, backend: Primitives, piece: Sums) -> "Parabola":
        """The parabola at the end of a piece that starts at this corner, once the height here is at its best."""
        size, centre, spread, total, cross = piece
        pull = self.pull + (1 - centre) * total - cross
        inverse = ratio(backend, 1, self.weight + size * (1 - centre) ** 2 + spread)
        return Parabola(
            (self.weight * (size * centre**2 + spread) + size * spread) * inverse,
            centre * total + cross - (size * centre * (1 - centre) - spread) * pull * inverse,
            self.offset - pull**2 * inverse,
        )

    def plus(self, other: "Parabola") -> "Parabola":
        return Parabola(*(a + b for a, b in zip(self, other, strict=True)))

    def best_height(self, backend: Primitives) -> Array:
        return ratio(backend, self.pull, self.weight)

    def least(self, backend: Primitives) -> Array:
        """The smallest squared error, which is reached at the `best_height`."""
        return self.offset - self.pull * self.best_height(backend)


def joined(backend: Primitives, pieces: Sums) -> tuple[Float[Array, "corners series"], Parabola, Parabola]:
    """Fit pieces that meet. Returns the height at each corner, and the parabolas of the pieces before and after it."""
    xp, most = backend.xp, (pieces.size > 0).sum(0).max(initial=0)
    both = Sums(*(xp.stack(pair, 1) for pair in zip(pieces, pieces.backwards(), strict=True)))

    def advance(state: tuple[Values, Parabola]) -> tuple[Values, Parabola]:
        """Each turn settles one more corner from either end."""
        ends = Parabola(*(x[:-1] for x in state[1])).through(backend, both)
        return state[0] + 1, Parabola(*(pad(backend, x, 1, 0) for x in ends))

    zero = pad(backend, xp.zeros_like(both.total), 1, 0)
    _, found = backend.repeat(advance, (0, Parabola(zero, zero, zero)), lambda state: state[0] < most)
    before, after = Parabola(*(x[:, 0] for x in found)), Parabola(*(x[::-1, 1] for x in found))
    return before.plus(after).best_height(backend), before, after


class Pieces(NamedTuple):
    """A series that is cut into pieces, with the sums from which a line is fitted to each.

    Unused cuts equal the number of values n, and make empty pieces. Along each piece, u runs from 0 to 1.

    Attributes:
        edges: Zero, the cuts, and n.
        corners: The time of the last value before each edge, or zero; unless the pieces are `meeting_in_gaps`.
        number: The piece in which each row lies.
        along: Each row's u less the centre of its piece. Like `y`, it is zero beyond n.
    """

    y: Float[Array, "time series"]
    time: Float[Array, "time series"]
    edges: Int[Array, "corners series"]
    corners: Float[Array, "corners series"]
    number: Int[Array, "time series"]
    along: Float[Array, "time series"]
    sums: Sums

    @property
    def n_changes(self) -> Int[Array, " series"]:
        return (self.edges[1:-1] < self.edges[-1]).sum(0)

    @classmethod
    def of(
        cls, backend: Primitives, y: Array, time: Array, cuts: Array, n: Int[Array, " series"], number: Values = None
    ) -> "Pieces":
        """Cut the first n values of y at the `cuts`, and form the sums of each piece.

        The `number` of each row's piece may be given, where that is quicker than counting the cuts before the row.
        """
        xp, rows, edges = backend.xp, positions(backend, y), with_ends(backend, cuts, n)
        corners, most = xp.take_along_axis(time, xp.maximum(edges - 1, 0), 0), (cuts < n).sum(0).max(initial=0)
        if number is None:
            _, number = backend.repeat(
                lambda state: (state[0] + 1, state[1] + (rows >= edges[state[0] + 1])),
                (0, xp.zeros_like(y, "int32")),
                lambda state: state[0] < most,
            )
        number = xp.minimum(number, len(cuts))

        def in_rows(x: Array) -> Array:
            return xp.take_along_axis(x, number, 0)

        def summed(*terms: Array) -> Array:
            """Sum each term over each piece, exactly. Otherwise float32 would lose a short piece of a long series."""
            sums = PrefixSums.of(backend, xp.stack(terms, 1), exact=True)
            return sums.at(backend, edges).runs(backend)[0].transpose(1, 0, 2)

        u = (time - in_rows(corners)) * in_rows(ratio(backend, 1, xp.diff(corners, axis=0)))
        size, (centre, total) = like(backend, xp.diff(edges, axis=0), y), summed(u, y)
        centre = ratio(backend, centre, size)
        along = xp.where(rows < n, u - in_rows(centre), 0)
        spread, cross = summed(along**2, along * y)
        return cls(y, time, edges, corners, number, along, Sums(size, centre, spread, total, cross))

    def gaps(self, backend: Primitives) -> Float[Array, "time series"]:
        return long_gaps(backend, self.time, self.edges[-1])

    def meeting_in_gaps(self, backend: Primitives) -> "Pieces":
        """Move each corner that precedes a long gap into it, towards where the separate lines beside it cross."""
        xp, sums, length = backend.xp, self.sums, backend.xp.diff(self.corners, axis=0)
        rise, mean = ratio(backend, sums.cross, sums.spread), ratio(backend, sums.total, sums.size)
        jump = (mean - rise * sums.centre)[1:] - (mean + rise * (1 - sums.centre))[:-1]
        bend = xp.diff(ratio(backend, rise, length), axis=0)
        room = xp.take_along_axis(self.gaps(backend), self.edges[1:-1] - 1, 0)
        move = pad(backend, xp.clip(ratio(backend, -jump * xp.sign(bend), xp.abs(bend)), 0, room), 1, 1)
        longer = xp.diff(move, axis=0)
        scale = 1 - ratio(backend, longer, length + longer)
        centre = (sums.centre - ratio(backend, move[:-1], length)) * scale
        return self._replace(
            corners=self.corners + move,
            along=self.along * xp.take_along_axis(scale, self.number, 0),
            sums=sums._replace(centre=centre, spread=sums.spread * scale**2, cross=sums.cross * scale),
        )


class Lines(NamedTuple):
    """The least-squares lines through some `Pieces`.

    Attributes:
        start: The height of each line at the corner where its piece starts.
        rise: How much higher it is at the next corner.
        beyond: For pieces that meet, the parabolas before and after each corner, about the fitted height there.
    """

    pieces: Pieces
    start: Float[Array, "pieces series"]
    rise: Float[Array, "pieces series"]
    residuals: Float[Array, "time series"]
    beyond: tuple[Parabola, ...]

    @classmethod
    def of(cls, backend: Primitives, pieces: Pieces, jumps: bool) -> "Lines":
        """Fit separate lines to the pieces if the mean `jumps`, and otherwise lines that meet at the corners."""
        xp, sums = backend.xp, pieces.sums
        if jumps:
            rise, beyond = ratio(backend, sums.cross, sums.spread), []
            start = ratio(backend, sums.total, sums.size) - rise * sums.centre
        else:
            heights, *sides = joined(backend, sums)
            start, rise = heights[:-1], xp.diff(heights, axis=0)
            beyond = [Parabola(weight, pull - weight * heights, xp.zeros_like(pull)) for weight, pull, _ in sides]
        mean, own_rise = (xp.take_along_axis(x, pieces.number, 0) for x in (start + rise * sums.centre, rise))
        inside = positions(backend, mean) < pieces.edges[-1]
        return cls(pieces, start, rise, xp.where(inside, pieces.y - mean - own_rise * pieces.along, 0), tuple(beyond))

    def slopes(self, backend: Primitives) -> Float[Array, "pieces series"]:
        return ratio(backend, self.rise, backend.xp.diff(self.pieces.corners, axis=0))

    def losses(self, backend: Primitives, j: Int[Array, " series"], min_size: Values) -> Float[Array, "time series"]:
        """How much the squared error grows if each row is the last before the j-th change, and all lines are refitted.

        It is infinite where the change may not lie. The values on either side are measured from the present line of
        that side. So the sums stay as small as the noise near the present date, and float32 is enough.
        """
        xp, time, rows, e = backend.xp, self.pieces.time, positions(backend, self.residuals), self.residuals

        def at(x: Array, offset: int = 0) -> Array:
            return pick(backend, x, j + offset)

        first, cut, stop = (at(self.pieces.edges, offset) for offset in range(3))
        bend = at(xp.diff(self.slopes(backend), axis=0))
        gap = bend * (time - at(self.pieces.corners, 1))  # new line less old
        ahead = xp.stack([xp.zeros_like(time), self.pieces.gaps(backend)]) if self.beyond else xp.zeros_like(time[None])
        if not self.beyond:
            gap = gap + at(self.start[1:] - self.start[:-1] - self.rise[:-1])

        def side(after: bool) -> Parabola:
            """At each row, the parabola of the values up to it, or of those `after` it, at each time `ahead`."""
            t = xp.abs(time - at(self.pieces.corners, 2 * after))
            moved = xp.where(rows < cut, -gap, 0) if after else xp.where(rows < cut, 0, gap)
            terms = xp.stack([xp.ones_like(t), t, t * t, e + moved, t * (e + moved), moved * (2 * e + moved)], 1)
            terms = xp.where(((rows >= first) & (rows < stop))[:, None], terms, 0)
            sums = summed_before(backend, terms[::-1])[-2::-1] if after else summed_before(backend, terms)[1:]
            weight, pull = (at(x, 2 * after) for x in self.beyond[after][:2]) if self.beyond else (0, 0)
            piece = Sums.of_moments(backend, sums[:, :5], t - ahead if after else t + ahead)
            return Parabola(weight, pull, sums[:, 5]).through(backend, piece)

        old, new = side(False), side(True)
        loss = old.least(backend) + new.least(backend)
        if self.beyond:
            jump = gap + bend * ahead + new.best_height(backend) - old.best_height(backend)
            apart = jump[0] * jump[1] >= 0  # otherwise the lines cross within the gap, and meet at no cost
            loss = loss + apart * jump**2 * ratio(backend, old.weight * new.weight, old.weight + new.weight)
        loss = loss.min(0)
        least = xp.maximum(min_size, FEWEST_VALUES)
        allowed = ((rows + 1 >= first + least) & (rows + 1 <= stop - least)) | (rows + 1 == cut)
        return xp.where(allowed, loss - pick(backend, loss, cut - 1), np.inf)


def gaps_with_bends(
    backend: Primitives, y: Array, time: Array, cuts: Int[Array, "cuts series"], n: Int[Array, " series"]
) -> Float[Array, "cuts series"]:
    """For each cut, the length of the long gap there if the separate lines beside it cross within it, and else zero."""
    xp = backend.xp
    room = xp.take_along_axis(long_gaps(backend, time, n), cuts - 1, 0)

    def crossed() -> Array:
        pieces = Pieces.of(backend, y, time, cuts, n)
        move = (pieces.meeting_in_gaps(backend).corners - pieces.corners)[1:-1]
        return xp.where((move > 0) & (move < room - EPSILON), room, 0)

    return backend.if_any(room > 0, crossed, lambda: room)


def refitted_bends(
    backend: Primitives,
    channels: Channels,
    time: Float[Array, "time series"],
    cuts: Int[Array, "cuts series"],
    min_size: Values,
) -> Int[Array, "cuts series"]:
    """Move each bend in turn to where it fits best between its neighbours, until none moves."""
    xp, n = backend.xp, channels.count
    count, min_size = (cuts < n).sum(0).astype("int32"), min_size + xp.zeros_like(n)

    def unsettled(state: tuple[Values, Array, Array]) -> Array:
        turn, turns_at_rest, _ = state
        return (turns_at_rest < count) & (turn < MOST_SWEEPS * count)

    def move(state: tuple[Values, Array, Array]) -> tuple[Values, Array, Array]:
        turn, turns_at_rest, cuts = state
        arrays = channels.values[:, 0], time, cuts, n, turn % xp.maximum(count, 1), min_size
        moved = backend.where_flagged(unsettled(state), partial(_with_one_moved, backend), cuts, *arrays)
        return turn + 1, xp.where((moved == cuts).all(0), turns_at_rest + 1, 0), moved

    return backend.repeat(move, (0, xp.zeros_like(count), cuts), lambda state: unsettled(state).any())[2]


def _with_one_moved(
    backend: Primitives, y: Array, time: Array, cuts: Array, n: Array, j: Array, min_size: Array
) -> Int[Array, "cuts series"]:
    """Move the j-th bend to its best date between its neighbours, and return all the cuts."""
    lines = Lines.of(backend, Pieces.of(backend, y, time, cuts, n).meeting_in_gaps(backend), jumps=False)
    row, gain = best_row(backend, -lines.losses(backend, j, min_size))
    return backend.xp.where((positions(backend, cuts) == j) & (gain > 0), row + 1, cuts)
