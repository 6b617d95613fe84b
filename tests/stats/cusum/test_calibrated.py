import numpy as np
import pytest

import snjax
from snjax._stats.cusum import null_distribution
from snjax._stats.preprocessing.binning import MOST_BINS, full_binning
from snjax._stats.preprocessing.options import Options
from support import autoregressive, step


@pytest.mark.on_numpy
@pytest.mark.parametrize(("n", "null"), [(13, "constant"), (54, "constant"), (500, "constant"), (150, "zero")])
def test_the_table_matches_fresh_simulation(n, null, rng):
    statistic = snjax.statistic(rng.standard_normal((40_000, n), "float32"), null=null)
    p = null_distribution.sf(snjax.Backend(), statistic, np.full(40_000, full_binning(n, Options())[1]), null)
    for level in (0.002, 0.01, 0.05, 0.25, 0.6, 0.9):
        assert (p <= level).mean() == pytest.approx(level, abs=4 * np.sqrt(level / len(p)) + 0.04 * level)


@pytest.mark.on_numpy
def test_the_table_covers_every_length():
    assert max(full_binning(length, Options())[1] for length in range(20_000)) <= MOST_BINS


def test_pvalues_keep_falling(rng):
    p = snjax.test(rng.standard_normal(500) + np.outer([0.5, 1, 2, 8, 1000], step(500, 250))).pvalue
    assert (np.diff(p) < 0).all()
    assert 0 < p[-1] < p[-2] < 1e-12


def test_the_zero_mean_test_sees_a_level(rng):
    x = rng.standard_normal((200, 500)) + 0.25
    assert snjax.test(x, null="zero").reject.mean() > 0.95
    assert snjax.test(x).reject.mean() < 0.1


def test_persistence_is_that_of_the_cells(rng):
    lags = np.abs(np.subtract.outer(np.arange(10), np.arange(10)))  # two cells of five values
    covariance = 0.7**lags
    expected = covariance[:5, 5:].sum() / covariance[:5, :5].sum()
    assert snjax.test(autoregressive(rng, 0.7, (500, 500))).persistence.mean() == pytest.approx(expected, abs=0.1)


GAPS = {
    "at random": lambda rng, i: rng.random((3000, len(i))) < 0.3,
    "a third in one piece": lambda rng, i: (i > 200) & (i <= 400),
    "all but a fifth": lambda rng, i: i >= 120,
    "every other": lambda rng, i: i % 2 == 1,
    "thin at first": lambda rng, i: (i < 300) & (i % 6 > 0),
}


@pytest.mark.on_numpy
@pytest.mark.parametrize("gaps", GAPS)
@pytest.mark.parametrize("coefficient", [0, 0.5])
def test_gaps_keep_the_level_and_the_power(gaps, coefficient, rng):
    x = np.where(GAPS[gaps](rng, np.arange(600)), np.nan, autoregressive(rng, coefficient, (3000, 600)))
    assert (0.01 if gaps == "all but a fifth" else 0.025) < snjax.test(x).reject.mean() < 0.07
    assert snjax.test(x + step(600, 60, 4)).reject.mean() > 0.9


@pytest.mark.on_numpy
@pytest.mark.parametrize(("n", "period"), [(54, 12), (480, 12), (3652, 365.25), (520, 52.18)])
@pytest.mark.filterwarnings("ignore:the record spans")
def test_a_declared_cycle_is_discounted(n, period, rng):
    angle = 2 * np.pi * np.arange(n) / period
    x = 10 * np.sin(angle) + 3 * np.cos(2 * angle) + (1 + 0.5 * np.cos(angle)) * autoregressive(rng, 0.3, (3000, n))
    least = 0.002 if 5 <= n / period < 12 else 0.02  # with few cycles, two tests must both reject
    assert least < snjax.test(x, period=period).reject.mean() < 0.075
    assert snjax.test(x + step(n, n // 2, 25 / np.sqrt(n)), period=period).reject.mean() > (0.95 if n > 100 else 0.7)


def test_gaps_in_one_season_are_no_change(rng):
    month = np.arange(480)
    x = 10 * np.cos(2 * np.pi * month / 12) + rng.standard_normal((3000, 480))
    x[:, (month > 240) & (month % 12 < 3)] = np.nan
    assert 0.03 < snjax.test(x, period=12).reject.mean() < 0.07


def test_a_cycle_needs_two_turns_and_some_noise(rng):
    assert snjax.test(rng.standard_normal(23), period=12).status == snjax.Status.TOO_SHORT
    assert snjax.test(280 + np.sin(np.pi * np.arange(240) / 6), period=12).status == snjax.Status.CONSTANT


@pytest.mark.parametrize(("n", "period"), [(240, 12), (2000, 365.25)])
def test_an_undeclared_cycle_gets_a_hint(n, period, rng):
    with pytest.warns(UserWarning, match=f"period={period}"):
        snjax.test(5 * np.sin(2 * np.pi * np.arange(n) / period) + rng.standard_normal((3, n)))
