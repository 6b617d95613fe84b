"""Sums over groups of time steps. They add up across chunks of a series, so no chunk needs the others."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.columns import first_valid, like
from snjax._stats.preprocessing.binning import Binning


class Sums(NamedTuple):
    """The sums of the valid values less `offset`, and their counts, in groups of steps such as bins or phases.

    The first row belongs to the group with the number `first`.
    """

    first: Int[Array, " series"]
    offset: Float[Array, " series"]
    sums: Float[Array, "groups series"]
    counts: Float[Array, "groups series"]


def sum_chunk(backend: Primitives, x: Float[Array, "time series"], position: int, binning: Binning) -> Sums:
    """Sum a chunk of a series into the bins that it touches. `x` is a NumPy array that begins at `position`."""
    first, last = (
        np.clip((position + i - binning.start) // binning.width, 0, binning.n_bins - 1) for i in (0, len(x) - 1)
    )
    start, offset = binning.start + first * binning.width - position, first_valid(backend, x)
    rows = int((last - first).max()) + 1
    return Sums(first, offset, *backend.grid_sums(x, offset, start, binning.width, binning.n_bins - first, rows))


def sum_groups(backend: Primitives, x: Float[Array, "time series"], group: Int[Array, " time"], groups: int) -> Sums:
    """Sum the steps that share a number in `group`, which is a NumPy array of numbers below `groups`."""
    xp = backend.xp
    sizes = np.bincount(group, minlength=groups)
    # Lay the members of each group out as one run. The first step fills the runs up to a common width: it is the
    # offset or a gap, and so adds nothing to a sum.
    rank = np.arange(sizes.max())
    members = np.argsort(group, kind="stable")[np.minimum((np.cumsum(sizes) - sizes)[:, None] + rank, len(group) - 1)]
    layout, offset = np.where(rank < sizes[:, None], members, 0).ravel(), first_valid(backend, x)
    sums, counts = backend.cell_sums(xp.take(x, layout, 0), offset, len(rank))
    fillers = like(backend, len(rank) - sizes[:, None], x) * like(backend, ~xp.isnan(x[0]), x)
    return Sums(xp.zeros(x.shape[1], "int32"), offset, sums, counts - fillers)


def merge(parts: Sequence[Sums]) -> Sums:
    """Merge the `Sums` of successive chunks, which are NumPy arrays, into those of the whole stretch."""
    offset = parts[-1].offset
    for part in reversed(parts):
        offset = np.where(part.counts.any(0), part.offset, offset)
    first, series = parts[0].first, np.arange(len(offset))
    shape = (max((part.first - first).max() + len(part.sums) for part in parts), len(offset))
    sums, counts = np.zeros(shape, offset.dtype), np.zeros(shape, offset.dtype)
    for part in parts:
        shift, rows = part.first - first, np.arange(len(part.sums))
        at = (shift + rows[:, None], series) if np.ptp(shift) else slice(shift[0], shift[0] + len(rows))
        sums[at] += part.sums + part.counts * (part.offset - offset)
        counts[at] += part.counts
    return Sums(first, offset, sums, counts)
