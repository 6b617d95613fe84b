"""The common mean of replicates, and each member's part in its error.

The model is x_tj = m_t + a_j + e_tj, for the member j at the time t. Each member has its own offset a_j, so one that
begins or ends within the record causes no step in the mean m_t. The fit is by least squares, on the times at which
two or more members have a value.

`groups` are the sizes of one group of members, or of two that follow one another. Two are fitted apart, on the times
at which both have two members, and their "common mean" is the second one's mean less the first one's.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import reduce
from operator import and_
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Bool, Float

from snjax._core.arrays import Array
from snjax._core.job import Prepared
from snjax._core.primitives import Primitives
from snjax._core.status import Status
from snjax._stats.columns import EPSILON, centred, first_valid, like, positions, ratio, unit_of
from snjax._stats.preprocessing.binning import Binning, most_rows, room_for
from snjax._stats.preprocessing.bins import ReferenceNoise, Summary, binning_of, bins_from_sums, sum_bins
from snjax._stats.preprocessing.features import Rank
from snjax._stats.preprocessing.group_ranks import RankOfDifferences
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.preprocess import Errors, Preprocessed, Transformed, preprocess
from snjax._stats.preprocessing.seasonal import without_cycle
from snjax._stats.preprocessing.sums import Sums

Groups: TypeAlias = tuple[int, ...]

SWEEPS = 8
"""The number of rounds of backfitting, in which the members' offsets and their common mean are fitted in turn."""


class Members(NamedTuple):
    """Preprocessed replicates. The members of a series are neighbouring columns.

    Attributes:
        each: The members, as `preprocess` left them.
        values: Their values at the times that count, at which each group has two or more, and NaN at the others.
        common: What the members share. Its values are zero at the times that count, and NaN at the others.
        unit_ratio: Each member's unit over the common one. They differ only for a feature.
        incomplete: Which series have a gap that is to propagate.
    """

    each: Preprocessed
    values: Float[Array, "time lanes"]
    common: Preprocessed
    unit_ratio: Float[Array, "series members"]
    incomplete: Bool[Array, " series"]

    def apart(self, flat: Array) -> Array:
        """Split the last axis of an array into one for the series and one for their members."""
        return flat.reshape(*flat.shape[:-1], *self.unit_ratio.shape)


class TwoWayFit(NamedTuple):
    """The least-squares fit of a common mean and of the members' offsets, in bins of time or at single steps.

    Attributes:
        means: The common mean in each bin, measured from its own mean.
        sizes: How many values each bin has, for each member of a full set.
        errors: Each member's part in the error of the means. The sum of their squares estimates its variance.
        n_copies: The degrees of freedom of that estimate: the harmonic mean of one less than the number of members.
    """

    means: Float[Array, "bins series"]
    sizes: Float[Array, "bins series"]
    errors: Float[Array, "bins series members"]
    n_copies: Float[Array, " series"]


def signed_groups(groups: Groups) -> Iterator[tuple[int, slice]]:
    """For each group, the sign with which its mean enters the common mean, and the slice of its members."""
    if len(groups) > 1:
        yield -1, slice(groups[0])
    yield 1, slice(-groups[-1], None)


def common_mean(
    backend: Primitives, x: Float[Array, "time members series"], groups: Groups, options: Options
) -> Preprocessed:
    """The common mean of the members at every time, with the copies of its error."""
    xp, found = backend.xp, members_of(backend, x, groups, options)
    present, first = found.apart(~xp.isnan(found.values)), first_valid(backend, found.values)
    counts, values = like(backend, present, x), xp.where(present, found.apart(found.values - first), 0)
    broken = ~xp.isfinite(values).all((0, 2)) | found.incomplete
    values = xp.where(broken[:, None], 0, values) * found.unit_ratio
    fits = _fit_each(backend, values, counts, groups)
    fit, starts = _difference(backend, fits), found.apart(first + found.each.offset) * found.unit_ratio

    def mean_offset(own: TwoWayFit, group: slice) -> Array:
        """The mean of the fitted offsets of a group's members, given that group's `own` fit."""
        sizes = counts[..., group].sum(0)
        offsets = (values[..., group] - counts[..., group] * own.means[..., None]).sum(0) / xp.maximum(sizes, 1)
        there = like(backend, sizes > 0, x)
        return xp.where(sizes > 0, offsets + starts[:, group], 0).sum(-1) / xp.maximum(there.sum(-1), 1)

    offset = sum(sign * mean_offset(own, group) for own, (sign, group) in zip(fits, signed_groups(groups), strict=True))
    # Members that do not differ show no noise. As a constant, their mean gets the status that says so.
    alike = xp.abs(fit.errors).max((0, 2)) <= EPSILON * xp.abs(fit.means).max(0)
    alike = _are_copies(backend, found.each, alike)
    series = found.common._replace(
        values=xp.where(broken, np.inf, xp.where(alike, 0, fit.means) + found.common.values),
        offset=offset,
        errors=Errors(fit.errors.transpose(0, 2, 1), fit.n_copies),
    )
    if found.each.source is None or len(groups) > 1:
        return series
    source = xp.where(present, found.apart(found.each.source - first_valid(backend, found.each.source)), 0)
    pooled = _fit(backend, source, counts)
    # The errors' squares add up to s^2 / k, for k members whose variance about their mean is s^2 (k - 1) / k.
    between = (pooled.errors**2).sum(-1) * xp.maximum(counts.sum(-1) - 1, 0)
    return series._replace(source=pooled.means + found.common.values, source_variance=between)


