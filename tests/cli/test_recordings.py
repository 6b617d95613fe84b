"""What a recording declares is obeyed."""

from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import snjax
from snjax._io import eeg
from snjax.eeg import band_power
from support import write_edf

pytestmark = pytest.mark.on_numpy


def write_discontinuous(name, values, starts, note=""):
    """EDF+D with records of one second at 100 Hz. The last record carries the `note`."""

    def fields(width, *texts):
        return "".join(f"{text:<{width}}" for text in texts)

    head = fields(8, 0) + fields(80, "X X X X", "Startdate X X X X") + fields(8, "01.02.20", "10.00.00", 768)
    head += fields(44, "EDF+D") + fields(8, len(starts), 1) + fields(4, 2) + fields(16, "Cz", "EDF Annotations")
    for width, text in [(80, ""), (8, "uV"), *[(8, -32768), (8, 32767)] * 2, (80, "")]:
        head += fields(width, text, text)
    clocks = [f"+{start}\x14\x14\0{note * int(start == starts[-1])}".encode().ljust(60, b"\0") for start in starts]
    records = (row.astype("<i2").tobytes() + clock for row, clock in zip(values, clocks, strict=True))
    Path(name).write_bytes((head + fields(8, 100, 30) + fields(32, "", "")).encode() + b"".join(records))


def test_pauses_stay_gaps_and_annotations_land_on_mnes_samples(snjax_, rng):
    values = 100 * rng.standard_normal((90, 100)) * np.repeat([1, 9], [60, 30])[:, None]
    write_discontinuous("ward.edf", values, np.r_[0:30, 330:350, 650:690], "+680\x152\x14BAD_move\x14\0")
    gaps = snjax.read("ward.edf").signal[0].isnull().values.reshape(-1, 100).all(1)
    assert np.flatnonzero(gaps).tolist() == [*range(30, 330), *range(350, 650), 680, 681]
    said = snjax_("locate", "ward.edf", "--band", "alpha", "-o", "out.csv", "--annotations", "out.txt").out
    assert "2 pauses of 600 s" in said
    assert (pd.read_csv("out.csv").time[0], mne.read_annotations("out.txt").onset[0]) == (660, 60)
    with pytest.warns(UserWarning, match="closed up its pauses"):
        snjax.from_mne(mne.io.read_raw("ward.edf", verbose="error"))

    write_discontinuous("whole.edf", values, np.arange(90) + 0.25)
    assert snjax.read("whole.edf").signal.notnull().sum() == 9000
    write_discontinuous("clips.edf", values[:2], [0, 10**7])
    assert "export each stretch" in snjax_("test", "clips.edf", status=2).err


@pytest.fixture
def epochs(rng):
    events = {"tone/left": 1, "tone/right": 2, "flash/left": 3}
    values = 1e-6 * rng.standard_normal((60, 2, 80))
    values[2::3, :, 30:] += 9e-6
    info, times = mne.create_info(["Cz", "Oz"], 100.0, "eeg"), np.c_[100 * np.arange(60), [0] * 60, [1, 2, 3] * 20]
    return mne.EpochsArray(values, info, times, -0.2, events, verbose="error")


def test_the_conditions_of_epochs_are_named_chosen_and_compared(snjax_, epochs):
    epochs.save("task.fif", verbose="error")
    said = snjax_("test", "task.fif", "--replicates", "epoch").out
    assert "Pooled the conditions tone/left, tone/right, flash/left" in said
    onset = ["onset", "task.fif", "--replicates", "epoch"]
    assert "0 left the baseline" in snjax_(*onset, "--event", "tone", "--baseline", -0.1, 0).out
    two = ["--event", "tone", "--event", "flash", "--groups", "event", "--joint", "channel"]
    said = snjax_(*onset, *two, "-o", "out.csv", "--plot", "out.svg").out
    assert "signal (tone - flash)" in said
    assert "Oz  onset at 0.1, by 0.1 at the latest" in said
    table = pd.read_csv("out.csv")
    assert (table.time_onset.dropna().tolist(), table.anomaly.count()) == ([0.1, 0.1], 160)
    assert "jointly over channel" in Path("out.svg").read_text("utf-8")
    for more, message in [(["--event", "touch"], "tone/left"), (["--groups", "event"], "has 3")]:
        assert message in snjax_(*onset, *more, status=2).err
    assert "the data has: epoch, channel" in snjax_("onset", "task.fif", status=2).err


