"""`monitor`."""

from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from functools import wraps
from typing import Any, TypeVar, cast, get_args

import numpy as np

from snjax._api.choices import Correction, Memory, NanPolicy
from snjax._api.corrections import CORRECTIONS, decided, rejected_at_each_look
from snjax._api.data import axis_number, joint_axes, refuse_gaps, time_first
from snjax._api.entry import public
from snjax._api.features import FeatureChoice, features_of
from snjax._api.learn import sample
from snjax._api.methods import method_of
from snjax._api.period import PeriodChoice, declared_period
from snjax._api.request import Dated, Request
from snjax._api.results import MonitorResult, scalars
from snjax._api.test import fields_of
from snjax._api.watch import MonitorState, Piece, Settings, moved_on, started, status_of
from snjax._core.arrays import Array, Fields, Values, namespace
from snjax._core.checks import LONGEST, one_of, probability, whole_number
from snjax._core.inputs import Input
from snjax._core.job import bind
from snjax._core.warn import warn
from snjax._run.backend import Backend
from snjax._run.dispatch import in_whole_series
from snjax._stats.monitor.series import fewest_steps
from snjax._stats.preprocessing.features import Feature, Function
from snjax._stats.preprocessing.screen import MIN_LENGTH

_Function = TypeVar("_Function", bound=Callable[..., Any])

MOST_CHECKED, PLAIN = 4096, 0.01
"""The histories of up to `MOST_CHECKED` series are tested for a change, at the false discovery rate `PLAIN`."""

EXACT_AGES = 64
"""The start of a change is dated to the exact step if it lies at most this many steps back.

The resolution halves each time that its age doubles beyond that.
"""


def continuing(keywords_of: Callable[..., dict[str, Any]]) -> Callable[[_Function], _Function]:
    """Let a call with `resume` take the keywords that it leaves out from `keywords_of(resume, *arguments)`."""

    def decorate(function: _Function) -> _Function:
        @wraps(function)
        def called(*arguments: Any, **given: Any) -> Any:
            earlier = {} if given.get("resume") is None else keywords_of(given["resume"], *arguments)
            return function(*arguments, **earlier | given)

        return cast(_Function, called)

    return decorate


def _keywords_of(resume: Any, x: Values, axis: int) -> dict[str, Any]:
    if not isinstance(resume, MonitorResult):
        raise TypeError(
            f"resume takes an earlier result of snjax.monitor, not {type(resume).__name__}: "
            "for a labelled result or one read from a file, use the accessor, as in da.sncusum.monitor(resume=result)"
        )
    settings = resume.state.settings
    place = axis_number(axis, np.ndim(resume.state.arrays["fault"]) + 1)
    kept = {name: getattr(settings, name) for name in ("alpha", "period", "correction", "nan_policy")}
    return kept | {"feature": settings.feature or "mean", "joint": [each + (each >= place) for each in settings.joint]}


