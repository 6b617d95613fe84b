"""False alarms and finds in real EEG: python benchmarks/eeg.py REST EYES

Both are netCDF files with time in seconds. REST holds subjects who rest for its first 180 s. In EYES, of one subject
and with channels named as in the 10-10 system, the eyes close at 60 s. The tables stand in docs/eeg.md.
"""

import argparse

import mne
import numpy as np
import xarray as xr

from snjax.eeg import band_power

MEMORIES = ("short", "long")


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


def planted_blocks(name: str, rest: xr.DataArray) -> None:
    """Every other block has twice the alpha amplitude. A cut is false if no edge lies within a second of it."""
    time = rest.time.values
    alpha = mne.filter.filter_data(rest.values.astype(float), 1 / time[1], 8, 13, verbose="error")
    for seconds in (30, 10, 5):
        edges = np.arange(seconds, time[-1], seconds)
        power = band_power(rest + alpha * (time // seconds % 2), "alpha").squeeze("band")
        cuts = power.sncusum.segment(joint="channel", max_changes=50).time.values
        near = np.abs(cuts[:, :, None] - edges) <= 1
        found, false = near.any(1), np.isfinite(cuts).sum(1) - near.any(1).sum(1)
        print(f"{name}, blocks of {seconds} s: {found.sum()} of {found.size} edges; false cuts by subject: {false}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rest")
    parser.add_argument("eyes")
    args = parser.parse_args()
    rest, eyes = (xr.load_dataarray(path).transpose(..., "channel", "time") for path in (args.rest, args.eyes))
    rest = rest.sel(time=rest.time < 180)
    at_rest(rest)
    closing_the_eyes(eyes)
    planted_blocks("rest", rest)
    planted_blocks("eyes open", eyes.sel(time=eyes.time < 60).expand_dims("subject"))
