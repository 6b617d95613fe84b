"""Take a shortcut when a whole batch allows it, also under a caller's `vmap`."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

from snjax_jax._modes import on_cpu, varying_as

_Result = TypeVar("_Result")

FLAGGED_LANES = 16  # a vector register

BLOCKS = 16
"""On an accelerator, work that only some series need is done on blocks, of which a tile has so many."""


def if_any(flags: Any, general: Callable[[], _Result], shortcut: Callable[[], _Result]) -> _Result:
    """See `snjax.backend.Backend.if_any`."""
    if may_be_sharded(flags):
        return general()
    # Without the checkpoint, a gradient would keep the general way's arrays whichever way was taken.
    some = _largest(flags.astype("int32")) > 0
    return jax.lax.cond(some, lambda: varying_as(some, jax.checkpoint(general)()), lambda: varying_as(some, shortcut()))  # type: ignore[attr-defined, unused-ignore]


def by_count(function: Callable[..., tuple[Any, ...]], count: Any, *arrays: Any) -> tuple[Any, ...]:
    """See `snjax.backend.Backend.by_count`."""
    if may_be_sharded(count):
        return function(count, *arrays)
    top = _largest(count)[None]
    return if_any(count < top, lambda: function(count, *arrays), lambda: function(top, *arrays))


def count_by_count(function: Callable[..., tuple[Any, ...]], count: Any, *arrays: Any) -> tuple[Any, ...]:
    """`by_count` in a pass for each count that occurs. It compiles faster and suits a tile, but has no gradient."""

    def add(state: tuple[Any, tuple[Any, ...]]) -> tuple[Any, tuple[Any, ...]]:
        top, found = state
        pairs = zip(function(top[None], *arrays), found, strict=True)
        return jnp.where(count < top, count, 0).max(), tuple(jnp.where(count == top, *pair) for pair in pairs)

    blank = tuple(map(jnp.zeros_like, jax.eval_shape(function, count[:1], *arrays)))
    return jax.lax.while_loop(
        lambda state: state[0] > 0, add, (count.max(initial=0), varying_as(count.sum() > 0, blank))
    )[1]


def count_in_blocks(function: Callable[..., tuple[Any, ...]], count: Any, *arrays: Any) -> tuple[Any, ...]:
    """`count_by_count` for the large tile of an accelerator. Where the counts differ, a pass takes a block of
    series."""

    def of_block(count: Any, *arrays: Any) -> tuple[Any, ...]:
        return function(count[:1], *arrays)

    def in_blocks() -> Any:
        blank = tuple(map(jnp.zeros_like, jax.eval_shape(of_block, count, *arrays)))
        return _in_turn(count, of_block, blank, count, *arrays)

    return if_any(count != count[:1], in_blocks, lambda: of_block(count, *arrays))


def flagged_in_turn(flags: Any, function: Callable[..., Any], otherwise: Any, *arrays: Any) -> Any:
    """`where_flagged` in passes over a few of the flagged series at a time. It suits a tile, but has no gradient."""
    return _in_turn(flags, function, otherwise, *arrays) if len(flags) else otherwise


def _in_turn(groups: Any, function: Callable[..., Any], otherwise: Any, *arrays: Any) -> Any:
    """Apply a function to blocks of series that have the same number in `groups`. Group zero keeps `otherwise`."""
    lanes = min(len(groups), FLAGGED_LANES) if on_cpu() else -(-len(groups) // BLOCKS)

    def add(state: tuple[Any, Any]) -> tuple[Any, Any]:
        left, found = state
        # The first series of the group fills up a pass, since any other might make the function take longer.
        chosen = jnp.nonzero(left == left.max(), size=lanes, fill_value=left.argmax())[0]
        parts = function(*(x[..., chosen] for x in arrays))
        found = jax.tree.map(lambda whole, part: whole.at[..., chosen].set(part), found, parts)
        return left.at[chosen].set(left.dtype.type(0)), found

    return jax.lax.while_loop(lambda state: state[0].any(), add, (groups, varying_as(groups.any(), otherwise)))[1]


def may_be_sharded(x: Any) -> bool:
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
