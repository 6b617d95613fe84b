"""The significance level beside covariates: with features, in skewed or tied noise, and with many of them."""

import numpy as np
import pytest

import snjax
from snjax._api import pool
from support import assert_same, autoregressive

pytestmark = pytest.mark.on_numpy

MOVED = 1.0 * (np.arange(70) >= 39)


@pytest.mark.filterwarnings("ignore:so many values are tied")
@pytest.mark.parametrize("noise", ["skewed", "counts"])
@pytest.mark.parametrize(
    ("function", "options"),
    [(snjax.trend, {"feature": "rank"}), (snjax.trend, {"method": "sen"}), (snjax.test, {"feature": "rank"})],
)
def test_an_error_in_a_coefficient_is_no_change_in_the_ranks(noise, function, options, rng):
    x = np.exp(1.5 * rng.standard_normal((400, 70))) if noise == "skewed" else rng.poisson(0.7, (400, 70))
    assert function(x + 2 * MOVED, covariates=MOVED, memory="auto", **options).reject.mean() < 0.07


def test_with_ranks_the_coefficients_are_still_those_of_the_data(rng):
    x = rng.standard_normal((3, 70)) + 20 * MOVED
    expected = np.linalg.lstsq(np.c_[MOVED, np.arange(70), np.ones(70)], x.T)[0][0]
    np.testing.assert_allclose(snjax.trend(x, covariates=MOVED, feature="rank").coefficients[:, 0], expected, rtol=1e-5)


def test_a_sample_of_joint_channels_keeps_its_own_covariates(rng, monkeypatch):
    z = 5 * rng.standard_normal((1, 12, 70))
    x = rng.standard_normal((12, 70))
    monkeypatch.setattr(pool, "MOST_COMPARED", 5)
    with_effect, without = (
        snjax.test(each, joint=0, covariates=z, feature=["mean", "variance"]) for each in (x + z[0], x)
    )
    assert_same(with_effect, without, atol=1e-4)


@pytest.mark.parametrize("persistence", [0, 0.9])
def test_twenty_covariates_on_fifty_values_keep_the_level_of_a_trend(persistence, rng):
    z = autoregressive(rng, persistence, (20 * 400, 50)).reshape(20, 400, 50)
    found = snjax.trend(rng.standard_normal((400, 50)) + z.sum(0), covariates=z)
    assert found.reject.mean() < 0.07


def test_too_many_covariates_are_refused_or_named(rng):
    x, z = rng.standard_normal((2, 50)), rng.standard_normal((46, 50))
    with pytest.raises(ValueError, match=r"46 covariates.*use 45 at most"):
        snjax.trend(x, covariates=z)
    x[1, 22:] = np.nan
    assert snjax.trend(x, covariates=z[:20]).status.tolist() == [snjax.Status.OK, snjax.Status.TOO_SHORT]
    for function in (snjax.test, snjax.locate, snjax.segment, snjax.shape):
        with pytest.warns(UserWarning, match="20 covariates can imitate a step"):
            assert function(x, covariates=z[:20]).status.tolist() == [snjax.Status.OK, snjax.Status.TOO_SHORT]
