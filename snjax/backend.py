"""The backend protocol: subclass `Backend`, and register it under the entry-point group `snjax.backends`."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np

from snjax._job import Job
from snjax._stats.columns import mirrored, positions
from snjax._tiles import map_tiles
from snjax._types import Array, Fields

__all__ = ["Backend", "Job"]

_State = TypeVar("_State")


class Backend:
    """Runs the statistics. As it stands it is plain NumPy, and a subclass overrides what it does better.

    In every method, time runs down axis 0 and the series stand side by side.

    Attributes:
        xp: The array namespace, with NumPy's functions.
        tile_values: How many values of a kernel's largest array make one tile.
    """

    xp: Any = np
    tile_values: int = 2**17

    @property
    def special(self) -> Any:
        """A namespace with the functions of `scipy.special`."""
        from scipy import special

        return special

    @property
    def host(self) -> Backend:
        """The backend that reads NumPy data for this one."""
        return self if self.xp is np else Backend()

    def apply(self, job: Job, *arrays: Array) -> Fields:
        """Run a job on every series of arrays shaped `(time, *batch)`, a tile at a time."""
        lanes = max(1, min(2048, self.tile_values // max(job.size, 1)))
        lanes = 1 << lanes.bit_length() - 1
        return map_tiles(job, self.host, self.compile(job, lanes), lanes, arrays)

    def compile(self, job: Job, lanes: int) -> Callable[..., Fields]:
        """The job's kernel as a function of NumPy tiles of at most `lanes` series. Threads may share it."""
        kernel = partial(job.kernel, self)
        return lambda *tile: kernel(*(self.xp.asarray(x, float if x.dtype.kind == "f" else None) for x in tile))

    def first_valid(self, x: Array) -> Array:
        """The first value of each series that is not NaN, or NaN."""
        return self.xp.take_along_axis(x, self.xp.isnan(x).argmin(0)[None], 0)[0]

    def cell_sums(self, x: Array, reference: Array, width: int) -> tuple[Array, Array]:
        """The sums of `x - reference` over runs of `width` steps, NaN left out, and how many values each has.

        The last run may be shorter.
        """
        xp = self.xp
        runs = -(-len(x) // width)
        padded = xp.pad(x, [(0, runs * width - len(x)), (0, 0)], constant_values=np.nan)
        values = padded.reshape(runs, width, x.shape[1])
        valid = ~xp.isnan(values)
        return xp.where(valid, values - reference, 0).sum(1), valid.astype(x.dtype).sum(1)

    def close_gaps(self, valid: Array, *arrays: Array) -> tuple[Array, ...]:
        """Move each series' valid entries to its front, and fill the rest with their mirror images."""
        xp = self.xp
        order = xp.argsort(~valid, axis=0, stable=True)
        source = xp.take_along_axis(order, mirrored(self, positions(self, valid), xp.maximum(valid.sum(0), 1)), 0)
        return tuple(xp.take_along_axis(x, source, 0) for x in arrays)

    def cumsum(self, x: Array) -> Array:
        """The running sum in time."""
        return self.xp.cumsum(x, 0)

    def cummax(self, x: Array) -> Array:
        """The running maximum in time."""
        return self.xp.maximum.accumulate(x, axis=0)

    def each_series(self, function: Callable[[Array], Array], x: Array) -> Array:
        """Apply a caller's function, which keeps the length, to one series at a time."""
        out = np.array(x.T)
        for series in out:
            if not np.isnan(series).all():
                series[:] = function(series)
        return out.T

    def matmul(self, a: Array, b: Array) -> Array:
        """The matrix product, in full precision."""
        return a @ b

    def repeat(self, step: Callable[[_State], _State], state: _State, more: Callable[[_State], Array]) -> _State:
        """Apply `step` to a tuple of arrays for as long as `more` is true of it."""
        while more(state):
            state = step(state)
        return state
