"""The confidence interval for the size of a step, whose date was chosen by least squares.

The shift is the contrast between the means of two pieces, of a and b values. Its variance is v (1 / a + 1 / b), where
v is the variance that the noise model gives the same contrast at length one, from the residuals in bins. At a known
date, the interval would reach z standard errors to each side, with Student's quantile z.

But the date was chosen to make the shift stand out, so the shift is too large. Let u be the quantile of the largest
|t| over all the dates where there is no step. The search is taken to have added u^2 - z^2 to the square of the observed
t, so the bound on the side of zero lies at

    sqrt(t^2 - u^2 + z^2) - z

standard errors. That is zero for t = u, and tends to t - z for a clear step. Below u it is t - u. So the interval
excludes zero only if the step is significant after the search. The bound away from zero stays at t + z.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array, Fields, Values
from snjax._core.primitives import Primitives
from snjax._stats.changes.inflation import inflated_variance
from snjax._stats.changes.preprocessor import FullSeries
from snjax._stats.columns import EPSILON, like, positions
from snjax._stats.noise.auto import AutoMemory
from snjax._stats.noise.model import NoiseModel
from snjax._stats.preprocessing.bins import Binned
from snjax._stats.preprocessing.channels import Channels
from snjax._stats.preprocessing.prefix_sums import PrefixSums, SumsAtEdges
from snjax._stats.preprocessing.screen import MIN_LENGTH
from snjax._stats.preprocessing.segments import BinnedSegment, bin_segment
from snjax._stats.spectrum.contrasts import unit_length
from snjax._stats.student import VarianceEstimate, normal_quantile, squared_t

LOUDNESS_BINS = 10
"""The fewest bins on each side of a step from which the local variance of the noise is estimated."""


class Surroundings(NamedTuple):
    """The pieces around a step, and the stretch of them over which its noise is measured.

    Attributes:
        edges: The edges of some consecutive pieces, which may be empty. The step is at the middle edge.
        start: The edge from which the noise is measured. It lies within those pieces.
        stop: The edge up to which it is measured.
    """

    edges: Int[Array, "edges series"]
    start: Int[Array, " series"]
    stop: Int[Array, " series"]


def shift_bounds(
    backend: Primitives,
    data: FullSeries,
    residuals: SumsAtEdges,
    around: Surroundings,
    shift: Float[Array, "channels series"],
    noise: NoiseModel,
    level: float,
    min_size: Values,
    n_steps: Values = 1,
) -> Fields:
    """The confidence bounds `shift_lower` and `shift_upper` for a step's `shift`, in the data's units.

    The `residuals` are those of the values from all the `n_steps` steps. For a change in variance, they are the
    residuals of the squared deviations. The bounds are NaN where they have no degree of freedom `around` the step.
    """
    xp, channels, middle = backend.xp, data.channels, len(around.edges) // 2
    if channels.source_variance is not None:  # the replicates show the noise of the feature, and not that of a variance
        data, noise = data._replace(reference=None), AutoMemory()
    own = around.edges[middle - 1 : middle + 2]
    early, late = xp.maximum(residuals.at(backend, own).runs(backend)[1], 1)
    estimates = _contrast_variances(backend, data, residuals, around, noise)
    nearby = xp.maximum(xp.diff(xp.clip(around.edges, around.start, around.stop), axis=0) - 1, 0).sum(0)
    left = xp.minimum(degrees_left(backend, channels, n_steps + 1), like(backend, nearby, shift))
    estimates = [each._replace(df=xp.minimum(each.df, xp.maximum(left, 1))) for each in estimates]
    factor = xp.where(left > 0, inflated_variance(1 / early + 1 / late, data.inflation), np.nan)
    searched = _squared_score_of_search(backend, like(backend, own[2] - own[0], shift), min_size, level)
    plain, widest = (
        reduce(xp.maximum, (squared_t(backend, square, each.df) * each.value for each in some)) * factor + EPSILON**3
        for square, some in ((normal_quantile(level) ** 2, estimates), (searched, estimates[: -noise.n_plain or None]))
    )
    widest = xp.maximum(widest, plain)
    # Joint channels share the date, so it is as certain as the clearest of them makes it.
    size = xp.where(xp.isnan(shift), 0, shift) / channels.unit
    seen = widest * xp.where(size**2 > widest, size**2 / widest, 1).max(0)
    added, outwards = xp.maximum(widest - plain, 0), xp.sqrt(plain)
    inwards = outwards + added / (xp.sqrt(seen) + xp.sqrt(xp.maximum(seen - added, plain)))
    return {
        "shift_lower": shift - xp.where(shift > 0, inwards, outwards) * channels.unit,
        "shift_upper": shift + xp.where(shift > 0, outwards, inwards) * channels.unit,
    }


def degrees_left(backend: Primitives, channels: Channels, n_fitted: Values) -> Float[Array, " series"]:
    """The residual degrees of freedom after fitting `n_fitted` coefficients and any seasonal phase means.

    One of the coefficients must be a constant.
    """
    xp, n = backend.xp, like(backend, channels.count, channels.cycle)
    return like(backend, channels.count - n_fitted, n) - xp.maximum(xp.round(channels.means_per_value * n) - 1, 0)


def piece_residuals(
    backend: Primitives, channels: Channels, edges: Int[Array, "edges series"], of_shift: bool = False
) -> PrefixSums:
    """The prefix sums of the values less their own piece's mean.

    With `of_shift`, they are of whatever the field `shift` compares: for a variance, the squared deviations.
    """
    values, less_means = channels.values, less_piece_means(backend, channels, edges)
    if of_shift and channels.source is not None:
        between = 0 if channels.source_variance is None else channels.source_variance
        values = less_means(channels.source) ** 2 + between
    return PrefixSums.of(backend, less_means(values), channels.present)


def less_piece_means(
    backend: Primitives, channels: Channels, edges: Int[Array, "edges series"]
) -> Callable[[Array], Array]:
    """The function that takes each piece's mean from an array like the values."""
    xp, rows, most = (
        backend.xp,
        positions(backend, channels.values),
        (edges[1:-1] < channels.count).sum(0).max(initial=0),
    )
    piece = (rows >= edges[1]).astype("int32")
    if len(edges) > 3:
        piece = backend.repeat(
            lambda state: (state[0] + 1, state[1] + (rows >= edges[state[0]])),
            (2, piece),
            lambda state: state[0] <= most,
        )[1]
    counted = (rows < channels.count)[:, None] & (True if channels.present is None else channels.present > 0)

    def less_means(x: Array) -> Array:
        totals, sizes = PrefixSums.of(backend, x, channels.present).at(backend, edges).runs(backend)
        own = xp.take_along_axis(totals / xp.maximum(sizes, 1), xp.minimum(piece, len(totals) - 1)[:, None], 0)
        return xp.where(counted, x - own, 0)

    return less_means


