"""Run a compiled kernel on tiles of NumPy data."""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from snjax.backend import Array, Backend, Fields, Job
from snjax_jax._compiler import keep_few, release_memory, tuned_jit
from snjax_jax._modes import chosen_devices, has_float64, no_mesh, on_cpu, usual_modes
from snjax_jax._tiles import for_tiles

FEW_LANES = 16  # a vector register. With one lane and the full tile, any batch size needs three compilations.


STRIP_LANES = 496
"""A CPU goes through a wider tile in strips of so many series, whose arrays stay in its cache."""


def _run(backend: Backend, kernel: Callable[..., Fields], n_filled: Array, *strips: Array) -> Fields:
    """The kernel's outputs for the first `n_filled` strips. The first axis of every array counts the strips."""
    on_strip = jax.jit(partial(kernel, for_tiles(backend)))
    if len(strips[0]) == 1:
        return {name: value[None] for name, value in on_strip(*(x[0] for x in strips)).items()}

    def at(number: Any) -> list[Any]:
        return [x[number] for x in strips]

    def add(number: Any, state: tuple[list[Any], Any]) -> tuple[list[Any], Fields]:
        """Each turn picks the next one's strip. Picked where it is used, it would keep XLA from vectorizing."""
        strip, found = state
        return at(number + 1), {name: found[name].at[number].set(x) for name, x in on_strip(*strip).items()}

    shapes = on_strip.eval_shape(*at(0))
    blank = {name: jnp.zeros((len(strips[0]), *each.shape), each.dtype) for name, each in shapes.items()}
    return jax.lax.fori_loop(0, n_filled, add, (at(0), blank))[1]


def tile_runner(backend: Backend, job: Job, lanes: int) -> Callable[..., Fields]:
    """A function that pads a tile to a compiled width, and runs it on the next device in turn."""
    # JAX's settings belong to a thread, so the caller's are read here and set again in the workers.
    devices = itertools.cycle(chosen_devices())
    allow_double = jax.config.jax_enable_x64 or (job.exact and has_float64())  # type: ignore[attr-defined, unused-ignore]
    width, widest_strip = 1, STRIP_LANES if on_cpu() else lanes
    jitted = tuned_jit(_run, 2)
    keep_few(jitted)

    def run(*tile: Array) -> Fields:
        nonlocal width
        count = tile[0].shape[-1]
        if count > width:
            # For good, so that the last tile of a batch needs no compilation of its own.
            width = lanes if count > FEW_LANES else min(FEW_LANES, lanes)
        double = allow_double and tile[0].dtype == np.float64
        strip = min(width, widest_strip)
        strips = [_in_strips(x, -(-width // strip), strip, double) for x in tile]
        with (
            jax.enable_x64(double),
            jax.default_device(next(devices)),
            jax.transfer_guard("allow"),
            jax.core.eval_context(),  # NumPy data is a constant, also inside a caller's jit
            usual_modes(),
            no_mesh(),
        ):
            compiled = jitted._cache_size()
            fields = jitted(backend, job.kernel, np.int32(-(-count // strip)), *strips)
            if jitted._cache_size() > compiled:
                release_memory()
            return {name: np.concatenate(np.asarray(value), -1)[..., :count] for name, value in fields.items()}

    return run


def _in_strips(x: Array, n_strips: int, width: int, double: bool) -> Array:
    """The series of `x` in strips of this width. The last that has any is filled up with copies of the first series."""
    dtype = np.dtype((np.float64 if double else np.float32) if x.dtype.kind == "f" else np.int32)
    strips = _aligned((n_strips, *x.shape[:-1], width), dtype)
    for strip, first in zip(strips, range(0, max(x.shape[-1], 1), width), strict=False):
        count = min(x.shape[-1] - first, width)
        strip[..., :count], strip[..., count:] = x[..., first : first + count], x[..., :1] if count else 1
    return strips


def _aligned(shape: tuple[int, ...], dtype: np.dtype) -> Array:
    """An empty array that begins with a line of the cache. XLA would copy any other."""
    size = math.prod(shape) * dtype.itemsize
    room = np.empty(size + 64, "uint8")
    return room[-room.ctypes.data % 64 :][:size].view(dtype).reshape(shape)
