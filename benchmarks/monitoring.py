"""False alarms, delays and time of the monitor beside its peers, in about five minutes: python benchmarks/monitoring.py
DATA

It needs the extra `bench-full`, for the monitors of nrt.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import snjax
from control_runs import REGIONS, control_runs, power_law
from lawbook import kinds
from report import data_folder, percent, publish
from snjax.backend import Array
from snjax.simulate import design, generate
from timing import seconds

HISTORY, LENGTH, CHANGE, RUNS = 50, 150, 80, 2000
TIME = np.arange(LENGTH)
rng = np.random.default_rng(0)


def ours(x: Array, history: int = HISTORY, **options: Any) -> Array:
    """Like every monitor here, it gives the position of each row's alarm, or -1."""
    with warnings.catch_warnings(action="ignore"):  # in some histories, the noise looks like a change
        return snjax.monitor(x.astype("float32"), history=history, **options).alarm


def repeated_mann_kendall(x: Array) -> Array:
    """The test on the whole record so far, after each value."""
    score = np.cumsum([np.sign(x[:, t, None] - x[:, :t]).sum(1) for t in TIME], 0).T
    n = TIME[HISTORY:] + 1
    significant = np.abs(score[:, HISTORY:]) - 1 >= stats.norm.isf(0.025) * np.sqrt(n * (n - 1) * (2 * n + 5) / 18)
    return np.where(significant.any(1), HISTORY + significant.argmax(1), -1)


def of_nrt(name: str, x: Array) -> Array:
    """A monitor of nrt with its default sensitivity, for a constant mean without a cycle, fitted to the whole
    history."""
    from nrt.monitor import ccdc, cusum, ewma, iqr, mosum

    kind = {"CuSum": cusum.CuSum, "MoSum": mosum.MoSum, "EWMA": ewma.EWMA, "CCDC": ccdc.CCDC, "IQR": iqr.IQR}[name]
    images, days = x.T[:, None].astype(float), pd.date_range("1970-01-01", periods=LENGTH)
    coords = {"time": days[:HISTORY], "y": [0], "x": np.arange(len(x))}
    monitor = kind(trend=False, harmonic_order=0)
    with warnings.catch_warnings(action="ignore"):
        monitor.fit(xr.DataArray(images[:HISTORY], coords), method="OLS", screen_outliers=None)
        for image, day in zip(images[HISTORY:], days[HISTORY:], strict=True):
            monitor.monitor(image, day.to_pydatetime())
    return np.where(monitor.detection_date[0] > 0, monitor.detection_date[0].astype(int), -1)


MONITORS: dict[str, Callable[[Array], Array]] = {
    "snjax": ours,
    **{f"nrt, {name}": partial(of_nrt, name) for name in ("CuSum", "MoSum", "EWMA", "CCDC", "IQR")},
    "Mann-Kendall, repeated": repeated_mann_kendall,
}


def simulated(*noise: str, n: int = LENGTH, runs: int = RUNS, **settings: Any) -> Array:
    return np.asarray(generate(design(n, *noise, **settings), runs, 1))


def centuries(folder: Path, regions: str) -> Array:
    return control_runs(folder, regions).reshape(-1, LENGTH)


def noises(folder: Path) -> Iterator[tuple[str, Array]]:
    for regions in REGIONS:
        yield f"control runs, {regions}", centuries(folder, regions)
    for regions in REGIONS:
        yield f"the control runs on which constants were chosen, {regions}", centuries(folder.parent, regions)
    rest = snjax.read(folder / "rest_then_arithmetic.nc").eeg
    power = snjax.eeg.band_power(rest, ["theta", "alpha", "beta"]).isel(time=slice(2 * LENGTH))
    yield "resting EEG, band power", power.values.reshape(-1, LENGTH)
    yield "white", simulated()
    yield "AR(0.5)", simulated("ar(0.5)")
    yield "AR(0.9)", simulated("ar(0.9)")
    yield "1/f", power_law(1, RUNS, LENGTH)
    yield "Student t, 3 degrees", simulated("t3")
    yield "exponential", simulated("exponential")
    yield "seven dry days in ten", kinds.dry_days(rng, np.zeros((RUNS, LENGTH)))
    yield "one spike of 100", simulated() + 100 * (TIME == CHANGE)
    yield "a spread that triples gradually", simulated() * np.interp(TIME, [HISTORY, LENGTH], [1, 3])
    yield "a spread that triples at once", simulated() * np.where(TIME < CHANGE, 1, 3)
    for spread in ("sigma1", "sigma3"):
        yield f"the paper's (ls), {spread}", simulated("ls", spread=spread)


