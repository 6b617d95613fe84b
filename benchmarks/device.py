"""Check the answers on this machine's GPU or TPU against NumPy's, and time them: python benchmarks/device.py

It needs only snjax, and a JAX that sees the device. The exit status is 1 if any function disagrees.
"""

import sys
from functools import partial
from typing import Any

import jax
import numpy as np

from timing import FUNCTIONS, seconds

SERIES, CHECKED, LENGTH = 50_000, 2_000, 500
MOST_DIFFERENT = 0.01
"""The share of series that may differ. Rounding can tip the choice between two dates that fit alike."""


def share_that_differs(ours: Any, expected: Any) -> float:
    pairs = zip(jax.tree.leaves(ours), jax.tree.leaves(expected), strict=True)
    same = [np.isclose(np.asarray(a[:CHECKED], float), b, 0.01, 1e-4, equal_nan=True) for a, b in pairs]
    return float(1 - np.all([each.reshape(CHECKED, -1).all(1) for each in same], 0).mean())


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    x = rng.standard_normal((SERIES, LENGTH), "float32")
    x[::20, LENGTH // 3 :] += 1
    x[:200, :40] = x[200:400, ::7] = x[400:410] = np.nan
    on_device, agreed = jax.device_put(x), True
    print(f"{SERIES:,} series of {LENGTH} on {on_device.device.device_kind}, jax {jax.__version__}\n")
    print("| Function | Series that differ from NumPy's | Under `jit` | On the CPU, eagerly |\n|---|---|---|---|")
    for name, function in FUNCTIONS.items():
        compiled = jax.jit(function)
        different = share_that_differs(compiled(on_device), function(x[:CHECKED], backend="numpy"))
        (there,) = seconds(partial(lambda f: jax.block_until_ready(f(on_device)), compiled), repeats=3)
        with jax.default_device(jax.devices("cpu")[0]):
            (here,) = seconds(partial(function, x), repeats=3)
        agreed &= different <= MOST_DIFFERENT
        print(f"| `{name}` | {different:.2%} | {there:.3g} s | {here:.3g} s |", flush=True)
    print("\nThe answers agree." if agreed else "\nThe answers DO NOT agree: please report this table.")
    sys.exit(not agreed)
