"""Steps are fitted together with the seasonal cycle."""

import dask.array as da
import numpy as np
import pytest

import snjax
from support import step

pytestmark = pytest.mark.on_numpy


def by_least_squares(x, *dates):
    """The sizes of the steps, and the mean over a cycle before them."""
    steps, valid = np.arange(len(x)), ~np.isnan(x)
    columns = np.column_stack([*(steps >= date for date in dates), np.eye(12)[steps % 12]])
    fitted = np.linalg.lstsq(columns[valid], x[valid])[0]
    return fitted[:-12], fitted[-12:].mean()


def seasons(rng, *shape, gaps=0.0):
    x = 10 * np.sin(np.arange(shape[-1]) * np.pi / 6) + 0.1 * rng.standard_normal(shape)
    return np.where(rng.random(shape) < gaps, np.nan, x)


@pytest.mark.parametrize("gaps", [0, 0.15])
@pytest.mark.parametrize("route", ["memory", "chunks", "joint"])
def test_locate_gives_the_least_squares_size(route, gaps, rng):
    x = seasons(rng, 3, 96, gaps=gaps) + step(96, 42, 50)
    given = da.from_array(x, (2, 10)) if route == "chunks" else x
    found = snjax.locate(given, period=12, joint=0 if route == "joint" else None)
    shifts, before = zip(*(by_least_squares(each, 42) for each in x), strict=True)
    np.testing.assert_allclose(found.shift, np.ravel(shifts), rtol=1e-6)
    np.testing.assert_allclose(found.before, before, atol=1e-4)
    assert ((found.shift_lower < 50) & (found.shift_upper > 50)).all()


@pytest.mark.parametrize("joint", [None, 0])
def test_segment_gives_the_least_squares_sizes(joint, rng):
    x = seasons(rng, 3, 120, gaps=0.1) + step(120, 42, 50) + step(120, 77, -20)
    found = snjax.segment(x, period=12, joint=joint, n_changes=2)
    np.testing.assert_allclose(found.shift, [by_least_squares(each, 42, 77)[0] for each in x], rtol=1e-5)
    assert (found.shift_upper - found.shift_lower < 0.3).all()


@pytest.mark.filterwarnings("ignore:this data looks smoothed")
def test_huge_steps_do_not_hide_a_small_one(rng):
    x = seasons(rng, 5, 360) + step(360, 103, 100) + step(360, 174, 60) + step(360, 250, 0.6)
    assert (snjax.segment(x, period=12, memory="auto").changes[:, :3] == [103, 174, 250]).all()
