"""Compile for an A100, on any machine: python benchmarks/gpu_compilation.py

This shows memory and kernels. It runs nothing, so it says nothing of time or of the answers. It needs CUDA's ptxas
and libdevice, and `pip install --no-deps jax-cuda13-pjrt jax-cuda13-plugin` at the version of jaxlib.
"""

import os
import re
from collections import Counter
from typing import Any
from unittest import mock

import jax
from jax.experimental import topologies

from report import publish
from timing import FUNCTIONS

SHAPE = (1_000_000, 165)
KINDS = ("fusion", "custom-call", "scatter", "sort")
A100 = {
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "device_memory_size": 40 * 10**9,
    "memory_bandwidth": 1555 * 10**9,
    "l2_cache_size": 40 * 2**20,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "shared_memory_per_block": 48 * 1024,
    "shared_memory_per_block_optin": 163 * 1024,
    "shared_memory_per_core": 164 * 1024,
    "registers_per_core_limit": 2**16,
    "registers_per_block_limit": 2**16,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
}


def absent_device() -> jax.Device:
    os.environ["JAX_SKIP_CUDA_CONSTRAINTS_CHECK"] = "1"
    jax.config.update("jax_platforms", "cpu")
    jax.devices()  # which registers the plugin
    facts = " ".join(f"{name}: {value}" for name, value in A100.items())
    config = (
        'platform_name: "CUDA" device_description_str: "A100" dnn_version_info { major: 9 } '
        f"gpu_device_info {{ cuda_compute_capability {{ major: 8 }} {facts} }}"
    )
    return topologies.get_topology_desc("a100", "cuda", target_config=config, topology="1x1x1").devices[0]


def operations(program: str, dense: bool) -> Counter[str]:
    """By kind, with the body of a loop counted once. Data that is `dense` takes the false branch of a conditional."""
    bodies = dict(re.findall(r"^(ENTRY|%\S+) .*\{\n((?: .*\n)*)", program, re.MULTILINE))

    def within(name: str) -> Counter[str]:
        found = Counter(re.findall(rf" ({'|'.join(KINDS)})\(", bodies[name]))
        for fused in re.findall(r"calls=(%[\w.-]+)", bodies[name]):
            found += Counter(re.findall(r" (scatter|sort)\(", bodies[fused]))
        called = re.findall(
            rf"(?:body|false_computation{'' if dense else '|true_computation'})=(%[\w.-]+)", bodies[name]
        )
        return sum(map(within, called), found)

    return within("ENTRY")


if __name__ == "__main__":
    x = jax.ShapeDtypeStruct(SHAPE, "float32", sharding=jax.sharding.SingleDeviceSharding(absent_device()))
    rows = []
    for name in FUNCTIONS:
        # The tiles and the shortcuts are to be those that a GPU would get.
        with (
            mock.patch("snjax_jax._tiles.on_cpu", lambda: False),
            mock.patch("snjax_jax._shortcuts.on_cpu", lambda: False),
        ):
            compiled: Any = jax.jit(FUNCTIONS[name]).lower(x).compile()
        scratch = compiled.memory_analysis().temp_size_in_bytes / (x.size * x.dtype.itemsize)
        dense, every = (operations(compiled.as_text(), dense) for dense in (True, False))
        rows.append([f"`{name}`", f"{scratch:.2f}", *(f"{dense[kind]} of {every[kind]}" for kind in KINDS)])
    publish("kernels", ["Function", "Scratch memory", "Fusions", "Library calls", "Scatters", "Sorts"], rows)
