"""Speed and memory, as ratios side by side in one run: python benchmarks/speed.py

Needs the extra `bench`. It runs unchanged on a GPU or TPU, where the rows for data on the device matter most.
"""

import os
import platform
from collections.abc import Callable, Iterator
from functools import partial
from importlib.metadata import version
from typing import Any

import jax
import numpy as np
import pyhomogeneity
import pymannkendall
import ruptures
import xarray as xr

import snjax
from report import publish
from snjax.backend import Array
from timing import FUNCTIONS, in_new_process, seconds

Rows = Iterator[tuple[str, ...]]

SHAPES = [(4_000, 27_394), (100_000, 1_100), (500_000, 165)]
PUBLISHED = 5.57e-3  # Heinrichs (2025), the constant-mean test at n = 1,000, on the author's machine

MEMORY = """
import resource, sys, numpy as np, snjax
x, rng = np.empty({shape}, "{dtype}"), np.random.default_rng(0)
snjax.test(rng.standard_normal((2, 50)), backend="jax")  # JAX's own start is no cost of the batch
for part in x.reshape(1000, -1):
    part[:] = 9 * rng.standard_normal(len(part))
before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
snjax.test(x, joint={joint})
print((resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / (1e6 if sys.platform == "darwin" else 1e3))
"""
IMPORT = "import time, jax, xarray; start = time.perf_counter(); import snjax; print(time.perf_counter() - start)"
FIRST_CALL = """
import time, numpy as np, snjax
x = np.random.default_rng(0).standard_normal({shape}, "float32")
start = time.perf_counter(); snjax.test(x, backend={backend!r}); print(time.perf_counter() - start)
"""
STUDY = """
import time, snjax.simulate as s
grid = dict(n=[100, 200, 500], noise=["white", "ar(0.5)", "ls"], height=[0, 0.2, 0.4], mean=["step at 50%"])
start = time.perf_counter()
s.study(s.design, {{name: values[:{values}] for name, values in grid.items()}}, runs=10_000)
print(time.perf_counter() - start)
"""


def noise(*shape: int) -> Array:
    return np.random.default_rng(0).standard_normal(shape, "float32")


def against_a_sum(shape: tuple[int, int]) -> list[str]:
    x = noise(*shape)
    gappy = np.where(np.random.default_rng(1).random(shape, "float32") < 0.05, np.nan, x)
    labelled = xr.DataArray(x.T.copy(), {"time": np.arange(shape[1])}, ("time", "cell"))
    on_device = jax.device_put(x)
    total, clean, *others = seconds(
        partial(x.sum, -1),
        partial(snjax.test, x),
        partial(snjax.test, gappy),
        partial(snjax.test, x.astype(float)),
        labelled.sncusum.test,
        lambda: jax.block_until_ready(snjax.test(on_device)),
    )
    ratios = (f"{time / clean:.2f}" for time in others)
    return ["{:,} series of {:,}".format(*shape), f"{clean:.2f} s", f"{clean / total:.1f}", *ratios]


def under_jit() -> Rows:
    x = noise(45_000, 1_200)
    on_device, big = jax.device_put(x), jax.ShapeDtypeStruct((10**6, 165), "float32")
    for name, function in FUNCTIONS.items():
        part = len(x) // (10 if name in ("shape", "segment") else 1)
        compiled = (partial(jax.jit(each), on_device[:part]) for each in (function, jax.vmap(function)))
        waited = (partial(lambda call: jax.block_until_ready(call()), each) for each in compiled)
        eager, jitted, mapped = seconds(partial(function, x[:part]), *waited, repeats=3)
        memory: Any = jax.jit(function).lower(big).compile().memory_analysis()
        scratch = memory.temp_size_in_bytes / (4 * big.size)
        yield f"`{name}`", f"{jitted / eager:.1f}", f"{mapped / eager:.1f}", f"{scratch:.2f}"


def monte_carlo() -> Rows:
    first, whole = (in_new_process(STUDY.format(values=values), 1) for values in (1, 3))
    yield ("a study of 3 lengths, 3 noises and 3 heights", f"{whole / first:.1f} x its first entry ({whole:.0f} s)")


def growth() -> Rows:
    base, wide, long = seconds(
        *(partial(snjax.test, noise(*s)) for s in [(20_000, 1_000), (200_000, 1_000), (20_000, 10_000)])
    )
    yield ("ten times the series (from 20,000 of 1,000)", f"{wide / base:.1f} x the time")
    yield ("ten times the length", f"{long / base:.1f} x the time")


