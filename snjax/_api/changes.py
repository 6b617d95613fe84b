"""`locate` and `segment`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, get_args

import numpy as np

from snjax._api.choices import Memory, Model, NanPolicy
from snjax._api.entry import public
from snjax._api.features import FeatureChoice
from snjax._api.learn import infer
from snjax._api.request import Request
from snjax._api.results import OF_EACH_SERIES, LocateResult, SegmentResult, scalars
from snjax._api.test import fields_of
from snjax._core.arrays import Array, Fields, Values, is_lazy, namespace
from snjax._core.checks import one_of, probability, whole_number
from snjax._core.inputs import WANTED, Input
from snjax._core.job import Job, bind
from snjax._core.primitives import Primitives
from snjax._core.status import Status
from snjax._core.warn import warn
from snjax._run.backend import Backend
from snjax._stats.changes.covariates import Change
from snjax._stats.changes.locate import Locator
from snjax._stats.changes.preprocessor import ChannelPreprocessor
from snjax._stats.changes.segment import Flaw, Segmenter
from snjax._stats.cusum.calibrated import Calibrated
from snjax._stats.preprocessing.features import Rank
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.screen import MIN_LENGTH
from snjax._stats.sets.forms import BENDS, STEPS, STEPS_AND_BENDS
from snjax._streams.locate import LocateStream

MANY_CHANGES = 6
"""With at least this many shared steps, `segment` lists them even if the joint `test` does not reject.

