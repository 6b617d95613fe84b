"""Run numbered tiles of work that need no data from the host, on every device."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from snjax.backend import Array, Backend
from snjax_jax._compiler import keep_few, tuned_jit
from snjax_jax._fork import note_start
from snjax_jax._modes import no_mesh, usual_modes

AHEAD = 64  # launches queued at once


def sweep(function: Callable[..., Array], tiles: int, *arguments: Any) -> Iterator[Array]:
    """`function(tile, *arguments)` for tile = 0, 1, ..., in order. Each launch gives every device one tile."""
    note_start()
    keep_few(tuned_jit(_on_mesh, 2))
    mesh = Mesh(np.array(jax.local_devices()), ("tile",))
    double = jax.config.jax_enable_x64  # type: ignore[attr-defined]

    def launch(first: int) -> Array:
        with jax.enable_x64(double), usual_modes(), no_mesh():  # the settings belong to a thread
            found = tuned_jit(_on_mesh, 2)(function, mesh, np.arange(first, first + mesh.size), arguments)
        return np.asarray(found)[: tiles - first]

    firsts = range(0, tiles, mesh.size)
    yield from launch(0)  # alone, so that one thread compiles
    with ThreadPoolExecutor(max(1, Backend().threads // mesh.size)) as pool:
        for start in range(1, len(firsts), AHEAD):
            for found in pool.map(launch, firsts[start : start + AHEAD]):
                yield from found


def _on_mesh(function: Callable[..., Array], mesh: Mesh, tiles: Array, arguments: tuple[Any, ...]) -> Array:
    each, shared = PartitionSpec("tile"), PartitionSpec()
    return jax.shard_map(
        lambda tile, arguments: function(tile[0], *arguments)[None],
        mesh=mesh,
        in_specs=(each, shared),
        out_specs=each,
        check_vma=False,
    )(tiles, arguments)
