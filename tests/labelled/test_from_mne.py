import mne
import numpy as np
import pytest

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
