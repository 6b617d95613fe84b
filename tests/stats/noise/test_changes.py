"""The description of the noise does real work in `locate`, `segment` and `shape`."""

import numpy as np
import pytest
from scipy.fft import dct

import snjax
from control_runs import power_law
from described_noise import Noise, coverage, false_changes, sure_and_wrong
from snjax._stats.spectrum.family import COEFFICIENT, EXPONENT
from support import autoregressive, reference, step

pytestmark = [pytest.mark.on_numpy, pytest.mark.filterwarnings("ignore:the control has an evident change")]


@pytest.fixture
def pink(monkeypatch, rng):
    monkeypatch.setattr("control_runs.rng", rng)
    return Noise.pink(400, 240)


def test_in_pink_noise_the_interval_covers_and_stays_narrow_for_large_steps(pink):
    for share in (0.5, 0.25):
        default, auto, *described = (covered for covered, _ in coverage(pink, share, 1))
        assert auto > max(default, 90)
        assert default < 90 < 92 <= min(described)
    (_, default), *described = coverage(pink, 0.5, 4)
    assert all(covered >= 97 and width <= 1.2 * default < 20 for covered, width in described)


def test_in_pink_noise_segment_adds_few_false_changes(pink):
    for height in (0, 5):
        default, auto, *described = false_changes(pink, height)
        assert auto < 0.7 * default
        assert max(described) < 9 < 25 < default


@pytest.mark.full
def test_in_pink_noise_shape_is_seldom_sure_and_wrong(pink):
    default, _, *described = sure_and_wrong(pink)
    assert max(described) < min(3.5, default / 1.5)  # 2.3% under long memory, with a standard error of 0.5


@pytest.mark.full
@pytest.mark.parametrize("regions", ["land", "ocean"])
def test_on_control_runs_segment_keeps_its_level_and_the_interval_covers(regions):
    noise = Noise.of_control_runs(reference("data/unforced").parent, regions, 70)
    for height in (0, 5):
        assert max(false_changes(noise, height)[2:]) < 7
    _, auto, *described = (covered for covered, _ in coverage(noise, 0.2, 1))
    assert auto >= 92
    assert min(described) >= 94


def test_segment_finds_a_change_exactly_where_test_does(pink):
    mean = pink.step(0.4, 1.5)[1]
    for found, tested in zip(pink.results(snjax.segment, mean), pink.results(snjax.test, mean), strict=True):
        assert 0.1 < tested.reject.mean() < 0.99
        assert ((found.n_changes > 0) == tested.reject).all()


def test_replicates_are_analysed_as_their_mean(rng):
    x = 280 + rng.standard_normal((4, 30, 150)) + rng.standard_normal((4, 30, 1)) + step(150, 90, 1.5)
    for function, names in [(snjax.locate, ["index", "before", "after", "shift"]), (snjax.shape, ["status"])]:
        found, expected = function(x, replicates=0), function(x.mean(0))
        for name in names:
            np.testing.assert_allclose(getattr(found, name), getattr(expected, name))
    same = found.best == expected.best
    assert same.mean() > 0.8
    np.testing.assert_allclose(found.change[same], expected.change[same])


def test_a_member_that_ends_early_makes_no_step(rng):
    x = rng.standard_normal((3, 200)) / 10 + [[0], [1], [50]] + step(200, 60)
    x[2, 130:] = np.nan
    found = snjax.locate(x, replicates=0)
    assert (found.index, found.before, found.shift) == (60, pytest.approx(17, abs=0.05), pytest.approx(1, abs=0.05))
    assert snjax.segment(x, replicates=0, alpha=0.001).changes[:2].tolist() == [60, -1]


def test_the_variance_of_replicates_is_that_of_one_member(rng):
    x = autoregressive(rng, 0.5, (6, 2000)) * (2 + step(2000, 1200, 3)) + np.arange(6)[:, None]
    found = snjax.locate(x, replicates=0, feature="variance")
    assert found.index == pytest.approx(1200, abs=10)
    assert (found.before, found.after) == pytest.approx(
        (x[:, :1200].var(1).mean(), x[:, 1200:].var(1).mean()), rel=0.03
    )


def test_what_replicates_share_is_no_noise(rng):
    """Blocks that a single series would take for its noise, and a wave that would widen the interval."""
    blocks = np.arange(600) // 40 % 2
    x = rng.standard_normal((20, 600)) + blocks
    assert snjax.segment(x, replicates=0, max_changes=20).changes[:14] == pytest.approx(np.arange(40, 600, 40), abs=2)
    x = rng.standard_normal((20, 600)) + step(600, 300, 2) + np.sin(np.arange(600) / 6) / 2
    across, alone = snjax.locate(x, replicates=0), snjax.locate(x.mean(0))
    assert across.upper - across.lower < (alone.upper - alone.lower) / 3


