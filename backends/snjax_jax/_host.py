"""Run a compiled kernel on tiles of NumPy data."""

import itertools
from collections.abc import Callable

import jax
import numpy as np

from snjax.backend import Array, Backend, Fields, Job
from snjax_jax._compiler import keep_few, tuned_jit
from snjax_jax._modes import chosen_devices, has_float64, no_mesh, usual_modes
from snjax_jax._tiles import for_tiles

FEW_LANES = 16  # a vector register. With one lane and the full tile, any batch size needs three compilations.


def _run(backend: Backend, kernel: Callable[..., Fields], *tile: Array) -> Fields:
    return kernel(for_tiles(backend), *tile)


def tile_runner(backend: Backend, job: Job, lanes: int) -> Callable[..., Fields]:
    """A function that pads a tile to a compiled width, and runs it on the next device in turn."""
    # JAX's settings belong to a thread, so the caller's are read here and set again in the workers.
    devices = itertools.cycle(chosen_devices())
    allow_double = jax.config.jax_enable_x64 or (job.exact and has_float64())  # type: ignore[attr-defined, unused-ignore]
    width = 1
    jitted = tuned_jit(_run, 2)
    keep_few(jitted)

    def run(*tile: Array) -> Fields:
        nonlocal width
        count = tile[0].shape[-1]
        if count > width:
            # For good, so that the last tile of a batch needs no compilation of its own.
            width = lanes if count > FEW_LANES else min(FEW_LANES, lanes)
        double = allow_double and tile[0].dtype == np.float64
        padded = [_padded(x, width, double) for x in tile]
        with (
            jax.enable_x64(double),
            jax.default_device(next(devices)),
            jax.transfer_guard("allow"),
            jax.core.eval_context(),  # NumPy data is a constant, also inside a caller's jit
            usual_modes(),
            no_mesh(),
        ):
            fields = jitted(backend, job.kernel, *padded)
            return {name: np.asarray(value)[..., :count] for name, value in fields.items()}

    return run


def _padded(x: Array, width: int, double: bool) -> Array:
    dtype = (np.float64 if double else np.float32) if x.dtype.kind == "f" else np.int32
    count = x.shape[-1]
    if count == width:
        return np.ascontiguousarray(x, dtype)
    padded = np.empty((*x.shape[:-1], width), dtype)
    padded[..., :count] = x
    padded[..., count:] = x[..., :1] if count else 1
    return padded
