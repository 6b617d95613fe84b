"""Warn where two groups are compared by exceedances of each member's own quantile, and that would mislead.

Under a response that both groups share, the highest values of a quiet member crowd into the time of the response,
while those of a noisy member stay scattered. So the groups' exceedances differ, although their responses do not.
"""

import warnings

import numpy as np
from jaxtyping import Shaped

from snjax._core.arrays import Array, as_floats
from snjax._core.warn import warn
from snjax._stats.preprocessing.period import Period

BLOCKS, MOST_SERIES = 20, 200
"""The record is judged on about so many blocks of time, and in at most so many of its series."""

CLEAR, SHARE = 3, 0.1
"""The warning is given if, in more than this SHARE of the series, the groups share a response and differ in noise.

Each of the two must hold by CLEAR standard errors.
"""


def warn_of_unequal_noise(
    x: Shaped[Array, "time members *batch"], groups: tuple[int, ...], period: Period | None
) -> None:
    """Warn if the groups share a response, and their noise differs in size."""
    batch, cycle = x.shape[2:] or (1,), period.steps if period else 1
    width = round(cycle * max(len(x) // (BLOCKS * cycle), 1))
    if not x.size or (n_blocks := len(x) // width) < 2:
        return
    chosen = np.unravel_index(np.unique(np.linspace(0, np.prod(batch) - 1, MOST_SERIES).astype(int)), batch)
    sample = as_floats(x.reshape(*x.shape[:2], *batch)[: n_blocks * width].T[chosen[::-1]].T).astype(float)
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):  # series without values give NaN
        sample = (sample - np.nanmean(sample, 0)).reshape(n_blocks, width, *sample.shape[1:])
        parts = np.split(sample, groups[:1], 2)
        noise = [np.nanmean(np.nanvar(each, 2, ddof=1), (0, 1)) for each in parts]
        first, second = (np.nanmean(each, (1, 2)) for each in parts)
        correlation = np.nansum(first * second, 0) / np.sqrt(np.nansum(first**2, 0) * np.nansum(second**2, 0))
        error = sum(2 / (n_blocks * (size - 1)) for size in groups) ** 0.5
        unequal = np.abs(np.log(noise[0] / noise[1])) > CLEAR * error
        shared = np.arctanh(np.minimum(correlation, 1)) * max(n_blocks - 3, 1) ** 0.5 > CLEAR
    if np.mean(unequal & shared) > SHARE:
        warn(
            "the groups share a response and one is noisier, so they exceed their own quantiles at different times "
            'even if their responses are equal: to compare the responses, use feature="mean" or "rank"'
        )
