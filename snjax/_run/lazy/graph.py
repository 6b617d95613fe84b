"""Choose a route, and turn its tasks into a dask array for each field."""

from typing import Any

import dask.array
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph

from snjax._core.arrays import Fields
from snjax._core.job import Job
from snjax._run.backend import Backend
from snjax._run.choose import BackendChoice
from snjax._run.lazy import streamed, whole


def run_lazily(job: Job, backend: BackendChoice, *arrays: Any) -> Fields:
    if any(np.isnan(size) for x in arrays for size in x.shape):
        raise ValueError("the dask array's chunk sizes are unknown: call compute_chunk_sizes() on it first")
    name = f"snjax-{tokenize(arrays, job, backend)}"
    route = streamed if streamed.suits(job, arrays[0]) else whole
    layer, sources, chunks = route.tasks(name, job, backend, *arrays)
    graph = HighLevelGraph.from_collections(name, layer, sources)

    # Each task gives all the fields of a block of series. One series of gaps shows their types and shapes.
    fields: dict[str, Any] = {}
    gaps = [np.full((len(x), 1), np.nan, "float32") for x in arrays]
    for field, sample in Backend().apply(job, *gaps).items():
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
