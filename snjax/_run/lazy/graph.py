"""Choose whether a job on dask arrays reads chunks or whole series, and make a dask array for each of its fields."""

from functools import partial
from typing import Any

import dask.array
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph

from snjax._core.arrays import Array, Fields, is_lazy
from snjax._core.inputs import Inputs
from snjax._core.job import Job
from snjax._run.backend import Backend
from snjax._run.choose import BackendChoice
from snjax._run.lazy import whole
from snjax._run.lazy.passes import Passes
from snjax._run.memory import apply


def run_lazily(job: Job, inputs: Inputs, backend: BackendChoice) -> Fields:
    """The job's outputs as dask arrays. Data that is chunked along time is reduced as the job declares, if it does."""
    if any(np.isnan(size) for each in inputs.values() for size in each.values.shape):
        raise ValueError("the dask array's chunk sizes are unknown: call compute_chunk_sizes() on it first")
    name, data = f"snjax-{tokenize(list(inputs.items()), job, backend)}", next(iter(inputs.values()))
    x: Any = data.values
    reduction = job.reduction and job.reduction(job, backend)
    if reduction and reduction.can_run() and is_lazy(x) and x.size and x.numblocks[0] > 1:
        passes = Passes(name, tuple(tuple(filter(None, sizes)) for sizes in x.chunks[len(data.axes) :]))
        tasks = reduction.tasks(passes, **inputs)
    else:
        tasks = whole.tasks(name, job, inputs, backend)

    # One series of gaps, or none, shows the types and shapes of the fields.
    fields: dict[str, Any] = {}
    count = 0 if job.runs_empty else 1
    gaps = {
        name: each._replace(
            values=np.full(each.own_shape if each.shared else (*each.own_shape, count), np.nan, "float32")
        )
        for name, each in inputs.items()
    }
    graph = HighLevelGraph.from_collections(name, tasks.layer, tasks.sources)
    for field, sample in apply(job, gaps, Backend()).items():
        if (keys := tasks.apart.get(field, tasks.fields)) is not None:
            fields[field] = _array(graph, name, tasks.chunks, keys, field, sample)
            continue
        # A branch of its own, which costs nothing unless it is computed.
        other = whole.tasks(f"whole-{name}", job, inputs, backend)
        branch = HighLevelGraph.from_collections(f"whole-{name}", other.layer, other.sources)
        found = _array(branch, f"whole-{name}", other.chunks, other.fields, field, sample)
        fields[field] = found.rechunk(tasks.chunks, method="tasks")
    return fields


def _array(
    graph: HighLevelGraph, name: str, chunks: Any, keys: dict[tuple[int, ...], Any], field: str, sample: Array
) -> Any:
    """One output as a dask array, picked from the tasks with these `keys` in the graph's layer of this `name`."""
    lead, own = sample.shape[:-1], f"{field}-{name}"
    picks = {}
    for index, key in keys.items():
        shape = (*lead, *(sizes[number] for sizes, number in zip(chunks, index, strict=True)))
        picks[own, *[0] * len(lead), *index] = (partial(_picked, field, shape, sample.dtype), key)
    layers: dict[str, Any] = {**graph.layers, own: picks}
    picked = HighLevelGraph(layers, {**graph.dependencies, own: {name}})
    meta = np.empty((0,) * (len(lead) + len(chunks)), sample.dtype)
    return dask.array.Array(picked, own, (*((size,) for size in lead), *chunks), meta=meta)


def _picked(field: str, shape: tuple[int, ...], dtype: Any, fields: Fields) -> Array:
    return np.asarray(fields[field], dtype).reshape(shape)
