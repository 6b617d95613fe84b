"""False alarms and power on real noise, in about five minutes: python benchmarks/control_runs.py DATA"""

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
import random_means
import snjax
from report import data_folder, percent, publish
from snjax.backend import Array

TESTS = ("auto", "short", "long", "control", "Pettitt", "Mann-Kendall", "Hamed-Rao")
REGIONS = ("land", "ocean", "large")
LENGTHS = (40, 70, 150)
LARGE = ["WORLD", "NH", "SH", "OCEAN", "AMV"]
FITTED, HELD_OUT = slice(0, None, 2), slice(1, None, 2)
"""The models on which the prior of auto was chosen, and the others."""
rng = np.random.default_rng(0)


def rate(x: Array, **options: Any) -> float:
    return float(100 * snjax.test(x, backend="numpy", **options).reject.mean())


def pvalues(x: Array, control: Array) -> Array:
    """A row for each of the `TESTS`."""
    described: list[dict[str, Any]] = [*({"memory": memory} for memory in TESTS[:3]), {"control": control}]
    ours = (snjax.test(x, backend="numpy", **keywords).pvalue for keywords in described)
    return np.array([*ours, peers.pettitt(x), *peers.mann_kendall(x)])


def row(name: str, x: Array, control: Array) -> list[str]:
    return [name, *map(percent, (pvalues(x, control) <= 0.05).mean(1))]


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
    for regions in REGIONS:
        runs = control_runs(folder, regions)
        for n in LENGTHS:
            yield row(f"control runs, {regions}, {n} years", *windows(runs, n))
    yield row("resting EEG, alpha power, a minute", *alpha_power(folder))
    for power, name in ((0.5, "1/f^0.5"), (1, "1/f")):
        for n in (100, 500):
            yield row(f"{name}, n = {n}", power_law(power, 2000, n), power_law(power, 2000, 3 * n))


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
    def power(name: str, x: Array, control: Array) -> list[str]:
        return [*row(name, x, control), mann_kendall_at_true_level(x, control)]

    for start in (1951, 1981):
        yield power(f"warming in IPSL, {start}-2020", *warming(folder, start))
    for n in (40, 70, 110):
        yield power(f"warming in PCM, the last {n} years", *earlier_model(folder, n))
    for r, n, height in ((0, 40, 2), (0.5, 60, 2), (0.5, 100, 4)):
        noise = signal.lfilter([(1 - r**2) ** 0.5], [1, -r], rng.standard_normal((2000, 5 * n)))
        x, name = noise[:, -n:] + height * (np.arange(n) >= n / 2), f"AR(1), {r}" if r else "white noise"
        yield power(f"{name}, n = {n}, a step of {height}", x, noise[:, 30 : 30 + 3 * n])
    time = np.arange(500.0)
    for name, change in (("step", 1.0 * (time >= 250)), ("trend", time)):
        x = rng.standard_normal((2000, 500)) + 5 * change / (change.std() * 500**0.5)
        yield power(f"white noise, n = 500, a {name} of strength 5", x, rng.standard_normal((2000, 1500)))


def at_equal_false_alarms(folder: Path) -> Iterator[list[str]]:
    """On 70 years of the held-out regional runs. For its power, each test gets the threshold that 5% of them pass."""
    x, control = windows(np.vstack([control_runs(folder, regions, HELD_OUT) for regions in REGIONS[:2]]), 70)
    x, t = x / x.std(1, keepdims=True), np.linspace(0, 1, 70)
    unchanged = pvalues(x, control)
    threshold = np.nanquantile(unchanged, 0.05, axis=1, keepdims=True)
    several = 2 * random_means.draw(np.random.default_rng(0), random_means.pieces, *x.shape)
    power = [(pvalues(x + change, control) <= threshold).mean(1) for change in (t > 0.5, 1.5 * t, several)]
    rates = dict(zip(TESTS, np.array([(unchanged <= 0.05).mean(1), *power]).T, strict=True))
    names = {
        "auto": 'snjax, `memory="auto"`',
        "control": "snjax, `control=`",
        "Hamed-Rao": "the same, after Hamed and Rao",
    }
    for test in ("auto", "control", "Pettitt", "Mann-Kendall", "Hamed-Rao"):
        yield [names.get(test, test), *(f"{each:.0%}" for each in rates[test])]


def by_half(folder: Path) -> Iterator[list[str]]:
    for regions in REGIONS:
        halves = (control_runs(folder, regions, models) for models in (FITTED, HELD_OUT))
        rates = (" / ".join(f"{rate(windows(runs, n)[0], memory='auto'):.1f}" for n in LENGTHS) for runs in halves)
        yield [regions, *rates]


def unforced_maps(folder: Path) -> Iterator[list[str]]:
    """Differences between members, in windows of 70 years that start every 35."""
    files = (folder / "climate" / name for name in ("ipsl_members_annual.nc", "pcm_all_members.nc"))
    models = [xr.load_dataset(path).tas.astype(float).transpose(..., "time").values for path in files]
    differences = [a - b for members in models for a, b in itertools.combinations(members, 2)]
    maps = [each[..., i : i + 70] for each in differences for i in range(0, each.shape[-1] - 69, 35)]
    counts = (sum(rate(x, memory=memory, correction="fdr") > 0 for x in maps) for memory in TESTS[:3])
    yield [f"of {len(maps)}", *map(str, counts)]


def with_replicates(folder: Path) -> Iterator[list[str]]:
    for regions in ("land", "ocean"):
        runs = control_runs(folder, regions)
        for n in LENGTHS:
            cuts = (runs[:, : 450 // (k * n) * k * n].reshape(-1, k, n) if k * n <= 450 else None for k in (2, 3, 6))
            rates = ("" if x is None else f"{rate(x, replicates=1):.1f}" for x in cuts)
            yield [f"false alarms: control runs, {regions}, {n} years", *rates, ""]

    raw = mne.io.read_raw(folder / "eeg" / "test_raw.set", preload=True, verbose="error")
    eeg, second = raw.get_data(), np.arange(-26, 102)
    onsets = (rng.integers(26, eeg.shape[1] - 102, (100, k, 1)) for k in (2, 3, 6, 80))
    alarms = (f"{rate(eeg[:, each + second], replicates=2):.1f}" for each in onsets)
    yield ["false alarms: a second of EEG at random onsets", *alarms]
    shown = raw.time_as_index(raw.annotations.onset[raw.annotations.description == "square"])
    trials = (eeg[:, shown[: 80 // k * k].reshape(-1, k, 1) + second] for k in (2, 3, 6, 80))
    yield ["found: the response to a visual stimulus, by channel", *(f"{rate(x, replicates=2):.1f}" for x in trials)]


if __name__ == "__main__":
    data = data_folder(__doc__)
    warnings.simplefilter("ignore", UserWarning)  # hints at cycles, in noise that has none
    heads = ["Test", "False alarms at p ≤ 0.05", "At 5% false alarms: a step found", "a trend", "one to five changes"]
    publish("equal false alarms", heads, at_equal_false_alarms(data))
    publish("false alarms", ["Noise", *TESTS], false_alarms(data))
    publish("held out", ["Regions", "Models fitted on", "Models held out"], by_half(data))
    publish("maps", ["Maps with any discovery", *TESTS[:3]], unforced_maps(data))
    publish("power", ["Change", *TESTS, "Mann-Kendall at a true 5%"], found(data))
    publish("replicates", ["Replicates", "2", "3", "6", "80"], with_replicates(data))
