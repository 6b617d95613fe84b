"""Take a shortcut when a whole batch allows it, also under a caller's `vmap`."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

_Result = TypeVar("_Result")

FEW_COUNTS = 4  # a pass for each of so many counts beats a matrix for each series


def if_any(flags: Any, general: Callable[[], _Result], shortcut: Callable[[], _Result]) -> _Result:
    """See `snjax.backend.Backend.if_any`."""
    if _may_be_sharded(flags):
        return general()
    # Without the checkpoint, a gradient would keep the general way's arrays whichever way was taken.
    return jax.lax.cond(_largest(flags.astype("int32")) > 0, jax.checkpoint(general), shortcut)


def by_count(function: Callable[..., tuple[Any, ...]], count: Any, *arrays: Any) -> tuple[Any, ...]:
    """See `snjax.backend.Backend.by_count`."""
    if _may_be_sharded(count):
        return function(count, *arrays)
    top = _largest(count)

    def add(less: Any, found: tuple[Any, ...]) -> tuple[Any, ...]:
        def merged() -> tuple[Any, ...]:
            new = function((top - less)[None].astype(count.dtype), *arrays)
            return tuple(jnp.where(count == top - less, *pair) for pair in zip(new, found, strict=True))

        return if_any(count == top - less, merged, lambda: found)

    def in_passes() -> tuple[Any, ...]:
        blank = tuple(map(jnp.zeros_like, jax.eval_shape(function, count, *arrays)))
        return jax.lax.fori_loop(0, FEW_COUNTS, add, blank)

    return if_any(count <= top - FEW_COUNTS, lambda: function(count, *arrays), in_passes)


def _may_be_sharded(x: Any) -> bool:
    """Whether devices would have to talk to agree on a shortcut."""
    mesh = jax.typeof(x).sharding.mesh
    return not mesh.empty and mesh.size > 1 and not mesh.are_all_axes_manual


@jax.custom_batching.custom_vmap
def _largest(x: Any) -> Any:
    """The maximum, over the axes of every `vmap` too. A `cond` on a mapped value would take both ways."""
    return x.max(initial=0)


@_largest.def_vmap
def _largest_of_all(size: int, mapped: list[bool], x: Any) -> tuple[Any, bool]:
    return _largest(x), False
