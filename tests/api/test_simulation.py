from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import snjax
from snjax._api.simulation.noises import like_record
from snjax.simulate import MEANS, design, generate, rejection_rate, study
from snjax_jax import _sweep
from support import autoregressive, python

pytestmark = pytest.mark.on_jax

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


@pytest.mark.parametrize("noise", ["ar(0.9)", "garch", "rhythm"])
def test_an_accelerator_draws_the_same_noise_without_a_round_for_each_step(noise, monkeypatch):
    draw, key = design(300, noise), jax.random.key(0)
    step_by_step = draw(key)
    assert "stablehlo.while" not in jax.export.export(jax.jit(draw), platforms=["cuda"])(key).mlir_module()
    monkeypatch.setattr(jax.lax, "platform_dependent", lambda *arrays, cpu, default: default(*arrays))
    np.testing.assert_allclose(jax.jit(lambda key: draw(key))(key), step_by_step, atol=1e-3)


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
    drawn = design(100, "ma", mean="step at 50%", strength=3)
    found = rejection_rate(drawn, 1300, key=4, method="paper", alpha=0.1, progress=True)
    rate = float(snjax.test(generate(drawn, 1300, key=4), method="paper", alpha=0.1).reject.mean())
    assert (found.rate, found.tested) == (pytest.approx(rate, abs=1 / 1300), 1300)
    assert found.standard_error == pytest.approx(np.sqrt(rate * (1 - rate) / 1300), rel=0.01)
    assert "100%" in capsys.readouterr().err


def test_a_users_design_is_not_traced_for_each_tile_and_untestable_runs_count_neither_way():
    traces = []

    def half_constant(key):
        traces.append(key)
        first, second = jax.random.split(key)
        return jax.random.bernoulli(first) * (jax.random.normal(second, (60,)) + 20 * (jnp.arange(60) > 30))

    found = rejection_rate(half_constant, 5000)
    assert (found.rate, found.tested + found.untested) == (1, 5000)
    assert found.untested == pytest.approx(2500, abs=150)
    assert len(traces) <= 4  # for its shape, to see what it computes now, and to compile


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


def test_a_users_own_test_sees_the_same_series():
    def z_test(x):
        return jax.numpy.where(x[0] > 2, np.nan, 2 * jax.scipy.stats.norm.sf(abs(x.sum()) / len(x) ** 0.5))

    drawn = design(30, "1/f^0.5")
    pvalues = np.asarray(jax.vmap(z_test)(generate(drawn, 700)))
    found = rejection_rate(drawn, 700, test=z_test, alpha=0.1)
    assert found.untested == np.isnan(pvalues).sum() > 0
    assert found.rate == pytest.approx((pvalues <= 0.1).sum() / found.tested)
    with pytest.raises(TypeError, match=r"jax\.numpy"):
        rejection_rate(drawn, 10, test=lambda x: np.asarray(x).mean())
    with pytest.raises(ValueError, match="p-value for each series"):
        rejection_rate(drawn, 10, test=lambda x: x)


@pytest.mark.parametrize("run", [generate, rejection_rate])
def test_noise_that_ignores_its_key_is_refused(run, rng):
    with pytest.raises(ValueError, match="does not use its key"):
        run(design(50, lambda key, n: rng.standard_normal(n)), 4)


def z_test(x):
    return 2 * jax.scipy.stats.norm.sf(abs(x.sum(-1)) / x.shape[-1] ** 0.5)


def test_a_study_has_the_power_that_theory_gives():
    grid = {"n": [16, 64], "height": np.array([0, 0.25])}
    table = study(partial(design, mean=1), grid, tests={"z": z_test}, alpha=[0.01, 0.1], runs=4000)
    assert table.rate.dims == table.standard_error.dims == ("n", "height", "test", "alpha")
    shift, limit = table.height * table.n**0.5, table.alpha.copy(data=stats.norm.isf(table.alpha / 2))
    exact = sum((limit + sign * shift).pipe(lambda z: z.copy(data=stats.norm.sf(z))) for sign in (1, -1))
    assert (abs(table.rate - exact) < 3.5 * table.standard_error).all()
    assert (table.tested == 4000).all()


def test_a_study_gives_each_test_the_same_series_and_compiles_it_once_for_a_length(tmp_path):
    grid = {"noise": ["ar(0.1)", "ar(0.6)"], "mean": {"flat": 0, "ramp": np.linspace(0, 1, 40)}}
    tests = {"default": snjax.test, "slope": partial(snjax.trend, memory="auto")}
    compiled = _sweep.tuned_jit(_sweep._on_mesh, 2)
    compiled.clear_cache()
    table = study(partial(design, 40), grid, tests=tests, runs=600, key=5)
    assert compiled._cache_size() == 3  # the noise, and the two tests
    x = np.asarray(generate(design(40, "ar(0.6)", mean=grid["mean"]["ramp"]), 600, key=5))
    expected = [function(x, backend="numpy").reject.mean() for function in tests.values()]
    assert table.rate.sel(noise="ar(0.6)", mean="ramp", alpha=0.05).values == pytest.approx(expected, abs=1 / 500)
    table.to_netcdf(tmp_path / "table.nc")


