"""The way in to this floor."""

from snjax._core.arrays import Array, Fields, is_lazy
from snjax._core.job import Job
from snjax._run.choose import BackendChoice, choose
from snjax._run.memory import run_in_memory


def run(job: Job, x: Array, backend: BackendChoice, *more: Array) -> Fields:
    """The job's fields for data shaped `(time, *batch)`, as the same kind of array.

    `more` arrays for the job have the same batch, and time axes of their own.
    """
    if not any(map(is_lazy, (x, *more))):
        return run_in_memory(job, backend, x, *more)
    from snjax._run.lazy.graph import run_lazily  # it imports dask

    choose(backend)  # a wrong name is an error now, and not in every task
    return run_lazily(job, backend, x, *more)
