"""The JAX backend of snjax."""

from collections.abc import Callable
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from snjax.backend import Array, Backend, Fields, Job
from snjax_jax._device import apply_in_place, stays_in_place
from snjax_jax._fork import note_start, refuse_if_forked
from snjax_jax._host import tile_runner
from snjax_jax._modes import float_type, is_explicit, on_automatic_axes, on_cpu, usual_modes, varying_as
from snjax_jax._rows import powers_row_by_row, sums_row_by_row
from snjax_jax._shortcuts import by_count, if_any
from snjax_jax._snapshot import snapshot
from snjax_jax._sweep import Sweep, sweep, sweep_all
from snjax_jax._upload import apply_in_slabs, is_worth_uploading
from snjax_numpy import NumpyBackend

__all__ = ["JaxBackend", "sweep"]

_State = TypeVar("_State")

SHORT = 130  # up to so many rows, a product with a triangle of ones beats a loop

_TIME_LAST = ContextVar("time_last", default=False)  # how the array of the present call lies in memory


class JaxBackend(Backend):
    """Compiles the statistics. NumPy data goes through them in tiles; JAX data stays where it is."""

    xp = jnp
    Sweep = Sweep
    sweep = staticmethod(sweep)
    sweep_all = staticmethod(sweep_all)
    snapshot = staticmethod(snapshot)
    if_any = staticmethod(if_any)
    by_count = staticmethod(by_count)
    stop_gradient = staticmethod(jax.lax.stop_gradient)

    def __init__(self) -> None:
        refuse_if_forked()

    @property
    def tile_values(self) -> int:  # type: ignore[override]
        """A CPU wants a tile in its cache, and an accelerator enough work to hide a launch. Asking starts JAX."""
        note_start()
        return 2**18 if on_cpu() else 2**24

    @property
    def special(self) -> Any:
        from jax.scipy import special

        return special

    @property
    def host(self) -> Backend:
        return NumpyBackend()

    def call(self, function: Callable[[Any], _State], x: Any, axis: int) -> _State:
        with usual_modes():
            try:
                return self._call(function, x, axis)
            except jax.errors.TracerArrayConversionError:
                if isinstance(x, jax.core.Tracer) or not isinstance(x, jax.Array | np.ndarray):
                    raise
            # The data is a constant, but a feature may hold a traced parameter, which NumPy cannot carry.
            return function(jnp.asarray(np.ma.filled(1.0 * x, np.nan) if isinstance(x, np.ndarray) else x))

    def _call(self, function: Callable[[Any], _State], x: Any, axis: int) -> _State:
        if not isinstance(x, jax.Array):
            return function(x)
        note_start()
        # Outside a trace, putting time first makes a copy that lies that way, and turning it back would make another.
        token = _TIME_LAST.set(isinstance(x, jax.core.Tracer) and axis in (-1, x.ndim - 1))
        try:
            if is_explicit(x):
                return on_automatic_axes(function, x, axis)
            # On one CPU device NumPy can read the same memory, and tiles need no compilation for each batch size.
            return function(x) if stays_in_place(x) else _like(function(np.asarray(x)), x)
        finally:
            _TIME_LAST.reset(token)

    def apply(self, job: Job, *arrays: Array) -> Fields:
        if isinstance(arrays[0], jax.Array):
            return apply_in_place(self, job, _TIME_LAST.get(), *arrays)
        return apply_in_slabs(self, job, *arrays) if is_worth_uploading(job, *arrays) else super().apply(job, *arrays)

    def compile(self, job: Job, lanes: int) -> Callable[..., Fields]:
        return tile_runner(self, job, lanes)

    def grid_sums(self, x: Any, reference: Any, start: Any, width: Any, cells: Any, rows: int) -> tuple[Any, Any]:
        number = jnp.clip((jnp.arange(len(x), dtype="int32")[:, None] - start) // width, 0, cells - 1)
        in_bins = jax.vmap(partial(jax.ops.segment_sum, num_segments=rows), in_axes=1, out_axes=1)
        valid = ~jnp.isnan(x)
        return in_bins(jnp.where(valid, x - reference, 0), number), in_bins(valid.astype(x.dtype), number)

    def close_gaps(self, valid: Any, *arrays: Any) -> tuple[Any, ...]:
        return self.if_any(~valid, partial(super().close_gaps, valid, *arrays), lambda: arrays)

    def cumsum(self, x: Any) -> Any:
        if len(x) <= SHORT and x.ndim == 2 and x.dtype.kind == "f":
            return self.matmul(np.tri(len(x), dtype=x.dtype), x)
        return jax.lax.platform_dependent(x, cpu=sums_row_by_row, default=lambda x: jnp.cumsum(x, 0))

    def cummax(self, x: Any) -> Any:
        return jax.lax.cummax(x, 0)

    def order_statistic(self, x: Any, rank: Any) -> Any:
        """For a few rows, counting the lower values is ten times as fast as XLA's sort."""
        if len(x) > SHORT:
            return super().order_statistic(x, rank)
        return jnp.where((x[:, None] < x).sum(0, "float32") <= rank, x, -jnp.inf).max(0)

    def each_series(self, function: Callable[[Any], Any], x: Any) -> Any:
        return jax.vmap(function, in_axes=1, out_axes=1)(x)

    def matmul(self, a: Any, b: Any) -> Any:
        return jnp.matmul(a, b, precision="highest")

    def log_sum_of_powers(self, base: Callable[..., Any], n: Any, *arrays: Any) -> Any:
        at_once = partial(super().log_sum_of_powers, base)
        return jax.lax.platform_dependent(n, *arrays, cpu=partial(powers_row_by_row, base), default=at_once)

    def scan(self, step: Callable[..., tuple[_State, Any]], state: _State, *arrays: Any) -> tuple[_State, Any]:
        return jax.lax.scan(lambda state, rows: step(state, *rows), varying_as(arrays[0].sum() > 0, state), arrays)

    def repeat(self, step: Callable[[_State], _State], state: _State, more: Callable[[_State], Any]) -> _State:
        return jax.lax.while_loop(more, step, varying_as(more(jax.tree.map(jnp.asarray, state)), state))


def _like(result: _State, x: Any) -> _State:
    """NumPy results as JAX arrays with the device and precision of `x`."""
    cast = jax.tree.map(lambda value: value.astype(float_type(x)) if value.dtype.kind == "f" else value, result)
    return jax.device_put(cast, x.device if x.committed else None)
