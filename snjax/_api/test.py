"""`test` and `statistic`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import cast

from snjax._api.corrections import CORRECTIONS, decided
from snjax._api.entry import public
from snjax._api.features import FeatureChoice
from snjax._api.methods import method_of
from snjax._api.pool import pooled
from snjax._api.request import Request
from snjax._api.results import TestResult, scalars
from snjax._core.arrays import Array, Fields, Values, namespace
from snjax._core.checks import one_of, probability
from snjax._core.job import bind
from snjax._run.backend import Backend
from snjax._stats.cusum.calibrated import Calibrated
from snjax._stats.method import Method
from snjax._stats.spectrum import long, witnessed
from snjax._stats.spectrum.job import job


@public
def test(
    x: Values,
    axis: int = -1,
    *,
    null: str = "constant",
    feature: FeatureChoice = "mean",
    method: str | Method = "calibrated",
    alpha: float = 0.05,
    period: float | None = None,
    joint: int | Sequence[int] | None = None,
    correction: str | None = None,
    nan_policy: str = "omit",
    backend: str | Backend | None = None,
    memory: str = "short",
    control: Values = None,
    replicates: int | None = None,
) -> TestResult:
    """Test whether the mean of each series changes, in noise that may be autocorrelated and uneven.

    The statistic is a CUSUM divided by a measure of the noise that comes from the same series. A rejection
    means that the mean changes in some way: a step, an episode or a trend.

    Args:
        x: Real numbers, as a NumPy, JAX or dask array; the result is of the same kind. NaN and masked
            values are gaps.
        axis: The time axis. The other axes count series.
        null: `"constant"`, the mean does not change; or `"zero"`, it is zero throughout.
        feature: What to test: `"mean"`, `"variance"`, `"rank"` (for heavy tails and spikes), one of
            `snjax.features`, or a function of one series. Several are tested jointly.
        method: `"calibrated"`, whose level is shown by simulation; `"paper"` or a `snjax.Paper`, the
            test of Heinrichs (2025); or, for comparison only, `"lrv"`, `"bootstrap"`, `"sn"`, `"gumbel"`, `"gaussian"`.
        alpha: The level of `reject`.
        period: The length in steps of a cycle to discount, such as 12 or 365.25.
        joint: An axis, or several, to test together: one p-value for "any of these changed". The statistic
            is then -log10 of it.
        correction: `"fdr"` or `"holm"`, over all the series. It adds `pvalue_adjusted`, which `reject` follows.
        nan_policy: `"omit"` skips gaps, `"propagate"` leaves a series with gaps untested, `"raise"` refuses them.
        backend: A backend or its name. By default the one in `SNJAX_BACKEND`, or else JAX.
        memory: `"short"`, the noise forgets quickly; or `"long"`, it may wander on every time scale, up to 1/f.
            The p-value is then never below the default's.
        control: Data with the same kind of noise and no change, such as a control run or a baseline recording. It
            has the time step of `x` and any length, on the same `axis` unless it is a single series. Its other axes
            broadcast against those of `x`.
        replicates: An axis of independent repeats, such as ensemble members or trials. Their common mean is tested
            against their differences, at the times that two or more of them have. The axis leaves the result.

    Examples:
        >>> import numpy as np
        >>> x = np.random.default_rng(0).standard_normal((2, 300))
        >>> x[1, 180:] += 1
        >>> test(x).reject.tolist()
        [False, True]
    """
    alpha = probability("alpha", alpha)
    one_of("correction", correction, (None, *CORRECTIONS))
    request = Request.of(
        x,
        axis,
        null=null,
        feature=feature,
        period=period,
        joint=joint,
        nan_policy=nan_policy,
        backend=backend,
        memory=memory,
        control=control,
        replicates=replicates,
    )
    fields = fields_of(method_of(method, null), request)
    return TestResult(**scalars(decided(fields, alpha, correction)))


test.__test__ = False  # type: ignore[attr-defined]  # pytest would collect it from a user's test file


@public
def statistic(
    x: Values,
    axis: int = -1,
    *,
    null: str = "constant",
    feature: FeatureChoice = "mean",
    method: str | Method = "calibrated",
    temperature: float = 0.0,
    period: float | None = None,
    nan_policy: str = "omit",
    backend: str | Backend | None = None,
) -> Array:
    """The statistic of `test` alone, for `jax.grad`. It is NaN for a series that cannot be tested.

    Args:
        temperature: Above zero, each supremum becomes a log-sum-exp at this temperature, so that the gradient
            reaches beyond the one largest term. The statistic's own scale is about one; 0.05 is a mild value.

    The other arguments are those of `test`.
    """
    request = Request.of(
        x,
        axis,
        null=null,
        feature=feature,
        period=period,
        temperature=temperature,
        nan_policy=nan_policy,
        backend=backend,
    )
    return cast(Array, scalars(fields_of(method_of(method, null), request))["statistic"])


def fields_of(method: Method, request: Request) -> Fields:
    def parts(request: Request) -> list[Fields]:
        return request.run(method._job) if request.options[0].noise == "short" else _in_other_noise(method, request)

    return pooled(parts, request) if request.options[0].joint else parts(request)[0]


def _in_other_noise(method: Method, request: Request) -> list[Fields]:
    asked = request.options[0]
    said = 'memory="long"' if asked.noise == "long" else asked.noise
    if not isinstance(method, Calibrated):
        raise ValueError(f'method "{method.name}" makes its own assumption about the noise: leave out it or {said}')
    if asked.null == "zero":
        raise ValueError(f'{said} is for null="constant": how the noise wanders says nothing of its level')
    if asked.noise != "long":
        kernel = bind(witnessed.test_bins, options=asked.of_statistic)
        return request.run(partial(job, kernel))
    # The larger of two p-values holds wherever either does.
    default = request.run(lambda length, options: method._job(length, replace(options, joint=False, noise="short")))
    other = request.run(lambda length, options: replace(job(long.test_bins, length, options), notice=None))
    return [_larger(*pair) for pair in zip(default, other, strict=True)]


def _larger(default: Fields, other: Fields) -> Fields:
    xp = namespace(default["pvalue"])
    pvalue, status = (xp.maximum(default[name], other[name]) for name in ("pvalue", "status"))
    kept = {"statistic": other["statistic"], "persistence": default["persistence"]}
    blanked = {name: xp.where(status == 0, value, float("nan")) for name, value in kept.items()}
    return {**default, **blanked, "pvalue": pvalue, "status": status}
