"""Each series is judged on its own span, and from cycle to cycle."""

import dask.array
import jax
import numpy as np
import pytest
import xarray as xr

import snjax
from support import assert_same, autoregressive, reference, step


def scattered(rng, x, length):
    """Each series at its own place on a longer axis, and those places."""
    starts = rng.integers(0, length - x.shape[1], len(x))
    padded = np.full((len(x), length), np.nan)
    np.put_along_axis(padded, starts[:, None] + np.arange(x.shape[1]), x, 1)
    return padded, starts


@pytest.fixture
def records(rng):
    x = autoregressive(rng, 0.3, (12, 200)) + rng.random((12, 1)) * step(200, 120)
    x[6:][rng.random((6, 200)) < 0.1] = np.nan
    x[3, 50:90] = np.nan
    return x


@pytest.mark.parametrize("options", [{}, {"period": 12}, {"null": "zero"}, {"feature": "variance"}], ids=str)
def test_empty_ends_change_nothing(rng, records, options):
    assert_same(snjax.test(scattered(rng, records, 5000)[0], **options), snjax.test(records, **options))


def test_series_of_different_lengths_side_by_side_get_the_answers_that_they_get_alone(rng):
    lengths = [10, 13, 31, 32, 47, 143, 144, 199]
    x = np.where(np.arange(200) < np.array(lengths)[:, None], rng.standard_normal((8, 200)), np.nan)
    alone = [snjax.test(series[:length], backend="numpy").pvalue for series, length in zip(x, lengths, strict=True)]
    assert snjax.test(x).pvalue == pytest.approx(alone, rel=1e-3)


@pytest.mark.on_jax
def test_empty_ends_change_nothing_when_traced_or_on_the_plain_backend(rng, records):
    padded, expected = scattered(rng, records, 600)[0], snjax.test(records, backend="numpy")
    assert_same(jax.jit(jax.vmap(snjax.test))(padded.astype("float32")), expected)
    assert_same(snjax.test(padded, backend=snjax.Backend()), expected)
    soft = [snjax.statistic(x, temperature=0.3, backend="numpy") for x in (padded, records)]
    assert soft[0] == pytest.approx(soft[1])


@pytest.mark.on_numpy
@pytest.mark.parametrize("period", [None, 12])
@pytest.mark.parametrize("length", [204, 900])
def test_empty_ends_change_nothing_across_chunks(rng, records, period, length, monkeypatch):
    monkeypatch.setattr("snjax._run.lazy.passes.MOST_SERIES", 4)
    padded = dask.array.from_array(scattered(rng, records, length)[0].reshape(2, 6, -1), (2, 5, 23))
    lazy = dask.compute(snjax.test(padded, period=period, backend="numpy").pvalue)[0]
    assert lazy.ravel() == pytest.approx(snjax.test(records, period=period, backend="numpy").pvalue)


@pytest.mark.on_numpy
def test_empty_ends_only_move_the_positions(rng, records):
    padded, starts = scattered(rng, records, 3000)
    here, there = (snjax.locate(x, backend="numpy") for x in (records, padded))
    for name in ("index", "upper"):
        assert (getattr(there, name) - starts).tolist() == getattr(here, name).tolist()
    here, there = (snjax.segment(x, backend="numpy").changes for x in (records, padded))
    assert (here >= 0).any()
    assert np.where(there < 0, -1, there - starts[:, None]).tolist() == here.tolist()


@pytest.mark.on_numpy
def test_a_joint_test_sees_that_channels_of_different_spans_share_their_noise(rng):
    x = rng.standard_normal((600, 1, 400)) + 0.3 * rng.standard_normal((600, 20, 400))
    x[:, np.arange(400) < 8 * np.arange(20)[:, None]] = np.nan
    result = snjax.test(x, joint=1, backend="numpy")
    assert 0.02 < result.reject.mean() < 0.08
    padded = np.pad(x[:20], [(0, 0), (0, 0), (777, 3000)], constant_values=np.nan)
    assert snjax.test(padded, joint=1, backend="numpy").pvalue == pytest.approx(result.pvalue[:20], rel=1e-3)


@pytest.mark.on_numpy
def test_years_that_differ_are_noise_and_a_step_between_them_is_still_found(rng):
    season = np.maximum(np.cos(2 * np.pi * np.arange(73) / 73), 0)  # nothing for half of each year
    years = rng.gamma(6, size=(1000, 30, 1))
    x = (season * (years + rng.standard_normal((1000, 30, 73)))).reshape(1000, -1)
    assert snjax.test(x, period=73, backend="numpy").reject.mean() < 0.07
    assert snjax.test(x.reshape(250, 4, -1), period=73, joint=1, backend="numpy").reject.mean() < 0.08
    assert (snjax.segment(x[:200], period=73, backend="numpy").n_changes > 0).mean() < 0.08
    x += 4 * np.tile(season, 30) * step(30 * 73, 15 * 73)
    of_means = snjax.test(x.reshape(1000, 30, 73).mean(-1), backend="numpy").reject.mean()
    assert snjax.test(x, period=73, backend="numpy").reject.mean() > of_means - 0.02 > 0.5


@pytest.mark.on_numpy
@pytest.mark.parametrize("name", ["tasmax", "pr"])
def test_shuffled_years_of_real_weather_show_no_change(rng, name):
    years = xr.load_dataset(reference("data/climate/ahccd_1950-2013.nc"))[name].values.reshape(3, 64, 365)
    x = np.stack([years[:, rng.permutation(64)].reshape(3, -1) for _ in range(200)])
    assert snjax.test(x, period=365, backend="numpy").reject.mean() <= 0.08


@pytest.mark.on_numpy
def test_years_that_do_not_differ_cost_little_power(rng):
    x = rng.standard_normal((2000, 240))
    assert snjax.test(x, period=12, backend="numpy").reject.mean() < 0.07
    assert snjax.test(x + step(240, 120), period=12, backend="numpy").reject.mean() > 0.95
