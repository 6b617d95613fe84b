"""Run a job on an array that holds its values, or is traced."""

from collections.abc import Callable

import numpy as np

from snjax._core.arrays import Array, Fields, as_floats, is_foreign, namespace
from snjax._core.inputs import Input, Inputs
from snjax._core.job import Job, packed
from snjax._run.backend import Backend
from snjax._run.choose import BackendChoice, choose


def run_in_memory(job: Job, inputs: Inputs, backend: BackendChoice) -> Fields:
    """The job's outputs. Only NumPy data can be looked at for warnings, or read in pieces."""
    chosen, foreign = choose(backend), [each.values for each in inputs.values() if is_foreign(each.values)]
    if not foreign:
        reduction = job.reduction and job.reduction(job, backend)
        if reduction and reduction.can_run() and (fields := reduction.in_pieces(**inputs)):
            return fields
        if job.notice:
            job.notice(**{name: _first_record(each) for name, each in inputs.items() if "time" in each.axes})
        return apply(job, inputs, chosen)
    xp = namespace(foreign[0])
    if chosen.xp is xp:
        return apply(job, _converted(inputs, lambda x: x if is_foreign(x) else xp.asarray(as_floats(x))), chosen)
    try:
        on_host = _converted(inputs, np.asanyarray)
    except TypeError:
        raise TypeError(
            f'{type(chosen).__name__} cannot run inside jit, vmap or grad: pass backend="jax", or unset SNJAX_BACKEND'
        ) from None
    return {name: xp.asarray(value) for name, value in apply(job, on_host, chosen).items()}


def apply(job: Job, inputs: Inputs, backend: Backend) -> Fields:
    """Hand the job to this backend, in the form that the backend protocol prescribes."""
    job, arrays = packed(job, inputs)
    return backend.apply(job, *arrays)


def _converted(inputs: Inputs, convert: Callable[[Array], Array]) -> Inputs:
    return {name: each._replace(values=convert(each.values)) for name, each in inputs.items()}


def _first_record(given: Input) -> Array:
    """The first member and the first channel of each series, which stand for all in the warnings about the data."""
    return given.values[(slice(None),) + (0,) * (len(given.axes) - 1)]
