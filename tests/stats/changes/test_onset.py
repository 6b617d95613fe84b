import dask.array
import jax
import numpy as np
import pytest
import xarray as xr
from scipy import optimize, stats
from scipy.ndimage import gaussian_filter1d

import evoked
import snjax
from snjax import Status
from support import NoCompute, assert_same, reference

BASELINE = {"replicates": 0, "baseline": slice(20)}
on_numpy = pytest.mark.on_numpy


def smooth(rng, *shape, width=3):
    x = gaussian_filter1d(rng.standard_normal((*shape[:-1], shape[-1] + 40)), width)[..., 20:-20]
    return x / x.std()


def rise(n, at, steps=20):
    return np.clip((np.arange(n) - at + 1) / steps, 0, 1)


@pytest.fixture
def x(rng):
    x = (smooth(rng, 12, 4, 90) + np.outer([4, -4, 0, 4], rise(90, 40))).astype("float32")
    x[:3, 0, 50:] = x[:, 1, 30:35] = x[5, 3, :25] = np.nan
    return x


def test_the_band_is_the_tube_formula_written_out(rng):
    half = smooth(rng, 10, 100) * np.linspace(1, 4, 100)
    x = np.concatenate([half, -half]) + 5 * rise(100, 50)  # without any skewness
    anomalies = x - x[:, :20].mean(1, keepdims=True)
    t = stats.ttest_1samp(anomalies, 0).statistic
    length = np.arccos(np.diag(np.corrcoef(anomalies.T), 1)).sum()

    def tube(u):
        return min(2 * stats.t.sf(u, 19) + length / np.pi * (1 + u**2 / 19) ** -9, 200 * stats.t.sf(u, 19))

    found, margin = snjax.onset(x, **BASELINE), optimize.brentq(lambda u: tube(u) - 0.05, 1, 9) * stats.sem(anomalies)
    np.testing.assert_allclose(found.anomaly, anomalies.mean(0), atol=1e-5)
    np.testing.assert_allclose([found.upper - found.anomaly, found.anomaly - found.lower], [margin] * 2, rtol=2e-3)
    assert found.pvalue == pytest.approx(tube(abs(t).max()), rel=0.2)  # far in the tail
    assert found.latest == np.argmax(abs(anomalies.mean(0)) > margin)


@on_numpy
@pytest.mark.parametrize("n", [4, 8, 30])
@pytest.mark.parametrize("noise", ["smooth", "white", "exponential", "with gaps"])
def test_the_band_covers_the_truth(noise, n, rng):
    shape = (n, 1000, 80)
    errors = {"white": rng.standard_normal, "exponential": rng.standard_exponential}.get(
        noise, lambda s: smooth(rng, *s)
    )
    x = (errors(shape) - (noise == "exponential")) * np.linspace(1, 3, 80) + 2 * rise(80, 40)
    if noise == "with gaps":
        x[rng.random(shape) < 0.2] = np.nan
    found = snjax.onset(x, **BASELINE)
    missed = ((found.lower > 2 * rise(80, 40)) | (found.upper < 2 * rise(80, 40))).any(1).mean()
    assert 0.02 * (n > 4 and noise in ("smooth", "white")) <= missed < 0.07


@on_numpy
@pytest.mark.parametrize("options", [{}, {"joint": 1}, {"correction": "fdr"}], ids=str)
def test_the_decision_the_band_and_the_times_agree(options, rng):
    x = smooth(rng, 15, 200, 80) + np.outer(np.linspace(-3, 3, 200), rise(80, 40))
    found = snjax.onset(x, **BASELINE, **options)
    assert 0.2 < found.reject.mean() < 0.8
    np.testing.assert_array_equal(found.significant, (found.lower > 0) | (found.upper < 0))
    np.testing.assert_array_equal(found.reject, found.significant.any(1))
    np.testing.assert_array_equal(found.latest, np.where(found.reject, found.significant.argmax(1), -1))
    assert np.all(np.where(found.reject, (found.onset >= 0) & (found.onset <= found.latest), found.onset == -1))


