"""`onset` and `groups` beside MNE's cluster test, on epochs cut from resting EEG: python benchmarks/evoked.py DATA"""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np
import xarray as xr

import snjax
from eeg import at_rest
from report import data_folder, percent, publish
from snjax.backend import Array
from timing import seconds

BEFORE, AFTER = 0.2, 0.6
"""Seconds of an epoch."""

RESPONSES: dict[str, Callable[[Array], Array]] = {
    "S-shaped, peak after 100 ms": lambda s: np.sin(np.pi * np.clip(s / 0.2, 0, 1)) ** 2,
    "S-shaped, peak after 200 ms": lambda s: np.sin(np.pi * np.clip(s / 0.4, 0, 1)) ** 2,
    "half a sine, peak after 100 ms": lambda s: np.sin(np.pi * np.clip(s / 0.2, 0, 1)),
    "straight for 300 ms": lambda s: np.clip(s / 0.3, 0, 1),
    "sharp, peak after 20 ms": lambda s: np.clip(s / 0.02, 0, 1) * np.exp(-np.maximum(s, 0) / 0.2),
    "a plateau after 50 ms": lambda s: np.clip(s / 0.05, 0, 1),
}
"""Each is a function of the seconds since its onset."""

DURATIONS = dict(zip(RESPONSES, (0.2, 0.4, 0.2), strict=False))
"""In seconds, of those that end."""


def filtered(record: xr.DataArray, band: tuple[float, float], rate: float | None = None) -> xr.DataArray:
    own = 1 / float(record.time[1] - record.time[0])
    values = mne.filter.filter_data(record.values.astype(float), own, *band, verbose="error")
    values = mne.filter.resample(values, rate, own, verbose="error") if rate else values
    return xr.DataArray(values, {"time": np.arange(values.shape[-1]) / (rate or own)}, ("channel", "time"))


def cut(record: xr.DataArray, count: int, rng: np.random.Generator) -> xr.DataArray:
    """Epochs at random times, which do not overlap."""
    step = float(record.time[1])
    time = np.arange(-round(BEFORE / step), round(AFTER / step)) * step
    slack = rng.integers(0, record.sizes["time"] - count * len(time), count)
    starts = rng.permutation(np.sort(slack) + len(time) * np.arange(count))
    values = record.values[:, starts[:, None] + np.arange(len(time))]
    return xr.DataArray(values, {"time": time}, ("channel", "epoch", "time"))


def draws(records: list[xr.DataArray], count: int, runs: int) -> Iterator[xr.DataArray]:
    rng = np.random.default_rng(count)
    return (cut(records[run % len(records)], count, rng) for run in range(runs))


def false_alarms(records: list[xr.DataArray], count: int, runs: int = 400) -> tuple[float, float]:
    """The share of single channels, and of whole heads. After the event the noise grows to thrice its size."""
    found = []
    for epochs in draws(records, count, runs):
        epochs = epochs * np.interp(epochs.time, [0, 0.3], [1, 3])
        pvalue = epochs.sncusum.onset(replicates="epoch", backend="numpy").pvalue.values
        found.append([(pvalue <= 0.05).mean(), pvalue.min() * pvalue.size <= 0.05])
    return tuple(np.mean(found, 0))


def false_differences(records: list[xr.DataArray], sizes: tuple[int, int], ratio: float, runs: int = 400) -> Array:
    """By `onset`, `test` and `trend`. The groups share a response, and the second has its noise times `ratio`."""
    second, found = np.repeat([False, True], sizes), []
    for epochs in draws(records, sum(sizes), runs):
        response = 2 * float(epochs.std()) * RESPONSES["half a sine, peak after 100 ms"](epochs.time.values - 0.1)
        accessor = (epochs * np.where(second, ratio, 1)[:, None] + response).sncusum
        calls = (accessor.onset, accessor.test, accessor.trend)
        found.append([call(replicates="epoch", groups=second, backend="numpy").reject.mean() for call in calls])
    return np.mean(found, 0)


def cluster_test(trials: Array, **more: Any) -> tuple[Array, float]:
    """The times in MNE's significant clusters, and its least p-value."""
    with mne.use_log_level("error"):
        _, clusters, pvalues, _ = mne.stats.permutation_cluster_1samp_test(trials, n_permutations=1000, seed=0, **more)
    found = [cluster[0] for cluster, pvalue in zip(clusters, pvalues, strict=True) if pvalue <= 0.05]
    return np.sort(np.concatenate(found)) if found else np.zeros(0, int), min(pvalues, default=1)


