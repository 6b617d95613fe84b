"""The exact partition, against brute force and against ruptures."""

from itertools import combinations, pairwise

import numpy as np
import pytest

from snjax._core.primitives import Primitives
from snjax._stats.changes.partition import best_cuts
from snjax._stats.preprocessing.channels import Channels

pytestmark = pytest.mark.on_numpy


def cuts_of(x, n_changes, min_size, time=None, count=None, backend=None):
    """`x` has the axes (time, series), or (time, channels, series) with NaN for gaps."""
    backend = backend or Primitives()
    xp, values = backend.xp, x if x.ndim == 3 else x[:, None]
    count = np.full(x.shape[-1], len(x), "int32") if count is None else count
    present = ~xp.isnan(values) & (np.arange(len(x))[:, None, None] < count)
    values, unused = xp.where(present, values, 0), [None] * 4
    channels = Channels(values, None, xp.asarray(count), *unused, present.astype(x.dtype) if x.ndim == 3 else None)
    return best_cuts(backend, channels, x[:, :1] if time is None else time, n_changes, min_size, time is not None).T


def brute_force(error, n, n_changes, min_size):
    errors = {(s, t): error(slice(s, t)) for s in range(n) for t in range(s + min_size, n + 1)}
    every = combinations(range(1, n), n_changes)
    return list(min(every, key=lambda cuts: sum(errors.get(piece, np.inf) for piece in pairwise([0, *cuts, n]))))


def about_a_line(t, y):
    return np.sum((y - np.polyval(np.polyfit(t, y, 1), t)) ** 2)


def test_each_series_has_its_own_length_and_least_size(rng):
    x, count, least = rng.standard_normal((23, 6)), np.array([23, 23, 17, 12, 11, 9]), np.array([1, 3, 2, 3, 4, 5])
    for y, n, size, found in zip(x.T, count, least, cuts_of(x, 3, least, count=count), strict=True):
        fit = min(3, n // size - 1)
        expected = brute_force(lambda piece, y=y: y[piece].var() * len(y[piece]), n, fit, size)
        assert found.tolist() == expected + [n] * (3 - fit)


@pytest.mark.parametrize("gaps", [0, 0.3])
def test_joint_channels_count_alike_whatever_their_units(gaps, rng):
    x = rng.standard_normal((20, 3, 4)) * [[1], [30], [0.1]]
    x[rng.random(x.shape) < gaps] = np.nan
    for y, found in zip(np.ma.masked_invalid(x).transpose(2, 0, 1), cuts_of(x, 2, 2), strict=True):
        y = y / np.sqrt((y**2).mean(0))
        assert found.tolist() == brute_force(lambda piece, y=y: ((y[piece] - y[piece].mean(0)) ** 2).sum(), 20, 2, 2)


def test_straight_lines_at_uneven_times(rng):
    x, time = rng.standard_normal((22, 4)), np.sort(rng.random((22, 4)), 0)
    for y, t, found in zip(x.T, time.T, cuts_of(x, 2, 3, time), strict=True):
        assert found.tolist() == brute_force(lambda piece, y=y, t=t: about_a_line(t[piece], y[piece]), 22, 2, 3)


@pytest.mark.parametrize(("n_changes", "min_size"), [(1, 1), (4, 2), (7, 9)])
def test_equals_ruptures(n_changes, min_size, rng):
    import ruptures

    x = rng.standard_normal((90, 3)) + rng.standard_normal((6, 3)).repeat(15, 0)
    for y, found in zip(x.T, cuts_of(x, n_changes, min_size), strict=True):
        assert [*found, 90] == ruptures.Dynp(model="l2", jump=1, min_size=min_size).fit(y).predict(n_changes)


@pytest.mark.parametrize("sloped", [False, True])
def test_single_precision_dates_a_weak_step_beside_huge_ones(sloped, rng):
    time = np.linspace(0, 1, 1500)[:, None] * np.ones(4)
    mean = np.repeat([-1000, 1000, 1001, 0], [400, 300, 500, 300])[:, None] + 1000 * sloped * time
    x = (mean + rng.standard_normal(time.shape)) / 2000
    single, double = (cuts_of(x.astype(t), 3, 5, time.astype(t) if sloped else None) for t in ("float32", "float64"))
    assert (single == double).all()
    assert (abs(single - [400, 700, 1200]) < 30).all()
