"""The route for jobs that need each series in one piece: a task joins the chunks along time."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from snjax._core.arrays import Array, Fields
from snjax._core.job import Job
from snjax._run.choose import BackendChoice
from snjax._run.memory import run_in_memory

MOST_BYTES = 2**27


class Tasks(NamedTuple):
    """A dask layer whose keys `(name, *index)` give the fields for the blocks of series in `chunks`."""

    layer: dict[Any, Any]
    sources: list[Array]
    chunks: tuple[tuple[int, ...], ...]


def tasks(name: str, job: Job, x: Any, backend: BackendChoice) -> Tasks:
    if x.numblocks[0] > 1 and len(x) * math.prod(x.chunksize[1:]) * x.itemsize > MOST_BYTES:
        x = x.rechunk((-1, *["auto"] * (x.ndim - 1)), block_size_limit=MOST_BYTES)  # joined, they would not fit
    task = partial(_run_joined, job, backend)
    layer = {
        (name, *index): (task, [(x.name, piece, *index) for piece in range(x.numblocks[0])])
        for index in np.ndindex(x.numblocks[1:])
    }
    return Tasks(layer, [x], x.chunks[1:])


def _run_joined(job: Job, backend: BackendChoice, pieces: list[Array]) -> Fields:
    join = np.ma.concatenate if any(isinstance(piece, np.ma.MaskedArray) for piece in pieces) else np.concatenate
    return run_in_memory(job, np.asanyarray(pieces[0]) if len(pieces) == 1 else join(pieces), backend)
