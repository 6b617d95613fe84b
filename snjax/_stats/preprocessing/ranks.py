"""The ranks of the values of each series, and the ties among them. Gaps have no rank, and do not tie."""

import numpy as np
from jaxtyping import Bool, Float, Int

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.columns import like, pad, positions


def ranks_of(backend: Primitives, x: Float[Array, "time series"]) -> Float[Array, "time series"]:
    """For each value, the share of the values of its series that are lower, with ties counting half."""
    xp, i, gaps = backend.xp, positions(backend, x), backend.xp.isnan(x)
    order = xp.argsort(x, axis=0)  # NaN sorts last
    tied = _equal_to_the_next(xp.take_along_axis(x, order, 0))
    if _may_tie(tied):
        last = len(x) - 1 - _start_of_run(backend, tied[::-1])[::-1]
        ordered = like(backend, _start_of_run(backend, tied) + last + 1, x) / 2
    else:
        ordered = like(backend, i, x) + 0.5
    return xp.where(gaps, np.nan, _unsorted(backend, ordered, order) / like(backend, len(x) - gaps.sum(0), x))


def tied_pairs(backend: Primitives, x: Float[Array, "time series"]) -> Float[Array, " series"]:
    """The number of pairs of equal values in each series."""
    xp = backend.xp
    tied = _equal_to_the_next(xp.sort(x, axis=0))
    if not _may_tie(tied):
        return xp.zeros(x.shape[1], x.dtype)
    return like(backend, positions(backend, x) - _start_of_run(backend, tied), x).sum(0)


def _may_tie(tied: Array) -> bool:
    """Whether any values tie. Only a NumPy array can be looked at, so any other is taken to have ties."""
    return not isinstance(tied, np.ndarray) or bool(tied.any())


def _unsorted(backend: Primitives, ordered: Array, order: Int[Array, "time series"]) -> Array:
    """Put values that are in this `order` back in their places. NumPy can write them there, which spares a sort."""
    if not isinstance(order, np.ndarray):
        return backend.xp.take_along_axis(ordered, backend.xp.argsort(order, axis=0), 0)
    found = np.empty(order.shape, ordered.dtype)
    np.put_along_axis(found, order, ordered, 0)
    return found


def _equal_to_the_next(ordered: Float[Array, "time series"]) -> Bool[Array, "pairs series"]:
    return ordered[1:] == ordered[:-1]


def _start_of_run(backend: Primitives, tied: Bool[Array, "pairs series"]) -> Int[Array, "time series"]:
    """For each of some sorted values, the place of the first that equals it. `tied` compares each with the next."""
    continued = pad(backend, tied, 1, 0)
    return backend.cummax(backend.xp.where(continued, 0, positions(backend, continued)))
