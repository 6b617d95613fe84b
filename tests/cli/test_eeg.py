from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import snjax
from support import write_edf

pytestmark = pytest.mark.on_numpy
NAMES = ["Fp1.", "Fp2.", "EEG C3-REF", "Cz", "T4", "O1", "O2"]


@pytest.fixture(autouse=True)
def on_numpy(backend, monkeypatch):
    monkeypatch.setenv("SNJAX_BACKEND", "numpy")


@pytest.fixture
def values(rng):
    """A minute at 100 Hz. An alpha wave sets in at 36 s, most strongly in the last channel."""
    time = np.arange(6000) / 100
    return 100 * rng.standard_normal((7, 6000)) + np.outer([60] * 6 + [300], np.sin(20 * np.pi * time) * (time >= 36))


def test_from_an_edf_to_a_table_annotations_and_scalp_maps(snjax_, values):
    write_edf("rest.edf", values[[*range(7), 0, 1]], [*NAMES, "ECG II", "Status"], records=-1)
    outputs = ["-o", "out.csv", "--annotations", "out.txt", "--plot", "out.svg"]
    said = snjax_("segment", "rest.edf", "--band", "alpha", "--joint", "channel", *outputs).out
    assert "left out as not data: ECG II (ecg), Status (stim)" in said
    assert "36, largest shift" in said
    assert "at channel O2" in said
    table = pd.read_csv("out.csv").dropna(subset="time")
    assert (table.channel.tolist(), set(table.time)) == (NAMES, {36})
    notes = mne.io.read_raw("rest.edf", verbose="error").set_annotations(mne.read_annotations("out.txt")).annotations
    assert (list(notes.onset), list(notes.description)) == ([36], ["change/alpha"])
    assert "alpha, at 36 s" in Path("out.svg").read_text("utf-8")


@pytest.mark.parametrize("name", ["out.txt", "out-annot.fif"])
def test_annotations_of_a_cropped_and_dated_recording(snjax_, values, name):
    raw = mne.io.RawArray(values, mne.create_info(NAMES, 100.0, "eeg"), verbose="error").set_meas_date(1_600_000_000)
    raw.crop(10).save("a_raw.fif", verbose="error")
    snjax_("locate", "a_raw.fif", "--band", "9-12", "--window", 1, "--joint", "channel", "--annotations", name)
    events, _ = mne.events_from_annotations(raw.set_annotations(mne.read_annotations(name)), verbose="error")
    assert events[:, 0].tolist() == [3600]


@pytest.mark.parametrize("name", ["out.txt", "out-annot.fif"])
def test_spans_keep_their_durations_in_a_file(snjax_, values, name):
    write_edf("a.edf", values, NAMES, records=60)
    snjax_("segment", "a.edf", "--band", "alpha", "--joint", "channel", "--annotations", name, "--spans")
    notes = mne.read_annotations(name)
    assert (list(notes.onset), list(notes.duration)) == ([0, 36], [36, 24])
    assert all(text.startswith("piece/alpha/mean=") for text in notes.description)


def test_a_baseline_is_taken_in_the_same_band(snjax_, values, rng):
    write_edf("task.edf", values, NAMES, records=60)
    write_edf("baseline.edf", 100 * rng.standard_normal(values.shape), NAMES, records=60)
    said = snjax_("test", "task.edf", "--band", "alpha", "--control", "baseline.edf", "-o", "out.nc").out
    assert said.count("Took log10") == 2
    assert xr.load_dataset("out.nc").reject.sel(channel="O2").all()


def test_picks_and_bad_input(snjax_, values):
    write_edf("a.edf", values[:3], ["Cz", "EOG left", "Status"], records=60)
    write_edf("cut.edf", values, NAMES, records=70)
    assert snjax.read("a.edf").channel.values.tolist() == ["Cz"]
    assert snjax.read("a.edf", picks=["eog", "Cz"]).channel.values.tolist() == ["EOG left", "Cz"]
    assert "3 series tested" in snjax_("test", "a.edf", "--picks", "all").out
    snjax.read("a.edf").to_netcdf("a.nc")
    assert "5 series tested" in snjax_("test", "a.nc", "--band", "all").out
    for args, said in [
        ("test cut.edf", "than its header says"),
        ("test a.edf --picks Oz", "no channel 'Oz'"),
        ("test a.nc --picks Cz", "--picks is for recordings"),
        ("test a.edf --band mu", "rising edges"),
        ("test a.edf --window 2", "add --band"),
        ("locate a.edf --spans", "add --annotations"),
        ("locate a.nc --annotations a.txt", "continuous recording"),
        ("locate a.edf --annotations a.csv", ".fif or .txt"),
    ]:
        assert said in snjax_(*args.split(), status=2).err


def test_a_recording_that_is_a_folder(snjax_, rng):
    mffpy = pytest.importorskip("mffpy")
    block = pytest.importorskip("mffpy.bin_writer").BinWriter(sampling_rate=100)
    block.add_block(rng.standard_normal((33, 500), dtype="float32"))
    writer = mffpy.Writer("rec.mff")
    writer.addxml("fileInfo", recordTime=pd.Timestamp("2020-01-01 10:00:00.5+00:00").to_pydatetime())
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    writer.addbin(block)
    writer.write()
    assert "33 series tested" in snjax_("test", "rec.mff").out


def test_a_grid_changes_together(snjax_, grid):
    grid.to_netcdf("a.nc")
    said = snjax_("locate", "a.nc", "--joint", "lat", "--joint", "lon", "-o", "out.nc", "--plot", "out.svg").out
    assert "1 group of 6 series tested" in said
    assert xr.load_dataset("out.nc")["index"] == 60
    assert "6 series together" in Path("out.svg").read_text("utf-8")
