"""Bursts of loud noise, as the roughness of the values within each bin shows them."""

from jaxtyping import Float

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like, pad
from snjax._stats.cusum.tuning import MANY_TIES
from snjax._stats.preprocessing.bins import Bins
from snjax._stats.sets.spikes import capped_mean

BURST = 3
"""Bins that are more than so many times as rough as usual get less weight, however brief the stretch."""


def usual_roughness(backend: Primitives, rough: Float[Array, "bins lanes"], bins: Bins) -> Float[Array, " lanes"]:
    """The mean roughness of the bins, capped so that bursts hardly count. Among many ties, they are all the noise."""
    xp, n = backend.xp, like(backend, bins.count, rough)
    mean, usual = rough.sum(0) / n, capped_mean(backend, rough, n, 4)
    return xp.where(bins.ties(backend) > MANY_TIES, mean, usual) + EPSILON**2


def weights_against_bursts(
    backend: Primitives, rough: Float[Array, "bins lanes"], bins: Bins
) -> Float[Array, "bins lanes"]:
    """Weights that quieten bursts of noise. The residuals cannot show those, once cuts have been fitted to them."""
    xp, around = backend.xp, pad(backend, rough, 1, 1)
    loudest = xp.maximum(rough, xp.maximum(around[:-2], around[2:]))
    return 1 / xp.sqrt(xp.maximum(loudest / (BURST * usual_roughness(backend, rough, bins)), 1))
