"""The route for the default test on data chunked along time: each chunk shrinks to its cell sums at once."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
from dask.delayed import Delayed
from dask.graph_manipulation import bind as read_after
from dask.highlevelgraph import HighLevelGraph

from snjax._core.arrays import Array, Fields, as_floats
from snjax._core.job import Job, Prepared, bind
from snjax._core.primitives import Primitives
from snjax._run.choose import BackendChoice, choose
from snjax._run.lazy.whole import Tasks
from snjax._stats.reading.cells import CellReader, cell_width, cells_from_runs
from snjax._stats.reading.hint import hint_at_cycle
from snjax._stats.reading.options import Options
from snjax._stats.reading.period import Period, phases
from snjax._stats.reading.read import LEAST, Read
from snjax._stats.reading.season import Cycle, anomalies, cycle_of
from snjax._stats.reading.sums import Sums, merge, sum_groups, sum_runs

FAN_IN = 8
MOST_SERIES = 2**15
"""In one final task. A chunk often spans the whole grid, and its cells for all time would not fit a worker."""


def suits(job: Job, x: Any) -> bool:
    on_cells = isinstance(job.prepare, CellReader) and not job.prepare.options.feature
    return bool(on_cells and x.numblocks[0] > 1 and len(x) >= LEAST and x.size)


def tasks(name: str, job: Job, x: Any, backend: BackendChoice) -> Tasks:
    options = cast(CellReader, job.prepare).options
    length, width = len(x), cell_width(len(x))
    blocks = list(np.ndindex(x.numblocks[1:]))
    starts = np.cumsum((0, *x.chunks[0])).tolist()
    pieces = [(piece, starts[piece]) for piece, size in enumerate(x.chunks[0]) if size]
    layer: dict[Any, Any] = {}
    sources, cycles = [x], dict.fromkeys(blocks, None)

    if options.period:
        # The cycle has to be known before it is taken out, so the data is read twice rather than held.
        first: dict[Any, Any] = {}
        for block in blocks:
            task = partial(_sum_phases, backend, length, options.period)
            parts = _add(first, f"phases-{name}", block, [(task, start, (x.name, i, *block)) for i, start in pieces])
            parts = _merge_down(first, f"phases-{name}", block, parts, 1)
            (cycles[block],) = _add(
                first, f"cycle-{name}", block, [(partial(_cycle, length, options.period), parts[0])]
            )
        first[f"cycles-{name}"] = (len, list(cycles.values()))
        known = Delayed(f"cycles-{name}", HighLevelGraph.from_collections(f"cycles-{name}", first, [x]))
        x = read_after(x, known, seed=name)
        sources = [x, known]

    splits = _splits(x.chunks[1:])
    for block in blocks:
        task = partial(_sum_cells, backend, length, width, options.period)
        summed = [(task, start, (x.name, i, *block), cycles[block]) for i, start in pieces]
        parts = _merge_down(layer, f"cells-{name}", block, _add(layer, f"cells-{name}", block, summed), 32)
        for cut in itertools.product(*(splits[axis][number] for axis, number in enumerate(block))):
            index, region = tuple(number for number, _ in cut), (..., *(span for _, span in cut))
            *own, cycle = _add(
                layer,
                f"part-{name}",
                index,
                [(partial(_region, region), part) for part in (*parts, cycles[block])],
            )
            layer[name, *index] = (partial(_finish, job, length, options, backend), own, cycle)
    chunks = tuple(tuple(span.stop - span.start for spans in axis for _, span in spans) for axis in splits)
    return Tasks(layer, sources, chunks)


def _add(layer: dict[Any, Any], name: str, block: tuple[int, ...], work: list[Any]) -> list[Any]:
    keys = [(name, number, *block) for number in range(len(work))]
    layer.update(zip(keys, work, strict=True))
    return keys


def _merge_down(layer: dict[Any, Any], name: str, block: tuple[int, ...], parts: list[Any], most: int) -> list[Any]:
    """Merge neighbouring sums in a tree, until at most `most` are left."""
    while len(parts) > most:
        name = f"merged-{name}"
        parts = _add(layer, name, block, [(merge, parts[i : i + FAN_IN]) for i in range(0, len(parts), FAN_IN)])
    return parts


def _splits(chunks: tuple[tuple[int, ...], ...]) -> list[list[list[tuple[int, slice]]]]:
    """For each chunk of each batch axis, the numbers and spans of the smaller chunks that it is cut into."""
    splits = []
    for axis, sizes in enumerate(chunks):
        step = max(1, MOST_SERIES // math.prod(max(later) for later in chunks[axis + 1 :]))
        numbers = itertools.count()
        splits.append(
            [[(next(numbers), slice(i, min(i + step, size))) for i in range(0, size or 1, step)] for size in sizes]
        )
    return splits


def _each_array(change: Callable[[Array], Array], record: Any) -> Any:
    return record and type(record)(*(change(item) if isinstance(item, np.ndarray) else item for item in record))


def _region(region: tuple[Any, ...], record: Any) -> Any:
    return _each_array(lambda array: array[region].copy(), record)


def _summed(chunk: Array, summarize: Callable[[Array], Sums]) -> Sums:
    """Apply a function of columns to a chunk with any batch axes."""
    with np.errstate(all="ignore"):
        sums = summarize(as_floats(chunk).reshape(len(chunk), -1))
    shaped: Sums = _each_array(lambda array: array.reshape((*array.shape[:-1], *chunk.shape[1:])), sums)
    return shaped


def _sum_phases(backend: BackendChoice, length: int, period: Period, start: int, chunk: Array) -> Sums:
    phase, bins, _ = phases(length, period)
    return _summed(chunk, lambda x: sum_groups(choose(backend).host, x, phase[start : start + len(x)], len(bins)))


def _cycle(length: int, period: Period, sums: Sums) -> Cycle:
    batch = sums.reference.shape
    flat = _each_array(lambda array: array.reshape(*array.shape[: array.ndim - len(batch)], -1), sums)
    with np.errstate(all="ignore"):
        cycle = cycle_of(Primitives(), flat, phases(length, period), period)
    shaped: Cycle = _each_array(lambda array: array.reshape((*array.shape[:-1], *batch)), cycle)
    return shaped


def _sum_cells(
    backend: BackendChoice,
    length: int,
    width: int,
    period: Period | None,
    start: int,
    chunk: Array,
    cycle: Cycle | None,
) -> Sums:
    host = choose(backend).host
    if period and cycle:
        chunk = anomalies(host, as_floats(chunk), cycle, phases(length, period)[0][start : start + len(chunk)])
    elif not start:
        hint_at_cycle(chunk)
    return _summed(chunk, lambda x: sum_runs(host, x, width, start))


def _finish(
    job: Job, length: int, options: Options, backend: BackendChoice, parts: list[Sums], cycle: Cycle | None
) -> Fields:
    runs = merge(parts)
    level, fitted = (cycle.level, cycle.fitted) if cycle else (0, 0)
    rows = np.stack(np.broadcast_arrays(runs.reference, level, fitted))
    job = replace(job, prepare=bind(_prepare_merged, length=length, options=options))
    return choose(backend).apply(job, runs.sums, runs.counts, rows)


def _prepare_merged(
    backend: Primitives, sums: Array, counts: Array, rows: Array, *, length: int, options: Options
) -> Prepared:
    reference, level, fitted = rows
    return cells_from_runs(backend, Sums(0, reference, sums, counts), Read(sums, level, fitted=fitted), length, options)
