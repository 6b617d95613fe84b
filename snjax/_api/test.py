"""`test` and `statistic`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from snjax._api.choices import Correction, Memory, MethodName, NanPolicy, Null
from snjax._api.corrections import CORRECTIONS, decided
from snjax._api.entry import public
from snjax._api.features import FeatureChoice
from snjax._api.hidden import unless_dwarfed_in_values, with_ties_in_mind
from snjax._api.learn import infer
from snjax._api.methods import method_of
from snjax._api.pool import pooled
from snjax._api.request import Request
from snjax._api.results import TestResult, scalars
from snjax._core.arrays import Array, Fields, Values, namespace
from snjax._core.checks import one_of, probability
from snjax._core.job import Job, bind
from snjax._core.primitives import Primitives
from snjax._run.backend import Backend
from snjax._stats.changes.covariates import Change
from snjax._stats.changes.inflation import excess_slope
from snjax._stats.method import Method, SeriesMethod
from snjax._stats.noise.blocks import is_in_blocks
from snjax._stats.noise.model import most_cautious
from snjax._stats.preprocessing.binning import full_binning, most_rows
from snjax._stats.preprocessing.bins import Binned, ReferenceNoise
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.roughness import hides_episodes


@public
def test(
    x: Values,
    axis: int = -1,
    *,
    null: Null = "constant",
    feature: FeatureChoice = "mean",
    method: MethodName | Method = "calibrated",
    alpha: float = 0.05,
    period: float | None = None,
    joint: int | Sequence[int] | None = None,
    correction: Correction | None = None,
    nan_policy: NanPolicy = "omit",
    backend: str | Backend | None = None,
    memory: Memory = "short",
    control: Values = None,
    replicates: int | None = None,
    groups: Values = None,
    covariates: Values = None,
) -> TestResult:
    """Test whether the mean of each series changes, in noise that may be autocorrelated and heteroscedastic.

    The model is x_t = m_t + e_t, and the null hypothesis is that the mean m_t is constant. A rejection means that it
    changes in some way: a step, an episode or a trend. The default statistic is a self-normalized CUSUM, in essence

        T = max_k |u_1 + ... + u_k - (k / M) (u_1 + ... + u_M)| / (s sqrt(M)),

    where u_1, ..., u_M are means over bins of time, weighted and prewhitened, and s is the standard deviation of
    their residuals within short blocks. With another `memory`, a `control` or `replicates`, the statistic is a log
    Bayes factor for a change, over a family of noise spectra. The manual's pages on the methods have both.

    Climate and EEG wander more than the default allows for. For a real record, pass `memory="auto"`, and for a
    map or a network `memory="pooled"`.

    Args:
        x: Real numbers, as a NumPy, JAX or dask array. The result is of the same kind. NaN and masked values are
            gaps.
        axis: The time axis. The other axes count series.
        null: `"constant"`, the mean does not change; or `"zero"`, it is zero throughout.
        feature: Whose mean to analyse: `"mean"` for the values themselves, `"variance"`, `"rank"` (for heavy tails
            and spikes), one of `snjax.features`, or a function of one series. Several are tested jointly.
        method: `"calibrated"`, whose rate of false alarms is shown by simulation; `"paper"` or a `snjax.Paper`, the
            test of Heinrichs (2025); or, for comparison only, `"lrv"`, `"bootstrap"`, `"sn"`, `"gumbel"` or
            `"gaussian"`.
        alpha: The significance level of `reject`.
        period: The length in steps of a seasonal cycle to remove, such as 12 or 365.25.
        joint: An axis, or several, to test together: one p-value for "any of these changed". The statistic is then
            -log10 of it.
        correction: `"fdr"` (Benjamini-Hochberg) or `"holm"`, over all the series. It adds `pvalue_adjusted`, which
            `reject` then follows.
        nan_policy: `"omit"` skips gaps, `"propagate"` leaves a series with gaps untested, and `"raise"` refuses it.
        backend: A backend or its name. By default the one in `SNJAX_BACKEND`, or else JAX.
        memory: How long the noise remembers. `"auto"`, the choice for a real record, lets each series show that itself.
            `"pooled"`, the choice for a map or a network, learns it from all the series together. `"short"` assumes
            that it forgets quickly, and `"long"` that it may wander on every time scale, up to 1/f. With `"long"`,
            `pvalue` is the largest of the default's, that of `"auto"` and that of a test for long memory, whose
            `statistic` is returned. `pvalue` also counts the evidence for several changes or a brief episode, which
            `statistic` leaves out.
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
        A `TestResult`, with `statistic`, `pvalue`, `reject`, `status`, `n_valid` and `persistence` for each series.

    Raises:
        TypeError: If `x` does not hold real numbers, or an axis is no whole number.
        ValueError: If a keyword has a value that it cannot take; if more than one of `memory`, `control` and
            `replicates` describes the noise; or if one of them comes with another `method` or `null` than the
            default. A series that cannot be tested raises nothing: it gets a `status`.

    References:
        Heinrichs (2025). Self-normalization for CUSUM-based change detection in locally stationary time series.

        Andrews and Ploberger (1994). Optimal tests when a nuisance parameter is present only under the alternative.

        Elliott et al. (2015). Nearly optimal tests when a nuisance parameter is present under the null hypothesis.

    Examples:
        >>> import numpy as np, snjax
        >>> x = np.random.default_rng(0).standard_normal((2, 300))
        >>> x[1, 180:] += 1
        >>> snjax.test(x, memory="auto").reject.tolist()
        [False, True]
    """
    alpha = probability("alpha", alpha)
    one_of("correction", correction, (None, *CORRECTIONS))
    request = Request.of_call(locals())
    fields = fields_of(method_of(method, null), request)
    return TestResult(**scalars(decided(fields, alpha, correction)))


test.__test__ = False  # type: ignore[attr-defined]  # pytest would collect it from a user's test file


@public
def statistic(
    x: Values,
    axis: int = -1,
    *,
    null: Null = "constant",
    feature: FeatureChoice = "mean",
    method: MethodName | Method = "calibrated",
    temperature: float = 0.0,
    period: float | None = None,
    nan_policy: NanPolicy = "omit",
    backend: str | Backend | None = None,
    memory: Memory = "short",
    control: Values = None,
    replicates: int | None = None,
    groups: Values = None,
    covariates: Values = None,
) -> Array:
    """The statistic of `test` alone, as a function that `jax.grad` can differentiate.

    By default it is a self-normalized CUSUM, max_k |C_k|, which is large if the mean of a series changes. At a
    temperature h above zero, the maximum becomes h log sum_k (exp(C_k / h) + exp(-C_k / h)).

    Args:
        x: Real numbers, as a NumPy, JAX or dask array. The result is of the same kind. NaN and masked values are
            gaps.
        axis: The time axis. The other axes count series.
        null: `"constant"`, the mean does not change; or `"zero"`, it is zero throughout.
        feature: Whose mean to analyse: `"mean"` for the values themselves, `"variance"`, `"rank"` (for heavy tails
            and spikes), one of `snjax.features`, or a function of one series.
        method: `"calibrated"`, whose rate of false alarms is shown by simulation; `"paper"` or a `snjax.Paper`, the
            test of Heinrichs (2025); or, for comparison only, `"lrv"`, `"bootstrap"`, `"sn"`, `"gumbel"` or
            `"gaussian"`.
        temperature: h above. It lets the gradient reach beyond the one largest term. The statistic's own scale is
            about one, and 0.05 is a mild value.
        period: The length in steps of a seasonal cycle to remove, such as 12 or 365.25.
        nan_policy: `"omit"` skips gaps, `"propagate"` leaves a series with gaps untested, and `"raise"` refuses it.
        backend: A backend or its name. By default the one in `SNJAX_BACKEND`, or else JAX.
        memory: How long the noise remembers. `"auto"`, the choice for a real record, lets each series show that itself.
            `"pooled"`, the choice for a map or a network, learns it from all the series together. `"short"` assumes
            that it forgets quickly, and `"long"` that it may wander on every time scale, up to 1/f. With any but
            `"short"`, and with a `control` or `replicates`, the statistic is a log Bayes factor, which is smooth and
            takes no temperature.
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
        An array in the shape of `x` without its time axis, with NaN for a series that cannot be tested.

    Raises:
        TypeError: If `x` does not hold real numbers, or an axis is no whole number.
        ValueError: If a keyword has a value that it cannot take, or does not go with the description of the noise.

    References:
        Heinrichs (2025). Self-normalization for CUSUM-based change detection in locally stationary time series.

    Examples:
        >>> import jax, numpy as np, snjax
        >>> x = np.random.default_rng(0).standard_normal(100) + 2 * (np.arange(100) >= 50)
        >>> gradient = jax.grad(lambda x: snjax.statistic(x, temperature=0.05, backend="jax"))(x)
        >>> bool(gradient[:50].sum() < 0 < gradient[50:].sum())  # a higher step is more evidence
        True
    """
    request = Request.of_call(locals())
    fields = fields_of(method_of(method, null), request, episodes=request.options[0].joint)
    return cast(Array, scalars(fields)["statistic"])


def fields_of(method: Method, request: Request, episodes: bool = True) -> Fields:
    """The fields of `test` before any decision: for each series, or pooled over the joint axes and the features.

    `episodes` says whether to look for brief episodes too. They affect the p-value of a series, and not its statistic.
    """

    def for_each_feature(request: Request) -> list[Fields]:
        each = (replace(request, options=[replace(options, episodes=episodes)]) for options in request.options)
        return [of_feature(one.beside(one.covariates) if i else one) for i, one in enumerate(each)]

    def of_feature(given: Request) -> Fields:
        taken, _ = given.with_feature_taken(Change(line=True), with_slope=False)
        request = _without_covariates(taken)
        (options,) = request.options
        jobs = _jobs(method, request, options)
        fields = _or_episode(most_cautious([infer(request, job, options, weighted=True) for job in jobs]))
        if not episodes or isinstance(method, SeriesMethod):
            return fields
        return fields | {"pvalue": unless_dwarfed_in_values(with_ties_in_mind(fields["pvalue"], taken, request), given)}

    return pooled(for_each_feature, request) if request.options[0].joint else for_each_feature(request)[0]


def _jobs(method: Method, request: Request, options: Options) -> list[Job]:
    """A job for each of the tests that must all reject in this noise.

    Only the first warns about the data, and looks for a brief episode.
    """
    tests, jobs = request.noise.tests_for(method, options), list[Job]()
    if isinstance(method, SeriesMethod):
        return [method._job(request.length, replace(options, episodes=False))]
    for each in tests:
        own = replace(options, fine=each.fine, joint=options.joint and each.pools)
        hidden = hides_episodes(full_binning(request.length, own)[0], own)
        own = replace(own, episodes=own.episodes and hidden and not jobs)
        statistic = bind(each.statistic, rows=most_rows(request.length, each.fine)) if own.joint else each.statistic
        statistic = request.noise.for_few_cycles(statistic, bool(options.period), options.null)
        job = request.job_on_bins(bind(_with_episode, test=statistic) if own.episodes else statistic, own)
        job = replace(job, size=max(job.size, each.size), compile_seconds=each.compile_seconds, defers=each.defers)
        jobs.append(replace(job, notice=None if jobs else job.notice))
    return jobs


def _with_episode(backend: Primitives, data: Binned, test: Callable[..., Fields]) -> Fields:
    """The fields of a test, and beside them the p-value for a brief episode."""
    assert data.episode is not None
    episode = data.episode
    if isinstance(data.reference, ReferenceNoise):
        episode = backend.xp.where(is_in_blocks(backend, data.reference), 1, episode)
    return test(backend, data._replace(episode=None)) | {"episode": episode}


def _or_episode(fields: Fields) -> Fields:
    """Lower the p-value to that for a brief episode, where that is smaller.

    A brief episode is a change under every noise model, whatever that model's tests find in the bins.
    """
    if "episode" in fields:
        fields["pvalue"] = namespace(fields["pvalue"]).minimum(fields["pvalue"], fields.pop("episode"))
    return fields


def _without_covariates(request: Request) -> Request:
    """Take out the covariates, which are fitted together with a line that stands for any slow change.

    The errors of their coefficients add to the line's slope, so its `excess_slope` is taken out too.
    """
    if not request.covariates:
        return request
    found = request.fit_covariates(Change(line=True), with_slope=False)
    xp, line = namespace(found["slope"]), np.arange(request.length) - request.length / 2
    excess = xp.where(xp.isnan(found["slope"]), 0, excess_slope(found["slope"], found["inflation"]))
    coefficients = xp.concatenate([found["coefficients"], excess[None]])
    x = request.covariates.with_another(line).removed(request.x, coefficients, request.design)
    return replace(request, x=request.covariates.without_saturated(x, found["too_short"]), covariates=None)
