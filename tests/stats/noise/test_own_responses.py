"""Members that differ in their response, and groups that differ in their noise."""

import dask.array
import jax
import numpy as np
import pytest
from scipy import stats

import snjax
from support import assert_same, step

pytestmark = pytest.mark.on_numpy
TIME = np.arange(60) - 29.5
SHAPES = {"slope": TIME / 30, "step": step(60, 40), "bump": 2 * np.exp(-((TIME / 4) ** 2))}


def members(rng, count, shape, runs=400, length=60):
    """Each has the shape in a size of its own, about a mean of zero."""
    return rng.standard_normal((runs, count, length)) + rng.standard_normal((runs, count, 1)) * shape


@pytest.mark.parametrize("count", [2, 3, 6, 30])
def test_a_trend_is_never_bolder_than_the_t_test_of_the_slopes_and_equals_it_where_they_differ(count, rng):
    for spread in (0, 0.01, 1):
        x = members(rng, count, spread * TIME, 100)
        found, plain = snjax.trend(x, replicates=1), stats.ttest_1samp(x @ TIME / (TIME @ TIME), 0, axis=1)
        assert (found.pvalue > 0.98 * plain.pvalue).all()
    low, high = plain.confidence_interval()
    assert np.median((found.upper - found.lower) / (high - low)) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("count", [2, 3, 6])
def test_own_responses_are_no_shared_change(count, shape, rng):
    x = members(rng, count, 3 * SHAPES[shape])
    assert snjax.test(x, replicates=1).reject.mean() < 0.085
    assert snjax.test(x[:50] + 300 * SHAPES[shape], replicates=1).reject.all()


def test_brief_episodes_of_their_own_sizes_are_no_shared_change(rng):
    episode = 30.0 * (np.abs(np.arange(1500) - 700) < 6)
    x = members(rng, 2, episode, 300, 1500)
    assert snjax.test(x, replicates=1).reject.mean() < 0.075
    assert snjax.test(x[:20] + 50 * episode, replicates=1).reject.all()


@pytest.mark.parametrize("sizes", [(3, 5), (5, 3)])
def test_the_ranks_of_two_groups_are_those_of_their_members_differences(sizes, rng):
    x, second = rng.standard_cauchy((8, 60)).round() + 100 * np.sin(TIME).round(), np.repeat([False, True], sizes)
    scores = [stats.norm.ppf((stats.rankdata(b - a) - 0.5) / 60) for a in x[~second] for b in x[second]]
    expected, options = np.mean(scores, 0) / 12**0.5, {"replicates": 0, "groups": second, "feature": "rank"}
    found = snjax.onset(x, baseline=slice(20), **options)
    np.testing.assert_allclose(found.anomaly, expected - expected[:20].mean(), atol=1e-6)
    lazy = snjax.trend(dask.array.from_array(x, (3, 25)), **options)
    assert float(lazy.slope) == pytest.approx(np.polyfit(TIME, expected, 1)[0], rel=1e-4)


@pytest.mark.parametrize("sizes", [(6, 6), (3, 8)])
def test_ranks_do_not_take_unequal_noise_for_unequal_responses(sizes, rng):
    second = np.repeat([False, True], sizes)
    x = rng.exponential(size=(200, len(second), 60)) * np.where(second, 4, 1)[:, None] + step(60, 30, 3)
    x[:, 0, :20], options = np.nan, {"replicates": 1, "groups": second, "feature": "rank"}
    for function in (snjax.test, snjax.trend):
        assert function(x, **options).reject.mean() < 0.08
        assert function(x[:30] + second[:, None] * step(60, 30, 5), **options).reject.mean() > 0.9


@pytest.mark.on_jax
def test_ranks_of_two_groups_agree_under_jit(rng):
    x, options = members(rng, 7, SHAPES["slope"], 3).astype("float32"), {"groups": np.arange(7) < 3, "feature": "rank"}
    found = jax.jit(lambda x: snjax.trend(x, replicates=1, **options))(x)
    assert_same(found, snjax.trend(x, replicates=1, **options, backend="numpy"))


def test_ranks_of_two_groups_beside_a_covariate_are_still_those_of_their_differences(rng):
    second, index = np.arange(12) >= 6, rng.standard_normal(60)
    x = rng.standard_normal((150, 12, 60)) * np.where(second, 4, 1)[:, None] + step(60, 30, 3) + np.outer(second, index)
    options = {"replicates": 1, "groups": second, "feature": "rank", "covariates": index}
    for function in (snjax.test, snjax.trend):
        assert function(x, **options).reject.mean() < 0.08
        assert function(x[:30] + np.outer(second, step(60, 30, 5)), **options).reject.mean() > 0.9


def test_two_groups_get_welchs_degrees_of_freedom_for_their_slopes(rng):
    """The large group has nearly all the noise, and the small one all the variation in the slopes."""
    second = np.arange(23) >= 3
    x = members(rng, 23, np.outer(~second, TIME / 50), 200) * np.where(second, 6, 1)[:, None]
    slopes = x @ TIME
    welch = stats.ttest_ind(slopes[:, second], slopes[:, ~second], axis=1, equal_var=False).pvalue
    ratios = snjax.trend(x, replicates=1, groups=second).pvalue / welch
    assert ratios.min() > 0.98
    assert np.median(ratios) < 1.05


def test_the_interval_of_a_shift_is_students_for_the_members_shifts(rng):
    x = members(rng, 3, step(64, 40, 3), 100, 64) + step(64, 40, 40)
    low, high = stats.ttest_1samp(x[..., 40:].mean(2) - x[..., :40].mean(2), 0, axis=1).confidence_interval()
    for found in (snjax.locate(x, replicates=1), snjax.segment(x, replicates=1, n_changes=1)):
        lower, upper = found.shift_lower.ravel(), found.shift_upper.ravel()
        assert (lower < low + 1e-3).all()
        assert np.median((upper - lower) / (high - low)) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("model", ["step", "linear", "linear-step"])
def test_segment_lists_the_shared_change_and_not_the_members_own(model, rng):
    shared, own = (np.maximum(np.arange(60) - at, 0) if model == "linear" else step(60, at, 4) for at in (20, 40))
    found = snjax.segment(members(rng, 4, own, 100) + 4 * shared, replicates=1, model=model)
    assert np.mean(np.abs(found.changes[:, 0] - 20) < 4) > 0.85
    assert np.mean(found.n_changes > 1) < 0.15


def test_the_interval_of_a_pieces_slope_covers_the_mean_slope(rng):
    rise = np.maximum(TIME, 0)
    found = snjax.segment(members(rng, 3, rise / 5, 200) + rise, replicates=1, model="linear", n_changes=1)
    assert np.mean((found.slope_lower[:, 1] < 1) & (found.slope_upper[:, 1] > 1)) > 0.89
    assert np.mean((found.shift_lower[:, 0] < 1) & (found.shift_upper[:, 0] > 1)) > 0.89


def test_exceedances_warn_only_where_a_shared_response_meets_unequal_noise(rng):
    second, noise = np.arange(16) >= 8, rng.standard_normal((10, 16, 60))
    options = {"replicates": 1, "groups": second, "feature": snjax.features.exceedance(0.8)}
    unequal = noise * np.where(second, 2, 1)[:, None]
    with pytest.warns(UserWarning, match="one is noisier"):
        snjax.test(unequal + step(60, 30, 2), **options)
    for x in (unequal, noise + step(60, 30, 2), unequal + second[:, None] * step(60, 30, 2)):
        snjax.test(x, **options)
