import dask.array
import jax
import numpy as np
import pytest
import xarray as xr

import control_runs
import snjax
from snjax import Status
from support import NoCompute, assert_same, autoregressive, reference, step

on_numpy = pytest.mark.on_numpy
N = 240
FUNCTIONS = [snjax.trend, snjax.test, snjax.locate, snjax.segment, snjax.shape]


@pytest.fixture
def z(rng):
    """Both share in any trend, and the second has a large mean."""
    return autoregressive(rng, 0.9, (2, N)) + np.outer([2, -1], np.arange(N) / N) + [[0], [1361]]


@pytest.fixture
def x(rng, z):
    x = rng.standard_normal((3, 2, N)) + [3, -2] @ z + step(N, 150, 4)
    x[0, 0, :30] = x[1, 1, ::5] = np.nan
    return x


def least_squares(y, *regressors):
    design = np.column_stack([*regressors, np.ones(len(y))])
    known = np.isfinite(y + design.sum(1))
    return np.linalg.lstsq(design[known], y[known])[0]


@pytest.mark.parametrize("period", [None, 12])
def test_slopes_and_coefficients_are_those_of_least_squares(period, x, z):
    z[0, :4] = np.nan
    found, months = snjax.trend(x, covariates=z, period=period), np.eye(12)[np.arange(N) % 12, : 11 * bool(period)]
    for each in np.ndindex(3, 2):
        expected = least_squares(x[each], np.arange(N), z.T, months)[:3]
        np.testing.assert_allclose([found.slope[each], *found.coefficients[each]], expected, rtol=1e-6)
    assert found.n_valid[2, 0] == N - 4


@on_numpy
def test_each_series_may_have_its_own_covariates(x, rng):
    own = rng.standard_normal((1, *x.shape))
    found = snjax.trend((x + 5 * own[0]).T, 0, covariates=own.T.transpose(3, 0, 1, 2))
    assert found.coefficients[1, 0, 0] == pytest.approx(
        least_squares(x[0, 1] + 5 * own[0, 0, 1], own[0, 0, 1], np.arange(N))[0]
    )


@on_numpy
def test_a_step_is_fitted_together_with_the_covariates(x, z):
    located, shaped = snjax.locate(x, covariates=z), snjax.shape(x, covariates=z)
    assert np.all(abs(located.index - 150) <= 1) and np.all((shaped.step > 0.99) & (shaped.index == located.index))
    expected = least_squares(x[2, 0], step(N, located.index[2, 0]), z.T)[0]
    assert [located.shift[2, 0], shaped.change[2, 0]] == pytest.approx([expected] * 2)
    assert snjax.test(x, covariates=z).reject.all()
    two = snjax.segment(x + step(N, 70, 9), covariates=z, max_changes=3)
    np.testing.assert_allclose(two.changes, np.broadcast_to([70, 150, -1], (3, 2, 3)), atol=1)
    np.testing.assert_allclose(two.shift[..., :2], np.broadcast_to([9, 4], (3, 2, 2)), atol=0.7)


@on_numpy
@pytest.mark.parametrize("noise", ["short", "auto", "replicates"])
def test_the_level_holds_beside_a_covariate_that_looks_like_a_change(noise, rng):
    z = np.cumsum(rng.standard_normal((1, 1, 800, 80)), -1)
    x = autoregressive(rng, 0.3, (4, 800, 80)) + 2 * z[0]
    options = {"replicates": 0} if noise == "replicates" else {"memory": noise}
    x = x if noise == "replicates" else x[:1]
    assert snjax.test(x, **options).reject.mean() > 0.1
    for function in (snjax.trend, snjax.test):
        assert function(x, covariates=z, **options).reject.mean() < 0.07
    assert (snjax.segment(x, covariates=z, **options).n_changes > 0).mean() < 0.07


@on_numpy
@pytest.mark.parametrize("method", ["ols", "sen"])
def test_the_interval_widens_by_the_variance_inflation_factor(method, rng):
    time, x = np.arange(100), rng.standard_normal((500, 100))
    z = time + 10 * rng.standard_normal(100)
    plain, adjusted = snjax.trend(x, method=method), snjax.trend(x + z, covariates=z, method=method)
    ratio = np.median((adjusted.upper - adjusted.lower) / (plain.upper - plain.lower))
    assert ratio == pytest.approx((1 - np.corrcoef(time, z)[0, 1] ** 2) ** -0.5, rel=0.05)


