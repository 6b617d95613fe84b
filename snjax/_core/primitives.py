"""What a statistic may ask of a backend."""

from collections.abc import Callable
from typing import TypeVar, cast

import numpy as np

from snjax._core.arrays import NUMPY, Array, Namespace, Values, mirrored

_State = TypeVar("_State")

FLAGGED_AT_ONCE = 256
"""The most series that `where_flagged` passes to its function in one call, whose arrays may be large."""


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

    def span(self, x: Array) -> tuple[Array, Array]:
        """The position of each series' first value, and the one after its last. Without values, the whole axis."""
        xp = self.xp
        gaps, steps = xp.isnan(x), xp.arange(len(x), dtype="int32")[:, None]
        start, stop = xp.where(gaps, len(x), steps).min(0), xp.where(gaps, 0, steps + 1).max(0)
        return xp.where(stop > 0, start, 0), xp.where(stop > 0, stop, len(x))

    def cell_sums(self, x: Array, reference: Array, width: int) -> tuple[Array, Array]:
        """The sums of `x - reference` over bins of `width` steps, NaN left out, and how many values each has.

        The last bin may be shorter.
        """
        xp = self.xp
        runs = -(-len(x) // width)
        padded = xp.pad(x, [(0, runs * width - len(x)), (0, 0)], constant_values=np.nan)
        values = padded.reshape(runs, width, x.shape[1])
        valid = ~xp.isnan(values)
        return xp.where(valid, values - reference, 0).sum(1), valid.astype(x.dtype).sum(1)

    def grid_sums(
        self, x: Array, reference: Array, start: Array, width: Array, cells: Array, rows: int
    ) -> tuple[Array, Array]:
        """As `cell_sums`, where each series has its own bins: `cells` of them, of `width` steps from `start` on.

        The last also takes the values that remain, which fill less than a bin, and zeros follow it up to `rows`.
        Only gaps lie before `start`, which may be negative.
        """
        xp = self.xp
        number = xp.arange(rows + 1, dtype="int32")[:, None]
        edges = xp.where(number < cells, xp.clip(start + number * width, 0, len(x)), len(x))

        def in_bins(values: Array) -> Array:
            return xp.diff(xp.take_along_axis(xp.pad(self.cumsum(values), [(1, 0), (0, 0)]), edges, 0), axis=0)

        valid = ~xp.isnan(x)
        rest = xp.where(valid, x - reference, 0).astype(float)  # prefix sums need all the precision there is
        return in_bins(rest).astype(x.dtype), in_bins(valid.astype("int32")).astype(x.dtype)

    def close_gaps(self, valid: Array, *arrays: Array) -> tuple[Array, ...]:
        """Move each series' valid entries to its front, and fill the rest with their mirror images."""
        xp = self.xp
        order = xp.argsort(~valid, axis=0, stable=True)
        steps = xp.arange(len(valid), dtype="int32")[:, None]
        source = xp.take_along_axis(order, mirrored(xp, steps, xp.maximum(valid.sum(0), 1)), 0)
        return tuple(xp.take_along_axis(x, source, 0) for x in arrays)

    def cumsum(self, x: Array) -> Array:
        """The cumulative sum in time."""
        return self.xp.cumsum(x, 0)

    def cummax(self, x: Array) -> Array:
        """The cumulative maximum in time."""
        return cast(np.ufunc, self.xp.maximum).accumulate(x, axis=0)

    def order_statistic(self, x: Array, rank: Array) -> Array:
        """For each series, the value that has this rank in ascending order. The lowest has rank zero."""
        return self.xp.take_along_axis(self.xp.sort(x, axis=0), rank[None], 0)[0]

    def sum_of_squares(self, x: Array, scale: Array) -> Array:
        """The sum of (x / `scale`)^2 over the finite values of each series."""
        return ((self.xp.where(self.xp.isfinite(x), x, 0) / scale) ** 2).sum(0)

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

    def log_sum_of_powers(self, base: Callable[..., Array], n: Array, *arrays: Array) -> Array:
        """log sum_k b_k^(-n / 2) over axis 0 of b = `base(*arrays)`, for b > 0 and whole numbers n from 1 to 127.

        `base` can also take some rows of the arrays, or a single one.
        """
        xp, bases = self.xp, base(*arrays)
        least, exponent = self.stop_gradient(bases.min(0)), n.astype(bases.dtype) / 2
        powers = xp.exp(
            xp.maximum(exponent * xp.log(least / bases), -60)
        )  # smaller ones would be slow, and add nothing
        return xp.log(powers.sum(0)) - exponent * xp.log(least)

    def stop_gradient(self, x: Array) -> Array:
        """`x`, as a constant for differentiation."""
        return x

    def if_any(self, flags: Values, general: Callable[[], _State], shortcut: Callable[[], _State]) -> _State:
        """Return `general()`, or the cheaper `shortcut()` if no flag is set. The two must then give the same."""
        return shortcut() if isinstance(flags, np.ndarray) and not flags.any() else general()

    def where_flagged(self, flags: Array, function: Callable[..., Array], otherwise: Array, *arrays: Array) -> Array:
        """`function(*arrays)` for the series that are flagged, and `otherwise` for the rest.

        It is for costly work that few series need. The last axis of every array counts the series.
        """
        if not isinstance(flags, np.ndarray):
            return self.if_any(flags, lambda: self.xp.where(flags, function(*arrays), otherwise), lambda: otherwise)
        found, flagged = np.array(otherwise), np.flatnonzero(flags)
        for first in range(0, len(flagged), FLAGGED_AT_ONCE):
            chosen = flagged[first : first + FLAGGED_AT_ONCE]
            found[..., chosen] = function(*(x.take(chosen, -1) for x in arrays))
        return found

    def by_count(self, function: Callable[..., tuple[Array, ...]], count: Array, *arrays: Array) -> tuple[Array, ...]:
        """Compute `function(count, *arrays)`, where possible in groups of series that have the same count.

        A group's count is passed once, with the shape (1,), which makes the function much cheaper.
        """
        if not isinstance(count, np.ndarray) or not count.size:
            return function(count, *arrays)
        if (count == count[0]).all():
            return function(count[:1], *arrays)
        groups = [np.flatnonzero(count == each) for each in np.unique(count)]
        parts = [function(count[group[:1]], *(x[..., group] for x in arrays)) for group in groups]
        order = np.argsort(np.concatenate(groups))
        return tuple(np.concatenate(each, -1).take(order, -1) for each in zip(*parts, strict=True))

    def scan(
        self, step: Callable[..., tuple[_State, tuple[Array, ...]]], state: _State, *arrays: Array
    ) -> tuple[_State, tuple[Array, ...]]:
        """Apply `state, outputs = step(state, *rows)` to each row of the arrays, and stack each of the outputs."""
        found = []
        for rows in zip(*arrays, strict=True):
            state, outputs = step(state, *rows)
            found.append(outputs)
            if not rows[0].size:  # without any series, every step gives the same empty outputs
                return state, tuple(self.xp.broadcast_to(each, (len(arrays[0]), *each.shape)) for each in outputs)
        return state, tuple(map(self.xp.stack, zip(*found, strict=True)))

    def repeat(self, step: Callable[[_State], _State], state: _State, more: Callable[[_State], Values]) -> _State:
        """Apply `step` to a tuple of arrays for as long as `more` is true of it."""
        while more(state):
            state = step(state)
        return state
