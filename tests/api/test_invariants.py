"""What must not change an answer, on series that Hypothesis varies."""

from functools import partial

import dask.array
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import snjax
from support import assert_same, autoregressive, step, unitless

N = 120  # one length, so that the examples share their compilations
FUNCTIONS = {
    "test": snjax.test,
    "paper": partial(snjax.test, method="paper"),
    "variance": partial(snjax.test, feature="variance", period=12),
    "locate": snjax.locate,
    "segment": snjax.segment,
}
pytestmark = pytest.mark.parametrize("function", FUNCTIONS.values(), ids=FUNCTIONS)


@st.composite
def batches(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    x = autoregressive(rng, draw(st.floats(-0.5, 0.9)), (2, 3, N)) + step(
        N, draw(st.integers(0, N)), draw(st.floats(-5, 5))
    )
    x[rng.random(x.shape) < draw(st.sampled_from([0, 0.1, 0.6]))] = np.nan
    x[0, 0, : draw(st.integers(0, N))] = np.nan
    return x


@given(batches(), st.integers(-100, 100), st.floats(-1e6, 1e6), st.sampled_from([-1, 1]))
def test_units_and_level(function, x, exponent, level, sign):
    assert_same(unitless(function(sign * 10.0**exponent * (x + level))), unitless(function(x)))


@given(batches(), st.sampled_from([np.nan, np.inf, 0.0, 1e300]), st.integers(1, 12))
def test_neighbours(function, x, filler, count):
    crowded = function(np.vstack([np.full((count, N), filler), x[1]]))
    assert_same(type(crowded)(**{name: value[count:] for name, value in crowded._fields().items()}), function(x[1]))


@given(batches(), st.integers(-3, 2), st.sampled_from("CF"))
def test_axis_and_memory_order(function, x, axis, order):
    assert_same(function(np.moveaxis(x, -1, axis).copy(order), axis=axis), function(x))


@pytest.mark.on_numpy
@given(batches(), st.integers(1, 3), st.sets(st.integers(1, N - 1), max_size=12))
def test_chunking(function, x, across, cuts):
    lazy = function(dask.array.from_array(x, (2, across, tuple(np.diff([0, *sorted(cuts), N])))))
    assert_same(type(lazy)(**dask.compute(lazy._fields(), scheduler="synchronous")[0]), function(x))


@pytest.mark.on_jax
@given(batches())
def test_backend(function, x):
    assert_same(function(x, backend="numpy"), function(x, backend="jax"))
