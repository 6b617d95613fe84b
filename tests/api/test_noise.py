"""`memory`, `control` and `replicates` as arguments."""

from functools import partial

import dask.array
import jax
import numpy as np
import pytest
import xarray as xr

import snjax
from snjax import Status
from support import NoCompute, assert_same, step

pytestmark = pytest.mark.on_numpy
test = partial(snjax.test, backend="numpy")
test.__test__ = False

NOISES = ["auto", "long", "control", "replicates"]


@pytest.fixture
def x(rng):
    x = (rng.standard_normal((3, 4, 144)) + step(144, 60, 0.6)).astype("float32")
    x[:, 0, :50] = x[0, 1, 100:] = x[1, 2, ::7] = np.nan
    return x


@pytest.fixture
def control(rng):
    control = rng.standard_normal((4, 300)).astype("float32")
    control[1, :30] = control[2, 100:120] = np.nan
    return control


def given(noise, control):
    return {"control": {"control": control}, "replicates": {"replicates": 0}}.get(noise, {"memory": noise})


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.compiled
@pytest.mark.full
@pytest.mark.on_jax
def test_jax_under_jit_agrees_with_numpy_and_lowers_for_accelerators(noise, x, control):
    function = jax.jit(lambda x, control: snjax.test(x, **given(noise, control))._fields())
    assert_same(snjax.TestResult(**function(x, control)), test(x, **given(noise, control)))
    text = jax.export.export(function, platforms=["cuda", "tpu"])(x, control).mlir_module()
    assert "f64" not in text
    assert "custom_call" not in text


@pytest.mark.compiled
@pytest.mark.parametrize("memory", ["auto", "long"])
@pytest.mark.full
@pytest.mark.on_jax
def test_a_gradient_is_finite_also_with_gaps(x, memory):
    def evidence(x):
        return snjax.test(x, memory=memory).statistic.sum()

    gradient = jax.jit(jax.grad(evidence))(x[0])
    assert np.isfinite(gradient).all()
    assert gradient[3, :60].sum() < 0 < gradient[3, 60:].sum()  # a higher step is more evidence


@pytest.mark.parametrize("options", [{}, {"period": 12, "correction": "fdr"}, {"feature": "variance", "joint": 1}])
@pytest.mark.parametrize("noise", NOISES)
def test_dask_stays_lazy_and_agrees(noise, options, x, control):
    chunked = dask.array.from_array(x, (2, 3, 50)), dask.array.from_array(control, (1, 77))
    with NoCompute():
        lazy = test(chunked[0], **given(noise, chunked[1]), **options)
    (fields,) = dask.compute(lazy._fields())
    assert_same(snjax.TestResult(**fields), test(x, **given(noise, control), **options))


@pytest.mark.parametrize("noise", NOISES)
def test_units_empty_ends_and_neighbours_change_nothing(noise, x, control):
    def padded(x, before, after):
        return np.pad(x.astype(float), [(0, 0)] * (x.ndim - 1) + [(before, after)], constant_values=np.nan)

    whole = test(x, **given(noise, control))
    assert_same(test(1e9 - 1e3 * padded(x, 200, 33), **given(noise, 1e-20 * padded(control, 7, 900))), whole)
    for series in range(4):
        alone = test(x[:, series], **given(noise, control[series]))
        np.testing.assert_allclose(alone.pvalue, whole.pvalue[..., series], rtol=1e-3)


def test_period_applies_to_the_control_too(x, control):
    def seasons(x):
        return x + 9 * np.sin(np.arange(x.shape[-1]) * np.pi / 6 + len(x))

    assert_same(test(seasons(x), control=seasons(control), period=12), test(x, control=control, period=12))


def test_a_control_broadcasts_both_ways(x, control):
    assert_same(test(x.T, 0, control=control[0]), test(x.T, 0, control=np.tile(control[0, :, None, None], (4, 3))))
    assert_same(test(x[0, 3], control=control), test(np.tile(x[0, 3], (4, 1)), control=control))
    masked = np.ma.masked_equal(np.nan_to_num(control, nan=99), 99)
    assert_same(test(x, control=masked), test(x, control=control))