@pytest.mark.full
@pytest.mark.parametrize("noise", ["control", "replicates"])
def test_joint_channels_with_gaps_keep_the_level_and_the_coverage(noise, pink):
    def draw(*shape):
        x = power_law(1, np.prod(shape[:-1]), shape[-1]).reshape(shape)
        return x / x.std(-1).mean()

    x = draw(3, 150, 4, 200) * [[1], [10], [1], [1]]
    x[..., 0, 150:] = x[0, :, 1, ::5] = np.nan
    x, keywords = (x[0], {"control": draw(150, 4, 600)}) if noise == "control" else (x, {"replicates": 0})
    assert (snjax.segment(x, joint=-2, **keywords).n_changes > 0).mean() < 0.1
    x = x + np.multiply.outer([4, -40, 4, 0], step(200, 80))
    found = snjax.segment(x, joint=-2, **keywords)
    assert ((found.n_changes == 1) & (abs(found.changes[:, 0] - 80) <= 2)).mean() > 0.8
    found = snjax.locate(x, joint=-2, **keywords)
    assert ((found.lower <= 80) & (found.upper >= 80)).mean() > 0.95
    assert np.median(found.upper - found.lower) < 6


def test_the_probabilities_of_shapes_under_long_memory_equal_the_formula(rng):
    n, g = 40, 100
    x, t = autoregressive(rng, 0.4, (n,)) + np.linspace(0, 2, n), np.arange(n)
    f, y = np.pi * t[1:] / n, dct(x, norm="ortho")[1:]

    def likelihood(shape):
        total, s = 0, dct(1.0 * shape, norm="ortho")[1:]
        for b, r in zip(EXPONENT[:, 0], COEFFICIENT[:, 0], strict=True):
            inverse = f**b * abs(1 - r * np.exp(1j * f)) ** 2
            squares = inverse @ y**2 - g / (1 + g) * (inverse @ (s * y)) ** 2 / (inverse @ s**2)
            prior = (1 - r**2) ** 2 * (1 if b < 0.3 else 0.2 if b < 1.3 else 0)
            total += prior * np.prod(inverse) ** 0.5 * squares ** ((1 - n) / 2)
        return total

    def over_dates(shape, first):
        dates = t[:-2]
        weights = np.maximum(((dates + 1) / n - first) * (1 - (dates + 1) / n), 0)
        return np.average([likelihood(shape(date)) for date in dates], weights=weights)

    expected = np.array([over_dates(lambda d: t > d, 0), likelihood(t), over_dates(lambda d: (t - d).clip(0), 0.2)])
    found = snjax.shape(x, memory="long")
    assert [found.step, found.trend, found.bend] == pytest.approx(expected / expected.sum(), rel=1e-3)


def test_with_few_cycles_a_single_step_has_about_the_pvalue_of_the_whole_series(rng):
    x = rng.standard_normal((100, 120)) + step(120, 60, 3)
    found, tested = snjax.segment(x, period=20), snjax.test(x, period=20)
    once = found.n_changes == 1
    assert once.mean() > 0.7
    assert 0.5 < np.median(found.pvalue[once, 0] / tested.pvalue[once]) < 2


def test_long_memory_never_lowers_the_pvalue_of_a_step(rng):
    """In loud and quiet stretches, the test for a short memory is often the more cautious of the two."""
    x = rng.standard_normal((200, 120)) * (1 + step(120, 90, 2)) + step(120, 60, 3)
    short, long = (snjax.segment(x, memory=memory) for memory in ("short", "long"))
    once = (short.n_changes == 1) & (long.n_changes == 1)
    assert once.mean() > 0.7
    assert (long.pvalue[once, 0] >= short.pvalue[once, 0] * (1 - 1e-9)).all()


@pytest.mark.parametrize("coefficient", [-0.5, 0, 0.8])
def test_long_memory_never_narrows_the_interval_of_a_slope(coefficient, rng):
    x = autoregressive(rng, coefficient, (300, 100))
    short, long = (snjax.trend(x, memory=memory) for memory in ("short", "long"))
    assert (long.upper >= short.upper - 1e-12).all()


def test_a_wandering_control_makes_slopes_and_shapes_less_certain_than_a_white_one(rng):
    x, white = rng.standard_normal((100, 60)) + step(60, 30, 2), rng.standard_normal(600)
    calm, wandering = (snjax.trend(x, control=control) for control in (white, white.cumsum()))
    assert np.median((wandering.upper - wandering.lower) / (calm.upper - calm.lower)) > 3
    calm, wandering = (snjax.shape(x, control=control) for control in (white, white.cumsum()))
    assert wandering.step.mean() < calm.step.mean() - 0.1


def test_in_pink_noise_segment_adds_few_false_bends(rng, monkeypatch):
    monkeypatch.setattr("control_runs.rng", rng)
    found = snjax.segment(power_law(1, 400, 80), model="linear", memory="auto", max_changes=3)
    assert (found.n_changes > 0).mean() < 0.04
