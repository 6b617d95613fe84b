"""Gather the results of the series that are tested jointly."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from snjax._api.request import Request
from snjax._core.arrays import Array, Fields, namespace
from snjax._core.job import Job, bind
from snjax._core.status import Status
from snjax._run.dispatch import LITTLE_WORK, run
from snjax._stats.cusum.joint import pool, prepare_pool

MOST_COMPARED = 4096
"""Channels whose noise shows how they are correlated. More would take much memory, and tell little more."""


def pooled(test: Callable[[Request], list[Fields]], request: Request) -> Fields:
    """One result over the joint axes, and over the parts that `test` gives, which are those for several features."""
    axes, sample = request.joint, _sample(request)
    if sample is None:
        parts = compared = test(request)
    else:
        parts = test(replace(request, options=[replace(each, compared=False) for each in request.options]))
        compared = test(sample) if "area" in parts[0] else parts
    xp = namespace(parts[0]["pvalue"])
    names = [name for name in ("pvalue", "persistence", "area") if name in parts[0]]
    arrays = [_by_channel([xp.stack([part[name] for name in names]) for part in parts], axes)]
    sizes = [len(names)]
    if "area" in names:
        arrays.append(_by_channel([part["noise"] for part in compared], axes))
        sizes.append(len(compared[0]["noise"]))
    size = min(sum(map(len, arrays)), LITTLE_WORK)  # a single pool is never worth compiling
    job = Job(bind(prepare_pool, sizes=tuple(sizes)), pool, size)
    fields = run(job, arrays[0], request.backend, *arrays[1:])

    # Series that cannot be tested are left out, unless gaps are to propagate.
    statuses, across = xp.stack([part["status"] for part in parts]), (0, *(axis + 1 for axis in axes))
    spoiled = (statuses == int(Status.NOT_FINITE)).any(across) & request.options[0].propagate
    status = xp.where(spoiled, np.int8(Status.NOT_FINITE), statuses.min(across))
    known = {"statistic": True, "pvalue": True, "persistence": ~xp.isnan(parts[0]["persistence"]).all(axes)}
    return {
        **{name: xp.where((status == 0) & has, fields[name], np.nan) for name, has in known.items()},
        "status": status,
        "n_valid": (parts[0]["n_valid"] * (statuses == 0).any(0)).sum(axes),
    }


def _by_channel(parts: list[Array], axes: tuple[int, ...]) -> Array:
    """Arrays of rows and a batch as one, with the rows of one channel after those of another."""
    rows = namespace(parts[0]).stack(parts)
    batch = [axis + 2 for axis in range(rows.ndim - 2) if axis not in axes]
    rows = rows.transpose(0, *(axis + 2 for axis in axes), 1, *batch)
    if not (length := math.prod(rows.shape[: len(axes) + 2])):
        raise ValueError("there are no series along the joint axes")
    return rows.reshape(length, *rows.shape[len(axes) + 2 :])


def _sample(request: Request) -> Request | None:
    """Evenly spread channels, if all would be too many."""
    x = request.x
    while math.prod(x.shape[axis + 1] for axis in request.joint) > MOST_COMPARED:
        longest = max(request.joint, key=lambda axis: x.shape[axis + 1])
        x = x[(slice(None),) * (longest + 1) + (slice(None, None, 2),)]
    return None if x is request.x else replace(request, x=x)
