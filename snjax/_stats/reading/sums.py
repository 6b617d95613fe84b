"""Sums over groups of time steps. They add up across pieces of a series, so no piece needs the others."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.columns import first_valid, like


class Sums(NamedTuple):
    """The valid values less `reference`, summed and counted in the groups from number `first` on."""

    first: int
    reference: Float[Array, " *series"]
    sums: Float[Array, " groups *series"]
    counts: Float[Array, " groups *series"]


def sum_runs(backend: Primitives, x: Float[Array, "time series"], width: int, start: int = 0) -> Sums:
    """Sum runs of `width` steps, where `x` is the piece of a series that begins at position `start`."""
    reference = first_valid(backend, x)
    head = -start % width
    parts = [backend.cell_sums(piece, reference, width) for piece in (x[:head], x[head:]) if len(piece)]
    sums, counts = parts[0] if len(parts) == 1 else map(backend.xp.concatenate, zip(*parts, strict=True))
    return Sums(start // width, reference, sums, counts)


def sum_groups(backend: Primitives, x: Float[Array, "time series"], group: Int[Array, " time"], groups: int) -> Sums:
    """Sum the steps that share a number in `group`, a NumPy array."""
    xp = backend.xp
    sizes = np.bincount(group, minlength=groups)
    # Lay the members of each group out as one run, which gaps fill up to a common width.
    rank = np.arange(sizes.max())
    members = np.argsort(group, kind="stable")
    layout = members[np.minimum((np.cumsum(sizes) - sizes)[:, None] + rank, len(group) - 1)].ravel()
    filler = like(backend, np.where(rank < sizes[:, None], 0, np.nan).reshape(-1, 1), x)
    reference = first_valid(backend, x)
    return Sums(0, reference, *backend.cell_sums(xp.take(x, layout, 0) + filler, reference, len(rank)))


def merge(parts: Sequence[Sums]) -> Sums:
    """The sums of a series from those of its pieces, which are NumPy arrays and in the order of time."""
    reference = parts[-1].reference
    for part in reversed(parts):
        reference = np.where(part.counts.any(0), part.reference, reference)
    first = parts[0].first
    shape = (max(part.first + len(part.sums) for part in parts) - first, *reference.shape)
    sums, counts = np.zeros(shape, reference.dtype), np.zeros(shape, reference.dtype)
    for part in parts:
        rows = slice(part.first - first, part.first - first + len(part.sums))
        sums[rows] += part.sums + part.counts * (part.reference - reference)
        counts[rows] += part.counts
    return Sums(first, reference, sums, counts)
