"""The offset of a response, the bootstrap of its onset, and that neither date follows its strength."""

import dask.array
import jax
import numpy as np
import pytest
import xarray as xr

import snjax
from snjax._stats.changes.resampled_onsets import draws
from support import NoCompute, assert_same, autoregressive

BASELINE = {"replicates": -2, "baseline": slice(30)}
STEPS = np.arange(160)
on_numpy = pytest.mark.on_numpy


def noise(rng, *shape):
    return 0.6 * autoregressive(rng, 0.8, (*shape, 200))[..., 40:]


def half_sine(start, steps=40):
    return np.sin(np.pi * np.clip((STEPS - start + 1) / steps, 0, 1))


@on_numpy
def test_a_plateau_is_dated_alike_however_weak_and_lasts(rng):
    for size in (0.4, 1, 4):
        found = snjax.onset(noise(rng, 100, 40) + size * np.clip((STEPS - 79) / 4, 0, 1), **BASELINE)
        assert abs(np.median(found.onset[found.reject]) - 80) <= 4
        assert np.mean(found.offset[found.reject] == -1) > 0.85


@on_numpy
@pytest.mark.parametrize(
    "next_one", [0 * STEPS, -2 * half_sine(90), 2 * half_sine(110)], ids=["none", "opposite", "alike"]
)
@pytest.mark.parametrize("sign", [1, -1])
def test_the_offset_is_that_of_the_first_response(rng, next_one, sign):
    found = snjax.onset(sign * (noise(rng, 60, 60) + 2 * half_sine(50) + next_one), **BASELINE)
    assert np.median(abs(found.offset - 89)) <= 2
    assert ((found.onset <= found.latest) & ((found.latest < found.offset) | (found.offset == -1))).all()


@on_numpy
def test_a_peak_that_falls_to_a_lower_level_lasts(rng):
    found = snjax.onset(noise(rng, 60, 40) + 1.5 * half_sine(50) + 0.7 * (STEPS >= 65), **BASELINE)
    assert np.mean(found.offset == -1) > 0.8


@on_numpy
def test_a_component_on_the_edge_of_significance_is_warned_of(rng):
    x = noise(rng, 30, 40) + 0.55 * half_sine(40, 20) - 3 * half_sine(70)
    with pytest.warns(UserWarning, match="an early component is on the edge of significance"):
        snjax.onset(x, **BASELINE, resamples=10)
    x[..., 30:62] = np.nan
    assert abs(np.median(snjax.onset(x, **BASELINE, resamples=10).onset) - 70) <= 1


@on_numpy
def test_dates_fall_on_times_that_have_values(rng):
    x = noise(rng, 2, 40) + 4 * (STEPS >= 60) * [[STEPS < 100], [STEPS < 200]]
    x[..., 56:64] = x[..., 97:105] = x[..., 150:] = np.nan
    found = snjax.onset(x, **BASELINE, resamples=50)
    assert (found.onset.tolist(), found.offset.tolist()) == ([64, 64], [105, -1])
    assert np.isfinite(x[0, 0, found.resampled]).all()
    assert (found.onset_lower <= 55).all()  # the response may have begun anywhere in the gap


@on_numpy
def test_a_resample_is_dated_as_a_sample_of_those_trials_would_be(rng):
    x = noise(rng, 40) + 1.2 * half_sine(50)
    found = snjax.onset(x, **BASELINE, resamples=60)
    anew = [snjax.onset(np.repeat(x, counts, 0), **BASELINE).onset for counts in draws((40,), 60)]
    assert np.mean(found.resampled == anew) > np.mean(found.resampled[:, None] == anew) + 0.25  # than any pair agrees
    assert [found.onset_lower, found.onset_upper] == np.sort(found.resampled)[[1, -2]].tolist()


@on_numpy
def test_the_interval_covers_the_onset_and_a_difference_is_found(rng):
    early, late = (
        snjax.onset(noise(rng, 100, 60) + 1.5 * half_sine(start), **BASELINE, resamples=200) for start in (50, 62)
    )
    low, high = np.percentile(late.resampled - early.resampled, [2.5, 97.5], axis=-1)
    assert np.mean((early.onset_lower <= 50) & (early.onset_upper >= 50)) >= 0.9
    assert np.mean((low <= 12) & (high >= 12)) >= 0.92
    assert np.mean(low > 0) >= 0.6


@on_numpy
def test_every_series_and_call_has_the_same_resamples(rng):
    x = noise(rng, 20) + 3 * half_sine(50)
    x = x - x[:, :30].mean(1, keepdims=True)
    together = snjax.onset(np.stack([x, -5 * x, noise(rng, 20), np.nan * x]), **BASELINE, resamples=100)
    alone = snjax.onset(x, **BASELINE, resamples=100)
    assert alone.resampled.std() > 0
    np.testing.assert_array_equal(together.resampled, [alone.resampled] * 2 + [[-1] * 100] * 2)
    assert together.onset_lower[2:].tolist() == together.offset[2:].tolist() == [-1, -1]
    assert snjax.onset(x, **BASELINE).resampled is None


@on_numpy
def test_groups_are_resampled_apart(rng):
    second = np.arange(50) % 2
    x = noise(rng, 50) + 30 * half_sine(35, 120) + 4 * second[:, None] * half_sine(70)
    found = snjax.onset(x, **BASELINE, groups=second, resamples=200)
    assert 60 <= found.onset_lower <= 70 <= found.onset_upper <= 76
    assert (draws((20, 30), 9)[:, :20].sum(1) == 20).all()


@on_numpy
@pytest.mark.parametrize("resamples", [-1, 2.5, 10**6])
def test_a_wrong_number_of_resamples_is_refused(rng, resamples):
    with pytest.raises((TypeError, ValueError), match="resamples"):
        snjax.onset(noise(rng, 5), **BASELINE, resamples=resamples)


@on_numpy
def test_labels_and_lazy_data(rng, tmp_path):
    data = xr.DataArray(noise(rng, 3, 20) + 3 * half_sine(50), {"time": STEPS / 100 - 0.3}, ("site", "epoch", "time"))
    found = data.sncusum.onset(replicates="epoch", resamples=20)
    assert found.time_resampled.dims == ("site", "resample")
    np.testing.assert_array_equal(found.time_offset, data.time.values[found.offset])
    with NoCompute():
        lazy = data.chunk(site=1, time=50).sncusum.onset(replicates="epoch", resamples=20)
    assert isinstance(lazy.resampled.data, dask.array.Array)
    np.testing.assert_array_equal(lazy.resampled, found.resampled)
    found.to_netcdf(tmp_path / "found.nc")
    np.testing.assert_array_equal(xr.load_dataset(tmp_path / "found.nc").time_resampled, found.time_resampled)
    beside = data.assign_coords(offset=("site", [7, 8, 9])).sncusum.onset(replicates="epoch")
    assert beside.offset.values.tolist() == [7, 8, 9]
    np.testing.assert_array_equal(beside.response_offset, found.offset)


@pytest.mark.on_jax
def test_resamples_work_inside_jit(rng):
    x = noise(rng, 2, 12) + np.outer([4, 0], half_sine(50))[:, None]
    found = jax.jit(lambda x: snjax.onset(x, **BASELINE, resamples=30, backend="jax"))(x.astype("float32"))
    assert_same(found, snjax.onset(x.astype("float32"), **BASELINE, resamples=30, backend="numpy"))
