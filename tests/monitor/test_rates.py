"""The false alarms and the delays of the monitor."""

import numpy as np
import pytest

import snjax
from control_runs import control_runs
from lawbook import kinds
from support import autoregressive, reference, step

pytestmark = [pytest.mark.on_numpy, pytest.mark.filterwarnings("ignore:the history itself holds a plain change")]

TIME, RUNS = np.arange(150), 200


@pytest.mark.parametrize("kind", [each for each in kinds.KINDS if each is not kinds.own_drifts])
def test_the_level_holds_in_awkward_noise(rng, kind):
    assert snjax.monitor(kind(rng, np.zeros((RUNS, 150))), history=50).reject.mean() <= 0.05


@pytest.mark.parametrize("factor", [3, 10, 300, 0.2])
def test_noise_that_changes_its_strength_at_once_is_no_alarm(rng, factor):
    x = rng.standard_normal((RUNS, 150)) * np.where(TIME < 60, 1, factor)
    assert snjax.monitor(x, history=50).reject.mean() <= 0.05


@pytest.mark.parametrize("noise", ["autocorrelated", "rare events", "a rhythm"])
def test_evidence_does_not_creep_up_over_a_long_record(rng, noise):
    x = autoregressive(rng, 0.75, (60, 1000))
    if noise == "a rhythm":
        x = np.fft.irfft(np.fft.rfft(x) / (1 - 1.6 * (z := np.exp(-2j * np.pi * np.arange(501) / 1000)) + 0.9 * z**2))
    x = 1.0 * (rng.random(x.shape) < 0.03) if noise == "rare events" else x
    assert snjax.monitor(x, history=90).reject.mean() <= 0.05


@pytest.mark.parametrize("length", [1, 2])
def test_a_spike_of_any_size_is_no_alarm(rng, length):
    size = np.geomspace(5, 1e30, RUNS)[:, None] * rng.choice([-1, 1], (RUNS, 1))
    x = rng.standard_normal((RUNS, 100)) + size * step(100, 55) * (1 - step(100, 55 + length))
    assert snjax.monitor(x.astype("float32"), history=50).reject.mean() <= 0.03


@pytest.mark.parametrize("size", [10, 1e3, 1e9])
def test_a_lasting_jump_is_an_alarm_within_a_few_values_also_after_spikes(rng, size):
    x = rng.standard_normal((50, 100)) + 1e4 * np.isin(np.arange(100), [7, 20, 56]) + step(100, 90, -size)
    found = snjax.monitor(x, history=50)
    assert found.reject.all() and found.alarm.min() >= 92 and found.alarm.max() <= 96
    assert np.median(found.index) == 90
    np.testing.assert_allclose(found.shift, -size, atol=3, rtol=1e-3)


def test_a_large_change_is_found_whatever_its_shape(rng):
    since = np.maximum(TIME - 80, 0)
    means = [np.minimum(since, 10), 100 * since, 20 * (1 - np.cos(since / 8)), (since / 8) ** 2, since / 7]
    found = snjax.monitor(autoregressive(rng, 0.5, (5, 30, 150)) + np.array(means)[:, None], history=50)
    assert found.reject.all() and (np.median(found.alarm, 1) <= [90, 90, 92, 104, 112]).all()


@pytest.mark.parametrize("factor", [10, 100, 1e4])
def test_a_change_of_gain_in_positive_data_is_found_however_large(rng, factor):
    x = rng.lognormal(0, 0.7, (50, 250)) * np.where(np.arange(250) < 120, 1, factor)
    assert snjax.monitor(x, history=100).reject.mean() >= 0.95


def test_rain_that_stops_is_found(rng):
    x = kinds.dry_days(rng, np.zeros((40, 500))) * (1 - step(500, 120))
    assert snjax.monitor(x, history=100).reject.mean() >= 0.8


def test_a_small_step_is_found_long_after_a_short_history(rng):
    assert snjax.monitor(rng.standard_normal((30, 800)) + step(800, 500, 2), history=50).reject.all()


@pytest.mark.parametrize(
    ("feature", "shift"), [("variance", 15), ("rank", 0.5), (snjax.features.exceedance(0.8), 0.8)], ids=str
)
def test_a_feature_finds_its_change_in_its_own_units(rng, feature, shift):
    x, later = rng.standard_normal((2, 40, 400)), step(400, 250)
    x[1] = x[1] * (1 + 3 * later) if feature == "variance" else x[1] + 5 * later
    found = snjax.monitor(10 + x + np.resize([3, 0, -2, 1], 400), history=200, period=4, feature=feature)
    assert found.reject[0].mean() <= 0.05 and found.reject[1].all()
    assert np.median(found.shift[1]) == pytest.approx(shift, rel=0.35)


def test_an_autocovariance_finds_noise_that_turns_persistent(rng):
    x = np.hstack([rng.standard_normal((30, 600)), autoregressive(rng, 0.8, (30, 1000))])
    found = snjax.monitor(x, history=500, feature=snjax.features.autocovariance(1))
    assert (found.alarm > 600).mean() >= 0.8 and np.nanmedian(found.shift) == pytest.approx(0.8, rel=0.35)


def test_a_cycle_in_the_mean_and_in_the_noise_hides_no_change(rng):
    season = np.arange(360) % 12
    x = 100 * (season < 5) + rng.standard_normal((2, 50, 360)) * np.where(season < 3, 4, 1)
    x[1] += step(360, 200, 3)
    x[rng.random(x.shape) < 0.2] = np.nan
    found = snjax.monitor(x, history=120, period=12)
    assert found.reject[0].mean() <= 0.05 and found.reject[1].all()
    assert np.median(found.shift[1]) == pytest.approx(3, abs=0.5)


def test_jointly_a_weak_shared_change_is_found_and_so_is_a_jump_in_one_series(rng):
    x = rng.standard_normal((4, 10, 20, 120))
    x[1] += 3 * rng.standard_normal((10, 1, 120))  # nearly the same noise in all twenty
    x[2] += step(120, 80, 0.8)
    x[3, :, 0] += step(120, 80, 20)
    found = snjax.monitor(x, history=50, joint=2)
    assert found.reject.sum(1).tolist() == [0, 0, 10, 10] and snjax.monitor(x[2], history=50).reject.mean() < 0.3
    assert found.index[3].tolist() == [80] * 10
    np.testing.assert_allclose(np.median(found.shift[3], 0), [20] + [0] * 19, atol=1)


@pytest.mark.full
def test_the_rates_on_held_out_control_runs():
    runs = {name: control_runs(reference("data/held-out"), name).reshape(-1, 150) for name in ("land", "ocean")}
    assert all(snjax.monitor(x, history=50).reject.mean() <= 0.05 for x in runs.values())
    land = runs["land"][::3] / runs["land"][::3].std(1, keepdims=True)
    for mean, share, delay in [
        (step(150, 80, 2), 0.88, 18),
        (step(150, 80, 3), 0.98, 7),
        ((TIME - 80).clip(0) * 0.06, 0.95, 42),
    ]:
        found = snjax.monitor(land + mean, history=50)
        assert found.reject.mean() >= share and np.median(found.alarm[found.reject]) - 80 <= delay
