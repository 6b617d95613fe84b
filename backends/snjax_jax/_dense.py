"""Preprocess a tile in one pass, in the hope that it has no gaps, and do it again only if it has."""

import copy
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from snjax.backend import Backend
from snjax_jax._shortcuts import if_any

NARROW = 16
"""The widest run of steps that is summed slice by slice."""


def hoping_for_no_gaps(backend: Backend, prepare: Callable[[Backend], Any]) -> Any:
    """What `prepare(backend)` gives.

    With a conditional at each step, the tile would be copied and transposed for the way that is not taken.
    """
    gaps_seen: list[Any] = []

    def shortcut_anyway(flags: Any, general: Callable[[], Any], shortcut: Callable[[], Any]) -> Any:
        gaps_seen.append(jnp.any(flags))
        return shortcut()

    def first_valid(x: Any) -> Any:
        gaps_seen.append(jnp.isnan(x[0]).any())
        return x[0]

    def span(x: Any) -> tuple[Any, Any]:
        gaps_seen.append(jnp.isnan(x[0] + x[-1]).any())
        return jnp.zeros(x.shape[1], "int32"), jnp.full(x.shape[1], len(x), "int32")

    def cell_sums(x: Any, reference: Any, width: int) -> tuple[Any, Any]:
        whole, rest = divmod(len(x), width)
        sums = _run_sums(x[: whole * width] - reference, width)
        if rest:
            sums = jnp.concatenate([sums, (x[-rest:] - reference).sum(0, keepdims=True)])
        gaps_seen.append(jnp.isnan(sums.sum()))
        counts = jnp.minimum(len(x) - width * jnp.arange(len(sums)), width).astype(x.dtype)
        return sums, jnp.broadcast_to(counts[:, None], sums.shape)

    hopeful: Any = copy.copy(backend)
    hopeful.if_any, hopeful.first_valid, hopeful.span, hopeful.cell_sums = shortcut_anyway, first_valid, span, cell_sums
    found = prepare(hopeful)
    return if_any(jnp.array(gaps_seen), lambda: prepare(backend), lambda: found)


def _run_sums(x: Any, width: int) -> Any:
    """Narrow runs are summed slice by slice, which XLA makes a single loop of, whichever way `x` lies in memory."""
    if width > NARROW:
        return x.reshape(len(x) // width, width, x.shape[1]).sum(1)
    return sum(jax.lax.slice_in_dim(x, first, None, width) for first in range(width))
