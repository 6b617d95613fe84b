"""Straight pieces that meet: a line, and a bend max(t - d, 0) at each of some dates d, by least squares on every value.

Bends are added for as long as the best new one is significant. Each time, all the dates are fitted again in turn. A
bend's size has Student's t, given the others, with the variance that the noise model gives it as it does a slope's.
The date was searched for, so the p-value is that of the largest t over the dates, by Hotelling's tube formula. As the
date runs through a piece of m values, and keeps k from its ends, the normalized regressor moves along a path of about
the length sqrt(3) log(m / k - 1).

The interval of a date spans those at which the squared error is no larger than the least by more than t^2 times the
variance of the contrast between the two. For a near date that contrast is a step, and for a far one it is more like the
bend itself, so the mean of those two margins is taken.
"""

import math
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from snjax._core.arrays import Array, Fields, Values
from snjax._core.primitives import Primitives
from snjax._stats.changes.inflation import inflated_variance
from snjax._stats.changes.least_squares import best_row, with_ends
from snjax._stats.changes.preprocessor import FullSeries
from snjax._stats.changes.regression import SHORTEST_PIECE, combined, direction_of, products, sizes
from snjax._stats.columns import EPSILON, centred, like, pad, pick, positions
from snjax._stats.cosines import product
from snjax._stats.method import LEAST_PVALUE
from snjax._stats.noise.model import NoiseModel
from snjax._stats.preprocessing.bins import Binned
from snjax._stats.preprocessing.prefix_sums import PrefixSums, summed_before
from snjax._stats.preprocessing.segments import bin_segment
from snjax._stats.preprocessing.times import Times
from snjax._stats.spectrum.contrasts import unit_length
from snjax._stats.student import VarianceEstimate, squared_margin, squared_score, tube_probability

FEWEST_VALUES, SWEEPS = 3, 2
"""The fewest values in a piece, by default; and how often each date is fitted again after a bend is added."""

LOOK_AHEAD, STRICTER = 2, 10
"""Bends that are not yet fitted pass for noise, and can hide each other. So this many more are tried after one that is
not significant, each at a level that is so many times lower."""


class Fit(NamedTuple):
    """A line and some bends.

    Attributes:
        vectors: Orthonormal vectors that span the line and the bends, and zeros for the bends that are not there.
        gain: By how much one more bend, at each row, would lower the squared error; -1 where there is no room.
    """

    vectors: Float[Array, "vectors time series"]
    residuals: Float[Array, "time series"]
    gain: Float[Array, "time series"]


class Judged(NamedTuple):
    """For each bend: its p-value, and the first and the last row of its interval."""

    pvalue: Float[Array, "*bends series"]
    lower: Int[Array, "*bends series"]
    upper: Int[Array, "*bends series"]


@dataclass(frozen=True)
class LinearSegmenter:
    """The statistic of `segment(model="linear")`."""

    noise: NoiseModel
    times: Times
    alpha: float
    level: float
    max_changes: int
    min_size: int | None

    def __call__(self, backend: Primitives, data: FullSeries) -> Fields:
        """The fields of a `SegmentResult`."""
        xp, pieces, n = backend.xp, _Pieces(backend, self, data), data.channels.count
        room = len(data.channels.values) // self.min_size if self.min_size else round(1 / SHORTEST_PIECE)
        knots, truncated = pieces.grown(max(1, min(self.max_changes, room)))
        knots, judged = pieces.pruned(knots)

        used, position = knots < n, data.channels.position
        corners = with_ends(backend, xp.minimum(knots, n - 1), n - 1)
        height, time = (
            xp.take_along_axis(each, corners, 0) for each in (pieces.y - pieces.fit(knots).residuals, pieces.time)
        )
        run = xp.diff(time, axis=0) * pieces.span
        slope = xp.where(run > 0, xp.diff(height, axis=0) / xp.where(run > 0, run, 1), np.nan) * data.channels.unit[0]

        def places(rows: Array, offset: int = 0) -> Array:
            return xp.where(used, xp.take_along_axis(position, xp.clip(rows, 0, n - 1), 0) + offset, -1)

        fields = {
            "changes": places(knots + 1),
            "lower": places(judged.lower, 1),  # the bend may lie anywhere in a gap
            "upper": places(judged.upper + 1),
            "pvalue": xp.where(used, judged.pvalue, np.nan),
            "shift": xp.diff(slope, axis=0),
            "slope": slope,
        }
        for name, value in fields.items():
            blank = np.nan if value.dtype.kind == "f" else -1
            fields[name] = pad(backend, value, 0, self.max_changes - len(knots), constant_values=blank)
        return fields | {"n_changes": used.sum(0), "truncated": truncated.astype("int32")}