@on_numpy
def test_under_holm_the_bands_hold_in_all_the_series_at_once(rng):
    x = smooth(rng, 15, 200, 80) + np.outer(np.linspace(-4, 4, 200), rise(80, 40))
    found, joint = (snjax.onset(x, **BASELINE, **options) for options in ({"correction": "holm"}, {"joint": 1}))
    np.testing.assert_allclose([found.lower, found.upper], [joint.lower, joint.upper], atol=1e-6)
    np.testing.assert_array_equal(found.reject, found.pvalue_adjusted <= 0.05)
    np.testing.assert_array_equal(found.latest[joint.reject], joint.latest[joint.reject])
    undated = found.reject & ~joint.reject
    assert undated.any()
    assert np.all(found.latest[undated] == 79)
    assert abs(np.median(found.onset[undated]) - 40) < 10


TIED = {
    "spikes": lambda rng, shape: rng.random(shape) < 0.2,
    "coins": lambda rng, shape: rng.random(shape) < 0.5,
    "counts": lambda rng, shape: rng.poisson(0.5, shape),
    "rain": lambda rng, shape: (rng.random(shape) < 0.3) * rng.gamma(0.7, 1, shape),
    "spikes with offsets": lambda rng, shape: (rng.random(shape) < 0.2) + rng.random((*shape[:2], 1)),
    "counts with gaps": lambda rng, shape: np.where(rng.random(shape) < 0.4, np.nan, rng.poisson(0.5, shape)),
}


@on_numpy
@pytest.mark.parametrize("options", [{}, {"feature": "rank"}, {"period": 4}], ids=str)
@pytest.mark.parametrize("kind", TIED)
def test_replicates_that_agree_by_chance_raise_no_alarm(kind, options, rng):
    for n in (6, 20):
        assert snjax.onset(1.0 * TIED[kind](rng, (n, 150, 80)), **BASELINE, **options).reject.mean() < 0.07


@on_numpy
@pytest.mark.parametrize(
    ("feature", "n"), [("rank", 7), ("variance", 3), ("variance", 8), (snjax.features.exceedance(0.8), 16)], ids=str
)
def test_features_of_continuous_noise_raise_no_alarm_and_no_warning(feature, n, rng):
    assert snjax.onset(rng.standard_normal((n, 600, 80)), **BASELINE, feature=feature).reject.mean() < 0.07


@on_numpy
@pytest.mark.parametrize(("before", "after"), [(0.5, 3), (0, 2), (2, 0)])
def test_the_band_covers_a_rate_of_counts_and_finds_its_change(before, after, rng):
    truth = (after - before) * rise(80, 40, 1)
    found = snjax.onset(rng.poisson(before + truth, (20, 200, 80)), **BASELINE)
    assert np.mean(~((found.lower <= truth) & (truth <= found.upper)).all(1)) < 0.07
    assert found.reject.all()
    assert np.median(found.latest) == 40


@on_numpy
@pytest.mark.parametrize("sign", [1, -1])
def test_skew_does_not_hide_a_huge_change_from_three_replicates(sign, rng):
    assert snjax.onset(rng.exponential(size=(3, 100, 80)) + sign * 200 * rise(80, 40), **BASELINE).reject.all()


@on_numpy
@pytest.mark.parametrize(("n", "feature"), [(2, "mean"), (3, "rank"), (4, snjax.features.exceedance(0.8))], ids=str)
def test_replicates_that_are_too_few_get_a_warning(n, feature, rng):
    with pytest.warns(UserWarning, match="replicates are too few"):
        snjax.onset(rng.standard_normal((n, 20, 200)) + 30 * rise(200, 120), **BASELINE, feature=feature)


@on_numpy
def test_the_cycle_is_the_mean_of_each_phase_in_the_baseline(rng):
    x = rng.standard_normal((10, 60)) + np.resize([0, 9, 4, 2], 60)
    x[0, 1:20:4] = x[1, 6] = np.nan
    anomalies = x - np.tile(np.ma.masked_invalid(x[:, :20]).reshape(10, 5, 4).mean(1).filled(np.nan), 15)
    np.testing.assert_allclose(snjax.onset(x, **BASELINE, period=4).anomaly, np.nanmean(anomalies, 0), atol=1e-6)