def test_a_file_of_evoked_responses(snjax_, epochs):
    mne.write_evokeds("task-ave.fif", epochs.average(by_event_type=True), verbose="error")
    assert snjax.read("task-ave.fif").event.values.tolist() == list(epochs.event_id)
    np.testing.assert_allclose(snjax.read("task-ave.fif", event="flash").signal, epochs["flash"].average().data, 1e-5)
    assert "6 series tested" in snjax_("locate", "task-ave.fif").out


def raw_of(values, names):
    return mne.io.RawArray(values, mne.create_info(names, 100.0, "eeg"), verbose="error")


def test_marker_channels_are_left_out(snjax_, rng):
    markers = ["Marker", "EEG Mark1", "TRIGGER", "Trig 2", "Events", "STI 014", "EventMarker", "MK", "Sync", "TTL"]
    raw = raw_of(rng.standard_normal((13, 500)), ["Cz", "T3", "Mastoid", *markers])
    raw.save("a_raw.fif", verbose="error")
    for found in (snjax.read("a_raw.fif"), band_power(raw)):
        assert found.channel.values.tolist() == ["Cz", "T3", "Mastoid"]
    assert snjax.read("a_raw.fif", picks="stim").sizes["channel"] == 10


@pytest.mark.parametrize("name", ["out.txt", "out-annot.fif"])
def test_mne_reads_back_the_annotations_of_any_channel(snjax_, name, rng):
    names = ["Fp1,A2", "C3:M2", "Ö1", "#4", "µ", "Cz"]
    raw = raw_of(rng.standard_normal((6, 500)) + 9 * (np.arange(500) >= 200), names)
    write_edf("a.edf", 100 * raw.get_data(), names, records=5)
    snjax_("locate", "a.edf", "--annotations", name)
    notes = mne.io.read_raw("a.edf", verbose="error").set_annotations(mne.read_annotations(name)).annotations
    assert notes.onset.tolist() == [2] * 6
    assert {each for named in notes.ch_names for each in named} == ({"C3:M2", "Cz"} if "txt" in name else {*names})


def test_a_long_recording_stays_lazy_and_gives_the_same_power(snjax_, monkeypatch, rng):
    raw = raw_of(rng.standard_normal((3, 6000)), ["Fz", "Cz", "Oz"]).set_annotations(mne.Annotations(9.9, 5, "bad"))
    raw.save("a_raw.fif", fmt="double", verbose="error")
    monkeypatch.setattr(eeg, "MOST_LOADED", 0)
    monkeypatch.setattr(eeg, "_CHUNK", 3 * 1234)
    lazy = snjax.read("a_raw.fif").signal
    assert lazy.data.numblocks == (1, 5)
    xr.testing.assert_allclose(band_power(lazy).compute(), band_power(raw))
    assert "3 series tested" in snjax_("test", "a_raw.fif", "--band", "alpha").out


def test_segment_says_when_it_stops_at_max_changes(snjax_, rng):
    x = rng.standard_normal(600) + np.repeat([0, 9, 20, 30], 150)
    xr.DataArray(x, dims="time").to_netcdf("a.nc")
    assert "stopped at max_changes=2" in snjax_("segment", "a.nc", "--max-changes", 2, "-o", "out.csv").err
    assert snjax.segment(x, max_changes=3).n_changes == 3
    lazy = xr.DataArray(x, dims="time").chunk().sncusum.segment(max_changes=2)
    with pytest.warns(UserWarning, match="stopped at max_changes=2"):
        lazy.compute()
