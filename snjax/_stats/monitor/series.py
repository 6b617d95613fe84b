"""The monitor of each series by itself, as three jobs: the normal of its history, the first state, and an update.

The state of a batch is a dictionary of arrays, whose own axes are listed in `AXES`. A series goes through one stage,
which makes anomalies of its values. With a feature there is a second stage, which makes anomalies of the feature.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from snjax._core.arrays import Array, Fields
from snjax._core.job import Prepared
from snjax._core.primitives import Primitives
from snjax._core.status import Status
from snjax._stats.columns import last_valid, like, positions
from snjax._stats.monitor import scales
from snjax._stats.monitor.features import constants_of, lags_of, shift_of, taken
from snjax._stats.monitor.normal import Normal, anomalies, normal_of, phases_in
from snjax._stats.monitor.scales import Scales, Sums, bin_widths
from snjax._stats.preprocessing.features import Feature
from snjax._stats.preprocessing.screen import MIN_LENGTH

AXES = {
    "origin": ("stage",),
    "unit": ("stage",),
    "cycle": ("stage", "phase"),
    "phase_variance": ("stage", "phase"),
    "phase_count": ("stage", "phase"),
    "constants": ("constant",),
    "fault": (),
    "looks": (),
    "last": ("stage",),
    "recent": ("lag",),
    "forecasters": ("scale", "field", "filter"),
    "tallies": ("scale", "tally"),
}

FEWEST_LOOKS = 3
"""An alarm needs at least this many values after the history."""

MOST_IN_MEAN = 3
"""Before jointly monitored series are averaged, each anomaly is clipped to this many times its spread."""


@dataclass(frozen=True)
class Plan:
    """How each series is monitored.

    Attributes:
        history: The number of steps in the history.
        period: The number of steps in a seasonal cycle, if there is one.
        feature: The transformation whose mean is monitored, or None for the values themselves.
        propagate: Whether a gap makes a series untestable.
        averaged: Whether the jobs also give the anomalies, for the mean of several series.
    """

    history: int
    period: float | None = None
    feature: Feature | None = None
    propagate: bool = False
    averaged: bool = False


class Reference(NamedTuple):
    """What the history fixes for good: a `Normal` for each stage, the feature's constants, and a `Status`."""

    origin: Array
    unit: Array
    cycle: Array
    phase_variance: Array
    phase_count: Array
    constants: Array
    fault: Array


class Steps(NamedTuple):
    """Some steps as the kernels take them, with the parts of the state that come from their values.

    Attributes:
        sums: What each step contributes to a bin.
        last: The last value that entered each stage, by which the next is known to be tied or not.
        recent: The last anomalies of the first stage, for the feature.
    """

    sums: Sums
    last: Array
    recent: Array


class Update(NamedTuple):
    """What the kernel of an update is given.

    Attributes:
        steps: The new steps.
        scales: The state before them.
        filled: For each width, the number of steps in the open bin.
        usable: One at each step at which the series can be tested, and otherwise zero.
        fault: The `Status` that the values have given the series.
        looks: The number of values that have been used since the history, up to `FEWEST_LOOKS`.
        mean: The history's mean of the last stage, in the unit of that stage.
        unit: That unit, unless the last stage is the first.
        constants: The constants that the feature took from the history.
    """

    steps: Steps
    scales: Scales
    filled: Array
    usable: Array
    fault: Array
    looks: Array
    mean: Array
    unit: Array
    constants: Array


