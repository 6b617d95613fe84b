"""One slope for a region: against formulas written out slowly, and on networks whose records come and go."""

import itertools
import warnings

import dask.array
import jax
import numpy as np
import pytest

import snjax
from snjax import Status
from snjax._api import region
from snjax._stats.changes import regional_sen
from support import autoregressive

pytestmark = pytest.mark.on_numpy

METHODS = ["ols", "sen"]
FIELDS = ("slope", "lower", "upper", "pvalue", "status")
TIME = np.arange(48)


def assert_agree(found, expected, rtol=1e-5):
    for name in FIELDS:
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), rtol=rtol, err_msg=name)


def network(rng, regions=(), stations=8, span=24, slope=0.0):
    """Stations that share half their noise. The later a record begins, the higher is its level."""
    starts = np.linspace(0, len(TIME) - span, stations).round()[:, None]
    x = rng.standard_normal((*regions, stations, len(TIME))) + rng.standard_normal((*regions, 1, len(TIME)))
    return np.where((starts <= TIME) & (starts + span > TIME), x + slope * TIME + 30 * starts, np.nan)


@pytest.mark.parametrize(
    "options",
    [{}, {"memory": "pooled", "period": 4}, {"alternative": "less", "level": 0.8}, {"covariates": np.sin(TIME)}],
)
def test_complete_records_give_the_trend_of_their_weighted_mean(rng, options):
    x, weights = rng.standard_normal((2, 3, 5, 48)) + 0.02 * TIME + np.sin(TIME), rng.random((5, 2))
    found = snjax.trend(x, joint=(2, 0), weights=weights, **options)
    expected = snjax.trend(np.einsum("irjt,ji->rt", x, weights) / weights.sum(), **options)
    assert_agree(found, expected, 1e-3)
    assert found.n_valid.tolist() == [480] * 3
    if "covariates" in options:
        np.testing.assert_allclose(found.coefficients, expected.coefficients, rtol=1e-5)


def test_a_control_and_replicates_are_averaged_as_the_region_is(rng):
    x, weights = rng.standard_normal((3, 4, 48)) + 0.02 * TIME, np.array([1.0, 3, 0.5])
    control, groups = autoregressive(rng, 0.6, (3, 4, 100)), [0, 1, 0, 1]
    mean, mean_control = (np.average(each, 0, weights) for each in (x, control))
    assert_agree(snjax.trend(x, joint=0, weights=weights, control=control), snjax.trend(mean, control=mean_control))
    for labels in (None, groups):
        found = snjax.trend(x, joint=0, weights=weights, replicates=1, groups=labels)
        assert_agree(found, snjax.trend(mean, replicates=0, groups=labels))
    x[0] = np.nan  # the control of a station without data does not count
    assert_agree(snjax.trend(x, joint=0, control=control), snjax.trend(x[1:], joint=0, control=control[1:]))


@pytest.mark.parametrize("period", [None, 3])
def test_the_slope_is_that_of_a_regression_with_a_level_for_each_station_and_phase(rng, period):
    x, weights = network(rng, slope=0.1) + np.outer(rng.random(8), TIME % (period or 1)), rng.random(8)
    station, time = np.nonzero(~np.isnan(x))
    levels = np.eye(24)[3 * station + time % (period or 1)]
    root = np.sqrt(weights[station])
    expected = np.linalg.lstsq(np.c_[time, levels] * root[:, None], x[station, time] * root)[0][0]
    assert snjax.trend(x, joint=0, weights=weights, period=period).slope == pytest.approx(expected)


@pytest.mark.parametrize("period", [None, 3])
def test_sens_slope_is_the_median_over_the_pairs_within_stations(rng, period):
    x, weights = network(rng, slope=0.1), rng.integers(1, 4, 8)
    x[rng.random(x.shape) < 0.2] = np.nan
    pairs = [(i, j) for i, j in itertools.combinations(TIME, 2) if not (j - i) % (period or 1)]
    expected = np.nanmedian([(each[j] - each[i]) / (j - i) for each in x.repeat(weights, 0) for i, j in pairs])
    assert snjax.trend(x, joint=0, weights=weights, period=period, method="sen").slope == pytest.approx(expected)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("layout", [{"span": 24}, {"span": 12}, {"stations": 2}], ids=["long", "short", "apart"])
def test_intervals_cover_and_a_trend_is_found_wherever_the_records_lie(rng, method, layout):
    found = snjax.trend(network(rng, (200,), slope=0.2, **layout), joint=1, method=method)
    assert np.mean((found.lower < 0.2) & (found.upper > 0.2)) >= 0.93 and found.reject.mean() > 0.9
    assert np.median(found.upper - found.slope) < 3.3 * found.slope.std()


