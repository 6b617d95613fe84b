"""False alarms and power, against what is known of the noise. Thousands of series need no second backend."""

import math

import numpy as np
import pytest
import xarray as xr
from scipy.signal import butter, detrend, sosfiltfilt

import snjax
from support import reference, step

pytestmark = pytest.mark.on_numpy


def pvalues(x, **options):
    return snjax.test(x, backend="numpy", **options).pvalue


def rate(x, **options):
    return 100 * (pvalues(x, **options) <= 0.05).mean()


def power_law(rng, power, *shape):
    n = shape[-1]
    amplitude = np.arange(1.0, 2 * n + 2) ** (-power / 2)
    real, imaginary = rng.standard_normal((2, *shape[:-1], 2 * n + 1))
    return np.fft.irfft((real + 1j * imaginary) * np.roll(amplitude, 1))[..., :n]


@pytest.mark.parametrize(("power", "n"), [(1, 35), (1, 100), (0.5, 600), (1, 600)])
def test_long_memory_holds_its_level_where_the_default_does_not(power, n, rng):
    x = power_law(rng, power, 1500, n)
    long, default = pvalues(x, memory="long"), pvalues(x)
    assert (long <= 0.05).mean() < 0.06 < (default <= 0.05).mean()
    assert (long <= 0.002).mean() < 0.005
    assert (long >= default).all()


