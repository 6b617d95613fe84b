"""`memory="long"`: noise that may wander on every time scale, up to 1/f.

The statistic is a likelihood ratio of the cosine modes y:

    T = log p(y | a change) - log sum_j lambda_j p(y | null spectrum j, no change)

The weights lambda are the least favourable mixture of Elliott et al. (2015): the null spectra that best
mimic a change. The p-value is the largest tail of T under any one null spectrum, so the significance level does not
rest on how well that mixture was found.
"""

import numpy as np
from jaxtyping import Bool, Float, Int

from snjax._core.arrays import Array, Fields
from snjax._core.primitives import Primitives
from snjax._stats.columns import like
from snjax._stats.cosines import look_up
from snjax._stats.cusum.calibrated import cusum_test
from snjax._stats.cusum.dwarfing import LIMIT, unless_dwarfed
from snjax._stats.method import answer
from snjax._stats.noise.auto import AutoMemory
from snjax._stats.noise.model import BinTest, NoiseModel
from snjax._stats.noise.short import ShortMemory
from snjax._stats.preprocessing.bins import Binned
from snjax._stats.spectrum import null_distribution
from snjax._stats.spectrum.alternatives import NEVER, SLOW
from snjax._stats.spectrum.bayes_factor import log_bayes_factors, log_sum_exp
from snjax._stats.spectrum.contrasts import Posterior, SpectrumPrior, posterior_from_residuals
from snjax._stats.spectrum.family import COEFFICIENT, EXPONENT, GRID, Spectra, log_likelihood, row_of
from snjax._stats.spectrum.modes import modes_of
from snjax._stats.spectrum.wandering import WanderingMean
from snjax._stats.student import VarianceEstimate

SPECTRA_WITH_CHANGE = {(0, 0): 0.72, (0, -0.4): 0.02, (0, 0.3): 0.1, (0, 0.6): 0.02, (0.6, 0): 0.13}
"""The prior weights of the noise's spectra if there is a change, by power-law exponent and AR(1) coefficient.

They affect only the power of the test.
"""

ROWS = np.array([row_of(*spectrum) for spectrum in SPECTRA_WITH_CHANGE], "int32")


def _shapeless_excess(k: Float[Array, " modes"]) -> Float[Array, "excesses modes"]:
    """The spectra that a change of no particular shape adds to the noise at the modes k: four forms in three sizes."""
    slow = [k**-2.0, k**-3.0, *(1 / (edge + edge * (k / edge) ** 8) for edge in (8, 24))]
    return np.array([size * shape for size in (300, 3e4, 1e7) for shape in slow])


SHAPELESS = WanderingMean(_shapeless_excess, Spectra(((0, 0, 0),)), weight=0.01)
"""The prior for a change of no particular shape, in white noise."""


def null_spectra(count: int) -> Bool[Array, " spectra"]:
    """Which spectra of the family fall no faster than 1/f over the slowest quarter of the modes.

    A power law may not flatten towards the fastest modes: it would pass for a change in white noise.
    """
    every, last = GRID.on_modes(count), max(count // 4, 4)
    flattens = ((EXPONENT > 0) & (COEFFICIENT < 0))[:, 0]
    return (every[:, 0] <= 1.001 * last * every[:, last - 1]) & ~flattens


def log_likelihood_with_change(
    backend: Primitives, y: Float[Array, "modes series"], count: Int[Array, " series"], fit: Float[Array, "_ series"]
) -> Float[Array, " series"]:
    """The log marginal likelihood of the cosine modes y if there is a change, over its shapes and the noise's spectra.

    `fit` is the log-likelihood of each spectrum of the family without a change.
    """
    xp, log_weights = backend.xp, like(backend, np.log([*SPECTRA_WITH_CHANGE.values()])[:, None], y)
    shaped = fit[ROWS] + log_bayes_factors(backend, y, count, SLOW, GRID.take(ROWS)) + log_weights
    return log_sum_exp(backend, xp.concatenate([shaped, SHAPELESS.log_likelihoods(backend, y, count)]))


def least_favourable_test(backend: Primitives, data: Binned) -> Fields:
    """The likelihood-ratio test of a change against the least favourable mixture of null spectra.

    Returns the log ratio, and its largest tail probability under any one null spectrum as the p-value.
    """
    count, y = data.bins.count, modes_of(backend, data.bins)
    fit = log_likelihood(backend, y, count)
    without_change = log_sum_exp(backend, fit + look_up(backend, _log_mixture, count, y))
    statistic = log_likelihood_with_change(backend, y, count, fit) - without_change
    pvalue = unless_dwarfed(backend, data, null_distribution.sf(backend, "long", statistic, count, y), LIMIT)
    return answer(backend, statistic, pvalue, 0 * statistic)


def _log_mixture(count: int) -> Float[Array, " spectra"]:
    """The log weight of each spectrum in the least favourable mixture for `count` bins, from a stored table."""
    weights = null_distribution.table("mixture")(count)
    return np.log(weights, out=np.full_like(weights, NEVER), where=weights > 0)


class LongMemory(NoiseModel):
    """Noise that may wander on every time scale, up to 1/f.

    It covers the noise of `"short"` and of `"auto"` too: each answer is the most cautious of the three.
    """

    name = "long memory"
    phrase = "allowing for long memory"
    keyword = 'memory="long"'
    tests = (
        BinTest(cusum_test, fine=False, compile_seconds=2),
        AutoMemory.tests[0]._replace(pools=False),
        BinTest(least_favourable_test),
    )
    prior = SpectrumPrior(1.2)
    odds_of_long_memory = 30

    def contrast_variances(
        self, backend: Primitives, contrasts: Float[Array, "contrasts bins series"], data: Binned
    ) -> list[VarianceEstimate]:
        auto = AutoMemory().prior_for(data)  # its candidates include those of the other two
        posterior = posterior_from_residuals(backend, auto, contrasts, data.bins, fitted=data.fitted)
        return [
            _under(backend, posterior, auto, each).average(backend) for each in (self.prior, ShortMemory.prior, auto)
        ]


def _under(backend: Primitives, posterior: Posterior, old: SpectrumPrior, new: SpectrumPrior) -> Posterior:
    """Reweight a `posterior` from the `old` prior to a `new` one, whose candidates are the first ones of the old."""
    kept, odds = posterior.within(new), np.log(new.weights / old.weights[: len(new.weights)])
    return kept._replace(log_weights=kept.log_weights + like(backend, odds, kept.log_weights))


MODEL = LongMemory
