"""Be at home in any JAX program: whatever strictness and whatever kind of mesh its author has chosen."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import AbstractMesh, AxisType, Mesh, NamedSharding, PartitionSpec


@contextmanager
def usual_modes() -> Iterator[None]:
    """The statistics broadcast as NumPy does, and NaN is their mark for a gap."""
    with (
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.debug_nans(False),
        jax.debug_infs(False),
    ):
        yield


@contextmanager
def no_mesh() -> Iterator[None]:
    """For work that is placed by hand, on one device."""
    if jax.sharding.get_abstract_mesh().empty:
        yield
        return
    with jax.set_mesh(Mesh(np.empty((), object), ())):  # an empty mesh, since JAX 0.8 does not take None
        yield


def chosen_devices() -> list[Any]:
    """The default device if the caller has set one, since the others may be somebody else's; or else all."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined, unused-ignore]
    return jax.local_devices(backend=chosen) if isinstance(chosen, str | None) else [chosen]


def on_cpu() -> bool:
    return bool(chosen_devices()[0].platform == "cpu")


def has_float64() -> bool:
    """Whether the chosen device computes in double precision. A TPU and Apple's Metal do not."""
    return chosen_devices()[0].platform in ("cpu", "gpu")


def varying_as(flag: Any, tree: Any) -> Any:
    """The same arrays. Within `shard_map` they then count as differing between devices, if the flag does."""
    return jax.tree.map(lambda leaf: jnp.where(flag, leaf, leaf), tree)


def is_explicit(x: Any) -> bool:
    return AxisType.Explicit in jax.typeof(x).sharding.mesh.axis_types


def on_automatic_axes(function: Callable[[Any], Any], x: Any, axis: int) -> Any:
    """Leave the sharding within the call to XLA. A field with the shape of the batch comes back sharded as that was."""
    sharding = jax.typeof(x).sharding if isinstance(x, jax.core.Tracer) else x.sharding
    spec = [*sharding.spec, *[None] * (x.ndim - len(sharding.spec))]
    kept = [other for other in range(x.ndim) if other != axis % max(x.ndim, 1)]

    def placed(field: Any) -> NamedSharding:
        whole = field.shape[: len(kept)] == tuple(x.shape[other] for other in kept)
        return NamedSharding(sharding.mesh, PartitionSpec(*(spec[other] for other in kept if whole)))

    if not isinstance(x, jax.core.Tracer):
        mesh = Mesh(sharding.mesh.devices, sharding.mesh.axis_names, (AxisType.Auto,) * len(sharding.mesh.axis_names))
        with jax.set_mesh(mesh):
            result = function(jax.device_put(x, NamedSharding(mesh, sharding.spec)))
        return jax.tree.map(lambda field: jax.device_put(field, placed(field)), result)
    with jax.sharding.use_abstract_mesh(AbstractMesh((), ())):
        shapes = jax.eval_shape(function, jax.ShapeDtypeStruct(x.shape, x.dtype))
    with jax.sharding.use_abstract_mesh(sharding.mesh):
        return jax.sharding.auto_axes(function, out_sharding=jax.tree.map(placed, shapes))(x)


def float_type(x: Any) -> Any:
    """The precision in which an array is analysed."""
    return jnp.float64 if x.dtype == jnp.float64 else jnp.float32
