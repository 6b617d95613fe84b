"""The state of a monitor, and the jobs that start it and move it on."""

import contextlib
import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from snjax._core.arrays import Array, Fields, namespace
from snjax._core.inputs import Input, Inputs
from snjax._core.job import Bound, Job, bind, job_without_kernel, kernel_of
from snjax._core.status import Status
from snjax._run.choose import BackendChoice
from snjax._run.dispatch import run
from snjax._stats.monitor import series
from snjax._stats.monitor.normal import phases_in
from snjax._stats.monitor.pvalues import Pvalues, pvalues_of
from snjax._stats.monitor.scales import Scales, Sums, bin_widths
from snjax._stats.monitor.series import AXES, Plan, Reference, Steps, Update, is_silent
from snjax._stats.preprocessing.features import Feature
from snjax._stats.preprocessing.screen import MIN_LENGTH, joint_status

OF_MEAN = "mean_"
"""The prefix of the names of those arrays in the state that belong to the mean of a joint group."""

OF_GROUP = ("pvalue", "alarm", "index")
"""The parts of the state that the series of a group share, beside the state of their mean."""

FILTER_VALUES = 512
"""About how many values the filters of one series hold while they work."""

STEP_COST, IDLE_SERIES = 24, 140
"""Constants for estimating a monitor's run time on NumPy.

One step of one series takes as long as `STEP_COST` values of a usual kernel. Each step also has an overhead equal to
`IDLE_SERIES` more series, which matters when the series are few and long.
"""


@dataclass(frozen=True)
class Settings:
    """The keywords with which a monitor was started, and which it keeps. `joint` counts the axes without time."""

    history: int
    alpha: float
    period: float | None
    feature: Feature | None
    joint: tuple[int, ...]
    correction: str | None
    nan_policy: str

    @property
    def plan(self) -> Plan:
        return Plan(self.history, self.period, self.feature, self.nan_policy == "propagate", bool(self.joint))


@dataclass(frozen=True, eq=False, repr=False)
class MonitorState:
    """All that a monitor remembers. Its size does not depend on how much it has seen since the history.

    Attributes:
        steps: The number of steps that it has seen, the history included.
        arrays: Named arrays with the axes of the series first, and then those that `own_axes` gives.
        settings: The keywords of the first call.
    """

    steps: Array
    arrays: Fields
    settings: Settings = field(metadata={"static": True})

    def __repr__(self) -> str:
        return f"<what {self.steps} steps have shown, for resume>"


with contextlib.suppress(ImportError, RuntimeError):  # without JAX, there is nothing to register with
    from jax.tree_util import register_dataclass

    register_dataclass(MonitorState)


class Piece(NamedTuple):
    """Some consecutive steps of the data.

    Attributes:
        x: The values, with time first.
        cycles: The time of each step, in seasonal cycles from the start of the history.
    """

    x: Array
    cycles: Array


def names_in_state(settings: Settings) -> list[str]:
    return [*AXES, "n_valid", "shift", *OF_GROUP, *(OF_MEAN + name for name in AXES if settings.joint)]


def own_axes(name: str) -> tuple[str, ...]:
    """The names of the axes that an array of the state has beside those of the series."""
    return tuple(OF_MEAN * name.startswith(OF_MEAN) + axis for axis in AXES.get(name.removeprefix(OF_MEAN), ()))


def is_of_group(name: str) -> bool:
    """Whether an array of the state lacks the joint axes."""
    return name.startswith(OF_MEAN) or name in OF_GROUP


def started(history: Piece, settings: Settings, backend: BackendChoice, notice: Bound) -> MonitorState:
    """Return the monitor's state at the end of the history. `notice` gives any warnings about the history's values."""
    arrays, anomaly = _init(history, settings.plan, backend, notice)
    xp, shape = namespace(arrays["looks"]), arrays["looks"].shape
    if settings.joint:
        mean = history._replace(x=_mean(anomaly, arrays["fault"] == 0, settings.joint))
        arrays |= _named_of_mean(_init(mean, Plan(settings.history), backend)[0])
        shape = mean.x.shape[1:]
    arrays |= {"n_valid": _count(history.x), "shift": xp.full_like(arrays["looks"], np.nan)}
    arrays |= {
        "alarm": xp.full(shape, -1),
        "index": xp.full(shape, -1),
    }
    state = MonitorState(xp.asarray(settings.history), arrays, settings)
    pvalue = xp.where(status_of(state) == 0, xp.ones(shape, arrays["looks"].dtype), np.nan)
    return replace(state, arrays=arrays | {"pvalue": pvalue})


