"""R1: the largest deviation of a local linear estimate, of Bücher et al. (2021)."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.columns import like, positions, supremum
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.series import Series
from snjax._stats.published.comparators.base import CostlyMethod
from snjax._stats.published.comparators.local_linear import cross_validated_bandwidth, estimate, jackknife_kernel
from snjax._stats.published.comparators.lrv import long_run_variance

_GRID, _STEP = np.linspace(-1, 1, 2001, retstep=True)
_KERNEL = jackknife_kernel(_GRID)
NORM = float(np.sqrt((_KERNEL**2).sum() * _STEP))
"""The L2 norm of the jackknife kernel."""
ROUGHNESS = float(np.sqrt((np.diff(_KERNEL) ** 2).sum() / _STEP) / NORM)
"""The L2 norm of the jackknife kernel's derivative, over that of the kernel."""


@dataclass(frozen=True)
class Gumbel(CostlyMethod):
    """The largest deviation from the overall mean, against its Gumbel limit."""

    name = "gumbel"

    def _test(
        self, backend: Primitives, series: Series, options: Options
    ) -> tuple[Float[Array, " series"], Float[Array, " series"]]:
        xp = backend.xp
        statistic, bandwidth = largest_deviation(backend, series, options.temperature)
        windows = like(backend, series.count, statistic) / bandwidth - 2
        location = xp.sqrt(2 * xp.log1p(ROUGHNESS * windows / (2 * np.pi)))
        return statistic, -xp.expm1(-2 * xp.exp(-location * (statistic - location)))


def largest_deviation(
    backend: Primitives, series: Series, temperature: float
) -> tuple[Float[Array, " series"], Float[Array, " series"]]:
    """The largest deviation of the local linear estimate from the overall mean, and the estimate's bandwidth.

    The deviation is in standard errors of the estimate. Only times that are a bandwidth or more from the ends count.
    """
    xp = backend.xp
    x, i = series.values, positions(backend, series.values)
    bandwidth = cross_validated_bandwidth(backend, series)
    mean = estimate(backend, x, like(backend, series.inside(backend), x), bandwidth)
    error = NORM * xp.sqrt(long_run_variance(backend, series, x - mean) / bandwidth)
    interior = (i >= bandwidth) & (i < series.count - bandwidth)
    return supremum(backend, xp.where(interior, mean / error, 0), temperature=temperature), bandwidth
