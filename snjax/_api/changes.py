"""`locate` and `segment`."""

from typing import Any

import numpy as np

from snjax._api.features import FeatureChoice
from snjax._api.request import Request
from snjax._api.results import LocateResult, SegmentResult, scalars
from snjax._core.arrays import Array, Values
from snjax._core.checks import probability, whole_number
from snjax._core.job import Kernel, bind
from snjax._core.primitives import Primitives
from snjax._run.backend import Backend
from snjax._stats.changes import locate as one_step
from snjax._stats.changes import segment as many_steps
from snjax._stats.reading.read import read_values
from snjax._stats.reading.screen import LEAST
from snjax._stats.reading.series import SeriesReader


def locate(
    x: Values,
    axis: int = -1,
    *,
    feature: FeatureChoice = "mean",
    period: float | None = None,
    level: float = 0.95,
    min_size: int | None = None,
    nan_policy: str = "omit",
    backend: str | Backend | None = None,
) -> LocateResult:
    """Find when each series changed, and by how much: the least-squares fit of one step.

    Every series that can be tested gets its best step, a real one or not. `test` says whether to believe it.

    Args:
        level: The confidence level of the interval from `lower` to `upper`, which allows for autocorrelation
            and for different variances on the two sides.
        min_size: The fewest values on either side of the step; gaps do not count. By default one cycle where
            there is a `period`, and else one value. A series with less than twice as many is too short.

    The other arguments are those of `test`.

    Examples:
        >>> x = np.random.default_rng(0).standard_normal(300) + 4 * (np.arange(300) >= 180)
        >>> found = locate(x)
        >>> int(found.index), round(found.shift)
        (180, 4)
    """
    min_size = _min_size(min_size)
    kernel = bind(one_step.locate, level=probability("level", level), min_size=min_size)
    request = Request.of(x, axis, feature=feature, period=period, nan_policy=nan_policy, backend=backend)
    return LocateResult(**_run(SeriesReader, kernel, request, min_size))


def segment(
    x: Values,
    axis: int = -1,
    *,
    feature: FeatureChoice = "mean",
    period: float | None = None,
    alpha: float = 0.05,
    max_changes: int = 10,
    min_size: int | None = None,
    nan_policy: str = "omit",
    backend: str | Backend | None = None,
) -> SegmentResult:
    """Find several steps in each series, by splitting it for as long as the default test rejects on a piece.

    A smooth trend is a change too: it is reported as one step or a few, at which nothing special happened.

    Args:
        alpha: The chance of any false change in a series.
        max_changes: The most changes to report, up to 1,000. The largest are kept.
        min_size: The fewest values in a segment, as in `locate`.

    The other arguments are those of `test`.

    Examples:
        >>> x = np.random.default_rng(0).standard_normal(600) + np.repeat([0, 5, 1], 200)
        >>> segment(x, max_changes=4).changes.tolist()
        [200, 400, -1, -1]
    """
    alpha, max_changes = probability("alpha", alpha), whole_number("max_changes", max_changes, 1, 1000)
    request = Request.of(x, axis, feature=feature, period=period, nan_policy=nan_policy, backend=backend)
    min_size = _min_size(min_size)
    kernel = bind(many_steps.segment, alpha=alpha, max_changes=max_changes, min_size=min_size)
    fields = _run(many_steps.SegmentReader, kernel, request, min_size)
    fields["changes"] = fields["changes"].transpose(*range(1, fields["changes"].ndim), 0)
    return SegmentResult(**fields)


def as_tested(x: Array, feature: FeatureChoice, period: float | None) -> Array:
    """For a picture: the rows of a NumPy array as `locate` sees them, the feature with its cycle taken out."""
    (options,) = Request.of(x, -1, feature=feature, period=period).options
    with np.errstate(all="ignore"):
        read = read_values(Primitives(), np.asarray(x, float).T, options)
        return ((read.values + read.level) * read.unit)[: x.shape[1]].T


def _min_size(min_size: int | None) -> int | None:
    return None if min_size is None else whole_number("min_size", min_size, 1, 2**29)


def _run(reader: type[SeriesReader], kernel: Kernel, request: Request, min_size: int | None) -> dict[str, Any]:
    if len(request.options) > 1:
        raise ValueError("a change is located in one feature at a time: give a single one")
    least = max(LEAST, 2 * (min_size or 1))
    (fields,) = request.run(lambda length, options: reader(options, least).job(kernel, length))
    del fields["n_valid"]
    return scalars(fields)
