import numpy as np
import pytest

import snjax
from snjax.simulate import design, generate
from support import autoregressive, step


def noise(name, n, runs, spread=1.0):
    return np.asarray(generate(design(n, name, spread=spread), runs))


def test_equals_the_least_squares_step(rng):
    x = 50 + 3 * rng.standard_normal(120) + step(120, 45, 2)
    k = min(range(1, 120), key=lambda k: k * x[:k].var() + (120 - k) * x[k:].var())
    found = snjax.locate(x)
    assert found.lower <= found.index == k <= found.upper
    assert (found.before, found.after, found.shift) == pytest.approx(
        (x[:k].mean(), x[k:].mean(), x[k:].mean() - x[:k].mean())
    )
    assert found.first_change == snjax.paper.first_change(x)


@pytest.mark.on_numpy
def test_a_step_without_noise():
    found = snjax.locate(step(40, 22))
    assert (found.index, found.lower, found.upper, found.shift) == (22, 22, 22, pytest.approx(1))
    assert snjax.segment(np.repeat([0.1, 0.7, 0.3, 0.4], 30), max_changes=5).changes.tolist() == [30, 60, 90, -1, -1]


@pytest.mark.on_numpy
def test_positions_count_the_gaps(rng):
    x = rng.standard_normal(120) + step(120, 70, 20)
    x[5:25] = x[66:73] = np.nan
    found = snjax.locate(x)
    assert (found.lower, found.index, found.upper) == (66, 73, 73)
    assert snjax.segment(x).changes[:2].tolist() == [73, -1]


def test_two_standard_deviations_are_placed_within_three():
    assert (abs(snjax.locate(noise("white", 500, 4000) + step(500, 250, 2)).index - 250) <= 3).mean() >= 0.95


@pytest.mark.on_numpy
@pytest.mark.parametrize(("name", "spread"), [("white", 1), ("ar(0.5)", 1), ("ls", 1), ("ls", "sigma3")])
def test_the_interval_covers_and_is_informative(name, spread):
    x = noise(name, 500, 600, spread)
    for at, height in [(250, 1), (400, 1), (120, 3)]:
        found = snjax.locate(x + step(500, at, height * x.std()))
        assert ((found.lower <= at) & (at <= found.upper)).mean() >= 0.9
        assert np.median(found.upper - found.lower) < 90 / height**2


@pytest.mark.on_numpy
def test_a_higher_level_is_wider(rng):
    x = rng.standard_normal((50, 120)) + step(120, 60)
    narrow, wide = (snjax.locate(x, level=level) for level in (0.5, 0.95))
    assert (narrow.upper - narrow.lower).mean() < (wide.upper - wide.lower).mean() / 2


@pytest.mark.on_numpy
def test_a_period_and_a_feature_keep_their_units(rng):
    cycle = 280 + 10 * np.sin(np.pi * np.arange(2400) / 6)
    found = snjax.locate(cycle + rng.standard_normal(2400) + step(2400, 1200, 2), period=12)
    assert (found.index, found.before, found.shift) == (
        pytest.approx(1200, abs=4),
        pytest.approx(280, abs=0.1),
        pytest.approx(2, abs=0.15),
    )
    found = snjax.locate(cycle + rng.standard_normal(2400) * (2 + step(2400, 1200, 4)), period=12, feature="variance")
    assert (found.index, found.before, found.after) == (
        pytest.approx(1200, abs=20),
        pytest.approx(4, rel=0.2),
        pytest.approx(36, rel=0.2),
    )


@pytest.mark.on_numpy
@pytest.mark.parametrize(("name", "spread"), [("white", 1), ("ar(0.9)", 1), ("t3", 1), ("ls", "sigma3")])
def test_segment_reports_few_false_changes(name, spread):
    assert (snjax.segment(noise(name, 1000, 2000, spread)).n_changes > 0).mean() <= 0.07


@pytest.mark.parametrize("levels", [(0, 1, 0, 1), (0, 1, 2, 3), (0, -1, 0, 1)])
def test_segment_finds_three_steps(levels):
    found = snjax.segment(noise("white", 1000, 500) + 1.5 * np.repeat(levels, [200, 250, 350, 200]))
    assert ((found.n_changes == 3) & (abs(found.changes[:, :3] - [200, 450, 800]) <= 15).all(1)).mean() >= 0.85


@pytest.mark.on_numpy
def test_segment_keeps_the_largest_changes(rng):
    x = rng.standard_normal(1000) + np.repeat([0, 3, 30, 33, 15], 200)
    for expected in ([400, 800], [400]):
        with pytest.warns(UserWarning, match="stopped at max_changes"):
            assert snjax.segment(x, max_changes=len(expected)).changes.tolist() == expected


@pytest.mark.on_numpy
def test_a_trend_is_a_change_but_no_staircase(rng):
    found = snjax.segment(autoregressive(rng, 0.3, (100, 1000)) + np.linspace(0, 30, 1000), max_changes=30)
    assert found.n_changes.min() >= 1
    assert found.n_changes.mean() < 3


