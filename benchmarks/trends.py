"""Regenerate the tables of docs/trends.md, in about two minutes: python benchmarks/trends.py DATA

DATA is the folder that control_runs.py reads.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import peers
import snjax
import targets
from control_runs import LENGTHS, control_runs, power_law, windows
from scorecard import DOCS, judged, seed, table
from snjax.backend import Array
from snjax.simulate import design, generate

MARK = "<!-- benchmarks/trends.py writes what follows -->\n"
TESTS = ("`trend`", "auto", "long memory", "control", "Mann-Kendall", "Hamed-Rao")
MOST_ALARMS = {"land": (10, 10, 6, 6), "ocean": (12, 10, 6.5, 6.5), "large": (19, 17, 13, 13)}
LEAST_FOUND = {1951: (78, 0, 60, 77), 1981: (64, 0, 38, 67)}
RUNS = 10_000
rng = np.random.default_rng(0)


def rate(x: Array, **options: Any) -> float:
    return float(100 * snjax.trend(x, backend="numpy", **options).reject.mean())


def row(
    name: str, x: Array, control: Array, low: tuple[float, ...] = (0,) * 4, high: tuple[float, ...] = (100,) * 4
) -> list[str]:
    ours = rate(x), rate(x, memory="auto"), rate(x, memory="long"), rate(x, control=control)
    return [name, *map(judged, ours, low, high), *(f"{100 * np.mean(p <= 0.05):.1f}" for p in peers.mann_kendall(x))]


def false_alarms(folder: Path) -> Iterator[list[str]]:
    for regions, most in MOST_ALARMS.items():
        runs = control_runs(folder, regions)
        for n in LENGTHS:
            yield row(f"control runs, {regions}, {n} years", *windows(runs, n), high=most)
    yield row("1/f, n = 100", power_law(1, 2000, 100), power_law(1, 2000, 300))


def found(folder: Path) -> Iterator[list[str]]:
    tas = xr.load_dataset(folder / "climate" / "ipsl_members_annual.nc").tas.astype(float).transpose(..., "time")
    control = np.tile((tas[0] - tas[1]).values.reshape(400, -1) / 2**0.5, (2, 1))
    for start, least in LEAST_FOUND.items():
        yield row(f"warming, {start}-2020", tas.sel(time=slice(start, 2020)).values.reshape(800, -1), control, least)
    for n, rise, low in ((40, 2, 82), (60, 1.5, 80)):
        x = rng.standard_normal((RUNS, n)) + np.linspace(0, rise, n)
        yield row(f"white noise, n = {n}, a rise of {rise}", x, rng.standard_normal((RUNS, 300)), (low, 0, 0, 0))


def with_replicates(folder: Path) -> Iterator[list[str]]:
    for regions in ("land", "ocean"):
        runs = control_runs(folder, regions)
        cuts = (runs[:, : 450 // (70 * k) * 70 * k].reshape(-1, k, 70) for k in (2, 3, 6))
        yield [f"control runs, {regions}, 70 years", *(judged(rate(x, replicates=1), 0, 7) for x in cuts)]


def coverage() -> Iterator[list[str]]:
    for name, settings in targets.NULLS.items():
        covered = []
        for n in (200, 500):
            fit = snjax.trend(np.asarray(generate(design(n, **settings), RUNS, seed(name, n))) + np.arange(n) / n)
            covered.append(judged(100 * np.mean((fit.lower <= 1 / n) & (fit.upper >= 1 / n)), 92.5))
        yield [name, *covered]


def named(folder: Path) -> Iterator[list[str]]:
    runs = control_runs(folder, "land")
    cases = [(snjax.Shape.STEP, at) for at in (0.3, 0.5, 0.7)] + [(snjax.Shape.TREND, 0.0)]
    for shape, at in cases + [(snjax.Shape.BEND, at) for at in (0.3, 0.5, 0.7)]:
        rates = []
        for n in LENGTHS[1:]:
            x, t = windows(runs, n)[0], np.arange(n) / n
            form = 1.0 * (t >= at) if shape == snjax.Shape.STEP else np.maximum(t - at, 0)
            best = snjax.shape(x / x.std(1, keepdims=True) + form / form.std(), backend="numpy").best
            rates.append(judged(100 * np.mean(best == shape), 85, digits=0))
        yield [shape.name.lower() + f" at {at:.0%}" * (at > 0), *rates]


def cost() -> Iterator[list[str]]:
    def seconds(function: Callable[..., Any], x: Array) -> float:
        start = time.process_time()
        function(x, 0, backend="jax")
        return time.process_time() - start

    for n, series in ((100, 30_000), (1_000, 10_000), (14_600, 1_000)):
        whole = rng.standard_normal((n, series), "float32")
        ratios = []
        for x in (whole, np.where(rng.random(whole.shape) < 0.02, np.nan, whole)):
            default, ours = np.min([[seconds(f, x) for f in (snjax.test, snjax.trend)] for _ in range(8)], 0)
            ratios.append(judged(ours / default, 0, 2))
        yield [f"{series:,} series of {n:,}", *ratios]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    warnings.simplefilter("ignore", UserWarning)  # hints at cycles, in noise that has none
    tables = (
        table("False alarms", ["Noise", *TESTS], false_alarms(data))
        + table("Trends found", ["Change", *TESTS], found(data))
        + table("False alarms with replicates", ["Noise", "2 members", "3", "6"], with_replicates(data))
        + table("Coverage of the 95% interval", ["Noise", "n = 200", "n = 500"], coverage())
        + table("Shapes named rightly", ["One standard deviation, over land", "70 years", "150 years"], named(data))
        + table("CPU time, in that of the default test", ["JAX on a two-core CPU", "no gaps", "2% gaps"], cost())
    ).replace("\n## ", "\n### ")
    print(tables)
    page = DOCS / "trends.md"
    page.write_text(page.read_text().partition(MARK)[0] + MARK + tables)
