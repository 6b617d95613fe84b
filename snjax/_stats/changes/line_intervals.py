"""The slopes of straight pieces and the sizes and dates of their changes, each with a confidence interval.

Every estimate is a contrast of the values, and has Student's t with the variance that the noise model gives that
contrast on the residuals. To move a bend a little is to add a step at it. So where the dates of bends were fitted, the
slopes vary as those of separate lines would, and both models take their variances from separate lines.

That holds for a clear change. A doubtful one lies where the noise made it look largest, so it needs the critical value u
of the largest |t| over all dates, from Hotelling's tube formula. A change with the statistic t has the squared margin

    w (the squared margin from u) + (1 - w) (that of a clear change),    w = min(1, u^2 / t^2).

So the interval of a change that is not there covers zero at the stated level, although its date was searched for.

The interval of a date spans those at which the squared error exceeds the least by no more than a tolerance. For a bend
that is t^2 times the variance of the contrast between two dates. This is a step for a near date, and more like the bend
itself for a far one, so the mean of the two is taken. For a jump, t^2 gives way to the quantile of Hansen (2000).
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array, Fields, Values
from snjax._core.primitives import Primitives
from snjax._stats.changes.inflation import inflated_variance
from snjax._stats.changes.preprocessor import FullSeries
from snjax._stats.changes.straight_pieces import FEWEST_VALUES, Lines, Pieces, joined, ratio
from snjax._stats.columns import like, pad, positions
from snjax._stats.noise.model import NoiseModel
from snjax._stats.preprocessing.bins import Binned
from snjax._stats.preprocessing.prefix_sums import PrefixSums, summed_before
from snjax._stats.preprocessing.segments import bin_segment
from snjax._stats.spectrum.contrasts import unit_length
from snjax._stats.student import normal_quantile, squared_t, tube_probability


class Variances(NamedTuple):
    """The noise model's estimates for some contrasts, of which the most cautious counts.

    Attributes:
        unit: The variance that each contrast would have if it were scaled to length one.
        squared_length: The sum of the squares of its weights.
    """

    unit: Float[Array, "estimates *contrasts series"]
    df: Float[Array, "estimates *contrasts series"]
    squared_length: Float[Array, " one *contrasts series"]

    def select(self, *index: int | slice) -> "Variances":
        return Variances(*(x[:, *index] for x in self))

    def tolerance(self, backend: Primitives, square: Values) -> Array:
        """t^2 times the unit variance, for the t whose normal score has this `square`."""
        return (squared_t(backend, square, self.df) * self.unit).max(0)

    def squared_margin(self, backend: Primitives, square: Values) -> Array:
        return self.tolerance(backend, square) * self.squared_length[0]


def describe_lines(
    backend: Primitives,
    data: FullSeries,
    time: Float[Array, "time series"],
    span: Float[Array, " series"],
    cuts: Int[Array, "cuts series"],
    jumps: bool,
    noise: NoiseModel,
    level: float,
    min_size: Values,
) -> Fields:
    """Each piece's `slope`, each change's `shift`, their bounds, and the `lower` and `upper` bound of each date.

    With `jumps`, the shift is the new line less the old one at the first value after the change. Otherwise the pieces
    meet, and it is the change of slope. `span` is the length of the record in the caller's unit of time.
    """
    xp, channels, n = backend.xp, data.channels, data.channels.count
    lines = Lines.of(backend, Pieces.of(backend, channels.values[:, 0], time, cuts, n), jumps)
    contrasts, used, plain = _Contrasts(backend, lines.pieces, jumps), cuts < n, normal_quantile(level) ** 2
    of_slope, of_change = _variances(backend, data, lines, contrasts, noise)
    as_fitted, if_clear, of_step = (of_change.select(i) for i in range(3))

    slope = lines.slopes(backend)
    shift = xp.diff(slope, axis=0)
    if jumps:
        old, new = (lines.start[side] + lines.rise[side] * u for side, u in contrasts.at_first_value)
        shift = new - old

    searched = _searched_square(backend, level, as_fitted.df, used.sum(0), n, min_size, jumps)
    doubtful, clear = as_fitted.squared_margin(backend, searched), if_clear.squared_margin(backend, plain)
    doubt = xp.where(used, ratio(backend, doubtful, xp.maximum(shift**2, doubtful)), 0)
    inward = doubt * doubtful + (1 - doubt) * clear
    outward = xp.maximum(inward, clear)  # at another date that fits as well, a bend could be much larger
    below, above = (xp.sqrt(xp.where(shift > 0, *pair)) for pair in ((inward, outward), (outward, inward)))
    excess = doubt * (searched - plain)
    excess = xp.maximum(*(xp.pad(excess, [(0, 0), ends, (0, 0)]) for ends in ((0, 1), (1, 0))))
    margin = xp.sqrt(of_slope.squared_margin(backend, plain + excess))

    if jumps:
        tolerance = of_step.tolerance(backend, -2 * math.log(1 - math.sqrt(level)))
    else:
        tolerance = (as_fitted.tolerance(backend, plain) + of_step.tolerance(backend, plain)) / 2
    first, last = _plausible_rows(backend, lines, tolerance, min_size)

    unit, filled = channels.unit[0], lines.pieces.sums.size > 0
    shifts = {"shift": shift, "shift_lower": shift - below, "shift_upper": shift + above}
    slopes = {"slope": slope, "slope_lower": slope - margin, "slope_upper": slope + margin}
    return {
        # A change may lie anywhere in a gap.
        "lower": xp.where(used, xp.take_along_axis(channels.position, first, 0) + 1, -1),
        "upper": xp.where(used, xp.take_along_axis(channels.position, xp.minimum(last + 1, n - 1), 0), -1),
        **{name: xp.where(used, x * (unit if jumps else unit / span), np.nan) for name, x in shifts.items()},
        **{name: xp.where(filled, x * (unit / span), np.nan) for name, x in slopes.items()},
    }


class _Contrasts:
    """Contrasts by their coordinates in an orthonormal basis, which has a constant and a centred line on each piece."""

    def __init__(self, backend: Primitives, pieces: Pieces, jumps: bool) -> None:
        xp, self.sums = backend.xp, pieces.sums
        self.backend, self.jumps, self.number = backend, jumps, positions(backend, pieces.sums.size)
        self.norms = xp.sqrt(xp.stack([self.sums.size, self.sums.spread]))
        self.scales = ratio(backend, 1, self.norms)
        self.per_time = ratio(backend, 1, xp.diff(pieces.corners, axis=0))
        first = xp.take_along_axis(pieces.time, xp.minimum(pieces.edges[1:-1], pieces.edges[-1] - 1), 0)
        sides = slice(-1), slice(1, None)
        self.at_first_value = [(side, (first - pieces.corners[:-1][side]) * self.per_time[side]) for side in sides]

    def of_slope(self, j: Values) -> Float[Array, "2 pieces series"]:
        xp = self.backend.xp
        return xp.stack([xp.zeros_like(self.per_time), xp.where(self.number == j, self.per_time, 0)]) * self.scales

    def of_change(self, j: Values) -> Float[Array, "3 2 pieces series"]:
        """The j-th shift with the dates taken as known, the same for separate lines, and the jump between those."""
        xp, ((_, old), (_, new)) = self.backend.xp, self.at_first_value
        sign = like(self.backend, self.number == j + 1, old) - like(self.backend, self.number == j, old)
        u = xp.where(self.number == j, pad(self.backend, old, 0, 1), pad(self.backend, new, 1, 0))
        jump = sign * xp.stack([xp.ones_like(u), u - self.sums.centre]) * self.scales
        if self.jumps:
            return xp.stack([jump] * 3)
        bend = self.of_slope(j + 1) - self.of_slope(j)
        return xp.stack([self._projected(bend), bend, jump])

    def _projected(self, contrast: Float[Array, "2 pieces series"]) -> Float[Array, "2 pieces series"]:
        """The projection on pieces that meet, which is the contrast that estimates the same in their fit."""
        xp, (total, cross) = self.backend.xp, contrast * self.norms
        heights = joined(self.backend, self.sums._replace(total=total, cross=cross))[0]
        rise = xp.diff(heights, axis=0)
        return xp.stack([heights[:-1] + rise * self.sums.centre, rise]) * self.norms


def _variances(
    backend: Primitives, data: FullSeries, lines: Lines, contrasts: _Contrasts, noise: NoiseModel
) -> tuple[Variances, Variances]:
    """Those of each slope, and of the three contrasts of each change.

    The noise model allows for how loud the noise is where the first contrast of a call has its weight. So each slope and
    each change has a call of its own.
    """
    xp, pieces, e, n = backend.xp, lines.pieces, lines.residuals, data.channels.count
    segment = bin_segment(backend, data.channels, PrefixSums.of(backend, e[:, None]), xp.zeros_like(n), n, fine=True)
    bins, reference = segment.bins, data.reference.binned(backend, segment) if data.reference else None
    basis = _basis_in_bins(backend, pieces, contrasts.scales, segment.edges)
    count = (pieces.edges[1:-1] < n).sum(0)
    # A bin that is wider than the others has no more weight in `Bins`, and so has less noise.
    evenness = xp.where(bins.inside(backend), 1 / xp.maximum(bins.sizes, 1), 0).sum(0) / like(backend, bins.count, e)
    factor = segment.scale**2 / segment.width / evenness
    per_value = (e * e).sum(0) / like(backend, xp.maximum(n - 2 * count - 2, 1), e)
    rounding = np.finfo(e.dtype).eps ** 2 * like(backend, n, e)

    def estimated(coordinates: Array, beside_others: bool) -> Variances:
        coordinates = coordinates.reshape(len(coordinates), -1, len(n))
        squares = (coordinates**2).sum(1)
        vectors = ratio(backend, (coordinates[:, :, None] * basis).sum(1), xp.sqrt(squares)[:, None])
        (own, *others), length = unit_length(backend, vectors)
        fitted = basis - own * (basis * own).sum(1, keepdims=True) if beside_others else None
        estimates = noise.change_variances(backend, own, Binned(bins, reference=reference, fitted=fitted), *others)
        value, df = (xp.stack([x + xp.zeros_like(length) for x in each]) for each in zip(*estimates, strict=True))
        # The part of a contrast that varies within the bins meets noise that is taken to be white.
        seen = xp.where(segment.ok, xp.minimum(length**2, 1), 0)
        unit = inflated_variance(seen * value * factor + (1 - seen) * per_value, data.inflation) + rounding
        return Variances(unit, df, squares[None])

    def add(state: tuple[Values, Variances]) -> tuple[Values, Variances]:
        """Slopes and changes take turns, in the order of time."""
        turn, found = state
        coordinates = xp.where(turn % 2 == 0, contrasts.of_slope(turn // 2), contrasts.of_change(turn // 2))
        here = (positions(backend, found.df[0, 0]) == turn) & (count > 0)
        pairs = zip(estimated(coordinates, True), found, strict=True)
        return turn + 1, Variances(*(xp.where(here, new[:, :, None], old) for new, old in pairs))

    # A single line leaves the slow modes of the noise in view, and is judged as in `trend`.
    single, shape = estimated(contrasts.of_slope(0)[None], False), (3, 2 * len(pieces.edges) - 3, len(n))
    start, most = Variances(*(xp.broadcast_to(x[:, :, None], (len(x), *shape)) for x in single)), count.max(initial=0)
    _, found = backend.repeat(add, (0, start), lambda state: (state[0] <= 2 * most) & (most > 0))
    return found.select(0, slice(0, None, 2)), found.select(slice(None), slice(1, None, 2))


def _basis_in_bins(
    backend: Primitives, pieces: Pieces, scales: Float[Array, "2 pieces series"], edges: Int[Array, "edges series"]
) -> Float[Array, "vectors bins series"]:
    """The basis of `_Contrasts`, less the overall mean, in bins that are weighted so that lengths stay the same."""
    xp, sums = backend.xp, summed_before(backend, pieces.along)
    first, stop = pieces.edges[:-1, None], pieces.edges[1:, None]
    counts = like(backend, xp.diff(xp.clip(edges, first, stop), axis=1), sums)
    # The centred line of a piece sums to zero, so its prefix sums are zero outside the piece.
    along = xp.take_along_axis(sums, edges, 0) - xp.take_along_axis(sums, pieces.edges[:-1], 0)[:, None]
    along = xp.diff(xp.where((edges > first) & (edges < stop), along, 0), axis=1)
    sizes = like(backend, xp.diff(edges, axis=0), sums)
    counts = counts - pieces.sums.size[:, None] * (sizes / sizes.sum(0))
    basis = xp.stack([counts, along]) * scales[:, :, None] * ratio(backend, 1, xp.sqrt(sizes))
    return basis.reshape(-1, *sizes.shape)


def _searched_square(
    backend: Primitives, level: float, df: Array, count: Array, n: Array, min_size: Values, jumps: bool
) -> Array:
    """The squared normal score of the |t| that any of `count` changes exceeds by chance with probability 1 - level.

    As a date runs through n values and keeps k from the ends, the contrast of a bend moves along a path of about the
    length sqrt(3) log(n / k - 1). That of a jump moves erratically, with a correlation of 1 - 2 / i - 2 / (n - i)
    between the dates i and i + 1. Near u = 3 it crosses u as often as a smooth path that is 18 times as long as a bend's,
    less a correction for the dates being discrete.
    """
    xp, n, count = backend.xp, like(backend, n, df), like(backend, backend.xp.maximum(count, 1), df)
    length = math.sqrt(3) * xp.log(xp.maximum(n / like(backend, xp.maximum(min_size, FEWEST_VALUES), df) - 1, 1))
    if jumps:
        length = 18 * length * xp.exp(-9 / xp.sqrt(n))

    def improve(state: tuple[Values, Array]) -> tuple[Values, Array]:
        """Newton's step, for a logarithm of the probability that falls by a half with each unit of the square."""
        probability = count * tube_probability(backend, state[1], df, length, common=True)
        return state[0] + 1, state[1] + 2 * xp.log(probability / (1 - level))

    return backend.repeat(improve, (0, xp.full_like(df, normal_quantile(level) ** 2)), lambda state: state[0] < 3)[1]


def _plausible_rows(
    backend: Primitives, lines: Lines, tolerance: Float[Array, "cuts series"], min_size: Values
) -> tuple[Int[Array, "cuts series"], Int[Array, "cuts series"]]:
    """For each change, the first and the last row that could be the last before it, at a loss within the tolerance."""
    xp, cuts, n = backend.xp, lines.pieces.edges[1:-1], lines.pieces.edges[-1]
    rows, most = positions(backend, lines.residuals), (cuts < n).sum(0).max(initial=0)

    def add(state: tuple[Values, Array, Array]) -> tuple[Values, Array, Array]:
        j, first, last = state
        plausible = lines.losses(backend, j + xp.zeros_like(n), min_size) <= tolerance[j]
        found, here = xp.where(plausible, rows, cuts[j] - 1), positions(backend, cuts) == j
        return j + 1, xp.where(here, found.min(0), first), xp.where(here, found.max(0), last)

    return backend.repeat(add, (0, cuts - 1, cuts - 1), lambda state: state[0] < most)[1:]