def members_in_bins(
    backend: Primitives, x: Float[Array, "time members series"], groups: Groups, options: Options
) -> Summary:
    """Preprocess the members and sum each in their common bins, as `common_mean_from_sums` takes them.

    Fitting the common mean to bins is far less work than fitting it to single steps.
    """
    xp, found, (length, members, _) = backend.xp, members_of(backend, x, groups, options), x.shape
    binning = Binning(*(xp.repeat(part, members) for part in binning_of(backend, found.common, options)))
    rows = room_for(binning.n_bins, most_rows(length, fine=True))

    def in_bins(values: Array) -> tuple[Array, ...]:
        return sum_bins(backend, values, first_valid(backend, values), binning, rows, options)

    (sums, counts), times = in_bins(found.values), None
    if options.times:
        times = options.times.with_gaps(backend, found.each.values)
        times = without_cycle(backend, times, options.period)[0] if options.period else times
        times = in_bins(xp.where(xp.isfinite(found.values), times, np.nan))[0]
    summed = Sums(xp.zeros_like(binning.start), xp.zeros_like(sums[0]), sums * found.unit_ratio.ravel(), counts)
    values = found.values * found.unit_ratio.ravel() if options.feature else found.values
    return Summary(summed, binning, found.each._replace(values=values), times)


def common_mean_from_sums(
    backend: Primitives, each: Summary, groups: Groups, length: int, options: Options
) -> Prepared:
    """The common mean as `Binned`, from the members' sums over the times that count, in their common bins and unit."""
    members = sum(groups)
    xp, rows, binning = backend.xp, len(each.summed.sums), Binning(*(part[::members] for part in each.binning))

    def apart(flat: Array) -> Array:
        return flat.reshape(rows, len(binning.start), members)

    sums, counts = apart(each.summed.sums), apart(each.summed.counts)
    common = _in_common(backend, each.series, members)
    broken = ~xp.isfinite(sums).all((0, 2)) | _incomplete(common, length * members, options)
    fit = _difference(backend, _fit_each(backend, xp.where(broken[:, None], 0, sums), counts, groups))
    totals = fit.means * fit.sizes
    times = None if each.times is None else _fit(backend, apart(each.times), counts).means * fit.sizes
    summary = Summary(
        Sums(xp.zeros_like(binning.start), xp.zeros_like(totals[0]), totals, fit.sizes), binning, common, times
    )
    mean = bins_from_sums(backend, summary, length, options)

    # The errors go into the rows of the closed-up bins, and into the unit of `Bins.centred`.
    bins, scale = mean.data.bins, unit_of(backend, totals)
    in_place = (fit.sizes > 0) | (positions(backend, totals) >= binning.n_bins)
    (errors,) = backend.close_gaps(xp.repeat(in_place, members, 1), fit.errors.reshape(rows, len(scale) * members))
    factor = bins.weights(backend) * like(backend, binning.width, totals) / xp.where(scale > 0, scale, 1)
    reference = ReferenceNoise(apart(errors).transpose(2, 0, 1) * factor, bins.count, fit.n_copies)

    alike = xp.abs(fit.errors).max((0, 2)) * like(backend, binning.width, totals) <= EPSILON * scale
    alike = _are_copies(backend, each.series, alike)
    status = xp.where((mean.status == 0) & alike, int(Status.CONSTANT), mean.status)
    status = xp.where(broken & (mean.n_valid > 0), int(Status.NOT_FINITE), status)
    return mean._replace(data=mean.data._replace(reference=reference), status=status)