def reference_of(backend: Primitives, x: Float[Array, "time series"], place: Array, plan: Plan) -> Reference:
    """The monitor's first job: estimate from the history `x` the normals, the feature's constants and the status."""
    xp, phases = backend.xp, phases_in(plan.period)
    spoiled, x = _spoiling(backend, x, plan).any(0), xp.where(xp.isinf(x), np.nan, x)
    normals, constants, given = [normal_of(backend, x, place, phases)], xp.zeros_like(x[:1]), x
    if plan.feature:
        first = _standardized(backend, x, place, normals[0], in_history=True)
        constants = xp.nan_to_num(constants_of(backend, plan.feature, first))
        given = taken(backend, plan.feature, first, constants, _no_recent(backend, x, plan)).values
        normals.append(normal_of(backend, given, place, phases))

    count = (~xp.isnan(anomalies(backend, given, place, normals[-1], in_history=True).values)).sum(0)
    start, stop = backend.span(x)
    short = (count < MIN_LENGTH) | (stop - start < fewest_steps(plan.period, plan.feature))
    normal = Normal._make(xp.stack(each) for each in zip(*normals, strict=True))
    fault = xp.where(short, int(Status.TOO_SHORT), xp.where((normal.unit > 0).all(0), 0, int(Status.CONSTANT)))
    return Reference(*normal, constants, xp.where(spoiled, int(Status.NOT_FINITE), fault).astype("int8"))


def fewest_steps(period: float | None, feature: Feature | None) -> int:
    """The fewest steps that a history needs. With less than two cycles, the cycle could not be told from the noise.

    The anomalies of just two cycles are each other's opposites, so most features of them would show no noise.
    """
    return max(MIN_LENGTH, int((3 if feature else 2) * (period or 0)))


def is_silent(looks: Array, elapsed: Array) -> Array:
    """Whether the `elapsed` steps since the history have brought too few values (`looks`) for any alarm.

    The lack of an alarm is then no sign that nothing has changed.
    """
    return (looks < FEWEST_LOOKS) & (elapsed >= MIN_LENGTH)


def prepare_init(backend: Primitives, x: Array, place: Array, plan: Plan, **reference: Array) -> Prepared:
    """The `prepare` half of the monitor's second job: turn the history `x` into the `Steps` that `init` takes."""
    state = reference | {
        "last": backend.xp.full_like(reference["origin"], np.nan),
        "recent": _no_recent(backend, x, plan),
    }
    return Prepared.unscreened(backend, _steps(backend, x, place, plan, state, in_history=True))


def init(backend: Primitives, steps: Steps, plan: Plan) -> Fields:
    """The kernel of the monitor's second job: the first state, which the filters reach on the steps of the history."""
    state = scales.init(backend, steps.sums)._asdict() | {"looks": backend.xp.zeros_like(steps.last[0])}
    return state | _from_values(backend, steps, plan)


def prepare_update(backend: Primitives, x: Array, place: Array, clock: Array, plan: Plan, **state: Array) -> Prepared:
    """The `prepare` half of the monitor's third job: turn new values and the saved `state` into an `Update`.

    `clock` holds the number of steps since the history, up to `MIN_LENGTH`, and then those in each open bin.
    """
    xp, steps = backend.xp, _steps(backend, x, place, plan, state, in_history=False)
    count, time = steps.sums.n_values, positions(backend, x)
    spoiled_at = xp.where(_spoiling(backend, x, plan), time, len(x)).min(0)
    looks = xp.minimum(state["looks"] + backend.cumsum(count), FEWEST_LOOKS)
    usable = (state["fault"] == 0) & (time < spoiled_at) & ~is_silent(looks, clock[0] + time + 1)
    fault = xp.where(spoiled_at < len(x), int(Status.NOT_FINITE), xp.nan_to_num(state["fault"])).astype("int8")

    unit = state["unit"][-1] if plan.feature else xp.ones_like(count[0])
    mean = state["origin"][-1] + unit * state["cycle"][-1].mean(0) if plan.feature else xp.zeros_like(unit)
    parts = clock[1:] + xp.zeros_like(unit), usable, fault, looks[-1], mean, unit, state["constants"]
    before = Scales(*(like(backend, state[name], count) for name in Scales._fields))
    data = Update(steps, before, *(xp.nan_to_num(like(backend, each, count)) for each in parts))
    power = plan.feature.power if plan.feature else 1
    return Prepared.unscreened(backend, data, state["unit"][0] ** power)


