"""Run numbered tiles of work that need no data from the host, on every device."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from snjax.backend import Array, Backend
from snjax_jax._compiler import keep_few, tuned_jit
from snjax_jax._fork import note_start
from snjax_jax._modes import chosen_devices, no_mesh, usual_modes

AHEAD = 64  # launches queued at once


class Sweep(NamedTuple):
    """`function(tile, *arguments)` for so many tiles, and `then` any further functions of what that gives.

    Each function is compiled apart, so that sweeps share those that they have in common.
    """

    function: Callable[..., Any]
    tiles: int
    arguments: tuple[Any, ...]
    then: tuple[Callable[[Any], Any], ...] = ()


def sweep(function: Callable[..., Array], tiles: int, *arguments: Any) -> Iterator[Array]:
    """`function(tile, *arguments)` for tile = 0, 1, ..., in order. Each launch gives every device one tile.

    As with `jax.jit`, the function is compiled once. Under `jax.default_device`, only that device is used.
    """
    return (found for _, _, (found,) in sweep_all([Sweep(function, tiles, arguments)]))


def sweep_all(sweeps: Sequence[Sweep]) -> Iterator[tuple[int, int, list[Array]]]:
    """For each tile of each sweep, in order: their two numbers, and what the last functions gave."""
    note_start()
    run = tuned_jit(_on_mesh, 2)
    keep_few(run)
    mesh = Mesh(np.array(chosen_devices()), ("tile",))
    double = jax.config.jax_enable_x64  # type: ignore[attr-defined, unused-ignore]

    def launch(work: Sweep, first: int = 0, only_compile: bool = False) -> list[Array]:
        with jax.enable_x64(double), usual_modes(), no_mesh():  # the settings belong to a thread
            made = run(work.function, mesh, np.arange(first, first + mesh.size), work.arguments)
            if only_compile:
                for function in work.then:
                    run.lower(function, mesh, made, ()).compile()
                return []
            return [np.asarray(each) for each in [run(function, mesh, made, ()) for function in work.then] or [made]]

    launches = ((number, first) for number, work in enumerate(sweeps) for first in range(0, work.tiles, mesh.size))
    with ThreadPoolExecutor(max(1, Backend().threads // mesh.size)) as pool:
        # First everything is compiled: different functions side by side, and none by two threads.
        sources = {(work.function, jax.tree.structure(work.arguments)): work._replace(then=()) for work in sweeps}
        followers = {function: work._replace(then=(function,)) for work in sweeps for function in work.then}
        for distinct in (sources, followers):
            list(pool.map(partial(launch, only_compile=True), distinct.values()))
        while queued := list(itertools.islice(launches, AHEAD)):
            done = pool.map(lambda each: launch(sweeps[each[0]], each[1]), queued)
            for (number, first), found in zip(queued, done, strict=True):
                for tile in range(first, min(first + mesh.size, sweeps[number].tiles)):
                    yield number, tile, [each[tile - first] for each in found]


def _on_mesh(function: Callable[..., Array], mesh: Mesh, own: Array, arguments: tuple[Any, ...]) -> Array:
    """`own` has a row for each device, and so has the result."""
    each, shared = PartitionSpec("tile"), PartitionSpec()
    return jax.shard_map(
        lambda own, arguments: function(own[0], *arguments)[None],
        mesh=mesh,
        in_specs=(each, shared),
        out_specs=each,
        check_vma=False,
    )(own, arguments)
