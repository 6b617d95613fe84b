"""Turn the settings that the public functions share into a `Reading`."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from snjax._input import at_least, one_of, refuse_gaps
from snjax._stats.features import Feature, Function, Rank, Variance
from snjax._stats.reading import Reading
from snjax._types import Array

FeatureChoice: TypeAlias = str | Feature | Callable[[Array], Array] | Sequence[str | Feature | Callable[[Array], Array]]

FEATURES: dict[str, Feature | None] = {"mean": None, "variance": Variance(), "rank": Rank()}


def readings_of(
    x: Array, feature: FeatureChoice, period: Any, nan_policy: str, null: str = "constant", joint: bool = False
) -> tuple[Array, list[Reading]]:
    """The data, checked for gaps if need be, and a reading for each feature."""
    one_of("nan_policy", nan_policy, ("omit", "propagate", "raise"))
    period = None if period is None else at_least("period", period, 2)
    features = features_of(feature)
    for each in features:
        if null == "zero" and each and not each.can_be_zero:
            raise ValueError(f'the mean of the feature "{each}" cannot be zero: test it with null="constant"')
    readings = [Reading(each, period, nan_policy == "propagate", joint or len(features) > 1) for each in features]
    return refuse_gaps(x) if nan_policy == "raise" else x, readings


def features_of(feature: Any) -> list[Feature | None]:
    if isinstance(feature, list | tuple) and feature:
        return [each for part in feature for each in features_of(part)]
    if isinstance(feature, Feature):
        return [feature]
    if callable(feature):
        return [Function(feature)]
    one_of("feature, unless it is a function or from snjax.features,", feature, FEATURES)
    return [FEATURES[feature]]