def changes(folder: Path) -> Iterator[list[str]]:
    land, since = centuries(folder, "land"), TIME - CHANGE
    means: dict[str, Array] = {f"a step of {size}": size * (since >= 0) for size in (1, 2, 3, 10, 1000)}
    means["a bend that adds 3 in 50 years"] = 3 * np.maximum(since, 0) / 50
    means["a rise of 5 within 10 years"] = 5 * np.clip((since + 1) / 10, 0, 1)
    for name, mean in means.items():
        yield [name, *(found_and_delay(each(land / land.std(1, keepdims=True) + mean)) for each in MONITORS.values())]


def found_and_delay(alarm: Array, change: int = CHANGE) -> str:
    """Of the series without an alarm before the change: the share with one after it, and the median delay of those."""
    delay = alarm[alarm >= change] - change
    return (
        f"{percent(len(delay) / (len(delay) + (alarm < 0).sum()), 0)}; {np.median(delay) if len(delay) else np.nan:.0f}"
    )


def other_lengths() -> Iterator[list[str]]:
    runs = 500
    for history, n in ((10, 100), (20, 100), (50, 1000), (360, 1200)):
        nulls = [simulated(noise, n=n, runs=runs) for noise in ("white", "ar(0.5)", "ar(0.9)")] + [
            power_law(1, runs, n)
        ]
        change = (history + n) // 2
        steps = (ours(nulls[0] + size * (np.arange(n) >= change), history) for size in (1, 3, 10))
        rates = (percent((ours(x, history) >= 0).mean()) for x in nulls)
        yield [f"{history}; {n:,}", *rates, *(found_and_delay(alarm, change) for alarm in steps)]


def times() -> Iterator[list[str]]:
    grid = rng.standard_normal((50_000, LENGTH), "float32")
    rivals = {name: each for name, each in MONITORS.items() if name.startswith(("snjax", "nrt"))}
    test, *others = seconds(
        partial(snjax.test, grid, memory="auto"), *(partial(f, grid) for f in rivals.values()), repeats=3
    )
    for name, each in zip(rivals, others, strict=True):
        yield [f"{name}: 50,000 series of 150", f"{each:.2f}", f"{each / test:.1f}"]

    power = xr.DataArray(rng.standard_normal((64, 5, 121)), {"time": np.arange(121) / 2}, ("channel", "band", "time"))
    for words, joint in {"each by itself": None, "jointly": ["channel", "band"]}.items():
        earlier = power[..., :120].sncusum.monitor(history=120, joint=joint)
        (update,) = seconds(partial(power[..., 120:].sncusum.monitor, resume=earlier))
        yield [f"snjax: one window of 320 labelled band powers, {words}", f"{update:.3f}", ""]


if __name__ == "__main__":
    held_out = data_folder(__doc__) / "held-out"
    rows = ([name, *(percent((each(x) >= 0).mean()) for each in MONITORS.values())] for name, x in noises(held_out))
    publish("false alarms", ["Noise", *MONITORS], rows)
    publish("delays", ["Change", *MONITORS], changes(held_out))
    heads = ["History; record", "white", "AR(0.5)", "AR(0.9)", "1/f", *(f"a step of {size}" for size in (1, 3, 10))]
    publish("other lengths", heads, other_lengths())
    publish("times", ["Work", "Seconds", 'Over `test(memory="auto")`'], times())
