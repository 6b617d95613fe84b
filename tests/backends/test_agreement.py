"""JAX gives NumPy's answer, for each public function. These are the only cases on JAX that a plain run compiles.

They have no marker for JAX, and name the backend in each call.
"""

import jax
import numpy as np
import pytest

import snjax
from support import assert_same, autoregressive, step

pytestmark = pytest.mark.on_numpy


@pytest.fixture
def x(rng):
    """Five series with steps of growing size. One has a gap, one begins late and one has no values."""
    x = 280 + autoregressive(rng, 0.3, (5, 120)) + np.linspace(0, 4, 5)[:, None] * step(120, 70)
    x[1] = x[2, 30:40] = x[3, :15] = np.nan
    return x


@pytest.mark.parametrize("name", ["test", "locate", "segment", "trend", "shape"])
def test_an_analysis_agrees_with_numpy(name, x):
    found, expected = (getattr(snjax, name)(x, backend=backend) for backend in ("jax", "numpy"))
    assert found.status.tolist() == [0, snjax.Status.ALL_MISSING, 0, 0, 0]
    assert_same(found, expected)


def test_the_statistic_agrees_with_numpy_under_jit(x):
    found = jax.jit(lambda x: snjax.statistic(x, backend="jax"))(x)
    assert np.isfinite(found).sum() == 4
    np.testing.assert_allclose(found, snjax.statistic(x, backend="numpy"), rtol=2e-3)


def test_onset_agrees_with_numpy(rng):
    trials = rng.standard_normal((12, 2, 60)) + np.array([[0], [3]]) * step(60, 35)
    found, expected = (
        snjax.onset(trials, replicates=0, baseline=slice(20), backend=backend) for backend in ("jax", "numpy")
    )
    assert found.reject.tolist() == [False, True]
    assert_same(found, expected)


def test_a_simulated_rate_is_that_of_numpy_on_the_same_series(monkeypatch):
    monkeypatch.delenv("SNJAX_BACKEND")
    design = snjax.simulate.design(40, mean="step at 50%")
    rejected = snjax.test(np.asarray(snjax.simulate.generate(design, 200)), backend="numpy").reject
    assert 0.2 < rejected.mean() < 0.95
    assert snjax.simulate.rejection_rate(design, 200).rate == pytest.approx(rejected.mean(), abs=0.006)
