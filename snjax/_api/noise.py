"""Turn what the caller says of the noise into a `NoiseModel` and a `Design`, and lay out a control or replicates."""

import contextlib
from collections.abc import Mapping
from importlib import import_module
from typing import Any, NamedTuple, get_args

import numpy as np
import pandas as pd

from snjax._api.choices import Memory, SlopeMethod
from snjax._api.data import axis_number, numeric, time_first
from snjax._api.period import PeriodChoice, declared_period
from snjax._core.arrays import Array, as_floats, is_foreign, namespace
from snjax._core.checks import one_of
from snjax._stats.designs.control import WithControl
from snjax._stats.designs.record import Design
from snjax._stats.designs.replicates import WithReplicates
from snjax._stats.noise.control import Control
from snjax._stats.noise.model import NoiseModel
from snjax._stats.noise.replicates import Replicates, TwoGroups
from snjax._stats.preprocessing.features import Exceedance
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.unequal_groups import warn_of_unequal_noise

MEMORIES: dict[str, type[NoiseModel]] = {
    name: import_module(f"snjax._stats.noise.{name}").MODEL for name in get_args(Memory)
}
KINDS: list[type[NoiseModel]] = [*MEMORIES.values(), Control, Replicates, TwoGroups]


class DatedControl(NamedTuple):
    """A control with the period that its own dates give."""

    data: Array
    period: PeriodChoice


class LaidOut(NamedTuple):
    """The data, with its axes arranged as its design needs them.

    Attributes:
        x: The data, with the design's own axes first and those of the batch after them.
        joint: The axes of its batch that are analysed together.
        control: Any control, with time first and the batch of `x`.
    """

    design: Design
    x: Array
    joint: tuple[int, ...]
    control: Array | None = None


NO_PREDICTORS = (
    "A predictor for each subject or trial, such as age, is not supported: divide the replicates by it into two groups"
)


def kind_of(
    memory: str = "short", control: Any = None, replicates: Any = None, groups: Any = None, **_: Any
) -> type[NoiseModel]:
    """The kind of noise that the keywords of a call describe."""
    one_of("memory", memory, MEMORIES)
    if groups is not None and replicates is None:
        raise ValueError("groups labels the replicates: name their axis or dimension too, with replicates")
    given: dict[type[NoiseModel], Any] = {Control: control, Replicates if groups is None else TwoGroups: replicates}
    kinds = [kind for kind, value in given.items() if value is not None]
    if memory != "short" or not kinds:  # a control or replicates override the default memory
        kinds.insert(0, MEMORIES[memory])
    if len(kinds) > 1:
        said = " and ".join(kind.keyword for kind in kinds)
        raise ValueError(f"{said} each say what the noise is: give only one of them")
    return kinds[0]


def noise_in(design: Design, kind: type[NoiseModel]) -> NoiseModel:
    """Create the noise model of this kind. The model for two groups takes their sizes from the design."""
    return TwoGroups(design.groups) if kind is TwoGroups else kind()


def warn_of_groups(x: Array, design: Design, options: Options) -> None:
    """Warn if data in memory has two groups that its feature would compare unfairly."""
    if len(design.groups) > 1 and isinstance(options.feature, Exceedance) and isinstance(x, np.ndarray):
        warn_of_unequal_noise(x, design.groups, options.period)


def leaves_memory_open(keywords: Mapping[str, Any]) -> bool:
    """Say whether a call assumes short memory, and has a method and a null hypothesis that allow another `memory`."""
    usual = {"method": ("calibrated", *get_args(SlopeMethod)), "null": ("constant",)}
    as_usual = all(keywords.get(name, values[0]) in values for name, values in usual.items())
    return as_usual and kind_of(**keywords) is MEMORIES["short"]


def two_groups(groups: Any) -> tuple[list[Any], Array]:
    """Check `groups`. Return its two labels in sorted order, and a mask of the replicates that have the second."""
    try:
        labels = np.asarray(groups)
    except TypeError:
        raise TypeError(
            "groups determines the shapes of the arrays, so it cannot be traced by JAX: pass a NumPy array or a tuple"
        ) from None
    if labels.ndim != 1:
        raise ValueError(f"groups must hold a label for each replicate, not {groups!r}; for names use da.sncusum")
    if pd.isna(labels).any():
        raise ValueError("groups has missing labels: leave out those replicates, or give them a group")
    distinct = np.unique(labels)
    if len(distinct) != 2:
        shown = ", ".join(map(str, distinct[:6])) + ", ..." * (len(distinct) > 6)
        remedy = f". {NO_PREDICTORS}" if len(distinct) > 2 and labels.dtype.kind in "iuf" else ""
        raise ValueError(
            f"groups must have two distinct labels, and has {len(distinct)} ({shown}): select two groups{remedy}"
        )
    second = labels == distinct[1]
    if not 2 <= second.sum() <= len(labels) - 2:
        lone = distinct[int(second.sum() < 2)]
        raise ValueError(
            f"the noise of a group is estimated from the differences of two or more replicates, and {lone} has one: "
            "give each group at least two"
        )
    return list(distinct), second


