"""Compiler options for a tile on a CPU. They go to one function, and change nothing for the process."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax

MOST_COMPILED = 64

_CPU_OPTIONS = {
    # Our threads take a tile each. Splitting every small loop of a tile among the cores only adds handovers.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    # XLA's own fused loops beat its library's on sums down the rows.
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_prefer_vector_width": 512,
    # A kernel gets finite numbers, so a maximum need not look out for NaN.
    "xla_cpu_enable_fast_min_max": True,
}


@cache
def tuned_jit(function: Callable[..., Any], static: int) -> Any:
    """`jax.jit` with the options that this version of XLA knows. The first `static` arguments are static."""
    options = _CPU_OPTIONS if jax.default_backend() == "cpu" else {}
    if not _known(options):
        options = {name: value for name, value in options.items() if _known({name: value})}
    return jax.jit(function, static_argnums=range(static), compiler_options=options)


def keep_few(jitted: Any) -> None:
    """Drop a function's compilations once they are many. Each holds hundreds of the process's memory mappings."""
    if jitted._cache_size() >= MOST_COMPILED:
        jitted.clear_cache()


def _known(options: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda: None).lower().compile(options)
    except (jax.errors.JaxRuntimeError, TypeError):
        return False
    return True
