"""Tell where a filter has left nothing in a spectrum but leakage from the two ends of the series.

The cosine modes of a stop band all hold the same two numbers, one from each end. So they are far from independent,
and say little of a variance. A taper removes such leakage, and leaves other power as it is.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like, positions

NEIGHBOURS = 3.0
"""The standard deviation, in modes, of the Gaussian window that smooths a periodogram."""

LEAST_KEPT, LEAST_STOP_BAND = 0.05, 4
"""A stop band is at least LEAST_STOP_BAND modes in which the taper keeps less than LEAST_KEPT of the power."""


class Periodograms(NamedTuple):
    """Two smoothed periodograms, each summed over the copies of the noise: without a taper, and with Hann's."""

    raw: Float[Array, "modes series"]
    tapered: Float[Array, "modes series"]

    @classmethod
    def of(
        cls, backend: Primitives, y: Float[Array, "copies modes series"], count: Int[Array, " series"]
    ) -> "Periodograms":
        """Compute both periodograms from the cosine modes `y`, on which Hann's taper is a second difference."""
        xp, k = backend.xp, positions(backend, y[0])
        wide = xp.concatenate([y[:, 2:0:-1], y, 0 * y[:, :2]], 1)
        tapered = (y - (wide[:, :-4] + wide[:, 4:]) / 2) / 1.5**0.5
        return cls(*(smoothed(backend, (each**2).sum(0), (k > 0) & (k < count)) for each in (y, tapered)))

    def have_stop_band(self) -> Bool[Array, " series"]:
        """Whether the taper removes nearly all the power of enough modes for them to count as a stop band."""
        return (self.tapered < LEAST_KEPT * self.raw).sum(0) >= LEAST_STOP_BAND

    def leaked_share(
        self, backend: Primitives, squares: Float[Array, "contrasts modes"], gain: Float[Array, "modes series"]
    ) -> Float[Array, "contrasts series"]:
        """How much of the variance of some contrasts is leakage. Their squared modes are `squares` times `gain`."""
        raw, tapered = (backend.matmul(squares, gain * each) for each in self)
        return backend.xp.maximum(1 - tapered / (raw + EPSILON**3), 0)


def smoothed(
    backend: Primitives, power: Float[Array, "modes series"], inside: Bool[Array, "modes series"]
) -> Float[Array, "modes series"]:
    """A Gaussian moving average of `power` over the modes that are `inside`. It is zero at the other modes."""
    k, weight = np.arange(len(power)), like(backend, inside, power)
    window = like(backend, np.exp(-np.minimum(((k[:, None] - k) / NEIGHBOURS) ** 2 / 2, 40)), power)
    return weight * backend.matmul(window, weight * power) / (backend.matmul(window, weight) + EPSILON)