@public
@continuing(_keywords_of)
def monitor(
    x: Values,
    axis: int = -1,
    *,
    history: int | None = None,
    resume: MonitorResult | None = None,
    alpha: float = 0.05,
    memory: Memory = "auto",
    period: float | None = None,
    feature: FeatureChoice = "mean",
    joint: int | Sequence[int] | None = None,
    correction: Correction | None = None,
    nan_policy: NanPolicy = "omit",
    backend: str | Backend | None = None,
) -> MonitorResult:
    """Watch each series for a change in its mean as it grows, with a p-value that may be looked at after every value.

    The null hypothesis is that the mean stays as it was in the history, in noise that may be autocorrelated, have heavy
    tails, and change in strength. Each new value is forecast with and without a change that has begun since, and

        B_t = prod_{s <= t} q(x_s | x_1, ..., x_{s-1}) / p(x_s | x_1, ..., x_{s-1})

    is the Bayes factor for a step or a bend. The p-value is 1 / max_{s <= t} B_s. If the noise is as p describes it,
    the chance that this p-value ever falls to alpha is at most alpha, however long and however often one looks.
    Nothing that is said of a time depends on later data.

    Args:
        x: Real numbers, as a NumPy, JAX or dask array. The result is of the same kind. NaN and masked values are
            gaps.
        axis: The time axis. The other axes count series.
        history: The number of leading steps that are taken to be free of change. The noise, any seasonal cycle and
            any ranks are learnt from them. It is ten at least, or two cycles (with a feature three), and fifty or more
            are better.
        resume: In place of `history`, an earlier result to go on from. `x` is then only what has come since, and
            positions go on counting. The other keywords are those of the first call, and need not be repeated.
        alpha: The chance of ever raising a false alarm.
        memory: How long the noise remembers. Only `"auto"`, which lets each series show that itself, can be monitored.
        period: The length in steps of a seasonal cycle to remove, such as 12 or 365.25.
        feature: Whose mean to watch: `"mean"` for the values themselves, `"variance"`, `"rank"` among the values of
            the history, or one of `snjax.features`.
        joint: An axis, or several, to watch together: one p-value for "any of these has changed".
        correction: `"fdr"` (Benjamini-Hochberg) or `"holm"`, over all the series at each look. It adds
            `pvalue_adjusted`, which `reject` and `alarm` then follow.
        nan_policy: `"omit"` skips gaps, `"propagate"` leaves a series untested from its first gap on, and `"raise"`
            refuses it.
        backend: A backend or its name. By default the one in `SNJAX_BACKEND`, or else JAX.

    Returns:
        A `MonitorResult`, with the `pvalue` so far, `reject`, `status`, the position of the `alarm`, the start
        (`index`) and the size (`shift`) of the change as they were known then, and the `pvalues` along time.

    Raises:
        TypeError: If `x` does not hold real numbers, or `resume` is no result of this function.
        ValueError: If neither or both of `history` and `resume` are given; if the history is too short, or longer than
            `x`; if `x` or a keyword does not agree with `resume`; or if a keyword has a value that it cannot take. A
            series that cannot be tested raises nothing: it gets a `status`.

    References:
        Ville (1939). Étude critique de la notion de collectif.

        Ramdas et al. (2023). Game-theoretic statistics and safe anytime-valid inference.

        Chu et al. (1996). Monitoring structural change.

    Examples:
        >>> import numpy as np, snjax
        >>> x = np.random.default_rng(0).standard_normal((2, 150))
        >>> x[1, 120:] += 10
        >>> so_far = snjax.monitor(x[:, :100], history=50)
        >>> now = snjax.monitor(x[:, 100:], resume=so_far)
        >>> now.reject.tolist(), now.index.tolist()
        ([False, True], [-1, 120])
    """
    x, cycles = x if isinstance(x, Dated) else (x, None)
    x = time_first(x, axis)
    _check(x, history, resume, memory, correction, nan_policy)
    steps = cycle.steps if (cycle := declared_period(period)) else None
    state = resume.state if resume else None
    settings = Settings(
        state.settings.history if state else _history(history, len(x), steps, _feature(feature)),
        probability("alpha", alpha),
        steps,
        _feature(feature),
        tuple(sorted(joint_axes(joint, axis, x.ndim))),
        correction,
        nan_policy,
    )
    x = in_whole_series(Input(refuse_gaps(x) if nan_policy == "raise" else x, ("time",)))
    if cycles is None:
        cycles = in_cycles(state.steps if state else 0, len(x), steps)

    split = 0 if state else settings.history
    if state:
        _refuse_other_settings(settings, state.settings)
    else:
        notice = bind(_warn_about_history, period=period, feature=feature)
        state = started(Piece(x[:split], cycles[:split]), settings, backend, notice)
    along = [state.arrays["pvalue"].astype("float32")[None].repeat(split, 0)]
    if len(x) > split:
        state, looks = moved_on(state, Piece(x[split:], cycles[split:]), backend)
        state = _with_alarms(state, looks)
        along.append(namespace(looks["pvalues"]).where(looks["tested"] > 0, looks["pvalues"], np.nan))
    place = axis_number(axis, x.ndim)
    return _result(state, along, place - sum(each < place for each in settings.joint))


def in_cycles(first: Values, length: int, period: float | None) -> Array:
    """Return the phase in the seasonal cycle, from 0 to 1, of `length` consecutive steps from the step `first` on."""
    return (first + np.arange(length)) % (period or 1) / (period or 1)


def date_resolution(age: Values) -> Array:
    """Return the power of two to a multiple of which the start of a change is rounded up, given its `age` in steps.

    No date is known that well so long after, and a saved result then needs the labels of only a few earlier steps.
    """
    xp = namespace(age)
    return 2 ** xp.floor(xp.log2(xp.maximum(2 * (age + 0.5) / EXACT_AGES, 1))).astype("int32")


def refuse_unless_one_start(history: Any, resume: Any) -> None:
    if (history is None) == (resume is None):
        raise ValueError(
            "monitor needs either history, the leading steps that are taken to be free of change, or resume, an "
            f"earlier result to go on from, and it was given {'neither' if history is None else 'both'}"
        )


def _check(x: Array, history: Any, resume: Any, memory: str, correction: str | None, nan_policy: str) -> None:
    one_of("memory", memory, get_args(Memory))
    one_of("correction", correction, (None, *CORRECTIONS))
    one_of("nan_policy", nan_policy, get_args(NanPolicy))
    if memory != "auto":
        raise ValueError(
            f'monitor cannot honour memory="{memory}", since it learns the noise of each series from that series as '
            'it grows: leave memory at "auto"'
        )
    refuse_unless_one_start(history, resume)
    if resume and (earlier := resume.state.arrays["fault"].shape) != x.shape[1:]:
        raise ValueError(
            f"resume watched series of the shape {earlier}, and without its time axis x has the shape {x.shape[1:]}: "
            "pass the same series, and keep the time axis even for a single new value"
        )


