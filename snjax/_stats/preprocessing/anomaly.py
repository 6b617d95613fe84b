"""The replicates' mean less its baseline, at every time, and what their differences show of its error."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from snjax._core.arrays import Array
from snjax._core.job import Prepared
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, first_valid, like, positions
from snjax._stats.preprocessing.common_mean import Groups, members_of, signed_groups, squared_shares
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.screen import MIN_LENGTH, screen
from snjax._stats.preprocessing.series import too_short


class Anomaly(NamedTuple):
    """The mean of the members, each less its own mean over the baseline. Of two groups, the difference of those.

    At each time, the members' residuals are scaled to a vector r_t of length one.

    Attributes:
        mean: The anomaly itself, and zero at the times that have none.
        standard_error: Its standard error, and one at the times that have none.
        df: Its degrees of freedom. Zero where a group has fewer than two members, or where they do not differ.
        path_length: The sum of the angles between successive r_t. The rougher the noise, the longer it is.
        roughness: One less the correlation of the errors at successive times.
        skewness: The skewness of the error of the mean, averaged over time.
    """

    mean: Float[Array, "time series"]
    standard_error: Float[Array, "time series"]
    df: Float[Array, "time series"]
    path_length: Float[Array, " series"]
    roughness: Float[Array, " series"]
    skewness: Float[Array, " series"]


def anomaly_of(
    backend: Primitives, x: Float[Array, "time members series"], groups: Groups, options: Options, baseline: range
) -> Prepared:
    """The `Anomaly`, in a unit of order one. The `baseline` holds positions along time."""
    xp, found, length = backend.xp, members_of(backend, x, groups, options), len(x)
    values = found.apart(found.values - first_valid(backend, found.values)) * found.unit_ratio
    broken = xp.isinf(values).any((0, 2)) | found.incomplete
    present = xp.isfinite(values)
    values, within = xp.where(present, values, 0), slice(baseline.start, baseline.stop)
    in_baseline = like(backend, present[within].sum(0), x)
    weights = like(backend, present & (in_baseline > 0), x)  # a member without a baseline has no anomaly
    values = weights * (values - values[within].sum(0) / xp.maximum(in_baseline, 1))
    scale = backend.stop_gradient(xp.abs(values).max((0, 2)))
    values = values / xp.where(scale > 0, scale, 1)[:, None]

    means, errors, dfs = [], [], []
    for sign, group in signed_groups(groups):
        count = weights[..., group].sum(-1, keepdims=True)
        mean = values[..., group].sum(-1, keepdims=True) / xp.maximum(count, 1)
        means.append(sign * mean[..., 0])
        factor = sign / xp.sqrt(xp.maximum(count * (count - 1), 1))
        errors.append(factor * (values[..., group] - weights[..., group] * mean))
        dfs.append(count[..., 0] - 1)
    variances = [(each * each).sum(-1) for each in errors]
    variance, enough = sum(variances[1:], variances[0]), xp.stack(dfs).min(0) > 0
    valid = enough & (variance > EPSILON**2)
    standard_error, df = xp.sqrt(xp.where(valid, variance, 1)), _welch_df(backend, variances, dfs, valid)

    r = xp.concatenate(errors, -1) * (like(backend, valid, x) / standard_error)[..., None]
    chords = ((r[1:] - r[:-1]) ** 2).sum(-1)  # squared
    angles = 2 * xp.arcsin(xp.sqrt(xp.clip(chords / 4, EPSILON**2, 1 - EPSILON)))
    unbiased = xp.sqrt(df * (df + 1) + EPSILON) / xp.maximum(df - 1, 1)  # the factor of Fisher's sample skewness
    anomaly = Anomaly(
        xp.where(valid, sum(means), 0),
        standard_error,
        df,
        xp.where(valid[1:] | valid[:-1], angles, 0).sum(0),
        1 - _mean_where(backend, 1 - chords / 2, valid[1:] & valid[:-1]),
        _mean_where(backend, unbiased * (r * r * r).sum(-1), valid),
    )

    common, inside = found.common, is_within(backend, baseline, valid)
    assert common.n_valid is not None
    short = too_short(enough.sum(0), MIN_LENGTH, common.n_phase_means) | ~(enough & inside).any(0)
    varies = xp.where(broken, np.inf, like(backend, valid.any(0), x))
    status = screen(backend, length, common.n_valid, varies, short, propagate=False)
    return Prepared(anomaly, status, common.n_valid, scale * common.unit)


def is_within(backend: Primitives, baseline: range, x: Array) -> Bool[Array, "time 1"]:
    """Which rows of `x` belong to the baseline."""
    return (positions(backend, x) >= baseline.start) & (positions(backend, x) < baseline.stop)


def _welch_df(
    backend: Primitives, variances: list[Array], dfs: list[Array], valid: Array
) -> Float[Array, "time series"]:
    """The degrees of freedom of the sum of the groups' variances. See `squared_shares`."""
    xp, shares, dfs = backend.xp, squared_shares(backend, variances), [backend.xp.maximum(df, 1) for df in dfs]
    usual = sum(_mean_where(backend, share, valid) / df for share, df in zip(shares, dfs, strict=True))
    # At a time when members are missing, the shares are others than usual.
    own = sum(share / df for share, df in zip(shares, dfs, strict=True))
    own = xp.where(sum(dfs) < sum(df.max(0) for df in dfs), own, 0)
    return xp.where(valid, 1 / xp.maximum(xp.maximum(usual, own), EPSILON), 0)


def _mean_where(backend: Primitives, x: Float[Array, "time series"], counted: Array) -> Float[Array, " series"]:
    return backend.xp.where(counted, x, 0).sum(0) / like(backend, backend.xp.maximum(counted.sum(0), 1), x)
