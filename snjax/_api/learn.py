"""Run a job with pooled noise: learn the noise from a sample of the series, and then run the job on all of them."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from snjax._api.request import Request
from snjax._core.arrays import Array, Fields, is_foreign, namespace
from snjax._core.inputs import Input, Inputs
from snjax._core.job import Bound, Job, Prepared, bind, holding_also, kernel_of
from snjax._core.primitives import Primitives
from snjax._core.warn import warn
from snjax._run.choose import choose
from snjax._run.dispatch import run
from snjax._stats.noise.learning import Members, as_member, gathered, learn
from snjax._stats.noise.model import Pool
from snjax._stats.preprocessing.binning import full_binning, most_rows
from snjax._stats.preprocessing.bins import Bins, LearntNoise, Placement, with_learnt
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.times import Times
from snjax._stats.spectrum.learnt import TAUGHT
from snjax._streams.bins import BinStream

MOST_TEACHERS = 1024
"""The most series that the noise is learnt from. A climate field is worth only some dozens of independent ones."""

FEW_TEACHERS = 50
"""A warning is given if the sample has fewer series than this that can be tested."""

GOLDEN = (math.sqrt(5) - 1) / 2


def infer(request: Request, job: Job, options: Options, inputs: Inputs | None = None, weighted: bool = False) -> Fields:
    """Run a job that uses the noise model. If that model pools series, first learn the noise from them.

    The noise is learnt on bins that are laid out by `options`, and that are `weighted` if the job's bins are.
    """
    batch = request.data.batch
    axes = {Pool.NONE: (), Pool.JOINT: request.joint, Pool.BATCH: tuple(range(len(batch)))}[request.noise.pool]
    if math.prod(batch[axis] for axis in axes) < 2 or 0 in batch:
        return request.run(job, inputs)
    weights = _learnt_weights(request, axes, options, weighted)
    if weights.ndim > 1:  # each pool has its own
        weights = weights.reshape(len(weights), *(1 if axis in axes else size for axis, size in enumerate(batch)))
        weights = namespace(weights).broadcast_to(weights, (len(weights), *batch))
    learnt = Input(weights, ("spectra",), shared=weights.ndim == 1, derived=True)
    return request.run(_taught(job), (inputs or request.inputs) | {"learnt": learnt})


def sample(request: Request, axes: tuple[int, ...], most: int) -> Request:
    """Return the request for an evenly spread sample of at most `most` series along these axes of the batch.

    Each axis is cut into equal runs, and one series is taken from each. Its place in the run varies, so that a periodic
    pattern in the order of the series cannot bias the sample.
    """
    x, covariates, own, sizes = request.x, request.covariates, len(request.design.axes), request.data.batch
    counts = {axis: sizes[axis] for axis in axes}
    while (total := math.prod(counts.values())) > most:
        longest = max(counts, key=counts.__getitem__)
        counts[longest] = max(counts[longest] * most // total, counts[longest] * 3 // 4)
    for axis, count in sorted(counts.items(), key=lambda each: each[1] / (sizes[each[0]] or 1)):
        if count < sizes[axis]:
            edges = np.arange(count + 1) * sizes[axis] // count
            chosen = (edges[:-1] + np.diff(edges) * (np.arange(1, count + 1) * GOLDEN % 1)).astype("int32")
            x, covariates = x[*[slice(None)] * (own + axis), chosen], covariates and covariates.of_series(axis, chosen)
    return request if x is request.x else replace(request, x=x, covariates=covariates)


def _learnt_weights(request: Request, axes: tuple[int, ...], options: Options, weighted: bool) -> Array:
    """Return the weights of the noise spectra, as `LearntNoise` holds them, for each pool along these axes."""
    if not is_foreign(request.x):  # so little work is not worth a compilation, and every size of pool would need one
        request = replace(request, backend=choose(request.backend).host)
    options = replace(options, fine=True, joint=True, compared=True, times=options.times or Times(), episodes=False)
    rows, (width, n_bins) = most_rows(request.length, fine=True), full_binning(request.length, options)
    job = request.job_on_bins(bind(as_member, rows=rows), options)
    some = sample(request, axes, MOST_TEACHERS)
    found = some.run(replace(job, notice=None))
    if some is not request and isinstance(found["status"], np.ndarray) and not request.joint:
        _warn_of_empty_sample(found["status"])
    del found["n_valid"]
    own = {name: ("bins",) * (x.ndim - found["status"].ndim) for name, x in found.items()}
    inputs = {name: Input(x, own[name]).with_channels(axes) for name, x in found.items()}
    learning = bind(learn, width=width, n_bins=n_bins, weighted=weighted)
    kernel = kernel_of(learning, Members, bins=Bins, placement=Placement)
    size = max(rows, len(TAUGHT.members)) * math.prod(inputs["status"].own_shape)
    return run(Job(gathered, kernel, size), inputs, request.backend)["weights"]


def _warn_of_empty_sample(status: Array) -> None:
    if 0 < (count := np.count_nonzero(status == 0)) < FEW_TEACHERS:
        warn(
            f"the noise is learnt from a sample of {status.size} series, of which only {count} could be tested. "
            "Leave out the empty ones, as with da.stack(cell=[...]).dropna('cell', how='all')"
        )


def _taught(job: Job) -> Job:
    """Give a job the further input `learnt`, which holds the learnt noise and becomes the `reference` of its data.

    Only a job on bins is still reduced chunk by chunk. The others get whole series, as they do with a control.
    """
    on_bins = isinstance(job.reduction, Bound) and job.reduction.function is BinStream
    return replace(
        job,
        prepare=bind(_prepare_with_learnt, prepare=job.prepare),
        kernel=holding_also(job.kernel, reference=LearntNoise),
        reduction=job.reduction if on_bins else None,
    )


def _prepare_with_learnt(
    backend: Primitives, learnt: Array, prepare: Callable[..., Prepared], **inputs: Array
) -> Prepared:
    return with_learnt(backend, prepare(backend, **inputs), learnt)
