import dask.array
import jax
import numpy as np
import pytest
import xarray as xr
from scipy.stats import false_discovery_control

import snjax
from support import step


@pytest.mark.on_jax
def test_fdr_equals_scipys_on_every_kind_of_array(rng):
    p = rng.random((6, 7)) ** 4
    p[2, 3] = np.nan
    p[0, :2] = 0.01
    expected = np.full_like(p, np.nan)
    expected[~np.isnan(p)] = false_discovery_control(p[~np.isnan(p)])
    for given in (
        p,
        np.ma.masked_invalid(p),
        jax.numpy.asarray(p),
        dask.array.from_array(p, 3),
        xr.DataArray(p),
    ):
        np.testing.assert_allclose(snjax.fdr(given), expected, rtol=1e-5)
    np.testing.assert_allclose(jax.jit(snjax.fdr)(p), expected, rtol=1e-5)


@pytest.mark.on_numpy
def test_fdr_at_the_edges():
    assert snjax.fdr([]).shape == (0,)
    assert np.isnan(snjax.fdr([np.nan, np.nan])).all()
    with pytest.raises(ValueError, match="between 0 and 1"):
        snjax.fdr([0.1, 5])


def test_reject_follows_the_correction(rng):
    x = rng.standard_normal((40, 200)) + np.linspace(0, 1.5, 40)[:, None] * step(200, 100)
    x[0] = np.nan
    result = snjax.test(x, correction="holm")
    ordered = np.sort(result.pvalue[1:])
    expected = [min(1, max((39 - j) * ordered[j] for j in range(i + 1))) for i in range(39)]
    np.testing.assert_allclose(np.sort(result.pvalue_adjusted[1:]), expected)
    np.testing.assert_array_equal(result.reject, result.pvalue_adjusted <= 0.05)
    assert 0 < result.reject.sum() < snjax.test(x, correction="fdr").reject.sum()
