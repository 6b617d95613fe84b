"""The replicates' mean less its baseline, at every time, and what their differences show of its error.

Counts, spikes and dry days are tied. At some times all the members then agree by chance, and show no noise although
their mean is off. So the variance between the members has a floor: the share of the values that are tied with a
neighbour in time, times the usual variance. It is zero for continuous data. Ranks crowd at their bounds, where the
members would seem to agree too, so their normal scores are analysed.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from snjax._core.arrays import Array
from snjax._core.job import Prepared
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, first_valid, like, mean_where, pad, positions
from snjax._stats.preprocessing.baseline import about_whole_cycle, baseline_means
from snjax._stats.preprocessing.common_mean import Groups, Members, members_of, signed_groups, squared_shares
from snjax._stats.preprocessing.features import Rank
from snjax._stats.preprocessing.group_ranks import NormalScore
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.screen import MIN_LENGTH, screen
from snjax._stats.preprocessing.series import too_short


class Anomaly(NamedTuple):
    """The mean of the members, each less its own mean over the baseline. For two groups, the difference of two such.

    With a seasonal cycle, the mean over the baseline is taken in each phase.

    At each time, the members' residuals are scaled to a vector r_t of length one.

    Attributes:
        mean: The anomaly itself, and zero at the times that have none.
        standard_error: Its standard error, and one at the times that have none.
        shown: The share of the standard error that the members' own spread shows at that time. It is one, unless the
            floor for ties is higher.
        df: The degrees of freedom of the standard error. They are zero where a group has fewer than two members, or
            where the members do not differ.
        path_length: The sum of the angles between successive r_t. The rougher the noise, the longer it is.
        roughness: One less the correlation of the errors at successive times.
        skewness: The skewness of the error of the mean, averaged over time.
    """

    mean: Float[Array, "time series"]
    standard_error: Float[Array, "time series"]
    shown: Float[Array, "time series"]
    df: Float[Array, "time series"]
    path_length: Float[Array, " series"]
    roughness: Float[Array, " series"]
    skewness: Float[Array, " series"]


def anomaly_of(
    backend: Primitives, x: Float[Array, "time members series"], groups: Groups, options: Options, baseline: range
) -> Prepared:
    """Prepare the `Anomaly` of the replicates `x`, in a unit of order one. `baseline` holds positions along time."""
    return anomaly_with_errors(backend, x, groups, options, baseline)[0]


def anomaly_with_errors(
    backend: Primitives, x: Float[Array, "time members series"], groups: Groups, options: Options, baseline: range
) -> tuple[Prepared, Float[Array, "steps series members"]]:
    """Prepare the `Anomaly` as `anomaly_of` does, and also return each member's part in the error of its mean.

    The squares of those parts add up to the variance of the mean, before any floor for ties.
    """
    xp, found, length = backend.xp, _members(backend, x, groups, options), len(x)
    values = found.apart(found.values - first_valid(backend, found.values)) * found.unit_ratio
    broken = xp.isinf(values).any((0, 2)) | found.incomplete
    values = xp.where(xp.isinf(values), np.nan, values).reshape(found.values.shape)
    before, n_phase_means = baseline_means(backend, values, baseline, options.period)
    values = found.apart(values - before)  # a member without a baseline has no anomaly
    present = ~xp.isnan(values)
    weights, values = like(backend, present, x), xp.where(present, values, 0)
    scale = backend.stop_gradient(xp.abs(values).max((0, 2)))
    values = values / xp.where(scale > 0, scale, 1)[:, None]

    ties = _ties(backend, x, found, options)
    means, errors, own, variances, dfs = [], [], [], [], []
    for sign, group in signed_groups(groups):
        count = weights[..., group].sum(-1, keepdims=True)
        mean = values[..., group].sum(-1, keepdims=True) / xp.maximum(count, 1)
        means.append(sign * mean[..., 0])
        factor = sign / xp.sqrt(xp.maximum(count * (count - 1), 1))
        errors.append(factor * (values[..., group] - weights[..., group] * mean))
        own.append((errors[-1] ** 2).sum(-1))
        variances.append(_floored(backend, own[-1], count[..., 0], ties[..., group], baseline))
        dfs.append(count[..., 0] - 1)
    variance, enough = sum(variances[1:], variances[0]), xp.stack(dfs).min(0) > 0
    valid = enough & (variance > EPSILON**2)
    standard_error, df = xp.sqrt(xp.where(valid, variance, 1)), _welch_df(backend, variances, dfs, valid)

    shown, parts = xp.sqrt(xp.maximum(sum(own[1:], own[0]), EPSILON**2)), xp.concatenate(errors, -1)
    r = parts * (like(backend, valid, x) / shown)[..., None]
    chords = ((r[1:] - r[:-1]) ** 2).sum(-1)  # squared
    angles = 2 * xp.arcsin(xp.sqrt(xp.clip(chords / 4, EPSILON**2, 1 - EPSILON)))
    unbiased = xp.sqrt(df * (df + 1) + EPSILON) / xp.maximum(df - 1, 1)  # the factor of Fisher's sample skewness
    anomaly = Anomaly(
        xp.where(valid, sum(means), 0),
        standard_error,
        shown / standard_error,
        df,
        xp.where(valid[1:] | valid[:-1], angles, 0).sum(0),
        1 - mean_where(backend, 1 - chords / 2, valid[1:] & valid[:-1]),
        mean_where(backend, unbiased * (r * r * r).sum(-1), valid),
    )

    common, inside = found.common, is_within(backend, baseline, valid)
    assert common.n_valid is not None
    short = too_short(enough.sum(0), MIN_LENGTH, found.apart(n_phase_means).max(-1)) | ~(enough & inside).any(0)
    varies = xp.where(broken, np.inf, like(backend, valid.any(0), x))
    status = screen(backend, length, common.n_valid, varies, short, propagate=False)
    return Prepared(anomaly, status, common.n_valid, scale * common.unit), parts


def is_within(backend: Primitives, baseline: range, x: Array) -> Bool[Array, "time 1"]:
    """Which rows of `x` belong to the baseline."""
    return (positions(backend, x) >= baseline.start) & (positions(backend, x) < baseline.stop)


def _members(backend: Primitives, x: Float[Array, "time members series"], groups: Groups, options: Options) -> Members:
    """The members' values or their feature, from which the seasonal cycle has yet to be removed."""
    if options.period and options.feature and options.feature.of_anomalies and len(x) >= MIN_LENGTH:
        x = about_whole_cycle(backend, x.reshape(len(x), x.shape[1] * x.shape[2]), options.period).reshape(x.shape)
    feature = NormalScore() if isinstance(options.feature, Rank) else options.feature
    return members_of(backend, x, groups, replace(options, feature=feature, period=None))


