"""Run a job on an array that holds its values, or is traced."""

import numpy as np

from snjax._core.arrays import Array, Fields, is_foreign, namespace
from snjax._core.job import Job
from snjax._run.choose import BackendChoice, choose


def run_in_memory(job: Job, x: Array, backend: BackendChoice) -> Fields:
    chosen = choose(backend)
    if not is_foreign(x):
        if job.notice:
            job.notice(x)
        return chosen.apply(job, x)
    if chosen.xp is namespace(x):
        return chosen.apply(job, x)
    try:
        on_host = np.asarray(x)
    except TypeError:
        raise TypeError(
            f'{type(chosen).__name__} cannot run inside jit, vmap or grad: pass backend="jax", or unset SNJAX_BACKEND'
        ) from None
    return {name: namespace(x).asarray(value) for name, value in chosen.apply(job, on_host).items()}