That test looks at each channel alone, and can take many steps for noise.
"""

FORMS = {"step": STEPS, "linear": BENDS, "linear-step": STEPS_AND_BENDS}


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
    nan_policy: NanPolicy = "omit",
    backend: str | Backend | None = None,
    memory: Memory = "short",
    control: Values = None,
    replicates: int | None = None,
    groups: Values = None,
    covariates: Values = None,
) -> LocateResult:
    """Find when each series changed, and by how much: the least-squares fit of one step.

    The model is x_t = a + b 1(t >= k) + e_t. Of n values, the step is put where it lowers the squared error most:

        k maximizes G(k) = k (n - k) / n (mean of x from k on - mean of x before k)^2.

    The confidence interval spans the positions j with G(k) - G(j) <= -2 log(1 - sqrt(level)) v. Here v is the long-run
    variance on the noisier side of the step. Where `memory`, a `control` or `replicates` describe the noise, it is
    the variance that such noise has over the distance from j to k.

    Every series that can be tested gets its best step, a real one or not. `test` says whether to believe it.

    On dask data that is chunked along time, `first_change` alone needs whole series, and is costly to compute.

    Args:
        x: Real numbers, as a NumPy, JAX or dask array. The result is of the same kind. NaN and masked values are
            gaps.
        axis: The time axis. The other axes count series.
        feature: Whose mean to analyse: `"mean"` for the values themselves, `"variance"`, `"rank"` (for heavy tails
            and spikes), one of `snjax.features`, or a function of one series.
        period: The length in steps of a seasonal cycle to remove, such as 12 or 365.25.
        level: The confidence level of the interval from `lower` to `upper`.
        min_size: The fewest values between a step and the next or an end; gaps do not count. By default one cycle
            where there is a `period`, and else one value. A series with less than twice as many is too short.
        joint: An axis, or several, whose series share one step. Each has its own shift, and all have the same weight
            whatever their units.
        nan_policy: `"omit"` skips gaps, `"propagate"` leaves a series with gaps untested, and `"raise"` refuses it.
        backend: A backend or its name. By default the one in `SNJAX_BACKEND`, or else JAX.
        memory: How long the noise remembers. `"auto"`, the choice for a real record, lets each series show that itself.
            `"pooled"`, the choice for a map or a network, learns it from all the series together. `"short"` assumes
            that it forgets quickly, and `"long"` that it may wander on every time scale, up to 1/f. Like a `control`,
            it affects only the interval.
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
        A `LocateResult`, with the position `index`, its interval from `lower` to `upper`, the means `before` and
        `after`, their `shift`, `first_change` and `status`, for each series.

    Raises:
        TypeError: If `x` does not hold real numbers, or an axis is no whole number.
        ValueError: If a keyword has a value that it cannot take, or more than one of `memory`, `control` and
            `replicates` describes the noise. A series that cannot be tested raises nothing: it gets a `status`.

    References:
        Hansen (2000). Sample splitting and threshold estimation.

    Examples:
        >>> import numpy as np, snjax
        >>> x = np.random.default_rng(0).standard_normal(300) + 4 * (np.arange(300) >= 180)
        >>> found = snjax.locate(x, memory="auto")
        >>> int(found.index), round(found.shift)
        (180, 4)
    """
    min_size, level = _min_size(min_size), probability("level", level)
    request = Request.of_call(locals())
    request, adjustment = request.adjusted(Change(kinds=("steps",), min_size=min_size or _cycle(request)))
    locator = Locator(request.noise, level, min_size, _options(request).period)
    settings = {"design": request.design, "options": _options(request), "length": request.length}
    reduction = None if adjustment else bind(LocateStream, **settings, locator=locator, least=_least(min_size))
    fields = _run(locator, request, min_size, adjustment, reduction=reduction)
    return LocateResult(**scalars(_with_joint_axes(fields, request)))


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
    nan_policy: NanPolicy = "omit",
    backend: str | Backend | None = None,
    memory: Memory = "short",
    control: Values = None,
    replicates: int | None = None,
    groups: Values = None,
    covariates: Values = None,
    model: Model = "step",
    level: float = 0.95,
    n_changes: int | None = None,
) -> SegmentResult:
    """Find several changes in each series: steps, bends between straight pieces, or straight pieces that jump.

    Least squares proposes too many changes, and the weakest are dropped in turn. Each set on the way is judged as a
    whole, by its likelihood with the noise that it leaves. So changes that hide each other are found together. The set
    that is kept has the largest

        log likelihood - sum over its changes of log(c / alpha),

    where c allows for the search over the dates. Its changes are listed if their p-values, given the others, are at
    most alpha. So the chance of any false change in a series is about alpha.

    With `model="step"`, a series has a change if and only if `test` rejects, and a single change has the p-value of
    `test`. A smooth trend is a change too: it is reported as one step or a few, at which nothing special happened.
    With straight pieces, a steady trend is no change. With `joint`, six or more steps are listed whatever `test` says.

    Args:
        x: Real numbers, as a NumPy, JAX or dask array. The result is of the same kind. NaN and masked values are
            gaps.
        axis: The time axis. The other axes count series.
        feature: Whose mean to analyse: `"mean"` for the values themselves, `"variance"`, `"rank"` (for heavy tails
            and spikes), one of `snjax.features`, or a function of one series.
        period: The length in steps of a seasonal cycle to remove, such as 12 or 365.25.
        alpha: The chance of any false change in a series.
        max_changes: The most changes to report, up to 1,000. If there are more, the surest are kept, with a warning.
        min_size: The fewest values between a step and the next or an end; gaps do not count. By default one cycle
            where there is a `period`, and else one value. A series with less than twice as many is too short. One or
            two values that stand out are a spike, and make no piece unless `n_changes` is given.
        joint: An axis, or several, whose series share their changes. Each has its own `shift`.
        nan_policy: `"omit"` skips gaps, `"propagate"` leaves a series with gaps untested, and `"raise"` refuses it.
        backend: A backend or its name. By default the one in `SNJAX_BACKEND`, or else JAX.
        memory: How long the noise remembers. `"auto"`, the choice for a real record, lets each series show that itself.
            `"pooled"`, the choice for a map or a network, learns it from all the series together. `"short"` assumes
            that it forgets quickly, and `"long"` that it may wander on every time scale, up to 1/f.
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
        model: `"step"` for flat pieces, `"linear"` for straight ones that meet, or `"linear-step"` for straight ones
            that may jump. Straight pieces have by default a twentieth of the values at least, and cannot be `joint`.
        level: The confidence level of the intervals for each change's date and size, and for each slope.
        n_changes: Report exactly this many changes, the best by least squares, whether they are significant or not.
            Each still has its p-value. `alpha` and `max_changes` then play no part. A series that is too short for so
            many gets as many as fit. The time taken grows with the square of the length.

    Returns:
        A `SegmentResult`, with `n_changes` and `status` for each series; the position of each of the `changes`, its
        interval from `lower` to `upper`, its `pvalue`, and its `shift` from `shift_lower` to `shift_upper`; and each
        straight piece's `slope`, from `slope_lower` to `slope_upper`.

    Raises:
        TypeError: If `x` does not hold real numbers, or an axis is no whole number.
        ValueError: If a keyword has a value that it cannot take, or more than one of `memory`, `control` and
            `replicates` describes the noise. A series that cannot be tested raises nothing: it gets a `status`.

    References:
        Bai and Perron (2003). Computation and analysis of multiple structural change models.

        Knowles and Siegmund (1989). On Hotelling's approach to testing for a nonlinear parameter in regression.

    Examples:
        >>> import numpy as np, snjax
        >>> x = np.random.default_rng(0).standard_normal(600) + np.repeat([0, 5, 1], 200)
        >>> snjax.segment(x, max_changes=4, memory="auto").changes.tolist()
        [200, 400, -1, -1]
    """
    alpha, max_changes = probability("alpha", alpha), whole_number("max_changes", max_changes, 1, 1000)
    min_size, level = _min_size(min_size), probability("level", level)
    one_of("model", model, get_args(Model))
    most = max_changes if n_changes is None else whole_number("n_changes", n_changes, 1, 1000)
    request, form = Request.of_call(locals()), FORMS[model]
    if form.sloped and request.joint:
        raise ValueError(
            f'joint series share only steps, and not straight pieces: leave out joint or model="{model}", or analyse '
            "the mean of the series"
        )
    if form.sloped and isinstance(_options(request).feature, Rank):
        warn(
            "ranks straighten any curve that keeps rising, and make a jump of a large bend, so straight pieces in them "
            'are not those of the data: leave out feature="rank", or use model="step"'
        )
    kinds: Any = ("steps",) * form.jumps + ("bends",) * form.sloped
    change = Change(form.sloped, kinds, most * form.n_terms, min_size or _cycle(request))
    segmenter = Segmenter(request.noise, form, _options(request), most, None if n_changes else alpha, level, min_size)

    def run(wanted: Array | None = None) -> Fields:
        adjusted, adjustment = request.adjusted(change, None if request.joint else wanted)
        size = segmenter.size(request.length, math.prod(request.data.batch[axis] for axis in request.joint))
        return _run(segmenter, adjusted, min_size, adjustment, wanted, size=size, compile_seconds=16)

    fields = run() if form.sloped or n_changes is not None else _where_test_rejects(run, request, alpha, min_size)
    fields = _with_joint_axes(fields, request) if request.joint else fields
    flaws = fields.pop("flaw")
    for name in fields.keys() - {"n_changes", "status"}:
        fields[name] = fields[name].transpose(*range(1, fields[name].ndim), 0)
    return SegmentResult(**scalars(fields | {"n_changes": warn_of_flaws(fields["n_changes"], flaws, most)}))


def warn_of_flaws(n_changes: Any, flaws: Array, max_changes: int) -> Any:
    """Warn of each `Flaw`, and return `n_changes`. Lazy data warns when it is computed, and traced data cannot warn."""
    if is_lazy(n_changes):
        return n_changes.map_blocks(warn_of_flaws, flaws, max_changes, meta=n_changes._meta)
    if not isinstance(flaws, np.ndarray | np.generic):
        return n_changes
    if (flaws == Flaw.TRUNCATED).any():
        warn(
            f"segment stopped at max_changes={max_changes}, and kept the surest changes of a series that may have "
            "more: raise max_changes (--max-changes)"
        )
    if (flaws == Flaw.JUMPS).any():
        warn(
            'a series has no change listed although it plainly jumps, since model="linear" allows only for bends: '
            'use model="linear-step"'
        )
    return n_changes


def as_tested(x: Array, change: Change, **keywords: Any) -> Array:
    """Return the series of a NumPy array as `locate` sees them, one in each row, for a picture. Time comes last.

    That is the feature without its seasonal cycle, and of replicates their common mean. Any covariates are fitted
    together with this `change`.
    """
    request, _ = Request.of(np.asarray(x, float), -1, **keywords).adjusted(change)
    with np.errstate(all="ignore"):
        series = request.design.preprocess(
            Primitives(), request.x.reshape(*request.data.own_shape, -1), _options(request)
        )
        return ((series.values + series.offset) * series.unit)[: request.length].T


def _min_size(min_size: int | None) -> int | None:
    return None if min_size is None else whole_number("min_size", min_size, 1, 2**29)


def _least(min_size: int | None) -> int:
    """The fewest values of a series in which a change is sought."""
    return max(MIN_LENGTH, 2 * (min_size or 1))


def _cycle(request: Request) -> int:
    """The number of steps in the seasonal cycle, or one if there is none."""
    return round(request.options[0].period.steps) if request.options[0].period else 1


def _options(request: Request) -> Options:
    return request.only_options("a change is located in")


def _where_test_rejects(run: Callable[[Array], Fields], request: Request, alpha: float, min_size: int | None) -> Fields:
    """Test each whole series on its bins, and go on at full resolution only with those that have a change."""
    tested = fields_of(Calibrated(), request)
    xp, short = namespace(tested["pvalue"]), tested["n_valid"] < 2 * (min_size or 1) * request.design.n_members
    status = xp.where((tested["status"] == 0) & short, np.int8(Status.TOO_SHORT), tested["status"])
    rejected = (status == 0) & (tested["pvalue"] <= alpha)
    found = run((status == 0 if request.joint else rejected).astype("float32"))
    rejected = rejected | ((status == 0) & (found["n_changes"] >= MANY_CHANGES))
    found["pvalue"] = xp.where((found["n_changes"] == 1) & (found["changes"] >= 0), tested["pvalue"], found["pvalue"])
    return {
        **{name: xp.where(rejected, x, np.nan if x.dtype.kind == "f" else -1) for name, x in found.items()},
        "n_changes": xp.where(status == 0, xp.where(rejected, found["n_changes"], 0), -1),
        "status": xp.where(rejected, found["status"], status),
    }


def _run(
    statistic: Callable[..., Fields],
    request: Request,
    min_size: int | None,
    adjustment: Fields,
    wanted: Array | None = None,
    reduction: Callable[..., Any] | None = None,
    size: int = 0,
    compile_seconds: float = 5,
) -> Fields:
    """Run a `statistic(backend, full_series)`. If the series have been tested, `wanted` marks those with a change."""
    if 0 in (request.data.batch[axis] for axis in request.joint):
        raise ValueError("there are no series along the joint axes")
    options, design, screened = _options(request), request.design, wanted is not None
    inputs = {name: each.with_channels(request.joint) for name, each in request.inputs.items()}
    n_values = sum(math.prod(each.own_shape) for each in inputs.values())
    if adjustment:
        inputs["inflation"] = Input(adjustment["inflation"]).with_channels(request.joint)
    if wanted is not None:
        inputs[WANTED] = Input(wanted)
    prepare = ChannelPreprocessor(options, design, _least(min_size))
    kernel, notice = prepare.kernel(statistic, screened), None if screened else design.input_warnings(options)
    job = Job(prepare, kernel, max(size, n_values), True, notice, kernel_size=n_values, reduction=reduction)
    job = replace(job, compile_seconds=compile_seconds)
    # A weighted sum of channels has another spectrum than they have, so it cannot learn from them.
    fields = request.run(job, inputs) if request.joint else infer(request, job, options, inputs)
    del fields["n_valid"]
    return fields


def _with_joint_axes(fields: Fields, request: Request) -> Fields:
    """Some outputs have an axis of channels before the batch. Put the caller's joint axes, if any, in its place."""
    batch, joint = request.data.batch, request.joint
    order = [*joint, *(axis for axis in range(len(batch)) if axis not in joint)]
    for name in fields.keys() & set(OF_EACH_SERIES):
        lead = fields[name].ndim - 1 - (len(batch) - len(joint))
        value = fields[name].reshape((*fields[name].shape[:lead], *(batch[axis] for axis in order)))
        fields[name] = value.transpose((*range(lead), *(lead + np.argsort(order)).tolist())) if joint else value
    return fields
