"""The interval of a step's size: from `locate`, and at given cuts."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

import snjax
from snjax._core.primitives import Primitives
from snjax._stats.changes.flat_pieces import describe_steps
from snjax._stats.changes.preprocessor import ChannelPreprocessor
from snjax._stats.designs.record import Design
from snjax._stats.noise.short import ShortMemory
from snjax._stats.preprocessing.options import Options
from support import autoregressive, step

pytestmark = pytest.mark.on_numpy


def covered(found, shift):
    return np.mean((found.shift_lower <= shift) & (shift <= found.shift_upper))


def at_cuts(x, cuts, inflation=None):
    prepare, backend = ChannelPreprocessor(Options(), Design()), Primitives()
    cuts = np.array(cuts, "int32")[:, None].repeat(len(x), 1)
    statistic = partial(describe_steps, cuts=cuts, noise=ShortMemory(), level=0.95, min_size=1)
    return prepare.kernel(statistic, False)(backend, *prepare(backend, x.T, inflation=inflation).inputs)


def test_a_clear_step_in_white_noise_has_about_students_interval(rng):
    x = 7 * rng.standard_normal((100, 400)) + step(400, 120, 70)
    found, (low, high) = snjax.locate(x), stats.ttest_ind(x[:, 120:], x[:, :120], axis=1).confidence_interval()
    assert 1 < np.median((found.shift_upper - found.shift_lower) / (high - low)) < 1.25


@pytest.mark.parametrize("coefficient", [0, 0.5])
@pytest.mark.parametrize("height", [0, 0.5, -2])
def test_the_interval_allows_for_the_search(coefficient, height, rng):
    found = snjax.locate(autoregressive(rng, coefficient, (500, 100)) + step(100, 30, height), memory="auto")
    assert 0.93 <= covered(found, height) < 0.995


def test_each_joint_channel_has_its_own_interval_despite_gaps(rng):
    units, shifts = np.array([1, 100, 1]), np.array([5, 0, -1])
    x = (rng.standard_normal((200, 3, 120)) + shifts[:, None] * step(120, 70)) * units[:, None]
    x[:, 2, :50] = np.nan
    found = snjax.locate(x, joint=1)
    assert covered(found, shifts * units) > 0.93
    exact = 2 * 1.96 * np.sqrt(1 / np.array([70, 70, 20]) + 1 / 50) * units
    assert np.median(found.shift_upper - found.shift_lower, 0) == pytest.approx(1.2 * exact, rel=0.17)


@pytest.mark.parametrize("members", [1, 3])
def test_a_variance_has_its_interval_in_plain_variances(members, rng):
    x = autoregressive(rng, 0.5, (members, 200, 600)) * (2 + step(600, 300, 2))
    found = snjax.locate(x, feature="variance", replicates=0) if members > 1 else snjax.locate(x[0], feature="variance")
    assert covered(found, 12) > 0.9
    assert np.median(found.shift_upper - found.shift_lower) < 1.8 * 2 * 1.96 * found.shift.std()


@pytest.mark.parametrize(
    ("sizes", "runs"), [([50] * 3, 150), ([1500, 3, 1500], 150), ([6] * 200, 3)], ids=["few", "brief", "many"]
)
def test_among_other_steps_the_interval_has_the_width_that_the_noise_calls_for(sizes, runs, rng):
    levels = 1000 * (np.arange(len(sizes)) % 2)
    found = at_cuts(autoregressive(rng, 0.5, (runs, sum(sizes))) + levels.repeat(sizes), np.cumsum(sizes)[:-1])
    shifts = np.diff(levels)[:, None]
    assert np.mean((found["shift_lower"] <= shifts) & (shifts <= found["shift_upper"])) > 0.9
    assert np.median(found["shift_upper"] - found["shift_lower"]) < 1.35 * 2 * 1.96 * (found["shift"] - shifts).std()


def test_a_lone_step_is_described_as_by_locate_however_many_rows_are_empty(rng):
    x = rng.standard_normal((5, 300)) + np.pad(np.linspace(12, 2, 140), (160, 0))
    expected, found = snjax.locate(x), at_cuts(x, [160, 300, 300])
    assert (expected.upper - expected.lower < 30).all()
    for name, value in found.items():
        np.testing.assert_allclose(value[0], getattr(expected, name), rtol=1e-6)
        np.testing.assert_array_equal(value[1:], np.nan if "shift" in name else -1)


def test_covariates_inflate_the_variance(rng):
    x = rng.standard_normal((2, 100)) + step(100, 40, 500)
    plain, inflated = (at_cuts(x, [40], inflation=np.full(2, factor)) for factor in (1.0, 4.0))
    assert inflated["shift_upper"] - plain["shift"] == pytest.approx(2 * (plain["shift_upper"] - plain["shift"]))
