"""Gather the results of the series that are tested jointly."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from snjax._api.learn import sample
from snjax._api.request import Request
from snjax._core.arrays import Array, Fields, namespace
from snjax._core.inputs import Input
from snjax._core.job import Job, Prepared, bind, kernel_of
from snjax._core.primitives import Primitives
from snjax._run.dispatch import run
from snjax._run.thrift import LITTLE_WORK
from snjax._stats.columns import like
from snjax._stats.cusum.joint import BINNING, IN_TIME, ChannelTests
from snjax._stats.noise.model import NoiseModel
from snjax._stats.preprocessing.screen import joint_status

MOST_COMPARED = 4096
"""The most channels whose residuals are used to estimate their correlation. More would take much memory, and add
little."""

OF_EVERY_CHANNEL: tuple[str, ...] = ("pvalue", "persistence", "area", "unlearnt")
"""The outputs of a test that are pooled from all the channels, and not only from those that are compared."""


def pooled(test: Callable[[Request], list[Fields]], request: Request) -> Fields:
    """Run `test`, and pool its results into one, over the joint axes and over the features.

    `test` returns a list with the fields for each feature.
    """
    axes, some = request.joint, sample(request, request.joint, MOST_COMPARED)
    if some is request:
        parts = compared = test(request)
    else:
        parts = test(replace(request, options=[replace(each, compared=False) for each in request.options]))
        compared = test(some) if "area" in parts[0] else parts
    xp = namespace(parts[0]["pvalue"])

    statuses, across = xp.stack([part["status"] for part in parts]), (0, *(axis + 1 for axis in axes))
    if not math.prod(statuses.shape[axis] for axis in across):
        raise ValueError("there are no series along the joint axes")
    status = joint_status(xp, statuses, across, request.options[0].propagate)
    known = {"statistic": True, "pvalue": True, "persistence": ~xp.isnan(parts[0]["persistence"]).all(axes)}
    n_valid = (parts[0]["n_valid"] * (statuses == 0).any(0)).sum(axes)

    inputs = {name: _by_channel(parts, name, axes) for name in OF_EVERY_CHANNEL if name in parts[0]}
    inputs |= {name: _by_channel(compared, name, axes) for name in (*IN_TIME, *BINNING) if name in compared[0]}
    optional = dict.fromkeys(("compared", *inputs) if "residuals" in inputs else (), Array)
    kernel = kernel_of(bind(_joint_test, noise=request.noise), ChannelTests, **optional)
    size = min(
        sum(math.prod(each.own_shape) for each in inputs.values()), LITTLE_WORK
    )  # one pool is not worth compiling
    fields = run(Job(_channel_tests, kernel, size), inputs, request.backend)
    return {
        **{name: xp.where((status == 0) & has, fields[name], np.nan) for name, has in known.items()},
        "status": status,
        "n_valid": n_valid,
    }


def _joint_test(backend: Primitives, channels: ChannelTests, noise: NoiseModel) -> Fields:
    return noise.joint_test(backend, channels)


def _by_channel(parts: list[Fields], name: str, joint: tuple[int, ...]) -> Input:
    """One output of the tests, as an input whose channels are the features and the series along the joint axes."""
    own = ("bins",) if name in IN_TIME else ()
    xp, arrays = namespace(parts[0][name]), [part[name] for part in parts]
    # Each copy of a million channels' outputs counts, so a single feature's are not stacked.
    values = xp.stack(arrays, len(own)) if len(arrays) > 1 else arrays[0][*[slice(None)] * len(own), None]
    return Input(values, (*own, "features")).with_channels(joint)


def _channel_tests(backend: Primitives, **outputs: Array) -> Prepared:
    """Merge each output's axes of channels into one, and put zeros in place of the NaN of untested channels."""
    xp = backend.xp
    for name, x in outputs.items():
        bins = x.shape[:1] if name in IN_TIME else ()
        outputs[name] = x.reshape(*bins, math.prod(x.shape[len(bins) : -1]), x.shape[-1])
    pvalue = outputs["pvalue"]
    tested, compared = (like(backend, ~xp.isnan(x), pvalue) for x in (pvalue, outputs.get("n_bins", pvalue)))
    tests = ChannelTests.of(tested, compared, **{name: xp.nan_to_num(x) for name, x in outputs.items()})
    return Prepared.unscreened(backend, tests)
