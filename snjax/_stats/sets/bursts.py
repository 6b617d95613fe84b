"""Bursts of loud noise, as the roughness of the values within each bin shows them."""

from jaxtyping import Float

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like, pad
from snjax._stats.cusum.tuning import MANY_TIES
from snjax._stats.preprocessing.bins import Bins
from snjax._stats.sets.spikes import capped_mean

BURST = 3
"""A bin gets less weight if it is more than this many times as rough as usual, however brief the burst."""


def usual_roughness(backend: Primitives, rough: Float[Array, "bins lanes"], bins: Bins) -> Float[Array, " lanes"]:
    """The mean roughness of the bins, with large values capped so that bursts of noise hardly count.

    Where many bins are tied, the bursts are all the noise that there is, so the plain mean is returned.
    """
    xp, n = backend.xp, like(backend, bins.count, rough)
    mean, usual = rough.sum(0) / n, capped_mean(backend, rough, n, 4)
    return xp.where(bins.ties(backend) > MANY_TIES, mean, usual) + EPSILON**2


def weights_against_bursts(
    backend: Primitives, rough: Float[Array, "bins lanes"], bins: Bins
) -> Float[Array, "bins lanes"]:
    """Weights for the bins, which are one except in and beside a burst of noise, where they scale it down.

    They come from the roughness, since the residuals cannot show a burst once cuts have been fitted to it.
    """
    xp, around = backend.xp, pad(backend, rough, 1, 1)
    loudest = xp.maximum(rough, xp.maximum(around[:-2], around[2:]))
    return 1 / xp.sqrt(xp.maximum(loudest / (BURST * usual_roughness(backend, rough, bins)), 1))
