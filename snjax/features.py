"""What to test other than the mean, for `feature=`.

Each feature turns a series into another whose mean is the thing of interest. `"variance"` and `"rank"` go by
name, and any function of a series will do too.
"""

from collections.abc import Iterable

from snjax._input import LONGEST, probability, whole_number
from snjax._stats.features import Autocovariance, Exceedance, Feature

__all__ = ["autocovariance", "exceedance"]


def autocovariance(lag: int | Iterable[int]) -> Feature | tuple[Feature, ...]:
    """The products of values `lag` steps apart, each measured from the series' mean, which must be constant.

    With `null="zero"` it tests for correlation at that lag. Several lags are tested jointly: a portmanteau test.

    Examples:
        >>> import numpy as np, snjax
        >>> noise = np.random.default_rng(0).standard_normal(1001)
        >>> series = [noise[1:], noise[1:] + noise[:-1] / 2]
        >>> snjax.test(series, null="zero", feature=autocovariance([1, 2, 3])).reject.tolist()
        [False, True]
    """
    given = lag if isinstance(lag, Iterable) else [lag]
    lags = tuple(Autocovariance(whole_number("lag", each, 0, LONGEST)) for each in given)
    return lags[0] if len(lags) == 1 else lags


def exceedance(quantile: float) -> Feature:
    """One where a value is above that quantile of its own series, else zero: did extremes become more frequent?"""
    return Exceedance(probability("quantile", quantile))
