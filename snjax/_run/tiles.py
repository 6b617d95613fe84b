"""Walk a NumPy batch in tiles that fit the cache, on several threads, without copying the batch."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from snjax._core.arrays import Array, Fields, as_floats
from snjax._core.job import Job
from snjax._core.primitives import Primitives

MOST_COPIED = 2**21  # values in a tile that has to be converted or gathered


def map_tiles(
    job: Job, host: Primitives, kernel: Callable[..., Fields], lanes: int, threads: int, arrays: Sequence[Array]
) -> Fields:
    """Prepare each tile on the host, run `kernel` on it, and collect the fields in the shape of the batch."""
    batch = arrays[0].shape[1:]
    arrays = [np.asanyarray(x) for x in arrays]
    # With the batch axes in the order in which they lie in memory, they mostly merge into one.
    order = sorted(range(len(batch)), key=lambda axis: -abs(arrays[0].strides[axis + 1]))
    arrays = [x.transpose(0, *(axis + 1 for axis in order)) for x in arrays]
    count, stored = math.prod(batch), arrays[0].shape[1:]
    arrays = [x.reshape(len(x), count) if _merges(x) else x for x in arrays]
    wanted = np.flatnonzero(arrays[-1]) if job.sparse else None
    if job.sparse or any(
        x.ndim > 2 or type(x) is not np.ndarray or x.dtype not in (np.float32, np.float64) for x in arrays
    ):
        lanes = max(1, min(lanes, MOST_COPIED // max(len(arrays[0]), 1)))
    out: Fields = {}

    def work(start: int) -> None:
        chosen = slice(start, min(start + lanes, count)) if wanted is None else wanted[start : start + lanes]
        with np.errstate(all="ignore"):
            prepared = job.prepare(host, *(as_floats(_chosen(x, chosen)) for x in arrays))
            fields = {name: np.asarray(value) for name, value in kernel(*prepared.inputs).items()}
            for name, value in prepared.label(host, fields).items():
                if name not in out:
                    out[name] = np.zeros((*value.shape[:-1], count), _stored_type(value, job.exact))
                out[name][..., chosen] = value

    work(0)  # alone, so that one thread compiles and allocates
    if later := range(lanes, count if wanted is None else len(wanted), lanes):
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(work, later))

    def unfold(value: Array) -> Array:
        lead = value.ndim - 1
        axes = [*range(lead), *(lead + order.index(axis) for axis in range(len(batch)))]
        return value.reshape(*value.shape[:-1], *stored).transpose(axes) if batch else value[..., 0]

    return {name: unfold(value) for name, value in out.items()}


def _merges(x: Array) -> bool:
    """Whether the batch axes can be viewed as one."""
    axes = [(size, stride) for size, stride in zip(x.shape[1:], x.strides[1:], strict=True) if size != 1]
    return not x.size or all(axes[i][1] == axes[i + 1][0] * axes[i + 1][1] for i in range(len(axes) - 1))


def _chosen(x: Array, series: slice | Array) -> Array:
    if isinstance(series, slice):
        return _columns(x, series.start, series.stop)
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
