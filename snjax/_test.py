"""`test` and `statistic`."""

from snjax._input import at_least, one_of, probability, time_first
from snjax._methods import method_of
from snjax._multiple import CORRECTIONS, adjust
from snjax._results import TestResult
from snjax._run import reading_of, run, scalars
from snjax._stats.method import Method
from snjax._types import Array
from snjax.backend import Backend


def test(
    x: Array,
    axis: int = -1,
    *,
    null: str = "constant",
    method: str | Method = "calibrated",
    alpha: float = 0.05,
    period: float | None = None,
    correction: str | None = None,
    nan_policy: str = "omit",
    backend: str | Backend | None = None,
) -> TestResult:
    """Test whether the mean of each series changes, in noise that may be autocorrelated and uneven.

    The statistic is a CUSUM divided by a measure of the noise that comes from the same series. A rejection
    means that the mean changes in some way: a step, an episode or a trend.

    Args:
        x: Real numbers, as a NumPy, JAX or dask array; the result is of the same kind. NaN and masked
            values are gaps.
        axis: The time axis. The other axes count series.
        null: `"constant"`, the mean does not change; or `"zero"`, it is zero throughout.
        method: `"calibrated"`, whose level is shown by simulation; `"paper"` or a `snjax.Paper`, the
            test of Heinrichs (2025); or, for comparison only, `"lrv"`, `"bootstrap"`, `"sn"`, `"gumbel"`, `"gaussian"`.
        alpha: The level of `reject`.
        period: The length in steps of a cycle to discount, such as 12 or 365.25.
        correction: `"fdr"` or `"holm"`, over all the series. It adds `pvalue_adjusted`, which `reject` follows.
        nan_policy: `"omit"` skips gaps, `"propagate"` leaves a series with gaps untested, `"raise"` refuses them.
        backend: A backend or its name. By default the one in `SNJAX_BACKEND`, or else JAX.

    Examples:
        >>> import numpy as np
        >>> x = np.random.default_rng(0).standard_normal((2, 300))
        >>> x[1, 180:] += 1
        >>> test(x).reject.tolist()
        [False, True]
    """
    settings, alpha = method_of(method, null), probability("alpha", alpha)
    one_of("correction", correction, (None, *CORRECTIONS))
    x, reading = reading_of(time_first(x, axis), period, nan_policy)
    fields = run(settings._job(len(x), reading, null, 0.0), x, reading, backend)
    if correction:
        fields["pvalue_adjusted"] = adjust(fields["pvalue"], correction)
    fields["reject"] = fields["pvalue_adjusted" if correction else "pvalue"] <= alpha
    return TestResult(**scalars(fields))


test.__test__ = False  # type: ignore[attr-defined]  # pytest would collect it from a user's test file


def statistic(
    x: Array,
    axis: int = -1,
    *,
    null: str = "constant",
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
    settings, temperature = method_of(method, null), at_least("temperature", temperature, 0)
    x, reading = reading_of(time_first(x, axis), period, nan_policy)
    return scalars(run(settings._job(len(x), reading, null, temperature), x, reading, backend))["statistic"]
