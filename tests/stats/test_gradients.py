from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import snjax
from support import step

pytestmark = [pytest.mark.on_jax, pytest.mark.compiled]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"temperature": 0.1, "null": "zero", "period": 12},
        {"feature": "variance"},
        {"feature": snjax.features.autocovariance(2), "method": "paper", "temperature": 0.1},
        {"feature": jnp.tanh, "method": "lrv"},
    ],
)
def test_equals_finite_differences(options, rng):
    x, direction = rng.standard_normal(96) + step(96, 40), rng.standard_normal(96)
    x[[0, 30, 31, 32, 33]] = np.nan
    with jax.enable_x64(True):
        both = jax.jit(jax.value_and_grad(partial(snjax.statistic, **options)))
        slope = (both(x + 1e-6 * direction)[0] - both(x - 1e-6 * direction)[0]) / 2e-6
        assert both(x)[1] @ direction == pytest.approx(float(slope), rel=1e-5)


@pytest.mark.parametrize("options", [{}, {"method": "paper"}, {"feature": "variance"}], ids=str)
@pytest.mark.full
def test_is_finite_beside_bad_series(options, rng):
    x = np.array([rng.standard_normal(40), step(40, 22), np.ones(40), np.full(40, np.nan), np.r_[np.inf, np.ones(39)]])
    gradient = jax.jit(jax.grad(lambda x: jnp.nansum(snjax.statistic(x, **options))))(x)
    assert np.isfinite(gradient).all()
    assert gradient[0].any()


@pytest.mark.parametrize("method", ["calibrated", "paper"])
def test_temperature_smooths_and_vanishes(method, rng):
    x = rng.standard_normal(96)
    sharp, cold, warm = (snjax.statistic(x, method=method, temperature=t) for t in (0, 1e-4, 0.3))
    assert cold == pytest.approx(sharp, rel=1e-3)
    assert warm != pytest.approx(sharp, rel=1e-2)
