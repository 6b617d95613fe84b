"""Each function on masked grids with time first, over `da.mean("time")`, in about 8 minutes.

Run it as: python benchmarks/grids.py
"""

import statistics
import subprocess
import sys
import tempfile
import timeit
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy import ndimage

import snjax  # noqa: F401
from report import publish
from timing import in_new_process

GRIDS = {"annual": (83, "YS", 400_000), "monthly": (996, "MS", 50_000), "daily": (13_149, "D", 6_000)}
"""The steps, their frequency and the cells."""

CALLS: dict[str, Callable[..., Any]] = {
    'test(memory="auto")': lambda da, control, **period: da.sncusum.test(memory="auto", **period),
    'trend(memory="auto")': lambda da, control, **period: da.sncusum.trend(memory="auto", **period),
    'trend(memory="pooled")': lambda da, control, **period: da.sncusum.trend(memory="pooled", **period),
    'shape(memory="auto")': lambda da, control, **period: da.sncusum.shape(memory="auto", **period),
    "test": lambda da, control, **period: da.sncusum.test(**period),
    "locate": lambda da, control, **period: da.sncusum.locate(**period),
    "test(control=)": lambda da, control, **period: da.sncusum.test(control=control, **period),
}

MEMORY = """
import resource, sys, numpy as np, snjax
sys.path.insert(0, r"{folder}")
import grids
call = grids.call_on({name!r}, "{kind}", grids.grid("{kind}"), grids.grid("{kind}", 1))
snjax.test(np.arange(50.0) % 7, backend="jax")  # JAX's own start is no cost of the grid
before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
call()
print((resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / (1e6 if sys.platform == "darwin" else 1e3))
"""


def grid(kind: str, seed: int = 0, cells: int | None = None) -> xr.DataArray:
    """Temperatures in float32 with a seasonal cycle. A third of the cells are masked, in a few continents."""
    steps, frequency, usual = GRIDS[kind]
    time, shape = xr.date_range("1940", periods=steps, freq=frequency), (round((cells or usual) ** 0.5),) * 2
    values = np.random.default_rng(seed).standard_normal((steps, *shape), "float32")
    values += (280 + 10 * np.cos(2 * np.pi * time.day_of_year.values / 365.25))[:, None, None].astype("float32")
    height = ndimage.gaussian_filter(np.random.default_rng(2).standard_normal(shape), np.divide(shape, 12), mode="wrap")
    values += np.where(height < np.quantile(height, 1 / 3), np.nan, 0).astype("float32")
    return xr.DataArray(values, {"time": time}, ("time", "y", "x"), "tas")


def call_on(name: str, kind: str, da: xr.DataArray, control: xr.DataArray) -> Callable[[], xr.Dataset]:
    return partial(CALLS[name], da, control, backend="jax", **({} if kind == "annual" else {"period": "year"}))


def fastest(call: Callable[[], object], repeats: int = 4) -> float:
    """The least of some times in a row. After a pause, a virtual machine can take far longer over the mean's copy."""
    return min(timeit.repeat(call, number=1, repeat=repeats))


def times_of(kind: str) -> list[tuple[float, float]]:
    """For each call, its time over the mean's, and over its own on a tenth of the cells."""
    large, small = ([grid(kind, seed, GRIDS[kind][2] // share) for seed in (0, 1)] for share in (1, 10))
    means, times = [], []
    for name in CALLS:
        means.append(fastest(partial(large[0].mean, "time")))
        times.append([fastest(call_on(name, kind, *data)) for data in (large, small)])
    return [(whole / statistics.median(means), whole / tenth) for whole, tenth in times]


def command_line() -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        grid("monthly", cells=58_500).to_netcdf(f"{folder}/tas.nc")
        script = [sys.executable, "-c", "import xarray; xarray.open_dataset('tas.nc').tas.mean('time').values"]
        command = [sys.executable, "-m", "snjax", "test", "tas.nc", "--period", "year", "-o", "out.nc", "--overwrite"]
        run = partial(subprocess.run, cwd=folder, check=True, capture_output=True)
        mean, ours = fastest(partial(run, script)), fastest(partial(run, command))
    return ["`snjax test`, on 233 MB of monthly values", f"{ours:.1f} s", f"{ours / mean:.1f}"]


def rows() -> Iterator[list[str]]:
    # First, since a child process starts with its parent's peak memory on record.
    codes = ((MEMORY.format(folder=Path(__file__).parent, name=name, kind=kind) for kind in GRIDS) for name in CALLS)
    memory = [max(in_new_process(code, 1) for code in each) for each in codes]
    for name, megabytes, *times in zip(CALLS, memory, *map(times_of, GRIDS), strict=True):
        ratios, growth = zip(*times, strict=True)
        yield [f"`{name}`", *(f"{each:.1f}" for each in ratios), f"{max(growth):.1f}", f"{megabytes:.0f} MB"]


if __name__ == "__main__":
    publish("times", ["Call", *GRIDS, "Ten times the cells, at most", "Extra memory, at most"], rows())
    publish("command", ["Command", "Time", "Over a script that takes the mean"], [command_line()])
