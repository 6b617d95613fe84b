"""Loops down the rows of a tile. On a CPU they are several times as fast as what XLA makes of whole arrays."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp


def sums_row_by_row(x: Any) -> Any:
    """The cumulative sum."""
    return jax.lax.scan(lambda total, row: (total + row,) * 2, jnp.zeros_like(x[0]), x)[1]


def powers_row_by_row(base: Callable[..., Any], n: Any, *arrays: Any) -> Any:
    """See `snjax.backend.Backend.log_sum_of_powers`. A base is worked out twice: storing it costs more."""

    def folded(step: Callable[[Any, Any], Any], start: Any) -> Any:
        return jax.lax.scan(lambda found, rows: (step(found, base(*rows)), None), start, arrays)[0]

    least = jax.lax.stop_gradient(folded(jnp.minimum, base(*(x[0] for x in arrays))))
    total = folded(lambda total, each: total + _half_power(least / each, n), 0 * least)
    return jnp.log(total) - n.astype(total.dtype) / 2 * jnp.log(least)


def _half_power(x: Any, n: Any) -> Any:
    """x^(n / 2) by repeated squaring, in a third of the time of a logarithm and an exponential."""
    found = jnp.where(n & 1, jnp.sqrt(x), 1)
    for bit in range(1, 7):
        found, x = jnp.where(n >> bit & 1, found * x, found), x * x
    return found
