"""The ranks by which two groups of replicates are compared.

A response moves the ranks of a quiet member further than those of a noisy one. So if each member were ranked on its
own, a response that both groups share would seem to differ between them. But it cancels in the difference between a
member i of the first group and a member j of the second, whatever their noise. Each such difference is ranked over
time. Let R_tij be the normal score of that rank, centred and divided by sqrt(12) to have the spread of a rank. (Plain
ranks crowd at their bounds, where the members would then seem to agree.) The mean U_t of R_tij over the pairs is
analysed.

That is a two-sample U-statistic. Let P_tj be the same mean over the pairs that hold the member j. By Hoeffding's
decomposition, the error of U_t is that of the two groups' means of P. So each member gets the value P_tj - U_t / 2,
with a minus sign in the first group. The groups' means then differ by U_t, and their members show its error.
"""

import math
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.columns import centred, like, pad
from snjax._stats.preprocessing.features import Rank

MOST_PARTNERS = 32
"""Each member of the larger group is paired with at most this many of the smaller. More pairs add little but time."""


@dataclass(frozen=True)
class NormalScore(Rank):
    """The normal score of each rank, divided by sqrt(12) to have the spread of a rank."""

    def _values(
        self, backend: Primitives, x: Float[Array, "time series"], offset: Values
    ) -> tuple[Float[Array, "time series"], Values]:
        ranks, unit = super()._values(backend, x, offset)
        return like(backend, backend.special.ndtri(ranks), ranks) / math.sqrt(12), unit


@dataclass(frozen=True)
class RankOfDifferences(Rank):
    """The rank feature for comparing two groups, whose sizes are `groups`.

    Each member gets its part in the U-statistic of ranked differences between the groups, as the module's docstring
    defines it. The members of a series are neighbouring columns.
    """

    groups: tuple[int, ...]

    def _values(
        self, backend: Primitives, x: Float[Array, "time series"], offset: Values
    ) -> tuple[Float[Array, "time series"], Values]:
        xp, members = backend.xp, sum(self.groups)
        apart = backend.stop_gradient(x).reshape(len(x), x.shape[1] // members, members)
        first, second = apart[..., : self.groups[0]], apart[..., self.groups[0] :]
        # Exchanging the groups turns R into its negative, so the signs are right in either order.
        order = 1 if self.groups[0] <= self.groups[1] else -1
        values = _of_members(backend, *(first, second)[::order])[::order]
        return xp.concatenate(values, -1).reshape(x.shape), 1.0


def _of_members(
    backend: Primitives, small: Float[Array, "time series few"], large: Float[Array, "time series many"]
) -> list[Array]:
    """The value P_tj - U_t / 2 of each member, from the ranked differences `large` less `small`.

    Returns an array for the small group, whose values have a minus sign, and one for the large group.
    """
    xp, (length, series, few), many = backend.xp, small.shape, large.shape[-1]

    def add(state: tuple[Values, Array, Array]) -> tuple[Values, Array, Array]:
        """Pair each member j of the large group with the member j + turn of the small one, counted in a circle."""
        turn, of_small, of_large = state
        differences = large - xp.take(small, (xp.arange(many) + turn) % few, -1)
        scores = NormalScore()._values(backend, differences.reshape(length, series * many), 0.0)[0]
        there = ~xp.isnan(scores)
        sums_and_counts = xp.stack([centred(backend, scores, there), like(backend, there, scores)]).reshape(
            of_large.shape
        )
        by_partner = pad(backend, xp.moveaxis(sums_and_counts, -1, 0), 0, -many % few)
        by_partner = by_partner.reshape(len(by_partner) // few, few, 2, length, series).sum(0)
        by_partner = xp.moveaxis(xp.take(by_partner, (xp.arange(few) - turn) % few, 0), 0, -1)
        return turn + 1, of_small + by_partner, of_large + sums_and_counts

    def values(sums: Array, counts: Array) -> Array:
        own = sums / xp.maximum(counts, 1)
        mean = own.sum(-1, keepdims=True) / xp.maximum(like(backend, counts > 0, own).sum(-1, keepdims=True), 1)
        return xp.where(counts > 0, own - mean / 2, np.nan)

    of_small, of_large = (xp.stack([xp.zeros_like(each)] * 2) for each in (small, large))
    _, of_small, of_large = backend.repeat(
        add, (0, of_small, of_large), lambda state: state[0] < min(few, MOST_PARTNERS)
    )
    return [-values(*of_small), values(*of_large)]
