"""Warn of replicates that share their noise, as the stations of a region share their weather.

Whatever all the replicates share is taken for their mean. If that includes noise, their differences miss it, and every
test is far too ready to reject. Shared noise is told from a shared response by two signs. It is there at most times,
where a response to an event is there at a few. And it is rough from step to step, where an evoked response is smooth.

Both are read from the second differences z_tj, in which a slow mean cancels. Scaled to one size for each member, those
of k members give at each time the correlation r_t = ((sum_j z_tj)^2 / sum_j z_tj^2 - 1) / (k - 1). For independent
members its mean is zero, and its variance is at most 2 / (k (k - 1)). The mean counts as rough if it turns at most of
its steps: white noise turns at two thirds of them, and a random walk at half.
"""

import math

import numpy as np
from jaxtyping import Float, Shaped

from snjax._core.arrays import Array, as_floats
from snjax._core.primitives import Primitives
from snjax._core.warn import warn
from snjax._stats.preprocessing.period import Period
from snjax._stats.preprocessing.screen import MIN_LENGTH
from snjax._stats.preprocessing.seasonal import without_cycle

MOST_SERIES, MOST_MEMBERS, MOST_STEPS = 8, 256, 2048
"""The check looks at no more series, members and steps than these, so that it costs little beside the analysis."""

LEAST_SCORE = 4
"""For a warning, the mean of the correlations r_t between members must be this many standard errors above zero."""

LEAST_CORRELATION = 0.025
"""For a warning, the correlation r_t between the members must exceed this at most times.

Among many members, a true correlation of 0.05 gives r_t about this median.
"""


def warn_of_shared_noise(x: Shaped[Array, "time members *batch"], period: Period | None) -> None:
    """Warn if the members plainly share their noise in half or more of some evenly spread series."""
    count, x = math.prod(x.shape[2:]) * (len(x) > MIN_LENGTH), x[:, :: -(-x.shape[1] // MOST_MEMBERS)]
    chosen = np.linspace(0, count - 1, min(count, MOST_SERIES)).astype(int)
    with np.errstate(all="ignore"):
        series = (as_floats(_series_number(x, int(each))) for each in chosen)
        verdicts = [each for members in series if (each := _share_noise(members, period)) is not None]
    if verdicts and np.mean(verdicts) >= 0.5:
        warn(
            "the replicates rise and fall together from step to step, as stations do that share their weather. Their "
            "differences cannot show that noise, so the p-values are far too small. For one trend of such a region, "
            "pass joint in place of replicates"
        )


def _series_number(x: Shaped[Array, "time members *batch"], number: int) -> Shaped[Array, "time members"]:
    """One series of a batch that is taken to be flattened, without copying the others."""
    for position in np.unravel_index(number, x.shape[2:]):
        x = x[:, :, position]
    return x


def _share_noise(x: Float[Array, "time members"], period: Period | None) -> bool | None:
    """Whether the members of one series share their noise: they correlate at most times, and their mean is rough.

    Returns None if too few times have two members to tell.
    """
    x = np.where(np.isinf(x), np.nan, x)
    x = without_cycle(Primitives(), x, period)[0] if period else x
    steps = np.diff(x[(~np.isnan(x)).sum(1) > 1][:MOST_STEPS].astype(float), axis=0)
    valid = ~np.isnan(steps)
    steps = steps / (np.nansum(np.abs(steps), 0) / valid.sum(0))
    z = np.diff(steps, axis=0)
    k, squares = (~np.isnan(z)).sum(1), np.nansum(z**2, 1)
    if (used := (k > 1) & (squares > 0)).sum() < MIN_LENGTH:
        return None
    r, weights = ((np.nansum(z, 1) ** 2 / squares - 1) / (k - 1))[used], np.sqrt(k * (k - 1) / 2)[used]
    # Neighbouring second differences overlap, which about doubles the variance of a sum of their products.
    score = (r * weights).sum() / math.sqrt(2 * len(r))
    rises = np.nansum(steps, 1)
    signs = r > LEAST_CORRELATION, (rises[1:] * rises[:-1] < 0)[used]
    return bool(score > LEAST_SCORE and all(np.average(each, weights=weights) > 0.5 for each in signs))
