import tracemalloc

import dask.array
import jax
import numpy as np
import pymannkendall
import pytest
from scipy import stats

import snjax
from snjax._stats.changes import sen
from support import NoCompute, assert_same, autoregressive

on_numpy = pytest.mark.on_numpy


@pytest.fixture
def x(rng):
    """With ties; with gaps; and mostly zero."""
    x = (rng.standard_exponential((4, 72)) + np.arange(72) / 30).round(1)
    x[1, ::5] = x[2, :20] = np.nan
    x[3] = rng.random(72) < 0.2
    return x


@pytest.mark.parametrize("most_pairs", [sen.MOST_PAIRS, 0], ids=["sorting", "bisection"])
def test_the_slope_is_that_of_scipy_and_pymannkendall(most_pairs, x, monkeypatch):
    monkeypatch.setattr(sen, "MOST_PAIRS", most_pairs)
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
def test_with_replicates_the_interval_allows_for_the_efficiency_of_sens_slope(rng):
    """That is 3 / pi in Gaussian noise. In a short series, the interval also allows for an uncertain standard error."""

    def ratio(n):
        x = rng.standard_normal((4, 20, n))
        ours, ols = (snjax.trend(x, replicates=0, method=method) for method in ("sen", "ols"))
        return np.median((ours.upper - ours.lower) / (ols.upper - ols.lower)) / np.sqrt(np.pi / 3)

    assert ratio(300) == pytest.approx(1, abs=0.01)
    assert ratio(12) > 1.03
