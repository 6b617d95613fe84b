"""Loop over tiles of series within a compiled program, so that its memory does not grow with the batch."""

import copy
import math
from typing import Any

import jax
import jax.numpy as jnp

from snjax.backend import Backend, Fields, Job
from snjax_jax._dense import hoping_for_no_gaps
from snjax_jax._modes import chosen_devices, float_type, on_cpu, varying_as
from snjax_jax._shortcuts import count_by_count, count_in_blocks, flagged_in_turn

CPU_SERIES, CPU_VALUES = 512, 2**18
"""A tile on a CPU has so many series at most, and so many values in a job's largest array."""

BYTES_PER_VALUE, USUAL_MEMORY = 256, 2**34
"""An accelerator gets as few tiles as its memory allows, at so many bytes for each value in a job's largest array. A
job holds some twenty arrays of that size, which then take a third of the memory. A device that does not say how much it
has is taken to have `USUAL_MEMORY`."""


def for_tiles(backend: Backend) -> Backend:
    """The backend with shortcuts that have no gradient."""
    changed: Any = copy.copy(backend)
    changed.by_count, changed.where_flagged = count_by_count if on_cpu() else count_in_blocks, flagged_in_turn
    return changed


def in_tiles(backend: Backend, job: Job, time_last: bool, *arrays: Any) -> Fields:
    """The job's fields for arrays shaped `(time, *batch)`. A shared one may have a single series.

    `time_last` says how they lie in memory, to save a copy.
    """
    backend, batch = for_tiles(backend), arrays[0].shape[1:]
    count = math.prod(batch)
    lanes = equal_parts(count, most_lanes(job, len(arrays[0])))

    def flattened(x: Any) -> Any:
        size = math.prod(x.shape[1:])
        return jnp.moveaxis(x, 0, -1).reshape(size, len(x)) if time_last else x.reshape(len(x), size)

    flat = [*map(flattened, arrays)]

    @jax.jit
    def on_tile(*tile: Any) -> Fields:
        def prepare(backend: Backend) -> Any:
            columns = job.narrowed([x.T if time_last else x for x in tile])
            return job.prepare(backend, *(x.astype(float_type(tile[0])) for x in columns))

        prepared = hoping_for_no_gaps(backend, prepare)
        return prepared.label(backend, job.kernel(backend, *prepared.inputs))

    def part_of(x: Any, start: Any) -> Any:
        if x.shape[0 if time_last else 1] < count:
            return x
        return _rows(x, start, lanes) if time_last else jax.lax.dynamic_slice_in_dim(x, start, lanes, 1)

    def tile_at(start: Any) -> list[Any]:
        return [part_of(x, start) for x in flat]

    def add(number: Any, found: Fields) -> Any:
        start = jnp.minimum(number * lanes, count - lanes)  # the last tile overlaps the one before
        fields = on_tile(*tile_at(start))
        return {name: jax.lax.dynamic_update_slice_in_dim(found[name], fields[name], start, -1) for name in fields}

    if not count:  # The shapes are those for one series, so that no job has to allow for none.
        shapes = jax.eval_shape(on_tile, *(x.sum(0 if time_last else 1, x.dtype, keepdims=True) for x in flat))
        found: Any = {name: jnp.zeros((*each.shape[:-1], 0), each.dtype) for name, each in shapes.items()}
    elif count <= lanes:
        found = on_tile(*flat)
    else:
        shapes = jax.eval_shape(on_tile, *tile_at(0))
        blank = {name: jnp.zeros((*each.shape[:-1], count), each.dtype) for name, each in shapes.items()}
        found = jax.lax.fori_loop(0, -(-count // lanes), add, varying_as(flat[0][:1, :1].sum() > 0, blank))
    return {name: value.reshape((*value.shape[:-1], *batch)) for name, value in found.items()}


def _rows(x: Any, start: Any, count: int) -> Any:
    """From the flattened array, where 32-bit positions allow. For a GPU, XLA would otherwise transpose all of it."""
    if x.size >= 2**31:
        return jax.lax.dynamic_slice_in_dim(x, start, count)
    return jax.lax.dynamic_slice_in_dim(x.ravel(), start * x.shape[1], count * x.shape[1]).reshape(count, x.shape[1])


def most_lanes(job: Job, length: int) -> int:
    """The most series of this length that a tile may have on the chosen device."""
    if on_cpu():
        return max(1, min(CPU_SERIES, CPU_VALUES // max(job.size, length // 4, 1)))
    memory = (chosen_devices()[0].memory_stats() or {}).get("bytes_limit", USUAL_MEMORY)
    return int(max(1, memory // BYTES_PER_VALUE // max(job.size, length, 1)))


def equal_parts(count: int, most: int) -> int:
    """The size of the fewest equal parts that hold `count` series, so that the last hardly overlaps the one before."""
    return max(1, math.ceil(count / max(1, math.ceil(count / most))))
