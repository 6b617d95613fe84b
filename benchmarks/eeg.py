"""False alarms and finds in the band power of real EEG: python benchmarks/eeg.py DATA"""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import mne
import numpy as np
import ruptures
import xarray as xr

from report import data_folder, percent, publish
from snjax import from_mne
from snjax.backend import Array
from snjax.eeg import band_power

MEMORIES = ("auto", "short", "long")
BOTH = ["channel", "band"]
BLOCKS = (10, 15, 20, 30)
"""The seconds for which the eyes stay open or closed, in each of the spliced recordings."""
METHODS = ("auto", "short", "`n_changes`", "PELT", "PELT, variance from differences")

Power = Callable[[xr.DataArray], xr.DataArray]


def at_rest(folder: Path) -> xr.DataArray:
    """Nine people, for three minutes."""
    eeg = xr.load_dataarray(folder / "rest_then_arithmetic.nc")
    return eeg.sel(time=eeg.time < 180)


def read(path: Path) -> xr.DataArray:
    return from_mne(mne.io.read_raw(path, verbose="error"))


def flagged(power: xr.DataArray) -> list[str]:
    return [percent(float(power.sncusum.test(memory=memory).reject.mean())) for memory in MEMORIES]


def closing_the_eyes(eyes: xr.DataArray) -> Iterator[list[str]]:
    for bands, window in [("alpha", 0.5), ("alpha", 1), (None, 0.5)]:
        power = band_power(eyes, bands, window)
        pvalues = (f"{float(power.sncusum.test(joint=BOTH, memory=memory).pvalue):.1g}" for memory in MEMORIES)
        time = float(power.sncusum.locate(joint=BOTH).time)
        yield [f"eyes, {bands or 'all bands'}, windows of {window} s", *flagged(power), *pvalues, f"{time:.1f} s"]


def occipital_alpha(eeg: xr.DataArray) -> xr.DataArray:
    """One series: the mean log power of those of O1, Oz and O2 that were recorded."""
    occipital = eeg.isel(channel=eeg.channel.str.startswith("O"))
    return band_power(occipital, "alpha").mean(BOTH)


POWERS: dict[str, Power] = {
    "occipital alpha": occipital_alpha,
    "alpha, jointly": lambda eeg: band_power(eeg, "alpha"),
    "all bands, jointly": band_power,
}


def cuts(power: xr.DataArray, **options: Any) -> Array:
    """The times of the changes, which any channels and bands share."""
    found = power.sncusum.segment(joint=BOTH if power.ndim > 1 else None, max_changes=60, **options)
    return np.asarray(found.time.dropna("change"))


def pelt(power: xr.DataArray, variance: xr.DataArray) -> Array:
    """The cuts of ruptures' PELT at the penalty of BIC: log n for the position, and for each series' new mean."""
    x = (power / variance**0.5).dropna("time").transpose("time", ...)
    signal = x.values.reshape(len(x), -1)
    search = ruptures.KernelCPD("linear", min_size=2)  # the same as Pelt("l2", jump=1), but compiled
    ends = search.fit_predict(signal, pen=(signal.shape[1] + 1) * np.log(len(x)))
    return x.time.values[ends[:-1]]


def cuts_by_method(power: xr.DataArray, n_edges: int) -> list[Array]:
    """The cuts of each of the `METHODS`. Only `n_changes` is told how many edges there are."""
    known = cuts(power, n_changes=n_edges) if n_edges else np.empty(0)
    peers = (pelt(power, variance) for variance in (power.var("time"), power.diff("time").var("time") / 2))
    return [cuts(power, memory="auto"), cuts(power), known, *peers]


def found_and_false(found: Array, edges: Array, margin: float) -> tuple[int, int]:
    """An edge is found by one cut within the margin. All other cuts are false."""
    hits = sum(bool((abs(found - edge) <= margin).any()) for edge in edges)
    return hits, len(found) - hits


