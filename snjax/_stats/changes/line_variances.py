"""The variances of the slopes of straight pieces, and of the sizes of their changes.

Every such estimate is a contrast of the values, and has the variance that the noise model gives that contrast on the
residuals. To move a bend a little is to add a step at it. So once the dates of bends have been fitted, the slopes vary
as those of separate lines would, and both kinds of pieces take their contrasts from separate lines.

A contrast may rest on a small part of the record, where the noise is louder or quieter than elsewhere. So the residuals
are divided by their local standard deviation, and the weights of each contrast are multiplied by it.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.changes.inflation import inflated_variance
from snjax._stats.changes.preprocessor import FullSeries
from snjax._stats.changes.straight_pieces import Lines, Pieces, joined
from snjax._stats.columns import like, pad, positions, ratio
from snjax._stats.heteroscedasticity import inverse_local_sd
from snjax._stats.noise.model import NoiseModel
from snjax._stats.preprocessing.bins import Binned
from snjax._stats.preprocessing.prefix_sums import PrefixSums, summed_before
from snjax._stats.preprocessing.segments import BinnedSegment, bin_segment
from snjax._stats.spectrum.contrasts import unit_length
from snjax._stats.student import squared_t


class Variances(NamedTuple):
    """Several estimates of the variance of each of some contrasts. The one that gives the widest interval counts.

    Attributes:
        unit: The variance that each contrast would have if it were scaled to length one.
        df: The degrees of freedom of each estimate.
        squared_length: The sum of the squares of each contrast's weights.
    """

    unit: Float[Array, "estimates *contrasts series"]
    df: Float[Array, "estimates *contrasts series"]
    squared_length: Float[Array, " one *contrasts series"]

    def select(self, *index: int | slice) -> "Variances":
        """The variances of the contrasts at this index, with all their estimates."""
        return Variances(*(x[:, *index] for x in self))

    def split(self, n_last: int) -> tuple["Variances", "Variances"]:
        """Split the estimates into two groups: all but the last `n_last`, and those last ones."""
        end = len(self.df) - n_last
        first, last = (self._replace(unit=self.unit[part], df=self.df[part]) for part in (slice(end), slice(end, None)))
        return first, last

    def tolerance(self, backend: Primitives, square: Values) -> Array:
        """The largest t^2 times unit variance among the estimates, for the t whose squared normal score is `square`.

        It is the loss of fit that chance may cause along each contrast.
        """
        return (squared_t(backend, square, self.df) * self.unit).max(0, initial=0)

    def squared_margin(self, backend: Primitives, square: Values) -> Array:
        """The squared half-width of each contrast's confidence interval, at the squared normal score `square`."""
        return self.tolerance(backend, square) * self.squared_length[0]


class Contrasts:
    """Builds the contrasts that estimate the slopes of straight pieces and the sizes of their changes.

    A contrast is given by its coordinates in an orthonormal basis, which has a constant and a centred line on each
    piece. Along each piece, u runs from 0 to 1.

    Attributes:
        norms: The lengths of the constant 1 and of the line u - centre, on each piece.
        at_first_value: For the pieces before the changes and for those after, their u at the first value after each.
        line: The coordinates of time itself.
    """

    def __init__(self, backend: Primitives, pieces: Pieces, jumps: bool) -> None:
        xp, self.sums = backend.xp, pieces.sums
        self.backend, self.jumps, self.number = backend, jumps, positions(backend, pieces.sums.size)
        self.norms = xp.sqrt(xp.stack([self.sums.size, self.sums.spread]))
        self.scales = ratio(backend, 1, self.norms)
        length = xp.diff(pieces.corners, axis=0)
        self.per_time = ratio(backend, 1, length)
        first = xp.take_along_axis(pieces.time, xp.minimum(pieces.edges[1:-1], pieces.edges[-1] - 1), 0)
        sides = slice(-1), slice(1, None)
        self.at_first_value = [(side, (first - pieces.corners[:-1][side]) * self.per_time[side]) for side in sides]
        self.line = xp.stack([pieces.corners[:-1] + length * self.sums.centre, length]) * self.norms

    def of_slope(self, j: Values) -> Float[Array, "2 pieces series"]:
        """The contrast that estimates the slope of a separate line through the j-th piece."""
        xp = self.backend.xp
        return xp.stack([xp.zeros_like(self.per_time), xp.where(self.number == j, self.per_time, 0)]) * self.scales

    def of_change(self, j: Values) -> Float[Array, "3 2 pieces series"]:
        """Three contrasts for the j-th change.

        The first estimates its shift with the dates taken as known. The second estimates that shift from separate
        lines, and the third the jump between those lines. For pieces that may jump, all three are the jump.
        """
        xp, ((_, old), (_, new)) = self.backend.xp, self.at_first_value
        sign = like(self.backend, self.number == j + 1, old) - like(self.backend, self.number == j, old)
        u = xp.where(self.number == j, pad(self.backend, old, 0, 1), pad(self.backend, new, 1, 0))
        jump = sign * xp.stack([xp.ones_like(u), u - self.sums.centre]) * self.scales
        if self.jumps:
            return xp.stack([jump] * 3)
        bend = self.of_slope(j + 1) - self.of_slope(j)
        return xp.stack([self._projected(bend), bend, jump])

    def _projected(self, contrast: Float[Array, "2 pieces series"]) -> Float[Array, "2 pieces series"]:
        """Project a contrast for separate lines on the fits whose pieces meet.

        The result estimates the same quantity in such a fit.
        """
        xp, (total, cross) = self.backend.xp, contrast * self.norms
        heights = joined(self.backend, self.sums._replace(total=total, cross=cross))[0]
        rise = xp.diff(heights, axis=0)
        return xp.stack([heights[:-1] + rise * self.sums.centre, rise]) * self.norms


