"""The NumPy backend of snjax. The JAX backend also reads NumPy data through it."""

from collections.abc import Callable
from functools import partial, reduce

import numpy as np

from snjax.backend import Array, Backend
from snjax_numpy._bin_sums import cell_sums, grid_sums

__all__ = ["NumpyBackend"]

RUN, CACHED_VALUES = 16, 2**17

TINY = 1e-10
"""In data of a smaller scale, the squares of the noise might be too small for float32."""


class NumpyBackend(Backend):
    """The plain backend, with the steps tuned that touch all the data."""

    def first_valid(self, x: Array) -> Array:
        return x[_leading_gaps(x, np.isnan(x[0])) % len(x), np.arange(x.shape[1])]

    def span(self, x: Array) -> tuple[Array, Array]:
        start = _leading_gaps(x, np.isnan(x[0]))
        return start % len(x), len(x) - _leading_gaps(x[::-1], np.isnan(x[-1]) & (start < len(x)))

    def cell_sums(self, x: Array, reference: Array, width: int) -> tuple[Array, Array]:
        return cell_sums(x, reference, width)

    def grid_sums(
        self, x: Array, reference: Array, start: Array, width: Array, cells: Array, rows: int
    ) -> tuple[Array, Array]:
        return grid_sums(x, reference, start, width, cells, rows)

    def close_gaps(self, valid: Array, *arrays: Array) -> tuple[Array, ...]:
        if valid.all():
            return arrays
        gappy = np.flatnonzero(valid.any(0) & ~valid.all(0))
        closed = tuple(x.copy(order="K") for x in arrays)
        moved = super().close_gaps(valid[:, gappy], *(x[:, gappy] for x in arrays))
        for whole, part in zip(closed, moved, strict=True):
            whole[:, gappy] = part
        return closed

    def cumsum(self, x: Array) -> Array:
        """NumPy's own goes down one series at a time. This adds whole rows: within runs, and then the runs before."""
        if len(x) < 2 or x.ndim != 2 or x.shape[1] < RUN or x.dtype.kind != "f" or abs(x.strides[1]) != x.itemsize:
            return super().cumsum(x)
        sums = np.empty(x.shape, x.dtype)
        sums[::RUN] = x[::RUN]
        for row in range(1, min(RUN, len(x))):
            np.add(sums[row - 1 : -1 : RUN], x[row::RUN], out=sums[row::RUN])
        before, whole = self.cumsum(sums[RUN - 1 :: RUN]), len(x) // RUN * RUN
        if whole:
            sums[RUN:whole].reshape(-1, RUN, x.shape[1])[:] += before[:-1, None]
            sums[whole:] += before[-1]
        return sums

    def sum_of_squares(self, x: Array, scale: Array) -> Array:
        """One pass serves for the series without gaps, unless their squares leave the range of the floats."""
        total = np.einsum("ij,ij->j", x, x) / scale / scale
        doubtful = np.flatnonzero(~np.isfinite(total) | (scale < TINY))
        if len(doubtful) > len(total) // 8:
            return super().sum_of_squares(x, scale)
        total[doubtful] = super().sum_of_squares(x[:, doubtful], scale[doubtful])
        return total

    def log_sum_of_powers(self, base: Callable[..., Array], n: Array, *arrays: Array) -> Array:
        """In blocks of rows that stay in the cache."""
        plain = partial(super().log_sum_of_powers, base, n)
        step = max(1, CACHED_VALUES // max(base(*(x[0] for x in arrays)).size, 1))
        return reduce(np.logaddexp, (plain(*(x[i : i + step] for x in arrays)) for i in range(0, len(arrays[0]), step)))


def _leading_gaps(x: Array, chosen: Array) -> Array:
    """How many gaps the chosen series begin with, which is one at least. Little more than those is read."""
    gaps, lacking, start = np.where(chosen, len(x), 0).astype("int32"), np.flatnonzero(chosen), 1
    while start < len(x) and len(lacking):
        missing = np.isnan(x[start : 8 * start, lacking])
        found = ~missing.all(0)
        gaps[lacking[found]] = start + missing[:, found].argmin(0)
        lacking, start = lacking[~found], 8 * start
    return gaps
