"""Small operations on columns."""

from functools import reduce

from jaxtyping import Bool, Float, Int, Shaped

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives

EPSILON = 1e-6
"""The least noise that float32 resolves in a series scaled to one. It keeps a noiseless step finite."""


def like(backend: Primitives, value: Values, x: Array) -> Array:
    """A constant, count or mask in the precision of `x`.

    A NumPy array that outlives a call must come through here, or be int32. JAX remembers how it narrowed a
    64-bit array, and would use the narrow copy in 64-bit mode too.
    """
    return backend.xp.asarray(value, x.dtype)


def ratio(backend: Primitives, a: Values, b: Array) -> Array:
    """The quotient a / b, and zero where b is not positive, as for a piece or a station that is not there."""
    return backend.xp.where(b > 0, a / backend.xp.where(b > 0, b, 1), 0)


def positions(backend: Primitives, x: Shaped[Array, " time *series"]) -> Int[Array, "time 1"]:
    """0, 1, ..., as a column as long as `x`."""
    return backend.xp.arange(len(x), dtype="int32")[:, None]


def pick(
    backend: Primitives, x: Shaped[Array, "time series"], position: Int[Array, " series"]
) -> Shaped[Array, " series"]:
    """Each series' value at its own position."""
    xp = backend.xp
    return xp.take_along_axis(x, xp.clip(position, 0, len(x) - 1)[None], 0)[0]


def row_at(backend: Primitives, x: Shaped[Array, " rows *rest"], number: Values) -> Shaped[Array, "*rest"]:
    """`x[number]`. Indexed by a loop's counter, it would keep XLA from vectorizing all that follows."""
    chosen = backend.xp.arange(len(x), dtype="int32").reshape(-1, *[1] * (x.ndim - 1)) == number
    return backend.xp.where(chosen, x, 0).sum(0, x.dtype)


def first_true(backend: Primitives, flags: Bool[Array, "time series"]) -> Int[Array, " series"]:
    """The position of the first flag, or the length. XLA's `argmax` takes several times as long."""
    return backend.xp.where(flags, positions(backend, flags), len(flags)).min(0)


def pad(
    backend: Primitives, x: Shaped[Array, " time *series"], before: int, after: int, **how: str | float
) -> Shaped[Array, " padded *series"]:
    """Extend in time, as `numpy.pad` does."""
    return backend.xp.pad(x, [(before, after)] + [(0, 0)] * (x.ndim - 1), **how)


def first_valid(backend: Primitives, x: Float[Array, "time series"]) -> Float[Array, " series"]:
    """A value of each series to measure the others from, so that a large mean costs no precision."""
    xp = backend.xp
    first = backend.first_valid(x)
    return xp.where(xp.isfinite(first), first, 0)


def quantiles(backend: Primitives, x: Float[Array, "time series"], *shares: float) -> Float[Array, "shares series"]:
    """For each share, the value of each series that so many of the others lie below. Gaps are left out."""
    xp = backend.xp
    ordered, last = xp.sort(x, axis=0), (~xp.isnan(x)).sum(0) - 1
    return xp.stack([pick(backend, ordered, xp.floor(share * last * (1 + 1e-7)).astype("int32")) for share in shares])


def last_valid(backend: Primitives, x: Float[Array, "time series"], earlier: Array) -> Float[Array, "steps series"]:
    """The last value before each step that is no gap, and then the last of all. `earlier` is that before the first."""
    xp = backend.xp
    x = xp.concatenate([like(backend, earlier, x)[None], x])
    return xp.take_along_axis(x, backend.cummax(xp.where(xp.isnan(x), 0, positions(backend, x))), 0)


def unit_of(backend: Primitives, x: Float[Array, "time series"]) -> Float[Array, " series"]:
    """The largest absolute value. No result depends on a unit, so it gets no gradient, which would hold its square."""
    return backend.stop_gradient(backend.xp.maximum(x.max(0), -x.min(0)))


def scaled(
    backend: Primitives, x: Float[Array, "time series"]
) -> tuple[Float[Array, "time series"], Float[Array, " series"], Float[Array, " series"]]:
    """`x` measured from its first value, in a unit that makes the largest distance one; that value; that unit.

    Gaps become zero, and so does a series with an infinity, whose unit says so.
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
    """`x` less its mean where `inside`, and zero elsewhere."""
    return backend.xp.where(inside, x - mean_where(backend, x, inside), 0)


def supremum(
    backend: Primitives, *paths: Float[Array, "_time series"], temperature: float = 0.0, counted: Values = True
) -> Float[Array, " series"]:
    """The largest absolute value of any path, or at a positive temperature its smooth bound, the log-sum-exp.

    That leaves out the places that are not `counted`, which must be no larger than the others.
    """
    xp = backend.xp
    # Without `where`, XLA hands the whole expression to a library that is several times slower on a CPU.
    top = xp.where(counted, reduce(xp.maximum, map(xp.abs, paths)), 0).max(0)
    if not temperature:
        return top
    terms = (xp.exp((sign * path - top) / temperature) for path in paths for sign in (1, -1))
    return top + temperature * xp.log(sum(xp.where(counted, term, 0).sum(0) for term in terms))