@pytest.mark.parametrize("method", METHODS)
def test_copies_of_a_station_are_worth_no_more_than_one(rng, method):
    x = rng.standard_normal((20, 1, 48))
    one, many = snjax.trend(x[:, 0], method=method), snjax.trend(x.repeat(10, 1), joint=1, method=method)
    np.testing.assert_allclose(many.slope, one.slope)
    assert np.median(many.detectable / one.detectable) == pytest.approx(1, abs=0.1)


def test_sens_slope_ignores_outliers_and_a_wild_station(rng):
    x = network(rng, stations=40, slope=0.2)
    x[rng.random(x.shape) < 0.03] *= 1000
    x[7] -= 1000 * TIME
    found = snjax.trend(x, joint=0, method="sen")
    assert 0.1 < found.lower < 0.2 < found.upper < 0.3


def test_stations_of_very_different_sizes_skew_sens_interval_and_do_not_hide_a_rise(rng):
    x = rng.standard_normal((60, 16, 48)) + rng.standard_normal((60, 1, 48)) + 0.04 * TIME
    alike, unlike = (snjax.trend(x * size, joint=1, method="sen") for size in (1, 3.0 ** np.arange(16)[:, None]))
    assert np.median((unlike.upper - unlike.slope) / (unlike.slope - unlike.lower)) > 2
    assert unlike.reject.mean() > 0.8 * alike.reject.mean() > 0.5


def test_some_of_the_pairs_stand_for_all_in_a_large_region(rng, monkeypatch):
    x = network(rng, (30,), stations=20, slope=0.1)
    exact = snjax.trend(x, joint=1, method="sen")
    monkeypatch.setattr(regional_sen, "MOST_PAIRS", 1)
    thinned = snjax.trend(x, joint=1, method="sen")
    assert 0 < (thinned.slope - exact.slope).std() < 0.5 * exact.slope.std()
    assert np.median(thinned.detectable / exact.detectable) == pytest.approx(1.05, abs=0.1)


def test_a_covariate_widens_the_interval_by_what_it_adds_to_the_error(rng):
    """The slope is linear in the data, so its variance in shared white noise follows from its response to impulses."""
    gaps, z = 0 * network(rng, span=12), np.abs(TIME % 16 - 8.0) + np.sin(TIME)
    impulses = gaps + np.eye(48)[:, None] + 1e-6 * rng.standard_normal(gaps.shape)
    noise = gaps + rng.standard_normal((100, 1, 48))
    errors, margins = [], []
    for covariates in (None, z):
        errors.append(np.linalg.norm(snjax.trend(impulses, joint=1, covariates=covariates).slope))
        margins.append(np.median(snjax.trend(noise, joint=1, covariates=covariates).detectable))
    assert errors[1] > 1.3 * errors[0]
    # The floor at the error of white noise makes the interval somewhat wider than it need be.
    assert 1 < margins[1] / margins[0] / (errors[1] / errors[0]) < 1.3


def test_a_feature_is_taken_of_each_station(rng):
    x = network(rng) * (1 + TIME / 100)
    assert_agree(snjax.trend(x, joint=0, feature=np.square), snjax.trend(x**2, joint=0))


@pytest.mark.parametrize("method", METHODS)
def test_stations_that_cannot_be_used_are_left_out_or_spoil_their_region(rng, method):
    x = np.tile(rng.standard_normal((4, 48)), (8, 1, 1))
    x[0, 0], x[1, 0, 5], x[2, 0, 1:], x[3], x[4], x[5, :, 1:] = np.nan, np.inf, np.nan, np.nan, 3.0, np.nan
    x[6, :, 5], x[7, :, 6:] = np.inf, np.nan
    found, rest = snjax.trend(x, joint=1, method=method), snjax.trend(x[0, 1:], joint=0, method=method)
    faults = [Status.ALL_MISSING, Status.CONSTANT, Status.TOO_SHORT, Status.NOT_FINITE, Status.TOO_SHORT]
    assert found.status.tolist() == [0, 0, 0, *faults] and np.isnan(found.slope[3:]).all()
    np.testing.assert_allclose(found.pvalue[:3], rest.pvalue, rtol=0.01)
    strict = {"joint": 1, "method": method, "nan_policy": "propagate"}
    assert snjax.trend(x[:3], **strict).status.tolist() == [0, Status.NOT_FINITE, Status.NOT_FINITE]
    for unused in ([0, 1, 1, 1], [0, 1e30, 1e30, 1e30]):
        np.testing.assert_allclose(snjax.trend(x[:3], weights=unused, **strict).pvalue, rest.pvalue, rtol=1e-5)
    assert snjax.trend(x[0], joint=0, weights=[np.nan, 1, 1, 1], method=method).slope == rest.slope


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("unit", [1e-25, 1e25])
def test_units_do_not_matter_in_float32(rng, method, unit):
    x = network(rng, slope=0.05)
    found, expected = (snjax.trend(each, joint=0, method=method) for each in ((x * unit).astype("float32"), x))
    np.testing.assert_allclose([found.slope / unit, found.pvalue], [expected.slope, expected.pvalue], rtol=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": [1, 1, 1]}, "with joint"),
        ({"joint": 0, "weights": [1, -1, 1]}, "not negative"),
        ({"joint": 0, "weights": [0, 0, 0]}, "positive"),
        ({"joint": 0, "weights": [1, np.nan, 1]}, "missing weight"),
        ({"joint": 0, "weights": [1, 1]}, "has the shape"),
        ({"joint": (0, 1), "weights": [1, 1, 1]}, "has the shape"),
        ({"joint": 0, "replicates": 1, "weights": np.ones((3, 2, 1))}, "differ between the replicates"),
    ],
)
def test_weights_that_cannot_be_used_are_refused(rng, options, message):
    with pytest.raises(ValueError, match=message):
        snjax.trend(rng.standard_normal((3, 2, 48)), **options)


