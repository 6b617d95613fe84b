"""Noisy ends, long runs of ties and ranks of huge changes: the level holds, and what is plain is found."""

import numpy as np
import pytest

import snjax
from support import autoregressive, step

pytestmark = pytest.mark.on_numpy


def rate(x, **options):
    return 100 * snjax.test(x, **options).reject.mean()


def described(noise, draw):
    return (
        {"control": np.concatenate([draw(), draw(), draw(), draw()], -1)} if noise == "control" else {"memory": noise}
    )


@pytest.mark.parametrize(("noise", "most"), [("auto", 7), ("pooled", 11.5), ("control", 16)])
@pytest.mark.parametrize("direction", [1, -1])
def test_a_loud_end_is_no_change(rng, noise, most, direction):
    x = rng.standard_normal((1000, 50)) * (1 + step(50, 45, 3))[::direction]
    assert rate(x, **described(noise, lambda: rng.standard_normal(x.shape))) < most


def test_a_late_step_is_not_taken_for_a_loud_end(rng):
    assert rate(rng.standard_normal((300, 50)) + step(50, 47, 8), memory="auto") > 90


def test_a_run_of_ties_is_not_taken_for_quiet_noise(rng):
    def rounded():
        return np.round((1 - 0.85**2) ** 0.5 * autoregressive(rng, 0.85, (400, 128)))

    assert rate(rounded(), **described("control", rounded)) < 8


def test_a_pool_finds_a_step_in_the_chance_of_an_event(rng):
    assert rate(1.0 * (rng.random((200, 100)) < 0.15 + step(100, 50, 0.45)), memory="pooled") > 60


def test_a_pool_does_not_learn_a_bend_that_its_members_share(rng):
    x = rng.standard_normal((60, 50)) + 0.8 * np.maximum(np.arange(50) - 30, 0)
    x[np.abs(np.arange(50) - rng.integers(2, 47, (60, 1))) <= 2] = np.nan
    assert rate(x, memory="pooled") > 90


def test_a_huge_episode_is_found_in_a_dozen_cycles(rng):
    x = rng.standard_normal((100, 144)) + step(144, 72, 500) - step(144, 108, 500)
    assert rate(x, memory="auto", period=12) > 90
    assert rate(rng.lognormal(size=(600, 144)), memory="auto", period=12) < 7


@pytest.mark.parametrize("memory", ["auto", "long"])
@pytest.mark.parametrize("covariates", [None, (-1.0) ** np.arange(50)])
def test_ranks_do_not_hide_a_huge_episode(rng, memory, covariates):
    x = rng.standard_normal((50, 50)) + step(50, 30, 300) - step(50, 42, 300)
    assert rate(x, feature="rank", memory=memory, covariates=covariates) == 100


def test_ranks_still_ignore_huge_spikes(rng):
    assert rate(rng.standard_cauchy((1000, 50)) ** 3, feature="rank", memory="auto") < 6


@pytest.mark.parametrize("function", [snjax.test, snjax.trend])
def test_members_whose_ranks_agree_are_not_copies(rng, function):
    x = rng.standard_normal((3, 50)) + 100 * np.arange(50)
    assert function(x, feature="rank", replicates=0).pvalue < 0.001
    copies = rng.standard_normal(50) * np.array([[1], [1.8], [3]]) + 32
    with pytest.warns(UserWarning, match="no series could be tested|rise and fall together"):
        assert function(copies, feature="rank", replicates=0).status == snjax.Status.CONSTANT


def test_bends_that_cannot_follow_a_jump_say_so(rng):
    x = rng.standard_normal((20, 50)) + step(50, 30, 500) - step(50, 42, 500)
    with pytest.warns(UserWarning, match='plainly jumps.*model="linear-step"'):
        snjax.segment(x, model="linear", min_size=8)
    assert (snjax.segment(x, model="linear-step").n_changes >= 2).all()


def test_straight_pieces_of_ranks_are_warned_of(rng):
    with pytest.warns(UserWarning, match="ranks straighten"):
        snjax.segment(rng.standard_normal(50), model="linear", feature="rank")


@pytest.mark.parametrize(("kind", "quantile", "most"), [("gaussian", 0.9, 6), ("rain", 0.5, 6), ("counts", 0.9, 7)])
def test_a_covariate_does_not_turn_exceedances_into_a_change(rng, kind, quantile, most):
    shape, rising = (500, 128), np.linspace(0, 1, 128) ** 1.5
    x, covariate = {
        "gaussian": (rng.standard_normal(shape), rng.standard_normal(128)),
        "rain": ((rng.random(shape) < 0.2) * rng.exponential(5, shape), rising),
        "counts": (rng.poisson(0.5, shape), rising),
    }[kind]
    assert rate(x, feature=snjax.features.exceedance(quantile), covariates=covariate, memory="auto") < most


def test_rare_events_that_follow_a_covariate_are_no_change(rng):
    assert (
        rate(1.0 * (rng.random((500, 100)) < 0.01 + step(100, 60, 0.25)), covariates=step(100, 60), memory="auto") < 10
    )
    assert (
        rate(1.0 * (rng.random((200, 100)) < 0.03 + step(100, 60, 0.4)), covariates=rng.random(100), memory="auto") > 60
    )


def test_slow_covariates_do_not_take_up_a_huge_step(rng):
    x, walks = rng.standard_normal((60, 50)) + step(50, 26, 300), rng.standard_normal((5, 60, 50)).cumsum(-1)
    assert rate(x, covariates=walks, memory="auto") == 100


def test_ties_hold_sens_slope_down_beside_a_covariate_too(rng):
    rain = (rng.random((10, 240)) < np.linspace(0.1, 0.4, 240)) * rng.exponential(5, (10, 240))
    with pytest.warns(UserWarning, match="Sen's slope is held at zero"):
        assert np.isnan(snjax.trend(rain, method="sen", covariates=rng.standard_normal(240)).detectable).all()


def test_the_variance_of_a_few_spikes_is_not_taken_for_blocks(rng):
    x = rng.standard_normal((2000, 150)) * np.where(rng.random((2000, 150)) < 4 / 150, 30, 1)
    assert rate(x, feature="variance", alpha=0.001) < 0.25