def test_a_tests_own_keyword_takes_precedence_over_a_shared_one():
    def constant(series, pvalue):
        return pvalue + 0 * series[0]

    tests = {"own": partial(constant, pvalue=0.0), "shared": constant}
    assert study(design, {"n": [40]}, tests=tests, runs=64, pvalue=1.0).rate.values.ravel().tolist() == [1, 0]


@pytest.mark.parametrize(
    ("keywords", "error", "said"),
    [
        ({"grid": {"n": 40}}, TypeError, "list of values for n"),
        ({"grid": {"n": []}}, ValueError, "no values for n"),
        ({"grid": {"alpha": [1]}}, ValueError, "needs the name 'alpha'"),
        ({"tests": [snjax.test]}, TypeError, "names to functions"),
        ({"alpha": [0.05, 5]}, ValueError, "between 0 and 1"),
        ({"tests": {"own": lambda x: x.sum()}}, ValueError, "p-value, from 0 to 1"),
    ],
)
def test_a_study_says_what_is_wrong(keywords, error, said):
    with pytest.raises(error, match=said):
        study(design, **{"grid": {"n": [40]}, "runs": 100} | keywords)


def test_a_statistic_in_the_place_of_a_pvalue_gets_a_warning():
    with pytest.warns(UserWarning, match="no p-value"):
        rejection_rate(design(16), 100, test=lambda x: abs(x.sum()) / 4)


def test_a_variable_that_a_function_reads_has_its_present_value():
    def own_design(key):
        return jax.random.normal(key, (16,)) + offset[0]

    def own_noise(key, n):
        return jax.random.normal(key, (n,)) + jnp.asarray(offset)

    def own_test(x):
        return z_test(x + offset[0])

    for offset in (np.zeros(16), np.full(16, 3.0)):
        calls = [(own_design, z_test), (design(16, own_noise), z_test), (design(16), own_test)]
        rates = [rejection_rate(drawn, 300, test=test).rate for drawn, test in calls]
        assert rates == pytest.approx([1 if offset[0] else 0.05] * 3, abs=0.04)
        assert generate(own_design, 300).mean() == pytest.approx(offset[0], abs=0.1)


def test_a_variable_that_one_of_several_features_reads_has_its_present_value():
    def feature(x):
        return x + height * (jnp.arange(len(x)) >= 8)

    rates = []
    for height in (0, 20):  # noqa: B007
        rates.append(rejection_rate(design(16), 64, feature=(feature,)).rate)
    assert rates[0] < 0.2 and rates[1] > 0.9


def test_the_standard_error_counts_runs_and_not_their_channels():
    alone = rejection_rate(design(16), 1000, test=z_test)
    copies = rejection_rate(lambda key: jnp.tile(design(16)(key), (30, 1)), 1000, test=z_test)
    assert (copies.rate, copies.standard_error) == pytest.approx((alone.rate, alone.standard_error))
    assert copies.tested == 30_000


@pytest.mark.parametrize("keyword", ["control", "replicates"])
def test_the_keywords_of_the_test_act_within_a_run(keyword, rng):
    def members(key):
        return jax.vmap(design(40, mean="step at 50%", height=0.7))(jax.random.split(key, 3))

    drawn, given = (members, 0) if keyword == "replicates" else (design(40, mean="step at 50%"), rng.normal(size=200))
    expected = snjax.test(
        np.asarray(generate(drawn, 300)), **{keyword: given if keyword == "control" else 1}, backend="numpy"
    )
    assert rejection_rate(drawn, 300, **{keyword: given}).rate == pytest.approx(expected.reject.mean(), abs=0.004)


@pytest.mark.parametrize(("length", "n"), [(300, 300), (200, 500), (20_000, 40)])
def test_noise_from_a_record_has_its_variance_and_correlations(length, n, rng):
    record = 280 + 3 * autoregressive(rng, 0.7, (length,))
    x, centred = np.asarray(generate(design(n, noise=record), 4000)), record - record.mean()
    for lag in (0, 1, 5):
        expected = centred[lag:] @ centred[: length - lag] / length
        assert np.mean(x[:, lag:] * x[:, : n - lag]) == pytest.approx(expected, abs=0.06 * record.var())


def test_a_white_record_gives_slow_waves_as_strong_as_fast_ones(rng):
    gains = np.array([like_record(record, 60).keywords["gain"] for record in rng.standard_normal((400, 60))])
    assert (gains[:, :4] ** 2).mean(0) == pytest.approx(1, abs=0.15)


def test_a_record_may_have_gaps_but_must_be_a_series_that_varies(rng):
    record = np.where(rng.random(3000) < 0.3, np.nan, autoregressive(rng, 0.7, (3000,)))
    x = np.asarray(generate(design(40, noise=record), 4000))
    assert np.mean(x[:, 1:] * x[:, :-1]) / x.var() == pytest.approx(0.7, abs=0.05)
    for bad in (np.ones(50), record.reshape(2, -1), record[:5], np.r_[np.inf, record]):
        with pytest.raises(ValueError, match="a record for the noise"):
            design(40, noise=bad)


def test_a_default_device_is_the_only_one_used():
    code = """
import jax, snjax_jax
places = lambda: {int(each) for each in snjax_jax.sweep(lambda tile: jax.lax.axis_index("tile"), 4)}
with jax.default_device(jax.devices()[1]):
    assert places() == {0}
assert places() == {0, 1}
"""
    python(code, devices=2)