def without_covariate(x, z, changes):
    """Each series less the covariate's part beside its own change, and the variance inflation factor of that change."""
    rest = [y - least_squares(y, z, change)[0] * z for y, change in zip(x, changes, strict=True)]
    return np.array(rest), np.array([1 / (1 - np.corrcoef(z, change)[0, 1] ** 2) for change in changes])


@pytest.fixture
def confounded(rng):
    """Series with a step, and a covariate that raises the variance of that step about twofold."""
    z = step(N, 150) + rng.standard_normal(N) / 2
    return rng.standard_normal((100, N)) + step(N, 150, 1.5) + z, z


@on_numpy
@pytest.mark.parametrize("function", [snjax.locate, snjax.segment])
def test_the_interval_of_a_date_widens_by_the_variance_inflation_factor(function, confounded):
    """The squared error grows in proportion to the distance from a step, so the factor itself is expected."""
    x, z = confounded
    rest, inflation = without_covariate(x, z, step(N, snjax.locate(x, covariates=z).index[:, None]))
    adjusted, plain = (
        np.median((found.upper - found.lower).reshape(len(x), -1)[:, 0])
        for found in (function(x, covariates=z), function(rest))
    )
    assert adjusted / plain == pytest.approx(inflation.mean(), rel=0.2)


@on_numpy
def test_the_pvalue_of_a_step_is_tempered_by_the_variance_inflation_factor(confounded):
    x, z = confounded
    found = snjax.segment(x, covariates=z, n_changes=1)
    rest, inflation = without_covariate(x, z, step(N, found.changes))
    tries = 5 * N / 4 * (1 / found.changes + 1 / (N - found.changes))
    ratio = np.log(snjax.segment(rest, n_changes=1).pvalue / tries) / np.log(found.pvalue / tries)
    assert np.median(ratio[:, 0] / inflation) == pytest.approx(1, abs=0.03)


@on_numpy
def test_the_odds_of_the_shapes_are_tempered_by_the_variance_inflation_factor(confounded):
    x, z = confounded
    found = snjax.shape(x, covariates=z)
    steps = found.best == snjax.Shape.STEP
    rest, inflation = without_covariate(x[steps], z, step(N, found.index[steps, None]))
    plain = snjax.shape(rest)
    assert steps.mean() > 0.8
    ratio = np.log(plain.step / plain.trend) / np.log(found.step / found.trend)[steps]
    assert np.median(ratio / inflation) == pytest.approx(1, abs=0.01)


@on_numpy
def test_a_covariate_that_looks_like_a_bend_makes_no_false_bends(rng):
    z = np.abs(np.linspace(-1, 1, 100)) + rng.standard_normal(100) / 10
    x = rng.standard_normal((300, 100)) + 3 * z
    assert (snjax.segment(x[:20], model="linear").n_changes > 0).all()
    assert (snjax.segment(x, model="linear", covariates=z).n_changes > 0).mean() < 0.08


@on_numpy
def test_the_difference_of_two_groups_has_coefficients_of_its_own(rng, z):
    second = np.arange(8) >= 3
    x = rng.standard_normal((8, N)) + np.where(second, 5, 2)[:, None] * z[0]
    found = snjax.trend(x, replicates=0, groups=second, covariates=z[0])
    expected = least_squares(x[second].mean(0) - x[~second].mean(0), np.arange(N), z[0])
    assert [found.slope, *found.coefficients] == pytest.approx(expected[:2])
    assert not found.reject


@on_numpy
@pytest.mark.parametrize("function", FUNCTIONS)
def test_dask_stays_lazy_and_agrees(function, x, z, rng):
    options = {"period": 12, "control": rng.standard_normal(400)}
    with NoCompute():
        lazy = function(dask.array.from_array(x, (2, 1, 100)), covariates=z, **options)
    assert_same(type(lazy)(**dask.compute(lazy._fields())[0]), function(x, covariates=z, **options))


@pytest.mark.on_jax
@pytest.mark.parametrize("function", [pytest.param(snjax.trend, marks=pytest.mark.compiled), *FUNCTIONS[1:]])
def test_jit_traces_the_data_and_the_covariates(function, x, z):
    x, z = (x + 2700).astype("float32"), z.astype("float32")
    found = jax.jit(lambda x, z: function(x, covariates=z))(x, z)
    assert_same(found, function(x, covariates=z, backend="numpy"), atol=5e-3)


