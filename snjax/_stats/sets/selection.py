"""Choose among proposed changes by backward elimination, and judge each set on the way as a whole.

A set has the likelihood L = sum_S p_S Q_S^(-(M - 1) / 2), averaged over the spectra S. So without its changes the
series may be persistent noise, and with them it may be white. The weights p_S are the prior ones times the factor of
restricted likelihood, since fitted changes make any noise look whiter than it is. The evidence for one change is the
log of the ratio of L with it to L without it, with four allowances:

- It counts by the share of the degrees of freedom that the fit leaves.
- Where the pieces beside the change are rougher than the record, its gain in the fit is divided by that ratio.
- In skewed noise, the mean of a brief piece has a long tail. Bernstein's inequality says by how much to discount it.
- Its date was searched for, and between brief pieces there are more dates to try.

The set that is chosen has the largest sum of that evidence, less a price for each change.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.changes.least_squares import best_row
from snjax._stats.columns import like, pad, pick, positions
from snjax._stats.sets.fit import Fit
from snjax._stats.sets.forms import Form
from snjax._stats.sets.spikes import SHORTEST
from snjax._stats.spectrum.bayes_factor import log_sum_exp


class Proposals(NamedTuple):
    """The cuts of a stretch of the record, between its start and its stop. Cuts that are not there lie at the stop.

    Attributes:
        edges: The start, the cuts and the stop, as numbers of values.
        roughness: The `roughness_before` each of those edges.
        length: The number of values in the whole record.
    """

    edges: Int[Array, "edges series"]
    roughness: Float[Array, "edges lanes"]
    length: Int[Array, " series"]


class Selection(NamedTuple):
    """A set of changes.

    Attributes:
        kept: Which of the proposals are in it.
        evidence: For each of those, the log of one over its p-value, given the others. It may be below zero.
        score: The log-likelihood ratio of the set against none of the proposals, less the prices of its changes.
        log_weights: The log posterior weight of each spectrum for what the set leaves, up to a constant.
    """

    kept: Bool[Array, "changes series"]
    evidence: Float[Array, "changes series"]
    score: Float[Array, " series"]
    log_weights: Float[Array, "spectra series"]


def log_likelihood_of(backend: Primitives, squares: Array, log_prior: Array, count: Int[Array, " lanes"]) -> Array:
    """log L, from the `Fit.squares` along the first axis."""
    return log_sum_exp(backend, log_prior - like(backend, count - 1, squares) / 2 * backend.xp.log(squares))


def select(
    backend: Primitives,
    fit: Fit,
    count: Int[Array, " lanes"],
    log_prior: Float[Array, "spectra _lanes"],
    form: Form,
    proposals: Proposals,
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
        proposals: Where the changes of the fit lie.
        price: The log of one over the significance level.
        forced: Which changes are kept in any case.
        pooled: Where each series has several lanes, channel after channel, this gives its evidence from theirs.
    """
    xp, edges = backend.xp, like(backend, proposals.edges, fit.squares)
    proposed, channels = proposals.edges[1:-1] < proposals.edges[-1], len(count) // max(edges.shape[1], 1)
    rows, length, n_bins = positions(backend, proposed), *(like(backend, n, edges) for n in (proposals.length, count))
    roughness = proposals.roughness
    tail = xp.abs(fit.skewness) / 3 * xp.sqrt(xp.tile(edges[-1] - edges[0], channels) / n_bins)

    def evidence_of(fit: Fit, left: Array) -> Array:
        neighbours = neighbours_of(backend, left)
        lengths = xp.maximum(over_pieces(backend, edges, neighbours), 1)
        (before, after), rough = (
            xp.tile(lengths, channels),
            over_pieces(backend, roughness, xp.tile(neighbours, channels)),
        )
        # The roughness of a piece is drawn towards that of the record, as if by SHORTEST more values.
        rough = (rough + SHORTEST) / (xp.stack([before, after]) + SHORTEST)
        ratio = xp.maximum((rough[0] * after + rough[1] * before) / (before + after), 1)
        losses = fit.losses(backend, form.n_terms) / ratio[:, None]
        squares = (fit.squares + xp.concatenate([0 * losses[:1], losses])).transpose(1, 0, 2)
        logs = log_likelihood_of(backend, squares, (log_prior - fit.log_determinant / 2)[:, None], count)
        share = 1 - like(backend, xp.tile(left.sum(0), channels) * form.n_terms + form.sloped, edges) / (n_bins - 1)
        z = xp.sqrt(2 * xp.maximum(share, 0) * xp.maximum(logs[0] - logs[1:], 0))
        skew = tail * xp.abs(1 / before - 1 / after) / xp.sqrt(1 / before + 1 / after)
        evidence = 2 * (z / (1 + xp.sqrt(1 + 2 * skew * z))) ** 2  # the e for which z = sqrt(2 e) + skew e
        return pooled(evidence) - xp.log(form.tries * length / 4 * (1 / lengths).sum(0))

    def step(state: tuple[Fit, Array, Array, Selection, Array]) -> tuple[Fit, Array, Array, Selection, Array]:
        """Weigh the changes that are left, and drop the weakest. Scores count from that of all the proposals."""
        fit, left, score, best, going = state
        evidence = evidence_of(fit, left)
        log_weights = log_prior - (fit.log_determinant + (n_bins - 1) * xp.log(fit.squares)) / 2
        better, here = going & (score >= best.score), Selection(left, evidence, score, log_weights[:, : len(score)])
        best = Selection(*(xp.where(better, *pair) for pair in zip(here, best, strict=True)))

        weakest, top = best_row(backend, xp.where(left & xp.logical_not(forced), -evidence, -np.inf))
        going, fewer = top > -np.inf, fit
        for term in range(form.n_terms):
            fewer = fewer.without(backend, xp.tile(weakest, channels) * form.n_terms + term)
        fit = fewer._replace(squares=xp.where(xp.tile(going, channels), fewer.squares, fit.squares))
        score = score + xp.where(going, price - pick(backend, evidence, weakest), 0)
        return fit, left & ~(going & (rows == weakest)), score, best, going

    zeros = like(backend, xp.zeros_like(proposed), fit.squares)
    start = fit, proposed, zeros[0], Selection(proposed, zeros, zeros[0], 0 * fit.squares[:, : len(length)]), length > 0
    fit, _, score, best, _ = backend.repeat(step, start, lambda state: state[-1].any())
    return best._replace(score=best.score - score), fit


def neighbours_of(backend: Primitives, left: Bool[Array, "changes series"]) -> Int[Array, "2 changes series"]:
    """For each cut, the rows among the edges of its two nearest neighbours that are `left`, or of the ends."""
    xp, own, last = backend.xp, positions(backend, left) + 1, len(left) + 1
    before = backend.cummax(pad(backend, xp.where(left, own, 0)[:-1], 1, 0))
    after = last - backend.cummax(pad(backend, xp.where(left, last - own, 0)[:0:-1], 1, 0))[::-1]
    return xp.stack([before, after])


def over_pieces(
    backend: Primitives, sums: Float[Array, "edges lanes"], neighbours: Int[Array, "2 changes lanes"]
) -> Float[Array, "2 changes lanes"]:
    """From prefix sums at the edges, the sum over the piece before each cut, and over that after it."""
    before, after = (backend.xp.take_along_axis(sums, rows, 0) for rows in neighbours)
    return backend.xp.stack([sums[1:-1] - before, after - sums[1:-1]])
