"""The evidence for a whole set of changes, in a record that has to show its own spectrum.

Several steps pass for persistent noise as long as only one is fitted. So a set is searched for, once with flat pieces
and once with straight pieces that may jump, and each is judged against noise without a change:

    E = log sum over the two forms of (L_set / sum_S p_S L_S) exp(-price of the form)

L_set is the likelihood of the best set, less what the search for its dates gains by chance. The likelihoods under the
spectra S, whose prior weights are p_S, are of the same weighted bins.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like
from snjax._stats.preprocessing.bins import Bins
from snjax._stats.sets.forms import STEPS, STEPS_AND_BENDS, Form
from snjax._stats.sets.on_bins import likeliest_set
from snjax._stats.sets.spikes import typical_difference
from snjax._stats.spectrum.alternatives import NEVER
from snjax._stats.spectrum.bayes_factor import log_sum_exp
from snjax._stats.spectrum.family import Spectra, log_likelihood


class Search(NamedTuple):
    """The settings of the search for a set of changes of one form.

    Attributes:
        most: The most changes that a set may have.
        price: What is subtracted from the log-likelihood ratio of a set of this form, as a whole.
        least_spread: The least standard deviation of a series that is searched, in typical differences between
            neighbouring bins. A series with less is too rough for a set to pay that price.
    """

    form: Form
    most: int
    price: float
    least_spread: float


SEARCHES = (Search(STEPS, 12, 9, 1.42), Search(STEPS_AND_BENDS, 10, 10, 2.2))

AROUND_CHANGES = {(0, 0, 0): 0.45, (0, 0.3, 0): 0.2, (0.4, -0.2, 0): 0.35}
"""The prior weight of each spectrum (b, r, s) of the noise that a set leaves."""

CLEAR = 2
"""The evidence for a set of changes beyond which any further evidence counts only by a third.

In noise that evidence has a long tail, which would raise every small p-value of the test.
"""

MOST_TIES = 0.3003
"""The largest share of ties in a noisy series that is searched. No count of ties meets it exactly."""

_AROUND = Spectra(tuple(AROUND_CHANGES))


def log_factor_of_sets(
    backend: Primitives, bins: Bins, wanted: Bool[Array, " series"], spectra: Spectra, weights: Float[Array, " spectra"]
) -> Float[Array, " series"]:
    """The evidence E for a set of several changes: its log-likelihood ratio against noise alone, less a price.

    That noise has these `spectra` with their prior `weights`. Where no search is made, the ratio is taken to be
    NEVER, which stands for minus infinity. The result has no gradient.
    """
    # The fit depends a little on the precision, so every backend makes it in the same one.
    xp, dtype = backend.xp, bins.sums.dtype
    bins = Bins(*(backend.stop_gradient(each).astype("float32") for each in bins))._replace(count=bins.count)
    x = bins.centred(backend)
    sd = xp.sqrt((x**2).sum(0) / like(backend, bins.count, x))
    difference, never = typical_difference(backend, x[1:] - x[:-1], bins.count - 1), xp.full_like(sd, NEVER)

    def evidence(search: Search, *fields: Array) -> Array:
        bins = Bins(*fields)
        around, prior = (like(backend, np.log(each)[:, None], x) for each in ([*AROUND_CHANGES.values()], weights))
        changed, y = likeliest_set(backend, bins, search.form, search.most, _AROUND.on_modes, around)
        unchanged = log_sum_exp(backend, prior + log_likelihood(backend, y, bins.count, spectra))
        return changed - unchanged - search.price

    wanted = wanted & _shows_its_noise(backend, bins)
    factors = [
        backend.where_flagged(wanted & (sd > each.least_spread * difference), partial(evidence, each), never, *bins)
        for each in SEARCHES
    ]
    total = log_sum_exp(backend, xp.stack(factors)).astype(dtype)
    return xp.minimum(total, CLEAR + (total - CLEAR) / 3)


def _shows_its_noise(backend: Primitives, bins: Bins) -> Bool[Array, " series"]:
    """Whether a series may be searched for several changes: few of its bins tie, or it has no noise at all.

    It has no noise if no two moves from one bin to the next lie within three bins.

    Flat pieces would fit the runs of coarse values, such as dry spells or exceedances, far better than Gaussian noise.
    """
    moves = (backend.xp.abs(backend.xp.diff(bins.means(backend), axis=0)) > EPSILON) & bins.inside(backend)[1:]
    noisy = (moves[2:] & (moves[1:-1] | moves[:-2])).any(0)
    return (bins.ties(backend) < MOST_TIES) | ~noisy
