"""False alarms and finds in real EEG: python benchmarks/eeg.py REST EYES RECORDING ERP

REST and EYES are netCDF files with time in seconds. REST holds subjects who rest for its first 180 s; in EYES, the
eyes close at 60 s. RECORDING is any that MNE reads. ERP has evoked responses by subject and by factors of two levels.
The tables stand in docs/eeg.md and docs/evoked.md.
"""

import argparse

import mne
import numpy as np
import xarray as xr

import evoked
from snjax import from_mne
from snjax.eeg import band_power

MEMORIES = ("short", "auto", "long")


def at_rest(rest: xr.DataArray) -> None:
    power = band_power(rest)
    for memory in MEMORIES:
        print(f"rest, {memory} memory: {float(power.sncusum.test(memory=memory).reject.mean()):.1%} flagged")


def closing_the_eyes(eyes: xr.DataArray) -> None:
    for bands, window in [("alpha", 0.5), ("alpha", 1), (None, 0.5)]:
        power, joint = band_power(eyes, bands, window), ["channel", "band"]
        found = power.sncusum.locate(joint=joint)
        shift = found["shift"].sel(band="alpha")
        print(f"eyes, {bands or 'all bands'}, {window} s: change at {float(found.time)} s;", end=" ")
        print("alpha rises most at", *shift.sortby(-shift).channel.values[:5])
        for memory in MEMORIES:
            pvalue = float(power.sncusum.test(joint=joint, memory=memory).pvalue)
            flagged = float(power.sncusum.test(memory=memory).reject.mean())
            print(f"  {memory} memory: joint p = {pvalue:.2g}, {flagged:.0%} flagged")


def planted_blocks(name: str, records: list[xr.DataArray]) -> None:
    """Every other block has twice the alpha amplitude. An edge is found by one cut within a second; others are false.

    The ceiling is what `locate` finds when it is given just the two blocks around each edge.
    """
    for seconds in (30, 10, 5):
        total = found = false = ceiling = 0
        for record in records:
            time = record.time.values
            alpha = mne.filter.filter_data(record.values.astype(float), 1 / time[1], 8, 13, verbose="error")
            power = band_power(record + alpha * (time // seconds % 2), "alpha").squeeze("band")
            cuts = power.sncusum.segment(joint="channel", max_changes=60).time.dropna("change").values
            edges = np.arange(seconds, time[-1], seconds)
            hits = sum(bool((abs(cuts - edge) <= 1).any()) for edge in edges)
            total, found, false = total + len(edges), found + hits, false + len(cuts) - hits
            for edge in edges:
                around = power.sel(time=slice(edge - seconds, edge + seconds - 0.1))
                ceiling += abs(float(around.sncusum.locate(joint="channel").time) - edge) <= 1
        print(f"{name}, blocks of {seconds} s: {found} of {total} edges, {false} false cuts; ceiling {ceiling}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rest")
    parser.add_argument("eyes")
    parser.add_argument("recording")
    parser.add_argument("erp")
    args = parser.parse_args()
    rest, eyes = (xr.load_dataarray(path).transpose(..., "channel", "time") for path in (args.rest, args.eyes))
    rest = rest.sel(time=rest.time < 180)
    evoked.report(list(rest), eyes, xr.load_dataarray(args.erp))
    at_rest(rest)
    closing_the_eyes(eyes)
    planted_blocks("all subjects as one", [xr.concat(list(rest.drop_vars(["subject", "channel"])), "channel")])
    planted_blocks("each subject", list(rest))
    planted_blocks("eyes open", [eyes.sel(time=eyes.time < 60)])
    planted_blocks("recording", [from_mne(mne.io.read_raw(args.recording, verbose="error"))])
