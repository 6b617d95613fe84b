"""The route for jobs that need each series in one piece: a task joins the chunks along time."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import dask.array
import numpy as np

from snjax._core.arrays import Array, Fields, is_lazy
from snjax._core.job import Job
from snjax._run.choose import BackendChoice
from snjax._run.memory import run_in_memory

MOST_BYTES = 2**27


class Tasks(NamedTuple):
    """A dask layer, and the arrays that it takes from.

    Attributes:
        chunks: Those of the batch in the result.
        fields: For each block of those, the key of the task that gives its fields.
        apart: The same for each field that other tasks give, or None if it needs whole series.
    """

    layer: dict[Any, Any]
    sources: list[Any]
    chunks: tuple[tuple[int, ...], ...]
    fields: dict[tuple[int, ...], Any]
    apart: Mapping[str, dict[tuple[int, ...], Any] | None] = {}


def tasks(name: str, job: Job, backend: BackendChoice, *arrays: Any) -> Tasks:
    x = next(filter(is_lazy, arrays))
    chunks, steps = x.chunks[1:], sum(map(len, arrays))
    if (x.numblocks[0] > 1 or len(arrays) > 1) and steps * math.prod(x.chunksize[1:]) * x.itemsize > MOST_BYTES:
        limit = MOST_BYTES * len(x) // steps  # joined, they would not fit
        x = _rechunk(x, (-1, *["auto"] * len(chunks)), limit)
        chunks = x.chunks[1:]
        arrays = tuple(_rechunk(each, (-1, *chunks)) if is_lazy(each) else each for each in arrays)
    sources = [in_blocks(each, chunks) for each in arrays]
    task = partial(_run_joined, job, backend)
    layer = {
        (name, *index): (task, *([(x.name, piece, *index) for piece in range(x.numblocks[0])] for x in sources))
        for index in np.ndindex(*map(len, chunks))
    }
    return Tasks(layer, sources, chunks, {index: (name, *index) for index in np.ndindex(*map(len, chunks))})


def in_blocks(x: Any, chunks: tuple[tuple[int, ...], ...], steps: int = -1) -> Any:
    """A dask array with these chunks of the batch. One that was in memory is cut into so many `steps` too."""
    if is_lazy(x):
        return x if x.chunks[1:] == chunks else _rechunk(x, (x.chunks[0], *chunks))
    # One series that was broadcast to the batch stays one, until a chunk needs it.
    x = np.asanyarray(x)
    own = x[:, *(slice(None if stride else 1) for stride in x.strides[1:])]
    sizes = (sizes if size > 1 else -1 for sizes, size in zip(chunks, own.shape[1:], strict=True))
    own = dask.array.from_array(own, (steps, *sizes))
    return dask.array.broadcast_to(own, x.shape, (own.chunks[0], *chunks))


def _rechunk(x: Any, chunks: tuple[Any, ...], most_bytes: int | None = None) -> Any:
    # Tasks spill to disk. The peer-to-peer shuffle that a cluster would choose has buffers that kill small workers.
    return x.rechunk(chunks, block_size_limit=most_bytes, method="tasks")


def _run_joined(job: Job, backend: BackendChoice, *arrays: list[Array]) -> Fields:
    return run_in_memory(job, backend, *map(joined, arrays))


def joined(pieces: list[Array]) -> Array:
    join = np.ma.concatenate if any(isinstance(piece, np.ma.MaskedArray) for piece in pieces) else np.concatenate
    return np.asanyarray(pieces[0]) if len(pieces) == 1 else join(pieces)