class _Pieces:
    """The search for straight pieces in the series of a tile.

    Throughout, `knots` has the row of each bend, which is the last row on the old line, or `n` where there is no bend.
    """

    def __init__(self, backend: Primitives, settings: LinearSegmenter, data: FullSeries) -> None:
        xp, channels = backend.xp, data.channels
        self.backend, self.settings, self.data = backend, settings, data
        self.n, self.y = channels.count, channels.values[:, 0]
        self.rows = positions(backend, self.y)
        self.inside = self.rows < self.n
        time = settings.times.at(backend, channels.position, self.y)
        last = pick(backend, time, self.n - 1)
        self.span = xp.where(last > time[0], last - time[0], 1)
        self.time = xp.where(self.inside, (time - time[0]) / self.span, 1)
        shortest = xp.maximum(xp.ceil(SHORTEST_PIECE * like(backend, self.n, self.y)).astype("int32"), FEWEST_VALUES)
        self.min_size = settings.min_size or xp.maximum(shortest, channels.min_size(backend, None))
        self.line = unit_length(backend, centred(backend, self.time, self.inside))[0]
        self.size = self._either_way(sizes, like(backend, self.inside, self.y))
        self.beside_line = self.size - self._either_way(products, self.line) ** 2

    def _either_way(self, of: Values, v: Float[Array, "time series"]) -> Float[Array, "time series"]:
        """Apply `products` or `sizes` to the bend at each row, or to its mirror image if that has fewer rows.

        Beside a line the two give the same fit, and the shorter one keeps more precision.
        """
        back, ahead = (pad(self.backend, self.backend.xp.diff(self.time, axis=0), *ends) for ends in ((1, 0), (0, 1)))
        early = of(self.backend, v[::-1], back[::-1]).bends[::-1]
        return self.backend.xp.where(2 * self.rows < self.n, early, of(self.backend, v, ahead).bends)

    def _bend(self, row: Int[Array, " series"], vectors: Array) -> Float[Array, "time series"]:
        """The part of a bend at this row that is orthogonal to the `vectors`, scaled to length one."""
        backend, xp, after = self.backend, self.backend.xp, self.time - pick(self.backend, self.time, row)
        f = centred(backend, xp.maximum(xp.where(2 * row < self.n, -after, after), 0), self.inside & (row < self.n))
        return direction_of(backend, f, vectors, (f * f).sum(0)).vector

    def fit(self, knots: Int[Array, "bends series"]) -> Fit:
        """Fit the line and the bends at these knots, and find what one more bend would gain at each row."""
        backend, xp = self.backend, self.backend.xp
        knots, slots = xp.sort(knots, axis=0), xp.arange(len(knots) + 1)[:, None, None]

        def add(state: tuple[Values, Array, Array, Array]) -> tuple[Values, Array, Array, Array]:
            j, vectors, left, free = state
            vector = self._bend(knots[j], vectors)
            free = free & ((xp.abs(self.rows - knots[j]) >= self.min_size) | (knots[j] >= self.n))
            return (
                j + 1,
                xp.where(slots == j + 1, vector, vectors),
                left - self._either_way(products, vector) ** 2,
                free,
            )

        free = (self.rows + 1 >= self.min_size) & (self.rows + self.min_size < self.n)
        start = (0, xp.where(slots == 0, self.line, 0), self.beside_line, free)
        most = (knots < self.n).sum(0).max(initial=0)
        _, vectors, left, free = backend.repeat(add, start, lambda state: state[0] < most)
        residuals = self.y - combined(backend, vectors, product(backend, vectors, self.y))
        free = free & (left > 10 * np.finfo(left.dtype).eps * self.size + EPSILON**3)
        gain = xp.where(free, self._either_way(products, residuals) ** 2 / xp.where(free, left, 1), -1)
        return Fit(vectors, residuals, gain)

    def _without(self, knots: Array, j: Values) -> Array:
        return self.backend.xp.where(positions(self.backend, knots) == j, self.n, knots)

    def _refitted(self, knots: Array, j: Values, wanted: Bool[Array, " series"]) -> Array:
        """Move the j-th bend to where it fits best beside the others. It is dropped if there is no room."""
        backend, xp = self.backend, self.backend.xp
        best, top = best_row(backend, self.fit(self._without(knots, j)).gain)
        return xp.where(wanted & (positions(backend, knots) == j), xp.where(top >= 0, best, self.n), knots).astype(
            "int32"
        )

    def _swept(self, knots: Array, count: Values, wanted: Array, first: Values, turns: Values) -> Array:
        """Refit the first `count` bends in so many `turns`, from the `first` on. That one is new if it is not there."""

        def refit(state: tuple[Values, Array]) -> tuple[Values, Array]:
            turn, knots = state
            j = (first + turn) % count
            return turn + 1, self._refitted(knots, j, wanted & ((turn == 0) | (knots[j] < self.n)))

        return self.backend.repeat(refit, (0, knots), lambda state: (state[0] < turns) & wanted.any())[1]

    def grown(self, most: int) -> tuple[Int[Array, "bends series"], Bool[Array, " series"]]:
        """Add bends while they are significant. Returns the knots, and which series have more than `most` bends."""
        backend, xp = self.backend, self.backend.xp

        def grow(state: tuple[Values, Array, Array, Array]) -> tuple[Values, Array, Array, Array]:
            j, fewer, knots, doubtful = state
            active = doubtful <= LOOK_AHEAD
            tried = self._swept(fewer, j + 1, active, j, 1 + SWEEPS * (j + 1) * (j > 0))
            # The other dates have moved to suit the new one, so it counts for no more than all that has gained.
            gain = (self.fit(fewer).residuals ** 2 - self.fit(tried).residuals ** 2).sum(0)
            level = self.settings.alpha / STRICTER ** like(backend, doubtful, self.y)
            found = active & (self._judged(tried, j, xp.maximum(gain, 0)).pvalue <= level)
            knots = xp.where(found & (j < most), tried, knots)
            return j + 1, tried, knots, xp.where(found, 0, doubtful + 1).astype("int32")

        def goes_on(state: tuple[Values, Array, Array, Array]) -> Values:
            return (state[0] <= most) & (state[3] <= LOOK_AHEAD).any()

        none = xp.zeros((most + 1, 1), "int32") + self.n.astype("int32")
        _, _, knots, doubtful = backend.repeat(grow, (0, none, none, xp.zeros_like(none[0])), goes_on)
        return xp.sort(knots, axis=0)[:most], doubtful == 0

    def pruned(self, knots: Array) -> tuple[Int[Array, "bends series"], Judged]:
        """A later bend can make an earlier one needless. So the least significant goes, for as long as one is not."""
        backend, xp, slots = self.backend, self.backend.xp, positions(self.backend, knots)

        def weak(judged: Judged) -> Array:
            return judged.pvalue.max(0) > self.settings.alpha

        def prune(state: tuple[Values, Array, Judged]) -> tuple[Values, Array, Judged]:
            _, knots, judged = state
            weakest = weak(judged) & (slots == judged.pvalue.argmax(0))
            knots, count = xp.sort(xp.where(weakest, self.n, knots), axis=0), (knots < self.n).sum(0).max(initial=0)
            knots = self._swept(
                knots.astype("int32"), xp.maximum(count, 1), weak(judged) & (knots[0] < self.n), 0, SWEEPS * count
            )
            knots = xp.sort(knots, axis=0)

            def judge(state: tuple[Values, Judged]) -> tuple[Values, Judged]:
                j, judged = state
                here = (slots == j) & (knots < self.n)
                return j + 1, Judged(
                    *(xp.where(here, *pair) for pair in zip(self._judged(knots, j), judged, strict=True))
                )

            return True, knots, backend.repeat(judge, (0, blank), lambda state: state[0] < count)[1]

        blank = Judged(like(backend, xp.zeros_like(knots), self.y), xp.zeros_like(knots), xp.zeros_like(knots))
        return backend.repeat(
            prune, (False, knots, blank), lambda state: xp.logical_not(state[0]) | weak(state[2]).any()
        )[1:]

    def _judged(self, knots: Array, j: Values, most_gain: Values = np.inf) -> Judged:
        """Test and date the j-th bend beside the others, as if it lowered the squared error by `most_gain` at most."""
        backend, xp, row, others = self.backend, self.backend.xp, knots[j], self._without(knots, j)
        fit = self.fit(others)
        vector = self._bend(row, fit.vectors)
        size, (of_size, of_date) = (vector * fit.residuals).sum(0), self._variances(fit, vector, row)

        corners = xp.concatenate([xp.full_like(row[None], -1), xp.minimum(xp.sort(others, axis=0), self.n - 1)])
        ratios = like(backend, xp.diff(corners, axis=0), size) / self.min_size - 1
        length, n_pieces = math.sqrt(3) * xp.log(xp.maximum(ratios, 1)).sum(0), like(backend, ratios >= 1, size).sum(0)
        tested = xp.minimum(xp.abs(size), xp.sqrt(most_gain + EPSILON**3))
        pvalues = (
            tube_probability(
                backend, squared_score(backend, tested, each), each.df, length, xp.maximum(n_pieces, 1), common=True
            )
            for each in of_size
        )
        level = self.settings.level
        far, near = (
            reduce(xp.maximum, (squared_margin(backend, level, v) for v in each)) for each in (of_size, of_date)
        )
        margin = (far + near) / 2
        before, after = xp.where(others < row, others, -1).max(0), xp.where(others > row, others, self.n).min(0)
        plausible = (fit.gain >= 0) & (fit.gain >= size**2 - margin) & (self.rows > before) & (self.rows < after)
        return Judged(
            xp.where(row < self.n, xp.clip(reduce(xp.maximum, pvalues), LEAST_PVALUE, 1), 1),
            xp.where(plausible, self.rows, row).min(0).astype("int32"),
            xp.where(plausible, self.rows, row).max(0).astype("int32"),
        )

    def _variances(self, fit: Fit, vector: Array, row: Array) -> list[list[VarianceEstimate]]:
        """Estimate from bins the variance of the contrast for a bend's size, its `vector`, and of that for its date."""
        backend, xp, data = self.backend, self.backend.xp, self.data
        sums = PrefixSums.of(backend, fit.residuals[:, None])
        segment = bin_segment(backend, data.channels, sums, xp.zeros_like(self.n), self.n, fine=True)

        def in_bins(vectors: Array) -> Array:
            sums = xp.take_along_axis(summed_before(backend, vectors.transpose(1, 0, 2)), segment.edges[:, None], 0)
            means = segment.bins.means(backend, xp.diff(sums, axis=0).transpose(1, 0, 2))
            return unit_length(backend, segment.bins.centred(backend, means))[0]

        # Its date was fitted too, which to first order is to fit a step there.
        vectors, step = xp.concatenate([vector[None], fit.vectors]), like(backend, self.rows > row, vector)
        date = direction_of(backend, centred(backend, step, self.inside), vectors, step.sum(0)).vector
        own, fitted = xp.split(in_bins(xp.concatenate([vectors, date[None]])), [1])
        reference = data.reference.binned(backend, segment) if data.reference else None
        binned = Binned(segment.bins, reference=reference, fitted=fitted)
        estimates = self.settings.noise.change_variances(backend, own[0], binned, fitted[-1])
        factor = inflated_variance(segment.ok * segment.scale**2 / segment.width, data.inflation)
        floor, both = EPSILON**2 * like(backend, self.n, vector), xp.ones((2, 1), vector.dtype)
        scaled = [VarianceEstimate(both * each.value * factor + floor, both * each.df) for each in estimates]
        return [[VarianceEstimate(each.value[i], each.df[i]) for each in scaled] for i in range(2)]
