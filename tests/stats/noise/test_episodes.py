"""A brief episode in a long record is found, and spikes, bursts of variance and recurring events are not."""

from itertools import pairwise

import dask.array as da
import jax
import numpy as np
import pytest
from scipy.signal import lfilter

import snjax
from snjax._api.request import Request
from snjax._api.test import fields_of
from snjax._core.primitives import Primitives
from snjax._stats.cusum.calibrated import Calibrated
from snjax._stats.preprocessing.binning import Binning
from snjax._stats.preprocessing.roughness import Roughness, merge_roughness
from support import autoregressive

pytestmark = [pytest.mark.on_numpy, pytest.mark.filterwarnings("ignore::UserWarning")]

N = 2000


def episodes(rng, count, length, n=N, smooth=False):
    """Episodes of height one at random places, of which the first two are at the ends."""
    starts = np.r_[0, n - length, rng.integers(0, n - length, count - 2)]
    time = np.arange(n) - starts[:, None]
    return ((time >= 0) & (time < length)) * (np.sin(np.pi * (time + 1) / (length + 1)) ** 2 if smooth else 1.0)


def on_bins_alone(x, **options):
    """The p-value of `test` without its search for an episode."""
    return fields_of(Calibrated(), Request.of(x, -1, **options), episodes=False)["pvalue"]


def test_a_hundred_of_twenty_thousand_values_are_found():
    rng = np.random.default_rng(0)
    x = autoregressive(rng, 0.5, (40, 20000)) + 4 * episodes(rng, 40, 100, 20000)
    assert snjax.test(x, memory="auto").reject.mean() >= 0.95


