"""Walk a NumPy batch in tiles that fit the cache, on several threads, without copying the batch."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial

import numpy as np

from snjax._core.arrays import Array, Fields, as_floats
from snjax._core.job import IN_UNITS, Job
from snjax._core.primitives import Primitives

MOST_COPIED = 2**21  # values in a tile that has to be converted or gathered
HOST_SERIES, HOST_VALUES = 2048, 2**20
"""NumPy is slow on narrow rows, so it prepares several tiles at once: up to so many series and values."""
SEARCHED_SERIES, SEARCHED_STEPS = 2**12, 2**8  # at a time, for series without values


def map_tiles(
    job: Job,
    host: Primitives,
    kernel_for: Callable[[int], Callable[..., Fields]],
    lanes: int,
    threads: int,
    arrays: Sequence[Array],
) -> Fields:
    """Prepare each tile on the host, run the kernel on it, and collect the fields in the shape of the batch.

    A tile has so many `lanes` at most, and `kernel_for` gives the kernel for its actual width. The series without
    values, such as the land in an ocean's grid, all get the same answer, so only the first of them is computed.
    """
    batch = arrays[0].shape[1:]
    arrays = [np.asanyarray(x) for x in arrays]
    # With the batch axes in the order in which they lie in memory, they mostly merge into one.
    order = sorted(range(len(batch)), key=lambda axis: -abs(arrays[0].strides[axis + 1]))
    arrays = [x.transpose(0, *(axis + 1 for axis in order)) for x in arrays]
    count, stored = math.prod(batch), arrays[0].shape[1:]
    arrays = [x.reshape(len(x), count) if _merges(x) else x for x in arrays]
    out: Fields = {}

    def work(arrays: Sequence[Array], chosen: slice | Array) -> None:
        with np.errstate(all="ignore"):
            prepared = job.prepare(host, *(as_floats(chosen_series(x, chosen)) for x in arrays))
            firsts = range(0, max(len(prepared.status), 1), lanes)
            tiles = [kernel(*(x[..., first : first + lanes] for x in prepared.inputs)) for first in firsts]
            fields = {name: np.concatenate([tile[name] for tile in tiles], -1) for name in tiles[0]}
            for name, value in prepared.label(host, fields).items():
                if name not in out:
                    out[name] = np.zeros((*value.shape[:-1], count), _stored_type(value, job.exact or name in IN_UNITS))
                out[name][..., chosen] = value

    with ThreadPoolExecutor(threads) as pool:
        empty = _without_values(arrays[0], pool) if count > lanes and not job.sparse else np.zeros(0, int)
        wanted = np.flatnonzero(arrays[-1]) if job.sparse else np.delete(np.arange(count), empty[1:])
        if len(wanted) < count or not all(map(_is_plain, arrays)):
            lanes = min(lanes, tile_width(MOST_COPIED // max(len(arrays[0]), 1)))
        kernel = kernel_for(lanes)
        step = lanes * max(
            1, min(HOST_SERIES, HOST_VALUES // max(sum(len(x) for x in arrays if any(x.strides[1:])), 1)) // lanes
        )

        first, *others = in_runs(wanted, step) or [wanted]
        given = [*arrays[:-1], -arrays[-1]] if job.sparse else arrays
        work(given, first)  # alone, so that one thread compiles and allocates
        list(pool.map(partial(work, given), others))
        if "unfinished" in out:
            list(pool.map(partial(work, arrays), in_runs(np.flatnonzero(out["unfinished"] > 0), step)))
    for value in out.values():
        value[..., empty] = value[..., empty[:1]]

    def unfold(value: Array) -> Array:
        lead = value.ndim - 1
        axes = [*range(lead), *(lead + order.index(axis) for axis in range(len(batch)))]
        return value.reshape(*value.shape[:-1], *stored).transpose(axes) if batch else value[..., 0]

    return {name: unfold(value) for name, value in out.items()}


def tile_width(most: int) -> int:
    """One of a few numbers of series, up to `most`."""
    lanes = 1 << max(1, min(2048, most)).bit_length() - 1
    return lanes - 16 * (lanes > 128)  # rows that lie a power of two apart evict each other from the cache


def _without_values(x: Array, pool: Executor) -> Array:
    """The numbers of the series that have only gaps. Little more than those is read."""
    if not len(x) or not (x.dtype.kind == "f" or np.ma.isMaskedArray(x)):
        return np.zeros(0, int)
    empty = np.isnan(as_floats(x[0])).ravel()

    def search(start: int) -> None:
        for step in range(0, len(x), SEARCHED_STEPS):
            if not len(open_ := start + np.flatnonzero(empty[start : start + SEARCHED_SERIES])):
                break
            block = as_floats(_columns(x[step : step + SEARCHED_STEPS], open_[0], open_[-1] + 1))
            empty[open_[0] : open_[-1] + 1] &= np.isnan(np.fmax.reduce(block, 0))

    list(pool.map(search, range(0, len(empty) * empty.any(), SEARCHED_SERIES)))
    return np.flatnonzero(empty)


def _is_plain(x: Array) -> bool:
    """Whether a tile of it is a view."""
    return x.ndim == 2 and type(x) is np.ndarray and x.dtype in (np.float32, np.float64)


def in_runs(numbers: Array, step: int) -> list[slice | Array]:
    """Ascending numbers, so many at a time. Consecutive ones become a slice."""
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


def _stored_type(value: Array, exact: bool) -> type:
    """One type for a field, whichever backend made it. A float for every bin is bulky, and stays short."""
    if value.dtype.kind == "f":
        return np.float64 if exact or value.ndim == 1 else np.float32
    return np.int8 if value.dtype == np.int8 else np.int64
