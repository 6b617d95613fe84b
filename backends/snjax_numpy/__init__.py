"""The NumPy backend of snjax. The JAX backend also reads NumPy data through it."""

import numpy as np

from snjax.backend import Array, Backend
from snjax_numpy._cell_sums import cell_sums

__all__ = ["NumpyBackend"]


class NumpyBackend(Backend):
    """The plain backend, with the steps tuned that touch all the data."""

    tile_values = 2**16

    def first_valid(self, x: Array) -> Array:
        first, start = x[0].copy(), 1
        while start < len(x) and len(lacking := np.flatnonzero(np.isnan(first))):
            first[lacking] = super().first_valid(x[start : 8 * start, lacking])
            start *= 8
        return first

    def cell_sums(self, x: Array, reference: Array, width: int) -> tuple[Array, Array]:
        return cell_sums(x, reference, width)

    def close_gaps(self, valid: Array, *arrays: Array) -> tuple[Array, ...]:
        if valid.all():
            return arrays
        gappy = np.flatnonzero(valid.any(0) & ~valid.all(0))
        closed = tuple(x.copy(order="K") for x in arrays)
        moved = super().close_gaps(valid[:, gappy], *(x[:, gappy] for x in arrays))
        for whole, part in zip(closed, moved, strict=True):
            whole[:, gappy] = part
        return closed
