"""Gather the results of the series that are tested jointly."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from snjax._api.request import Request
from snjax._core.arrays import Array, Fields, namespace
from snjax._core.job import Job, Prepared, bind, kernel_of
from snjax._core.primitives import Primitives
from snjax._run.dispatch import LITTLE_WORK, run
from snjax._stats.cusum.joint import IN_TIME, ChannelTests
from snjax._stats.noise.model import NoiseModel
from snjax._stats.preprocessing.screen import joint_status

MOST_COMPARED = 4096
"""Channels whose residuals show how they are correlated. More would take much memory, and tell little more."""


def pooled(test: Callable[[Request], list[Fields]], request: Request) -> Fields:
    """One result over the joint axes, and over the parts that `test` gives, which are those for several features."""
    axes, sample = request.joint, _sample(request)
    if sample is None:
        parts = compared = test(request)
    else:
        parts = test(replace(request, options=[replace(each, compared=False) for each in request.options]))
        compared = test(sample) if "area" in parts[0] else parts
    xp = namespace(parts[0]["pvalue"])

    statuses, across = xp.stack([part["status"] for part in parts]), (0, *(axis + 1 for axis in axes))
    if not math.prod(statuses.shape[axis] for axis in across):
        raise ValueError("there are no series along the joint axes")
    status = joint_status(xp, statuses, across, request.options[0].propagate)
    known = {"statistic": True, "pvalue": True, "persistence": ~xp.isnan(parts[0]["persistence"]).all(axes)}
    n_valid = (parts[0]["n_valid"] * (statuses == 0).any(0)).sum(axes)

    # Each copy of a million channels' fields counts, so they are let go as soon as they are gathered.
    names = [name for name in ("pvalue", "persistence", "area") if name in parts[0]]
    answers = [[part[name][None] for name in names] for part in parts]
    in_time = [name for name in IN_TIME if name in compared[0]]
    residuals = [[part[name] for name in in_time] for part in compared if in_time]
    del parts, compared
    arrays, sizes = zip(*(_by_channel(each, axes) for each in (answers, residuals) if each), strict=True)
    size = min(sum(map(len, arrays)), LITTLE_WORK)  # a single pool is never worth compiling
    optional = dict.fromkeys(("area", "compared", *in_time) if in_time else (), Array)
    kernel = kernel_of(bind(_joint_test, noise=request.noise.of_statistic), ChannelTests, **optional)
    fields = run(
        Job(bind(_prepare, sizes=sizes, in_time=tuple(in_time)), kernel, size), arrays[0], request.backend, *arrays[1:]
    )
    return {
        **{name: xp.where((status == 0) & has, fields[name], np.nan) for name, has in known.items()},
        "status": status,
        "n_valid": n_valid,
    }


def _joint_test(backend: Primitives, channels: ChannelTests, noise: NoiseModel) -> Fields:
    return noise.joint_test(backend, channels)


def _prepare(backend: Primitives, *arrays: Array, sizes: tuple[int, ...], in_time: tuple[str, ...]) -> Prepared:
    """`ChannelTests` from what `_by_channel` made of the channels' answers, and of their fields `in_time`, if any."""
    answers, *residuals = (x.reshape(len(x) // size, size, x.shape[1]) for x, size in zip(arrays, sizes, strict=True))
    tests = ChannelTests(*(answers[:, row] for row in range(sizes[0])))
    if residuals:
        parts = backend.xp.split(residuals[0][:, 1:], len(in_time), 1)
        tests = tests._replace(compared=residuals[0][:, 0], **dict(zip(in_time, parts, strict=True)))
    return Prepared(tests, *[backend.xp.zeros(answers.shape[-1], "int8")] * 2)


def _by_channel(parts: list[list[Array]], axes: tuple[int, ...]) -> tuple[Array, int]:
    """Each part's rows for one channel after another, led by whether it was tested; and how many a channel has.

    The lists are emptied.
    """
    xp, channels = namespace(parts[0][0]), []
    order = (*(axis + 1 for axis in axes), 0, *(axis + 1 for axis in range(parts[0][0].ndim - 1) if axis not in axes))
    for part in parts:
        rows = [~xp.isnan(part[0][:1])]
        while part:
            rows.append(xp.nan_to_num(part.pop(0)))
        joined = xp.concatenate([each.transpose(order) for each in rows], len(axes))
        channels.append(joined.reshape(math.prod(joined.shape[: len(axes) + 1]), *joined.shape[len(axes) + 1 :]))
    return channels[0] if len(channels) == 1 else xp.concatenate(channels), joined.shape[len(axes)]


def _sample(request: Request) -> Request | None:
    """Evenly spread channels, if all would be too many."""
    x = request.x
    while math.prod(x.shape[axis + 1] for axis in request.joint) > MOST_COMPARED:
        longest = max(request.joint, key=lambda axis: x.shape[axis + 1])
        x = x[(slice(None),) * (longest + 1) + (slice(None, None, 2),)]
    return None if x is request.x else replace(request, x=x)
