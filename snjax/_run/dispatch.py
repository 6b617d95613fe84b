"""Run a job on any kind of array: the way in to this layer."""

import math
from typing import Any

import numpy as np

from snjax._core.arrays import Array, Fields, is_foreign, is_lazy
from snjax._core.inputs import WANTED, Input, Inputs
from snjax._core.job import Job
from snjax._run.choose import BackendChoice, choose, is_named
from snjax._run.memory import run_in_memory
from snjax._run.thrift import for_lazy_work, thriftily


def in_whole_series(given: Input, like: Input | None = None) -> Array:
    """The values, which if they are lazy get chunks that each hold whole series, and the same ones as those of `like`.

    Data that several jobs and sums need whole is then moved once, and their results have chunks that match it.
    """
    if not is_lazy(given.values) or np.isnan(given.values.size):
        return given.values
    from snjax._run.lazy.whole import joined_along_time  # it imports dask

    other: Any = like and like.values
    return joined_along_time(given, other.chunks[len(like.axes) :] if like and is_lazy(other) else None)


def run(job: Job, inputs: Inputs, backend: BackendChoice) -> Fields:
    """The job's outputs for every series of the inputs' batch, as the same kind of array."""
    arrays, series = [each.values for each in inputs.values()], math.prod(next(iter(inputs.values())).batch)
    if WANTED in inputs and isinstance(inputs[WANTED].values, np.ndarray | np.generic):
        series = int(np.count_nonzero(inputs[WANTED].values))
    is_open, lazy = not (is_named(backend) or any(map(is_foreign, arrays))), any(map(is_lazy, arrays))
    if is_open and not lazy:
        return thriftily(job, series, lambda job, backend: run_in_memory(job, inputs, backend))
    if not lazy:
        return run_in_memory(job, inputs, backend)
    backend = for_lazy_work(job, series) if is_open else backend
    from snjax._run.lazy.graph import run_lazily  # it imports dask

    choose(backend)  # a wrong name is an error now, and not in every task
    return run_lazily(job, inputs, backend)
