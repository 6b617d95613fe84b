"""Run a job on any kind of array: the way in to this layer."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from snjax._core.arrays import Array, Fields, is_foreign, is_lazy
from snjax._core.job import Job
from snjax._run.choose import BackendChoice, choose, for_little_work
from snjax._run.memory import run_in_memory

LITTLE_WORK = 2**17
"""Values of a job's largest array. NumPy is through so many in some tens of milliseconds."""

LITTLE_WORK_ONCE = 2**25
"""The same for work that will not be repeated. NumPy is through so many in about the time of one compilation."""

_little_work = ContextVar("little_work", default=LITTLE_WORK)


@contextmanager
def running_once() -> Iterator[None]:
    """For a process that ends after its calls, in which each compilation has to pay for itself."""
    token = _little_work.set(LITTLE_WORK_ONCE)
    try:
        yield
    finally:
        _little_work.reset(token)


def run(job: Job, x: Array, backend: BackendChoice, *more: Array) -> Fields:
    """The job's fields for data shaped `(time, *batch)`, as the same kind of array.

    `more` arrays for the job have the same batch, and time axes of their own.
    """
    counted = job.sparse and isinstance(more[-1], np.ndarray)
    series = np.count_nonzero(more[-1]) if counted else math.prod(x.shape[1:])
    if series * (job.kernel_size or job.size) <= _little_work.get() and not any(map(is_foreign, (x, *more))):
        backend = for_little_work(backend)
    if not any(map(is_lazy, (x, *more))):
        return run_in_memory(job, backend, x, *more)
    from snjax._run.lazy.graph import run_lazily  # it imports dask

    choose(backend)  # a wrong name is an error now, and not in every task
    return run_lazily(job, backend, x, *more)
