import dataclasses

import numpy as np
import pytest
from scipy import stats

import snjax
from snjax.features import autocovariance, exceedance
from support import assert_same, autoregressive, step

FEATURES = ["variance", "rank", autocovariance(1), exceedance(0.9), exceedance(0.98), abs]


def by_hand(feature, x):
    valid = ~np.isnan(x)
    values = np.full(len(x), np.nan)
    if feature == "variance":
        squares = np.diff(x[valid]) ** 2 / 2
        values[np.flatnonzero(valid)[1:]] = np.minimum(squares, np.sort(squares)[-2])
    elif feature == "rank":
        values[valid] = (stats.rankdata(x[valid]) - 0.5) / valid.sum()
    elif feature == autocovariance(3):
        values[3:] = (x - np.nanmean(x))[3:] * (x - np.nanmean(x))[:-3]
    elif feature == exceedance(0.8):
        values[valid] = x[valid] > np.nanquantile(x, 0.8)
    else:
        values[1:] = np.diff(x)
    return values


@pytest.mark.parametrize("feature", ["variance", "rank", autocovariance(3), exceedance(0.8), np.diff])
def test_a_feature_is_the_mean_of_its_formula(feature, rng):
    x = (10 + rng.standard_normal(120) * (1 + step(120, 50))).round(1)  # with ties
    x[[0, 7, 8, 90]] = np.nan
    found, expected = snjax.locate(x, feature=feature), snjax.locate(by_hand(feature, x))
    if feature == "variance":  # its levels are those of the data itself, on the steps that have a feature
        before, after = map(np.nanvar, np.split(x + 0 * by_hand(feature, x), [expected.index]))
        assert found.shift_lower < after - before < found.shift_upper
        bounds = {"shift_lower": found.shift_lower, "shift_upper": found.shift_upper}
        expected = dataclasses.replace(expected, before=before, after=after, shift=after - before, **bounds)
    assert_same(found, expected)
    result = snjax.test(x, feature=feature)
    assert (result.pvalue, result.n_valid) == (pytest.approx(snjax.test(by_hand(feature, x)).pvalue, abs=1e-4), 116)


@pytest.mark.on_numpy
@pytest.mark.parametrize("feature", FEATURES, ids=str)
@pytest.mark.parametrize("coefficient", [0, 0.5])
def test_level(feature, coefficient, rng):
    assert 0.02 < snjax.test(autoregressive(rng, coefficient, (3000, 1000)), feature=feature).reject.mean() < 0.075


def test_variance_sees_the_spread_and_not_the_mean(rng):
    x = rng.standard_normal((2000, 1000))
    assert snjax.test(x * (1 + step(1000, 500, 0.5)) + step(1000, 200, 100), feature="variance").reject.mean() >= 0.95
    for mean in (step(1000, 500, 5), step(1000, 500, 1000), 5 * np.sin(np.arange(1000) / 40)):
        assert snjax.test(x + mean, feature="variance").reject.mean() < 0.08


def test_ranks_see_through_spikes(rng):
    x = rng.standard_cauchy((300, 1000)) + step(1000, 500)
    assert snjax.test(x, feature="rank").reject.mean() > 0.95 > 0.5 > snjax.test(x).reject.mean()


def test_portmanteau(rng):
    x = rng.standard_normal((1500, 1003))
    options = {"null": "zero", "feature": autocovariance(range(1, 6))}
    assert 0.02 < snjax.test(x[:, 3:], **options).reject.mean() < 0.075
    assert snjax.test(x[:200, 3:] + 0.25 * x[:200, :-3], **options).reject.mean() > 0.9


def test_a_function_cannot_fill_gaps_or_change_the_data(rng):
    def careless(series):
        series[:] = series > 0
        return series

    x = rng.standard_normal(120)
    x[:50] = np.nan
    kept = x.copy()
    assert snjax.test(x, feature=careless).pvalue == pytest.approx(snjax.test(np.where(np.isnan(x), x, x > 0)).pvalue)
    np.testing.assert_array_equal(x, kept)


@pytest.mark.on_numpy
def test_mistakes(rng):
    x = rng.standard_normal(120)
    for mistake, said in [
        (lambda: snjax.test(x, feature="skew"), "variance"),
        (lambda: snjax.test(x, feature=np.mean), "shape"),
        (lambda: snjax.test(x, feature="variance", null="zero"), "cannot be zero"),
        (lambda: snjax.locate(x, feature=autocovariance([1, 2])), "one feature"),
        (lambda: autocovariance(-1), "lag"),
        (lambda: exceedance(95), "quantile"),
    ]:
        with pytest.raises(ValueError, match=said):
            mistake()
    assert snjax.test(x, feature=autocovariance(500)).status == snjax.Status.TOO_SHORT


@pytest.mark.on_numpy
@pytest.mark.parametrize("function", [lambda x: x > 20, lambda x: np.maximum(18 - x, 0), np.log])
def test_a_callers_function_sees_the_values_with_their_seasonal_cycle(function, rng):
    month = np.arange(360)
    x = 20 + 10 * np.sin(month * np.pi / 6) + month / 200 + rng.standard_normal((3, 360))
    found, expected = snjax.trend(x, feature=function, period=12), snjax.trend(function(x), period=12)
    np.testing.assert_allclose([found.slope, found.pvalue], [expected.slope, expected.pvalue], rtol=1e-4)


@pytest.mark.on_numpy
def test_values_that_saturate_have_extremes(rng):
    humidity = np.minimum(95 + 5 * rng.standard_normal(200) + np.arange(200) / 20, 100)
    found = snjax.trend(humidity, feature=snjax.features.exceedance(0.9))
    assert found.slope == pytest.approx(snjax.trend(humidity == 100).slope) and found.reject
