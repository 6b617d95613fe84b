"""The bootstrap of an onset.

Which response is meant is decided once, on all the data: its sign, its first significant time and the end of its rise.
If each resample decided that anew, some would date another component, and the interval would span both.

A resample draws the members with replacement, within each group. Its anomaly is m_t + sum_j w_j e_tj, where w_j counts
the draws of the member j, and e_tj is its part in the error of m_t. The scores of the curves are linear in the anomaly,
so they are worked out for each member, and a resample costs only their weighted sum.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array, Fields
from snjax._core.job import Prepared
from snjax._core.primitives import Primitives
from snjax._stats.changes.response import Response, filled
from snjax._stats.columns import like, pick
from snjax._stats.preprocessing.anomaly import Anomaly, anomaly_with_errors
from snjax._stats.preprocessing.common_mean import Groups
from snjax._stats.preprocessing.options import Options


class ToResample(NamedTuple):
    """An anomaly, each member's part in its error, and the position from which its response is traced back."""

    anomaly: Anomaly
    errors: Float[Array, "time members series"]
    first: Float[Array, " series"]


def to_resample(
    backend: Primitives, x: Array, first: Array, wanted: Array, groups: Groups, options: Options, baseline: range
) -> Prepared:
    """Compute the anomaly and each member's part in its error, as the first half of the bootstrap's job.

    The backend skips the series that are not `wanted`.
    """
    prepared, errors = anomaly_with_errors(backend, backend.stop_gradient(x), groups, options, baseline)
    first = like(backend, backend.xp.where(first > 0, first, 0), errors)
    return prepared._replace(data=ToResample(prepared.data, errors.transpose(0, 2, 1), first))


def resampled_onsets(
    backend: Primitives, data: ToResample, groups: Groups, baseline: range, count: int, alpha: float
) -> Fields:
    """Date the onset in `count` bootstrap resamples, and give their percentile interval at the level 1 - `alpha`.

    Returns the `resampled` onsets, `onset_lower` and `onset_upper`. A resample without a rise has the onset -1, and is
    left out of the interval. A lower bound that follows a gap is moved back over it.
    """
    xp, response = backend.xp, Response.at(backend, data.anomaly, data.first.astype("int32"), baseline)
    rise, errors = response.rise(backend), response.sign * filled(backend, data.errors, response.valid)
    of_members = rise.scores(backend, xp.concatenate([response.y[:, None], errors], 1))
    weights = like(backend, np.concatenate([np.ones((1, count), "int32"), draws(groups, count).T]), errors)
    scores = backend.matmul(of_members.transpose(0, 1, 3, 2).reshape(-1, len(weights)), weights)
    scores = scores.reshape(*of_members.shape[:2], errors.shape[-1], count)
    starts = rise.start(backend, scores, len(errors)).T
    onsets = xp.where(starts < 0, -1, response.as_onsets(backend, starts))

    ordered, n_missing = xp.sort(onsets, axis=0), (onsets < 0).sum(0, dtype="int32")
    outside = (alpha / 2 * like(backend, count - n_missing - 1, errors)).astype("int32")
    lower, upper = pick(backend, ordered, n_missing + outside), pick(backend, ordered, count - 1 - outside)
    return {"resampled": onsets, "onset_lower": response.before_any_gap(backend, lower), "onset_upper": upper}


@lru_cache(maxsize=1)
def draws(groups: Groups, count: int) -> Int[Array, "resamples members"]:
    """How often each bootstrap resample holds each member.

    The seeds are fixed, so the draws depend only on the sizes of the groups and the number of resamples.
    """
    each = (np.random.default_rng(i).multinomial(size, np.full(size, 1 / size), count) for i, size in enumerate(groups))
    return np.concatenate([*each], 1).astype("int32")
