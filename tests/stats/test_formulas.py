"""The library computes what the manual's method pages say, as transcribed in literal_methods.py."""

import numpy as np
import pytest
from scipy import ndimage, signal

import literal_methods
import snjax

pytestmark = pytest.mark.on_numpy

LENGTHS = [25, 70, 203, 1000]
SERIES = {  # from white noise z and the times u in [0, 1]
    "white": lambda z, u: z,
    "red": lambda z, u: signal.lfilter([1], [1, -0.7], z),
    "blue": lambda z, u: signal.lfilter([1], [1, 0.7], z),
    "walk": lambda z, u: np.cumsum(z),
    "growing variance": lambda z, u: z * np.exp(3 * u),
    "loud middle": lambda z, u: z * (1 + 9 * (abs(u - 0.5) < 0.15)),
    "offset": lambda z, u: z + 1,
    "step": lambda z, u: z + 8 * (u > 0.4),
    "step in a walk": lambda z, u: np.cumsum(z) + 3 * np.sqrt(len(z)) * np.clip(20 * (u - 0.5), 0, 1),
    "blocks": lambda z, u: z + 10 * (np.floor(5 * u) % 2),
    "trend": lambda z, u: z + 2 * u,
    "bend": lambda z, u: z + 20 * np.maximum(u - 0.6, 0),
    "episode": lambda z, u: z + 3 * (abs(u - 0.6) < 0.06),
    "wave": lambda z, u: z + 2 * np.sin(8 * np.pi * u),
    "spike": lambda z, u: z + 30 * (np.arange(len(z)) == len(z) // 3),
    "burst": lambda z, u: z + 30 * (abs(u - 0.3) < 0.03),
    "rare events": lambda z, u: z * (z > 0.9),
}
NOISES = {  # from white noise z of shape (N, n)
    "rough": lambda z: z,
    "blue": lambda z: signal.lfilter([0.8], [1, 0.6], z),
    "smooth": lambda z: 3 * ndimage.gaussian_filter1d(z, 3),
    "skewed up": lambda z: np.exp(0.7 * z),
    "skewed down": lambda z: -np.exp(0.7 * z),
}
TOLERANCE = 1e-3
TINY = 1e-36  # The library gives no p-value under 1e-37.


def every_series(rng, n):
    return [(kind, make(rng.standard_normal(n), np.linspace(0, 1, n))) for kind, make in SERIES.items()]


def assert_agree(result, expected, fields, case, *, atol=0, rtol=TOLERANCE):
    for field in fields:
        np.testing.assert_allclose(getattr(result, field), expected[field], rtol, atol, err_msg=f"{field}: {case}")


@pytest.mark.parametrize("null", ["constant", "zero"])
@pytest.mark.parametrize("n", LENGTHS)
def test_the_default_test_follows_its_page(rng, n, null):
    for kind, x in every_series(rng, n):
        result, expected = snjax.test(x, null=null, memory="short"), literal_methods.default(x, null)
        assert_agree(result, expected, ["statistic"], kind)
        assert_agree(result, expected, ["persistence"], kind, atol=TOLERANCE, rtol=0)


@pytest.mark.parametrize("n", LENGTHS)
def test_automatic_memory_follows_its_page(rng, n):
    for kind, x in every_series(rng, n):
        result, expected = snjax.test(x, memory="auto"), literal_methods.auto(x)
        assert_agree(result, expected, ["statistic", "persistence"], kind, atol=TOLERANCE)


@pytest.mark.parametrize("memory", ["short", "auto", "long"])
@pytest.mark.parametrize("n", LENGTHS)
def test_trend_follows_its_page(rng, n, memory):
    for kind, x in every_series(rng, n):
        result, expected = snjax.trend(x, memory=memory), literal_methods.trend(x, memory)
        margin = expected["upper"] - expected["slope"]
        assert_agree(result, expected, ["slope", "lower", "upper"], kind, atol=TOLERANCE * margin, rtol=0)
        assert_agree(result, expected, ["detectable", "pvalue"], kind, atol=TINY)


@pytest.mark.filterwarnings("ignore:the replicates are too few")
@pytest.mark.parametrize("height", [0, 1.5, 4, -4])
@pytest.mark.parametrize(("N", "n"), [(3, 25), (8, 25), (12, 70), (30, 203), (20, 1000)])
def test_onset_follows_its_page(rng, N, n, height):
    u = np.linspace(0, 1, n)
    first, second = (np.sin(np.pi * np.clip((u - start) / 0.4, 0, 1)) ** 2 for start in (0.3, 0.7))
    response = height * (first + 2 * second)  # The first peak is the lower.
    samples = {kind: make(rng.standard_normal((N, n))) + response for kind, make in NOISES.items()}
    if N > 3:  # With fewer, the residuals can all vanish at some time.
        samples["tied"] = np.round(0.6 * rng.standard_normal((N, n)) + response)
    for kind, trials in samples.items():
        result = snjax.onset(trials, replicates=0, baseline=slice(n // 5))
        expected = literal_methods.onset(trials, n // 5)
        assert_agree(result, expected, ["lower", "upper"], kind, atol=1e-4)
        assert_agree(result, expected, ["pvalue"], kind, atol=TINY)
        assert_agree(result, expected, ["latest"], kind, rtol=0)
        # The page gives the spacing of the long rises that are tried, but not their places.
        assert_agree(result, expected, ["onset", "offset"], kind, atol=np.ceil(expected["d"] / 64) * (n > 256), rtol=0)
