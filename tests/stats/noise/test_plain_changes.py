"""A change of any shape that dwarfs the noise is found, and awkward noise does not pass for one."""

import numpy as np
import pytest
from scipy import signal

import random_means
import snjax
from snjax._stats.noise import several_changes
from support import autoregressive

pytestmark = [pytest.mark.on_numpy, pytest.mark.filterwarnings("ignore::UserWarning")]  # means look like smoothing


def rate(x, memory="auto", **options):
    return 100 * snjax.test(x, memory=memory, backend="numpy", **options).reject.mean()


def any_means(rng, runs, n):
    """So many of each shape."""
    return np.vstack([random_means.draw(rng, shape, runs, n) for shape in random_means.SHAPES])


def up_and_down(size):
    return size * (np.arange(100) // 20 % 2)


@pytest.mark.parametrize("n", [100, 1500])
def test_a_larger_mean_of_any_shape_is_found_no_less_often(n, rng):
    means = any_means(rng, 12, n)
    small, middling, huge = (rate(autoregressive(rng, 0.3, means.shape) + size * means) for size in (3, 10, 1000))
    assert small > 88 and middling > 95 and huge > 98


def test_a_gradual_rise_and_repeated_steps_are_no_noise(rng):
    assert rate(rng.standard_normal((50, 150)) + 10 * np.clip(np.arange(150) / 30 - 2, 0, 1)) == 100
    assert rate(rng.standard_normal((100, 100)) + up_and_down(4)) >= 90
    assert rate(random_means.draw(rng, random_means.blocks, 20, 100)) == 100


def test_a_random_walk_is_a_change_unless_it_is_differenced_or_the_noise_is_shown(rng):
    walks, others = rng.standard_normal((300, 128)).cumsum(1), rng.standard_normal((300, 384)).cumsum(1)
    assert rate(walks) > 40
    assert rate(np.diff(walks)) < 5
    assert rate(walks, "short", control=others) < 12
    assert rate(others.reshape(300, 3, 128), "short", replicates=1) < 15


def test_with_gaps_a_feature_few_cycles_or_many_channels(rng):
    means = any_means(rng, 5, 120)
    x = rng.standard_normal(means.shape) + 10 * means
    assert rate(np.where(rng.random(x.shape) < 0.2, np.nan, x)) > 92
    assert rate(np.sign(rng.standard_normal(x.shape)) * (x + 100), feature=np.abs) > 92
    assert rate(np.concatenate([x[:, None], rng.standard_normal((len(x), 3, 120))], 1), joint=1) > 92
    waves = random_means.draw(rng, random_means.sine, 20, 960)
    assert rate(rng.standard_normal(waves.shape) + 100 * waves, period=120) > 92


@pytest.mark.parametrize("memory", ["short", "long"])
def test_the_other_memories_find_a_huge_change(memory, rng):
    means = random_means.draw(rng, random_means.pieces, 300, 70)
    assert min(rate(rng.standard_normal(means.shape) + size * means, memory) for size in (10, 100)) > 95
    assert rate(rng.standard_normal((50, 100)) + up_and_down(300), memory) == 100


def test_a_control_does_not_explain_away_a_huge_sawtooth(rng):
    x = rng.standard_normal((50, 40)) + 1000 * random_means.draw(rng, random_means.sawtooth, 50, 40)
    assert rate(x, "short", control=rng.standard_normal((50, 300))) > 90


def awkward_noises(rng, runs, n):
    white, persistent = rng.standard_normal((runs, n)), autoregressive(rng, 0.5, (runs, n))
    return {
        "heavy tails": signal.lfilter([1], [1, -0.5], rng.standard_t(3, (runs, n))),
        "skew": np.exp(persistent),
        "a noisy end": white * np.where(np.arange(n) >= 0.9 * n, 5, 1),
        "dry spells": np.maximum(persistent, 0.5),
        "rounding": np.round(0.7 * persistent),
    }


def test_awkward_noise_passes_for_no_set_of_changes(rng):
    for name, x in awkward_noises(rng, 500, 100).items():
        assert rate(x) < 10, name


def test_awkward_noise_keeps_the_default_answer(rng, monkeypatch):
    x = np.vstack([*awkward_noises(rng, 500, 200).values(), autoregressive(rng, 0.9, (500, 200))])
    found = snjax.test(x, backend="numpy").pvalue
    monkeypatch.setattr("snjax._stats.cusum.calibrated.unless_dwarfed", lambda backend, data, pvalue, limit: pvalue)
    assert np.mean(found != snjax.test(x, backend="numpy").pvalue) < 0.002


def test_only_a_series_in_doubt_is_searched(rng, monkeypatch):
    searched, search = [], several_changes.likeliest_set

    def counted(backend, bins, *others):
        searched.append(len(bins.count))
        return search(backend, bins, *others)

    monkeypatch.setattr(several_changes, "likeliest_set", counted)
    noise = rng.standard_normal((50, 100))
    rate(np.vstack([noise, noise + 10 * (np.arange(100) >= 50)]))
    assert not searched
    rate(noise + up_and_down(5))
    assert 45 < sum(searched) < 60
