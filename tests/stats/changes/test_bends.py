import itertools

import dask.array
import jax
import numpy as np
import pytest
import xarray as xr

import snjax
from support import NoCompute, assert_same, autoregressive, reference, step

on_numpy = pytest.mark.on_numpy
LINEAR = {"model": "linear", "max_changes": 3}


def bend(n, at):
    """`at` is the first position off the old line."""
    return np.maximum(np.arange(n) - at + 1, 0)


@pytest.fixture
def x(rng):
    x = rng.standard_normal((3, 2, 120)) + 0.5 * bend(120, 40) - 0.9 * bend(120, 85)
    x[0, 0, :15] = x[1, 1, 60:70] = np.nan
    return x.astype("float32")


@on_numpy
def test_the_bends_and_slopes_are_those_of_an_exhaustive_search(x):
    y, known = x[1, 1].astype(float), ~np.isnan(x[1, 1])

    def fit(dates):
        return np.linalg.lstsq(np.c_[np.ones(120), np.arange(120), *(bend(120, at) for at in dates)][known], y[known])

    best = min(itertools.product(range(30, 50), range(75, 95)), key=lambda dates: fit(dates)[1][0])
    found, sizes = snjax.segment(y, **LINEAR), fit(best)[0][1:]
    assert found.changes.tolist() == [*best, -1]
    np.testing.assert_allclose(found.slope, [*np.cumsum(sizes), np.nan], atol=1e-6)
    np.testing.assert_allclose(found.shift, [*sizes[1:], np.nan], atol=1e-6)


@on_numpy
@pytest.mark.parametrize("n", [30, 5000])
def test_without_noise_a_line_has_no_bend_and_a_bend_its_date(n):
    found = snjax.segment([0.1 * np.arange(n), 0.1 * np.arange(n) + bend(n, n // 3)], **LINEAR)
    assert found.changes.tolist() == [[-1] * 3, [n // 3, -1, -1]]
    assert found.slope[:, 0] == pytest.approx(0.1)


@on_numpy
@pytest.mark.parametrize("noise", ["short", "auto", "control", "replicates"])
def test_false_bends_and_the_coverage_of_a_true_one(noise, rng):
    e = autoregressive(rng, 0.3, (3 if noise == "replicates" else 1, 400, 80)) + np.arange(80) / 9
    options = {"control": {"control": autoregressive(rng, 0.3, (500,))}, "replicates": {"replicates": 0}}
    options = LINEAR | options.get(noise, {"memory": noise})
    assert (snjax.segment(e, **options).n_changes > 0).mean() < (0.05 if noise == "auto" else 0.09)
    found = snjax.segment(e + 0.3 * bend(80, 50), **options)
    once = found.n_changes == 1
    assert once.mean() > 0.85
    assert ((found.lower[..., 0] <= 50) & (found.upper[..., 0] >= 50))[once].mean() > 0.92
    assert np.all(found.pvalue[found.changes >= 0] <= 0.05)


@on_numpy
def test_bends_that_hide_each_other_are_found(rng):
    x = rng.standard_normal((50, 150)) + 0.5 * (bend(150, 55) - bend(150, 95))
    assert (snjax.segment(x, model="linear", memory="auto").n_changes == 2).mean() > 0.8
    with pytest.warns(UserWarning, match="stopped at max_changes=1"):
        snjax.segment(x + 3 * bend(150, 120), model="linear", max_changes=1)


@on_numpy
@pytest.mark.parametrize("memory", ["short", "auto"])
def test_each_step_has_a_size_a_pvalue_and_an_interval_that_covers(memory, rng):
    x = autoregressive(rng, 0.3, (300, 400)) + step(400, 130, 2) + step(400, 270, 3)
    found = snjax.segment(x, memory=memory)
    two = found.n_changes == 2
    assert two.mean() > 0.8
    assert np.all(((found.lower[two, :2] <= [130, 270]) & (found.upper[two, :2] >= [130, 270])).mean(0) > 0.93)
    assert np.all(np.median((found.upper - found.lower)[two, :2], 0) < 25)
    first, second = found.changes[two][0, :2]
    means = [piece.mean() for piece in np.split(x[two][0], [first, second])]
    np.testing.assert_allclose(found.shift[two][0, :3], [*np.diff(means), np.nan], atol=1e-5)
    assert np.all(np.median(found.pvalue[two, :2], 0) < 0.01) and np.isnan(found.pvalue[two, 2:]).all()


@on_numpy
@pytest.mark.parametrize(
    "options", [{"period": 6}, {"covariates": np.sin(np.arange(120) / 5)}], ids=["period", "covariates"]
)
def test_dask_stays_lazy_and_agrees(options, x):
    with NoCompute():
        lazy = snjax.segment(dask.array.from_array(x, (2, 1, 50)), **LINEAR, **options)
    expected = snjax.segment(x, **LINEAR, **options)
    assert np.all(expected.n_changes >= 2)
    assert_same(type(lazy)(**dask.compute(lazy._fields())[0]), expected)


@pytest.mark.on_jax
def test_jax_agrees_with_numpy_also_under_jit(x):
    expected = snjax.segment(x, **LINEAR, backend="numpy")
    assert_same(jax.jit(lambda x: snjax.segment(x, **LINEAR))(x), expected)


@on_numpy
def test_neighbours_and_units_change_nothing_and_bad_input_is_named(x, rng):
    whole, alone = (
        snjax.segment(np.r_[x[0], rng.random((1, 120)), [[np.nan] * 120]], **LINEAR),
        snjax.segment(1e20 * x[0, 1].astype(float), **LINEAR),
    )
    assert whole.n_changes.tolist() == [2, 2, 0, -1]
    np.testing.assert_array_equal([whole.changes[1], whole.upper[1]], [alone.changes, alone.upper])
    for shape in [(2, 0), (2, 5), (0, 50)]:
        assert (snjax.segment(rng.standard_normal(shape), **LINEAR).status == snjax.Status.TOO_SHORT).all()
    with pytest.raises(ValueError, match="leave out joint"):
        snjax.segment(x, joint=0, **LINEAR)


@on_numpy
def test_global_warming_sped_up_in_the_1970s():
    gistemp = xr.load_dataset(reference("data/climate/observed_annual.nc")).gistemp
    found = gistemp.sncusum.segment(model="linear", memory="auto", per="decade")
    assert (int(found.n_changes), int(found.time[0]), round(float(found.slope[1]), 2)) == (1, 1976, 0.2)


@on_numpy
def test_ozone_turned_in_the_1990s():
    ozone = xr.load_dataset(reference("data/climate/gozcards_ozone.nc")).sel(lev=2, lat=35, method="nearest")
    found = ozone.o3.sncusum.segment(
        model="linear", period="year", memory="auto", covariates=ozone[["enso", "solar", "qboA", "qboB", "aod"]]
    )
    assert (found.n_changes, found.time[0].dt.year // 10, found.slope[0] < 0 < found["shift"][0]) == (1, 199, True)