def moved_on(state: MonitorState, new: Piece, backend: BackendChoice) -> tuple[MonitorState, Fields]:
    """Feed new steps to a monitor, and return its new state and the fields for each of those steps.

    The fields are those of `Pvalues`, and the `shift` of the likeliest change.
    """
    settings, arrays = state.settings, dict(state.arrays)
    joint, elapsed = settings.joint, state.steps - settings.history
    found, along = _update(arrays, new, elapsed, settings.plan, backend)
    arrays |= found | {"n_valid": arrays["n_valid"] + _count(new.x)}
    inputs = {"pvalue": Input(arrays["pvalue"])}
    inputs |= {name: Input(along[name], ("time",)).with_channels(joint) for name in ("evidence", "age")}
    if joint:
        xp, earlier = namespace(along["evidence"]), {name: arrays[OF_MEAN + name] for name in AXES}
        mean = new._replace(x=_mean(along["anomaly"], ~xp.isnan(along["evidence"]), joint))
        found, of_mean = _update(earlier, mean, elapsed, Plan(settings.history), backend)
        arrays |= _named_of_mean(found)
        fatal = (_status_of_each(arrays, elapsed) == int(Status.NOT_FINITE)) & settings.plan.propagate
        inputs |= {OF_MEAN + name: Input(of_mean[name], ("time",)) for name in ("evidence", "age")}
        inputs |= {"fatal": Input(fatal).with_channels(joint)}
    job = job_without_kernel(pvalues_of, Pvalues, math.prod(inputs["evidence"].own_shape))
    pooled = run(replace(job, exact=False), inputs, backend)
    state = MonitorState(state.steps + len(new.x), arrays | {"pvalue": pooled["pvalue"]}, settings)
    return state, pooled | {"shift": along["shift"]}


def status_of(state: MonitorState) -> Array:
    """The `Status` of each series, or of each group."""
    settings = state.settings
    status = _status_of_each(state.arrays, state.steps - settings.history)
    return (
        joint_status(namespace(status), status, settings.joint, settings.plan.propagate) if settings.joint else status
    )


def _status_of_each(arrays: Fields, elapsed: Array) -> Array:
    xp, fault = namespace(arrays["fault"]), arrays["fault"]
    silent = (fault == 0) & is_silent(arrays["looks"], elapsed)
    status = xp.where(arrays["n_valid"] == 0, int(Status.ALL_MISSING), xp.where(silent, int(Status.TOO_SHORT), fault))
    return status.astype("int8")


def _init(history: Piece, plan: Plan, backend: BackendChoice, notice: Bound | None = None) -> tuple[Fields, Any]:
    """The state of each series by itself, and its anomalies if the plan asks for them."""
    data, length = _data(history, plan), len(history.x)
    job = job_without_kernel(bind(series.reference_of, plan=plan), Reference, length)
    reference = _kept(run(replace(job, notice=notice), data, backend))
    job = _job(
        series.prepare_init,
        kernel_of(bind(series.init, plan=plan), Steps, sums=Sums),
        plan,
        history.x,
        compile_seconds=2,
    )
    found = run(job, data | _inputs(reference), backend)
    return reference | _kept(found), found.get("anomaly")


def _update(arrays: Fields, new: Piece, elapsed: Array, plan: Plan, backend: BackendChoice) -> tuple[Fields, Fields]:
    """The parts of the state of each series that new steps change, and all the outputs of the job."""
    xp = namespace(elapsed)
    clock = xp.stack([xp.minimum(elapsed, MIN_LENGTH), *(elapsed % width for width in bin_widths(plan.history))])
    # The origin comes first, since only the series that it shows to have no history may be skipped.
    inputs = _inputs(arrays) | _data(new, plan) | {"clock": Input(clock, ("counts",), shared=True)}
    kernel = kernel_of(bind(series.update, plan=plan), Update, steps=Steps, sums=Sums, scales=Scales)
    found = run(
        replace(_job(series.prepare_update, kernel, plan, new.x, compile_seconds=5), in_units=("shift",)),
        inputs,
        backend,
    )
    return _kept(found), found


def _job(prepare: Any, kernel: Any, plan: Plan, x: Array, compile_seconds: float) -> Job:
    cost = round(STEP_COST * len(x) * (1 + IDLE_SERIES / max(math.prod(x.shape[1:]), 1)))
    size = max(len(x), FILTER_VALUES)
    return Job(
        bind(prepare, plan=plan), kernel, size, kernel_size=cost, compile_seconds=compile_seconds, runs_empty=True
    )


def _data(piece: Piece, plan: Plan) -> Inputs:
    place = piece.cycles % 1 * phases_in(plan.period)
    return {"x": Input(piece.x, ("time",)), "place": Input(place, ("time",), shared=True)}


def _inputs(arrays: Fields) -> Inputs:
    """The state of each series as the inputs of a job, which have their own axes first."""
    found = {name: (arrays[name], len(axes)) for name, axes in AXES.items() if name in arrays}
    return {name: Input(_rolled(x, x.ndim - own), AXES[name]) for name, (x, own) in found.items()}


def _kept(outputs: Fields) -> Fields:
    """Those outputs of a job that belong to the state, with their own axes last."""
    return {name: _rolled(outputs[name], len(axes)) for name, axes in AXES.items() if name in outputs}


def _rolled(x: Array, count: int) -> Array:
    """`x` with so many of its first axes moved to the end."""
    return x.transpose((*range(count, x.ndim), *range(count)))


def _named_of_mean(arrays: Fields) -> Fields:
    return {OF_MEAN + name: x for name, x in arrays.items()}


def _mean(anomaly: Array, tested: Array, joint: tuple[int, ...]) -> Array:
    """At each step, the mean along the joint axes of the series that are tested, or NaN if none has a value."""
    xp, axes = namespace(anomaly), tuple(axis + 1 for axis in joint)
    counted = tested & ~xp.isnan(anomaly)
    count = counted.sum(axes).astype(anomaly.dtype)
    return xp.where(count > 0, xp.where(counted, anomaly, 0).sum(axes) / xp.maximum(count, 1), np.nan)


def _count(x: Array) -> Array:
    """The number of values that are not gaps."""
    valid = x == x
    return (valid.filled(False) if isinstance(valid, np.ma.MaskedArray) else valid).sum(0)
