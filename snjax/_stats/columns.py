"""Small operations on columns."""

from __future__ import annotations

from functools import reduce
from typing import TYPE_CHECKING

from snjax._types import Array

if TYPE_CHECKING:
    from snjax.backend import Backend

EPSILON = 1e-6
"""The least noise that float32 resolves in a series scaled to one. It keeps a noiseless step finite."""


def like(backend: Backend, value: Array, x: Array) -> Array:
    """A constant, count or mask in the precision of `x`.

    A NumPy array that outlives a call must come through here, or be int32. JAX remembers how it narrowed a
    64-bit array, and would use the narrow copy in 64-bit mode too.
    """
    return backend.xp.asarray(value, x.dtype)


def positions(backend: Backend, x: Array) -> Array:
    """0, 1, ..., as a column as long as `x`."""
    return backend.xp.arange(len(x), dtype="int32")[:, None]


def mirrored(backend: Backend, i: Array, count: Array) -> Array:
    """For positions 0, 1, 2, ...: up to count - 1, then back down, and so on."""
    xp = backend.xp
    turn = i - 2 * count * (xp.floor((i + 0.5) / (2 * count)) if i.dtype.kind == "f" else i // (2 * count))
    return xp.minimum(turn, 2 * count - 1 - turn)


def pick(backend: Backend, x: Array, position: Array) -> Array:
    """Each series' value at its own position."""
    xp = backend.xp
    return xp.take_along_axis(x, xp.clip(position, 0, len(x) - 1)[None], 0)[0]


def pad(backend: Backend, x: Array, before: int, after: int, **how: str | float) -> Array:
    """Extend in time, as `numpy.pad` does."""
    return backend.xp.pad(x, [(before, after)] + [(0, 0)] * (x.ndim - 1), **how)


def first_valid(backend: Backend, x: Array) -> Array:
    """A value of each series to measure the others from, so that a high level costs no precision."""
    xp = backend.xp
    first = backend.first_valid(x)
    return xp.where(xp.isfinite(first), first, 0)


def scaled(backend: Backend, x: Array) -> tuple[Array, Array]:
    """`x` measured from its first value, in a unit that makes the largest distance one; and that unit."""
    xp = backend.xp
    missing = xp.isnan(x)
    rest = xp.where(missing, 0, x - first_valid(backend, x))
    spread = xp.abs(rest).max(0)
    return xp.where(missing, float("nan"), rest / xp.where(spread > 0, spread, 1)), spread


def centred(backend: Backend, x: Array, inside: Array) -> Array:
    """`x` less its mean where `inside`, and zero elsewhere."""
    xp = backend.xp
    count = like(backend, xp.maximum(inside.sum(0), 1), x)
    return xp.where(inside, x - xp.where(inside, x, 0).sum(0) / count, 0)


def supremum(backend: Backend, *paths: Array, temperature: float = 0.0) -> Array:
    """The largest absolute value of any path, or at a positive temperature its smooth bound, the log-sum-exp."""
    xp = backend.xp
    top = reduce(xp.maximum, map(xp.abs, paths)).max(0)
    if not temperature:
        return top
    excess = sum(xp.exp((sign * path - top) / temperature).sum(0) for path in paths for sign in (1, -1))
    return top + temperature * xp.log(excess)
