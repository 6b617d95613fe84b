"""R2: the statistic of R1, against a simulation of it on Gaussian noise."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.columns import like
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.series import Series
from snjax._stats.published.comparators.base import SeededMethod, simulated_pvalue
from snjax._stats.published.comparators.gumbel import NORM, largest_deviation
from snjax._stats.published.comparators.local_linear import jackknife_kernel


@dataclass(frozen=True)
class Gaussian(SeededMethod):
    """The largest deviation of a local linear estimate, against simulation. `"gaussian"` is short for `Gaussian()`.

    It is here for comparison with the paper.

    Attributes:
        seed: The seed of the simulated noise.
        draws: The number of simulated series. The least p-value is 1 / (draws + 1).
    """

    draws: int = 1000

    name = "gaussian"

    def _test(
        self, backend: Primitives, series: Series, options: Options
    ) -> tuple[Float[Array, " series"], Float[Array, " series"]]:
        statistic, bandwidth = largest_deviation(backend, series, options.temperature)
        length = len(series.values)
        widths, maxima = (like(backend, x, statistic) for x in _maxima(length, self.seed, self.draws))
        # A series that gaps have shortened takes the null distribution of one with the same share in its window.
        nearest = backend.xp.abs(widths[:, None] - bandwidth * length / series.count).argmin(0)
        return statistic, simulated_pvalue(backend, statistic, maxima[:, nearest])


@lru_cache(maxsize=8)
def _maxima(length: int, seed: int, draws: int) -> tuple[Int[Array, " widths"], Float[Array, "draws widths"]]:
    """Simulate the null distribution of the largest deviation, on white noise of known variance.

    Returns bandwidths that are about 5% apart, and the statistic of each draw at each of them.
    """
    from scipy.fft import irfft, rfft

    widths = np.unique(np.geomspace(2, length // 4, int(20 * np.log(length))).round().astype(int))
    noise = rfft(np.random.default_rng(seed).standard_normal((draws, length), "float32"))
    offset = np.minimum(np.arange(length), length - np.arange(length))
    kernels = (rfft(jackknife_kernel(offset / h).astype("float32")) / float(NORM * h**0.5) for h in widths)
    maxima = [np.abs(irfft(noise * k, length)[:, h:-h]).max(1) for h, k in zip(widths, kernels, strict=True)]
    return widths, np.stack(maxima, 1)
