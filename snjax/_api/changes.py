"""`locate` and `segment`."""

import math
from collections.abc import Sequence

import numpy as np

from snjax._api.data import one_after_another
from snjax._api.entry import public
from snjax._api.features import FeatureChoice
from snjax._api.request import Request
from snjax._api.results import OF_EACH_SERIES, LocateResult, SegmentResult, scalars
from snjax._api.test import fields_of
from snjax._core.arrays import Array, Fields, Values, namespace
from snjax._core.checks import probability, whole_number
from snjax._core.job import Kernel, bind
from snjax._core.primitives import Primitives
from snjax._core.status import Status
from snjax._run.backend import Backend
from snjax._run.dispatch import run
from snjax._stats.changes import locate as one_step
from snjax._stats.changes import segment as many_steps
from snjax._stats.changes.channels import ChannelPreprocessor
from snjax._stats.changes.split_test import SplitTest
from snjax._stats.cusum.calibrated import Calibrated
from snjax._stats.preprocessing.preprocess import preprocess
from snjax._stats.preprocessing.screen import MIN_LENGTH


@public
def locate(
    x: Values,
    axis: int = -1,
    *,
    feature: FeatureChoice = "mean",
    period: float | None = None,
    level: float = 0.95,
    min_size: int | None = None,
    joint: int | Sequence[int] | None = None,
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
        joint: An axis, or several, whose series share one step. Each has its own shift, and all have an equal say
            whatever their units.

    The other arguments are those of `test`.

    Examples:
        >>> x = np.random.default_rng(0).standard_normal(300) + 4 * (np.arange(300) >= 180)
        >>> found = locate(x)
        >>> int(found.index), round(found.shift)
        (180, 4)
    """
    min_size = _min_size(min_size)
    kernel = bind(one_step.locate, level=probability("level", level), min_size=min_size)
    request = Request.of(x, axis, feature=feature, period=period, joint=joint, nan_policy=nan_policy, backend=backend)
    return LocateResult(**scalars(_run(kernel, _one_feature(request), min_size)))


@public
def segment(
    x: Values,
    axis: int = -1,
    *,
    feature: FeatureChoice = "mean",
    period: float | None = None,
    alpha: float = 0.05,
    max_changes: int = 10,
    min_size: int | None = None,
    joint: int | Sequence[int] | None = None,
    nan_policy: str = "omit",
    backend: str | Backend | None = None,
    memory: str = "short",
) -> SegmentResult:
    """Find several steps in each series, by splitting it for as long as the default test rejects on a piece.

    A smooth trend is a change too: it is reported as one step or a few, at which nothing special happened.

    Args:
        alpha: The chance of any false change in a series.
        max_changes: The most changes to report, up to 1,000. The largest are kept.
        min_size: The fewest values in a segment, as in `locate`.
        joint: An axis, or several, whose series share their changes. The result then has each one's `shift`.

    The other arguments are those of `test`.

    Examples:
        >>> x = np.random.default_rng(0).standard_normal(600) + np.repeat([0, 5, 1], 200)
        >>> segment(x, max_changes=4).changes.tolist()
        [200, 400, -1, -1]
    """
    alpha, max_changes = probability("alpha", alpha), whole_number("max_changes", max_changes, 1, 1000)
    min_size = _min_size(min_size)
    request = Request.of(
        x, axis, feature=feature, period=period, joint=joint, nan_policy=nan_policy, backend=backend, memory=memory
    )
    (options,) = _one_feature(request).options
    judge = SplitTest(alpha, memory == "long", options.feature.overlap if options.feature else 0)
    kernel = bind(many_steps.segment, split_test=judge, max_changes=max_changes, min_size=min_size)
    fields = _run(kernel, request, min_size) if request.joint else _where_test_rejects(kernel, request, alpha, min_size)
    for name in {"changes", "shift"} & fields.keys():
        fields[name] = fields[name].transpose(*range(1, fields[name].ndim), 0)
    return SegmentResult(**scalars(fields))


def as_tested(x: Array, feature: FeatureChoice, period: float | None) -> Array:
    """For a picture: the rows of a NumPy array as `locate` sees them, the feature with its cycle taken out."""
    (options,) = Request.of(x, -1, feature=feature, period=period).options
    with np.errstate(all="ignore"):
        read = preprocess(Primitives(), np.asarray(x, float).T, options)
        return ((read.values + read.level) * read.unit)[: x.shape[1]].T


def _min_size(min_size: int | None) -> int | None:
    return None if min_size is None else whole_number("min_size", min_size, 1, 2**29)


def _one_feature(request: Request) -> Request:
    if len(request.options) > 1:
        raise ValueError("a change is located in one feature at a time: give a single one")
    return request


def _where_test_rejects(kernel: Kernel, request: Request, alpha: float, min_size: int | None) -> Fields:
    """Only those series are read at full resolution."""
    tested = fields_of(Calibrated(), request)
    xp, short = namespace(tested["pvalue"]), tested["n_valid"] < 2 * (min_size or 1)
    status = xp.where((tested["status"] == 0) & short, np.int8(Status.TOO_SHORT), tested["status"])
    wanted = (status == 0) & (tested["pvalue"] <= alpha)
    found = _run(kernel, request, min_size, wanted[None].astype("float32"))
    return {
        "changes": xp.where(wanted, found["changes"], -1),
        "n_changes": xp.where(status == 0, xp.where(wanted, found["n_changes"], 0), -1),
        "status": xp.where(wanted, found["status"], status),
    }


def _run(kernel: Kernel, request: Request, min_size: int | None, *wanted: Array) -> Fields:
    x, axes = request.x, request.joint
    shape = [x.shape[axis + 1] for axis in axes]
    if 0 in shape:
        raise ValueError("there are no series along the joint axes")
    reader = ChannelPreprocessor(
        request.options[0], max(MIN_LENGTH, 2 * (min_size or 1)), math.prod(shape) if axes else None
    )
    fields = run(reader.job(kernel, len(x), sparse=bool(wanted)), one_after_another(x, axes), request.backend, *wanted)
    del fields["n_valid"]
    for name in fields.keys() & set(OF_EACH_SERIES):
        # The channels come as one axis, just before the others of the batch.
        value, lead = fields[name], fields[name].ndim - x.ndim + len(axes)
        order = [*axes, *(axis for axis in range(x.ndim - 1) if axis not in axes)]
        value = value.reshape((*value.shape[:lead], *shape, *value.shape[lead + 1 :]))
        fields[name] = value.transpose(*range(lead), *(lead + np.argsort(order)).tolist()) if axes else value
    return fields
