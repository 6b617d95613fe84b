"""Gather the results of the series that are tested jointly."""

import math

import numpy as np

from snjax._api.request import Request
from snjax._core.arrays import Fields, namespace
from snjax._core.job import Job, bind
from snjax._core.status import Status
from snjax._run.dispatch import run
from snjax._stats.cusum.joint import pool, prepare_pool


def pooled(parts: list[Fields], request: Request) -> Fields:
    """One result over the joint axes, and over the parts, which are the results for several features."""
    xp, axes = namespace(parts[0]["pvalue"]), request.joint
    rows = xp.stack(
        [part["evidence"] if "evidence" in part else xp.stack([part["pvalue"], part["persistence"]]) for part in parts]
    )
    batch = [axis + 2 for axis in range(rows.ndim - 2) if axis not in axes]
    channels = len(parts) * math.prod(rows.shape[axis + 2] for axis in axes)
    if not channels:
        raise ValueError("there are no series along the joint axes")
    rows = rows.transpose(0, *(axis + 2 for axis in axes), 1, *batch)
    rows = rows.reshape(channels * rows.shape[len(axes) + 1], *rows.shape[len(axes) + 2 :])
    fields = run(Job(bind(prepare_pool, channels=channels), pool, len(rows)), rows, request.backend)

    # Series that cannot be tested are left out, unless gaps are to propagate.
    statuses, across = xp.stack([part["status"] for part in parts]), (0, *(axis + 1 for axis in axes))
    spoiled = (statuses == int(Status.NOT_FINITE)).any(across) & request.options[0].propagate
    status = xp.where(spoiled, np.int8(Status.NOT_FINITE), statuses.min(across))
    fields = {name: xp.where(status == 0, fields[name], np.nan) for name in ("statistic", "pvalue", "persistence")}
    if rows.shape[0] == 2 * channels and request.options[0].noise == "short":
        fields["persistence"] = fields["persistence"] * np.nan  # only the default method has one
    return {
        **fields,
        "status": status,
        "n_valid": (parts[0]["n_valid"] * (statuses == 0).any(0)).sum(axes),
    }
