"""Put what a pool of series has taught of their noise in the place of a prior on the spectrum.

The pool gives a weight to each spectrum that it was offered. These weights add up to less than one, and the rest stays
with the prior that a single record would have. Where that prior is on other spectra, each learnt weight goes to the
nearest of them.
"""

from functools import cache

import numpy as np
from jaxtyping import Float

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like
from snjax._stats.preprocessing.bins import LearntNoise
from snjax._stats.spectrum.contrasts import OF_ONE_RECORD
from snjax._stats.spectrum.family import Spectra

TAUGHT = OF_ONE_RECORD.without_curves
"""The spectra whose weights are learnt."""

COMPARED_MODES = 64
"""The number of cosine modes on which the distance between two spectra is measured. Every octave counts the same."""


def share_left(backend: Primitives, learnt: LearntNoise) -> Float[Array, " series"]:
    """The weight that the pool has not assigned to any spectrum, and that stays with the prior for a single record."""
    return backend.xp.maximum(1 - learnt.weights.sum(0), EPSILON)


def learnt_prior(
    backend: Primitives, learnt: LearntNoise, spectra: Spectra, own: Float[Array, "spectra 1"]
) -> Float[Array, "spectra series"]:
    """The prior weights of the `spectra` after learning from a pool. `own` are their weights for a single record.

    A spectrum that is nearest to none of the pool's, such as a candidate with a curve, keeps its whole weight.
    """
    nearest = like(backend, _nearest(spectra), learnt.weights)
    left = backend.xp.where(nearest.any(1, keepdims=True), share_left(backend, learnt), 1)
    return backend.matmul(nearest, learnt.weights) + left * like(backend, own / own.sum(), left)


@cache
def _nearest(spectra: Spectra) -> Float[Array, "spectra taught"]:
    """A matrix with a column for each `TAUGHT` spectrum, and a one in the row of the nearest of the `spectra`.

    The distance is the variance of the log ratio of two spectra. Of several that are equally near, the last is chosen.
    """
    ratios = np.log(spectra.on_modes(COMPARED_MODES)[::-1, None] / TAUGHT.on_modes(COMPARED_MODES))
    per_octave = 1 / np.arange(1, COMPARED_MODES)
    ratios -= np.average(ratios, 2, per_octave)[..., None]
    return np.eye(len(ratios))[::-1, np.average(ratios**2, 2, per_octave).argmin(0)]
