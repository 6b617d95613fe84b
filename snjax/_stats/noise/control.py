"""`control=`: another record shows the shape of the noise's spectrum. Its variance still comes from the series.

The statistic is the log Bayes factor for a change, averaged over the spectra j of the family:

    T = log sum_j P(j | the control, the series without a change) B_j

A short control leaves many spectra likely, and the test is as much more cautious.
"""

import numpy as np
from jaxtyping import Float

from snjax._core.arrays import Array, Fields
from snjax._core.primitives import Primitives
from snjax._stats.cosines import look_up
from snjax._stats.cusum.calibrated import with_safeguards
from snjax._stats.heteroscedasticity import inverse_local_sd
from snjax._stats.noise.model import BinTest, NoiseModel
from snjax._stats.preprocessing.bins import Binned, ReferenceNoise
from snjax._stats.spectrum import null_distribution
from snjax._stats.spectrum.alternatives import FORCED
from snjax._stats.spectrum.bayes_factor import log_bayes_factors, log_sum_exp
from snjax._stats.spectrum.contrasts import SpectrumPrior
from snjax._stats.spectrum.family import EXPONENTS, GRID, log_likelihood, reference_log_likelihood
from snjax._stats.spectrum.modes import modes_of


def control_test(backend: Primitives, data: Binned) -> Fields:
    """The test against a control: the log Bayes factor for a change, and its p-value.

    The p-value comes from the distribution that the statistic has in white noise that is known to be white.
    """
    assert isinstance(data.reference, ReferenceNoise)
    bins, count = data.bins, data.bins.count
    y = modes_of(backend, bins, inverse_local_sd(backend, bins.centred(backend)[None], count))
    fit = reference_log_likelihood(backend, data.reference) + log_likelihood(backend, y, count)
    fit = fit + look_up(backend, _log_prior, count, y)
    statistic = log_sum_exp(backend, fit - log_sum_exp(backend, fit) + log_bayes_factors(backend, y, count, FORCED))
    return with_safeguards(backend, data, statistic, null_distribution.sf(backend, "control", statistic, count, y))


def _log_prior(count: int) -> Float[Array, " spectra"]:
    """The log prior weight of each spectrum: the square of its log-log slope over the three slowest modes.

    Many spectra fit the fast modes of steep noise, and most of those flatten where a change lies. Equal weights would
    let them outvote the true one, until the control is long enough to settle it.
    """
    every = GRID.on_modes(count)
    return np.clip(np.log(every[:, 0] / every[:, 2]) / np.log(3), 0, 2) ** 2


class Control(NoiseModel):
    """Noise with the spectrum that the reference noise of a control shows."""

    name = keyword = "control"
    phrase = "against the control"
    tests = (BinTest(control_test),)
    prior = SpectrumPrior(EXPONENTS[-1])
