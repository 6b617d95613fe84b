"""Walk a NumPy batch in tiles that fit the cache, on several threads, without copying the batch."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, Protocol

import numpy as np

from snjax._core.arrays import Array, Fields, as_floats
from snjax._core.job import DEFERRED, Job, Prepared, without_flagged_work

MOST_COPIED = 2**21  # values in a tile that has to be converted or gathered
HOST_SERIES, HOST_VALUES = 2048, 2**21
"""NumPy is slow on narrow rows, so it prepares several tiles at once: up to so many series and values."""
SHORTEST_RUN = 12
"""Series that lie in runs of this length on average, as between coasts, are copied run by run."""
SEARCHED_SERIES, SEARCHED_STEPS = 2**12, 2**8
"""The search for series without values looks at so many series and steps at a time."""


class TileRunner(Protocol):
    """The part of a `Backend` that this module uses."""

    @property
    def host(self) -> Any: ...
    @property
    def threads(self) -> int: ...
    @property
    def tile_values(self) -> int: ...
    def compile(self, job: Job, lanes: int) -> Callable[..., Fields]: ...


def map_tiles(job: Job, backend: TileRunner, arrays: Sequence[Array]) -> Fields:
    """Run a packed job on arrays shaped `(rows, *batch)`, and give its outputs the shape of the batch."""
    batch, lanes, host = arrays[0].shape[1:], _lanes(job, backend), backend.host
    arrays = [np.asanyarray(x) for x in arrays]
    # With the batch axes in the order in which they lie in memory, they mostly merge into one.
    order = sorted(range(len(batch)), key=lambda axis: -abs(arrays[0].strides[axis + 1]))
    arrays = [x.transpose(0, *(axis + 1 for axis in order)) for x in arrays]
    count, stored = math.prod(batch), arrays[0].shape[1:]
    arrays = [x.reshape(len(x), count) if _merges(x) else x for x in arrays]

    def prepare(series: slice | Array) -> Prepared:
        return job.prepare(host, *map(as_floats, job.narrowed([chosen_series(x, series) for x in arrays])))

    empty = _without_values(arrays[0], backend.threads) if count > lanes and not job.sparse else np.zeros(count, bool)
    wanted = arrays[-1].ravel() != 0 if job.sparse else np.ones(count, bool)
    views = empty.sum() <= 1 and wanted.all() and all(map(_is_plain, arrays))
    most_lanes = HOST_SERIES if views else MOST_COPIED // max(len(arrays[0]), 1)
    rows = sum(len(x) for x in arrays if any(x.strides[1:]))
    rows = max(rows, job.size if job.kernel_size else 0)  # the largest array may then be one of the first half
    fields = in_tiles(job, backend, prepare, empty, wanted, most_lanes, rows)

    def in_batch(value: Array) -> Array:
        lead = value.ndim - 1
        axes = [*range(lead), *(lead + order.index(axis) for axis in range(len(batch)))]
        return value.reshape(*value.shape[:-1], *stored).transpose(axes) if batch else value[..., 0]

    return {name: in_batch(value) for name, value in fields.items()}


def in_tiles(
    job: Job,
    backend: TileRunner,
    prepare: Callable[..., Prepared],
    empty: Array,
    wanted: Array | bool = True,
    most_lanes: int = HOST_SERIES,
    rows: int = 1,
) -> Fields:
    """Prepare the series on the host, a few tiles at a time, and collect what the job's kernel makes of them.

    Args:
        job: The job, whose own `prepare` is not used.
        backend: Compiles the kernel.
        prepare: Gives the prepared data of the series with some numbers, which come as a slice or an array.
        empty: Which series have no values, such as the land in an ocean's grid. They all get the same answer, so
            only the first of them is computed.
        wanted: Which series need an answer. The outputs of the others are zero.
        most_lanes: The most series in a tile.
        rows: How many values of each series `prepare` reads.
    """
    lanes, host, out = min(_lanes(job, backend), _tile_width(most_lanes)), backend.host, dict[str, Array]()
    step = lanes * max(1, min(HOST_SERIES, HOST_VALUES // max(rows, 1)) // lanes)
    if job.kernel_size == 1:  # so small a kernel takes less time than a launch
        backend, lanes = host, step

    def work(kernel: Callable[..., Fields], series: slice | Array) -> None:
        with np.errstate(all="ignore"):
            prepared = prepare(series)
            firsts = range(0, max(len(prepared.status), 1), lanes)
            tiles = [kernel(*(x[..., first : first + lanes] for x in prepared.inputs)) for first in firsts]
            fields = {name: np.concatenate([tile[name] for tile in tiles], -1) for name in tiles[0]}
            for name, value in prepared.label(host, fields).items():
                if name not in out:
                    out[name] = np.zeros((*value.shape[:-1], len(empty)), job.stored_type(name, value))
                out[name][..., series] = value

    def work_through(job: Job, runner: TileRunner, series: Array) -> None:
        on_run = partial(work, runner.compile(job, lanes))
        first, *others = in_runs(series, step) or [series]
        if others:
            _keep_freed_memory()
        on_run(first)  # alone, so that one thread compiles and allocates
        with ThreadPoolExecutor(runner.threads) as pool:
            list(pool.map(on_run, others))

    computed, copies = wanted & ~empty, np.flatnonzero(empty)
    computed[copies[:1]] = True
    work_through(without_flagged_work(job) if job.defers else job, backend, np.flatnonzero(computed))
    if job.defers and len(deferred := np.flatnonzero(out.pop(DEFERRED) > 0)):
        work_through(job, backend if backend is not host and job.pays(len(deferred)) else host, deferred)
    if len(copies) > 1:
        for value in out.values():
            value[..., copies] = value[..., copies[:1]]
    return out


def _keep_freed_memory() -> None:
    """Allocate and free one large block, whose pages are never touched.

    glibc hands freed memory back to the system once that is twice the largest block it has seen, up to 32 MB. Every
    tile would then have to fault its pages in anew, which takes as long as all its arithmetic.
    """
    np.empty(30 * 2**20, "uint8")


def _lanes(job: Job, backend: TileRunner) -> int:
    """The number of series in a full tile."""
    return _tile_width(backend.tile_values // max(job.size, 1))


def _tile_width(most: int) -> int:
    """A number of series up to `most`. There are few such widths, so that calls share their compilations."""
    lanes = 1 << max(1, min(2048, most)).bit_length() - 1
    # Rows that lie a power of two apart evict each other from the cache.
    return lanes - max(16, lanes // 32) * (lanes > 128)


def _without_values(x: Array, threads: int) -> Array:
    """Which series have only gaps. Of the others, little more than the first value is read."""
    if not len(x) or not (x.dtype.kind == "f" or np.ma.isMaskedArray(x)):
        return np.zeros(math.prod(x.shape[1:]), bool)
    empty = np.isnan(as_floats(x[0])).ravel()

    def search(start: int) -> None:
        for step in range(0, len(x), SEARCHED_STEPS):
            if not len(open_ := start + np.flatnonzero(empty[start : start + SEARCHED_SERIES])):
                break
            block = as_floats(_columns(x[step : step + SEARCHED_STEPS], open_[0], open_[-1] + 1))
            empty[open_[0] : open_[-1] + 1] &= np.isnan(np.fmax.reduce(block, 0))

    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(search, range(0, len(empty) * empty.any(), SEARCHED_SERIES)))
    return empty


def _is_plain(x: Array) -> bool:
    """Whether a tile of this array is a view of it, which needs no copy."""
    return x.ndim == 2 and type(x) is np.ndarray and x.dtype in (np.float32, np.float64)


def in_runs(numbers: Array, step: int) -> list[slice | Array]:
    """Cut ascending numbers into runs of `step`. A run of consecutive numbers becomes a slice."""
    runs = (numbers[start : start + step] for start in range(0, len(numbers), step))
    return [slice(int(run[0]), int(run[-1]) + 1) if run[-1] - run[0] == len(run) - 1 else run for run in runs]


def _merges(x: Array) -> bool:
    """Whether the batch axes can be viewed as one."""
    axes = [(size, stride) for size, stride in zip(x.shape[1:], x.strides[1:], strict=True) if size != 1]
    return not x.size or all(axes[i][1] == axes[i + 1][0] * axes[i + 1][1] for i in range(len(axes) - 1))


def chosen_series(x: Array, series: slice | Array) -> Array:
    """The columns with these numbers, of a batch that is taken to be flattened."""
    if isinstance(series, slice):
        return _columns(x, series.start, series.stop)
    if type(x) is np.ndarray and x.size and not any(x.strides[1:]):  # one series, broadcast to the batch
        return np.broadcast_to(_columns(x, 0, 1), (len(x), len(series)))
    if x.ndim == 2 and x.flags.c_contiguous and len(series):
        # Indexing would go down one series at a time, with a cache miss at each step. Whole runs of a row copy faster.
        if len(breaks := np.flatnonzero(np.diff(series) != 1) + 1) < len(series) // SHORTEST_RUN:
            return np.concatenate([x[:, run[0] : run[-1] + 1] for run in np.split(series, breaks)], 1)
        low, high = series.min(), series.max() + 1
        return x[:, low:high].take(series - low, 1) if high - low <= 3 * len(series) else x.take(series, 1)
    return x[:, series] if x.ndim == 2 else np.moveaxis(x, 0, -1)[np.unravel_index(series, x.shape[1:])].T


def _columns(x: Array, start: int, stop: int) -> Array:
    """Series `start` to `stop` of a batch. Only those that straddle two rows of it are copied."""
    if x.ndim == 2:
        return x[:, start:stop]
    row = math.prod(x.shape[2:])
    parts = [
        _columns(x[:, i], max(start - i * row, 0), min(stop - i * row, row))
        for i in range(start // row, -(-stop // row))
    ]
    join = np.ma.concatenate if isinstance(x, np.ma.MaskedArray) else np.concatenate
    return parts[0] if len(parts) == 1 else join(parts, 1)
