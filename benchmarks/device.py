"""Check the answers on this machine's GPU or TPU against NumPy's, and time them: python benchmarks/device.py [SHARE]

It needs only snjax, and a JAX that sees the device. SHARE scales down the work, such as 0.01 to try the script on a
CPU. The exit status is 1 if any function disagrees.
"""

import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

import snjax
from snjax.backend import Array
from snjax.simulate import design, rejection_rate
from timing import FUNCTIONS, seconds

MOST_DIFFERENT = 0.01
"""The share of series that may differ. Rounding can tip the choice between two dates that fit alike."""

CHECKED_SHORT, CHECKED_LONG, MEMBERS = 1_000, 4, 10

ON_SHORT: dict[str, Callable[..., Any]] = FUNCTIONS | {
    'trend(method="sen")': partial(snjax.trend, method="sen"),
    'segment(model="linear")': partial(snjax.segment, model="linear"),
    "onset": lambda x, **options: snjax.onset(
        x.reshape(-1, MEMBERS, x.shape[1]), replicates=1, baseline=slice(40), **options
    ),
    "monitor": lambda x, **options: snjax.monitor(x, history=50, **options).pvalues,
}
ON_LONG = {name: FUNCTIONS[name] for name in ("test", 'test(memory="auto")', "trend", "locate")}


def batch(series: int, length: int) -> Array:
    """Noise in which some series have a step, some start late, some have gaps and some are empty."""
    x = np.random.default_rng(0).standard_normal((series, length), "float32")
    x[::20, length // 2 :] += 1
    x[1:200:4, : length // 4] = x[2:200:4, ::7] = x[203:400:20] = np.nan
    return x


def share_that_differs(ours: Any, expected: Any) -> float:
    """Of the leading series, which are those that `expected` has."""
    pairs = zip(jax.tree.leaves(ours), jax.tree.leaves(expected), strict=True)
    same = [np.isclose(np.asarray(a[: len(b)], float), b, 0.01, 1e-4, equal_nan=True) for a, b in pairs]
    return float(1 - np.all([each.reshape(len(each), -1).all(1) for each in same], 0).mean())


def peak_memory() -> str:
    peak = (jax.devices()[0].memory_stats() or {}).get("peak_bytes_in_use")
    return f"{peak / 1e9:.1f} GB" if peak else "not known"


def table(x: Array, functions: dict[str, Callable[..., Any]], checked: int) -> bool:
    """Print a row for each function under `jit`, and say whether they all agree with NumPy."""
    on_device, agreed = jax.device_put(x), True

    def waited(function: Callable[..., Any]) -> Any:
        return jax.block_until_ready(function(on_device))

    (read,) = seconds(partial(waited, jax.jit(lambda x: x.sum(-1))))
    print(f"\n{len(x):,} series of {x.shape[1]:,} values. One read of them takes {read * 1e3:.3g} ms.\n")
    print(
        "| Function | Differ from NumPy's | First call | Warm | Over one read | Peak memory so far |\n"
        + "|---" * 6
        + "|"
    )
    for name, function in functions.items():
        compiled, start = jax.jit(function), time.perf_counter()
        found, first = waited(compiled), time.perf_counter() - start
        different = share_that_differs(found, function(x[:checked], backend="numpy"))
        del found
        (warm,) = seconds(partial(waited, compiled), repeats=1)
        agreed &= different <= MOST_DIFFERENT
        row = f"`{name}`", f"{different:.2%}", f"{first:.1f} s", f"{warm:.3g} s", f"{warm / read:,.0f}", peak_memory()
        print(f"| {' | '.join(row)} |", flush=True)
    return agreed


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)  # of the data, which is awkward on purpose
    million = round(1000 * float(sys.argv[1] if sys.argv[1:] else 1)) * 1000
    print(f"On {jax.devices()[0].device_kind}, with jax {jax.__version__}.")
    agreed = all(
        [table(batch(million, 165), ON_SHORT, CHECKED_SHORT), table(batch(64, million), ON_LONG, CHECKED_LONG)]
    )

    study = partial(rejection_rate, design(500, "ar(0.5)"), million, progress=False)
    pvalues = jax.random.uniform(jax.random.key(0), (million,))
    runs, correction = seconds(study, lambda: jax.block_until_ready(jax.jit(snjax.fdr)(pvalues)), repeats=1)
    print(f"\nA study of {million:,} runs of 500 values takes {runs:.3g} s, and rejects in {float(study().rate):.2%}.")
    print(f"`fdr` on as many p-values takes {correction:.3g} s. The peak memory was {peak_memory()}.")
    print("\nThe answers agree." if agreed else "\nThe answers DO NOT agree: please report these tables.")
    sys.exit(not agreed)
