"""Check what the caller says of the noise, and lay out a control or replicates for a job."""

import contextlib
from typing import Any, NamedTuple

import numpy as np

from snjax._api.data import axis_number, numeric, one_after_another, time_first
from snjax._core.arrays import Array, as_floats, is_foreign, namespace
from snjax._core.checks import one_of
from snjax._stats.preprocessing.period import Period, Undeclared


class Cyclic(NamedTuple):
    """A control with the period that its own dates give."""

    data: Array
    period: float | Period | Undeclared | None


def noise_of(memory: str, control: Any, replicates: Any) -> str:
    """See `Options.noise`."""
    one_of("memory", memory, ("short", "long"))
    given = [name for name, value in (("control", control), ("replicates", replicates)) if value is not None]
    said = [*(['memory="long"'] if memory == "long" else []), *given]
    if len(said) > 1:
        raise ValueError(f"{' and '.join(said)} each say what the noise is: give only one of them")
    return given[0] if given else memory


def stacked(x: Any, axis: int, replicates: int, joint: tuple[int, ...]) -> tuple[Array, int, tuple[int, ...]]:
    """`x`, whose time is first, with one replicate after the other on that axis; their number; the joint axes."""
    axis, own = axis_number(axis, x.ndim), axis_number(replicates, x.ndim, "replicates")
    if own == axis or (own := own - (own > axis)) in joint:
        raise ValueError("replicates must name an axis of its own, not the time axis or one of joint")
    if (count := x.shape[own + 1]) < 2:
        raise ValueError(f"replicates show the noise by their differences, so it takes two or more, not {count}")
    return one_after_another(x, (own,)), count, tuple(each - (each > own) for each in joint)


def side_by_side(x: Array, control: Any, axis: int, joint: tuple[int, ...]) -> tuple[Array, Array, tuple[int, ...]]:
    """`x`, whose time is first, and the control likewise, with one batch; and the joint axes of that batch."""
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
    return _spread(x, batch), _spread(control, batch), tuple(each + len(batch) + 1 - x.ndim for each in joint)


def _to_kind_of(x: Array, control: Array) -> Array:
    """The data says where the work is done. On a device, the control is then broadcast there and not before."""
    if is_foreign(x) and isinstance(control, np.ndarray):
        return namespace(x).asarray(as_floats(control))
    if is_foreign(control) and not is_foreign(x):
        with contextlib.suppress(TypeError):  # a traced one has to stay so
            return np.asarray(control)
    return control


def _spread(x: Array, batch: tuple[int, ...]) -> Array:
    if x.shape[1:] == batch:
        return x
    x = as_floats(x) if isinstance(x, np.ma.MaskedArray) else x  # broadcasting would drop the mask
    return namespace(x).broadcast_to(x[:, *[None] * (len(batch) + 1 - x.ndim)], (len(x), *batch))
