"""Choose a route, and turn its tasks into a dask array for each field."""

from functools import partial
from typing import Any

import dask.array
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph

from snjax._core.arrays import Array, Fields
from snjax._core.job import Job
from snjax._run.backend import Backend
from snjax._run.choose import BackendChoice
from snjax._run.lazy import streamed, whole


def run_lazily(job: Job, backend: BackendChoice, *arrays: Any) -> Fields:
    if any(np.isnan(size) for x in arrays for size in x.shape):
        raise ValueError("the dask array's chunk sizes are unknown: call compute_chunk_sizes() on it first")
    name = f"snjax-{tokenize(arrays, job, backend)}"
    tasks = streamed.tasks(name, job, backend, *arrays) or whole.tasks(name, job, backend, *arrays)

    # One series of gaps shows the types and shapes of the fields.
    fields: dict[str, Any] = {}
    gaps = [np.full((len(x), 1), np.nan, "float32") for x in arrays]
    graph = HighLevelGraph.from_collections(name, tasks.layer, tasks.sources)
    for field, sample in Backend().apply(job, *gaps).items():
        if (keys := tasks.apart.get(field, tasks.fields)) is not None:
            fields[field] = _array(graph, name, tasks.chunks, keys, field, sample)
            continue
        # A branch of its own, which costs nothing unless it is computed.
        other = whole.tasks(f"whole-{name}", job, backend, *arrays)
        branch = HighLevelGraph.from_collections(f"whole-{name}", other.layer, other.sources)
        found = _array(branch, f"whole-{name}", other.chunks, other.fields, field, sample)
        fields[field] = found.rechunk(tasks.chunks, method="tasks")
    return fields


def _array(
    graph: HighLevelGraph, name: str, chunks: Any, keys: dict[tuple[int, ...], Any], field: str, sample: Array
) -> Any:
    """One field, from the `keys` in the graph's layer of this `name`."""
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
