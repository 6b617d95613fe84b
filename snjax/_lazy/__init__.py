"""Jobs on dask arrays. Nothing is computed here, and dask does all the scheduling."""

from typing import Any

import dask.array
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph

from snjax._job import Job
from snjax._lazy import streamed, whole
from snjax._stats.reading import Reading
from snjax._types import Array, Fields
from snjax.backend import Backend


def run_lazily(job: Job, x: Array, reading: Reading | None, backend: str | Backend | None) -> Fields:
    if any(np.isnan(size) for size in x.shape):
        raise ValueError("the dask array's chunk sizes are unknown: call compute_chunk_sizes() on it first")
    name = f"snjax-{tokenize(x, job, backend)}"
    if reading and streamed.suits(job, x, reading):
        layer, sources, chunks = streamed.tasks(name, job, x, reading, backend)
    else:
        layer, sources, chunks = whole.tasks(name, job, x, reading, backend)
    graph = HighLevelGraph.from_collections(name, layer, sources)

    # Each task gives all the fields of a block of series. One series of gaps shows their types and shapes.
    fields = {}
    for field, sample in Backend().apply(job, np.full((len(x), 1), np.nan, "float32")).items():
        lead = sample.shape[:-1]
        picks = {
            (f"{field}-{name}", *[0] * len(lead), *index): (dict.get, (name, *index), field)
            for index in np.ndindex(*map(len, chunks))
        }
        layers: dict[str, Any] = {**graph.layers, f"{field}-{name}": picks}
        picked = HighLevelGraph(layers, {**graph.dependencies, f"{field}-{name}": {name}})
        meta = np.empty((0,) * (len(lead) + len(chunks)), sample.dtype)
        fields[field] = dask.array.Array(picked, f"{field}-{name}", (*((size,) for size in lead), *chunks), meta=meta)
    return fields
