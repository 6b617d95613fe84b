"""A series that was smoothed gets a warning, and a raw one does not."""

import numpy as np
import pytest
from scipy import ndimage

import snjax
from support import autoregressive, step

pytestmark = pytest.mark.on_numpy


@pytest.mark.parametrize("function", [snjax.test, snjax.trend, snjax.segment])
@pytest.mark.parametrize(("n", "window"), [(150, 11), (1440, 132)])
def test_a_running_mean_gets_a_warning(function, n, window, rng):
    smooth = np.convolve(rng.standard_normal(n + window), np.ones(window), "valid")
    with pytest.warns(UserWarning, match="looks smoothed"):
        function(smooth)


def test_so_does_another_filter_also_with_gaps_at_its_ends(rng):
    smooth = ndimage.gaussian_filter1d(rng.standard_normal(500), 12)
    with pytest.warns(UserWarning, match="looks smoothed"):
        snjax.test(np.pad(smooth, 20, constant_values=np.nan), memory="long")


def test_raw_series_get_none(rng, recwarn):
    white = rng.standard_normal((10, 400))
    for x in (white, white.cumsum(1), autoregressive(rng, 0.9, (10, 400)), white + step(400, 200, 50), step(400, 99)):
        for series in np.atleast_2d(x):
            snjax.test(series)
    assert not recwarn.list
