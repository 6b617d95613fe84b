"""The filters of the monitor against matrix algebra, and the property from which its level follows."""

import numpy as np
import pytest

import snjax
from snjax._stats.monitor import evidence
from snjax._stats.monitor.evidence import Bin
from snjax._stats.monitor.forecast import FREEDOM, Forecasters, Motion, Observation, advanced, merged
from snjax._stats.monitor.scales import bin_widths
from support import autoregressive

pytestmark = pytest.mark.on_numpy

BACKEND = snjax.Backend()


def some_filter(rng):
    root = rng.standard_normal((2, 2))
    (level_variance, covariance), (_, slope_variance) = root @ root.T
    drawn = Forecasters(*rng.uniform(0.1, 0.4, len(Forecasters._fields)))
    return drawn._replace(level_variance=level_variance, covariance=covariance, slope_variance=slope_variance)


def moments(f):
    return np.array([f.level, f.slope]), np.array([[f.level_variance, f.covariance], [f.covariance, f.slope_variance]])


@pytest.mark.parametrize("value", [0.3, -2, 50])
def test_a_step_is_that_of_kalmans_filter_with_the_weight_of_students_t(rng, value):
    old, motion = some_filter(rng), Motion(pull=0.1, damping=0.2, turning=0.3)
    new, forecast = advanced(BACKEND, old, Observation(*map(np.array, (value, True, 1.5, 0.1))), motion)

    (mean, covariance), a, b = moments(old), old.lag_one, old.lag_two
    move = np.array([[0.9, 1], [0, 0.8]])
    shocks = old.variance * np.diag([old.wander / (1 - a - b) ** 2, 0.3])
    mean, covariance = move @ mean, move @ covariance @ move.T + shocks
    seen = np.array([1, 0]) - a * np.array([1, -1]) - b * np.array([1, -2])  # m_t - a m_{t-1} - b m_{t-2}
    error, noise = value - mean[0] - a * old.noise - b * old.earlier_noise, 1.5 * old.variance + old.excess
    variance = seen @ covariance @ seen + noise
    gain = covariance @ seen / (variance - noise + noise * (FREEDOM + error**2 / variance) / (FREEDOM + 1))

    np.testing.assert_allclose(forecast[:2], [error, variance])
    np.testing.assert_allclose(moments(new)[0], mean + gain * error)
    np.testing.assert_allclose(moments(new)[1], covariance - np.outer(gain, seen @ covariance))
    np.testing.assert_allclose(new.level + new.noise, value)


def test_two_filters_merge_into_the_mean_and_covariance_of_their_mixture(rng):
    both = some_filter(rng), some_filter(rng)
    shares = np.array([each.weight for each in both]) / sum(each.weight for each in both)
    mean = sum(share * moments(each)[0] for share, each in zip(shares, both, strict=True))
    squares = sum(share * (c + np.outer(m, m)) for share, (m, c) in zip(shares, map(moments, both), strict=True))
    np.testing.assert_allclose(moments(merged(*both))[0], mean)
    np.testing.assert_allclose(moments(merged(*both))[1], squares - np.outer(mean, mean))


@pytest.mark.parametrize("step", [0, 2])
def test_the_bayes_factor_is_not_expected_to_grow_under_the_forecast_without_a_change(rng, step):
    """The expectation is an integral over the next value, each point of which is one column of the same state."""
    angles = np.linspace(-1.56, 1.56, 4001)
    values, ones = 2 * np.tan(angles), np.ones(len(angles))
    x = (autoregressive(rng, 0.4, (60,)) + step * (np.arange(60) >= 50))[:, None] * ones
    state = evidence.init(BACKEND, Bin(x[:40], np.ones_like(x[:40]), np.ones_like(x[:40])), x[:40])
    for row in x[40:]:
        state = evidence.update(BACKEND, state, Bin(row, ones, ones))

    forecast = evidence._with_noise_updated(BACKEND, state, Bin(values, ones, ones))[2]
    chances = np.exp(forecast.log_density) / np.cos(angles) ** 2
    factors = np.exp(evidence.update(BACKEND, state, Bin(values, ones, ones)).log_factor - state.log_factor)
    assert factors.max() > 1.2
    assert 0.97 < np.average(factors, weights=chances) <= 1 + 1e-6


def test_the_number_of_widths_grows_with_the_logarithm_of_the_history():
    assert [bin_widths(n) for n in (10, 50, 360, 10_958)] == [(1, 5), (1, 5), (1, 7, 35), (1, 15, 219, 1095)]
    assert len(bin_widths(10**8)) == 8