def update(backend: Primitives, data: Update, plan: Plan) -> Fields:
    """The kernel of the monitor's third job: advance the state by the new steps.

    Returns the new state and, for each step, the log Bayes factor (`evidence`) and the `age` and `shift` of the
    likeliest change.
    """
    xp = backend.xp
    state, looks = scales.update(backend, data.scales, data.steps.sums, data.filled, bin_widths(plan.history))
    shift = shift_of(backend, plan.feature, data.unit * looks.level, data.mean, data.constants)
    return (
        state._asdict()
        | _from_values(backend, data.steps, plan)
        | {
            "fault": data.fault.astype("int8"),
            "looks": data.looks,
            "evidence": xp.where(data.usable > 0, looks.evidence, np.nan),
            "age": looks.age,
            "shift": xp.where(data.usable > 0, shift, np.nan),
        }
    )


def _steps(backend: Primitives, x: Array, place: Array, plan: Plan, state: Fields, in_history: bool) -> Steps:
    """Turn the values `x` into `Steps`: take their anomalies, then those of any feature, and note which are tied."""
    xp, recent = backend.xp, state["recent"]
    normals = [Normal._make(state[name][stage] for name in Normal._fields) for stage in range(len(state["origin"]))]
    entering = [xp.where(xp.isinf(x), np.nan, x)]
    if plan.feature:
        first = _standardized(backend, entering[0], place, normals[0], in_history)
        values, recent = taken(backend, plan.feature, first, state["constants"], recent)
        entering.append(values)
    found = anomalies(backend, entering[-1], place, normals[-1], in_history)
    seen = ~xp.isnan(found.values)

    fresh, last = seen, list[Array]()
    for values, normal, earlier in zip(entering, normals, state["last"], strict=True):
        # They are compared in the precision in which the last one is saved.
        scaled = backend.stop_gradient((values - normal.origin) / xp.where(normal.unit > 0, normal.unit, 1))
        before = last_valid(backend, scaled := scaled.astype("float32"), earlier)
        fresh, last = fresh & (scaled != before[:-1]), [*last, before[-1]]
    parts = found.values, found.seasonal * found.fitting, fresh, seen
    sums = Sums._make(like(backend, xp.where(seen, each, 0), x) for each in parts)
    return Steps(sums, like(backend, xp.stack(last), x), like(backend, recent, x))


def _from_values(backend: Primitives, steps: Steps, plan: Plan) -> Fields:
    """The outputs that depend on the values alone, and that a kernel only passes on.

    They are `last`, `recent` and, if several series are to be averaged, the clipped `anomaly`.
    """
    xp, sums, fields = backend.xp, steps.sums, {"last": steps.last, "recent": steps.recent}
    if plan.averaged:
        tame = xp.clip(sums.value / xp.sqrt(xp.where(sums.n_values > 0, sums.variance, 1)), -MOST_IN_MEAN, MOST_IN_MEAN)
        fields["anomaly"] = xp.where(sums.n_values > 0, tame, np.nan)
    return fields


def _standardized(backend: Primitives, x: Array, place: Array, normal: Normal, in_history: bool) -> Array:
    """Anomalies that have the same variance in the history as after it, so that a feature of them has the same mean."""
    found = anomalies(backend, x, place, normal, in_history)
    return (
        found.values / backend.xp.sqrt(backend.stop_gradient(found.fitting)) if len(normal.cycle) > 1 else found.values
    )


def _spoiling(backend: Primitives, x: Array, plan: Plan) -> Array:
    """Which values make a series untestable from then on."""
    return ~backend.xp.isfinite(x) if plan.propagate else backend.xp.isinf(x)


def _no_recent(backend: Primitives, x: Array, plan: Plan) -> Array:
    """The `recent` anomalies before the first step, which are all NaN."""
    return backend.xp.full((lags_of(plan.feature) if plan.feature else 1, x.shape[1]), np.nan, x.dtype)