@pytest.mark.on_numpy
def test_one_odd_season_is_no_step_unless_min_size_allows_it(rng):
    x = rng.standard_normal(1200) + step(1200, 700, 0.4) - 15 * (np.arange(1200) < 3)
    assert abs(snjax.locate(x, period=60, backend="numpy").index - 3) >= 57
    assert snjax.locate(x, period=60, min_size=1, backend="numpy").index == 3
    assert snjax.locate(x, min_size=500, backend="numpy").index in range(500, 701)
    assert snjax.locate(x, min_size=601, backend="numpy").status == snjax.Status.TOO_SHORT
    with pytest.raises(ValueError, match="min_size"):
        snjax.locate(x, min_size=0)


@pytest.mark.on_numpy
def test_no_segment_is_shorter_than_min_size(rng):
    x = rng.standard_normal((30, 600)) + np.repeat([0, 6, 0, 4], [200, 30, 170, 200])
    assert (snjax.segment(x, backend="numpy").changes[:, :3] == [200, 230, 400]).all(1).mean() > 0.7
    for changes in snjax.segment(x, min_size=80, backend="numpy").changes:
        assert changes[0] > 0
        assert np.diff([0, *changes[changes > 0], 600]).min() >= 80


@pytest.mark.on_numpy
@pytest.mark.parametrize("period", [None, 12])
def test_segment_finds_a_change_exactly_where_test_does(rng, period):
    x = rng.standard_normal((400, 300)) + step(300, 100, 0.35)
    x[(rng.random(x.shape) < 0.2) | (np.arange(300) < rng.integers(0, 60, (400, 1)))] = np.nan
    found, tested = (function(x, period=period, backend="numpy") for function in (snjax.segment, snjax.test))
    assert 0.1 < tested.reject.mean() < 0.9
    assert ((found.n_changes > 0) == tested.reject).all()


def test_single_precision_adds_no_cuts_to_a_long_record_of_counts(rng):
    x = (rng.poisson(2, (4, 10**6)) + step(10**6, 400_000)).astype("float32")
    assert snjax.segment(x, alpha=0.01).n_changes.tolist() == [1] * 4


@pytest.mark.on_numpy
@pytest.mark.parametrize("levels", [(0, 1, 0, 1), (0, 1.5, 0, 1.5, 0)], ids=str)
def test_beside_true_changes_a_false_one_has_at_most_the_chance_alpha(levels, rng):
    found = snjax.segment(rng.standard_normal((400, 1000)) + np.repeat(levels, 1000 // len(levels)))
    assert np.mean(found.n_changes >= len(levels)) < 0.06
    assert np.mean(found.n_changes == len(levels) - 1) > 0.93


@pytest.mark.parametrize("fading", [np.linspace(7, 1, 290), 7 * np.exp(-np.arange(290) / 60)], ids=["evenly", "fast"])
@pytest.mark.on_numpy
def test_a_jump_that_fades_gets_an_interval_around_it(fading, rng):
    found = snjax.locate(rng.standard_normal((40, 650)) + np.pad(fading, (360, 0)))
    assert ((found.lower <= 360) & (found.upper >= 360)).all()
    assert (found.upper - found.lower).max() < 60


@pytest.mark.on_numpy
@pytest.mark.parametrize(("channels", "joint", "height"), [(20, 1, 1), (1, None, 2), (1, None, 300)])
def test_the_start_of_an_episode_gets_a_short_interval_although_its_end_is_a_jump_too(channels, joint, height, rng):
    episode = height * np.interp(np.arange(600), [330, 345, 400, 490, 493], [0, 3, 4, 2, 0])
    found = snjax.locate(rng.standard_normal((20, channels, 600)) + episode, joint=joint, memory="auto")
    assert ((found.lower >= 305) & (found.upper <= 370)).all()


@pytest.mark.on_numpy
def test_a_jump_among_several_gets_a_short_interval_that_covers_it(rng):
    dates = np.array([70, 150, 260, 330])
    levels = np.cumsum(rng.choice([-1, 1], (100, 5)) * rng.uniform(5, 9, (100, 5)), 1)
    x = rng.standard_normal((100, 400)) + levels.repeat(np.diff([0, *dates, 400]), 1)
    found = snjax.locate(x, memory="auto")
    covers = ((found.lower[:, None] <= dates) & (dates <= found.upper[:, None])).any(1)
    assert (covers & (found.upper - found.lower < 20)).mean() >= 0.95


@pytest.mark.on_numpy
def test_noise_in_a_loud_stretch_is_no_clear_jump(rng):
    found = snjax.locate(
        rng.standard_normal((300, 200)) * (0.3 + step(200, 130, 1.2)) + step(200, 60, 0.5), memory="auto"
    )
    assert ((found.lower <= 60) & (found.upper >= 60)).mean() >= 0.92