def test_long_memory_still_finds_changes(rng):
    x = rng.standard_normal((500, 500))
    assert rate(x + step(500, 250, 5 / 125**0.5), memory="long") > 80
    assert rate(x + 50 * (np.arange(500) // 62 % 2), memory="long") == 100


@pytest.mark.filterwarnings("ignore:the control has an evident change")  # as a random walk does
@pytest.mark.parametrize("length", [100, 500])
@pytest.mark.parametrize("power", [0, 1, 2])
def test_a_control_holds_the_level(power, length, rng):
    assert 1 < rate(power_law(rng, power, 1000, 100), control=power_law(rng, power, 1000, length)) < 7.5


@pytest.mark.parametrize("members", [2, 3, 12])
def test_replicates_hold_the_level_with_hum_offsets_and_unequal_lengths(members, rng):
    x = power_law(rng, 1, members, 1000, 80) + 100 * rng.standard_normal((members, 1000, 1))
    x += 0.2 * np.cos(2.9 * np.arange(80) + rng.uniform(0, 7, (members, 1000, 1))) * x.std(-1).mean()
    x[0, :, 60:] = x[-1, :, 5:9] = np.nan
    assert 0.5 < rate(x, replicates=0) < 7


@pytest.mark.parametrize("members", [2, 3, 10])
@pytest.mark.parametrize(("band", "kind"), [(10, "low"), (3, "low"), ((4, 7), "band"), ((8, 13), "band")], ids=str)
def test_replicates_hold_the_level_on_filtered_trials_that_were_cut_end_to_end(band, kind, members, rng):
    noise = sosfiltfilt(butter(6, band, kind, fs=250, output="sos"), rng.standard_normal(400 * members * 250 + 2000))
    assert rate(noise[1000:-1000].reshape(400, members, 250), replicates=1) < 7


def test_replicates_find_a_smooth_response_in_low_passed_trials(rng):
    x = sosfiltfilt(butter(6, 10, fs=250, output="sos"), rng.standard_normal((200, 10, 500)))[..., 125:375]
    assert rate(x / x.std() + 2 * np.exp(-(((np.arange(250) - 100) / 15) ** 2)), replicates=1) > 90


def test_an_artifact_in_one_replicate_is_no_response(rng):
    x = rng.standard_normal((6, 200, 100))
    bump = np.exp(-(((np.arange(100) - 40) / 5) ** 2))
    assert rate(x + 1.5 * bump, replicates=0) > 95
    x[0] += 100 * bump
    assert rate(x, replicates=0) < 5


def test_pvalues_go_low_enough_for_a_million_cells_but_not_on_rare_events(rng):
    x, rare = rng.standard_normal((8, 100)) + step(100, 50, 8), rng.poisson(0.1, (2, 700, 40))
    for options in ({"memory": "auto"}, {"memory": "long"}, {"control": rng.standard_normal(300)}, {"replicates": 0}):
        assert pvalues(x, **options).max() < 0.05 / 1e6
    for options in ({"memory": "auto"}, {"memory": "long"}, {"control": rare[::-1]}, {"replicates": 0}):
        assert np.nanmin(pvalues(rare, **options)) > 1e-5


def test_segment_finds_steps_and_not_the_wandering(rng):
    x = power_law(rng, 1, 150, 400)
    found = [snjax.segment(x, memory=memory, backend="numpy").n_changes for memory in ("short", "long")]
    assert (found[0] > 0).mean() > 0.3 > 0.07 > (found[1] > 0).mean()
    steps = rng.standard_normal(600) + np.repeat([0, 8, 2], 200)
    assert snjax.segment(steps, memory="long", max_changes=3, backend="numpy").changes.tolist() == [200, 400, -1]


def test_control_runs_of_climate_models():
    runs = xr.load_dataset(reference("data/unforced/control_ocean.nc")).tas.values[..., :450].reshape(-1, 450)
    runs = detrend(runs[np.isfinite(runs).all(1)].astype(float))
    x, control = runs[:, :140].reshape(-1, 2, 70), runs[:, None, 150:]
    assert rate(x) > 10
    assert max(rate(x, memory="long"), rate(x, control=control), rate(x, replicates=1)) < 8


def test_observed_warming_is_told_from_natural_swings():
    records = xr.load_dataset(reference("data/climate/observed_annual.nc"))
    found = {name: pvalues(records[name].values, memory="long") <= 0.05 for name in records}
    assert {name for name in found if found[name]} == {"gistemp", "hadcrut5", "cet"}


def test_against_a_control_a_loud_stretch_of_the_series_does_not_hide_a_step(rng):
    x = rng.standard_normal((300, 100)) * (5 - step(100, 20, 4)) + step(100, 60, 1.2)
    assert rate(x, control=rng.standard_normal(500)) > 90


@pytest.mark.parametrize("noise", ["control", "replicates"])
def test_three_events_in_a_row_are_no_rarer_than_the_number_of_their_placings_allows(noise, rng):
    x = np.tile(step(40, 37), (6, 1)) + rng.normal(0, 0.01, (6, 40))
    options = {"control": rng.standard_normal(300)} if noise == "control" else {"replicates": 0}
    assert pvalues(x, **options).min() > 1 / math.comb(40, 3)


def test_high_passed_replicates_are_recognised_as_filtered(rng):
    """The rate is still above the level, at some 8%. Whitening such trials would more than double it."""
    noise = sosfiltfilt(butter(6, 60, "high", fs=250, output="sos"), rng.standard_normal(600 * 3 * 250 + 2000))
    assert rate(noise[1000:-1000].reshape(600, 3, 250), replicates=1) < 11


def test_strong_hum_in_replicates_is_not_judged_by_the_frequencies_beside_it(rng):
    hum = 3 * np.cos(2.9 * np.arange(80) + rng.uniform(0, 7, (3, 1000, 1)))
    assert rate(rng.standard_normal((3, 1000, 80)) + hum, replicates=0) < 5


@pytest.mark.on_numpy
@pytest.mark.parametrize("function", [snjax.test, snjax.trend])
def test_long_memory_is_never_bolder_than_auto(function, rng):
    rhythm = np.sin(np.arange(110) / rng.uniform(5, 20, (60, 1)))
    x = np.r_[np.cumsum(rng.standard_normal((60, 110)), 1), 2 * rhythm] + rng.standard_normal((120, 110))
    assert (function(x, memory="long").pvalue >= 0.999 * function(x, memory="auto").pvalue).all()
