"""`onset` and `groups` beside MNE's cluster test, on epochs that are cut from resting EEG. `eeg.py` runs it."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import mne
import numpy as np
import xarray as xr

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
}
"""Each is a function of the seconds since its onset."""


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


def attention(erp: xr.DataArray) -> None:
    """Each factor of the paired design, averaged over the other two."""
    factors, time = [dim for dim in erp.dims if erp.sizes[dim] == 2], 1000 * erp.time.values
    for factor in factors:
        difference = erp.diff(factor).mean(factors).transpose("subject", "time")
        found, (times, pvalue) = difference.sncusum.onset(replicates="subject"), cluster_test(difference.values)
        ours = f"{1000 * float(found.time_onset):.0f} ms; by {1000 * float(found.time_latest):.0f} ms"
        theirs = f"{time[times[0]]:.0f} to {time[times[-1]]:.0f} ms" if len(times) else ""
        print(f"| {factor} | {float(found.pvalue):.2g} | {ours * bool(found.reject)} | {pvalue:.2g} | {theirs} |")


def speed(record: xr.DataArray) -> None:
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
    print(f"{trials.shape}: onset {ours:.3f} s; MNE's cluster test {theirs:.1f} s, {theirs / ours:.0f} times as long")


def report(rest: list[xr.DataArray], eyes: xr.DataArray, erp: xr.DataArray) -> None:
    """`rest` has a record for each person. The constants of the estimate were chosen on the first, third and so on."""
    for band in [(0.5, 30), (1, 12)]:
        for name, records in [("rest", rest), ("eyes open", [eyes.sel(time=eyes.time < 60)])]:
            records = [filtered(each, band) for each in records]
            rates = (false_alarms(records, count) for count in (8, 20, 50))
            print(f"| {name}, {band[0]} to {band[1]} Hz |", *(f"{one:.1%}; {head:.1%} |" for one, head in rates))
    records = [filtered(each, (0.5, 30)) for each in rest]
    for sizes, ratio in [((15, 45), 0.5), ((45, 15), 0.5), ((4, 4), 1), ((4, 4), 0.5)]:
        print(f"| {sizes}, {ratio} |", *(f"{rate:.1%} |" for rate in false_differences(records, sizes, ratio)))
    unseen = [filtered(each, (0.5, 30), 250) for each in [*rest[1::2], eyes.sel(time=eyes.time < 60)]]
    for name, jitter in [*((name, 0.0) for name in RESPONSES), ("half a sine, peak after 100 ms", 0.04)]:
        errors = planted_onsets(unseen, name, jitter)
        (ours, _, theirs), (_, early, too) = np.nanmedian(np.abs(errors), 0), (errors < 0).mean(0)
        found = np.isfinite(errors).mean(0)
        print(f"| {name}, {jitter} | {ours:.0f} ms | {theirs:.0f} ms | {early:.1%} | {too:.1%} |", found[[0, 2]])
    attention(erp)
    speed(filtered(eyes, (0.5, 30), 250).assign_attrs(channels=eyes.channel.values))
