"""Run a job on an array that holds its values, or is traced."""

import numpy as np

from snjax._core.arrays import Array, Fields, as_floats, is_foreign, namespace
from snjax._core.job import Job
from snjax._run.choose import BackendChoice, choose
from snjax._run.streams.bins import in_pieces, suits_pieces


def run_in_memory(job: Job, backend: BackendChoice, *arrays: Array) -> Fields:
    chosen = choose(backend)
    if not any(map(is_foreign, arrays)):
        if suits_pieces(job, *arrays):
            return in_pieces(job, backend, arrays[0])
        if job.notice:
            job.notice(*arrays)
        return chosen.apply(job, *arrays)
    xp = namespace(next(filter(is_foreign, arrays)))
    if chosen.xp is xp:
        return chosen.apply(job, *(x if is_foreign(x) else xp.asarray(as_floats(x)) for x in arrays))
    try:
        on_host = [np.asanyarray(x) for x in arrays]
    except TypeError:
        raise TypeError(
            f'{type(chosen).__name__} cannot run inside jit, vmap or grad: pass backend="jax", or unset SNJAX_BACKEND'
        ) from None
    return {name: xp.asarray(value) for name, value in chosen.apply(job, *on_host).items()}
