"""`locate` and `segment`."""

import numpy as np

from snjax._input import probability, time_first, whole_number
from snjax._job import Job, bind
from snjax._results import LocateResult, SegmentResult
from snjax._run import run, scalars
from snjax._settings import FeatureChoice, readings_of
from snjax._stats import locate as one_step
from snjax._stats import segment as many_steps
from snjax._stats.reading import LEAST
from snjax._stats.series import prepare_series
from snjax._types import Array, Fields, Kernel
from snjax.backend import Backend


def locate(
    x: Array,
    axis: int = -1,
    *,
    feature: FeatureChoice = "mean",
    period: float | None = None,
    level: float = 0.95,
    nan_policy: str = "omit",
    backend: str | Backend | None = None,
) -> LocateResult:
    """Find when each series changed, and by how much: the least-squares fit of one step.

    Every series that can be tested gets its best step, a real one or not. `test` says whether to believe it.

    Args:
        level: The confidence level of the interval from `lower` to `upper`, which allows for autocorrelation
            and for different variances on the two sides.

    The other arguments are those of `test`.

    Examples:
        >>> x = np.random.default_rng(0).standard_normal(300) + 4 * (np.arange(300) >= 180)
        >>> found = locate(x)
        >>> int(found.index), round(found.shift)
        (180, 4)
    """
    kernel = bind(one_step.locate, level=probability("level", level))
    return LocateResult(**_run(kernel, time_first(x, axis), feature, period, nan_policy, backend))


def segment(
    x: Array,
    axis: int = -1,
    *,
    feature: FeatureChoice = "mean",
    period: float | None = None,
    alpha: float = 0.05,
    max_changes: int = 10,
    nan_policy: str = "omit",
    backend: str | Backend | None = None,
) -> SegmentResult:
    """Find several steps in each series, by splitting it for as long as the default test rejects on a piece.

    A smooth trend is a change too: it is reported as one step or a few, at which nothing special happened.

    Args:
        alpha: The chance of any false change in a series.
        max_changes: The most changes to report, up to 1,000. The largest are kept.

    The other arguments are those of `test`.

    Examples:
        >>> x = np.random.default_rng(0).standard_normal(600) + np.repeat([0, 5, 1], 200)
        >>> segment(x, max_changes=4).changes.tolist()
        [200, 400, -1, -1]
    """
    alpha, max_changes = probability("alpha", alpha), whole_number("max_changes", max_changes, 1, 1000)
    kernel = bind(many_steps.segment, alpha=alpha, max_changes=max_changes, period=period)
    fields = _run(kernel, time_first(x, axis), feature, period, nan_policy, backend)
    fields["changes"] = fields["changes"].transpose(*range(1, fields["changes"].ndim), 0)
    return SegmentResult(**fields)


def as_tested(x: Array, feature: FeatureChoice, period: float | None) -> Array:
    """For a picture: the rows of a NumPy array as `locate` sees them, the feature with its cycle taken out."""
    x, (reading,) = readings_of(x, feature, period, "omit")
    with np.errstate(all="ignore"):
        read = reading(Backend(), np.asarray(x, float).T)
        return ((read.values + read.level) * read.unit)[: x.shape[1]].T


def _run(
    kernel: Kernel,
    x: Array,
    feature: FeatureChoice,
    period: float | None,
    nan_policy: str,
    backend: str | Backend | None,
) -> Fields:
    x, readings = readings_of(x, feature, period, nan_policy)
    if len(readings) > 1:
        raise ValueError("a change is located in one feature at a time: give a single one")
    job = Job(bind(prepare_series, reading=readings[0], least=LEAST), kernel, len(x), exact=True)
    fields = run(job, x, backend, readings[0])
    del fields["n_valid"]
    return scalars(fields)