def line_variances(
    backend: Primitives, data: FullSeries, lines: Lines, contrasts: Contrasts, noise: NoiseModel
) -> Variances:
    """Estimate four variances for each piece: of its slope, and of the three contrasts `of_change` at its end."""
    xp, pieces, e, n = backend.xp, lines.pieces, lines.residuals, data.channels.count
    segment = bin_segment(backend, data.channels, PrefixSums.of(backend, e[:, None]), xp.zeros_like(n), n, fine=True)
    bins, basis = segment.bins, _basis_in_bins(backend, pieces, contrasts.scales, segment.edges)
    # A bin that is wider than the others has no more weight in `Bins`, and so has less noise.
    evenness = xp.where(bins.inside(backend), 1 / xp.maximum(bins.sizes, 1), 0).sum(0) / like(backend, bins.count, e)
    count, factor = pieces.n_changes, segment.scale**2 / segment.width / evenness
    per_value = (e * e).sum(0) / like(backend, xp.maximum(n - 2 * count - 2, 1), e)
    rounding = np.finfo(e.dtype).eps ** 2 * like(backend, n, e)

    def in_bins(coordinates: Array) -> Array:
        return (coordinates[..., None, :] * basis).sum((-4, -3))

    line = unit_length(backend, in_bins(contrasts.line))[0]

    def estimated(coordinates: Array, binned: Binned, weights: Values) -> Variances:
        squares = (coordinates**2).sum((1, 2))
        vectors = in_bins(coordinates) * ratio(backend, 1, xp.sqrt(squares))[:, None]
        others, length = unit_length(backend, ratio(backend, vectors, weights))
        estimates = noise.change_variances(backend, line, binned, *others)
        every = pad(backend, xp.zeros_like(length), 1, 0)
        value, df = (xp.stack([(x + every)[1:] for x in each]) for each in zip(*estimates, strict=True))
        # The part of a contrast that varies within the bins meets noise that is taken to be white.
        unseen = xp.maximum(1 - segment.ok * (vectors**2).sum(1), 0)
        unit = segment.ok * length**2 * value * factor + unseen * per_value
        return Variances(inflated_variance(unit, data.inflation) + rounding, df, squares[None])

    # A single line leaves the slow modes of the noise in view, and is judged as in `trend`.
    plain = Binned(bins, reference=data.reference.binned(backend, segment) if data.reference else None)
    single = estimated(contrasts.of_slope(0)[None], plain, like(backend, bins.inside(backend), e))
    standardized, weights = _standardized(backend, data, segment)
    fitted = basis.reshape(2 * len(lines.rise), *line.shape)
    standardized = standardized._replace(fitted=fitted - line * (fitted * line).sum(1, keepdims=True))

    def add(state: tuple[Values, Variances]) -> tuple[Values, Variances]:
        j, found = state
        own = estimated(xp.concatenate([contrasts.of_slope(j)[None], contrasts.of_change(j)]), standardized, weights)
        here = (contrasts.number == j) & (count > 0)
        return j + 1, Variances(*(xp.where(here, new[:, :, None], old) for new, old in zip(own, found, strict=True)))

    start = Variances(*(xp.broadcast_to(x[:, :, None], (len(x), 4, *lines.rise.shape)) for x in single))
    return backend.repeat(add, (0, start), lambda state: ((state[0] <= count) & (count > 0)).any())[1]


def _standardized(
    backend: Primitives, data: FullSeries, segment: BinnedSegment
) -> tuple[Binned, Float[Array, "bins series"]]:
    """Divide the bins, and any reference noise, by the local standard deviation of the bins.

    Returns the result, and the weights that were applied: one over that standard deviation.
    """
    xp, bins, reference = backend.xp, segment.bins, None
    weights = inverse_local_sd(backend, bins.centred(backend)[None], bins.count)
    if data.reference:
        number = like(backend, positions(backend, data.channels.values), weights) / segment.width
        in_rows = xp.take_along_axis(weights, xp.minimum(number.astype("int32"), bins.count - 1), 0)
        reference = data.reference.combined(backend, in_rows[:, None]).binned(backend, segment)
    return Binned(bins._replace(sums=bins.sums * weights), reference=reference), weights


def _basis_in_bins(
    backend: Primitives, pieces: Pieces, scales: Float[Array, "2 pieces series"], edges: Int[Array, "edges series"]
) -> Float[Array, "2 pieces bins series"]:
    """The basis of `Contrasts`, less the overall mean, in bins that are weighted so that lengths stay the same."""
    xp, sums = backend.xp, summed_before(backend, pieces.along)
    first, stop = pieces.edges[:-1, None], pieces.edges[1:, None]
    counts = like(backend, xp.diff(xp.clip(edges, first, stop), axis=1), sums)
    # The centred line of a piece sums to zero, so its prefix sums are zero outside the piece.
    along = xp.take_along_axis(sums, edges, 0) - xp.take_along_axis(sums, pieces.edges[:-1], 0)[:, None]
    along = xp.diff(xp.where((edges > first) & (edges < stop), along, 0), axis=1)
    sizes = like(backend, xp.diff(edges, axis=0), sums)
    counts = counts - pieces.sums.size[:, None] * (sizes / sizes.sum(0))
    return xp.stack([counts, along]) * scales[:, :, None] * ratio(backend, 1, xp.sqrt(sizes))
