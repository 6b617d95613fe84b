"""The prior on what the changes of `segment` leave: noise of a short or a long memory, and perhaps a wandering mean."""

import math

import numpy as np
from jaxtyping import Float

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.columns import pad
from snjax._stats.noise import model
from snjax._stats.noise.model import NoiseModel
from snjax._stats.preprocessing.bins import Binned
from snjax._stats.preprocessing.screen import MIN_LENGTH
from snjax._stats.spectrum.bayes_factor import log_sum_exp
from snjax._stats.spectrum.family import Spectra
from snjax._stats.spectrum.wandering import WanderingMean

SHORT_MEMORY = {
    (0, -0.4, 0): 0.02,
    (0, 0, 0): 0.3,
    (0, 0.3, 0): 0.2,
    (0, 0.6, 0): 0.12,
    (0, 0.9, 0): 0.04,
    (0.4, -0.2, 0): 0.2,
    (0.4, 0.15, 0): 0.12,
}
"""The spectra (b, r, s) of noise with a short memory, and their prior weights within that kind."""
LONG_MEMORY = dict.fromkeys([(1, -0.6, 0), (1, -0.15, 0), (1.2, 0.15, 0)], 1 / 3)
"""The spectra (b, r, s) of noise with a long memory, and their prior weights within that kind.

The noise model gives the prior odds of a long memory against a short one.
"""

NOISE = Spectra((*SHORT_MEMORY, *LONG_MEMORY))

BESIDE_SLOPES = 8
"""The factor by which the prior odds of a long memory are raised when the pieces are sloped.

Sloped pieces absorb the slowest modes, so the residuals cannot show how strong the noise is in those.
"""


def _wandering_excess(k: Float[Array, " modes"]) -> Float[Array, "excesses modes"]:
    """The spectra that a wandering mean adds to the noise, at the modes k.

    Each is that of a random walk or its integral, and sinks below the noise near mode c.
    """
    return np.array([(c / k) ** b for b, c in [(2, 16), (2, 100), (4, 12), (4, 40)]])


WANDERING = WanderingMean(_wandering_excess, Spectra(((0, 0, 0), (0, 0.4, 0))), weight=0.02)
"""The prior for a mean that also changes gradually. It keeps a curve from being taken for a flight of steps."""


def spectra(count: int) -> Float[Array, "spectra modes"]:
    """The variance of each cosine mode of `count` bins: under the noise's spectra, and then with a wandering mean."""
    return np.vstack([NOISE.on_modes(count), WANDERING.on_modes(count)])


N_NOISE, N_SPECTRA = len(NOISE.members), len(spectra(MIN_LENGTH))


def log_prior(backend: Primitives, noise: NoiseModel, sloped: bool, data: Binned) -> Float[Array, "spectra _lanes"]:
    """The log prior weight of each of the `spectra`. Any reference noise updates the weights of the noise's spectra."""
    odds = noise.odds_of_long_memory * (BESIDE_SLOPES if sloped else 1)
    weights = [*SHORT_MEMORY.values(), *(odds * each for each in LONG_MEMORY.values())]
    logs = model.log_prior(backend, data, NOISE, np.array(weights)[:, None])
    wandering = math.log(WANDERING.weight / (N_SPECTRA - N_NOISE))
    return pad(backend, logs - log_sum_exp(backend, logs), 0, N_SPECTRA - N_NOISE, constant_values=wandering)


def log_odds_of_wandering(backend: Primitives, log_weights: Float[Array, "spectra series"]) -> Float[Array, " series"]:
    """The log posterior odds that the mean wanders, from the log posterior weight of each of the `spectra`."""
    return log_sum_exp(backend, log_weights[N_NOISE:]) - log_sum_exp(backend, log_weights[:N_NOISE])
