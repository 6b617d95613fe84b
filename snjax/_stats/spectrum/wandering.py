"""A change of no particular shape: a mean that wanders, so that its slow modes stand far above the noise.

Such a mean is taken to be a Gaussian process. Together with noise of the spectrum S, mode k then has the variance

    S_k (1 + V_k),

where V falls steeply with k. So its likelihood is that of one more spectrum, and needs no search for a shape.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like
from snjax._stats.cosines import look_up
from snjax._stats.spectrum.family import Spectra, inner_products, whitened


@dataclass(frozen=True, eq=False)
class WanderingMean:
    """A prior on a wandering mean, under which mode k has the variance S_k (1 + V_k).

    Every pair of an excess V and a noise spectrum S has the same weight.

    Attributes:
        excess: Gives the rows of V from the numbers k of the modes.
        noise: The spectra S.
        weight: The prior weight of them all.
    """

    excess: Callable[[Array], Array]
    noise: Spectra
    weight: float

    def on_modes(self, count: int) -> Float[Array, "spectra modes"]:
        """Each spectrum S (1 + V) on the modes from 1 to `count - 1`. NumPy computes it, for use in tables."""
        return (self._factors(count)[:, None, 1:] * self.noise.on_modes(count)).reshape(-1, count - 1)

    def log_likelihoods(
        self, backend: Primitives, y: Float[Array, "modes series"], count: Int[Array, " series"]
    ) -> Float[Array, "spectra series"]:
        """The `log_likelihood` of the family for each S (1 + V), plus the logarithm of its prior weight."""
        products = inner_products(backend, 1 / self._factors(len(y)), y**2, count, self.noise)
        squares = whitened(backend, self.noise, *products)
        logs = backend.xp.log(squares.reshape(len(squares) * squares.shape[1], y.shape[1]) + EPSILON**3)
        return look_up(backend, self._constants, count, y) + logs * like(backend, (1 - count) / 2, y)

    def _factors(self, modes: int) -> Float[Array, "excesses modes"]:
        """The factor 1 + V_k by which each excess V raises the variance of each mode."""
        return 1 + self.excess(np.arange(modes, dtype=float).clip(1))

    def _constants(self, count: int) -> Float[Array, " spectra"]:
        """Each spectrum's log prior weight, less half its log determinant."""
        every = self.on_modes(count)
        return np.log(self.weight / len(every)) - np.log(every).sum(1) / 2