def planted_onsets(records: list[xr.DataArray], name: str, jitter: float = 0, runs: int = 200) -> Array:
    """In ms, the errors of `onset`, of `latest` and of the cluster test's first time, or NaN; a row for each run.

    A response of either sign and 1.5 standard deviations begins at 80 to 160 ms, in 40 trials of one channel. With
    `jitter`, it comes up to so many seconds later in each trial, and the earliest counts.
    """
    rng, errors = np.random.default_rng(1), []
    for epochs in draws(records, 40, runs):
        trials, time = epochs[rng.integers(len(epochs))], epochs.time.values
        starts = rng.uniform(0.08, 0.16) + rng.uniform(0, jitter, (40, 1))
        trials = trials + rng.choice([-1.5, 1.5]) * float(trials.std()) * RESPONSES[name](time - starts)
        found = trials.sncusum.onset(replicates="epoch", backend="numpy")
        times, _ = cluster_test((trials - trials[:, time < 0].mean("time")).values)
        first = time[times[0]] if len(times) else np.nan
        errors.append(1000 * (np.array([found.time_onset, found.time_latest, first]) - starts.min()))
    return np.array(errors)


def with_response(
    records: list[xr.DataArray], name: str, start: float, size: float, count: int, runs: int
) -> xr.DataArray:
    """Runs of trials of one channel each, with a response of so many standard deviations."""
    rng = np.random.default_rng(round(1000 * start))
    drawn = (cut(records[run % len(records)], count, rng) for run in range(runs))
    noise = xr.concat([epochs[rng.integers(len(epochs))] for epochs in drawn], "run")
    return noise / noise.std(["epoch", "time"]) + size * RESPONSES[name](noise.time.values - start)


def of_strengths(records: list[xr.DataArray]) -> Iterator[list[str]]:
    """The median of the signed errors of the onset in ms, where a response is found; and the offset's errors."""
    for name in RESPONSES:
        runs = (with_response(records, name, 0.1, size, 40, 200) for size in (0.6, 1.5, 4))
        weak, usual, strong = (each.sncusum.onset(replicates="epoch", backend="numpy") for each in runs)
        errors = (f"{1000 * (each.time_onset.median() - 0.1):+.0f}" for each in (weak, usual, strong))
        offset = f"{1000 * abs(usual.time_offset - 0.1 - DURATIONS[name]).median():.0f}" if name in DURATIONS else ""
        yield [name, *errors, offset, percent(float((usual.offset < 0).mean()), 0)]


def of_intervals(records: list[xr.DataArray]) -> Iterator[list[str]]:
    """In two independent sets of 60 trials. The responses begin between two samples, and 64 ms apart."""
    for name in RESPONSES:
        runs = (with_response(records, name, start, 1.5, 60, 300) for start in (0.102, 0.166))
        early, late = (each.sncusum.onset(replicates="epoch", resamples=1000, backend="numpy") for each in runs)
        covered = (early.time_onset_lower < 0.105) & (early.time_onset_upper > 0.103)  # its first value is at 104 ms
        width = 1000 * (early.time_onset_upper - early.time_onset_lower).median()
        low, high = (1000 * (late.time_resampled - early.time_resampled)).round().quantile([0.025, 0.975], "resample")
        rates = (percent(float(each.mean()), 0) for each in (covered, low > 0, (low <= 64) & (high >= 64)))
        yield [name, f"{width:.0f}", *rates]


def of_halves(path: Path) -> Iterator[list[str]]:
    """How often the interval of a difference of onsets leaves out zero, with and without a warning of the component."""
    with mne.use_log_level("error"):
        raw = mne.io.read_raw(path, preload=True).filter(None, 30, phase="minimum")
        epochs = mne.Epochs(raw, mne.events_from_annotations(raw, {"square": 1})[0], tmin=-0.2, tmax=0.7)
    trials, rng = snjax.from_mne(epochs).drop_isel(channel=[1, 5]), np.random.default_rng(0)  # those two are the eyes
    wrong: dict[str, list[bool]] = {"without a warning": [], "with one": []}
    for order in (rng.permutation(80).reshape(2, 40) for _ in range(20)):
        for channel in trials.transpose("channel", ...):
            with warnings.catch_warnings(record=True, action="always") as said:
                a, b = (
                    channel[half].sncusum.onset(replicates="epoch", resamples=400, backend="numpy") for half in order
                )
            if a.reject and b.reject:
                low, high = (a.time_resampled - b.time_resampled).quantile([0.025, 0.975]).values
                warned = any("edge of significance" in str(each.message) for each in said)
                wrong["with one" if warned else "without a warning"].append(low > 0 or high < 0)
    return ([name, str(len(each)), percent(float(np.mean(each)), 0)] for name, each in wrong.items())


def cost_of_resamples(records: list[xr.DataArray]) -> Iterator[list[str]]:
    for runs in (1, 64):
        onset = with_response(records, "half a sine, peak after 100 ms", 0.1, 1.5, 60, runs).sncusum.onset
        calls = (
            partial(onset, replicates="epoch", backend=b, resamples=r) for b in ("jax", "numpy") for r in (0, 1000)
        )
        times = seconds(*calls, repeats=5)
        yield [str(runs), f"{times[1] / times[0]:.0f}", f"{times[3] / times[2]:.0f}"]