@on_numpy
@pytest.mark.parametrize("feature", ["mean", "rank"])
@pytest.mark.parametrize("period", [12, 7.3])
def test_a_response_in_one_season_is_not_dated_before_it_begins(period, feature, rng):
    time = np.arange(240)
    response = 6 * (time >= 150) * (time % period < 3)
    x = rng.standard_normal((20, 60, 240)) + 10 * np.cos(2 * np.pi * time / period) + response
    x[rng.random(x.shape) < 0.05] = np.nan
    found = snjax.onset(x, replicates=0, baseline=slice(60), period=period, feature=feature)
    assert found.reject.all()
    assert np.mean(found.latest < 150) < 0.1


@on_numpy
def test_seasons_that_the_baseline_lacks_are_not_tested(rng):
    with pytest.warns(UserWarning, match="one whole cycle"):
        found = snjax.onset(rng.standard_normal((10, 96)), **BASELINE, period=24)
    np.testing.assert_array_equal(np.isnan(found.anomaly[24:]), np.arange(72) % 24 >= 20)


@on_numpy
def test_a_joint_band_holds_over_the_channels(rng):
    x = smooth(rng, 10, 400, 12, 60)
    assert snjax.onset(x, **BASELINE).reject.any(1).mean() > 0.15
    assert 0.01 < snjax.onset(x, **BASELINE, joint=2).reject.any(1).mean() < 0.07


@on_numpy
@pytest.mark.parametrize("n", [100, 3000])
@pytest.mark.parametrize("steps", [0.01, 0.1, 0.3])
def test_the_onset_is_near_the_start_of_the_rise(n, steps, rng):
    x = smooth(rng, 20, 30, n, width=2) + np.outer([5, -5] * 15, rise(n, 0.4 * n, steps * n))
    found = snjax.onset(x, **BASELINE)
    assert np.median(abs(found.onset - 0.4 * n)) <= 1 + steps * n / 6


@on_numpy
def test_the_first_response_counts_and_not_the_largest(rng):
    wave = 3 * (rise(200, 60, 8) - rise(200, 75, 8)) - 9 * rise(200, 130)
    assert abs(snjax.onset(smooth(rng, 40, 200) + wave, **BASELINE).onset - 60) <= 3


@pytest.mark.on_jax
@pytest.mark.compiled
@pytest.mark.parametrize(
    "options",
    [
        {"joint": 1, "groups": np.arange(12) % 2},
        pytest.param({"correction": "fdr", "period": 6.5}, marks=pytest.mark.full),
    ],
    ids=["joint", "corrected"],
)
def test_jax_agrees_with_numpy_also_under_jit(options, x):
    x[::2, 3] += 9 * rise(90, 60)
    expected = snjax.onset(x, **BASELINE, **options, backend="numpy")
    assert expected.reject.any()
    assert_same(jax.jit(lambda x: snjax.onset(x, **BASELINE, **options))(x), expected)
    assert_same(snjax.onset(x, **BASELINE, **options), expected)


@pytest.mark.on_jax
def test_vmap_and_grad(x):
    assert_same(jax.vmap(lambda x: snjax.onset(x, **BASELINE), 1)(x), snjax.onset(x, **BASELINE, backend="numpy"))
    one, direction = x[:, 0].astype(float), np.random.default_rng(0).standard_normal((12, 90))

    def width(x, backend="jax"):
        return snjax.onset(x, **BASELINE, backend=backend).upper.sum()

    slope = (width(one + 1e-5 * direction, "numpy") - width(one - 1e-5 * direction, "numpy")) / 2e-5
    assert (jax.grad(width)(one) * direction).sum() == pytest.approx(slope, rel=0.02)


@on_numpy
@pytest.mark.parametrize("options", [{"joint": 1}, {"correction": "holm", "feature": "rank"}], ids=str)
def test_dask_stays_lazy_and_agrees(options, x):
    with NoCompute():
        lazy = snjax.onset(dask.array.from_array(x, (5, 3, 40)), **BASELINE, **options)
    assert_same(type(lazy)(**dask.compute(lazy._fields())[0]), snjax.onset(x, **BASELINE, **options))


