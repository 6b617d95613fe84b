import dask.array
import jax
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import snjax
from snjax import Status
from support import NoCompute, assert_same, autoregressive, reference, step

on_numpy = pytest.mark.on_numpy
LABELS = np.array(list("babbaabbb"))
GROUPS = {"replicates": 0, "groups": LABELS}
FUNCTIONS = [snjax.test, snjax.locate, snjax.segment, snjax.trend, snjax.shape]


@pytest.fixture
def x(rng):
    """Both groups have a large wave and a step of their own at 30. Only b steps at 70."""
    x = autoregressive(rng, 0.3, (9, 3, 120)) + 20 * np.sin(np.arange(120) / 9) + step(120, 30, 9)
    x[LABELS == "b"] += 2 + step(120, 70, 6)
    return x.astype("float32")


@on_numpy
def test_every_function_analyses_the_last_label_less_the_first(x):
    difference = x[LABELS == "b"].mean(0) - x[LABELS == "a"].mean(0)
    located, plain = snjax.locate(x, **GROUPS), snjax.locate(difference)
    assert located.index.tolist() == snjax.shape(x, **GROUPS).index.tolist() == [70] * 3
    np.testing.assert_allclose([located.before, located.after], [plain.before, plain.after], atol=1e-3)
    np.testing.assert_allclose(snjax.trend(x, **GROUPS).slope, snjax.trend(difference).slope, rtol=1e-3)
    assert snjax.segment(x, **GROUPS).changes[:, :2].tolist() == [[70, -1]] * 3
    assert snjax.test(x, **GROUPS).reject.all()
    found = snjax.onset(x, **GROUPS, baseline=slice(20))
    np.testing.assert_allclose(found.anomaly, difference - difference[:, :20].mean(1, keepdims=True), atol=1e-3)


@on_numpy
def test_the_band_of_a_large_sample_is_welchs_with_bonferronis_correction(rng):
    a, b = 3 * rng.standard_normal((300, 50)), rng.standard_normal((900, 50))
    found = snjax.onset(np.r_[a, b], replicates=0, groups=np.arange(1200) >= 300, baseline=slice(49))
    low, high = stats.ttest_ind(
        *(y - y[:, :49].mean(1, keepdims=True) for y in (b, a)), equal_var=False
    ).confidence_interval(0.999)
    np.testing.assert_allclose(found.upper - found.lower, high - low, rtol=0.02)


@on_numpy
@pytest.mark.parametrize(("sizes", "ratio"), [((15, 45), 0.5), ((4, 4), 1), ((4, 4), 0.3), ((3, 20), 0.3)])
def test_the_level_holds_whatever_the_sizes_and_variances(sizes, ratio, rng):
    second = np.repeat([False, True], sizes)
    x = autoregressive(rng, 0.6, (len(second), 1000, 60)) * np.where(second, ratio, 1)[:, None, None] + step(60, 30, 5)
    for function, more in [(snjax.test, {}), (snjax.trend, {}), (snjax.onset, {"baseline": slice(20)})]:
        assert function(x, replicates=0, groups=second, **more).reject.mean() < 0.07


@on_numpy
def test_members_that_come_and_go_make_no_change(rng):
    x = rng.standard_normal((9, 300, 120)) + 50 * rng.standard_normal((9, 1, 1)) + np.arange(120)
    x[0, :, :50] = x[1, :, 80:] = x[[1, 4], :, 20:30] = np.nan
    assert snjax.test(x, **GROUPS).reject.mean() < 0.08
    x[[1, 4], 0] = np.nan
    assert snjax.test(x[:, 0], **GROUPS).status == snjax.locate(x[:, 0], **GROUPS).status == Status.TOO_SHORT


@on_numpy
@pytest.mark.parametrize("function", FUNCTIONS)
@pytest.mark.parametrize("options", [{"period": 12}, {"feature": "variance"}], ids=str)
def test_dask_stays_lazy_and_agrees(function, options, x):
    x[0, 0, :40] = x[[1, 4], 1, 50:60] = np.nan
    with NoCompute():
        lazy = function(dask.array.from_array(x, (4, 2, 50)), **GROUPS, **options)
    assert_same(type(lazy)(**dask.compute(lazy._fields())[0]), function(x, **GROUPS, **options))


@pytest.mark.on_jax
@pytest.mark.parametrize("function", [snjax.trend, snjax.locate])
def test_jit_agrees_with_numpy(function, x):
    assert_same(jax.jit(lambda x: function(x, **GROUPS))(x), function(x, **GROUPS, backend="numpy"))


@pytest.mark.on_numpy
def test_bad_input(x):
    for options, said in [
        ({"replicates": None}, "with replicates"),
        ({"groups": LABELS[1:]}, "8 labels for 9"),
        ({"groups": np.arange(9) % 3}, r"has 3 \(0, 1, 2\)"),
        ({"groups": np.arange(9) == 0}, "True has one"),
        ({"groups": np.where(LABELS == "a", np.nan, 1)}, "missing labels"),
        ({"groups": "sex"}, "da.sncusum"),
        ({"memory": "auto"}, "only one"),
    ]:
        with pytest.raises(ValueError, match=said):
            snjax.test(x, **GROUPS | options)
    with pytest.raises(TypeError, match="cannot be traced"):
        jax.jit(lambda groups: snjax.test(x, replicates=0, groups=groups))(LABELS == "a")


@on_numpy
@pytest.mark.full
def test_four_members_against_four_of_one_climate_model(rng):
    runs = xr.load_dataset(reference("data/climate/cmip6_members_global.nc")).tas
    ensembles = [each.dropna("run").values for _, each in runs.groupby("ensemble")]
    x = np.stack([rng.permutation(each)[:8] for each in ensembles if len(each) >= 8 for _ in range(20)], 1)
    for function, more in [(snjax.test, {}), (snjax.trend, {}), (snjax.onset, {"baseline": slice(50)})]:
        assert function(x, replicates=0, groups=np.arange(8) % 2, **more).reject.mean() < 0.07
