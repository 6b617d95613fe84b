import tracemalloc

import dask.array
import jax
import numpy as np
import pymannkendall
import pytest
import xarray as xr
from scipy import stats

import snjax
from snjax._stats.changes import pair_slopes
from support import NoCompute, assert_same, autoregressive

on_numpy = pytest.mark.on_numpy
pytestmark = pytest.mark.filterwarnings("ignore:so many values are tied")

TIED = {
    "whole degrees": lambda latent: np.round(latent / 2),
    "counts": lambda latent: stats.poisson.ppf(stats.norm.cdf(latent), 0.5),
    "dry days": lambda latent: np.maximum(latent - 0.5, 0) ** 2,
    "non-detects": lambda latent: np.maximum(np.exp(latent), 0.8),
}


@pytest.fixture
def x(rng):
    """With ties; with gaps; and mostly zero."""
    x = (rng.standard_exponential((4, 72)) + np.arange(72) / 30).round(1)
    x[1, ::5] = x[2, :20] = np.nan
    x[3] = rng.random(72) < 0.2
    return x


@pytest.mark.parametrize("most_pairs", [pair_slopes.MOST_PAIRS, 0], ids=["sorting", "bisection"])
def test_the_slope_is_that_of_scipy_and_pymannkendall(most_pairs, x, monkeypatch):
    monkeypatch.setattr(pair_slopes, "MOST_PAIRS", most_pairs)
    expected = [
        stats.theilslopes(row[known], np.flatnonzero(known)).slope for row, known in zip(x, ~np.isnan(x), strict=True)
    ]
    found = snjax.trend(x, method="sen")
    np.testing.assert_allclose(found.slope, expected, rtol=1e-9)
    assert (found.slope[3], found.reject[3], found.lower[3] < 0 < found.upper[3]) == (0, False, True)
    seasonal = x + 9 * (np.arange(72) % 6)
    expected = [pymannkendall.seasonal_sens_slope(row, 6).slope / 6 for row in seasonal]
    np.testing.assert_allclose(snjax.trend(seasonal, method="sen", period=6).slope, expected, atol=1e-12)


@on_numpy
@pytest.mark.parametrize("sampled", [pair_slopes.SAMPLED, 400], ids=["a fair sample", "one in step with the lags"])
@pytest.mark.parametrize("length", [31, 400])
def test_the_slopes_at_any_ranks_are_those_of_a_sorted_list(length, sampled, rng, monkeypatch):
    monkeypatch.setattr(pair_slopes, "SAMPLED", sampled)
    y, time = rng.standard_cauchy((length, 1, 6)), rng.exponential(size=(length, 1, 1)).cumsum(0)
    y[0, 0, 0], y[::3, 0, 1], y[:, 0, 2] = 1e3, np.nan, y[:, 0, 2].round()
    first, second = np.triu_indices(length, 1)
    listed = np.sort(((y[second] - y[first]) / (time[second] - time[first]))[:, 0], 0)
    for shares in ([0.45, 0.5, 0.55], [0, 0.5, 1]):
        ranks = np.outer(shares, np.isfinite(listed).sum(0) - 1).astype(int)
        found = pair_slopes.slopes_at(snjax.Backend(), y, time, 1.0 * ranks)
        np.testing.assert_array_equal(found, np.take_along_axis(listed, ranks, 0))