def _ties(
    backend: Primitives, x: Float[Array, "time members series"], found: Members, options: Options
) -> Bool[Array, "2 time series members"]:
    """Two masks: which values, or their features, equal that of a neighbour in time, and which have a neighbour.

    A value's neighbours are one step before and after it, or one cycle if there is a period.
    """
    xp, length = backend.xp, len(found.values)
    lag = min(round(options.period.steps) if options.period else 1, length)
    values, later, earlier = found.apart(found.values), slice(lag, None), slice(length - lag)
    same, present = values[later] == values[earlier], ~xp.isnan(values)
    both = present[later] & present[earlier]
    if options.feature and len(x) == length:  # A series that had to be padded is too short to be tested.
        same = same | (both & (x[later] == x[earlier]).transpose(0, 2, 1))
    return xp.stack([pad(backend, pairs, lag, 0) | pad(backend, pairs, 0, lag) for pairs in (same, both)])


def _floored(
    backend: Primitives,
    variance: Float[Array, "time series"],
    count: Float[Array, "time series"],
    ties: Bool[Array, "2 time series members"],
    baseline: range,
) -> Float[Array, "time series"]:
    """The variance of the mean of `count` members, with the floor for ties.

    A response may change both the ties and the noise. So the floor is found within the baseline and outside it, and
    the higher one is taken.
    """
    xp, inside = backend.xp, is_within(backend, baseline, count)
    n_tied, n_compared = like(backend, ties.sum(-1, dtype="int32"), count)

    def floor(part: Array) -> Array:
        share = mean_where(backend, n_tied, part) / xp.maximum(mean_where(backend, n_compared, part), EPSILON)
        return share * mean_where(backend, variance * count, part & (count > 1))

    return xp.maximum(variance, xp.maximum(floor(inside), floor(~inside)) / xp.maximum(count, 1))


def _welch_df(
    backend: Primitives, variances: list[Array], dfs: list[Array], valid: Array
) -> Float[Array, "time series"]:
    """The Welch-Satterthwaite degrees of freedom of the sum of the groups' variances. See `squared_shares`."""
    xp, shares, dfs = backend.xp, squared_shares(backend, variances), [backend.xp.maximum(df, 1) for df in dfs]
    usual = sum(mean_where(backend, share, valid) / df for share, df in zip(shares, dfs, strict=True))
    # At a time when members are missing, the shares are others than usual.
    own = sum(share / df for share, df in zip(shares, dfs, strict=True))
    own = xp.where(sum(dfs) < sum(df.max(0) for df in dfs), own, 0)
    return xp.where(valid, 1 / xp.maximum(xp.maximum(usual, own), EPSILON), 0)
