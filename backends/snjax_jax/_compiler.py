"""Compiler options for a tile on a CPU. They go to one function, and change nothing for the process."""

import ctypes
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import jax

from snjax_jax._modes import on_cpu

MOST_COMPILED = 64

MOST_MAPPINGS = 40_000
"""Linux allows a process 65,530 memory mappings by default, and XLA crashes beyond that."""

_MAPPINGS, _sizes = Path("/proc/self/maps"), dict[Any, int]()

_CPU_OPTIONS = {
    # Our threads take a tile each. Splitting every small loop of a tile among the cores only adds handovers.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    # XLA's own fused loops beat its library's on sums down the rows.
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_prefer_vector_width": 512,
    # A kernel gets finite numbers, so a maximum need not look out for NaN.
    "xla_cpu_enable_fast_min_max": True,
}


def tuned_jit(function: Callable[..., Any], static: int) -> Any:
    """`jax.jit` with the options for the chosen device. The first `static` arguments are static."""
    return _tuned_jit(function, static, on_cpu())


@cache
def _tuned_jit(function: Callable[..., Any], static: int, for_cpu: bool) -> Any:
    """Only the options that this version of XLA knows are used."""
    options = _CPU_OPTIONS if for_cpu else {}
    if not _known(options):
        options = {name: value for name, value in options.items() if _known({name: value})}
    return jax.jit(function, static_argnums=range(static), compiler_options=options)


def keep_few(jitted: Any) -> None:
    """Drop a function's compilations once they are many. Each holds up to thousands of memory mappings."""
    size = jitted._cache_size()
    grown, _sizes[jitted] = size > _sizes.get(jitted, 0), size
    if size >= MOST_COMPILED or (grown and _MAPPINGS.exists() and _MAPPINGS.read_bytes().count(b"\n") > MOST_MAPPINGS):
        jitted.clear_cache()
        _sizes[jitted] = 0


def release_memory() -> None:
    """Hand back to the system the hundreds of megabytes that a compilation has freed.

    glibc keeps them for the compiler's threads, where the threads that work on tiles cannot use them.
    """
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def _known(options: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda: None).lower().compile(options)
    except (jax.errors.JaxRuntimeError, TypeError):
        return False
    return True
