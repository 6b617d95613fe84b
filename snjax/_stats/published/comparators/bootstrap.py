"""BT: the multiplier bootstrap of Bücher et al. (2020)."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like, pad, positions
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.series import Series
from snjax._stats.published.comparators.base import SeededMethod, simulated_pvalue
from snjax._stats.published.paper import cube_root


@dataclass(frozen=True)
class Bootstrap(SeededMethod):
    """The L2 norm of the CUSUM, against a block multiplier bootstrap. `"bootstrap"` is short for `Bootstrap()`.

    It is here for comparison with the paper. The statistic is given in standard deviations of the series.

    Attributes:
        seed: The seed of the random multipliers, which all the series share.
        draws: The number of bootstrap samples. The least p-value is 1 / (draws + 1).
    """

    name = "bootstrap"

    def _test(
        self, backend: Primitives, series: Series, options: Options
    ) -> tuple[Float[Array, " series"], Float[Array, " series"]]:
        xp = backend.xp
        x, n, i = series.values, series.count, positions(backend, series.values)
        count = like(backend, n, x)
        x = x / xp.sqrt((x**2).sum(0) / count + EPSILON**2)

        def window_sum(y: Array, start: Array, stop: Array) -> Array:
            sums = pad(backend, backend.cumsum(y), 1, 0)
            start, stop = (xp.take_along_axis(sums, xp.clip(edge, 0, n), 0) for edge in (start, stop))
            return stop - start

        window, inside = (i - n // 3, i + n // 3 + 1), like(backend, i < n, x)
        residuals = inside * (x - window_sum(x, *window) / xp.maximum(window_sum(inside, *window), 1))
        block = cube_root(backend, n)
        blocks = window_sum(residuals, i + 0 * n, i + block) / xp.sqrt(like(backend, block, x))

        multipliers = like(backend, np.random.default_rng(self.seed).standard_normal((len(x), self.draws)), x)
        drift = backend.matmul(multipliers.T, blocks) / count

        def advance(state: tuple[Values, Array, Array]) -> tuple[Values, Array, Array]:
            k, bridge, squares = state  # step by step, so that no array holds every draw's whole path
            bridge = bridge + multipliers[k][:, None] * blocks[k] - drift * inside[k]
            return k + 1, bridge, squares + bridge**2

        squares = backend.repeat(advance, (0, 0 * drift, 0 * drift), lambda state: state[0] < len(x))[2]
        observed = (backend.cumsum(x) ** 2).sum(0)
        return xp.sqrt(observed + EPSILON**2) / count, simulated_pvalue(backend, observed, squares)
