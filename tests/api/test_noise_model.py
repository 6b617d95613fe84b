"""Every function takes every description of the noise, and keeps its other promises with it."""

import dask.array
import jax
import numpy as np
import pytest
import xarray as xr

import snjax
from snjax import Status
from snjax._api import noise as described
from snjax._stats.noise.model import BinTest, NoiseModel
from snjax._stats.spectrum.contrasts import SpectrumPrior
from support import NoCompute, assert_same, autoregressive, step, unitless

CHANGES = [snjax.locate, snjax.segment, snjax.shape]
NOISES = ["auto", "long", "control", "replicates"]
every_function = pytest.mark.parametrize("function", CHANGES, ids=lambda function: function.__name__)
every_noise = pytest.mark.parametrize("noise", NOISES)


@pytest.fixture
def x(rng):
    x = (autoregressive(rng, 0.3, (3, 4, 144)) + step(144, 60, 3) + step(144, 110, -2)).astype("float32")
    x[:, 0, :20] = x[0, 1, 100:] = x[1, 2, ::7] = np.nan
    return x


@pytest.fixture
def control(rng):
    control = autoregressive(rng, 0.3, (4, 300)).astype("float32")
    control[1, :30] = control[2, 100:120] = np.nan
    return control


def given(noise, control):
    return {"control": {"control": control}, "replicates": {"replicates": 0}}.get(noise, {"memory": noise})


@pytest.mark.on_numpy
@every_noise
def test_every_function_finds_a_plain_step(noise, rng):
    x, keywords = rng.standard_normal((3, 120)) + step(120, 70, 9), given(noise, rng.standard_normal(400))
    assert np.all(snjax.test(x, **keywords).reject & snjax.trend(x, **keywords).reject)
    assert np.all(snjax.statistic(x, **keywords) == snjax.test(x, **keywords).statistic)
    located, shaped = snjax.locate(x, **keywords), snjax.shape(x, **keywords)
    assert np.all((located.lower >= 68) & (located.index == 70) & (located.upper <= 72))
    assert np.all(snjax.segment(x, **keywords).changes[..., :2] == [70, -1])
    assert np.all((shaped.step > 0.99) & (shaped.index == 70))
    assert np.shape(located.index) == (() if noise == "replicates" else (3,))


@pytest.mark.on_jax
@pytest.mark.parametrize(
    ("function", "noise", "options"),
    [
        # Each takes long to compile, so not every function meets every noise, and only three cases are optimized.
        pytest.param(snjax.locate, "replicates", {}, marks=pytest.mark.compiled),
        pytest.param(snjax.locate, "long", {"period": 12}, marks=pytest.mark.compiled),
        pytest.param(snjax.shape, "control", {}, marks=pytest.mark.compiled),
        (snjax.locate, "control", {"joint": 1}),
        (snjax.locate, "auto", {"joint": 1}),
        (snjax.segment, "auto", {"period": 12}),
        (snjax.segment, "replicates", {"joint": 1}),
        (snjax.shape, "auto", {"period": 12}),
        (snjax.shape, "replicates", {"period": 12}),
    ],
)
def test_jax_agrees_with_numpy_also_under_jit(function, noise, options, x, control):
    def call(x, control, backend="jax"):
        return function(x, **given(noise, control), **options, backend=backend)

    expected = call(x, control, "numpy")
    assert_same(jax.jit(call)(x, control), expected)
    if noise == "control":  # Outside jit, the same kernel would be compiled once more for every noise.
        assert_same(call(x, control), expected)


@pytest.mark.on_numpy
@every_function
@every_noise
def test_dask_stays_lazy_and_agrees(function, noise, x, control):
    chunked = dask.array.from_array(x, (2, 3, 50)), dask.array.from_array(control, (1, 77))
    for options in [{"period": 12}, {"feature": "rank"} if function is snjax.shape else {"joint": 1}]:
        with NoCompute():
            lazy = function(chunked[0], **given(noise, chunked[1]), **options)
        assert_same(type(lazy)(**dask.compute(lazy._fields())[0]), function(x, **given(noise, control), **options))


