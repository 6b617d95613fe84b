"""Take a job to the data, wherever that is."""

import numpy as np

from snjax._choose import choose
from snjax._hint import hint_at_cycle
from snjax._input import is_foreign, is_lazy, namespace
from snjax._job import Job
from snjax._stats.reading import Reading
from snjax._types import Array, Fields
from snjax.backend import Backend


def run(job: Job, x: Array, backend: str | Backend | None, reading: Reading | None = None) -> Fields:
    """The job's fields for data shaped `(time, *batch)`, as the same kind of array.

    With `reading`, they are a user's series, and an undeclared cycle in them gets a hint.
    """
    chosen = choose(backend)
    if is_lazy(x):
        from snjax._lazy import run_lazily

        return run_lazily(job, x, reading, backend)
    if not is_foreign(x):
        if reading and reading.period is None:
            hint_at_cycle(x)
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


def scalars(fields: Fields) -> Fields:
    """For a single series, NumPy's scalars in place of arrays without axes."""
    return {name: value[()] if isinstance(value, np.ndarray) else value for name, value in fields.items()}
