"""`trend` and `shape`."""

from dataclasses import replace
from typing import Any, NamedTuple

from snjax._api.choices import Correction, Memory, NanPolicy
from snjax._api.corrections import CORRECTIONS, decided
from snjax._api.entry import public
from snjax._api.features import FeatureChoice
from snjax._api.request import Request
from snjax._api.results import ShapeResult, TrendResult, scalars
from snjax._core.arrays import Array, Values
from snjax._core.checks import one_of, probability
from snjax._core.job import bind
from snjax._run.backend import Backend
from snjax._stats.changes.shape import ShapePreprocessor
from snjax._stats.changes.trend import fit_line
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.times import Times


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
    correction: Correction | None = None,
    nan_policy: NanPolicy = "omit",
    backend: str | Backend | None = None,
    memory: Memory = "short",
    control: Values = None,
    replicates: int | None = None,
    groups: Values = None,
) -> TrendResult:
    """The least-squares slope of each series, per step, with a confidence interval and a test of a zero slope.

    The model is x_t = a + b t + e_t, and the slope is

        b = sum (t - mean t) x_t / sum (t - mean t)^2.

    Its standard error allows for noise that is autocorrelated and heteroscedastic. It is averaged over a family of
    noise spectra, each weighted by its restricted likelihood, and the disagreement between them takes degrees of
    freedom from Student's t. The interval leaves out zero exactly if the p-value is below `1 - level`. A step has a
    slope too: `shape` tells the two apart.

    Args:
        x: Real numbers, as a NumPy, JAX or dask array. The result is of the same kind. NaN and masked values are
            gaps.
        axis: The time axis. The other axes count series.
        feature: Whose mean to analyse: `"mean"` for the values themselves, `"variance"`, `"rank"` (for heavy tails
            and spikes), one of `snjax.features`, or a function of one series. The slope is that of the feature: for
            `"rank"`, the share of the values that the series passes in a step.
        period: The length in steps of a seasonal cycle to remove, such as 12 or 365.25.
        level: The confidence level of the interval from `lower` to `upper`.
        alpha: The significance level of `reject`.
        correction: `"fdr"` (Benjamini-Hochberg) or `"holm"`, over all the series. It adds `pvalue_adjusted`, which
            `reject` then follows.
        nan_policy: `"omit"` skips gaps, `"propagate"` leaves a series with gaps untested, and `"raise"` refuses it.
        backend: A backend or its name. By default the one in `SNJAX_BACKEND`, or else JAX.
        memory: How long the noise remembers. `"auto"`, the choice for a real record, lets each series show that itself.
            `"short"` assumes that it forgets quickly, and `"long"` that it may wander on every time scale, up to 1/f.
            It bears on the interval and the p-value, as a `control` does.
        control: Data with the same kind of noise and no change, such as a control run or a baseline recording. It has
            the time step of `x` and any length, on the same `axis` unless it is a single series. Its other axes
            broadcast against those of `x`.
        replicates: An axis of independent repeats, such as ensemble members or trials. Their common mean is analysed,
            at the times that two or more of them have, and their differences show the noise. The axis leaves the
            result.
        groups: A label for each of the replicates, with two distinct values, for two independent groups of any sizes
            and variances. What is analysed is the mean of the label that sorts last, less that of the other.

    Returns:
        A `TrendResult`, with `slope`, `lower`, `upper`, `pvalue`, `reject`, `status` and `n_valid` for each series.

    Raises:
        TypeError: If `x` does not hold real numbers, or an axis is no whole number.
        ValueError: If a keyword has a value that it cannot take, or more than one of `memory`, `control` and
            `replicates` describes the noise. A series that cannot be tested raises nothing: it gets a `status`.

    References:
        Müller, U. K. and Watson, M. W. (2015). Low-frequency econometrics. NBER Working Paper 21564.

    Examples:
        >>> import numpy as np
        >>> found = trend(np.random.default_rng(0).standard_normal(100) + 0.05 * np.arange(100))
        >>> round(float(found.slope), 2), bool(found.lower < 0.05 < found.upper), bool(found.reject)
        (0.05, True, True)
    """
    alpha, level = probability("alpha", alpha), probability("level", level)
    one_of("correction", correction, (None, *CORRECTIONS))
    noise = {"memory": memory, "control": control, "replicates": replicates, "groups": groups}
    request, options = _request(
        x, axis, feature=feature, period=period, nan_policy=nan_policy, backend=backend, **noise
    )
    statistic = bind(fit_line, noise=request.noise.of_statistic, level=level)
    fields = request.run(request.noise.job(statistic, request.length, options))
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
    nan_policy: NanPolicy = "omit",
    backend: str | Backend | None = None,
    memory: Memory = "short",
    control: Values = None,
    replicates: int | None = None,
    groups: Values = None,
) -> ShapeResult:
    """Was the change a step, a steady trend, or a bend: flat, and then rising or falling?

    The model is x_t = a + b f(t) + e_t, where f(t) is 1(t > d) for a step, t for a trend, and max(t - d, 0) for a
    bend. The three are equally likely beforehand. The posterior probability of each is proportional to its likelihood,
    averaged over the date d, the size b and the spectrum of the noise. It is taken as given that one of the three
    happened: `test` says whether anything changed at all.

    Args:
        x: Real numbers, as a NumPy, JAX or dask array. The result is of the same kind. NaN and masked values are
            gaps.
        axis: The time axis. The other axes count series.
        feature: Whose mean to analyse: `"mean"` for the values themselves, `"variance"`, `"rank"` (for heavy tails
            and spikes), one of `snjax.features`, or a function of one series.
        period: The length in steps of a seasonal cycle to remove, such as 12 or 365.25.
        nan_policy: `"omit"` skips gaps, `"propagate"` leaves a series with gaps untested, and `"raise"` refuses it.
        backend: A backend or its name. By default the one in `SNJAX_BACKEND`, or else JAX.
        memory: How long the noise remembers. `"auto"`, the choice for a real record, lets each series show that itself.
            `"short"` assumes that it forgets quickly, and `"long"` that it may wander on every time scale, up to 1/f.
            It bears on the probabilities, as a `control` does: wandering noise can make one shape look like another.
        control: Data with the same kind of noise and no change, such as a control run or a baseline recording. It has
            the time step of `x` and any length, on the same `axis` unless it is a single series. Its other axes
            broadcast against those of `x`.
        replicates: An axis of independent repeats, such as ensemble members or trials. Their common mean is analysed,
            at the times that two or more of them have, and their differences show the noise. The axis leaves the
            result.
        groups: A label for each of the replicates, with two distinct values, for two independent groups of any sizes
            and variances. What is analysed is the mean of the label that sorts last, less that of the other.

    Returns:
        A `ShapeResult`, with the probabilities `step`, `trend` and `bend`, the `best` of them, its `index` and
        `change`, and `status`, for each series.

    Raises:
        TypeError: If `x` does not hold real numbers, or an axis is no whole number.
        ValueError: If a keyword has a value that it cannot take, or more than one of `memory`, `control` and
            `replicates` describes the noise. A series that cannot be tested raises nothing: it gets a `status`.

    References:
        Zellner, A. (1986). On assessing prior distributions and Bayesian regression analysis with g-prior
        distributions. In Bayesian Inference and Decision Techniques.

    Examples:
        >>> import numpy as np
        >>> x = np.random.default_rng(0).standard_normal(200) + np.maximum(np.arange(200) - 120, 0) / 10
        >>> found = shape(x)
        >>> bool(found.bend > 0.99), round(int(found.index), -1), round(found.change)
        (True, 120, 8)
    """
    noise = {"memory": memory, "control": control, "replicates": replicates, "groups": groups}
    request, options = _request(
        x, axis, feature=feature, period=period, nan_policy=nan_policy, backend=backend, **noise
    )
    fields = request.run(ShapePreprocessor(options, request.noise).job(request.length))
    fields["change"] = fields.pop("estimate")
    del fields["n_valid"]
    return ShapeResult(**scalars(fields))


def _request(x: Values, axis: int, **settings: Any) -> tuple[Request, Options]:
    x, times = (x.data, Times.of(x.times)) if isinstance(x, Dated) else (x, Times())
    request = Request.of(x, axis, **settings)
    return request, replace(request.only_options("a trend or shape is fitted to"), times=times, fine=True)
