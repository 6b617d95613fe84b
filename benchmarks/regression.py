"""Regenerate the tables of docs/regression.md, in about seven minutes: python benchmarks/regression.py DATA

DATA is the folder that control_runs.py reads.
"""

import argparse
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pymannkendall
from scipy import signal

import snjax
from control_runs import HELD_OUT, LENGTHS, control_runs, windows
from scorecard import DOCS, table
from snjax.backend import Array
from timing import seconds

MARK = "<!-- benchmarks/regression.py writes what follows -->\n"
RUNS = 2000
AUTO: dict[str, Any] = {"memory": "auto", "backend": "numpy"}
rng = np.random.default_rng(0)


def percent(flags: Array) -> str:
    return f"{100 * np.mean(flags):.1f}"


def noises(folder: Path, models: slice = slice(None)) -> Iterator[tuple[str, Array, Array]]:
    """A name, series of variance one, and their controls."""
    for regions in ("land", "ocean", "large"):
        runs = control_runs(folder, regions, models)
        for n in LENGTHS:
            x, control = windows(runs, n)
            yield f"control runs, {regions}, {n} years", x / x.std(1, keepdims=True), control
    for r in (0, 0.5):
        x = signal.lfilter([(1 - r**2) ** 0.5], [1, -r], rng.standard_normal((RUNS, 500)))
        yield f"AR({r}), n = 100" if r else "white, n = 100", x[:, 100:200], x[:, 200:]


def slopes(folder: Path) -> Iterator[list[str]]:
    for name, x, _ in noises(folder):
        z = np.cumsum(rng.standard_normal((1, *x.shape)), -1)
        plain = (snjax.trend(x, method=method, **noise) for noise in ({}, AUTO) for method in ("ols", "sen"))
        adjusted = (function(x + z[0], covariates=z, **AUTO) for function in (snjax.trend, snjax.test))
        yield [name, *(percent(each.reject) for each in (*plain, *adjusted))]


def covered(found: Any, at: list[int]) -> list[str]:
    """How often exactly these changes are found; and then, how often an interval holds the true position."""
    right = found.n_changes == len(at)
    return [percent(right), percent(((found.lower[:, : len(at)] <= at) & (found.upper[:, : len(at)] >= at))[right])]


def changes(folder: Path) -> Iterator[list[str]]:
    linear = partial(snjax.segment, model="linear", max_changes=5)
    for name, x, control in noises(folder, HELD_OUT):
        n = x.shape[1]
        i, at = np.arange(n), [n // 3, 3 * n // 5]
        false = (linear(x + 3 * i / n, **noise).n_changes > 0 for noise in ({}, AUTO, {"control": control}))
        bend = linear(x + 20 * np.maximum(i - at[1] + 1, 0) / n, **AUTO)
        steps = snjax.segment(x + 3 * (i >= at[0]) + 3 * (i >= at[1]), backend="numpy")
        yield [name, *map(percent, false), *covered(bend, at[1:]), *covered(steps, at)]


def cost() -> Iterator[list[str]]:
    for n, series in ((70, 100_000), (1_000, 10_000), (14_600, 1_000)):
        x, z = rng.standard_normal((n, series), "float32"), rng.standard_normal((3, n))
        gappy, ratios = np.where(rng.random(x.shape) < 0.02, np.float32("nan"), x), []
        functions: list[Any] = [snjax.trend, snjax.test, snjax.locate, snjax.segment, snjax.shape]
        for function, data in [*((each, x) for each in functions), (snjax.trend, gappy)]:
            plain, adjusted = seconds(partial(function, data, 0), partial(function, data, 0, covariates=z), repeats=3)
            ratios.append(f"{adjusted / plain:.1f}")
        yield [f"{series:,} series of {n:,}", *ratios]


def speed() -> str:
    x = rng.standard_normal((20_000, 70))
    ours, theirs, bends = seconds(
        partial(snjax.trend, x, method="sen"),
        lambda: [pymannkendall.original_test(series) for series in x[:200]],
        partial(snjax.segment, x, model="linear"),
        repeats=3,
    )
    return (
        f"\nFor a series of 70, Sen's slope takes {1e6 * ours / len(x):.0f} µs, and pymannkendall "
        f"{100 * theirs / ours:.0f} times as long. Straight pieces take {1e6 * bends / len(x):.0f} µs.\n"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    warnings.simplefilter("ignore", UserWarning)  # hints at cycles, in noise that has none
    of_slopes = ["least squares", "Sen", "least squares, auto", "Sen, auto", "covariate, auto", "the same, `test`"]
    of_changes = ["false bends", "auto", "control", "one bend: found", "covered", "two steps: found", "covered"]
    of_cost = ["`trend`", "`test`", "`locate`", "`segment`", "`shape`", "`trend`, 2% gaps"]
    tables = (
        table("False alarms of slopes", ["Noise", *of_slopes], slopes(data))
        + table("Bends, and the intervals of dates", ["Noise", *of_changes], changes(data))
        + table("Time with three shared covariates, over that without", ["Data", *of_cost], cost())
        + speed()
    ).replace("\n## ", "\n### ")
    print(tables)
    page = DOCS / "regression.md"
    page.write_text(page.read_text().partition(MARK)[0] + MARK + tables)