def spliced(opened: xr.DataArray, closed: xr.DataArray, measure: Power) -> Iterator[str]:
    """The first minute of each recording is cut into blocks, which take turns.

    It is the band power that is spliced, so that no window holds a seam which would give the edge away.
    """
    minutes = [measure(each.isel(time=each.time < each.time[0] + 60)) for each in (opened, closed)]
    power, counts, total = xr.concat(minutes, "time"), np.zeros((len(METHODS), 2), int), 0
    time = np.arange(power.sizes["time"]) / 2
    for seconds in BLOCKS:
        blocks = power.isel(time=np.argsort(time % 60 // seconds, kind="stable")).assign_coords(time=time)
        edges = np.arange(seconds, 120, seconds)
        counts += [found_and_false(each, edges, 2) for each in cuts_by_method(blocks, len(edges))]
        total += len(edges)
    yield str(total)
    yield from (f"{found} ({false})" for found, false in counts)


def cuts_at_rest(people: Iterable[xr.DataArray], measure: Power) -> Iterator[str]:
    false = np.sum([list(map(len, cuts_by_method(measure(each), 0))) for each in people], 0)
    yield "0"
    yield from ("" if method == "`n_changes`" else f"({n})" for method, n in zip(METHODS, false, strict=True))


def open_and_closed(folder: Path, eyes: xr.DataArray) -> Iterator[list[str]]:
    held_out = folder / "held-out"
    pairs = {
        "eyes": (eyes.sel(time=eyes.time < 60), eyes.sel(time=eyes.time >= 60)),
        "eyes, held out": (read(held_out / "eyes_open.edf"), read(held_out / "eyes_closed.edf")),
    }
    for series, measure in POWERS.items():
        for name, pair in pairs.items():
            yield [series, name, *spliced(*pair, measure)]
        for name, place in (("rest", folder / "eeg"), ("rest, held out", held_out)):
            yield [series, name, *cuts_at_rest(at_rest(place), measure)]


def planted_blocks(name: str, records: list[xr.DataArray]) -> Iterator[list[str]]:
    """Every other block has twice the alpha amplitude.

    The ceiling is what `locate` finds when it is given just the two blocks around each edge.
    """
    for seconds in (30, 10, 5):
        counts, total, ceiling = np.zeros((3, 2), int), 0, 0
        for record in records:
            time = record.time.values
            alpha = mne.filter.filter_data(record.values.astype(float), 1 / time[1], 8, 13, verbose="error")
            power = band_power(record + alpha * (time // seconds % 2), "alpha")
            edges = np.arange(seconds, time[-1], seconds)
            found = (cuts(power, memory="auto"), cuts(power), cuts(power, n_changes=len(edges)))
            counts += [found_and_false(each, edges, 1) for each in found]
            total += len(edges)
            for edge in edges:
                around = power.sel(time=slice(edge - seconds, edge + seconds - 0.1))
                ceiling += abs(float(around.sncusum.locate(joint=BOTH).time) - edge) <= 1
        yield [name, f"{seconds} s", str(total), *(f"{hits} ({false})" for hits, false in counts), str(ceiling)]


if __name__ == "__main__":
    data = data_folder(__doc__)
    rest, eyes = at_rest(data / "eeg"), xr.load_dataarray(data / "eeg" / "eyes_open_closed.nc")
    heads = ["Data", "Flagged: auto", "short", "long", "Joint p: auto", "short", "long", "Located at"]
    publish("band power", heads, [["rest, all bands", *flagged(band_power(rest)), *[""] * 4], *closing_the_eyes(eyes)])
    publish("spliced", ["Series", "Data", "Edges", *METHODS], open_and_closed(data, eyes))
    records = {
        "rest, all 36 channels as one recording": [xr.concat(list(rest.drop_vars(["subject", "channel"])), "channel")],
        "rest, each person alone": list(rest),
        "eyes, while open": [eyes.sel(time=eyes.time < 60)],
        "task": [read(data / "eeg" / "test_raw.set")],
    }
    rows = (row for each in records.items() for row in planted_blocks(*each))
    publish("blocks", ["Data", "Block", "Edges", *METHODS[:3], "`locate`"], rows)