@on_numpy
def test_axes_units_offsets_and_the_order_of_the_trials_change_nothing(x, rng):
    found = snjax.onset(x, **BASELINE)
    moved = snjax.onset(
        1e-60 * (x.astype(float) + 1e6 * rng.random((12, 1, 1)))[::-1].T, 0, replicates=2, baseline=(0, 20)
    )
    np.testing.assert_array_equal(moved.onset, found.onset)
    np.testing.assert_allclose(1e60 * moved.upper.T, found.upper, atol=1e-3)
    assert np.isnan(found.anomaly[1, 30:35]).all()


@on_numpy
@pytest.mark.parametrize("options", [{}, {"period": 4}, {"period": 4.5}, {"period": 4.5, "feature": "rank"}], ids=str)
def test_what_cannot_be_tested_gets_a_status(options, rng):
    x = rng.standard_normal((5, 7, 60))
    x[:, 1], x[:, 2], x[0, 3, 9], x[1:, 4], x[:, 5, :20], x[0, 6, 7] = np.nan, x[0, 2], np.inf, np.nan, np.nan, np.nan
    found = snjax.onset(x, **BASELINE, **options, nan_policy="omit")
    names = ["OK", "ALL_MISSING", "CONSTANT", "NOT_FINITE", "TOO_SHORT", "TOO_SHORT", "OK"]
    assert [Status(code).name for code in found.status] == names
    assert np.isnan(found.pvalue[1:6]).all()
    assert np.isnan([found.anomaly[1:6], found.lower[1:6]]).all()
    assert not found.significant[1:6].any()
    assert snjax.onset(x, **BASELINE, **options, nan_policy="propagate").status[6] == Status.NOT_FINITE
    for shape in [(2, 0), (2, 5), (2, 0, 50)]:
        found = snjax.onset(rng.standard_normal(shape), **BASELINE, **options)
        assert (found.anomaly.shape, np.all(found.status == Status.TOO_SHORT)) == (shape[1:], True)


@on_numpy
def test_a_baseline_that_is_not_flat_gets_a_warning(rng):
    with pytest.warns(UserWarning, match="varies before the end of the baseline"):
        found = snjax.onset(rng.standard_normal((30, 80)) + np.arange(80) / 2, **BASELINE)
    assert found.onset == found.latest == 20


@on_numpy
@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"baseline": None}, "needs a baseline"),
        ({"baseline": slice(-0.2, 0)}, "slice of positions"),
        ({"baseline": slice(0, 20, 2)}, "slice of positions"),
        ({"baseline": slice(200, 300)}, "none of the 90"),
        ({"replicates": None}, "from replicates"),
        ({"joint": 1, "correction": "fdr"}, "give one"),
        ({"feature": ["mean", "rank"]}, "one feature"),
    ],
)
def test_bad_input(options, said, x):
    with pytest.raises(ValueError, match=said):
        snjax.onset(x, **BASELINE | options)


@on_numpy
def test_visibility_changes_the_evoked_response_and_the_other_factors_do_not():
    erp = xr.load_dataarray(reference("data/eeg/erp_attention_O1.nc"))
    factors = ["visibility", "emotion", "direction"]
    found = [erp.diff(factor).mean(factors).sncusum.onset(replicates="subject") for factor in factors]
    assert [bool(each.reject) for each in found] == [True, False, False]
    assert 0.09 < found[0].time_onset < found[0].time_latest < 0.15


@on_numpy
@pytest.mark.full
def test_resting_eeg_holds_the_level_and_planted_onsets_beat_the_cluster_test():
    rest = xr.load_dataarray(reference("data/eeg/rest_then_arithmetic.nc")).sel(time=slice(179))
    records = [evoked.filtered(each, (0.5, 30)) for each in rest[1::2]]
    assert max(evoked.false_alarms(records, 8, runs=200)) < 0.07
    assert evoked.false_differences(records, (15, 45), 0.5, runs=100).max() < 0.08
    errors = evoked.planted_onsets(records, "S-shaped, peak after 100 ms", runs=40)
    ours, _, theirs = np.nanmedian(abs(errors), 0)
    assert ours < 0.6 * theirs
    assert (errors[:, 1] < 0).mean() <= 0.05
