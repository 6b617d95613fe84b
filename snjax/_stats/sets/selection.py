"""Choose among proposed changes by backward elimination, and judge each set on the way as a whole.

A set has the likelihood L = sum_S p_S Q_S^(-(M - 1) / 2), averaged over the spectra S. So without its changes the
series may be persistent noise, and with them it may be white. The weights p_S are the prior ones times the factor of
restricted likelihood, since fitted changes make any noise look whiter than it is. The evidence for one change is the
log of the ratio of L with it to L without it, with four allowances:

- It counts by the share of the degrees of freedom that the fit leaves.
- Its date was searched for, and between brief pieces there are more dates to try.
- Where the pieces beside the change are rougher than the record, its gain in the fit is divided by that ratio.
- In skewed noise, the mean of a brief piece has a long tail. Bernstein's inequality says by how much to discount it.

The set that is chosen has the largest sum of that evidence, less a price for each change. The last two allowances have
no say in the order of the elimination: a burst of noise that left the fit early would hide the changes beside it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.columns import like, pad, pick, positions
from snjax._stats.sets.fit import Fit
from snjax._stats.sets.forms import Form
from snjax._stats.sets.least_squares import best_row
from snjax._stats.spectrum.bayes_factor import log_sum_exp

MOST_DISCOUNT = 7
"""The most by which the evidence that a change needs is lowered because the record has many other changes."""


class Proposals(NamedTuple):
    """The proposed cuts in a stretch of the record, and what is needed to weigh the evidence for them.

    A lane is one channel of one series. Where a series has several, the lanes come channel after channel.

    Attributes:
        edges: The start of the stretch, the cuts and its stop. Cuts that are not there lie at the stop.
        roughness: The `roughness_before` each of those edges, up to a constant.
        length: The number of values in the whole record.
        n_bins: The number of bins in the stretch, M.
        form: What a change does to the mean.
        tries: The allowance for the search over the dates. Where there is no change, the likeliest date of one has a
            likelihood ratio above R with a chance of at most about `tries` / R. It hardly depends on the length.
        log_prior: The log prior weight of each spectrum of the noise, log p_S.
        pooled: Gives the evidence of a series from that of its lanes.
    """

    edges: Int[Array, "edges series"]
    roughness: Float[Array, "edges lanes"]
    length: Int[Array, " series"]
    n_bins: Int[Array, " lanes"]
    form: Form
    tries: float
    log_prior: Float[Array, "spectra _lanes"]
    pooled: Callable[[Array], Array] = lambda evidence: evidence

    def in_lanes(self, backend: Primitives, x: Array) -> Array:
        """Repeat what belongs to a series for each of its lanes."""
        return backend.xp.tile(x, len(self.n_bins) // max(len(self.length), 1))

    def log_weights(self, backend: Primitives, fit: Fit, squares: Array) -> Array:
        """The log of each spectrum's weighted restricted likelihood, for these residual sums of `squares`.

        The last two axes of `squares` count the spectra and the lanes. These likelihoods add up to L, that of the set.
        """
        df = like(backend, self.n_bins - 1, squares)
        return self.log_prior - (fit.log_determinant + df * backend.xp.log(squares)) / 2

    def evidence(self, backend: Primitives, fit: Fit, left: Bool[Array, "changes series"]) -> tuple[Array, Array]:
        """The evidence for each change that is `left` in the fit, as a log-likelihood ratio less an allowance.

        Returns two versions. Both allow for the search for the date. The first also allows for locally rough and for
        skewed noise, and the second takes the noise to be Gaussian with an even variance.
        """
        xp, form, neighbours = backend.xp, self.form, _neighbours(backend, left)
        edges, n_bins, length = (like(backend, x, fit.squares) for x in (self.edges, self.n_bins, self.length))
        lengths = xp.maximum(_over_pieces(backend, edges, neighbours), 1)
        before, after = self.in_lanes(backend, lengths)
        early, late = _over_pieces(backend, self.roughness, self.in_lanes(backend, neighbours))
        roughness = xp.maximum((early * after / before + late * before / after) / (before + after), 1)

        losses = fit.losses(backend, form.n_terms)
        squares = fit.squares + xp.concatenate([0 * losses[:1], losses, losses / roughness[:, None]])
        logs = log_sum_exp(backend, self.log_weights(backend, fit, squares).transpose(1, 0, 2))
        n_terms = like(backend, self.in_lanes(backend, left.sum(0)) * form.n_terms + form.sloped, edges)
        plain, tempered = xp.split(xp.maximum(logs[0] - logs[1:], 0) * xp.maximum(1 - n_terms / (n_bins - 1), 0), 2)

        of_values = xp.abs(fit.skewness) * xp.sqrt(self.in_lanes(backend, edges[-1] - edges[0]) / n_bins)
        skew, z = of_values * xp.abs(1 / before - 1 / after) / xp.sqrt(1 / before + 1 / after), xp.sqrt(2 * tempered)
        tempered = 2 * (z / (1 + xp.sqrt(1 + 2 * skew / 3 * z))) ** 2  # the e for which z = sqrt(2 e) + e skew / 3
        tries = xp.log(self.tries * length / 4 * (1 / lengths).sum(0))
        return self.pooled(tempered) - tries, self.pooled(plain) - tries


class Selection(NamedTuple):
    """A set of changes that was chosen among the proposals, with the evidence for it.

    Attributes:
        kept: Which of the proposals are in it.
        evidence: For each of those, minus the log of the number of such changes that chance gives, beside the others.
        score: The log-likelihood ratio of the set against none of the proposals, less the prices of its changes.
        log_weights: The log posterior weight of each spectrum in the first lane, up to a constant.
    """

    kept: Bool[Array, "changes series"]
    evidence: Float[Array, "changes series"]
    score: Float[Array, " series"]
    log_weights: Float[Array, "spectra series"]


def select(
    backend: Primitives,
    fit: Fit,
    proposals: Proposals,
    price: Values,
    discount: float = 0.0,
    forced: Values = False,
    paid_once: float = 0.0,
) -> tuple[Selection, Fit]:
    """Choose the best set of the proposed changes, by backward elimination.

    Returns that set, and the fit that is left once all but the `forced` changes have been dropped.

    The `price` is the evidence that a first change needs. Changes make others likelier, so each further one in the
    record lowers the price by the `discount`. Pooling over channels costs each change the evidence `paid_once`, which
    is given back to all but the first, so that a set pays it only once.
    """
    xp, edges, n_series = backend.xp, proposals.edges, len(proposals.length)
    proposed, rows, n_terms = edges[1:-1] < edges[-1], positions(backend, edges[2:]), proposals.form.n_terms
    share = like(backend, xp.maximum(edges[-1] - edges[0], 1), fit.squares) / like(
        backend, proposals.length, fit.squares
    )

    def step(state: tuple[Fit, Array, Array, Selection, Array]) -> tuple[Fit, Array, Array, Selection, Array]:
        """Weigh the changes that are left, and drop the weakest. Scores count from that of all the proposals."""
        fit, left, score, best, going = state
        (evidence, plain), free = proposals.evidence(backend, fit, left), left & xp.logical_not(forced)
        weakest, top = best_row(backend, xp.where(free, -plain, -np.inf))
        here = Selection(left, evidence, score, proposals.log_weights(backend, fit, fit.squares)[:, :n_series])
        better = going & (score >= best.score) & (top <= 0)  # no set may hold what chance would give anyway
        best = Selection(*(xp.where(better, *pair) for pair in zip(here, best, strict=True)))

        going, fewer = top > -np.inf, fit
        for term in range(n_terms):
            fewer = fewer.without(backend, proposals.in_lanes(backend, weakest) * n_terms + term)
        fit = fewer._replace(squares=xp.where(proposals.in_lanes(backend, going), fewer.squares, fit.squares))
        own_price = price - xp.minimum(discount * (like(backend, left.sum(0), share) / share - 1), MOST_DISCOUNT)
        own_price = own_price - like(backend, left.sum(0) > 1, share) * paid_once
        score = score + xp.where(going, own_price - pick(backend, evidence, weakest), 0)
        return fit, left & ~(going & (rows == weakest)), score, best, going

    zeros = like(backend, xp.zeros_like(proposed), share)
    none_yet = Selection(proposed, zeros, zeros[0] - np.inf, 0 * fit.squares[:, :n_series])
    fit, _, score, best, _ = backend.repeat(step, (fit, proposed, zeros[0], none_yet, share > 0), lambda s: s[-1].any())
    return best._replace(score=best.score - score), fit


def _neighbours(backend: Primitives, left: Bool[Array, "changes series"]) -> Int[Array, "2 changes series"]:
    """For each cut, the rows among the edges of its two nearest neighbours that are `left`, or of the ends."""
    xp, own, last = backend.xp, positions(backend, left) + 1, len(left) + 1
    before = backend.cummax(pad(backend, xp.where(left, own, 0)[:-1], 1, 0))
    after = last - backend.cummax(pad(backend, xp.where(left, last - own, 0)[:0:-1], 1, 0))[::-1]
    return xp.stack([before, after])


def _over_pieces(
    backend: Primitives, sums: Float[Array, "edges lanes"], neighbours: Int[Array, "2 changes lanes"]
) -> Float[Array, "2 changes lanes"]:
    """From prefix sums at the edges, the sum over the piece before each cut, and over that after it."""
    before, after = (backend.xp.take_along_axis(sums, rows, 0) for rows in neighbours)
    return backend.xp.stack([sums[1:-1] - before, after - sums[1:-1]])
