"""False alarms on noise with a real spectrum, and on 1/f noise: python benchmarks/real_noise.py STATIONS EEG

STATIONS is a netCDF file of daily temperatures by station, and EEG a recording that MNE reads. Random phases keep
a series' spectrum and make its mean constant. The tables stand in docs/which-test.md.
"""

import argparse
from collections.abc import Iterator

import mne
import numpy as np
import xarray as xr
from scipy import signal

import peers
import snjax
from snjax.backend import Array
from snjax.simulate import design, generate

RUNS = 4_000
rng = np.random.default_rng(0)


def with_random_phases(series: list[Array]) -> Iterator[Array]:
    for x in series:
        amplitude = np.abs(np.fft.rfft(x - x.mean()))
        phase = rng.random((RUNS // len(series), len(amplitude)))
        yield np.fft.irfft(amplitude * np.exp(2j * np.pi * phase), len(x))


def report(name: str, batches: Iterator[Array] | list[Array]) -> None:
    pvalues = [
        [*(snjax.test(x, method=m).pvalue for m in ("calibrated", "paper", "lrv")), peers.pettitt(x)] for x in batches
    ]
    print(
        f"| {name} | " + " | ".join(f"{rate:.1f}" for rate in 100 * (np.hstack(pvalues) <= 0.05).mean(1)) + " |",
        flush=True,
    )


def detrended(data: xr.DataArray, degree: int) -> list[Array]:
    """Each station's valid values, less a polynomial in time."""
    series = [(np.flatnonzero(~np.isnan(x)), x[~np.isnan(x)]) for x in data.transpose(..., "time").values]
    return [x - np.polynomial.Polynomial.fit(time, x, degree)(time) for time, x in series]


def stations(path: str) -> None:
    (daily,) = xr.load_dataset(path).values()
    anomalies = daily.groupby("time.dayofyear") - daily.groupby("time.dayofyear").mean()
    records = {
        "July means": anomalies.sel(time=anomalies.time.dt.month == 7).resample(time="YS").mean(),
        "monthly anomalies": anomalies.resample(time="MS").mean(),
        "daily anomalies, ten years": anomalies.sel(time=slice("1995", "2004")),
    }
    for name, data in records.items():
        for degree, trend in ((1, "a line"), (5, "a quintic")):
            report(f"stations, {name}, less {trend}", with_random_phases(detrended(data, degree)))


def high_passed(x: Array, rate: float, cutoff: float) -> Array:
    return signal.sosfiltfilt(signal.butter(4, cutoff, "highpass", fs=rate, output="sos"), x)


def eeg(path: str) -> None:
    data = snjax.from_mne(mne.io.read_raw(path, verbose="error"))
    report("EEG, as recorded", with_random_phases(list(data.values)))
    for cutoff in (0.01, 0.1, 1):
        report(
            f"EEG, high-passed at {cutoff} Hz",
            with_random_phases(list(high_passed(data.values, data.sampling_rate, cutoff))),
        )


def pink() -> None:
    for n in (500, 20_000):
        report(f"1/f, n = {n:,}", [x := np.asarray(generate(design(n, "1/f"), RUNS))])
    for cycles in (3, 10, 30, 100):
        report(f"1/f, n = 20,000, high-passed at {cycles} cycles a record", [high_passed(x, n, cycles)])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stations")
    parser.add_argument("eeg")
    args = parser.parse_args()
    print("| Noise | snjax | paper | CUSUM/LRV | Pettitt |\n|---|---|---|---|---|")
    stations(args.stations)
    eeg(args.eeg)
    pink()
