"""Run a job on any kind of array: the way in to this layer."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from typing import Any

import numpy as np

from snjax._core.arrays import Array, Fields, is_foreign, is_lazy
from snjax._core.inputs import WANTED, Input, Inputs
from snjax._core.job import Job
from snjax._run.choose import BackendChoice, choose, for_little_work
from snjax._run.memory import run_in_memory

LITTLE_WORK = 2**17
"""Work on up to so many values of a job's largest array is left to NumPy, which needs some tens of milliseconds."""

LITTLE_WORK_ONCE = 2**25
"""The same limit for work that will not be repeated. NumPy needs about the time of one compilation for it."""

_little_work = ContextVar("little_work", default=LITTLE_WORK)


@contextmanager
def running_once() -> Iterator[None]:
    """Declare that the process ends after these calls, so that each compilation has to pay for itself at once."""
    token = _little_work.set(LITTLE_WORK_ONCE)
    try:
        yield
    finally:
        _little_work.reset(token)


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
    if series * (job.kernel_size or job.size) <= _little_work.get() and not any(map(is_foreign, arrays)):
        backend = for_little_work(backend)
    if not any(map(is_lazy, arrays)):
        return run_in_memory(job, inputs, backend)
    from snjax._run.lazy.graph import run_lazily  # it imports dask

    choose(backend)  # a wrong name is an error now, and not in every task
    return run_lazily(job, inputs, backend)