def members_of(
    backend: Primitives, x: Float[Array, "time members series"], groups: Groups, options: Options
) -> Members:
    """Preprocess each member on its own, and find the times at which enough of them have a value."""
    xp, (length, members, series) = backend.xp, x.shape
    x, options = _side_by_side(x, groups, options)
    each = preprocess(backend, x, options)._replace(n_valid=(~xp.isnan(x)).sum(0).astype("int32"))
    values = at_shared_times(backend, each.values, groups)
    present = ~xp.isnan(each.values).reshape(len(values), series, members)
    n_cycles = xp.where(present.any(0), xp.broadcast_to(each.n_cycles, x.shape[1:]).reshape(series, members), 0)
    zeros = xp.where(_is_shared(present, groups), 0, like(backend, np.nan, x))
    common = _in_common(backend, each, members)._replace(values=zeros, n_cycles=n_cycles.max(-1))
    unit = xp.broadcast_to(each.unit, x.shape[1:]).reshape(series, members)
    unit_ratio = like(backend, unit / xp.where(common.unit > 0, common.unit, 1)[:, None], x)
    return Members(each, values, common, unit_ratio, _incomplete(common, length * members, options))


def members_transformed(
    backend: Primitives,
    x: Float[Array, "time members series"],
    transform: Callable[..., Transformed],
    groups: Groups,
    options: Options,
) -> Transformed:
    """Apply `transform(backend, x, options)` to each member, with any feature taken as `members_of` takes it."""
    length, members, series = x.shape
    values = transform(backend, *_side_by_side(x, groups, options)).values
    return Transformed(values.reshape(length, series, members).transpose(0, 2, 1))


def _side_by_side(
    x: Float[Array, "time members series"], groups: Groups, options: Options
) -> tuple[Float[Array, "time lanes"], Options]:
    """Lay out the members of each series as neighbouring columns, and return them with the options to use.

    For two groups, the feature `Rank` is replaced by `RankOfDifferences`.
    """
    if len(groups) > 1 and isinstance(options.feature, Rank):
        options = replace(options, feature=RankOfDifferences(groups))
    return x.transpose(0, 2, 1).reshape(len(x), x.shape[1] * x.shape[2]), options