@on_numpy
def test_joint_channels_share_a_step_beside_a_covariate(rng):
    z = rng.standard_normal(120)
    x = rng.standard_normal((2, 3, 120)) + np.outer([9, -20, 5], z) + 4 * (np.arange(120) >= 70)
    assert snjax.segment(x, joint=1, covariates=z, alpha=0.01).changes[:, :2].tolist() == [[70, -1]] * 2


@on_numpy
def test_covariates_that_add_nothing_are_named_and_left_out(x, z):
    expected = snjax.trend(x, covariates=z)
    with pytest.warns(UserWarning, match="left out") as said:
        found = snjax.trend(x, covariates=[np.full(N, 0.1), *z, z[0] - 2 * z[1]])
    assert "number 0 is constant" in str(said[0].message)
    assert "number 3 is collinear with number 1 and number 2" in str(said[1].message)
    np.testing.assert_allclose(found.upper, expected.upper)
    np.testing.assert_allclose(
        found.coefficients, np.pad(expected.coefficients, [(0, 0), (0, 0), (1, 1)], constant_values=np.nan)
    )


@on_numpy
def test_a_covariate_that_is_time_leaves_no_slope_but_may_stand_beside_a_step(x, z):
    time = np.arange(N)
    with pytest.raises(ValueError, match="a line follows from number 2"):
        snjax.trend(x, covariates=[*z, time])
    own = snjax.trend(x, covariates=np.broadcast_to(time, (1, *x.shape)))
    assert np.all((own.status == Status.CONSTANT) & np.isnan(own.slope) & np.isnan(own.pvalue) & ~own.reject)
    assert np.all(abs(snjax.locate(x + time, covariates=[*z, time]).index - 150) <= 1)
    assert snjax.test(x + time, covariates=[*z, time]).reject.all()


@on_numpy
@pytest.mark.parametrize("function", FUNCTIONS)
def test_what_cannot_be_tested_gets_its_status(function, rng):
    x, z = rng.standard_normal((5, 60)), rng.standard_normal(60)
    x[1], x[2], x[3, 9], x[4, 5:] = np.nan, 3, np.inf, np.nan
    assert function(x, covariates=z).status.tolist() == snjax.test(x).status.tolist()
    for shape in [(2, 0), (2, 5), (0, 50)]:
        assert (function(rng.standard_normal(shape), covariates=rng.random(shape[1])).status == Status.TOO_SHORT).all()


@on_numpy
def test_bad_input(x, z):
    for options, said in [
        ({"covariates": z.T}, r"as \(covariate, time\)"),
        ({"covariates": z[:, 1:]}, "240 steps"),
        ({"covariates": z * np.nan}, "no step has all"),
        ({"covariates": x[None], "replicates": 0}, "differ between the replicates"),
        ({"covariates": z, "null": "zero"}, "no zero"),
    ]:
        with pytest.raises(ValueError, match=said):
            snjax.test(x, **options)
    with pytest.warns(UserWarning, match=r"number 0 \(50%\)"):
        snjax.test(x, covariates=np.where(np.arange(N) % 2, z[0], np.nan))


@on_numpy
def test_global_temperature_without_el_nino_volcanoes_and_the_sun():
    data = xr.load_dataset(reference("data/climate/global_temp_covariates.nc"))
    lagged = [data[name].shift(time=lag) for name, lag in [("enso", 4), ("giss_aod", 5), ("solar", 2)]]
    accessor = data.gistemp.sel(time=slice("2010")).sncusum
    plain, adjusted = (accessor.trend(per="decade", covariates=each) for each in (None, lagged))
    assert [round(float(each.slope), 3) for each in (plain, adjusted)] == [0.158, 0.167]
    assert adjusted.upper - adjusted.lower < 0.7 * (plain.upper - plain.lower)


@on_numpy
@pytest.mark.full
def test_control_runs_with_a_persistent_covariate_and_sens_slope(rng):
    runs = control_runs.control_runs(reference("data"), "land", control_runs.HELD_OUT)
    x = control_runs.windows(runs, 70)[0]
    z = np.cumsum(rng.standard_normal((1, *x.shape)), -1)
    plain = snjax.trend(x, memory="auto").reject.mean()
    assert snjax.trend(x + z[0], covariates=z, memory="auto").reject.mean() <= plain
    assert snjax.trend(x, method="sen", memory="auto").reject.mean() <= plain + 0.01