def test_each_region_may_have_its_own_weights_and_is_one_test_under_a_correction(rng):
    x, masks = network(rng, slope=0.05), np.arange(8) % 2 == np.array([[0], [1]])
    found = snjax.trend(np.stack([x, x]), joint=1, weights=masks[..., None], correction="fdr")
    assert_agree(found, snjax.trend(np.stack([x[::2], x[1::2]]), joint=1))
    np.testing.assert_allclose(found.pvalue_adjusted, snjax.fdr(found.pvalue))


@pytest.mark.parametrize("method", METHODS)
def test_parts_and_chunks_give_the_answer_of_the_whole(rng, method, monkeypatch):
    x, weights = network(rng, (2, 3), slope=0.05), rng.random((3, 8))
    options = {"joint": (1, 2), "weights": weights, "method": method, "covariates": np.sin(TIME)}
    whole, sizes, sums = snjax.trend(x, **options), [], region.totals_of
    monkeypatch.setattr(region, "MOST_VALUES", 400)
    monkeypatch.setattr(
        region, "totals_of", lambda *args: sizes.append(np.prod(args[1].values.shape[:-1])) or sums(*args)
    )
    assert_agree(snjax.trend(x, **options), whole)
    lazy = snjax.trend(dask.array.from_array(x, (1, 2, 5, 30)), **options)
    assert isinstance(lazy.slope, dask.array.Array) and 0 < max(sizes) <= 400
    np.testing.assert_allclose(dask.compute(lazy.slope, lazy.pvalue), [whole.slope, whole.pvalue], rtol=1e-5)


@pytest.mark.on_jax
def test_the_weights_may_be_traced_and_mapped(rng):
    x, weights = network(rng, slope=0.05), np.stack([rng.random(8), np.arange(8.0) - 1])

    def both(x, weights):
        return [snjax.trend(x, joint=0, weights=weights, method=method) for method in METHODS]

    for found, method in zip(jax.jit(jax.vmap(both, (None, 0)))(x, weights), METHODS, strict=True):
        expected = snjax.trend(x, joint=0, weights=weights[0], method=method, backend="numpy")
        assert found.status.tolist() == [0, Status.NOT_FINITE]
        np.testing.assert_allclose([found.slope[0], found.upper[0]], [expected.slope, expected.upper], rtol=0.01)


def test_replicates_that_share_their_noise_get_a_warning(rng):
    with pytest.warns(UserWarning, match="pass joint in place of replicates"):
        snjax.trend(network(rng, stations=30) * rng.lognormal(size=(30, 1)), replicates=0)


def test_replicates_that_share_only_a_response_get_none(rng):
    eruptions = -6 * np.convolve(np.isin(TIME, (10, 30)), [1, 0.5])[:48]
    with warnings.catch_warnings(action="error"):
        for response in (0 * TIME, eruptions, 10 * np.sin(TIME / 2) * np.exp(-TIME / 60)):
            warnings.filterwarnings("ignore", ".*cycle")
            snjax.trend(rng.standard_normal((100, 48)) + response, replicates=0)
        snjax.trend(rng.standard_normal((100, 48)) + 5 * (TIME % 2), replicates=0, period=2)


@pytest.mark.on_numpy
@pytest.mark.parametrize(("n", "length"), [(600, 12), (60, 2)])
def test_records_that_are_short_beside_the_axis_hold_the_level(n, length, rng):
    since = np.arange(n) - rng.integers(0, n - length + 1, (150, 40, 1))
    x = np.where((since >= 0) & (since < length), rng.standard_normal(since.shape), np.nan)
    assert snjax.trend(x, joint=1, memory="auto").reject.mean() < 0.08
