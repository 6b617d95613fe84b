"""Residuals without a change, which shows what the spectrum is: stretches of a control, or differences of replicates."""

from typing import NamedTuple

from jaxtyping import Float, Int

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.spectrum.family import log_likelihood
from snjax._stats.spectrum.modes import cosines


class ReferenceNoise(NamedTuple):
    """Copies of the noise, each in its first `count` places, on bins as wide as those of the series.

    For replicates they lie on the series' own bins, and are in the unit of its `anomalies`: the variance of a sum of
    those, with any weights, is about the sum over the copies of the squares of the same sum.

    Attributes:
        copies: How many independent ones they are worth. Those that a series does not have are zero.
    """

    values: Float[Array, "copies bins series"]
    count: Int[Array, " series"]  # type: ignore[assignment]  # a tuple has a method of this name
    copies: Float[Array, " series"]


def reference_log_likelihood(backend: Primitives, reference: ReferenceNoise) -> Float[Array, "spectra series"]:
    """The log-likelihood of each spectrum of the family, whatever the size of the noise."""
    power = (cosines(backend, reference.values, reference.count) ** 2).sum(0)
    return reference.copies * log_likelihood(backend, backend.xp.sqrt(power + 1e-30), reference.count)
