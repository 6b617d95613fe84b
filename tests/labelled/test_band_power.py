import tracemalloc

import mne
import numpy as np
import pytest
import xarray as xr

import snjax
from snjax.eeg import band_power
from support import NoCompute

pytestmark = pytest.mark.on_numpy


def signal(values, rate=100):
    return xr.DataArray(values, {"time": np.arange(values.shape[-1]) / rate}, ("channel", "time")[-values.ndim :])


@pytest.mark.parametrize("rate", [125, 160, 600.615])
def test_a_wave_has_half_its_squared_amplitude_in_its_own_band(rate):
    time = np.arange(int(20 * rate) + 1) / rate
    power = band_power(signal(1e4 + np.where(time < 12, 1, 3) * np.sin(2 * np.pi * 21 * time), rate))
    np.testing.assert_allclose(power.time, np.arange(40) / 2)
    np.testing.assert_allclose(10 ** power.sel(band="beta"), np.repeat([0.5, 4.5], [24, 16]), rtol=0.01)
    assert (power.drop_sel(band="beta") < power.sel(band="beta") - 2).all()
    assert power.window.values.tolist() == [1, 0.5, 0.5, 0.5, 0.5]


def test_white_noise_has_power_in_proportion_to_the_width_of_a_band(rng):
    power = band_power(signal(rng.standard_normal(200_000)), {"odd": (8.3, 12.9), "top": (41, 50)})
    np.testing.assert_allclose((10**power).mean("time"), [4.6 / 50, 9 / 50], rtol=0.04)


def test_gaps_stay_gaps_and_touch_nothing_else(rng):
    values = 1e-5 * rng.standard_normal((4, 2000))
    info = mne.create_info(["Fz", "Cz", "Pz", "STI"], 100.0, ["eeg", "eeg", "eeg", "stim"])
    clean = band_power(mne.io.RawArray(values.copy(), info, verbose="error"), ["alpha", "delta"])
    values[0, 510:590], values[2, 1000:1200], values[2, 1520] = 1, 0.1, np.inf
    raw = mne.io.RawArray(values, info, verbose="error")
    raw.set_annotations(mne.Annotations(5.1, 0.8, "BAD_pop", ch_names=[["Fz"]]))
    raw.info["bads"] = ["Cz"]
    power = band_power(raw, ["alpha", "delta"])
    assert (power.channel.values.tolist(), power.units) == (["Fz", "Cz", "Pz"], "log10(V^2)")
    gaps = [np.flatnonzero(row).tolist() for row in power.sel(band="alpha").isnull()]
    assert gaps == [[10, 11], list(range(40)), [20, 21, 22, 23, 30]]
    assert np.flatnonzero(power[0, 1].isnull()).tolist() == [9, 10, 11, 12]
    xr.testing.assert_allclose(power[0], clean[0].where(power[0].notnull()))


def test_epochs_dates_and_lazy_data_agree_with_the_recording(rng):
    raw = mne.io.RawArray(rng.standard_normal((2, 2000)), mne.create_info(2, 100.0, "eeg"), verbose="error")
    whole, da = band_power(raw, "alpha"), snjax.from_mne(raw)
    epochs = band_power(mne.make_fixed_length_epochs(raw, 4, verbose="error"), "alpha")
    assert epochs.dims == ("epoch", "channel", "band", "time")
    np.testing.assert_allclose(epochs[1], whole[..., 8:16])
    with NoCompute():
        lazy = band_power(da.T.chunk(time=333), "alpha")
    xr.testing.assert_allclose(lazy, whole)
    dated = band_power(da.assign_coords(time=xr.date_range("2020", periods=2000, freq="10ms")), "alpha")
    np.testing.assert_allclose(dated, whole)
    assert dated.time[3] == np.datetime64("2020-01-01T00:00:01.5")


def test_a_slow_band_states_its_longer_window(rng):
    with pytest.warns(UserWarning, match="measured over 4 s"):
        power = band_power(signal(rng.standard_normal(2000)), {"slow": (0.25, 1)})
    assert power.window == 4
    assert power.notnull().all()


def test_a_recording_is_never_copied_whole(rng):
    raw = mne.io.RawArray(rng.random((64, 60_000)), mne.create_info(64, 500.0, "eeg"), verbose="error")
    band_power(raw.copy().crop(0, 2))  # the imports
    tracemalloc.start()
    band_power(raw, "alpha")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.6 * 64 * 60_000 * 8


@pytest.mark.parametrize(
    ("change", "options", "said"),
    [
        (None, {"bands": {"high": (40, 80)}}, "Nyquist frequency, 50 Hz"),
        (None, {"bands": "mu"}, "'alpha'"),
        (None, {"bands": (8, 12)}, "by its edges"),
        (None, {"bands": {"mu": (12, 8)}}, "two rising edges"),
        (None, {"bands": []}, "empty"),
        (None, {"bands": {"slow": (0.01, 1)}}, "faster or wider"),
        (None, {"window": 30}, "shorter window"),
        (None, {"window": 0}, "less than one sample"),
        (lambda da: da.drop_vars("time"), {}, "in seconds"),
        (lambda da: da.assign_coords(time=da.time.assign_attrs(units="ms")), {}, "in seconds"),
        (lambda da: da.drop_isel(time=range(500, 600)), {}, "even steps"),
        (lambda da: da[:0], {}, "even steps"),
        (lambda da: da.values, {}, "not ndarray"),
    ],
)
def test_bad_input(rng, change, options, said):
    da = signal(rng.standard_normal(2000))
    with pytest.raises((ValueError, TypeError), match=said):
        band_power(change(da) if change else da, **options)


@pytest.mark.parametrize("method", ["fir", "iir"])
@pytest.mark.parametrize("level", [0, 3e-4])
def test_a_flat_span_is_a_gap_after_filtering_too(method, level, rng):
    values = 1e-5 * rng.standard_normal((4, 6000))
    values[0, 1000:3000] = values[1] = level
    raw = mne.io.RawArray(values, mne.create_info(4, 100.0, "eeg"), verbose="error")
    power = band_power(raw.filter(1, 40, method=method, verbose="error"), "alpha").squeeze("band")
    assert power[0].sel(time=slice(11, 28.5)).isnull().all()
    assert power[0].drop_sel(time=np.arange(10, 30, 0.5)).notnull().all()
    assert power[1].isnull().all()
    assert power[2:].notnull().all()


def test_no_window_spans_the_seam_between_joined_runs(rng):
    info = mne.create_info(1, 100.0, "eeg")
    runs = [mne.io.RawArray(rng.standard_normal((1, 520)) + offset, info, verbose="error") for offset in (0, 99)]
    power = band_power(mne.concatenate_raws(runs, verbose="error"), "alpha").squeeze()
    assert np.flatnonzero(power.isnull()).tolist() == [10]
