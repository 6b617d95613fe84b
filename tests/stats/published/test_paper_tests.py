from fractions import Fraction

import numpy as np
import pytest

import snjax
from literal_paper import Literal
from snjax import Paper, Status


@pytest.mark.parametrize("n", [27, 63, 64, 65, 999, 1000])
def test_equals_the_printed_formulas(n, rng):
    x = rng.standard_normal(n) + 0.3
    text = Paper(whole_rounds=True, center=False)
    assert snjax.statistic(x, method=text) == pytest.approx(Literal(x).constant(), rel=1e-9)
    assert snjax.statistic(x, method=text, null="zero") == pytest.approx(Literal(x).zero(), rel=1e-9)


def test_other_settings_equal_the_printed_formulas(rng):
    x = rng.standard_normal(203) + 5
    expected = Literal(x - x.mean(), b=10).constant(Fraction(3, 10), Fraction(7, 10))
    assert snjax.statistic(x, method=Paper(0.3, 0.7, block=10, whole_rounds=True)) == pytest.approx(expected, rel=1e-9)


def test_the_cuts_of_the_tables(rng):
    n = 200
    x = rng.standard_normal(n) + 0.3
    slow = Literal(x)
    first, second, whole = slow.table[n // 3 + 1], slow.table[2 * n // 3 + 1], slow.table[n]
    w = (3 - 1) / (5 - 1)
    ratio = abs(slow.integral(first)).max() / abs(slow.integral(second - first - w * (whole - first))).max()
    assert snjax.statistic(x, method=Paper(center=False)) == pytest.approx(ratio / 2**0.5, rel=1e-9)
    bridge = slow.table[:, n] - np.arange(n + 1) / n * whole[n]
    assert snjax.statistic(x, method="paper", null="zero") == pytest.approx(
        abs(whole).max() / abs(bridge).max(), rel=1e-9
    )


@pytest.mark.parametrize("null", ["constant", "zero"])
def test_gaps_are_left_out(null, rng):
    x = rng.standard_normal(200)
    x[rng.random(200) < 0.4] = np.nan
    expected = snjax.statistic(x[~np.isnan(x)], method="paper", null=null)
    assert snjax.statistic(x, method="paper", null=null) == pytest.approx(expected, rel=1e-9)


def test_needs_three_rounds(rng):
    assert snjax.test(rng.standard_normal(26), method="paper").status == Status.TOO_SHORT


@pytest.mark.on_numpy
@pytest.mark.parametrize("settings", [{"t0": 0.7}, {"t1": 1}, {"block": 2}, {"block": 4.5}])
def test_refuses_settings_that_cannot_work(settings):
    with pytest.raises(ValueError, match="t0"):
        Paper(**settings)