def test_what_cannot_be_tested_gets_a_status(rng):
    x, control = rng.standard_normal((2, 20, 60))
    control[1], control[2], control[3, 9], control[4, 5:], x[5] = np.nan, 3, np.inf, np.nan, np.nan
    result = test(x, control=control)
    expected = [Status.OK, Status.TOO_SHORT, Status.CONSTANT, Status.NOT_FINITE, Status.TOO_SHORT, Status.ALL_MISSING]
    assert result.status[:6].tolist() == expected
    assert np.isnan(result.pvalue[1:6]).all()

    x = rng.standard_normal((2, 6, 60))
    x[0, 1], x[0, 2], x[1, 3, 9], x[0, 4, 7], x[:, 5] = np.nan, x[1, 2] + 1, np.inf, np.nan, np.nan
    expected[4] = Status.OK
    assert test(x, replicates=0).status.tolist() == expected
    assert test(x, replicates=0, nan_policy="propagate").status[[0, 4, 5]].tolist() == [
        Status.OK,
        Status.NOT_FINITE,
        Status.ALL_MISSING,
    ]


@pytest.mark.parametrize("shape", [(2, 0), (2, 5), (2, 0, 50)])
def test_tiny_and_empty_arrays(shape, rng):
    x = rng.standard_normal(shape)
    for options in ({"memory": "auto"}, {"memory": "long"}, {"control": rng.standard_normal(80)}, {"replicates": 0}):
        assert (test(x, **options).status == Status.TOO_SHORT).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"memory": "pink"}, "'short', 'long'"),
        ({"memory": "long", "control": np.zeros(99)}, "only one"),
        ({"replicates": 0, "control": np.zeros(99)}, "only one"),
        ({"memory": "long", "method": "paper"}, "own assumption"),
        ({"replicates": 0, "null": "zero"}, 'null="constant"'),
        ({"replicates": -1}, "not the time axis"),
        ({"replicates": 0, "joint": 0}, "one of joint"),
        ({"replicates": 1}, "two or more"),
        ({"control": np.zeros((2, 7, 99))}, "does not broadcast"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_makes_no_sense_says_why(options, message):
    with pytest.raises(ValueError, match=message):
        test(np.zeros((3, 1, 50)), **options)


def test_a_doubtful_control_gets_a_warning(x, control):
    with pytest.warns(UserWarning, match="too few"):
        test(x, control=control[:, 40:80])
    with pytest.warns(UserWarning, match="evident change"):
        test(x, control=control + np.linspace(0, 4, 300))


def monthly(values, dims, start, calendar="noleap", freq="MS"):
    time = xr.date_range(start, periods=values.shape[-1], freq=freq, calendar=calendar, use_cftime=True)
    return xr.DataArray(values, {"time": time, "site": list("abcd")}, dims, name="tas")


def test_the_accessor_matches_a_control_by_names_labels_and_its_own_calendar(x, control, monkeypatch, tmp_path):
    monkeypatch.setenv("SNJAX_BACKEND", "numpy")
    data, run = (
        monthly(x, ["member", "site", "time"], "1990-01"),
        monthly(control, ["site", "time"], "0001-04", "360_day"),
    )
    result = data.sncusum.test(control=run.T[:, ::-1].to_dataset(), period="year")
    np.testing.assert_allclose(result.pvalue, test(x, control=control, period=12).pvalue, rtol=1e-3)
    result.to_netcdf(tmp_path / "result.nc")
    assert xr.load_dataset(tmp_path / "result.nc").noise == "control"
    assert "memory" not in result.attrs
    assert_same(data.sel(site="b").sncusum.test(control=run), data.sncusum.test(control=run).sel(site="b"))
    assert data.sel(site="d", drop=True).sncusum.test(control=run).pvalue.sizes == {"site": 4, "member": 3}

    with pytest.raises(ValueError, match="site=d"):
        data.sncusum.test(control=run[:3])
    with pytest.warns(UserWarning, match="time step is 365 days"):
        data.sncusum.test(control=monthly(control, ["site", "time"], "0001", freq="YS"))


def test_the_accessor_takes_replicates_by_name(x, monkeypatch):
    monkeypatch.setenv("SNJAX_BACKEND", "numpy")
    data = monthly(x, ["member", "site", "time"], "1990-01")
    result = data.T.sncusum.test(replicates="member")
    np.testing.assert_allclose(result.pvalue, test(x, replicates=0).pvalue, rtol=1e-3)
    assert (result.noise, result.replicates, result.pvalue.dims) == ("replicates", "member", ("site",))
    assert data.sncusum.segment(memory="long").noise == "long memory"
