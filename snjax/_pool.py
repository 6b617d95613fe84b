"""Gather the results of the series that are tested jointly."""

import math
from typing import Any

import numpy as np

from snjax._input import axis_number, namespace
from snjax._job import Job, bind
from snjax._run import run
from snjax._stats.joint import pool, prepare_pool
from snjax._status import Status
from snjax._types import Fields
from snjax.backend import Backend


def joint_axes(joint: Any, axis: int, ndim: int) -> tuple[int, ...]:
    """The axes that `joint` names, counted without the time axis."""
    given = [] if joint is None else joint if isinstance(joint, list | tuple) else [joint]
    axis, axes = axis_number(axis, ndim), [axis_number(each, ndim, "joint") for each in given]
    if len({axis, *axes}) <= len(axes):
        raise ValueError(f"joint must name different axes, and not the time axis, but it is {joint!r}")
    return tuple(each - (each > axis) for each in axes)


def pooled(parts: list[Fields], axes: tuple[int, ...], propagate: bool, backend: str | Backend | None) -> Fields:
    """One result over these batch axes, and over the parts, which are the results for several features."""
    xp = namespace(parts[0]["pvalue"])
    rows = xp.stack(
        [part["evidence"] if "evidence" in part else xp.stack([part["pvalue"], part["persistence"]]) for part in parts]
    )
    batch = [axis + 2 for axis in range(rows.ndim - 2) if axis not in axes]
    channels = len(parts) * math.prod(rows.shape[axis + 2] for axis in axes)
    if not channels:
        raise ValueError("there are no series along the joint axes")
    rows = rows.transpose(0, *(axis + 2 for axis in axes), 1, *batch)
    rows = rows.reshape(channels * rows.shape[len(axes) + 1], *rows.shape[len(axes) + 2 :])
    fields = run(Job(prepare_pool, bind(pool, channels=channels), len(rows)), rows, backend)

    # Series that cannot be tested are left out, unless gaps are to propagate.
    statuses, across = xp.stack([part["status"] for part in parts]), (0, *(axis + 1 for axis in axes))
    spoiled = (statuses == int(Status.NOT_FINITE)).any(across) & propagate
    return {
        **{name: xp.where(spoiled, np.nan, fields[name]) for name in ("statistic", "pvalue", "persistence")},
        "status": xp.where(spoiled, np.int8(Status.NOT_FINITE), statuses.min(across)),
        "n_valid": (parts[0]["n_valid"] * (statuses == 0).any(0)).sum(axes),
    }
