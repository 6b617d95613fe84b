"""A p-value is never smaller than a record of rare events can support."""

import itertools
import math

import numpy as np
import pytest

import snjax
from support import step

KINDS = {
    "rare events": lambda rng, shape: rng.random(shape) < 4 / shape[1],
    "sparse counts": lambda rng, shape: rng.poisson(0.1, shape),
    "coarse rounding": lambda rng, shape: np.round(rng.normal(0, 0.3, shape)),
    "rare events in faint noise": lambda rng, shape: (rng.random(shape) < 4 / shape[1]) + rng.normal(0, 0.02, shape),
}


@pytest.mark.on_numpy
@pytest.mark.parametrize("n", [30, 70])
@pytest.mark.parametrize("kind", KINDS)
def test_the_level_holds_far_in_the_tail(rng, kind, n):
    assert snjax.test(KINDS[kind](rng, (6000, n)), alpha=0.001, backend="numpy").reject.mean() <= 0.0025


@pytest.mark.on_numpy
@pytest.mark.parametrize("n", [30, 70])
def test_a_handful_of_spikes_is_no_change_of_variance(rng, n):
    x = rng.standard_normal((6000, n)) * np.where(rng.random((6000, n)) < 4 / n, 30, 1)
    assert snjax.test(x, feature="variance", alpha=0.001, backend="numpy").reject.mean() <= 0.0025


@pytest.mark.parametrize("null", ["constant", "zero"])
def test_no_placing_of_three_events_beats_the_number_of_placings(null):
    x = np.zeros((math.comb(40, 3), 40))
    np.put_along_axis(x, np.array(list(itertools.combinations(range(40), 3))), 1, 1)
    assert snjax.test(x, null=null).pvalue.min() > 1 / len(x)


@pytest.mark.on_numpy
def test_the_floor_reaches_joint_tests_and_segments():
    x = np.zeros((2, 40))
    x[:, [17, 18, 20]] = 1
    assert snjax.test(x, joint=0, backend="numpy").pvalue > 1e-3
    assert not snjax.segment(x, alpha=1e-3, backend="numpy").n_changes.any()


@pytest.mark.on_numpy
def test_events_that_do_become_common_are_found(rng):
    assert snjax.test(step(40, 22), backend="numpy").pvalue < 1e-4
    assert snjax.test(rng.random((500, 100)) < 0.05 + step(100, 50, 0.5), backend="numpy").reject.mean() > 0.85
