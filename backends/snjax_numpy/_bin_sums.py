"""Bin sums near the speed of memory: each block is read once, and summed by BLAS while it is in cache."""

import numpy as np

from snjax.backend import Array

BLOCK_BYTES = 2**19


def cell_sums(x: Array, reference: Array, width: int) -> tuple[Array, Array]:
    """See `snjax.backend.Backend.cell_sums`."""
    length, series = x.shape
    sums = np.empty((-(-length // width), series), x.dtype)
    counts = np.empty_like(sums)
    whole = length // width
    if whole:
        _sum_runs(x[: whole * width], reference, sums[:whole], counts[:whole])
    if length % width:
        _sum_runs(x[whole * width :], reference, sums[whole:], counts[whole:])
    return sums, counts


def grid_sums(x: Array, reference: Array, start: Array, width: Array, cells: Array, rows: int) -> tuple[Array, Array]:
    """See `snjax.backend.Backend.grid_sums`. The series whose runs line up are summed together."""
    found = np.zeros((2, rows + 1, x.shape[1]), x.dtype)
    binnings = (start.astype("int64") << 32) + width
    distinct, member, sizes = np.unique(binnings, return_index=True, return_counts=True)
    for group in np.argsort(-sizes):
        # For most of the series, summing all costs less than picking them out. The others are overwritten.
        chosen = slice(None) if 2 * sizes[group] > len(binnings) else np.flatnonzero(binnings == distinct[group])
        first, step = int(start[member[group]]), int(width[member[group]])
        edge, stop = first if first >= 0 else first % step, max(first + (rows + 1) * step, 0)
        found[..., chosen] = 0
        for low, high in [(max(first, 0), edge), (edge, stop)]:  # a run that began before `x`, and the others
            if len(piece := x[low:high, chosen]):
                row, runs = (low - first) // step, cell_sums(piece, reference[chosen], step)
                for whole, part in zip(found, runs, strict=True):
                    whole[row : row + len(part), chosen] = part
    over = np.flatnonzero(cells <= rows)
    found[:, cells[over] - 1, over] += found[:, cells[over], over]
    found[:, cells[over], over] = 0
    return found[0, :rows], found[1, :rows]


def _sum_runs(x: Array, reference: Array, sums: Array, counts: Array) -> None:
    runs, series = sums.shape
    width = len(x) // runs
    ones = np.ones(width, x.dtype)
    along_time = series == 1 or abs(x.strides[0]) < abs(x.strides[1])

    # A block runs as far as it can along the axis that is contiguous in memory.
    room = max(1, BLOCK_BYTES // (x.itemsize * width))
    if along_time:
        rows = min(runs, room)
        columns = room // rows
    else:
        columns = max(1, min(series, room))
        rows = room // columns

    def total(block: Array) -> Array:
        if width == 1:
            return block
        if along_time:
            return np.dot(block.T.reshape(-1, width), ones).reshape(block.shape[1], -1).T
        return ones @ block.reshape(-1, width, block.shape[1])

    # One for all blocks: dask's workers hand freed memory back to the system, and a fresh page costs more than its sum.
    scratch = np.empty(rows * width * min(columns, series), x.dtype)
    gaps = False  # a block with gaps is mostly followed by another, so the hopeful sum is then skipped
    for column in range(0, series, columns):
        for row in range(0, runs, rows):
            across = slice(column, column + columns)
            at = slice(row, row + rows), across
            raw = x[row * width : (row + rows) * width, across]
            block = scratch[: raw.size].reshape(raw.shape, order="F" if along_time else "C")
            np.subtract(raw, reference[across], out=block)
            if not gaps:
                sums[at], counts[at] = (hopeful := total(block)), width
                gaps = bool(np.isnan(hopeful.min()))
            if gaps:
                valid = block == block
                bits = block.view(f"i{x.itemsize}")
                bits *= valid  # zeroes the NaN with no branch to mispredict
                sums[at], counts[at] = total(block), total(valid.astype(x.dtype))
                gaps = not valid.all()
