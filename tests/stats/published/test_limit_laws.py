import numpy as np
import pytest
from scipy import integrate, stats

from snjax._stats.published.limit_laws import MOTION_OVER_BRIDGE, MOTIONS

pytestmark = pytest.mark.on_numpy


def test_known_values():
    np.testing.assert_allclose(MOTIONS.sf([1, 2, 3, 5]), [0.5, 0.10977, 0.022873, 9.886e-4], rtol=1e-4)
    assert MOTIONS.sf(10) == pytest.approx(3.84e-7, rel=2e-3)
    assert MOTIONS.ppf(0.95) == pytest.approx(2.5019, abs=1e-4)
    assert MOTION_OVER_BRIDGE.ppf(0.95) == pytest.approx(3.1390, abs=1e-4)


@pytest.mark.parametrize("x", [0.7, 2.0, 6.0])
def test_against_scipys_kolmogorov_law(x):
    k = np.arange(200)

    def motion_exceeds(u):
        return 4 * ((-1.0) ** k * stats.norm.sf((2 * k + 1) * u)).sum()

    expected = integrate.quad(lambda d: stats.kstwobign.pdf(d) * motion_exceeds(x * d), 0.1, 5)[0]
    assert MOTION_OVER_BRIDGE.sf(x) == pytest.approx(expected, rel=1e-4)


def test_ends_and_inverse():
    assert MOTIONS.sf([-1, 0]).tolist() == [1, 1]
    assert np.isnan(MOTIONS.ppf([-0.1, 1.1])).all()
    q = np.array([0.001, 0.3, 0.999999])
    np.testing.assert_allclose(MOTIONS.cdf(MOTIONS.ppf(q)), q, rtol=1e-6)
