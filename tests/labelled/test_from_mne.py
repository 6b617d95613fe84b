import warnings

import mne
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import snjax
from support import assert_same, reference


@pytest.fixture
def raw(rng):
    info = mne.create_info(["Fz", "Cz", "Pz"], 100.0, "eeg")
    raw = mne.io.RawArray(1e-5 * rng.standard_normal((3, 2000)), info, first_samp=300, verbose="error")
    raw.info["bads"] = ["Cz"]
    return raw


def test_bad_channels_and_spans_are_gaps(raw):
    raw.set_annotations(mne.Annotations([5, 12], [2, 1], ["BAD_blink", "stimulus"]))
    da = snjax.from_mne(raw)
    assert (da.dims, da.units) == (("channel", "time"), "V")
    assert np.flatnonzero(da.sel(channel="Fz").isnull()).tolist() == list(range(500, 700))
    assert da.sncusum.test().n_valid.values.tolist() == [1800, 0, 1800]
    assert np.isfinite(raw.get_data()).all()


def test_epochs(raw):
    da = snjax.from_mne(mne.make_fixed_length_epochs(raw, 4, verbose="error"))
    assert da.sizes == {"epoch": 5, "channel": 3, "time": 400}
    assert (da.sncusum.test().status == [0, snjax.Status.ALL_MISSING, 0]).all()


@pytest.mark.on_numpy
@pytest.mark.parametrize("date", [None, 1_600_000_000])
def test_a_bad_span_blanks_the_channels_that_it_names(raw, date):
    raw.info["bads"] = []
    raw.set_meas_date(date)
    raw.set_annotations(mne.Annotations([1, 8], [2, 1], ["bad_pop", "BAD_move"], ch_names=[["Pz"], []]))
    raw.crop(2)
    gaps = snjax.from_mne(raw, ["Pz", "Fz"]).isnull()
    assert np.flatnonzero(gaps.sel(channel="Pz")).tolist() == [*range(100), *range(600, 700)]
    assert np.flatnonzero(gaps.sel(channel="Fz")).tolist() == [*range(600, 700)]
    assert not snjax.from_mne(raw.pick("Fz"))[0, :600].isnull().any()


@pytest.mark.on_numpy
def test_picks(raw):
    raw.set_channel_types({"Pz": "stim"}, on_unit_change="ignore")
    for picks, names in [(None, "Fz Cz Pz"), ("data", "Fz Cz"), ("stim", "Pz"), (["Pz", "Fz"], "Pz Fz"), (-2, "Cz")]:
        da = snjax.from_mne(raw, picks)
        assert da.channel.values.tolist() == names.split()
        assert all((da.sel(channel=name) == raw.get_data(name)[0]).all() for name in {*names.split()} - {"Cz"})
    with pytest.raises(ValueError, match="Oz"):
        snjax.from_mne(raw, "Oz")


@pytest.mark.on_numpy
def test_evoked_and_time_frequency_objects(raw):
    epochs = mne.make_fixed_length_epochs(raw, 4, preload=True, verbose="error")
    how = {"method": "morlet", "freqs": [10, 20], "picks": raw.ch_names, "decim": 4, "verbose": "error"}
    for recording, dims in [
        (epochs.average(), "channel time"),
        (epochs.compute_tfr(**how), "epoch channel frequency time"),
        (epochs.compute_tfr(average=True, **how), "channel frequency time"),
        (raw.compute_tfr(**how), "channel frequency time"),
    ]:
        da = snjax.from_mne(recording)
        assert da.dims == tuple(dims.split())
        np.testing.assert_array_equal(da.time, recording.times)
        np.testing.assert_array_equal(da.sel(channel=["Pz"]), recording.get_data(["Pz"]))
        assert da.sel(channel="Cz").isnull().all()
        assert np.isfinite(recording.data).all()
    with pytest.raises(ValueError, match='output="power"'):
        snjax.from_mne(epochs.compute_tfr(output="complex", **how))


@pytest.mark.parametrize("name", ["test_raw.set", "test_reduced.edf"])
def test_real_recordings_in_volts_and_microvolts(name):
    da = snjax.from_mne(mne.io.read_raw(reference(f"data/eeg/{name}"), verbose="error"))
    result = da.sncusum.test()
    assert result.pvalue.notnull().all()
    assert_same((1e6 * da).sncusum.test(), result)
    assert_same(da.sncusum.test(backend="numpy"), result)


@pytest.mark.parametrize("method", ["morlet", "multitaper"])
def test_the_edges_of_a_wavelet_transform_get_a_warning_until_they_are_cropped(method, rng):
    epochs = mne.EpochsArray(rng.standard_normal((40, 3, 300)), mne.create_info(3, 200.0, "eeg"), verbose="error")
    power = epochs.compute_tfr(method, freqs=[10.0, 20.0], n_cycles=5, verbose="error")
    for each in (power, power.average()):
        with pytest.warns(UserWarning, match="sags at both ends"):
            snjax.from_mne(each)
        snjax.from_mne(each.copy().crop(0.25, 1.25))


def noise_epochs(rng, metadata=None):
    info = mne.create_info(["C3", "C4"], 100, "eeg")
    return mne.EpochsArray(1e-5 * rng.standard_normal((12, 2, 200)), info, tmin=-1, metadata=metadata, verbose="error")


@pytest.mark.on_numpy
def test_metadata_become_coordinates_that_a_result_and_its_file_can_hold(rng, tmp_path):
    metadata = pd.DataFrame(
        {
            "side": pd.Categorical(["left", "right"] * 6),
            "key/first": ["a", None] * 6,
            "rt": pd.array([1, None] * 6, "Int64"),
            "status": np.arange(12),
        }
    )
    trials = snjax.from_mne(noise_epochs(rng, metadata)[1:])
    assert trials.sncusum.onset(replicates="epoch", groups="side").difference == "right - left"
    trials.sncusum.test().to_netcdf(tmp_path / "found.nc")
    found = xr.load_dataset(tmp_path / "found.nc")
    assert found.key_first.values[:2].tolist() == ["", "a"]
    np.testing.assert_array_equal(found.rt[:2], [np.nan, 1])
    np.testing.assert_array_equal(found.metadata_status, np.arange(1, 12))


@pytest.mark.on_numpy
@pytest.mark.parametrize("mode", ["percent", "ratio", "zscore", "zlogratio", "mean", "logratio"])
def test_power_that_was_divided_by_its_own_baseline_is_warned_of(rng, mode):
    power = noise_epochs(rng).compute_tfr("morlet", [10.0, 14.0], n_cycles=4, verbose="error").crop(-0.6, 0.6)
    power.apply_baseline((-0.5, 0), mode, verbose="error")
    with warnings.catch_warnings(record=True, action="always") as said:
        snjax.from_mne(power)
    assert any("divided by its own baseline" in str(each.message) for each in said) == (
        mode not in ("mean", "logratio")
    )


def test_reading_samples_never_sets_the_log_level(rng, monkeypatch):
    raw = mne.io.RawArray(rng.standard_normal((2, 100)), mne.create_info(2, 100, "eeg"), verbose="error")
    levels = []
    monkeypatch.setattr(mne.utils.logger, "setLevel", levels.append)
    assert snjax.from_mne(raw).shape == (2, 100)
    assert not levels
