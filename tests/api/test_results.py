import dataclasses
import pickle
from pathlib import Path

import numpy as np
import pytest

import snjax
from support import assert_same, python, step


def test_a_result_is_frozen_readable_and_can_be_pickled(rng):
    result = snjax.test(rng.standard_normal(100) + step(100, 50, 3))
    assert "reject=True" in repr(result)
    assert "status=OK" in repr(result)
    assert isinstance(result.pvalue, np.float64)
    assert_same(pickle.loads(pickle.dumps(result)), result)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.pvalue = 0


@pytest.mark.on_numpy
def test_what_the_first_release_pickled_loads_in_a_new_process():
    code = f"""
import pickle
tested, located, segmented, *others = pickle.load(open({str(Path(__file__).with_name("released.pickle"))!r}, "rb"))
import snjax
assert isinstance(tested, snjax.TestResult) and (tested.reject, tested.n_valid) == (True, 120)
assert isinstance(located, snjax.LocateResult) and (located.index, located.first_change) == (70, 104)
assert isinstance(segmented, snjax.SegmentResult) and segmented.changes[0] == 70
assert others == [
    snjax.Status.CONSTANT, snjax.Paper(0.25), snjax.Bootstrap(3), snjax.Gaussian(4), snjax.features.exceedance(0.9),
    snjax.features.autocovariance(2), snjax.simulate.Rate(0.05, 0.01, 100, 0), snjax.paper.zero_mean_law,
]
print(located)
"""
    assert "index=70" in python(code)


@pytest.mark.on_numpy
def test_what_the_second_release_pickled_loads_in_a_new_process():
    code = f"""
import pickle
line, shaped, tested, *others = pickle.load(open({str(Path(__file__).with_name("second_release.pickle"))!r}, "rb"))
import snjax
assert isinstance(line, snjax.TrendResult) and round(line.slope, 4) == 0.0497
assert isinstance(shaped, snjax.ShapeResult) and (shaped.best, shaped.index) == (snjax.Shape.STEP, 70)
assert others == [
    snjax.Shape.BEND, snjax.Paper(0.25), snjax.Bootstrap(3), snjax.Gaussian(4), snjax.features.exceedance(0.9),
    snjax.features.autocovariance(2), snjax.paper.zero_mean_law, snjax.test, snjax.locate, snjax.segment, snjax.trend,
    snjax.shape, snjax.read,
]
print(tested)
"""
    assert "statistic=11.34" in python(code)