def _squared_score_of_search(backend: Primitives, n: Float[Array, " series"], min_size: Values, level: float) -> Array:
    """The critical value for the largest |t| over all the dates of a step, as a squared normal score.

    It follows from Sidak's rule for an effective number of independent tries.

    Steps at nearby dates are alike. Simulation shows that those in n values, with m at least on each side, are worth
    about 1 + log(n) log(n / m - 1) independent tries.
    """
    xp = backend.xp
    tries = 1 + xp.log(xp.maximum(n, 1)) * xp.log(xp.maximum(n / like(backend, min_size, n) - 1, 1))
    return like(backend, backend.special.ndtri(-xp.expm1(float(np.log(level)) / tries) / 2), n) ** 2


def _contrast_variances(
    backend: Primitives, data: FullSeries, residuals: SumsAtEdges, around: Surroundings, noise: NoiseModel
) -> list[VarianceEstimate]:
    """The noise model's estimates of the variance of the step's contrast at length one, for each channel.

    They are NaN for a channel with too few values in these surroundings.
    """
    xp, (edges, start, stop), shape = backend.xp, around, data.channels.unit.shape
    segment = bin_segment(backend, data.channels, residuals, start, stop, fine=True)

    def counts(edges: Array) -> Array:
        """How many values of each lane lie before these edges."""
        found = xp.broadcast_to(residuals.at(backend, xp.clip(edges, start, stop)).counts, (len(edges), *shape))
        return like(backend, found, segment.width).reshape(len(edges), -1)

    # The noise model judges how loud the noise is where the first contrast lies, which a brief piece cannot show.
    middle, least = len(edges) // 2, xp.minimum(segment.edges[LOUDNESS_BINS] - start, (stop - start) // 2)
    cut = xp.clip(edges[middle], start + least, stop - least)
    widened = xp.minimum(edges[middle - 1], cut - least), cut, xp.maximum(edges[middle + 1], cut + least)
    # The step's own contrast comes next. The others are orthogonal to it, and span the means of the other pieces.
    earlier = [(edges[i], edges[i + 1], edges[middle + 1]) for i in reversed(range(middle))]
    later = [(edges[0], edges[i], edges[i + 1]) for i in range(middle + 1, 2 * middle)]
    low, cut, high = (counts(xp.stack(each)) for each in zip(widened, *earlier, *later, strict=True))
    at_bins = counts(segment.edges)
    contrasts = _in_bins(backend, segment, at_bins, low[:, None], cut[:, None], high[:, None])

    reference = data.reference.binned(backend, segment) if data.reference else None
    (first, own), fitted = unit_length(backend, contrasts[:2])[0], contrasts[2:]

    def estimated(fitted: Array | None = None) -> Array:
        found = noise.change_variances(backend, first, Binned(segment.bins, reference=reference, fitted=fitted), own)
        return xp.stack([xp.stack([xp.broadcast_to(x, (2, own.shape[1]))[1] for x in each]) for each in found])

    def lone_or_not() -> Array:
        """Estimate the variances beside the other fitted steps, but without them for a step that has none.

        A noise model is more cautious beside other fitted steps, and a lone step does not need that caution.
        """
        found, lone = estimated(fitted), (fitted == 0).all((0, 1))
        return backend.if_any(lone & segment.ok, lambda: xp.where(lone, estimated(), found), lambda: found)

    estimates = lone_or_not() if len(fitted) else estimated()
    enough = (xp.diff(at_bins, axis=0) > 0).sum(0) >= MIN_LENGTH
    factor = xp.where(enough, segment.ok * segment.scale**2 / segment.width, np.nan)  # from the bins' unit
    return [VarianceEstimate((value * factor).reshape(shape), df.reshape(shape)) for value, df in estimates]


def _in_bins(
    backend: Primitives,
    segment: BinnedSegment,
    at_bins: Float[Array, "edges lanes"],
    low: Array,
    cut: Array,
    high: Array,
) -> Float[Array, "contrasts bins lanes"]:
    """The binned form of step contrasts, which compare the values from `low` to `cut` with those from `cut` to `high`.

    Each contrast has length one before it is binned. `low`, `cut`, `high` and the bins' edges `at_bins` are all given
    as the number of values before them.
    """
    xp, bins, early, late = backend.xp, segment.bins, cut - low, high - cut
    sums = xp.diff(early * xp.clip(at_bins - cut, 0, late) - late * xp.clip(at_bins - low, 0, early), axis=1)
    sums = sums / xp.sqrt(xp.maximum(early * late * (early + late), 1) * segment.width)
    if segment.in_place is not None:
        flat = sums.transpose(1, 0, 2).reshape(len(bins.sums), -1)
        (flat,) = backend.close_gaps(xp.tile(segment.in_place, (1, len(sums))), flat)
        sums = flat.reshape(len(flat), len(sums), -1).transpose(1, 0, 2)
    return bins.centred(backend, bins.means(backend, sums))
