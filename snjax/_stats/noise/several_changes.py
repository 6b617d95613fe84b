"""The evidence for a whole set of changes, in a record that has to show its own spectrum.

Several steps pass for persistent noise as long as only one is fitted. So a set is searched for, once with flat pieces
and once with straight pieces that may jump, and each is judged against noise without a change:

    E = log sum over the two forms of (L_set / sum_S p_S L_S) exp(-price of the form) - G

L_set is the likelihood of the best set, less a price for each change. Persistent noise also jumps if its innovations
have heavy tails, and G is what that explanation gains over Gaussian noise.
"""

import math
from functools import partial

import numpy as np
from jaxtyping import Bool, Float

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like
from snjax._stats.preprocessing.bins import Bins
from snjax._stats.sets.forms import STEPS, STEPS_AND_BENDS
from snjax._stats.sets.on_bins import likeliest_set
from snjax._stats.sets.spikes import typical_difference
from snjax._stats.spectrum.alternatives import NEVER
from snjax._stats.spectrum.bayes_factor import log_sum_exp
from snjax._stats.spectrum.family import Spectra, log_likelihood

FORMS = ((STEPS, 12, 9.0), (STEPS_AND_BENDS, 6, 13.0))
"""Each form, with the most changes that it may have, and its price."""

PRICE_OF_CHANGE = 1.5
"""What each change must gain, beyond what the search for its date gains by chance."""

AROUND_CHANGES = {(0, 0, 0): 0.4, (0, 0.3, 0): 0.15, (0, 0.6, 0): 0.05, (0.4, -0.2, 0): 0.3, (1, -0.3, 0): 0.1}
"""The prior weight of each spectrum (b, r, s) of the noise that a set leaves."""

LEAST_SPREAD = 1.33
"""In typical differences between neighbours. A series with a smaller standard deviation is too rough to hold a set."""

ROUNDS = 6
"""Of the EM algorithm that fits Student's distribution."""

_AROUND = Spectra(tuple(AROUND_CHANGES))


def log_factor_of_sets(
    backend: Primitives, bins: Bins, wanted: Bool[Array, " series"], spectra: Spectra, weights: Float[Array, " spectra"]
) -> Float[Array, " series"]:
    """E against these `spectra` with their prior `weights`, or NEVER where no search is made. It has no gradient."""
    xp, bins = backend.xp, Bins(*map(backend.stop_gradient, bins))
    x = bins.centred(backend)
    spread = xp.sqrt((x**2).sum(0) / like(backend, bins.count, x))
    smooth = spread > LEAST_SPREAD * typical_difference(backend, x[1:] - x[:-1], bins.count - 1)
    search = partial(_search, backend, spectra, weights)
    return backend.where_flagged(wanted & smooth, search, xp.full_like(spread, NEVER), *bins)


def _search(backend: Primitives, spectra: Spectra, weights: Array, *fields: Array) -> Float[Array, " series"]:
    bins, factors = Bins(*fields), []
    around, prior = (like(backend, np.log(each)[:, None], bins.sums) for each in ([*AROUND_CHANGES.values()], weights))
    for form, most, price in FORMS:
        changed, y = likeliest_set(backend, bins, form, most, _AROUND.on_modes, around, PRICE_OF_CHANGE)
        factors.append(changed - price - log_sum_exp(backend, prior + log_likelihood(backend, y, bins.count, spectra)))
    return log_sum_exp(backend, backend.xp.stack(factors)) - _gain_of_heavy_tails(backend, bins)


def _gain_of_heavy_tails(backend: Primitives, bins: Bins) -> Float[Array, " series"]:
    """G: the log-likelihood ratio of Student's t with 3 degrees of freedom to the Gaussian, or zero if that is more.

    Both are fitted to the innovations of AR(1), whose coefficient is the lag-one correlation of the bins.
    """
    xp, x = backend.xp, bins.centred(backend)
    inside, n = like(backend, bins.inside(backend)[1:], x), like(backend, bins.count - 1, x)
    innovations = x[1:] - x[:-1] * (x[1:] * x[:-1]).sum(0) / ((x**2).sum(0) + EPSILON**2)

    def fitted(weights: Array) -> tuple[Array, Array]:
        """The square of each innovation's score, and the variance that it is measured in."""
        squares = (innovations - (weights * innovations).sum(0) / weights.sum(0)) ** 2
        variance = (weights * squares).sum(0) / weights.sum(0) + EPSILON**2
        return squares / variance, variance

    scores, variance = fitted(inside)
    gaussian = -n / 2 * (xp.log(2 * math.pi * variance) + 1)
    for _ in range(ROUNDS):
        scores, variance = fitted(inside / (3 + scores))
    student = -n / 2 * xp.log(3 * math.pi**2 / 4 * variance) - 2 * (inside * xp.log1p(scores / 3)).sum(0)
    return xp.maximum(student - gaussian, 0)
