import dask.array
import jax
import numpy as np
import pytest
from scipy import stats

import snjax
from support import assert_same, autoregressive

pytestmark = pytest.mark.on_numpy


@pytest.fixture
def gappy(rng):
    """Fifty years of months: whole, with a hole, thinned, without late winters, short at either end, and empty."""
    t = np.arange(600)
    x = rng.standard_normal((7, 600))
    x[1, 100:400] = x[2, rng.random(600) < 0.4] = x[3, (t > 300) & (t % 12 < 4)] = np.nan
    x[4, :540] = x[5, 90:] = x[6] = np.nan
    return x


def test_the_slope_is_that_of_least_squares(rng):
    x = rng.standard_normal((3, 90))
    x[1, 20:50] = x[2, ::3] = np.nan
    expected = [stats.linregress(np.flatnonzero(np.isfinite(row)), row[np.isfinite(row)]).slope for row in x]
    assert snjax.trend(x).slope == pytest.approx(expected)


@pytest.mark.parametrize("period", [None, 12])
@pytest.mark.parametrize("chunks", [None, (7, 70), (1, 250)])
def test_gaps_cycles_and_chunks_leave_a_line_exact(gappy, period, chunks):
    t = np.arange(600)
    x = 0 * gappy + 280 + 0.01 * t + (9 * np.cos(t * np.pi / 6) if period else 0)
    found = snjax.trend(dask.array.from_array(x, chunks) if chunks else x, period=period)
    assert np.asarray(found.slope) == pytest.approx([0.01] * 6 + [np.nan], rel=1e-6, nan_ok=True)


def test_chunks_units_and_neighbours_change_nothing(gappy):
    expected = snjax.trend(gappy, period=12)
    lazy = snjax.trend(dask.array.from_array(gappy, (3, 130)), period=12)
    assert_same(type(lazy)(**dask.compute(lazy._fields())[0]), expected, atol=1e-7)
    tiny = snjax.trend(-1e-200 * (gappy + 1e4), period=12)
    np.testing.assert_allclose([-1e200 * tiny.upper, tiny.pvalue], [expected.lower, expected.pvalue], rtol=1e-5)
    assert snjax.trend(gappy[4, 540:], period=12).pvalue == pytest.approx(expected.pvalue[4])


@pytest.mark.parametrize("noise", ["white", "red", "loud start", "hole"])
def test_the_interval_covers_and_the_pvalue_agrees(rng, noise):
    x = autoregressive(rng, 0.7 * (noise in ("red", "hole")), (1000, 200))
    x[:, :40] *= 5 if noise == "loud start" else 1
    x[:, 50:150] *= np.nan if noise == "hole" else 1
    found = snjax.trend(x + 0.004 * np.arange(200), level=0.9)
    assert 0.88 < np.mean((found.lower < 0.004) & (found.upper > 0.004)) < 0.98
    np.testing.assert_array_equal(found.pvalue < 0.1, (found.lower > 0) | (found.upper < 0))


def test_it_has_most_of_the_power_of_least_squares_that_knows_the_noise(rng):
    assert snjax.trend(rng.standard_normal((2000, 40)) + np.linspace(0, 2, 40)).reject.mean() > 0.81


@pytest.mark.parametrize("size", [3, 10, 100])
def test_a_large_bend_or_step_is_not_taken_for_noise(rng, size):
    t = np.arange(100)
    for form in (np.maximum(t - 70, 0), t > 20):
        assert snjax.trend(size * form / form.std() + rng.standard_normal((100, 100))).reject.mean() > 0.95


def test_wandering_noise_needs_long_memory_or_a_witness(rng):
    spectrum = (rng.standard_normal((1500, 401)) + 1j * rng.standard_normal((1500, 401))) / np.arange(1, 402) ** 0.5
    x = np.fft.irfft(spectrum).reshape(500, 3, 800)
    short, long = (snjax.trend(x[:, 0, :200], memory=memory) for memory in ("short", "long"))
    assert (long.pvalue >= short.pvalue * (1 - 1e-9)).all()
    assert long.reject.mean() < 0.08 < short.reject.mean()
    assert snjax.trend(x[:, 0, :200], control=x[:, 1]).reject.mean() < 0.08
    assert 0.01 < snjax.trend(x[:, :, :200], replicates=1).reject.mean() < 0.08


def test_members_with_their_own_levels_and_spans_share_a_slope(rng):
    x = rng.standard_normal((4, 120)) / 100 + 0.5 * np.arange(120) + [[0], [90], [-40], [7]]
    x[1, :60] = x[2, 80:] = np.nan
    found = snjax.trend(x, replicates=0)
    assert found.slope == pytest.approx(0.5, abs=2e-4)
    assert 0 < found.upper - found.lower < 1e-3


def test_ranks_resist_outliers_and_rare_events_claim_little(rng):
    x = rng.standard_normal(80) + np.linspace(0, 3, 80)
    x[[3, 9]] = 500
    assert snjax.trend(x, feature="rank").lower > 0 > snjax.trend(x).slope
    pvalue = snjax.trend(rng.random((4000, 100)) < 0.03).pvalue
    assert np.mean(pvalue < 0.05) < 0.05
    assert np.nanmin(pvalue) > 1e-4


@pytest.mark.parametrize("function", [snjax.trend, snjax.shape])
def test_what_cannot_be_fitted_says_why(function):
    x = np.tile(np.arange(30.0), (5, 1))
    x[1], x[2], x[3, 5:], x[4, 7] = 3, np.nan, np.nan, np.inf
    found = function(x)
    assert found.status.tolist() == [0, 2, 3, 1, 4]
    assert np.isnan(found.slope if function is snjax.trend else found.change).tolist() == [False] + [True] * 4
    assert function(x[:, :3]).status[0] == function(x[0, :0]).status == snjax.Status.TOO_SHORT
    assert function(x[:0]).status.shape == (0,)
    with pytest.raises(ValueError, match="single"):
        function(x, feature=["mean", "variance"])


@pytest.mark.on_jax
def test_the_gradient_of_the_slope_is_the_weights_of_least_squares(rng):
    x = rng.standard_normal(30).astype("float32")
    x[4] = np.nan
    t = np.where(np.isnan(x), 0, np.arange(30) - np.flatnonzero(~np.isnan(x)).mean())
    slope, lower = jax.jit(jax.jacrev(lambda x: tuple(jax.tree.leaves(snjax.trend(x))[:2])))(np.stack([x, 0 * x]))
    np.testing.assert_allclose(slope[0, 0], t / (t @ t), atol=1e-6)
    assert np.isfinite(lower).all()
