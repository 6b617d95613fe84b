"""Each function on masked grids with time first, over `da.mean("time")`: python benchmarks/grids.py"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

import snjax  # noqa: F401
from timing import seconds

GRIDS = {"annual": (83, "YS", 400_000), "monthly": (996, "MS", 50_000), "daily": (13_149, "D", 6_000)}
"""The steps, their frequency and the cells."""

CALLS: dict[str, Callable[..., Any]] = {
    "test": lambda da, control, **period: da.sncusum.test(**period),
    "trend": lambda da, control, **period: da.sncusum.trend(**period),
    'test(memory="auto")': lambda da, control, **period: da.sncusum.test(memory="auto", **period),
    "locate": lambda da, control, **period: da.sncusum.locate(**period),
    "shape": lambda da, control, **period: da.sncusum.shape(**period),
    "test(control=)": lambda da, control, **period: da.sncusum.test(control=control, **period),
}


def grid(kind: str, seed: int = 0, cells: int | None = None) -> xr.DataArray:
    """Temperatures in float32 with a seasonal cycle. A third of the cells are masked, scattered at random."""
    steps, frequency, usual = GRIDS[kind]
    time, shape = xr.date_range("1940", periods=steps, freq=frequency), ((cells or usual) // 100, 100)
    values = np.random.default_rng(seed).standard_normal((steps, *shape), "float32")
    values += (280 + 10 * np.cos(2 * np.pi * time.dayofyear.values / 365.25))[:, None, None].astype("float32")
    values += np.where(np.random.default_rng(2).random(shape) < 1 / 3, np.nan, 0).astype("float32")
    return xr.DataArray(values, {"time": time}, ("time", "y", "x"), "tas")


def call_on(name: str, kind: str, da: xr.DataArray, control: xr.DataArray) -> Callable[[], xr.Dataset]:
    return partial(CALLS[name], da, control, **({} if kind == "annual" else {"period": "year"}))


def over_the_mean(kind: str) -> list[float]:
    da, control = grid(kind), grid(kind, 1)
    mean, *others = seconds(partial(da.mean, "time"), *(call_on(name, kind, da, control) for name in CALLS), repeats=5)
    return [time / mean for time in others]
