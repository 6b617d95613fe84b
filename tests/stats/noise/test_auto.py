"""`memory="auto"`: its formula, its level over the prior and beyond it, and what it finds."""

import dask.array
import jax
import numpy as np
import pytest
import xarray as xr
from scipy import fft, special

import snjax
import targets
from snjax._stats.noise.auto import PRIOR, WANDERING
from snjax._stats.spectrum.alternatives import LIKELY
from snjax.simulate import design, generate
from support import assert_same, autoregressive, reference, step

pytestmark = pytest.mark.on_numpy


def pvalues(x, **options):
    return snjax.test(x, memory="auto", backend="numpy", **options).pvalue


def rate(x, **options):
    return 100 * np.mean(pvalues(x, **options) <= 0.05)


def spectrum(b, r, s, n):
    f = np.pi * np.arange(1, n) / n
    return f**-b / np.abs(1 - r * np.exp(1j * f) - s * np.exp(2j * f)) ** 2


def test_the_statistic_is_the_bayes_factor_written_out(rng, monkeypatch):
    monkeypatch.setattr("snjax._stats.noise.auto.inverse_local_sd", lambda *args, **keywords: 1.0)
    n = 60
    x = autoregressive(rng, 0.4, (n,)) + step(n, 25, 1.5)
    y, c = fft.dct(x, norm="ortho")[1:], special.gamma(n / 2 - 1) / special.gamma(n / 2 - 0.5) / np.pi**0.5
    without = changed = 0
    for parameters, weight in PRIOR.items():
        sd = spectrum(*parameters, n) ** 0.5
        likelihood = weight / sd.prod() / np.linalg.norm(y / sd) ** (n - 1)
        without += likelihood
        for shape, share in zip(LIKELY.patterns(n)[:, 1:], np.exp(LIKELY.log_prior(n)), strict=True):
            left = np.linalg.lstsq((shape / sd)[:, None], y / sd)[1][0] / np.sum((y / sd) ** 2)
            changed += likelihood * share * c * left ** ((3 - n) / 2)
    wandering = np.mean([np.linalg.norm(y / sd) ** (1 - n) / sd.prod() for sd in WANDERING.on_modes(n) ** 0.5])
    changed = 0.98 * changed + 0.02 * sum(PRIOR.values()) * wandering
    assert snjax.statistic(x, memory="auto") == pytest.approx(np.log(changed / without), abs=0.01)


@pytest.mark.parametrize("n", [25, 90])
def test_the_level_holds_on_average_over_the_prior(n, rng):
    spectra = rng.choice(
        [spectrum(*each, n) for each in PRIOR], 12_000, p=np.divide([*PRIOR.values()], sum(PRIOR.values()))
    )
    p = pvalues(fft.idct(np.pad(spectra**0.5 * rng.standard_normal(spectra.shape), [(0, 0), (1, 0)]), norm="ortho"))
    assert np.mean(p <= 0.05) == pytest.approx(0.05, abs=0.007)
    assert np.mean(p <= 0.005) == pytest.approx(0.005, abs=0.0022)


@pytest.mark.compiled
@pytest.mark.on_jax
@pytest.mark.parametrize(
    ("noise", "n"), [(noise, 500) for noise in targets.NULLS] + [(noise, 40) for noise in targets.SHORT_NULLS]
)
def test_false_alarms_on_the_noises_of_the_scorecard(noise, n):
    x = np.asarray(generate(design(n, **(targets.NULLS | targets.SHORT_NULLS)[noise]), 6000, 1))[:1500]
    assert rate(x) < targets.allowed(noise, n, memory="auto")[1] + 2.3  # three standard errors


@pytest.mark.filterwarnings("ignore:this data looks smoothed")
def test_false_alarms_on_rare_counts_rhythms_and_running_means(rng):
    assert rate(rng.poisson(0.1, (1000, 70))) < 7
    assert (
        rate(rng.standard_normal((1000, 70)) * np.where(rng.random((1000, 70)) < 0.06, 30, 1), feature="variance") < 6
    )
    assert rate(3 * np.sin(np.arange(200) / 3 + rng.uniform(0, 7, (500, 1))) + rng.standard_normal((500, 200))) < 6
    sums = rng.standard_normal((300, 1572)).cumsum(1)
    assert rate(sums[:, 132:] - sums[:, :-132]) < 6


def test_a_large_step_is_found_at_any_date(rng):
    x = autoregressive(rng, 0.5, (100, 1, 100)) + step(100, np.arange(15, 86)[:, None], 4)
    assert (pvalues(x) <= 0.05).mean(0).min() >= 0.96


def test_an_episode_and_changes_without_noise_are_found(rng):
    assert rate(rng.standard_normal((200, 500)) + step(500, 310, 5) - step(500, 335, 5)) > 95
    assert pvalues(np.array([step(200, 77), np.arange(200)])).max() < 1e-5


def test_joint_adds_up_what_no_channel_shows_alone(rng):
    x = rng.standard_normal((100, 48, 120))
    shared = x + 2 * autoregressive(rng, 0.5, (100, 1, 120))
    assert max(rate(x, joint=1), rate(shared, joint=1)) < 10
    assert rate(x + step(120, 60, 0.3)) < 15 < 85 < rate(x + step(120, 60, 0.3), joint=1)


def test_joint_finds_the_closing_of_the_eyes_in_band_power():
    power = snjax.eeg.band_power(xr.load_dataarray(reference("data/eeg/eyes_open_closed.nc")))
    assert power.sncusum.test(joint=["channel", "band"], memory="auto").pvalue < 0.05


@pytest.mark.on_jax
@pytest.mark.compiled
@pytest.mark.full
def test_vmap_and_a_joint_test_agree_with_numpy(rng):
    x = (rng.standard_normal((2, 5, 60)) + step(60, 30, 0.8)).astype("float32")
    mapped = jax.jit(jax.vmap(lambda x: snjax.test(x, memory="auto", joint=0).pvalue))
    np.testing.assert_allclose(mapped(x), pvalues(x, joint=1), rtol=0.02)


@pytest.mark.parametrize("options", [{}, {"period": 12}], ids=str)
def test_dask_streams_along_time(options, rng):
    x = rng.standard_normal((600, 6))
    lazy = snjax.test(dask.array.from_array(x, (50, 3)), 0, memory="auto", **options)
    default = snjax.test(dask.array.from_array(x, (50, 3)), 0, **options)
    assert len(lazy.pvalue.dask) == len(default.pvalue.dask)
    assert_same(lazy, snjax.test(x, 0, memory="auto", **options))