@pytest.mark.parametrize("memory", ["short", "auto", "long"])
def test_huge_episodes_are_found_whatever_their_height_and_shape(memory):
    rng = np.random.default_rng(1)
    three = 1.0 * (np.arange(N) % 700 // 12 == 9)[None]
    shapes = np.concatenate([episodes(rng, 4, 10), episodes(rng, 4, 16, smooth=True), -episodes(rng, 4, 40), three])
    x = rng.standard_normal(shapes.shape) + np.reshape([10, 1000], (2, 1, 1)) * shapes
    assert snjax.test(x, memory=memory).reject.all()


def test_six_values_are_an_episode_and_three_are_not():
    rng = np.random.default_rng(2)
    six, three = (rng.standard_normal((20, N)) + 1000 * episodes(rng, 20, length) for length in (6, 3))
    assert snjax.test(six).reject.all()
    np.testing.assert_array_equal(snjax.test(three).pvalue, on_bins_alone(three))


def test_an_episode_is_found_in_bins_of_two_values():
    rng = np.random.default_rng(12)
    x = rng.standard_normal((20, 200)) + 10 * episodes(rng, 20, 7, 200)
    assert snjax.test(x, memory="auto").reject.all()


def test_an_episode_in_one_channel_reaches_the_joint_test():
    rng = np.random.default_rng(3)
    x = rng.standard_normal((8, N))
    x[3, 700:720] += 30
    assert snjax.test(x, joint=0, memory="auto").pvalue < 0.01


def test_an_episode_in_one_member_is_noise_and_one_in_all_is_a_change():
    x = np.random.default_rng(4).standard_normal((2, 5, N))
    x[0, 0, 700:712] += 1000
    x[1, :, 700:712] += 1000
    assert snjax.test(x, replicates=1).reject.tolist() == [False, True]


def noises(rng, shape):
    normal, count = rng.standard_normal(shape), shape[0]
    return {
        "spikes": normal + 1e4 * episodes(rng, count, 1),
        "Cauchy": rng.standard_cauchy(shape),
        "lognormal": np.exp(2 * normal),
        "decaying shocks": lfilter([1], [1, -0.9], rng.standard_t(2, shape)),
        "short bursts": normal * (1 + 100 * episodes(rng, count, 6)),
        "long bursts": normal * (1 + 100 * episodes(rng, count, 200)),
        "rain": (autoregressive(rng, 0.7, shape) > 2.5) * rng.gamma(0.6, size=shape),
        "snow": np.maximum(autoregressive(rng, 0.97, shape) - 1.5, 0),
    }


@pytest.mark.parametrize("options", [{}, {"period": 100}])
def test_spikes_bursts_and_recurring_events_are_no_episodes(options):
    for name, x in noises(np.random.default_rng(5), (100, N)).items():
        assert (snjax.test(x, **options).pvalue != on_bins_alone(x, **options)).mean() <= 0.03, name


def test_rare_snow_in_a_few_cycles_is_seldom_an_episode():
    """With about three snowfalls in all, some records are episodes. Their echoes alone would make it a third."""
    x = np.maximum(autoregressive(np.random.default_rng(13), 0.97, (200, 500)) - 1.5, 0)
    assert snjax.test(x, period=62).reject.mean() <= 0.15


def test_ordinary_answers_are_those_of_the_bins():
    rng, time = np.random.default_rng(6), np.arange(N) / N
    means = np.stack([0 * time, time > 0.5, 100 * (time > 0.3), 100 * time, np.sin(9 * time)])
    x = autoregressive(rng, 0.5, (20, 1, N)) + means
    np.testing.assert_array_equal(snjax.test(x).pvalue, on_bins_alone(x))


def test_few_ordinary_series_are_read_twice(monkeypatch):
    read, plain = [], Roughness.of
    monkeypatch.setattr(Roughness, "of", lambda backend, x, *rest: read.append(x.shape[1]) or plain(backend, x, *rest))
    x = np.random.default_rng(7).standard_normal((200, N))
    x[0, 100:110] += 100
    snjax.test(x)
    assert 1 <= sum(read) <= 3


def test_the_roughness_of_chunks_is_the_formula_written_out():
    rng, backend = np.random.default_rng(8), Primitives()
    x = np.where(rng.random((53, 1)) < 0.3, np.nan, 1e-200 * rng.standard_normal((53, 1)))
    x[18:33] = np.nan
    valid, expected = np.flatnonzero(~np.isnan(x)), np.zeros(10)
    for before, now in zip(np.roll(valid, 1), valid, strict=True):
        expected[min(now // 5, 9)] += (1e200 * (x[now, 0] - x[before, 0])) ** 2
    expected[-1] += (1e200 * (x[valid[0], 0] - x[valid[-1], 0])) ** 2
    binning = Binning(*np.array([[0], [5], [10]]))
    for edges in ([0, 53], [0, 7, 8, 20, 30, 52, 53]):
        chunks = [Roughness.of(backend, x[a:b], binning, 10, a) for a, b in pairwise(edges)]
        np.testing.assert_allclose((1e200 * merge_roughness(chunks).closed(backend)[:10, 0]) ** 2, expected)


def with_gaps(rng, *members):
    """Series whose p-values depend on the roughness: with episodes of eight values, and gaps of several kinds."""
    x = rng.standard_normal((6, *members, N)) + 300 * episodes(rng, 6, 8).reshape(6, *[1] * len(members), N)
    x[2, ..., :25] = x[3, ..., 200:420] = np.nan
    x[4, ..., ::7] = np.nan
    return x


@pytest.mark.parametrize("kind", ["plain", "period", "control", "replicates", "joint"])
def test_chunks_give_the_answer_of_the_whole(kind):
    rng = np.random.default_rng(9)
    x = with_gaps(rng, *[3] * (kind == "replicates"))
    options = {"period": {"period": 12}, "control": {"control": rng.standard_normal(N)}, "joint": {"joint": 0}}
    options = (options | {"replicates": {"replicates": 1}}).get(kind, {})
    whole = snjax.test(x, **options).pvalue
    assert (whole < on_bins_alone(x, **options)).mean() > 0.8
    lazy = snjax.test(da.from_array(x, (*x.shape[:-1], (4, 1, 26, 300, 969, 696, 4))), **options).pvalue
    np.testing.assert_allclose(lazy.compute(), whole, rtol=1e-5)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_units_do_not_matter_in_float32(scale):
    x = with_gaps(np.random.default_rng(10))
    np.testing.assert_allclose(snjax.test((scale * x).astype("float32")).pvalue, snjax.test(x).pvalue, rtol=1e-2)


@pytest.mark.on_jax
def test_jit_gives_the_answer_of_numpy():
    x = with_gaps(np.random.default_rng(11))
    found = jax.jit(lambda x: snjax.test(x, backend="jax").pvalue)(x)
    np.testing.assert_allclose(found, snjax.test(x, backend="numpy").pvalue, rtol=1e-2)
