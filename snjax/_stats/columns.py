"""Small operations on columns: arrays with time down the first axis, and one column for each series."""

from functools import reduce

from jaxtyping import Bool, Float, Int, Shaped

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives

EPSILON = 1e-6
"""The least noise that float32 resolves in a series scaled to one. It keeps a noiseless step finite."""


def like(backend: Primitives, value: Values, x: Array) -> Array:
    """Convert a constant, count or mask to an array in the precision of `x`.

    A NumPy array that outlives a call must come through here, or be int32. JAX remembers how it narrowed a
    64-bit array, and would use the narrow copy in 64-bit mode too.
    """
    return backend.xp.asarray(value, x.dtype)


def ratio(backend: Primitives, a: Values, b: Array) -> Array:
    """The quotient a / b, and zero where b is not positive, as for a piece or a station that is not there."""
    return backend.xp.where(b > 0, a / backend.xp.where(b > 0, b, 1), 0)


def positions(backend: Primitives, x: Shaped[Array, " time *series"]) -> Int[Array, "time 1"]:
    """The row numbers 0, 1, ... of `x`, as a column that broadcasts against it."""
    return backend.xp.arange(len(x), dtype="int32")[:, None]


def pick(
    backend: Primitives, x: Shaped[Array, "time series"], position: Int[Array, " series"]
) -> Shaped[Array, " series"]:
    """Each series' value at its own position."""
    xp = backend.xp
    return xp.take_along_axis(x, xp.clip(position, 0, len(x) - 1)[None], 0)[0]


def row_at(backend: Primitives, x: Shaped[Array, " rows *rest"], number: Values) -> Shaped[Array, "*rest"]:
    """The row `x[number]`, selected by a mask.

    Plain indexing by a loop's counter would keep XLA from vectorizing all that follows.
    """
    chosen = backend.xp.arange(len(x), dtype="int32").reshape(-1, *[1] * (x.ndim - 1)) == number
    return backend.xp.where(chosen, x, 0).sum(0, x.dtype)


def first_true(backend: Primitives, flags: Bool[Array, "time series"]) -> Int[Array, " series"]:
    """The position of each series' first true flag, or the number of rows if none is true.

    XLA's `argmax` takes several times as long.
    """
    return backend.xp.where(flags, positions(backend, flags), len(flags)).min(0)


def pad(
    backend: Primitives, x: Shaped[Array, " time *series"], before: int, after: int, **how: str | float
) -> Shaped[Array, " padded *series"]:
    """Add rows `before` and `after` `x` along time, as `numpy.pad` does."""
    return backend.xp.pad(x, [(before, after)] + [(0, 0)] * (x.ndim - 1), **how)


def first_valid(backend: Primitives, x: Float[Array, "time series"]) -> Float[Array, " series"]:
    """Each series' first value that is not a gap, or zero if it has none or that value is infinite.

    The other values are measured from it, so that a large mean costs no precision.
    """
    xp = backend.xp
    first = backend.first_valid(x)
    return xp.where(xp.isfinite(first), first, 0)


def quantiles(backend: Primitives, x: Float[Array, "time series"], *shares: float) -> Float[Array, "shares series"]:
    """The empirical quantiles of each series at the probabilities `shares`, ignoring gaps.

    A quantile that falls between two values is the lower of them.
    """
    xp = backend.xp
    ordered, last = xp.sort(x, axis=0), (~xp.isnan(x)).sum(0) - 1
    return xp.stack([pick(backend, ordered, xp.floor(share * last * (1 + 1e-7)).astype("int32")) for share in shares])


def last_valid(backend: Primitives, x: Float[Array, "time series"], earlier: Array) -> Float[Array, "steps series"]:
    """For each step, the last value before it that is not a gap. One more row holds the last such value of all.

    `earlier` is the value that came before the first row of `x`.
    """
    xp = backend.xp
    x = xp.concatenate([like(backend, earlier, x)[None], x])
    return xp.take_along_axis(x, backend.cummax(xp.where(xp.isnan(x), 0, positions(backend, x))), 0)


def unit_of(backend: Primitives, x: Float[Array, "time series"]) -> Float[Array, " series"]:
    """The largest absolute value of each series, for use as its unit.

    No result depends on the unit, so its gradient is stopped. That gradient would contain the square of the unit.
    """
    return backend.stop_gradient(backend.xp.maximum(x.max(0), -x.min(0)))


def scaled(
    backend: Primitives, x: Float[Array, "time series"]
) -> tuple[Float[Array, "time series"], Float[Array, " series"], Float[Array, " series"]]:
    """Measure each series from its first value, in a unit that makes the largest distance one.

    Returns the scaled series, its first value and its unit. Gaps become zero. So does the whole of a series that
    contains an infinity, which can be recognised by its infinite unit.
    """
    xp = backend.xp
    first = first_valid(backend, x)
    rest = xp.where(xp.isnan(x), 0, x - first)
    scale = unit_of(backend, rest)
    usable = (scale > 0) & xp.isfinite(scale)
    return xp.where(usable, rest, 0) / xp.where(usable, scale, 1), first, scale


def mean_where(backend: Primitives, x: Float[Array, "time series"], counted: Array) -> Float[Array, " series"]:
    """The mean of the values that are `counted`, or zero if none is."""
    return backend.xp.where(counted, x, 0).sum(0) / like(backend, backend.xp.maximum(counted.sum(0), 1), x)


def second_largest(backend: Primitives, x: Float[Array, "time series"]) -> Float[Array, " series"]:
    """The second largest of some values that are not negative. It is the largest if that occurs twice."""
    return backend.xp.where(positions(backend, x) == first_true(backend, x >= x.max(0)), 0, x).max(0)


def centred(
    backend: Primitives, x: Float[Array, "time series"], inside: Bool[Array, "time series"]
) -> Float[Array, "time series"]:
    """Subtract from `x` its mean over the rows that are `inside`, and set the other rows to zero."""
    return backend.xp.where(inside, x - mean_where(backend, x, inside), 0)


def supremum(
    backend: Primitives, *paths: Float[Array, "_time series"], temperature: float = 0.0, counted: Values = True
) -> Float[Array, " series"]:
    """The largest absolute value of any path, or at a positive temperature its smooth bound, the log-sum-exp.

    Rows that are not `counted` are left out. Their absolute values must be no larger than those of the others.
    """
    xp = backend.xp
    # Without `where`, XLA hands the whole expression to a library that is several times slower on a CPU.
    top = xp.where(counted, reduce(xp.maximum, map(xp.abs, paths)), 0).max(0)
    if not temperature:
        return top
    terms = (xp.exp((sign * path - top) / temperature) for path in paths for sign in (1, -1))
    return top + temperature * xp.log(sum(xp.where(counted, term, 0).sum(0) for term in terms))