@pytest.mark.on_numpy
@every_function
@every_noise
def test_units_and_neighbours_change_nothing(function, noise, x, control):
    whole = function(x, **given(noise, control))
    moved = function(1e9 - 1e3 * x.astype(float), **given(noise, 1e-20 * control.astype(float)))
    assert_same(unitless(moved), unitless(whole))
    for series in range(4):
        alone = function(x[:, series], **given(noise, control[series]))
        axis = int(noise != "replicates")
        assert_same(alone, type(whole)(**{name: value.take(series, axis) for name, value in whole._fields().items()}))


@pytest.mark.on_numpy
@every_function
def test_what_cannot_be_tested_gets_the_status_that_test_gives(function, rng):
    x, control = rng.standard_normal((2, 20, 60))
    control[1], control[2], control[3, 9], control[4, 5:], x[5] = np.nan, 3, np.inf, np.nan, np.nan
    assert (function(x, control=control).status == snjax.test(x, control=control).status).all()

    x = rng.standard_normal((2, 6, 60))
    x[0, 1], x[0, 2], x[1, 3, 9], x[0, 4, 7], x[:, 5] = np.nan, x[1, 2] + 1, np.inf, np.nan, np.nan
    for policy in ("omit", "propagate"):
        found, tested = (each(x, replicates=0, nan_policy=policy).status for each in (function, snjax.test))
        assert found.tolist() == tested.tolist()
    for shape in [(2, 0), (2, 5), (2, 0, 50)]:
        for noise in NOISES:
            found = function(rng.standard_normal(shape), **given(noise, rng.standard_normal(80)))
            assert (found.status == Status.TOO_SHORT).all()


@pytest.mark.on_numpy
@every_function
def test_two_descriptions_are_refused(function, x, control):
    with pytest.raises(ValueError, match="only one"):
        function(x, memory="long", control=control)


@pytest.mark.on_numpy
def test_a_temperature_is_refused_where_it_would_do_nothing(x):
    with pytest.raises(ValueError, match="leave out temperature"):
        snjax.statistic(x, memory="long", temperature=0.1)


@pytest.mark.on_numpy
def test_a_new_kind_of_noise_needs_only_its_model(monkeypatch, rng):
    class Anything(NoiseModel):
        name, phrase, keyword = "any memory", "in any noise", 'memory="any"'
        tests = (
            BinTest(
                lambda backend, data: dict.fromkeys(["statistic", "pvalue", "persistence"], 0.5 + 0 * data.bins.cycle)
            ),
        )
        prior = SpectrumPrior(2)

    monkeypatch.setitem(described.MEMORIES, "any", Anything)
    data = xr.DataArray(np.cumsum(rng.standard_normal((20, 100)), 1) + step(100, 50, 4), dims=["site", "time"])
    assert (data.sncusum.test(memory="any").pvalue == 0.5).all()
    assert not data.sncusum.segment(memory="any").n_changes.any()
    for function in (data.sncusum.trend, data.sncusum.locate):
        own, usual = function(memory="any"), function()
        assert own.noise == "any memory"
        assert (own.upper - own.lower).mean() > (usual.upper - usual.lower).mean()
    assert not data.sncusum.shape(memory="any").step.equals(data.sncusum.shape().step)


@pytest.mark.on_numpy
def test_with_long_memory_the_result_says_that_the_pvalue_may_be_another_tests(rng):
    data = xr.DataArray(rng.standard_normal((50, 100)) + step(100, 50), dims=["site", "time"])
    short, long = data.sncusum.test(), data.sncusum.test(memory="long")
    assert (long.pvalue == short.pvalue).any()
    assert "need not belong to this statistic" in long.statistic.comment
    assert "comment" not in short.statistic.attrs


@pytest.mark.on_numpy
@pytest.mark.parametrize("function", [snjax.test, snjax.trend, *CHANGES], ids=lambda function: function.__name__)
@pytest.mark.parametrize("noise", ["short", *NOISES])
@pytest.mark.filterwarnings("ignore:segment stopped")  # A cycle that replicates share is a long run of changes.
def test_every_function_warns_of_an_undeclared_cycle(function, noise, rng):
    x = 5 * np.sin(np.arange(144) * np.pi / 6) + rng.standard_normal((3, 144))
    with pytest.warns(UserWarning, match="period=12"):
        function(x, **given(noise, rng.standard_normal(300)))
