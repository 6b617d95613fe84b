"""Intervals claim nothing that `min_size`, a gap or too few values leave unknown."""

import dask.array as da
import numpy as np
import pytest

import snjax
from support import step

pytestmark = pytest.mark.on_numpy

CALLS = {
    "locate": snjax.locate,
    "chunks": lambda x, **options: snjax.locate(da.from_array(x, (2, 7)), **options),
    "steps": lambda x, **options: snjax.segment(x, n_changes=1, **options),
    "lines": lambda x, **options: snjax.segment(x, n_changes=1, model="linear-step", **options),
}


@pytest.mark.filterwarnings("ignore:this data looks smoothed")
@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("options", [{"period": 12}, {"min_size": 12}], ids=str)
def test_a_change_beyond_the_limit_may_be_anywhere_up_to_the_end(call, options, rng):
    x = rng.standard_normal((4, 120)) + [step(120, date, 100) for date in (9, 111, 12, 108)]
    found = CALLS[call](x, **options)
    lower, upper, low, high = map(
        np.ravel, map(np.asarray, (found.lower, found.upper, found.shift_lower, found.shift_upper))
    )
    assert (lower[0], upper[1]) == (1, 119)
    assert lower[2:].tolist() == upper[2:].tolist() == [12, 108]
    assert np.isnan([low[:2], high[:2]]).all()
    assert ((low[2:] > 97) & (high[2:] < 103)).all()


def test_neither_end_of_too_brief_an_episode_has_a_known_size(rng):
    x = rng.standard_normal(200) + np.repeat([0, 50, 0, 30], [60, 7, 83, 50])
    found = snjax.segment(x, min_size=10, n_changes=3)
    assert np.isnan(found.shift_lower).tolist() == [True, True, False]


@pytest.mark.parametrize(("model", "n_changes"), [("step", 11), ("linear-step", 5)])
def test_a_fit_without_degrees_of_freedom_has_no_intervals_of_size(model, n_changes, rng):
    found = snjax.segment(rng.standard_normal(12), model=model, n_changes=n_changes, min_size=1)
    assert np.isfinite(found.shift).all()
    assert np.isnan([found.shift_lower, found.shift_upper]).all()


@pytest.mark.parametrize("date", [52, 66, 85])
def test_a_bend_may_lie_inside_a_gap(date, rng):
    x = 0.1 * rng.standard_normal((60, 160)) + 0.15 * (np.arange(160) - date).clip(0)
    x[:, 50:88] = np.nan
    found = snjax.segment(x, model="linear", n_changes=1)
    assert np.mean((found.lower <= 50) & (found.upper >= 88)) > 0.9
    assert np.mean((found.shift_lower < 0.15) & (found.shift_upper > 0.15)) > 0.88
    assert np.mean((found.slope_lower < [0, 0.15]) & (found.slope_upper > [0, 0.15])) > 0.88
    assert np.median(found.shift_upper - found.shift_lower) < 0.01


def test_a_step_among_single_values_has_no_narrow_interval(rng):
    x = np.arange(12) + 0.1 * rng.standard_normal(12)
    x[0] = 0.7
    found = snjax.segment(x, n_changes=10)
    assert not (found.shift_upper - found.shift_lower < 0.1).any()
