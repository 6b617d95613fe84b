"""`trend` and `shape`."""

from dataclasses import replace
from typing import Any, NamedTuple

from snjax._api.corrections import CORRECTIONS, decided
from snjax._api.entry import public
from snjax._api.features import FeatureChoice
from snjax._api.request import Request
from snjax._api.results import ShapeResult, TrendResult, scalars
from snjax._core.arrays import Array, Values
from snjax._core.checks import one_of, probability
from snjax._core.job import bind
from snjax._run.backend import Backend
from snjax._stats.preprocessing.times import Times
from snjax._stats.spectrum.job import job
from snjax._stats.spectrum.shape import ShapePreprocessor
from snjax._stats.spectrum.trend import fit_line


class Dated(NamedTuple):
    """Data with the time of each of its steps, which the slope is then per unit of."""

    data: Array
    times: Array


@public
def trend(
    x: Values,
    axis: int = -1,
    *,
    feature: FeatureChoice = "mean",
    period: float | None = None,
    level: float = 0.95,
    alpha: float = 0.05,
    correction: str | None = None,
    nan_policy: str = "omit",
    backend: str | Backend | None = None,
    memory: str = "short",
    control: Values = None,
    replicates: int | None = None,
) -> TrendResult:
    """The least-squares slope of each series, per step, with an interval and a p-value.

    Both allow for noise that is autocorrelated and uneven, and they agree: the interval leaves out zero exactly if
    the p-value is below `1 - level`. A step has a slope too; `shape` tells the two apart.

    Args:
        feature: As in `test`, but a single one. The slope is that of the feature: for `"rank"`, which outliers do
            not sway, the share of the values that the series passes in a step.
        level: The confidence level of the interval from `lower` to `upper`.
        memory: `"short"`, the noise forgets quickly; or `"long"`, it may wander on every time scale, up to 1/f.
            This, `control` and `replicates` bear on the interval and the p-value.

    The other arguments are those of `test`.

    Examples:
        >>> import numpy as np
        >>> found = trend(np.random.default_rng(0).standard_normal(100) + 0.05 * np.arange(100))
        >>> round(float(found.slope), 2), bool(found.lower < 0.05 < found.upper), bool(found.reject)
        (0.05, True, True)
    """
    alpha, level = probability("alpha", alpha), probability("level", level)
    one_of("correction", correction, (None, *CORRECTIONS))
    noise = {"memory": memory, "control": control, "replicates": replicates}
    request = _request(x, axis, feature=feature, period=period, nan_policy=nan_policy, backend=backend, **noise)
    kernel = bind(fit_line, options=request.options[0].of_statistic, level=level)
    (fields,) = request.run(lambda length, options: job(kernel, length, options))
    slope, error = fields.pop("estimate"), fields.pop("error")
    fields |= {"slope": slope, "lower": slope - error, "upper": slope + error}
    return TrendResult(**scalars(decided(fields, alpha, correction)))


@public
def shape(
    x: Values,
    axis: int = -1,
    *,
    feature: FeatureChoice = "mean",
    period: float | None = None,
    nan_policy: str = "omit",
    backend: str | Backend | None = None,
) -> ShapeResult:
    """Was the change a step, a steady trend, or a bend: flat, and then rising or falling?

    The probabilities take it as given that it was one of the three. `test` says whether anything changed at all.
    The arguments are those of `test`, with a single feature.

    Examples:
        >>> import numpy as np
        >>> x = np.random.default_rng(0).standard_normal(200) + np.maximum(np.arange(200) - 120, 0) / 10
        >>> found = shape(x)
        >>> bool(found.bend > 0.99), round(int(found.index), -1), round(found.change)
        (True, 120, 8)
    """
    request = _request(x, axis, feature=feature, period=period, nan_policy=nan_policy, backend=backend)
    (fields,) = request.run(lambda length, options: ShapePreprocessor(replace(options, fine=True)).job(length))
    fields["change"] = fields.pop("estimate")
    del fields["n_valid"]
    return ShapeResult(**scalars(fields))


def _request(x: Values, axis: int, **settings: Any) -> Request:
    x, times = (x.data, Times.of(x.times)) if isinstance(x, Dated) else (x, Times())
    request = Request.of(x, axis, **settings)
    if len(request.options) > 1:
        raise ValueError("a trend or shape is fitted to one feature at a time: give a single one")
    return replace(request, options=[replace(request.options[0], times=times)])