def laid_out(
    x: Array, axis: int, joint: tuple[int, ...], period: PeriodChoice, control: Any, replicates: Any, groups: Any
) -> LaidOut:
    """The design that the keywords of a call describe. `x` has time first, and `axis` is where the caller had it."""
    if replicates is not None:
        return _with_members(x, axis, replicates, joint, None if groups is None else two_groups(groups)[1])
    if control is not None:
        control, period = control if isinstance(control, DatedControl) else (control, period)
        x, control, joint = _in_one_batch(x, control, axis, joint)
        return LaidOut(WithControl(length=len(control), period=declared_period(period)), x, joint, control)
    return LaidOut(Design(), x, joint)


def _with_members(x: Any, axis: int, replicates: int, joint: tuple[int, ...], second: Array | None) -> LaidOut:
    """Move the axis of the replicates next to time. Those of the `second` group, if there are two, come last."""
    axis, own = axis_number(axis, x.ndim), axis_number(replicates, x.ndim, "replicates")
    if own == axis or (own := own - (own > axis)) in joint:
        raise ValueError("replicates must name an axis of its own, not the time axis or one of joint")
    if (count := x.shape[own + 1]) < 2:
        raise ValueError(
            f"the noise is estimated from the differences between the replicates, so it takes two or more, not {count}"
        )
    if second is not None and len(second) != count:
        raise ValueError(f"groups has {len(second)} labels for {count} replicates: give one for each")
    x = x.transpose(0, own + 1, *(each for each in range(1, x.ndim) if each != own + 1))
    joint = tuple(each - (each > own) for each in joint)
    if second is None:
        return LaidOut(WithReplicates((count,)), x, joint)
    order, sizes = np.argsort(second, kind="stable"), (int((~second).sum()), int(second.sum()))
    if (np.diff(order) < 0).any():
        # This copy has one member after another in memory, so that it need not be copied again for a backend.
        x = namespace(x).take(x.swapaxes(0, 1), order, 0).swapaxes(0, 1)
    return LaidOut(WithReplicates(sizes), x, joint)


def _in_one_batch(x: Array, control: Any, axis: int, joint: tuple[int, ...]) -> tuple[Array, Array, tuple[int, ...]]:
    """Broadcast the data and the control to one batch, each with time first. Also returns that batch's joint axes."""
    control = _to_kind_of(x, numeric(control))
    if control.ndim != 1 and not -control.ndim <= axis < control.ndim:
        raise ValueError(f"the control needs its time on axis {axis}, as the data has, but has shape {control.shape}")
    control = time_first(control, axis if control.ndim > 1 else 0)
    try:
        batch = np.broadcast_shapes(x.shape[1:], control.shape[1:])
    except ValueError:
        raise ValueError(
            f"apart from time the control has shape {control.shape[1:]}, which does not broadcast against the data's "
            f"{x.shape[1:]}: give one series, or one for each of the data's, with time on axis {axis}"
        ) from None
    return _broadcast(x, batch), _broadcast(control, batch), tuple(each + len(batch) + 1 - x.ndim for each in joint)


def _to_kind_of(x: Array, control: Array) -> Array:
    """Move the control to where the data is, so that on a device it is broadcast there and not before."""
    if is_foreign(x) and isinstance(control, np.ndarray):
        return namespace(x).asarray(as_floats(control))
    if is_foreign(control) and not is_foreign(x):
        with contextlib.suppress(TypeError):  # a traced control cannot be converted
            return np.asarray(control)
    return control


def _broadcast(x: Array, batch: tuple[int, ...]) -> Array:
    if x.shape[1:] == batch:
        return x
    x = as_floats(x) if isinstance(x, np.ma.MaskedArray) else x  # broadcasting would drop the mask
    return namespace(x).broadcast_to(x[:, *[None] * (len(batch) + 1 - x.ndim)], (len(x), *batch))
