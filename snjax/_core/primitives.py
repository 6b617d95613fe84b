"""What a statistic may ask of a backend."""

from collections.abc import Callable
from typing import TypeVar, cast

import numpy as np

from snjax._core.arrays import NUMPY, Array, Namespace, Values, mirrored

_State = TypeVar("_State")


class Primitives:
    """An array namespace, and the few steps that a backend may tune. As they stand they are plain NumPy.

    In every method, time runs down axis 0 and the series stand side by side.

    Attributes:
        xp: The array namespace, with NumPy's functions.
    """

    xp: Namespace = NUMPY

    @property
    def special(self) -> Namespace:
        """A namespace with the functions of `scipy.special`."""
        from scipy import special

        return cast(Namespace, special)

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
        steps = xp.arange(len(valid), dtype="int32")[:, None]
        source = xp.take_along_axis(order, mirrored(xp, steps, xp.maximum(valid.sum(0), 1)), 0)
        return tuple(xp.take_along_axis(x, source, 0) for x in arrays)

    def cumsum(self, x: Array) -> Array:
        """The running sum in time."""
        return self.xp.cumsum(x, 0)

    def cummax(self, x: Array) -> Array:
        """The running maximum in time."""
        return cast(np.ufunc, self.xp.maximum).accumulate(x, axis=0)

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

    def repeat(self, step: Callable[[_State], _State], state: _State, more: Callable[[_State], Values]) -> _State:
        """Apply `step` to a tuple of arrays for as long as `more` is true of it."""
        while more(state):
            state = step(state)
        return state