def overheads() -> Rows:
    def memory(shape: tuple[int, ...], dtype: str = "float32", joint: int | None = None) -> float:
        return in_new_process(MEMORY.format(shape=shape, dtype=dtype, joint=joint), 1)

    yield ("memory beyond the input, the most of the three batches", f"{max(map(memory, SHAPES)):.0f} MB")
    yield ("the same, one int16 series of 10^8", f"{memory((10**8,), 'int16'):.0f} MB")
    yield ("the same, `joint` on a million series of 100", f"{memory((10**6, 100), joint=0):.0f} MB")
    yield ("`import snjax`, beyond jax and xarray", f"{in_new_process(IMPORT):.2f} s")
    yield (
        "a first call on one series of 200",
        f"{in_new_process(FIRST_CALL.format(shape=200, backend=None)) * 1e3:.0f} ms",
    )
    yield (
        "a first call on a batch, with its compilation",
        f"{in_new_process(FIRST_CALL.format(shape=(2000, 1000), backend='jax')):.1f} s",
    )
    (one,) = seconds(partial(snjax.test, noise(200)), repeats=500)
    yield ("one series of 200, warm", f"{one * 1e3:.2f} ms")


def station_by_station() -> Rows:
    stations = [series[:length].astype(float) for length, series in enumerate(noise(1_000, 1_030), 30)]
    theirs, ours = seconds(
        *(partial(lambda f: list(map(f, stations)), f) for f in (pymannkendall.original_test, snjax.test)), repeats=1
    )
    yield ("a loop over 1,000 stations of 30 to 1,029 values", f"{ours / theirs:.2f} x pymannkendall's ({ours:.1f} s)")


def against_others() -> Rows:
    x = noise(20_000, 1_000)

    def each(function: Callable[[Array], object], count: int) -> tuple[Callable[[], object], int]:
        return lambda: [function(series) for series in x[:count].astype(float)], count

    def batch(function: Callable[[Array], object], count: int) -> tuple[Callable[[], object], int]:
        return partial(function, x[:count]), count

    others: dict[str, tuple[Callable[[], object], int]] = {
        "pymannkendall, `original_test`": each(pymannkendall.original_test, 10),
        "pyhomogeneity, `pettitt_test` without simulation": each(partial(pyhomogeneity.pettitt_test, sim=None), 100),
        "pyhomogeneity, `pettitt_test` as it comes": each(pyhomogeneity.pettitt_test, 1),
        "ruptures, `Binseg`, one change": each(lambda series: ruptures.Binseg().fit_predict(series, n_bkps=1), 10),
        "snjax on its NumPy backend": batch(partial(snjax.test, backend="numpy"), 10_000),
        'snjax with `method="paper"`': batch(partial(snjax.test, method="paper"), 10_000),
        'snjax with `memory="auto"`': batch(partial(snjax.test, memory="auto"), 10_000),
        'snjax with `memory="long"`': batch(partial(snjax.test, memory="long"), 10_000),
        "`snjax.trend`": batch(snjax.trend, 10_000),
        "`snjax.shape`": batch(snjax.shape, 2_000),
        "`snjax.locate`": batch(snjax.locate, 10_000),
        "`snjax.segment`, no change": batch(snjax.segment, 10_000),
        "`snjax.segment`, three steps": (
            partial(snjax.segment, x[:2_000] + np.repeat(np.array([0, 2, 0, 2], "float32"), 250)),
            2_000,
        ),
    }
    ours, *times = seconds(partial(snjax.test, x), *(call for call, _ in others.values()), repeats=3)
    ours /= len(x)
    yield ("`snjax.test`", f"{ours * 1e6:.1f} µs")
    for (name, (_, count)), time in zip(others.items(), times, strict=True):
        yield (name, f"{time / count / ours:,.{0 if time / count > 100 * ours else 1}f} x that")
    yield ("the paper's published 5.57 ms, on another machine", f"{PUBLISHED / ours:,.0f} x that")


if __name__ == "__main__":
    packages = ("jax", "numpy", "xarray")
    machine = [f"{platform.machine()}, {os.cpu_count()} cores", jax.devices()[0].device_kind, *map(version, packages)]
    publish("machine", ["Machine", "Device", *packages], [machine])
    # The overheads are first, since a child process starts with its parent's peak memory on record.
    publish("overheads", ["Work", "Measured"], [*overheads(), *growth(), *station_by_station(), *monte_carlo()])
    heads = ["Batch", "`test`", "Over `x.sum(-1)`", "5% missing", "float64", "Time first, in xarray", "JAX array"]
    publish("batches", heads, map(against_a_sum, SHAPES))
    publish("peers", ["Call", "For a series of 1,000"], against_others())
    publish("jit", ["Function", "`jit`", "`jit(vmap)`", "Scratch memory"], under_jit())