def at_shared_times(backend: Primitives, x: Float[Array, "time lanes"], groups: Groups) -> Float[Array, "time lanes"]:
    """Set the members to NaN at the times at which a group has fewer than two values.

    The members of each series are neighbouring columns of `x`.
    """
    xp, apart = backend.xp, x.reshape(len(x), x.shape[1] // sum(groups), sum(groups))
    gaps = xp.isnan(apart)

    def without_lone_values() -> Array:
        return xp.where(_is_shared(~gaps, groups)[..., None], apart, np.nan).reshape(x.shape)

    return backend.if_any(gaps, without_lone_values, lambda: x)


def _is_shared(present: Bool[Array, "time series members"], groups: Groups) -> Bool[Array, "time series"]:
    """Whether every group has two or more members with a value, at each time."""
    return reduce(and_, (present[..., group].sum(-1) > 1 for _, group in signed_groups(groups)))


def _are_copies(backend: Primitives, each: Preprocessed, alike: Bool[Array, " series"]) -> Bool[Array, " series"]:
    """Which series have members that are `alike` in a feature, and whose own values also follow one pattern.

    The feature alone cannot tell: a huge trend gives all members the same ranks, although each has its own noise.
    """
    xp, source = backend.xp, each.source
    if source is None or not len(alike):
        return alike

    def compared() -> Array:
        values = centred(backend, source, xp.isfinite(source))
        patterns = xp.where(xp.isfinite(source), ratio(backend, values, unit_of(backend, values)), np.nan)
        return alike & ~(xp.abs(xp.diff(patterns.reshape(len(source), len(alike), -1))) > 10 * EPSILON).any((0, 2))

    return backend.if_any(alike, compared, lambda: alike)


def _incomplete(common: Preprocessed, size: int, options: Options) -> Bool[Array, " series"]:
    """Which series have fewer than `size` values, where a gap is to propagate."""
    assert common.n_valid is not None
    return (common.n_valid < size) & options.propagate


def _in_common(backend: Primitives, each: Preprocessed, members: int) -> Preprocessed:
    """Combine the members' units and counts into one `Preprocessed` for each series. Its `values` have no rows."""
    unit, n_phase_means, n_valid = (
        backend.xp.broadcast_to(part, each.values.shape[1:]).reshape(each.values.shape[1] // members, members)
        for part in (each.unit, each.n_phase_means, each.n_valid)
    )
    nothing, n_valid = each.values[:0, ::members], n_valid.sum(-1).astype("int32")
    return Preprocessed(nothing, unit=unit.max(-1), n_phase_means=n_phase_means.max(-1), n_valid=n_valid)


def _fit_each(
    backend: Primitives,
    sums: Float[Array, "bins series members"],
    counts: Float[Array, "bins series members"],
    groups: Groups,
) -> list[TwoWayFit]:
    """Fit the common mean and the members' offsets to each group separately."""
    return [_fit(backend, sums[..., group], counts[..., group]) for _, group in signed_groups(groups)]


def _difference(backend: Primitives, fits: list[TwoWayFit]) -> TwoWayFit:
    """The fit for the second group's mean less the first one's. The fit of a single group is returned as it is."""
    if len(fits) == 1:
        return fits[0]
    xp, (first, second) = backend.xp, fits
    shares = squared_shares(backend, [(fit.errors**2).sum(-1) for fit in fits])
    in_all = xp.maximum(like(backend, first.sizes > 0, first.sizes).sum(0), 1)
    inverse_df = sum(share.sum(0) / in_all / fit.n_copies for share, fit in zip(shares, fits, strict=True))
    return TwoWayFit(
        second.means - first.means,
        2 * first.sizes * second.sizes / xp.maximum(first.sizes + second.sizes, EPSILON),
        xp.concatenate([-first.errors, second.errors], -1),
        1 / xp.maximum(inverse_df, 1 / (first.n_copies + second.n_copies)),
    )


def squared_shares(backend: Primitives, variances: list[Array]) -> list[Array]:
    """The squares w_g^2, where w_g is the share of group g in the sum of these variances.

    By Welch and Satterthwaite, that sum has f degrees of freedom, with 1 / f = sum_g w_g^2 / f_g. A share from a few
    members is too uncertain for that, so its square is averaged over time first.
    """
    total = sum(variances[1:], variances[0])
    return [(each / backend.xp.where(total > 0, total, 1)) ** 2 for each in variances]


def _fit(
    backend: Primitives, sums: Float[Array, "bins series members"], counts: Float[Array, "bins series members"]
) -> TwoWayFit:
    """Fit the common mean and the members' offsets, given each member's sum and number of values in each bin."""
    xp = backend.xp
    in_bin, of_member = xp.maximum(counts.sum(-1, keepdims=True), 1), xp.maximum(counts.sum(0), 1)

    def without_offsets(x: Array) -> Array:
        return x - counts * (x.sum(0) / of_member)

    def effect_on_means(x: Array) -> Array:
        """The least-squares effect of these sums on the means. Where members come and go, it includes their offsets."""

        def by_backfitting() -> Array:
            found, present = x / in_bin, counts.transpose(1, 0, 2)
            for _ in range(SWEEPS):
                offsets = backend.matmul((counts / of_member).transpose(1, 2, 0), found.transpose(1, 0, 2))
                found = (x + backend.matmul(present, offsets).transpose(1, 0, 2)) / in_bin
            return found

        return backend.if_any((counts != counts[..., :1]).any((0, 2)), by_backfitting, lambda: x / in_bin)

    means = effect_on_means(without_offsets(sums).sum(-1, keepdims=True))
    # A member pulls the mean its own way, and so differs from it by less than its noise: by sqrt(1 - leverage).
    residuals = without_offsets(sums - counts * means) / xp.sqrt(xp.maximum(1 - counts / in_bin, EPSILON))
    members = like(backend, (counts > 0).sum(-1), sums)
    n_copies = (members > 0).sum(0) / xp.maximum(((members > 0) / xp.maximum(members - 1, 1)).sum(0), EPSILON)
    return TwoWayFit(
        means[..., 0],
        counts.sum(-1) / xp.maximum(members.max(0), 1),
        effect_on_means(without_offsets(residuals)),
        like(backend, xp.maximum(n_copies, 1), sums),
    )