def attention(erp: xr.DataArray) -> Iterator[list[str]]:
    """Each factor of the paired design, averaged over the other two."""
    factors, time = [dim for dim in erp.dims if erp.sizes[dim] == 2], 1000 * erp.time.values
    for factor in factors:
        difference = erp.diff(factor).mean(factors).transpose("subject", "time")
        found, (times, pvalue) = difference.sncusum.onset(replicates="subject"), cluster_test(difference.values)
        ours = f"{1000 * float(found.time_onset):.0f} ms; by {1000 * float(found.time_latest):.0f} ms"
        theirs = f"{time[times[0]]:.0f} to {time[times[-1]]:.0f} ms" if len(times) else ""
        yield [str(factor), f"{float(found.pvalue):.1g}", ours * bool(found.reject), f"{pvalue:.1g}", theirs]


def speed(record: xr.DataArray) -> list[str]:
    """For 100 trials of all the channels, with the neighbours that their names give."""
    epochs = cut(record, 100, np.random.default_rng(0))
    names = [str(name) for name in record.attrs["channels"]]
    info = mne.create_info(names, 1, "eeg").set_montage("standard_1005", match_case=False, verbose="error")
    with mne.use_log_level("error"):
        adjacency = mne.channels.find_ch_adjacency(info, "eeg")[0]
    trials = np.ascontiguousarray(epochs.transpose("epoch", "time", "channel"))
    ours, theirs = seconds(
        partial(epochs.sncusum.onset, replicates="epoch", joint="channel"),
        partial(cluster_test, trials, adjacency=adjacency),
        repeats=3,
    )
    return ["{} trials, {} times, {} channels".format(*trials.shape), f"{ours:.2f} s", f"{theirs / ours:.0f} x that"]


def of_one_group(people: dict[str, list[xr.DataArray]]) -> Iterator[list[str]]:
    for name, records in people.items():
        for band in [(0.5, 30), (1, 12)]:
            rates = (false_alarms([filtered(each, band) for each in records], count) for count in (8, 20, 50))
            yield [f"{name}, {band[0]} to {band[1]} Hz", *(" / ".join(map(percent, each)) for each in rates)]


def of_two_groups(records: list[xr.DataArray]) -> Iterator[list[str]]:
    for sizes, ratio in [((15, 45), 0.5), ((45, 15), 0.5), ((4, 4), 1), ((4, 4), 0.5)]:
        yield ["{} and {}".format(*sizes), f"{ratio:g}", *map(percent, false_differences(records, sizes, ratio))]


def of_planted_onsets(records: list[xr.DataArray]) -> Iterator[list[str]]:
    for name, jitter in [*((name, 0.0) for name in RESPONSES), ("half a sine, peak after 100 ms", 0.04)]:
        errors = planted_onsets(records, name, jitter)
        (ours, _, theirs), (_, *early) = np.nanmedian(np.abs(errors), 0), (errors < 0).mean(0)
        shares = (" / ".join(map(percent, each)) for each in (np.isfinite(errors).mean(0)[::2], early))
        yield [name + f", up to {1000 * jitter:.0f} ms later" * bool(jitter), f"{ours:.0f} / {theirs:.0f}", *shares]


if __name__ == "__main__":
    data = data_folder(__doc__)
    warnings.filterwarnings("ignore", ".*on the edge of significance")  # of_halves counts those
    rest, eyes = at_rest(data / "eeg"), xr.load_dataarray(data / "eeg" / "eyes_open_closed.nc")
    eyes_open = eyes.sel(time=eyes.time < 60)
    heads = ["Data", "8 trials", "20", "50"]
    publish("false alarms", heads, of_one_group({"rest": list(rest), "eyes open": [eyes_open]}))
    heads = ["Trials", "Ratio of standard deviations", "`onset`", "`test`", "`trend`"]
    publish("groups", heads, of_two_groups([filtered(each, (0.5, 30)) for each in rest]))
    # The constants of the estimate were chosen on the first, third and so on of the people at rest.
    unseen = [filtered(each, (0.5, 30), 250) for each in [*rest[1::2], eyes_open]]
    publish("onsets", ["Rise", "Median error in ms", "Found", "Too early"], of_planted_onsets(unseen))
    heads = ["Rise", "0.6 standard deviations", "1.5", "4", "Offset at 1.5", "Said to last, %"]
    publish("strengths", heads, of_strengths(unseen))
    heads = ["Rise", "Width in ms", "Onset covered", "Difference found", "Difference covered"]
    publish("intervals", heads, of_intervals(unseen))
    publish("halves", ["Calls", "Comparisons", "False differences, %"], of_halves(data / "eeg" / "test_raw.set"))
    publish("resamples", ["Series", "JAX", "NumPy"], cost_of_resamples(unseen))
    erp = xr.load_dataarray(data / "eeg" / "erp_attention_O1.nc")
    publish("paired", ["Factor", "`onset`: p", "Onset", "Cluster test: p", "Cluster"], attention(erp))
    timed = speed(filtered(eyes, (0.5, 30), 250).assign_attrs(channels=eyes.channel.values))
    publish("speed", ["Epochs", "`onset` with `joint`", "MNE's cluster test"], [timed])
