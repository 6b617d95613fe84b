"""The search for a set of changes as `test` makes it: on the bins alone, so that each change lies between two bins."""

from collections.abc import Callable
from functools import partial

from jaxtyping import Float

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.columns import like, positions
from snjax._stats.preprocessing.bins import Bins
from snjax._stats.preprocessing.prefix_sums import PrefixSums
from snjax._stats.sets.fit import fit_changes
from snjax._stats.sets.forms import BENDS, STEPS, STEPS_AND_BENDS, Form
from snjax._stats.sets.least_squares import with_ends
from snjax._stats.sets.proposals import best_break, best_step, more_cuts, moved_cuts
from snjax._stats.sets.selection import Proposals, select
from snjax._stats.sets.spikes import SHORTEST, roughness_before, without_spikes
from snjax._stats.spectrum.bayes_factor import log_sum_exp

TRIES = {STEPS: 5.0, BENDS: 2.0, STEPS_AND_BENDS: 20.0}
"""The allowance for the search over the dates, `Proposals.tries`, for each form of change on the bins of a test.

The null distribution of that test is calibrated with these values.
"""


def likeliest_set(
    backend: Primitives,
    bins: Bins,
    form: Form,
    most: int,
    spectra: Callable[[int], Array],
    log_prior: Float[Array, "spectra 1"],
    price: float = 0.0,
) -> tuple[Float[Array, " series"], Float[Array, "modes series"]]:
    """Search the bins for the best set of up to `most` changes of this `form`.

    Returns the set's log-likelihood less the prices of its changes, and the data of that likelihood: the weighted
    cosine modes of the series without its spikes. The likelihood is on the scale of `family.log_likelihood` for those
    modes. With sloped pieces it includes a line, for which no price is taken.

    Each change already pays for the search for its date, so with a `price` of log(1 / alpha) each is significant at
    that level. The search has loops, and so no gradient.
    """
    xp, n, rows = backend.xp, bins.count, positions(backend, bins.sums)
    x = without_spikes(backend, bins.means(backend), n)
    time = like(backend, rows, x) / like(backend, n, x)
    if form.sloped:
        between = search = partial(best_break, backend, x, time, form, SHORTEST + 1)
    else:
        flat = partial(best_step, backend, PrefixSums.of(backend, x[:, None]), 1.0, SHORTEST)
        between, search = partial(flat, episodes=False), partial(flat, episodes=True)
    room = xp.minimum(n // (SHORTEST * form.n_terms + 1), most)
    cuts, _ = more_cuts(backend, search, xp.broadcast_to(n, (most, len(n))), n, room, xp.zeros_like(x[0]))
    cuts = moved_cuts(backend, between, cuts, n, n > 0) if form.sloped else cuts

    steps = like(backend, (rows >= cuts[:, None]) & (rows < n), x)
    bends = steps * like(backend, rows + 1 - cuts[:, None], x) / like(backend, n, x)
    terms = xp.stack([steps] * form.jumps + [bends] * form.sloped, 1).reshape(-1, *x.shape)
    regressors = xp.concatenate([time[None], terms]) if form.sloped else terms
    fit, modes, _ = fit_changes(backend, bins._replace(sums=x * bins.sizes), regressors, form.sloped, spectra)
    edges = with_ends(backend, cuts, n)
    roughness = xp.take_along_axis(roughness_before(backend, x, n), edges, 0)
    best, none = select(backend, fit, Proposals(edges, roughness, n, n, form, TRIES[form], log_prior), price)
    unchanged = log_sum_exp(backend, log_prior - like(backend, n - 1, x) / 2 * xp.log(none.squares))
    return unchanged + best.score, modes
