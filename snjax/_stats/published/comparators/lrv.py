"""LRV: the classical CUSUM test, with an estimate of the long-run variance."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, centred, like, pad, positions, supremum
from snjax._stats.method import SeriesMethod
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.series import Series


@dataclass(frozen=True)
class LongRunVariance(SeriesMethod):
    """sup|CUSUM| / sqrt(n sigma^2), against Kolmogorov's distribution."""

    name = "lrv"

    def _test(
        self, backend: Primitives, series: Series, options: Options
    ) -> tuple[Float[Array, " series"], Float[Array, " series"]]:
        variance = like(backend, series.count, series.values) * long_run_variance(backend, series, series.values)
        statistic = supremum(backend, backend.cumsum(series.values) / variance**0.5, temperature=options.temperature)
        return statistic, _kolmogorov_tail(backend, statistic)


def long_run_variance(
    backend: Primitives, series: Series, residuals: Float[Array, "time series"]
) -> Float[Array, " series"]:
    """Estimate the long-run variance from the differences between neighbouring sums of m values.

    The block length m is chosen from the autocovariances of the `residuals`.
    """
    xp = backend.xp
    x, n = series.values, series.count
    residuals = centred(backend, residuals, series.inside(backend))
    covariances = [xp.abs((residuals[lag:] * residuals[: len(x) - lag]).sum(0)) for lag in range(6)]
    dependence = 1 - covariances[0] / (sum(covariances) + EPSILON**2)
    m = xp.maximum(xp.floor(xp.cbrt(like(backend, n, x)) * xp.sqrt(dependence)), 1).astype("int32")

    sums, i = pad(backend, backend.cumsum(x), 1, 0), positions(backend, x)
    start, middle, end = (xp.take_along_axis(sums, xp.minimum(i + k * m, n), 0) for k in range(3))
    squares = xp.where(i + 2 * m <= n, (2 * middle - start - end) ** 2, 0).sum(0)
    return squares / like(backend, 2 * m * (n - 2 * m + 1), x) + EPSILON**2


def _kolmogorov_tail(backend: Primitives, x: Float[Array, " series"]) -> Float[Array, " series"]:
    k = np.arange(1, 31)[:, None]
    terms = backend.xp.exp(-2 * like(backend, k**2, x) * backend.xp.maximum(x, 0.15) ** 2)  # it is 1 below 0.15
    return 2 * (like(backend, (-1.0) ** (k - 1), x) * terms).sum(0)