@on_numpy
@pytest.mark.parametrize("length", [60, 300])
def test_absent_dates_give_the_slope_of_scipy(length, rng):
    years = 1700 + np.sort(rng.choice(length, 2 * length // 3, replace=False))
    da = xr.DataArray(rng.standard_normal((2, len(years))) + years / 50, {"year": years}, ("station", "year"))
    expected = [stats.theilslopes(row, years).slope for row in da.values]
    np.testing.assert_allclose(da.sncusum.trend(method="sen").slope, expected, rtol=1e-9)


@on_numpy
def test_many_series_need_no_memory_for_the_slopes_of_all(rng):
    x = rng.standard_normal((200, 500))
    tracemalloc.start()
    snjax.trend(x, method="sen")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < x.nbytes * 500 / 2 / 4


@on_numpy
def test_a_long_series_needs_no_memory_in_n_squared(rng):
    x = rng.standard_cauchy(8000) + np.arange(8000) / 1000
    tracemalloc.start()
    found = snjax.trend(x, method="sen")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8000**2 / 2
    assert found.lower < 0.001 < found.upper < 0.0012


@on_numpy
@pytest.mark.parametrize("noise", ["autoregressive", "lognormal", "cauchy"])
def test_the_interval_covers_and_heavy_tails_do_not_widen_it(noise, rng):
    e = autoregressive(rng, 0.5 * (noise == "autoregressive"), (1500, 70))
    x = {"lognormal": np.exp(e), "cauchy": e / rng.standard_normal(e.shape)}.get(noise, e) + np.arange(70) / 20
    found, ols = snjax.trend(x, method="sen"), snjax.trend(x)
    assert 0.94 < ((found.lower < 0.05) & (found.upper > 0.05)).mean() < 0.995
    ratio = np.median((found.upper - found.lower) / (ols.upper - ols.lower))
    assert 0.9 < ratio < 1.25 if noise == "autoregressive" else ratio < 0.7


@on_numpy
@pytest.mark.parametrize("method", ["ols", "sen"])
def test_one_sided_tests_and_the_detectable_slope(method, rng):
    x = rng.standard_normal((1500, 60))
    both, greater, less = (snjax.trend(x, method=method, alternative=each) for each in ("two-sided", "greater", "less"))
    np.testing.assert_allclose(np.minimum(greater.pvalue, less.pvalue), both.pvalue / 2, atol=1e-6)
    np.testing.assert_allclose(greater.pvalue + less.pvalue, 1, atol=1e-6)
    np.testing.assert_allclose(greater.lower, snjax.trend(x, method=method, level=0.9).lower, atol=1e-6)
    assert np.array_equal(greater.reject, greater.lower > 0) and np.array_equal(less.reject, less.upper < 0)
    assert np.isposinf(greater.upper).all() and np.isneginf(less.lower).all()
    for found, side in [(both, "two-sided"), (greater, "greater")]:
        planted = x + found.detectable[:, None] * np.arange(60)
        assert 0.78 < snjax.trend(planted, method=method, alternative=side).reject.mean() < 0.9


@on_numpy
@pytest.mark.parametrize(
    "options",
    [
        {"replicates": 0},
        {"control": np.sin(np.arange(200.0) ** 2)},
        {"covariates": np.cos(np.arange(72.0))},
        {"feature": "variance"},
    ],
    ids=lambda options: next(iter(options)),
)
def test_dask_stays_lazy_and_agrees(options, x):
    with NoCompute():
        lazy = snjax.trend(dask.array.from_array(x, (3, 30)), method="sen", **options)
    expected = snjax.trend(x, method="sen", **options)
    assert np.all(expected.status == 0)
    assert_same(type(lazy)(**dask.compute(lazy._fields())[0]), expected)


@pytest.mark.on_jax
@pytest.mark.parametrize(("n", "period"), [(72, 6), (2100, None)])
def test_jit_agrees_with_numpy(n, period, rng):
    x = (rng.standard_normal((2, n)) + 3 * np.arange(n) / n).astype("float32")
    x[1, ::7] = np.nan
    found, expected = (
        jax.jit(lambda x: snjax.trend(x, method="sen", period=period))(x),
        snjax.trend(x, method="sen", period=period, backend="numpy"),
    )
    assert_same(found, expected, atol=1e-5)


@on_numpy
def test_what_cannot_be_tested_gets_its_status_and_a_perfect_line_its_slope(rng):
    x = rng.standard_normal((6, 60))
    x[1], x[2], x[3, 9], x[4, 5:], x[5] = np.nan, 3, np.inf, np.nan, 1e-30 * np.arange(60)
    found = snjax.trend(x, method="sen")
    assert found.status.tolist() == snjax.trend(x).status.tolist()
    assert np.isnan([found.slope[1:5], found.pvalue[1:5], found.detectable[1:5]]).all()
    assert found.reject[5] and 1e30 * found.lower[5] == pytest.approx(1, rel=1e-3)
    for shape in [(2, 0), (2, 5), (0, 50)]:
        assert (snjax.trend(rng.standard_normal(shape), method="sen").status == snjax.Status.TOO_SHORT).all()


@on_numpy
@pytest.mark.parametrize("kind", TIED)
def test_with_ties_the_test_is_as_powerful_as_kendalls_and_holds_in_persistent_noise(kind, rng):
    tie, time = TIED[kind], np.linspace(-0.5, 0.5, 70)
    x = tie(rng.standard_normal((300, 70)) + 2 * time)
    found = snjax.trend(x, method="sen")
    kendall = np.array([stats.kendalltau(time, row).pvalue for row in x])
    assert found.reject.mean() > (kendall < 0.05).mean() - 0.15 and found.reject.mean() > 0.75
    assert (
        np.array_equal(found.reject, (found.lower > 0) | (found.upper < 0)) and np.isnan(found.detectable).mean() > 0.9
    )
    mean = tie(stats.norm.ppf(np.linspace(0.001, 0.999, 999))[:, None] + 2 * time).mean(0)
    slope = stats.linregress(np.arange(70), mean).slope
    assert ((found.lower < slope) & (slope < found.upper)).mean() > 0.9

    noise = autoregressive(rng, 0.85, (400, 128))
    for method in ("sen", "ols"):
        assert snjax.trend(tie(noise / noise.std()), method=method, memory="auto").reject.mean() < 0.07


@on_numpy
@pytest.mark.parametrize(
    "options",
    [{}, {"period": 4}, {"joint": 1}, {"replicates": 1}, {"covariates": np.cos(np.arange(80.0) ** 2)}],
    ids=str,
)
def test_rising_counts_are_found_with_every_option(options, rng):
    x = rng.poisson(1.0 * np.linspace(0, 1, 80) ** 2, (30, 4, 80))
    found = snjax.trend(x, method="sen", **options)
    assert found.reject.mean() > 0.7 and (found.lower[found.reject] > 0).all()
    assert np.mean((found.lower < 1 / 79) & (found.upper > 1 / 79)) > 0.8


@on_numpy
@pytest.mark.filterwarnings("error")
def test_a_slope_that_ties_pin_to_zero_gets_a_warning_and_no_other_does(rng):
    days = np.r_[np.zeros(52), np.arange(18) // 2 + 1]
    for x in (days, dask.array.from_array(days)):
        with pytest.warns(UserWarning, match='tied.*method="ols"'):
            assert float(snjax.trend(x, method="sen").slope) == stats.theilslopes(days).slope == 0
    snjax.trend(np.round(rng.standard_normal(70) + np.arange(70) / 10), method="sen")
    assert np.isfinite(snjax.trend(rng.standard_normal((200, 70)).round(2), method="sen").detectable).all()


@on_numpy
def test_a_short_record_has_the_power_of_least_squares(rng):
    x = rng.standard_normal((500, 30)) + np.arange(30) / 15
    assert snjax.trend(x, method="sen").reject.mean() > snjax.trend(x).reject.mean() - 0.05


@on_numpy
def test_a_feature_is_taken_of_the_control_too(rng):
    x, control = np.split(np.exp(autoregressive(rng, 0.9, (20, 400)) / 3) * rng.standard_normal((20, 400)), [100], 1)
    assert_same(
        snjax.trend(x, method="sen", feature=np.abs, control=control),
        snjax.trend(np.abs(x), method="sen", control=np.abs(control)),
    )


@on_numpy
def test_the_gap_that_a_feature_makes_does_not_propagate(rng):
    x = rng.standard_normal((2, 60))
    x[1, 5] = np.nan
    found = snjax.trend(x, method="sen", feature="variance", nan_policy="propagate")
    assert found.status.tolist() == [snjax.Status.OK, snjax.Status.NOT_FINITE]


@on_numpy
def test_replicates_give_the_test_of_their_least_squares_slopes(rng):
    x = rng.standard_normal((4, 20, 50)) + np.arange(50) / 100
    ours, ols = (snjax.trend(x, replicates=0, method=method) for method in ("sen", "ols"))
    np.testing.assert_allclose(ours.slope, [stats.theilslopes(row).slope for row in x.mean(0)], rtol=1e-6)
    np.testing.assert_array_equal(ours.pvalue, ols.pvalue)
    assert np.array_equal(ours.reject, ours.lower > 0) and (ours.upper >= ols.upper).all()
