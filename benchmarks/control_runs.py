"""Regenerate the real-noise tables of docs/scorecard.md, in about five minutes: python benchmarks/control_runs.py DATA

DATA is a folder with the files that are named below. docs/scorecard.md credits their sources.
"""

import argparse
import itertools
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mne
import numpy as np
import xarray as xr
from scipy import signal

import peers
import snjax
from scorecard import DOCS, MARK, judged, table
from snjax.backend import Array

OWN_MARK = "<!-- benchmarks/control_runs.py writes what follows -->\n"
TESTS = ("snjax", "auto", "long memory", "control", "Pettitt", "Mann-Kendall", "Hamed-Rao")
LENGTHS = (40, 70, 150)
LARGE = ["WORLD", "NH", "SH", "OCEAN", "AMV"]
MOST_ALARMS = {"land": (10, 6, 6.5), "ocean": (10, 6, 7.5), "large": (17, 11, 10)}
"""Under auto, with long memory, and with a control."""
LEAST_FOUND = {1951: (80, 55, 82), 1981: (55, 25, 68)}
FITTED, HELD_OUT = slice(0, None, 2), slice(1, None, 2)
"""The models on which the prior of auto was chosen, and the others."""
MOST_WITH_REPLICATES = 7
rng = np.random.default_rng(0)


def rate(x: Array, **options: Any) -> float:
    return float(100 * snjax.test(x, backend="numpy", **options).reject.mean())


def every_test(x: Array, control: Array) -> list[float]:
    others = 100 * (np.array([peers.pettitt(x), *peers.mann_kendall(x)]) <= 0.05).mean(1)
    return [rate(x), rate(x, memory="auto"), rate(x, memory="long"), rate(x, control=control), *others]


def row(
    name: str, rates: list[float], low: tuple[float, ...] = (0, 0, 0), high: tuple[float, ...] = (18, 6, 7.5)
) -> list[str]:
    bounded = map(judged, rates[1:4], low, high)
    return [name, f"{rates[0]:.1f}", *bounded, *(f"{each:.1f}" for each in rates[4:])]


def control_runs(folder: Path, regions: str, models: slice = slice(None)) -> Array:
    """The first 450 years of each run that has them, less its drift."""
    tas = xr.load_dataset(folder / "unforced" / f"control_{regions}.nc").tas
    runs = (tas.sel(region=LARGE) if regions == "large" else tas).values[..., :450]
    runs = runs[np.isfinite(runs).all(-1).any(1)][models].reshape(-1, 450)
    return signal.detrend(runs[np.isfinite(runs).all(1)].astype(float))


def windows(runs: Array, n: int) -> tuple[Array, Array]:
    """End to end within the first and the last 150 years, each with the other 300 for a control."""
    ends = ((runs[:, :150], runs[:, 150:]), (runs[:, 300:], runs[:, :300]))
    x, control = zip(*((end[:, i : i + n], rest) for end, rest in ends for i in range(0, 151 - n, n)), strict=True)
    return np.vstack(x), np.vstack(control)


def alpha_power(folder: Path) -> tuple[Array, Array]:
    """Its logarithm in half seconds: each of three minutes of rest, and the other two."""
    rest = xr.load_dataset(folder / "eeg" / "rest_then_arithmetic.nc").eeg.values[..., :22_500].reshape(-1, 22_500)
    frequency, _, power = signal.spectrogram(rest, 125, "hann", 62, 0)
    minutes = np.log(power[:, (frequency >= 8) & (frequency <= 13), :360].mean(1)).reshape(-1, 3, 120)
    others = [np.delete(minutes, i, 1).reshape(-1, 240) for i in range(3)]
    return np.vstack(minutes.transpose(1, 0, 2)), np.vstack(others)


def power_law(power: float, runs: int, n: int) -> Array:
    """From a period of four records down."""
    amplitude = np.arange(2 * n + 1).clip(1) ** (-power / 2)
    real, imaginary = rng.standard_normal((2, runs, len(amplitude)))
    return np.fft.irfft(amplitude * (real + 1j * imaginary))[:, :n]


def false_alarms(folder: Path) -> Iterator[list[str]]:
    for regions, most in MOST_ALARMS.items():
        runs = control_runs(folder, regions)
        for n in LENGTHS:
            yield row(f"control runs, {regions}, {n} years", every_test(*windows(runs, n)), high=most)
    yield row("resting EEG, alpha power, a minute", every_test(*alpha_power(folder)), high=(10, 6, 7.5))
    for power, name in ((0.5, "1/f^0.5"), (1, "1/f")):
        for n in (100, 500):
            yield row(f"{name}, n = {n}", every_test(power_law(power, 2000, n), power_law(power, 2000, 3 * n)))


def warming(folder: Path, start: int) -> tuple[Array, Array]:
    """Every grid cell of two members from `start` to 2020, and their difference for a control."""
    tas = xr.load_dataset(folder / "climate" / "ipsl_members_annual.nc").tas.astype(float).transpose(..., "time")
    control = np.tile((tas[0] - tas[1]).values.reshape(400, -1) / 2**0.5, (2, 1))
    return tas.sel(time=slice(start, 2020)).values.reshape(800, -1), control


def earlier_model(folder: Path, n: int) -> tuple[Array, Array]:
    """The last n years of four members, at every third latitude and fourth longitude; likewise a control."""
    tas = xr.load_dataset(folder / "climate" / "pcm_all_members.nc").tas[..., ::3, ::4].transpose(..., "time").values
    control = (tas - np.roll(tas, 1, 0)).reshape(-1, tas.shape[-1]) / 2**0.5
    return tas[..., -n:].reshape(-1, n).astype(float), control


