"""In a record of few seasonal cycles, an unusual one is no change."""

import numpy as np
import pytest

import snjax
from support import autoregressive, step

pytestmark = pytest.mark.on_numpy


def weekly(rng, years, runs=500):
    """Weather, a level for each year, and a cycle."""
    n = 52 * years
    levels = 0.5 * rng.standard_normal((runs, years)).repeat(52, 1)
    return autoregressive(rng, 0.4, (runs, n)) + levels + 5 * np.sin(np.arange(n) * np.pi / 26)


@pytest.mark.parametrize("years", [5, 8, 11])
@pytest.mark.parametrize("memory", ["short", "auto", "long"])
def test_the_level_holds(years, memory, rng):
    x = weekly(rng, years)
    for function in (snjax.test, snjax.trend):
        assert function(x, period=52, memory=memory).reject.mean() < 0.08
    assert (snjax.segment(x[:150], period=52, memory=memory).n_changes > 0).mean() < 0.09


def test_a_step_of_four_annual_deviations_in_eight_years_is_mostly_found(rng):
    x = weekly(rng, 8)
    annual = x.reshape(-1, 52).mean(1).std()
    assert snjax.test(x + step(416, 208, 4 * annual), period=52).reject.mean() > 0.72


def test_under_five_cycles_there_is_a_warning(rng):
    with pytest.warns(UserWarning, match="3.0 seasonal cycles"):
        snjax.test(weekly(rng, 3, 2), period=52)
    assert snjax.test(weekly(rng, 3, 4), period=52, replicates=0).status == snjax.Status.OK
