"""Run a job on a JAX array that is traced, sharded or on an accelerator, without moving it."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.sharding import NamedSharding, PartitionSpec

from snjax.backend import Backend, Fields, Job
from snjax_jax._compiler import keep_few


def stays_in_place(x: Any) -> bool:
    return isinstance(x, jax.core.Tracer) or len(x.devices()) > 1 or x.device.platform != "cpu"


def float_type(x: Any) -> Any:
    return jnp.float64 if x.dtype == jnp.float64 else jnp.float32


def apply_in_place(backend: Backend, job: Job, *arrays: Any) -> Fields:
    x = arrays[0]
    sharding = None if isinstance(x, jax.core.Tracer) else x.sharding
    if isinstance(sharding, NamedSharding) and any(axis is not None for axis in sharding.spec):
        return _on_shards(backend, job, sharding, *arrays)
    keep_few(_on_batch)
    return _on_batch(backend, job, *arrays)


@partial(jax.jit, static_argnums=(0, 1))
def _on_batch(backend: Backend, job: Job, *arrays: Any) -> Fields:
    x = arrays[0]
    # XLA would take minutes to work through a further array that is a constant.
    arrays = tuple(each.astype(float_type(x)) for each in (x, *jax.lax.optimization_barrier(arrays[1:])))
    if x.ndim == 1:
        return {name: value[..., 0] for name, value in job(backend, *(each[:, None] for each in arrays)).items()}
    # A reshape would mix up the shards of a batch, so the further batch axes are mapped.
    run = partial(job, backend)
    for axis in range(2, x.ndim):
        run = jax.vmap(run, in_axes=axis, out_axes=-1)
    return run(*arrays)


@partial(jax.jit, static_argnums=(0, 1, 2))
def _on_shards(backend: Backend, job: Job, sharding: NamedSharding, *arrays: Any) -> Fields:
    """Each device works on its own series, and the results are sharded as the batch was."""
    _, *batch = list(sharding.spec) + [None] * (arrays[0].ndim - len(sharding.spec))
    run = partial(_on_batch, backend, job)
    shapes = jax.eval_shape(run, *(jax.ShapeDtypeStruct(x.shape, x.dtype) for x in arrays))
    specs = {name: PartitionSpec(*[None] * (out.ndim - len(batch)), *batch) for name, out in shapes.items()}
    mapped = jax.shard_map(
        run, mesh=sharding.mesh, in_specs=PartitionSpec(None, *batch), out_specs=specs, check_vma=False
    )
    return mapped(*arrays)
