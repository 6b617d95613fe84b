"""SN: the self-normalized test of Heinrichs and Dette (2021)."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from jaxtyping import Float

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like, positions
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.series import Series
from snjax._stats.published.comparators.base import CostlyMethod
from snjax._stats.published.comparators.local_linear import cross_validated_bandwidth, estimate

BLOCK = 20
FRACTIONS = np.arange(1, 5) / 5


@dataclass(frozen=True)
class SelfNormalizedL2(CostlyMethod):
    """The squared L2 distance of the mean from a constant, over its mean absolute deviation between subsamples."""

    name = "sn"

    def _least(self) -> int:
        return BLOCK

    def _test(
        self, backend: Primitives, series: Series, options: Options
    ) -> tuple[Float[Array, " series"], Float[Array, " series"]]:
        xp = backend.xp
        x, n, i = series.values, series.count, positions(backend, series.values)
        bandwidth = cross_validated_bandwidth(backend, series)

        # The subsamples take the first fifth, two fifths, ... of every whole block. They stand side by side.
        subsamples = [(i % BLOCK < round(BLOCK * share)) & (i < n - n % BLOCK) for share in FRACTIONS]
        used = like(backend, xp.concatenate([*subsamples, i < n], 1), x)
        means = estimate(backend, xp.tile(x, 5), used, xp.tile(bandwidth, 5)).reshape(len(x), 5, x.shape[1])
        distance = xp.where((i < n)[:, None], means**2, 0).sum(0)

        normalizer = (like(backend, FRACTIONS[:, None], x) * xp.abs(distance[:-1] - distance[-1])).mean(0)
        statistic = distance[-1] / (normalizer + EPSILON**2)
        return statistic, backend.special.ndtr(-statistic * like(backend, _bridge_sizes(), x)).mean(0)


@cache
def _bridge_sizes() -> Float[Array, "quantiles 1"]:
    """Quantiles of the mean |bridge| at the fractions. Under the null, the statistic is N(0, 1) over that."""
    from scipy.stats import qmc

    covariance = np.minimum.outer(FRACTIONS, FRACTIONS) - np.outer(FRACTIONS, FRACTIONS)
    bridges = qmc.MultivariateNormalQMC(np.zeros(4), covariance, seed=0).random(2**16)
    return np.quantile(np.abs(bridges).mean(1), (np.arange(512) + 0.5) / 512)[:, None]
