"""Choose among proposed changes by backward elimination, and judge each set on the way as a whole.

A set has the likelihood L = sum_S p_S Q_S^(-(M - 1) / 2), averaged over the spectra S with their prior weights p_S. So
without its changes the series may be persistent noise, and with them it may be white. The evidence for one change is
the log of the ratio of L with it to L without it, times the share of the degrees of freedom that the fit leaves. The
set that is chosen has the largest sum of that evidence, less a price for each change.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.changes.least_squares import best_row
from snjax._stats.columns import like, pick, positions
from snjax._stats.sets.fit import Fit
from snjax._stats.sets.forms import Form
from snjax._stats.spectrum.bayes_factor import log_sum_exp


class Selection(NamedTuple):
    """A set of changes.

    Attributes:
        kept: Which of the proposals are in it.
        evidence: For each of those, the log of one over its p-value, given the others. It may be below zero.
        score: The log-likelihood ratio of the set against none of the proposals, less the prices of its changes.
    """

    kept: Bool[Array, "changes series"]
    evidence: Float[Array, "changes series"]
    score: Float[Array, " series"]


def log_likelihood_of(backend: Primitives, squares: Array, log_prior: Array, count: Int[Array, " lanes"]) -> Array:
    """log L, from the `Fit.squares` along the first axis."""
    return log_sum_exp(backend, log_prior - like(backend, count - 1, squares) / 2 * backend.xp.log(squares))


def select(
    backend: Primitives,
    fit: Fit,
    count: Int[Array, " lanes"],
    log_prior: Float[Array, "spectra _lanes"],
    form: Form,
    proposed: Bool[Array, "changes series"],
    price: Values,
    forced: Values = False,
    pooled: Callable[[Array], Array] = lambda evidence: evidence,
) -> tuple[Selection, Fit]:
    """The best set, and the fit that is left once all but the `forced` changes have been dropped.

    Each change in that set, if it is not forced, has more `evidence` than the `price`.

    Args:
        backend: Gives the array functions.
        fit: The regression on all the proposed changes.
        count: The number of bins, M.
        log_prior: log p_S.
        form: What a change does to the mean.
        proposed: Which changes of the fit are there at all.
        price: The log of one over the significance level.
        forced: Which changes are kept in any case.
        pooled: Where each series has several lanes, channel after channel, this gives its evidence from theirs.
    """
    xp, rows, channels = backend.xp, positions(backend, proposed), len(count) // max(proposed.shape[1], 1)

    def step(state: tuple[Fit, Array, Array, Selection, Array]) -> tuple[Fit, Array, Array, Selection, Array]:
        """Weigh the changes that are left, and drop the weakest. Scores count from that of all the proposals."""
        fit, left, score, best, going = state
        k = like(backend, xp.maximum(left.sum(0), 1), score)
        squares = fit.squares + xp.concatenate([0 * fit.squares[None], fit.losses(backend, form.n_terms)])
        logs = log_likelihood_of(backend, squares.transpose(1, 0, 2), log_prior[:, None], count)
        share = 1 - (xp.tile(k, channels) * form.n_terms + form.sloped) / like(backend, count - 1, k)
        # Each piece is searched for its best date, and more pieces give more tries.
        evidence = pooled(xp.maximum(share, 0) * (logs[0] - logs[1:])) - xp.log(form.tries * xp.sqrt(k))
        better, here = going & (score >= best.score), Selection(left, evidence, score)
        best = Selection(*(xp.where(better, *pair) for pair in zip(here, best, strict=True)))

        weakest, top = best_row(backend, xp.where(left & xp.logical_not(forced), -evidence, -np.inf))
        going, fewer = top > -np.inf, fit
        for term in range(form.n_terms):
            fewer = fewer.without(backend, xp.tile(weakest, channels) * form.n_terms + term)
        fit = fewer._replace(squares=xp.where(xp.tile(going, channels), fewer.squares, fit.squares))
        score = score + xp.where(going, price - pick(backend, evidence, weakest), 0)
        return fit, left & ~(going & (rows == weakest)), score, best, going

    zeros = like(backend, xp.zeros_like(proposed), fit.squares)
    start = fit, proposed, zeros[0], Selection(proposed, zeros, zeros[0]), proposed.any(0)
    fit, _, score, best, _ = backend.repeat(step, start, lambda state: state[-1].any())
    return best._replace(score=best.score - score), fit
