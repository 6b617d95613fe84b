import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import snjax
from snjax.simulate import MEANS, design, generate, rejection_rate
from support import python

pytestmark = pytest.mark.once

C = np.sqrt(3) / 4  # the coefficient of the paper's recursion


@pytest.mark.parametrize(
    ("noise", "at", "variance", "correlation"),
    [
        ("white", 0, 1, 0),
        ("ma", 0, 1, 0.4),
        ("ar", 0, 0.75 / (1 - C**2), C),
        ("ls", 0, 0.75 / (1 - C**2), -C),
        ("ls", 98, 0.75 / (1 - C**2), C),
        ("ar(-0.9)", 0, 1, -0.9),
        ("ar(0.8)+white", 50, 1, 0.4),
        ("exponential", 50, 1, 0),
        ("garch", 0, 1, 0),
        (
            "rhythm",
            0,
            1.9025 / (0.0975 * (1.9025**2 - (1.9 * np.cos(2 * np.pi / 12.8)) ** 2)),
            1.9 * np.cos(2 * np.pi / 12.8) / 1.9025,
        ),
    ],
)
def test_the_noises_have_their_moments(noise, at, variance, correlation):
    x = np.asarray(generate(design(100, noise), 20_000))
    assert abs(x[:, at].mean()) < 0.03 * variance**0.5
    assert x[:, at].var() == pytest.approx(variance, rel=0.06)
    assert np.corrcoef(x[:, at], x[:, at + 1])[0, 1] == pytest.approx(correlation, abs=0.03)


def test_heavy_tails_and_long_memory():
    assert stats.kstest(np.ravel(generate(design(100, "t3"), 200)), stats.t(3).cdf).pvalue > 0.01
    power = (np.abs(np.fft.rfft(generate(design(512, "1/f"), 2000))) ** 2).mean(0)
    assert power[10] / power[100] == pytest.approx(10, rel=0.15)


def test_means_and_strength():
    assert MEANS["mu2"](np.array([0.1, 0.5, 0.9])) == pytest.approx([-1, 0.5, 2])
    assert MEANS["mu1"](np.array([1 / 16, 1])) == pytest.approx([0.5, 1.125])
    signal = design(300, mean="4 ramps", spread=0, strength=7)(jax.random.key(0))
    assert (signal.sum(), jnp.linalg.norm(signal)) == pytest.approx((0, 7), abs=1e-4)


def test_the_rate_is_that_of_testing_the_same_series(capsys):
    study = design(100, "ma", mean="step at 50%", strength=3)
    found = rejection_rate(study, 1300, key=4, method="paper", alpha=0.1, progress=True)
    rate = float(snjax.test(generate(study, 1300, key=4), method="paper", alpha=0.1).reject.mean())
    assert (found.rate, found.tested) == (pytest.approx(rate, abs=1 / 1300), 1300)
    assert found.standard_error == pytest.approx(np.sqrt(rate * (1 - rate) / 1300), rel=0.01)
    assert "100%" in capsys.readouterr().err


def test_a_users_design_is_traced_once_and_untestable_runs_count_neither_way():
    traces = []

    def half_constant(key):
        traces.append(key)
        first, second = jax.random.split(key)
        return jax.random.bernoulli(first) * (jax.random.normal(second, (60,)) + 20 * (jnp.arange(60) > 30))

    found = rejection_rate(half_constant, 5000)
    assert (found.rate, found.tested + found.untested) == (1, 5000)
    assert found.untested == pytest.approx(2500, abs=150)
    assert len(traces) <= 2  # once for its shape, once to compile


def test_the_number_of_devices_does_not_matter():
    code = "import snjax; s = snjax.simulate; print(s.rejection_rate(s.design(100, 'ls'), 5000, key=3))"
    four = python(code, devices=4)
    assert four.strip() == repr(rejection_rate(design(100, "ls"), 5000, key=3))


def test_mistakes_and_limits():
    for mistake, said in [
        (lambda: design(100, "pink"), "1/f"),
        (lambda: design(100, mean=[1, 2]), "one number or 100"),
        (lambda: design(100, strength=5), "constant"),
        (lambda: rejection_rate(design(100), 10**12), "runs"),
        (lambda: generate(design(10**6), 10**6), "runs"),
    ]:
        with pytest.raises(ValueError, match=said):
            mistake()


@pytest.mark.once
def test_a_users_own_test_sees_the_same_series():
    def z_test(x):
        return jax.numpy.where(x[0] > 2, np.nan, 2 * jax.scipy.stats.norm.sf(abs(x.sum()) / len(x) ** 0.5))

    study = design(30, "1/f^0.5")
    pvalues = np.asarray(jax.vmap(z_test)(generate(study, 700)))
    found = rejection_rate(study, 700, test=z_test, alpha=0.1)
    assert found.untested == np.isnan(pvalues).sum() > 0
    assert found.rate == pytest.approx((pvalues <= 0.1).sum() / found.tested)
    with pytest.raises(TypeError, match=r"jax\.numpy"):
        rejection_rate(study, 10, test=lambda x: np.asarray(x).mean())
    with pytest.raises(ValueError, match="p-value for each series"):
        rejection_rate(study, 10, test=lambda x: x)


@pytest.mark.once
@pytest.mark.parametrize("run", [generate, rejection_rate])
def test_noise_that_ignores_its_key_is_refused(run, rng):
    with pytest.raises(ValueError, match="does not use its key"):
        run(design(50, lambda key, n: rng.standard_normal(n)), 4)
