"""False alarms and finds in the band power of real EEG: python benchmarks/eeg.py DATA"""

from collections.abc import Iterable, Iterator
from pathlib import Path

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


def cuts(power: xr.DataArray, **options: object) -> Array:
    """The times of the changes that all channels and bands share."""
    return power.sncusum.segment(joint=BOTH, max_changes=60, **options).time.dropna("change").values


def pelt(power: xr.DataArray, variance: xr.DataArray) -> Array:
    """The cuts of ruptures' PELT at the penalty of BIC: log n for the position, and for each series' new mean."""
    x = (power / variance**0.5).stack(series=BOTH).dropna("time").transpose("time", "series")
    search = ruptures.KernelCPD("linear", min_size=2)  # the same as Pelt("l2", jump=1), but compiled
    ends = search.fit_predict(x.values, pen=(x.shape[1] + 1) * np.log(len(x)))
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


def spliced(opened: xr.DataArray, closed: xr.DataArray, bands: str | None) -> Iterator[str]:
    """The first minute of each recording is cut into blocks, which take turns.

    It is the band power that is spliced, so that no window holds a seam which would give the edge away.
    """
    minutes = [band_power(each.isel(time=each.time < each.time[0] + 60), bands) for each in (opened, closed)]
    power, counts, total = xr.concat(minutes, "time"), np.zeros((len(METHODS), 2), int), 0
    time = np.arange(power.sizes["time"]) / 2
    for seconds in BLOCKS:
        blocks = power.isel(time=np.argsort(time % 60 // seconds, kind="stable")).assign_coords(time=time)
        edges = np.arange(seconds, 120, seconds)
        counts += [found_and_false(each, edges, 2) for each in cuts_by_method(blocks, len(edges))]
        total += len(edges)
    yield str(total)
    yield from (f"{found} ({false})" for found, false in counts)


def cuts_at_rest(people: Iterable[xr.DataArray], bands: str | None) -> Iterator[str]:
    false = np.sum([list(map(len, cuts_by_method(band_power(each, bands), 0))) for each in people], 0)
    yield "0"
    yield from ("" if method == "`n_changes`" else f"({n})" for method, n in zip(METHODS, false, strict=True))


def open_and_closed(folder: Path, eyes: xr.DataArray) -> Iterator[list[str]]:
    held_out = folder / "held-out"
    pairs = {
        "eyes": (eyes.sel(time=eyes.time < 60), eyes.sel(time=eyes.time >= 60)),
        "eyes, held out": (read(held_out / "eyes_open.edf"), read(held_out / "eyes_closed.edf")),
    }
    for bands in ("alpha", None):
        for name, pair in pairs.items():
            yield [name, bands or "all", *spliced(*pair, bands)]
        for name, place in (("rest", folder / "eeg"), ("rest, held out", held_out)):
            yield [name, bands or "all", *cuts_at_rest(at_rest(place), bands)]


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
    publish("spliced", ["Data", "Bands", "Edges", *METHODS], open_and_closed(data, eyes))
    records = {
        "rest, all 36 channels as one recording": [xr.concat(list(rest.drop_vars(["subject", "channel"])), "channel")],
        "rest, each person alone": list(rest),
        "eyes, while open": [eyes.sel(time=eyes.time < 60)],
        "task": [read(data / "eeg" / "test_raw.set")],
    }
    rows = (row for each in records.items() for row in planted_blocks(*each))
    publish("blocks", ["Data", "Block", "Edges", *METHODS[:3], "`locate`"], rows)
