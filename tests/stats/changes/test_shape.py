import numpy as np
import pytest
import xarray as xr

import snjax
from snjax import Shape
from support import autoregressive, reference

pytestmark = pytest.mark.on_numpy


def forms(t, at):
    return np.array([t >= at, t / t[-1], np.maximum(t - at + 1, 0) / (t[-1] - at + 1)])


@pytest.mark.parametrize("n", [40, 1003])
def test_clear_shapes_get_their_name_date_and_size(rng, n):
    at = int(0.6 * n)
    x = 1e-90 * (7 - 3 * forms(np.arange(n), at) + 1e-4 * rng.standard_normal((3, n)))
    x[:, n // 5 : n // 2] = np.nan
    found = snjax.shape(x)
    assert found.best.dtype == np.int8
    assert found.best.tolist() == list(Shape)
    assert found.index.tolist() == [at, -1, at]
    assert 1e90 * found.change == pytest.approx(-3, rel=1e-3)
    assert np.array([found.step, found.trend, found.bend]) == pytest.approx(np.eye(3), abs=0.02)


@pytest.mark.parametrize("years", [4, 30])
@pytest.mark.filterwarnings("ignore:the record spans")
def test_a_cycle_takes_nothing_from_the_change(rng, years):
    t = np.arange(12 * years)
    found = snjax.shape(
        2 * forms(t, 7 * years) + 9 * np.sin(t * np.pi / 6) + 0.02 * rng.standard_normal(len(t)), period=12
    )
    assert found.best.tolist() == list(Shape)
    assert found.change == pytest.approx(2, rel=0.03)


@pytest.mark.parametrize("years", [6, 25])
@pytest.mark.parametrize("gaps", [0, 0.3])
def test_the_size_is_that_of_a_regression_beside_the_months(rng, years, gaps):
    t = np.arange(12 * years)
    x = 2 * forms(t, 7 * years) + 9 * np.sin(t * np.pi / 6) + 0.2 * rng.standard_normal((3, len(t)))
    valid = rng.random(len(t)) >= gaps
    found = snjax.shape(np.where(valid, x, np.nan), period=12)
    assert found.best.tolist() == list(Shape)
    t, hinge = t[valid], t[valid & (t < found.index[Shape.BEND])][-1]
    fitted = [t >= found.index[Shape.STEP], t / np.ptp(t), np.maximum(t - hinge, 0) / (t[-1] - hinge)]
    for form, series, change in zip(fitted, x[:, valid], found.change, strict=True):
        design = np.column_stack([form, t[:, None] % 12 == np.arange(12)]).astype(float)
        assert change == pytest.approx(np.linalg.lstsq(design, series)[0][0], rel=1e-5)


def test_the_probabilities_are_honest_in_red_noise(rng):
    shapes = forms(np.arange(100), 55)
    found = snjax.shape(autoregressive(rng, 0.3, (400, 3, 100)) + shapes / shapes.std(1, keepdims=True))
    right, chances = found.best == np.arange(3), np.array([found.step, found.trend, found.bend])
    assert right.mean(0).min() > 0.8
    assert chances.sum(0) == pytest.approx(1)
    assert chances.max(0).mean() == pytest.approx(right.mean(), abs=0.06)


def test_observed_warming_is_a_bend():
    observed = xr.load_dataset(reference("data/climate/observed_annual.nc"))
    for name in ("gistemp", "hadcrut5", "cet"):
        assert observed[name].sncusum.shape().best == Shape.BEND
    assert 0.06 < observed.gistemp.sncusum.trend(per="decade").slope < 0.09
