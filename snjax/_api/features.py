"""The features by name, and those that take a setting."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias, cast

from snjax._api.choices import FeatureName
from snjax._core.arrays import Array
from snjax._core.checks import LONGEST, one_of, plain, probability, whole_number
from snjax._stats.preprocessing.features import Autocovariance, Exceedance, Feature, Function, Rank, Variance

OneFeature: TypeAlias = FeatureName | Feature | Callable[[Array], Array]
FeatureChoice: TypeAlias = OneFeature | Sequence[OneFeature]

FEATURES: dict[str, Feature | None] = {"mean": None, "variance": Variance(), "rank": Rank()}
SPELLINGS = ", ".join([*FEATURES, "autocovariance:LAG[,LAG...]", "exceedance:QUANTILE"])


def feature_named(text: str) -> FeatureChoice:
    """The feature for one of the `SPELLINGS` of the command line, or for its name in the attributes of a result."""
    name, *values = re.split(r"[:(,=]\s*", text.removesuffix(")"))
    match name, values:
        case "autocovariance", [_, *_]:
            return autocovariance(map(int, values))
        case "exceedance", [quantile]:
            return exceedance(float(quantile))
        case _, [] if name in FEATURES:
            return cast(FeatureName, name)
    raise ValueError(f"{text!r} is none of {SPELLINGS}")


def features_of(feature: Any) -> list[Feature | None]:
    if isinstance(feature, list | tuple) and feature:
        return [each for part in feature for each in features_of(part)]
    if isinstance(feature, Feature):
        return [feature]
    if callable(feature):
        return [Function(feature)]
    one_of("feature, unless it is a function or from snjax.features,", feature, FEATURES)
    return [FEATURES[feature]]


def autocovariance(lag: int | Iterable[int]) -> Feature | tuple[Feature, ...]:
    """The products of values `lag` steps apart, each measured from the series' mean, which must be constant.

    With `null="zero"` it tests for correlation at that lag. Several lags are tested jointly: a portmanteau test.

    Args:
        lag: The distance h in steps, or several. The feature is (x_t - m) (x_{t-h} - m), for the mean m.

    Returns:
        A value for the keyword `feature`.

    Raises:
        ValueError: If a lag is negative or no whole number.

    Examples:
        >>> import numpy as np, snjax
        >>> noise = np.random.default_rng(0).standard_normal(1001)
        >>> series = [noise[1:], noise[1:] + noise[:-1] / 2]
        >>> snjax.test(series, null="zero", feature=snjax.features.autocovariance([1, 2, 3])).reject.tolist()
        [False, True]
    """
    given = lag if isinstance(lag := plain(lag), Iterable) else [lag]
    lags = tuple(Autocovariance(whole_number("lag", each, 0, LONGEST)) for each in given)
    return lags[0] if len(lags) == 1 else lags


def exceedance(quantile: float) -> Feature:
    """One where a value is above that quantile of its own series, else zero: did extremes become more frequent?

    If ties make the quantile the largest value, as in rounded data, the values that reach it count.

    Args:
        quantile: The share of the values that lie at or below the threshold.

    Returns:
        A value for the keyword `feature`.

    Raises:
        ValueError: If the quantile is not strictly between 0 and 1.

    Examples:
        >>> import numpy as np, snjax
        >>> x = np.random.default_rng(0).standard_normal(2000) * np.repeat([1, 2], 1000)
        >>> bool(snjax.test(x, feature=snjax.features.exceedance(0.9), memory="auto").reject)
        True
    """
    return Exceedance(probability("quantile", quantile))