def mann_kendall_at_true_level(x: Array, unchanged: Array) -> str:
    """Its power at the threshold that gives 5% false alarms on `unchanged`, cut into windows as long as the series."""
    n = x.shape[1]
    null = unchanged[:, : unchanged.shape[1] // n * n].reshape(-1, n)
    return f"{100 * np.mean(peers.mann_kendall(x)[0] <= np.quantile(peers.mann_kendall(null)[0], 0.05)):.1f}"


def found(folder: Path) -> Iterator[list[str]]:
    def power(name: str, x: Array, control: Array, *low: float) -> list[str]:
        return [*row(name, every_test(x, control), low, (100, 100, 100)), mann_kendall_at_true_level(x, control)]

    for start, least in LEAST_FOUND.items():
        yield power(f"warming, {start}-2020", *warming(folder, start), *least)
    for n, low in ((40, 25), (70, 39), (110, 60)):
        yield power(f"warming in PCM, the last {n} years", *earlier_model(folder, n), low, 0, 0)
    for r, n, height, low in ((0, 40, 2, 94), (0.5, 60, 2, 74), (0.5, 100, 4, 99)):
        noise = signal.lfilter([(1 - r**2) ** 0.5], [1, -r], rng.standard_normal((2000, 5 * n)))
        x, name = noise[:, -n:] + height * (np.arange(n) >= n / 2), f"AR(1), {r}" if r else "white noise"
        yield power(f"{name}, n = {n}, a step of {height}", x, noise[:, 30 : 30 + 3 * n], low, 0, 0)
    time = np.arange(500.0)
    for name, change, lows in (("step", 1.0 * (time >= 250), (88, 85)), ("trend", time, (95, 90))):
        x = rng.standard_normal((2000, 500)) + 5 * change / (change.std() * 500**0.5)
        yield power(f"white noise, n = 500, a {name} of strength 5", x, rng.standard_normal((2000, 1500)), *lows, 0)


def by_half(folder: Path) -> Iterator[list[str]]:
    for regions in MOST_ALARMS:
        halves = (control_runs(folder, regions, models) for models in (FITTED, HELD_OUT))
        rates = (" / ".join(f"{rate(windows(runs, n)[0], memory='auto'):.1f}" for n in LENGTHS) for runs in halves)
        yield [regions, *rates]


def unforced_maps(folder: Path) -> Iterator[list[str]]:
    """Differences between members, in windows of 70 years that start every 35."""
    files = (folder / "climate" / name for name in ("ipsl_members_annual.nc", "pcm_all_members.nc"))
    models = [xr.load_dataset(path).tas.astype(float).transpose(..., "time").values for path in files]
    differences = [a - b for members in models for a, b in itertools.combinations(members, 2)]
    maps = [each[..., i : i + 70] for each in differences for i in range(0, each.shape[-1] - 69, 35)]
    counts = (sum(rate(x, memory=memory, correction="fdr") > 0 for x in maps) for memory in ("short", "auto", "long"))
    yield [f"of {len(maps)}", *map(str, counts)]


def with_replicates(folder: Path) -> Iterator[list[str]]:
    for regions in ("land", "ocean"):
        runs = control_runs(folder, regions)
        for n in LENGTHS:
            cuts = (runs[:, : 450 // (k * n) * k * n].reshape(-1, k, n) if k * n <= 450 else None for k in (2, 3, 6))
            rates = ("" if x is None else judged(rate(x, replicates=1), 0, MOST_WITH_REPLICATES) for x in cuts)
            yield [f"false alarms: control runs, {regions}, {n} years", *rates, ""]

    raw = mne.io.read_raw(folder / "eeg" / "test_raw.set", preload=True, verbose="error")
    eeg, second = raw.get_data(), np.arange(-26, 102)
    onsets = (rng.integers(26, eeg.shape[1] - 102, (100, k, 1)) for k in (2, 3, 6, 80))
    alarms = (judged(rate(eeg[:, each + second], replicates=2), 0, MOST_WITH_REPLICATES) for each in onsets)
    yield ["false alarms: a second of EEG at random onsets", *alarms]
    shown = raw.time_as_index(raw.annotations.onset[raw.annotations.description == "square"])
    trials = (eeg[:, shown[: 80 // k * k].reshape(-1, k, 1) + second] for k in (2, 3, 6, 80))
    yield ["found: the response to a visual stimulus, by channel", *(f"{rate(x, replicates=2):.1f}" for x in trials)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    warnings.simplefilter("ignore", UserWarning)  # hints at cycles, in noise that has none
    tables = (
        table("False alarms on real noise", ["Noise", *TESTS], false_alarms(data))
        + table("False alarms of auto at 40 / 70 / 150 years", ["Regions", "fitted on", "held out"], by_half(data))
        + table("Unforced maps with any discovery", ["At an FDR of 5%", *TESTS[:3]], unforced_maps(data))
        + table("What that costs in power", ["Change", *TESTS, "Mann-Kendall at a true 5%"], found(data))
        + table("Replicates", ["", "2", "3", "6", "80"], with_replicates(data))
    )
    print(tables)
    page = DOCS / "scorecard.md"
    head, _, rest = page.read_text().partition(MARK)
    page.write_text(f"{head.partition(OWN_MARK)[0]}{OWN_MARK}{tables}\n{MARK}{rest}")