def _history(history: Any, length: int, period: float | None, feature: Feature | None) -> int:
    steps, fewest = whole_number("history, a number of steps,", history, 0, LONGEST), fewest_steps(period, feature)
    if steps < fewest:
        needed = f"{fewest:,} steps" + (
            f", which is {round(fewest / period)} cycles" if period and fewest > MIN_LENGTH else ""
        )
        raise ValueError(
            f"a history of {steps:,} step{'s' * (steps != 1)} is too short to estimate the noise: it needs at least "
            f"{needed}"
        )
    if steps > length:
        raise ValueError(
            f"the history has {steps:,} steps, and the data only {length:,}: pass the whole history at once"
        )
    return steps


def _feature(given: FeatureChoice) -> Feature | None:
    feature, *more = features_of(given)
    if more:
        raise ValueError("monitor watches one feature at a time: give a single one")
    if isinstance(feature, Function):
        raise ValueError(
            f"monitor cannot take the function {feature} as a feature, since that could look at later values and "
            "cannot be saved with the result: apply it to the data first, and monitor what it gives"
        )
    return feature


def _refuse_other_settings(settings: Settings, earlier: Settings) -> None:
    for name in (each.name for each in fields(Settings)):
        if getattr(settings, name) != (first := getattr(earlier, name)):
            was = {"joint": "other joint axes" if first else "no joint axes", "feature": f"feature {first or 'mean'}"}
            raise ValueError(
                f"this monitor was started with {was.get(name, f'{name}={first!r}')}, which cannot change as it goes "
                f"on: leave {name} out, or start anew with history"
            )


def _warn_about_history(x: Array, period: PeriodChoice, feature: FeatureChoice, **_: Array) -> None:
    """Warn if `test` finds a clear change in the history.

    `test` also gives its own warnings here, such as that of a seasonal cycle which was not declared.
    """
    request = Request.of(x, 0, feature=feature, period=period, memory="auto", backend="numpy")
    some = sample(request, tuple(range(x.ndim - 1)), MOST_CHECKED)
    found = decided(fields_of(method_of("calibrated", "constant"), some), PLAIN, "fdr")
    if changed := int(found["reject"].sum()):
        among = f" in {changed:,} of {(found['status'] == 0).sum():,} series that were checked" * (x[0].size > 1)
        warn(
            f"the history itself holds a plain change{among}, so an alarm may be late, or may be due to that change: "
            'choose a history without one. segment(memory="auto") on the history shows where it lies'
        )


def _with_alarms(state: MonitorState, looks: Fields) -> MonitorState:
    """Record in the state the first alarm of each series that had none before these `looks`.

    The start and the size of the change are recorded as they were known at that alarm.
    """
    settings, arrays, length = state.settings, state.arrays, len(looks["pvalues"])
    xp, crossed = (
        namespace(looks["pvalues"]),
        rejected_at_each_look(looks["pvalues"], settings.alpha, settings.correction),
    )
    time = np.arange(length, dtype="int32").reshape(-1, *[1] * (crossed.ndim - 1))
    first = xp.where(crossed & (looks["tested"] > 0), time, length).min(0)
    new, at_first = (first < length) & (arrays["alarm"] < 0), time == first

    alarm = state.steps - length + first
    age = xp.maximum(xp.rint(xp.where(at_first, looks["age"], 0).sum(0)), 1).astype("int32") - 1
    index, resolution = xp.maximum(alarm - age, settings.history), date_resolution(age)
    shift = xp.where(_on_each_series(at_first, settings, 1), looks["shift"], 0).sum(0)
    found = {
        "alarm": xp.where(new, alarm, arrays["alarm"]),
        "index": xp.where(new, xp.minimum(-(-index // resolution) * resolution, alarm), arrays["index"]),
        "shift": xp.where(_on_each_series(new, settings), shift, arrays["shift"]),
    }
    return replace(state, arrays=arrays | found)


def _on_each_series(x: Array, settings: Settings, own: int = 0) -> Array:
    """Put the joint axes back into a value for each group, so that it broadcasts against the group's series.

    The first `own` axes of `x`, such as time, are not axes of the batch.
    """
    return namespace(x).expand_dims(x, tuple(own + axis for axis in settings.joint)) if settings.joint else x


def _result(state: MonitorState, along: list[Array], axis: int) -> MonitorResult:
    """The result for this state, with the pieces of `pvalues` joined along that axis.

    A series that can no longer be tested keeps any earlier alarm. It also still counts in a correction, which could
    otherwise withdraw the alarm of another series.
    """
    settings, arrays, status = state.settings, state.arrays, status_of(state)
    xp, found = namespace(status), decided({"pvalue": arrays["pvalue"]}, settings.alpha, settings.correction)
    found = {name: xp.where(status == 0, each, False if name == "reject" else np.nan) for name, each in found.items()}
    found |= {"status": status, "alarm": arrays["alarm"], "index": arrays["index"], "shift": arrays["shift"]}
    n_valid = arrays["n_valid"]
    found["n_valid"] = (n_valid * (arrays["fault"] == 0)).sum(settings.joint) if settings.joint else n_valid
    found["pvalues"] = xp.moveaxis(xp.concatenate(along), 0, axis)
    return MonitorResult(**scalars(found), state=replace(state, arrays=scalars(arrays)))
