"""`onset`."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from snjax._api.choices import Correction, NanPolicy
from snjax._api.corrections import CORRECTIONS, decided, level_of_each
from snjax._api.data import axis_number
from snjax._api.entry import public
from snjax._api.features import FeatureChoice
from snjax._api.request import Request
from snjax._api.results import ALONG_TIME, OnsetResult, scalars
from snjax._core.arrays import Array, Fields, Values, namespace
from snjax._core.checks import one_of, plain, probability, whole_number
from snjax._core.inputs import WANTED, Input
from snjax._core.job import Job, bind, kernel_of
from snjax._core.warn import warn
from snjax._run.backend import Backend
from snjax._stats.changes.band import band_test
from snjax._stats.changes.onset import AtLevel, at_level, band_and_onset
from snjax._stats.changes.resampled_onsets import ToResample, resampled_onsets, to_resample
from snjax._stats.changes.rise import n_curves
from snjax._stats.preprocessing.anomaly import Anomaly, anomaly_of
from snjax._stats.preprocessing.features import Exceedance, Feature
from snjax._stats.preprocessing.screen import MIN_LENGTH

MOST_RESAMPLES = 20_000

FRAGILE_BY_CHANCE = 0.2
"""A warning is given if more than this share of the responses have an early component that is nearly significant."""

_BEHIND_THE_RESULT = ("first", "fragile", "varies_early", "evident")

MISSED_BY_CHANCE = 0.05
"""A warning is given if more than this share of the series have a large anomaly that is not significant."""


@public
def onset(
    x: Values,
    axis: int = -1,
    *,
    replicates: int,
    baseline: slice | tuple[Any, Any] | None = None,
    groups: Values = None,
    feature: FeatureChoice = "mean",
    period: float | None = None,
    joint: int | Sequence[int] | None = None,
    alpha: float = 0.05,
    correction: Correction | None = None,
    nan_policy: NanPolicy = "omit",
    backend: str | Backend | None = None,
    resamples: int = 0,
) -> OnsetResult:
    """Find when the mean of trials, subjects or ensemble members leaves its baseline.

    Each replicate is measured from its own mean over the baseline. The anomaly m_t is their mean, and s_t is its
    standard error at that time. The band m_t +- u s_t holds at all times at once: with f degrees of freedom, u solves

        alpha = P(|Student's t| > u) + (L / pi) (1 + u^2 / f)^(-(f - 1) / 2),

    where L is the length of the path that the normalized residuals take through time. So the noise may have any
    correlation in time, and a variance that changes. For skewed data the band is wider on the side of the long tail.
    For tied data, such as counts, s_t has a floor, since the replicates may agree by chance.

    Unlike a cluster test, the band licenses a claim about each time. `latest`, the first time at which it leaves out
    zero, is an upper confidence bound on the onset. The estimate `onset` comes from a curve fitted to the rise of
    the response that holds `latest`, and `offset` from one fitted to its fall.
    A filter that is not causal spreads a response back in time, and so moves both earlier.

    Args:
        x: Real numbers, as a NumPy, JAX or dask array. The result is of the same kind. NaN and masked values are
            gaps.
        axis: The time axis. The other axes count series.
        replicates: An axis of independent repeats. It leaves the result. With fewer than about 8, the band is wide,
            and there is a warning if it hides a large anomaly.
        baseline: The positions at which there is no response yet, as a slice or as its start and stop. It is required.
            They are not tested, and the band always holds zero there.
        groups: A label for each of the replicates, with two distinct values, for two independent groups of any sizes
            and variances. What is analysed is the mean of the label that sorts last, less that of the other.
        feature: Whose mean to analyse: `"mean"` for the values themselves, `"variance"`, `"rank"` (for heavy tails
            and spikes; the anomaly is that of the ranks' normal scores), one of `snjax.features`, or a function of one
            series.
        period: The length in steps of a seasonal cycle to remove, such as 12 or 365.25. It is taken from the baseline,
            which should hold one whole cycle or more.
        joint: An axis, or several, over which the band holds too, by Bonferroni's inequality. Each series keeps its
            own fields, and the least of their p-values is the one for "any of these leaves its baseline".
        alpha: The significance level of `reject`, and one less the confidence level of the band.
        correction: `"fdr"` (Benjamini-Hochberg) or `"holm"`, over all the series. It adds `pvalue_adjusted`, which
            `reject` then follows. Under `"fdr"`, the expected share of the rejected series whose band fails is at most
            `alpha`. Under `"holm"` the bands are Bonferroni's, and hold in all the series at once. So a series can be
            rejected without a significant time, and its `latest` is then the last time.
        nan_policy: `"omit"` skips gaps, `"propagate"` leaves a series with gaps untested, and `"raise"` refuses it.
        backend: A backend or its name. By default the one in `SNJAX_BACKEND`, or else JAX.
        resamples: How many bootstrap samples of the replicates to draw, such as 1,000. Each dates the same response
            again. They are the same for every series and every call with as many replicates, so the difference of
            `resampled` between two conditions of the same people is paired.

    Returns:
        An `OnsetResult`, with `pvalue`, `reject`, `onset`, `offset`, `latest`, `status` and `n_valid` for each series;
        and along time, the `anomaly`, its band from `lower` to `upper`, and where that is `significant`. With
        `resamples` it has the `resampled` onsets, and their percentile interval from `onset_lower` to `onset_upper`.

    Raises:
        TypeError: If `x` does not hold real numbers, or an axis is no whole number.
        ValueError: If the baseline is missing or empty, if both `joint` and `correction` are given, or if a keyword
            has a value that it cannot take. A series that cannot be tested raises nothing: it gets a `status`.

    References:
        Hotelling (1939). Tubes and spheres in n-spaces, and a class of statistical problems.

        Telschow and Schwartzman (2022). Simultaneous confidence bands for functional data using the Gaussian kinematic
        formula.

        Sassenhagen and Draschkow (2019). Cluster-based permutation tests of MEG/EEG data do not establish significance
        of effect latency or location.

    Examples:
        >>> import numpy as np, snjax
        >>> trials = np.random.default_rng(0).standard_normal((40, 200)) + np.clip((np.arange(200) - 100) / 10, 0, 2)
        >>> found = snjax.onset(trials, replicates=0, baseline=slice(50))
        >>> bool(found.reject), round(int(found.onset), -1), bool(100 < found.latest < 110)
        (True, 100, True)
    """
    alpha, resamples = probability("alpha", alpha), whole_number("resamples", resamples, 0, MOST_RESAMPLES)
    one_of("correction", correction, (None, *CORRECTIONS))
    if replicates is None:
        raise ValueError("onset takes the noise from replicates: name an axis of trials, subjects or ensemble members")
    request = Request.of_call(locals())
    if request.joint and correction:
        raise ValueError(
            "joint and correction each allow for testing many series: give one of them, and not both. joint may name "
            "several axes"
        )
    before = _baseline(baseline, request.length)
    fields = _tested(request, before)

    xp, tested = namespace(fields["pvalue"]), fields["status"] == 0
    n_joint = xp.maximum(tested.sum(request.joint, keepdims=True), 1).astype(fields["pvalue"].dtype)
    fields = decided(fields | {"pvalue": xp.minimum(fields["pvalue"] * n_joint, 1)}, alpha, correction)
    fields = _with_band(request, fields, level_of_each(fields, alpha, correction) / n_joint, before)
    first, fragile, varies_early, evident = map(fields.pop, _BEHIND_THE_RESULT)
    if resamples:
        fields |= _resampled(request, first, fields["reject"], before, resamples, alpha)
    if isinstance(fields["anomaly"], np.ndarray):
        _warn_of_baseline(varies_early, fields["reject"])
        _warn_of_few_replicates(fields, evident, request.options[0].feature)
        if resamples:
            _warn_of_components(fragile, fields["reject"])

    # Time goes back to its place among the axes that are left.
    ndim = request.x.ndim - 1
    place = axis_number(axis, ndim + 1) - (axis_number(replicates, ndim + 1) < axis_number(axis, ndim + 1))
    for name in ALONG_TIME:
        fields[name] = fields[name][: request.length].transpose(*range(1, place + 1), 0, *range(place + 1, ndim))
    return OnsetResult(**scalars(fields))


def _baseline(given: Any, length: int) -> range:
    """Check the caller's baseline, and give its positions on an axis of this length."""
    if given is None:
        raise ValueError("onset needs a baseline: the positions before any response, as in baseline=slice(0, 50)")
    ends = (given.start, given.stop) if isinstance(given, slice) and given.step in (None, 1) else given
    try:
        start, stop = map(plain, ends)
        found = range(length)[start:stop]
    except (TypeError, ValueError):
        raise ValueError(f"baseline must be a slice of positions, not {given!r}; for labels use da.sncusum") from None
    if length and not found:
        raise ValueError(f"the baseline {given!r} holds none of the {length} steps: give its positions, from 0 on")
    return found


def _tested(request: Request, baseline: range) -> Fields:
    """The anomaly of each series, and its own p-value."""
    options, design, length = request.only_options("an onset is found in"), request.design, request.length
    if options.period and len(baseline) < min(math.floor(options.period.steps), length):
        warn(
            f"the baseline has {len(baseline)} step{'s' * (len(baseline) != 1)}, and the cycle "
            f"{options.period.steps:g}. The seasons that it leaves out have no anomaly and are not tested: give a "
            "baseline of one whole cycle or more"
        )
    prepare = bind(anomaly_of, groups=design.groups, options=options, baseline=baseline)
    # Without dates, a rhythm of EEG would pass for a seasonal cycle. A true cycle shows as a baseline that is not flat.
    size, notice = design.job_size(length, options), design.input_warnings(options) if options.suspects else None
    kernel = kernel_of(bind(band_test, baseline=baseline), Anomaly)
    in_units = ("mean", "standard_error")
    return request.run(Job(prepare, kernel, size, _is_double(request), notice, kernel_size=length, in_units=in_units))


def _with_band(request: Request, fields: Fields, alpha: Array, baseline: range) -> Fields:
    """Add the confidence band and the onset to the fields.

    The band has the significance level `alpha`, which under a correction depends on the p-values of all the series.
    """
    xp, fields = namespace(fields["pvalue"]), dict(fields)
    inputs = {name: Input(fields.pop(name), ("time",)) for name in ("mean", "standard_error", "shown", "df")}
    inputs |= {name: Input(fields.pop(name)) for name in ("path_length", "roughness", "skewness")}
    inputs["alpha"] = Input(alpha + xp.zeros_like(fields["pvalue"]))
    length = max(request.length, MIN_LENGTH)
    size = max(length, n_curves(length))
    kernel = kernel_of(bind(band_and_onset, baseline=baseline), AtLevel, anomaly=Anomaly)
    found = request.run(Job(at_level, kernel, size, _is_double(request), in_units=("lower", "upper")), inputs)
    anomaly, lower, upper, reject = inputs["mean"].values, found["lower"], found["upper"], fields["reject"]
    fields |= {name: found[name] for name in _BEHIND_THE_RESULT}
    places = {name: xp.where(reject, found[name], -1) for name in ("onset", "offset", "latest")}
    significant = reject & ((lower > 0) | (upper < 0))
    return fields | places | {"anomaly": anomaly, "lower": lower, "upper": upper, "significant": significant}


def _resampled(request: Request, first: Array, reject: Array, baseline: range, count: int, alpha: float) -> Fields:
    """The fields that `resamples` adds. Each response is traced back from the position `first`."""
    xp, groups, options = namespace(reject), request.design.groups, request.options[0]
    prepare = bind(to_resample, groups=groups, options=options, baseline=baseline)
    statistic = bind(resampled_onsets, groups=groups, baseline=baseline, count=count, alpha=alpha)
    n_values = n_curves(max(request.length, MIN_LENGTH)) * max(count, sum(groups))
    size = max(request.design.job_size(request.length, options), n_values)
    inputs = request.inputs | {"first": Input(first.astype("float32")), WANTED: Input(reject.astype("float32"))}
    found = request.run(Job(prepare, kernel_of(statistic, ToResample, anomaly=Anomaly), size), inputs)
    found = {name: xp.where(reject, found[name], -1) for name in ("resampled", "onset_lower", "onset_upper")}
    return found | {"resampled": xp.moveaxis(found["resampled"], 0, -1)}


def _is_double(request: Request) -> bool:
    """Whether the data is analysed in float64."""
    return not (request.x.dtype.kind == "f" and request.x.dtype.itemsize <= 4)


def _warn_of_baseline(varies_early: Array, reject: Array) -> None:
    """Warn if the mean clearly varies before the end of the baseline, in most of the series that have a response."""
    if 2 * np.sum(varies_early & reject) > np.sum(reject):
        warn(
            "the mean already varies before the end of the baseline, so the first time at which it differs may mark "
            "no new response: choose a baseline in which the mean is flat and cut off what comes before it, or read "
            "the later times from the result's field significant"
        )


def _warn_of_components(fragile: Array, reject: Array) -> None:
    """Warn if many series could as well have been dated by another component, which no resample allows for."""
    if (count := np.sum(fragile & reject)) > FRAGILE_BY_CHANCE * np.sum(reject):
        warn(
            f"in {count} of {np.sum(reject)} responses an early component is on the edge of significance, so a repeat "
            "of the experiment may date another component, and the resamples do not allow for that: before you "
            "compare onsets, check in the picture that they belong to the same component, or set the times of the "
            "earlier components to NaN"
        )


def _warn_of_few_replicates(fields: Fields, evident: Array, feature: Feature | None) -> None:
    """Warn if the band is too wide for any exceedance, or if it hides a large anomaly in more than a few series."""
    margins = np.minimum(fields["upper"] - fields["anomaly"], fields["anomaly"] - fields["lower"])
    missed, n_tested = np.sum(evident & ~fields["reject"]), np.sum(fields["status"] == 0)
    if isinstance(feature, Exceedance) and np.sum(margins > 1) > np.sum(margins <= 1):
        warn(
            "the replicates are too few for a change in exceedances to be found: those are tied at 0 and 1, and the "
            "band reaches further than 1 from their mean. Use more replicates, or analyse the values themselves"
        )
    elif missed > MISSED_BY_CHANCE * n_tested:
        warn(
            f"the replicates are too few: in {missed} of {n_tested} series the anomaly is far larger than their noise, "
            "and yet not significant. Use more replicates, average over longer steps of time, or ask test or trend "
            "whether the mean changes at all"
        )
