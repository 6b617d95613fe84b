"""The route for jobs that need each series in one piece: a task joins the chunks along time."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from snjax._core.arrays import Array, Fields, is_lazy
from snjax._core.inputs import Input, Inputs
from snjax._core.job import Job
from snjax._run.choose import BackendChoice
from snjax._run.memory import run_in_memory

MOST_BYTES = 2**27
"""The most data that one task joins. Beyond that, the batch is cut into smaller blocks first."""

SLACK = 4
"""Blocks that already hold whole series are kept, unless their inputs together exceed SLACK times MOST_BYTES.

Each later job of a call would otherwise move all the data again.
"""

Chunks: TypeAlias = tuple[tuple[int, ...], ...]
Block: TypeAlias = tuple[int, ...]
"""The index of a block of series among the chunks of the batch."""


class Tasks(NamedTuple):
    """A layer of a dask graph that computes a job's outputs.

    Attributes:
        layer: The tasks, by their keys.
        sources: The dask arrays that they read.
        chunks: The chunks of the batch in the result.
        fields: For each block of those, the key of the task that gives its outputs.
        apart: For each output that other tasks give, the keys of those tasks by block. It is None for an output that
            needs whole series.
    """

    layer: dict[Any, Any]
    sources: list[Any]
    chunks: Chunks
    fields: dict[Block, Any]
    apart: Mapping[str, dict[Block, Any] | None] = {}


def tasks(name: str, job: Job, inputs: Inputs, backend: BackendChoice) -> Tasks:
    """One task for each block of series, which joins the chunks of every input and runs the job on them."""
    chunks, inputs = _fitting_blocks(inputs)
    sources = [in_blocks(each, () if each.shared else chunks) for each in inputs.values()]
    if derived := [each.values for each in inputs.values() if each.derived and is_lazy(each.values)]:
        from dask.graph_manipulation import bind

        sources[0] = bind(sources[0], derived, seed=name)  # the data is read anew
    axes = {name: (each.axes, each.shared) for name, each in inputs.items()}

    def keys(given: Input, x: Any, block: Block) -> Any:
        return chunk_keys(x, [range(n) for n in x.numblocks[: len(given.axes)]], () if given.shared else block)

    task, blocks = partial(_run_joined, job, axes, backend), list(np.ndindex(*map(len, chunks)))
    layer = {(name, *block): (task, *map(partial(keys, block=block), inputs.values(), sources)) for block in blocks}
    return Tasks(layer, sources, chunks, {block: (name, *block) for block in blocks})


def joined_along_time(given: Input, batch: Chunks | None) -> Any:
    """Rechunk a lazy input into blocks of whole series.

    The blocks have the chunks `batch` along the batch axes. If that is None, they are chosen not to be too large.
    """
    own, x = len(given.axes), given.values
    batch = batch or _fitting_blocks({"x": given})[0]
    return _rechunk(x, (*[-1] * own, *(sizes if n > 1 else -1 for sizes, n in zip(batch, given.batch, strict=True))))


def _fitting_blocks(inputs: Inputs) -> tuple[Chunks, Inputs]:
    """The chunks of the batch, and the inputs. Both are rechunked if a block would be too large once it is joined."""
    lazy = {name: each for name, each in inputs.items() if is_lazy(each.values) and not each.shared}
    first = next(iter((lazy or inputs).values()))
    x, own = in_blocks(first), len(first.axes)
    rows = sum(math.prod(each.own_shape) for each in inputs.values() if not each.shared)
    most = MOST_BYTES if math.prod(x.numblocks[:own]) > 1 else SLACK * MOST_BYTES if len(inputs) > 1 else np.inf
    if rows * math.prod(x.chunksize[own:]) * x.itemsize <= most:
        return x.chunks[own:], inputs
    limit = MOST_BYTES * math.prod(first.own_shape) // rows
    chunks = _rechunk(x, (*[-1] * own, *["auto"] * len(first.batch)), limit).chunks[own:]
    for name, each in lazy.items():
        inputs = inputs | {name: each._replace(values=_rechunk(each.values, (*[-1] * len(each.axes), *chunks)))}
    return chunks, inputs


def in_blocks(given: Input, chunks: Chunks | None = None, steps: int = -1) -> Any:
    """The input as a dask array, with these `chunks` of the batch or else with those that it has.

    An input that was in memory is also cut into chunks of so many `steps` of time.
    """
    import dask.array

    x: Any = given.values
    own = len(given.axes)
    if is_lazy(x):
        return x if chunks in (None, x.chunks[own:]) else _rechunk(x, (*x.chunks[:own], *chunks))
    # One series that was broadcast to the batch stays one, until a chunk needs it.
    x, chunks = np.asanyarray(x), chunks or tuple((size,) for size in given.batch)
    distinct = x[..., *(slice(None if stride else 1) for stride in x.strides[own:])]
    sizes = (sizes if size > 1 else -1 for sizes, size in zip(chunks, distinct.shape[own:], strict=True))
    distinct = dask.array.from_array(distinct, (*(steps if axis == "time" else -1 for axis in given.axes), *sizes))
    return dask.array.broadcast_to(distinct, x.shape, (*distinct.chunks[:own], *chunks))


def _rechunk(x: Any, chunks: tuple[Any, ...], most_bytes: int | None = None) -> Any:
    # Tasks spill to disk. The peer-to-peer shuffle that a cluster would choose has buffers that kill small workers.
    return x.rechunk(chunks, block_size_limit=most_bytes, method="tasks")


def chunk_keys(x: Any, numbers: Sequence[Iterable[int]], block: Block, chosen: Block = ()) -> Any:
    """The keys of a block's chunks with these `numbers` along the own axes, in nested lists as `joined` takes them."""
    if not numbers:
        return (x.name, *chosen, *block)
    return [chunk_keys(x, numbers[1:], block, (*chosen, number)) for number in numbers[0]]


def joined(pieces: Any, axis: int = 0) -> Array:
    """One array from chunks in nested lists, of which the outermost runs along this `axis`."""
    if not isinstance(pieces, list):
        return np.asanyarray(pieces)
    parts = [joined(piece, axis + 1) for piece in pieces]
    join = np.ma.concatenate if any(isinstance(part, np.ma.MaskedArray) for part in parts) else np.concatenate
    return parts[0] if len(parts) == 1 else join(parts, axis)


def _run_joined(job: Job, axes: dict[str, Any], backend: BackendChoice, *pieces: Any) -> Fields:
    inputs = {name: Input(joined(each), *axes[name]) for name, each in zip(axes, pieces, strict=True)}
    return run_in_memory(job, inputs, backend)
