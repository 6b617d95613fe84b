"""Inputs on which change and trend tools have crashed or misled, for every function."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import snjax
from snjax import Status
from support import assert_same, step, unitless

N = 120
FUNCTIONS = {
    "calibrated": snjax.test,
    "paper": partial(snjax.test, method="paper"),
    "period": partial(snjax.test, period=12),
    "variance": partial(snjax.test, feature="variance"),
    "rank": partial(snjax.test, feature="rank"),
    "autocovariance": partial(snjax.test, feature=snjax.features.autocovariance(1)),
    "locate": snjax.locate,
    "segment": snjax.segment,
}


@pytest.fixture(params=FUNCTIONS)
def function(request):
    return FUNCTIONS[request.param]


@pytest.fixture
def x(rng):
    return rng.standard_normal((5, N)) + np.linspace(0, 2, 5)[:, None] * step(N, 70)


def assert_blank(result, which=...):
    for name, value in result._fields().items():
        value = np.asarray(value)[which]
        if name not in ("status", "n_valid"):
            assert {"f": np.isnan, "b": np.logical_not, "i": lambda v: v == -1}[value.dtype.kind](value).all(), name


@pytest.mark.parametrize("n", [0, 1, 5, 9])
def test_too_short(function, n, x):
    result = function(x[:, :n])
    assert (result.status == Status.TOO_SHORT).all()
    assert_blank(result)


def test_no_series_at_all(function):
    assert function(np.empty((0, 3, N))).status.shape == (0, 3)


@pytest.mark.parametrize(
    ("bad", "status"),
    [
        (np.full(N, np.nan), Status.ALL_MISSING),
        (np.full(N, 0.1), Status.CONSTANT),
        (np.r_[np.nan, np.full(N - 1, 1e9 + 0.1)], Status.CONSTANT),
        (np.r_[np.inf, np.arange(N - 1)], Status.NOT_FINITE),
        (np.r_[np.arange(N - 2), np.inf, -np.inf], Status.NOT_FINITE),
        (np.r_[np.arange(5), np.full(N - 5, np.nan)], Status.TOO_SHORT),
    ],
)
@pytest.mark.compiled
def test_a_bad_series_gets_its_status_and_spares_the_others(function, bad, status, x):
    clean = function(x)
    x[2] = bad
    result = function(x)
    assert result.status.dtype == np.int8
    assert result.status.tolist() == [0, 0, status, 0, 0]
    assert_blank(result, 2)
    for name, value in result._fields().items():
        np.testing.assert_allclose(np.delete(value, 2, 0), np.delete(getattr(clean, name), 2, 0), rtol=1e-6)


@pytest.mark.compiled
def test_nan_policy(function, x):
    assert_same(function(x, nan_policy="raise"), function(x))
    x[1, 17] = np.nan
    assert function(x).status.tolist() == [0] * 5
    assert function(x, nan_policy="propagate").status.tolist() == [0, Status.NOT_FINITE, 0, 0, 0]
    with pytest.raises(ValueError, match="missing"):
        function(x, nan_policy="raise")


@pytest.mark.compiled
def test_odd_arrays_give_the_answer_of_the_clean_one(function, x):
    x[:, 10:14] = np.nan
    expected = function(x)
    assert_same(function(np.ma.masked_equal(np.nan_to_num(x, nan=1e20), 1e20)), expected)
    assert_same(function(x.astype(">f8")), expected)
    assert_same(function(np.repeat(x, 2, 1)[:, ::2]), expected)
    assert_same(function(np.asfortranarray(x)), expected)
    assert_same(function(pd.DataFrame(x).astype("Float64")), expected)
    assert_same(function(x.tolist()), expected)


@pytest.mark.compiled
@pytest.mark.parametrize(
    "convert", [lambda x: (32_000 + 50 * x).astype("int16"), lambda x: x > 0.5, lambda x: x.astype("float16")]
)
def test_other_types_give_the_answer_of_floats(function, convert, x):
    assert_same(function(convert(x)), function(convert(x).astype(float)))


@pytest.mark.parametrize(("dtype", "level", "noise"), [("float32", 1e5, 1), ("float64", 1e9, 1e-3)])
@pytest.mark.compiled
def test_a_high_level_costs_nothing(function, dtype, level, noise, x):
    high = (level + noise * x).astype(dtype)
    assert_same(unitless(function(high)), unitless(function(high.astype(float) - level)))


@pytest.mark.parametrize(
    ("dtype", "scale"), [("float32", 1e-30), ("float32", -1e30), ("float64", 1e-13), ("float64", 1e200)]
)
@pytest.mark.compiled
def test_units_do_not_matter(function, dtype, scale, x):
    assert_same(unitless(function((scale * x).astype(dtype))), unitless(function(x)))


@pytest.mark.parametrize(
    ("bad", "named"), [(["a"] * 30, "strings"), (np.ones(30, complex), "complex"), ([{}] * 30, "object")]
)
def test_what_is_no_real_number_is_named(function, bad, named):
    with pytest.raises(TypeError, match=named):
        function(bad)


def test_one_spike_is_no_change():
    for n in (50, 1000):
        assert not snjax.test(500 * np.eye(n)).reject.any()
    assert not snjax.segment(500 * np.eye(50), backend="numpy").n_changes.any()


@pytest.mark.parametrize("method", ["calibrated", "paper"])
def test_a_step_without_noise_is_one(method):
    result = snjax.test(step(40, 22), method=method)
    assert result.reject
    assert np.isfinite(result.statistic)
    assert result.pvalue > 0


@pytest.mark.on_numpy
@pytest.mark.parametrize(
    "options",
    [
        {"null": "none"},
        {"method": "best"},
        {"alpha": 5},
        {"period": 1},
        {"correction": "bh"},
        {"nan_policy": "drop"},
        {"backend": "torch"},
        {"axis": 2},
    ],
)
def test_a_wrong_setting_is_named(options, x):
    with pytest.raises(ValueError, match=next(iter(options))):
        snjax.test(x, **options)
