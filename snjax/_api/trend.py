"""`trend` and `shape`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import get_args

import numpy as np

from snjax._api.choices import Alternative, Correction, Memory, NanPolicy, SlopeMethod
from snjax._api.corrections import CORRECTIONS, decided
from snjax._api.entry import public
from snjax._api.features import FeatureChoice
from snjax._api.learn import infer
from snjax._api.region import laid_weights
from snjax._api.request import Request
from snjax._api.results import ShapeResult, TrendResult, scalars
from snjax._api.sen import sens_slope
from snjax._api.slope import least_squares
from snjax._core.arrays import Values
from snjax._core.checks import one_of, probability
from snjax._core.job import Job, bind, kernel_of
from snjax._run.backend import Backend
from snjax._stats.changes.covariates import Change
from snjax._stats.changes.inflation import tempered_probability
from snjax._stats.changes.shape import FittedShapes, fit_shapes, shape_probabilities
from snjax._stats.changes.trend import SlopeTest
from snjax._stats.preprocessing.bins import Bins, ReferenceNoise
from snjax._stats.preprocessing.shared_noise import warn_of_shared_noise
from snjax._stats.preprocessing.times import Times
from snjax._streams.shape import ShapeStream

SIGNS = {"two-sided": 0, "greater": 1, "less": -1}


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
    covariates: Values = None,
    method: SlopeMethod = "ols",
    alternative: Alternative = "two-sided",
    joint: int | Sequence[int] | None = None,
    weights: Values = None,
) -> TrendResult:
    """The slope of each series, per step, with a confidence interval and a test of a zero slope.

    The model is x_t = a + b t + e_t, and the least-squares slope is

        b = sum (t - mean t) x_t / sum (t - mean t)^2.

    Its standard error allows for noise that is autocorrelated and heteroscedastic. It is averaged over a family of
    noise spectra, each weighted by its restricted likelihood, and the disagreement between them takes degrees of
    freedom from Student's t. The interval leaves out zero exactly if the p-value is below `1 - level`. A step has a
    slope too: `shape` tells the two apart.

    With `method="sen"`, the slope is the median of (x_j - x_i) / (t_j - t_i) over all pairs, or with a `period` over
    those within one phase. It is tested by the trend of the ranks, as in Kendall's test. Its interval is Sen's, widened
    for that noise. Ties, as in counts or rounded values, can pin the median to zero. The p-value still holds, the
    interval is then from least squares, and a warning says so.

    With `joint`, the series along those axes are the stations or cells of a region, and get one slope. Each has its
    own level and seasonal cycle and is compared only with itself, so records may begin and end at any time. The
    interval allows for the noise that they share. If all have the same times, the result is that of their weighted
    mean. Sen's slope is then the median over the pairs within every station, as in the regional Kendall test.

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
            `"pooled"`, the choice for a map or a network, learns it from all the series together. `"short"` assumes
            that it forgets quickly, and `"long"` that it may wander on every time scale, up to 1/f. It affects the
            interval and the p-value, as a `control` does.
        control: Data with the same kind of noise and no change, such as a control run or a baseline recording. It has
            the time step of `x` and any length, on the same `axis` unless it is a single series. Its other axes
            broadcast against those of `x`.
        replicates: An axis of independent repeats, such as ensemble members or trials. Their common mean is analysed,
            at the times that two or more of them have, and their differences show the noise. The axis leaves the
            result. Noise that they share is missed, so for the stations of a region use `joint`.
        groups: A label for each of the replicates, with two distinct values, for two independent groups of any sizes
            and variances. What is analysed is the mean of the label that sorts last, less that of the other.
        covariates: Series whose effect is fitted together with the change, by least squares: one of the data's length,
            several as (covariate, time), or a set for each series as (covariate, *x.shape). A step at which one is
            missing is a gap.
        method: `"ols"` for least squares, or `"sen"` for the slope of Theil and Sen, which outliers do not sway.
        alternative: `"two-sided"`, or for a one-sided test and interval, that the slope is `"greater"` or `"less"` than
            zero.
        joint: An axis, or several, whose series form a region with one slope. Those axes leave the result. A series
            with an infinity is left out. Use this, and not `replicates`, for stations that share their weather.
        weights: The weight of each series in its region, such as its area, with the shape of the `joint` axes in the
            order in which they are named. For weights that differ between regions, give an array with all the axes of
            `x` and a length of 1 along time. A weight of zero leaves a series out. By default all are equal.

    Returns:
        A `TrendResult`, with `slope`, `lower`, `upper`, `pvalue`, `reject`, `detectable`, `status` and `n_valid` for
        each series or region, and the `coefficients` of any covariates.

    Raises:
        TypeError: If `x` does not hold real numbers, or an axis is no whole number.
        ValueError: If a keyword has a value that it cannot take, or more than one of `memory`, `control` and
            `replicates` describes the noise. A series that cannot be tested raises nothing: it gets a `status`.

    References:
        Helsel and Frans (2006). Regional Kendall test for trend.

        Müller and Watson (2015). Low-frequency econometrics.

        Sen (1968). Estimates of the regression coefficient based on Kendall's tau.

    Examples:
        >>> import numpy as np, snjax
        >>> found = snjax.trend(np.random.default_rng(0).standard_normal(100) + 0.05 * np.arange(100), memory="auto")
        >>> round(float(found.slope), 2), bool(found.lower < 0.05 < found.upper), bool(found.reject)
        (0.05, True, True)
    """
    alpha, level = probability("alpha", alpha), probability("level", level)
    one_of("correction", correction, (None, *CORRECTIONS))
    one_of("method", method, get_args(SlopeMethod))
    one_of("alternative", alternative, SIGNS)
    request = _against_time(Request.of_call(locals()))
    test = SlopeTest(level, alpha, SIGNS[alternative])
    if replicates is not None and groups is None and isinstance(request.x, np.ndarray):
        adjusted, _ = request.beside(request.covariates).adjusted(Change(line=True))
        warn_of_shared_noise(adjusted.x, request.options[0].period)
    laid = laid_weights(weights, x, axis, joint, replicates) if request.joint or weights is not None else None
    fields = (sens_slope if method == "sen" else least_squares)(request, laid, test)
    if test.sign:
        open_end = "upper" if test.sign > 0 else "lower"
        fields[open_end] = fields[open_end] + test.sign * np.inf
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
    covariates: Values = None,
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
            `"pooled"`, the choice for a map or a network, learns it from all the series together. `"short"` assumes
            that it forgets quickly, and `"long"` that it may wander on every time scale, up to 1/f. It affects the
            probabilities, as a `control` does: wandering noise can make one shape look like another.
        control: Data with the same kind of noise and no change, such as a control run or a baseline recording. It has
            the time step of `x` and any length, on the same `axis` unless it is a single series. Its other axes
            broadcast against those of `x`.
        replicates: An axis of independent repeats, such as ensemble members or trials. Their common mean is analysed,
            at the times that two or more of them have, and their differences show the noise. The axis leaves the
            result.
        groups: A label for each of the replicates, with two distinct values, for two independent groups of any sizes
            and variances. What is analysed is the mean of the label that sorts last, less that of the other.
        covariates: Series whose effect is fitted together with the change, by least squares: one of the data's length,
            several as (covariate, time), or a set for each series as (covariate, *x.shape). A step at which one is
            missing is a gap.

    Returns:
        A `ShapeResult`, with the probabilities `step`, `trend` and `bend`, the `best` of them, its `index` and
        `change`, and `status`, for each series.

    Raises:
        TypeError: If `x` does not hold real numbers, or an axis is no whole number.
        ValueError: If a keyword has a value that it cannot take, or more than one of `memory`, `control` and
            `replicates` describes the noise. A series that cannot be tested raises nothing: it gets a `status`.

    References:
        Zellner (1986). On assessing prior distributions and Bayesian regression analysis with g-prior distributions.

    Examples:
        >>> import numpy as np, snjax
        >>> x = np.random.default_rng(0).standard_normal(200) + np.maximum(np.arange(200) - 120, 0) / 10
        >>> found = snjax.shape(x, memory="auto")
        >>> bool(found.bend > 0.99), round(int(found.index), -1), round(found.change)
        (True, 120, 8)
    """
    request = _against_time(Request.of_call(locals()))
    request, adjustment = request.adjusted(Change(kinds=("steps", "bends")))
    fields = infer(request, _shape_job(request), replace(request.options[0], whole_cycles=False))
    if adjustment:
        weights = {
            name: tempered_probability(fields[name], adjustment["inflation"]) for name in ("step", "trend", "bend")
        }
        fields |= {name: weight / sum(weights.values()) for name, weight in weights.items()}
    del fields["n_valid"]
    return ShapeResult(**scalars(fields))


def _shape_job(request: Request) -> Job:
    design, noise, options, length = request.design, request.noise, request.options[0], request.length
    reference = design.reference_type and ReferenceNoise
    return Job(
        bind(fit_shapes, design=design, options=options),
        kernel_of(bind(shape_probabilities, noise=noise), FittedShapes, bins=Bins, reference=reference),
        max(design.n_members * length // 4, noise.shape_size),
        notice=design.input_warnings(options),
        in_units=("change",),
        reduction=bind(ShapeStream, design=design, options=options, length=length),
        compile_seconds=2.5,
    )


def _against_time(request: Request) -> Request:
    """The request for a fit against time, with the times of the steps and the narrow bins of the spectral methods."""
    options = request.only_options("a trend or shape is fitted to")
    return replace(request, options=[replace(options, times=options.times or Times(), fine=True)])
