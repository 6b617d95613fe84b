"""What covariates, gaps, Sen's slope and straight pieces cost in time: python benchmarks/regression_speed.py

Needs the extra `bench-full`.
"""

import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pymannkendall
from skyborn.calc.mann_kendall import mann_kendall_multidim

import snjax
from report import publish
from timing import seconds

FUNCTIONS = ("trend", "test", "locate", "segment", "shape")
rng = np.random.default_rng(0)


def with_covariates() -> Iterator[list[str]]:
    """The time with three shared covariates over that without. Last, that of `trend` over `test` if there are gaps."""
    for n, series in ((70, 100_000), (1_000, 10_000), (14_600, 1_000)):
        x, z = rng.standard_normal((n, series), "float32"), rng.standard_normal((3, n))
        gappy = np.where(rng.random(x.shape) < 0.02, np.float32("nan"), x)
        plain: list[Any] = [
            *(partial(getattr(snjax, name), x, 0) for name in FUNCTIONS),
            partial(snjax.trend, gappy, 0),
        ]
        pairs = [*((partial(call, covariates=z), call) for call in plain), (plain[-1], partial(snjax.test, gappy, 0))]
        times = (seconds(*pair, repeats=3) for pair in pairs)
        yield [f"{series:,} series of {n:,}", *(f"{first / second:.1f}" for first, second in times)]


def for_each_series() -> Iterator[list[str]]:
    x = rng.standard_normal((20_000, 70))
    sen, theirs, bends = seconds(
        partial(snjax.trend, x, method="sen"),
        lambda: [pymannkendall.original_test(series) for series in x[:200]],
        partial(snjax.segment, x, model="linear"),
        repeats=3,
    )
    yield ['`trend(method="sen")`', f"{1e6 * sen / len(x):,.0f} µs"]
    yield ["pymannkendall, `original_test`", f"{1e6 * theirs / 200:,.0f} µs"]
    yield ['`segment(model="linear")`', f"{1e6 * bends / len(x):,.0f} µs"]


def against_skyborn() -> Iterator[list[str]]:
    """Sen's slope with its test on a grid, beside skyborn's Fortran, which works on one core and gives no interval."""
    for n, series in ((40, 40_000), (70, 20_000), (480, 600)):
        x = rng.standard_normal((n, series), "float32")
        calls = partial(snjax.trend, x, 0, method="sen"), partial(mann_kendall_multidim, x, method="theilslopes")
        np.testing.assert_allclose(calls[0]().slope, calls[1]()["trend"], atol=1e-6)
        wall, cpu = (seconds(*calls, repeats=3, clock=clock) for clock in (time.perf_counter, time.process_time))
        yield [f"{n}", f"{1e6 * wall[1] / series:,.0f} µs", f"{wall[0] / wall[1]:.2f}", f"{cpu[0] / cpu[1]:.2f}"]


if __name__ == "__main__":
    heads = [*(f"`{name}`" for name in FUNCTIONS), "`trend`, gaps", "Gaps alone: `trend` over `test`"]
    publish("covariates", ["Data", *heads], with_covariates())
    publish("each series", ["Call", "For a series of 70"], for_each_series())
    publish("skyborn", ["Values", "skyborn, for a series", "snjax: time", "CPU time"], against_skyborn())
