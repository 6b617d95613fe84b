"""Cut a mean that also changes gradually, as in a smooth episode or a random walk, into flat pieces.

No step is significant there, since the noise does not explain the series and steps do not either. The evidence is that
for a wandering mean. So the series is cut wherever that explains much of it, but not along a steady rise or fall.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.columns import like, pad, positions
from snjax._stats.preprocessing.prefix_sums import PrefixSums
from snjax._stats.sets.least_squares import step_gains, with_ends
from snjax._stats.sets.proposals import best_step, more_cuts, moved_cuts

LEAST_SHARE = 0.05
"""The least share of the series' sum of squares that a cut in a gradual change must explain."""

LEAST_SCORE = 4
"""The least shift at a cut in a gradual change, in standard errors of white noise as rough as its two pieces."""

GAIN_OF_STAIR = 10
"""The gain that chance may give each cut after the second, where steps are fitted to a steady trend.

It is the fall in the squared error beyond that of the trend's line, in variances of the noise.
"""


def with_gradual_changes(
    backend: Primitives,
    values: Float[Array, "time channels series"],
    sums: PrefixSums,
    min_size: Values,
    n: Int[Array, " series"],
    cuts: Int[Array, "cuts series"],
    evidence: Float[Array, "cuts series"],
    wandering: Float[Array, " series"],
    price: float,
) -> tuple[Int[Array, "cuts series"], Float[Array, "cuts series"]]:
    """Keep the significant cuts, and add further ones where the mean changes gradually.

    Returns the cuts, in no order, and their evidence. Of joint channels, only their mean counts here.

    A mean changes gradually if the evidence that it is `wandering` reaches the `price`, or if two of its cuts in a row
    fit worse than a line does, or if three or more in all fit hardly better than one line. Those are stairs on a slope,
    and make way for the new cuts.
    """
    xp, joint, values = backend.xp, values.shape[1] > 1, values[:, :1]
    sums = sums._replace(whole=sums.whole[:, :1], rest=sums.rest[:, :1], counts=sums.counts[:, :1])
    moments, total = _Moments.of(backend, values), (values[:, 0] ** 2).sum(0)
    gain, of_line, by_chance = moments.gains(backend, with_ends(backend, cuts, n))
    # Shifts of opposite signs cancel in the mean of the channels, where a line may then be the better by chance.
    sloping = (cuts < n) & (of_line >= xp.maximum(gain, joint * LEAST_SCORE**2 * by_chance))
    beside = pad(backend, sloping, 1, 1)
    stairs = sloping & (beside[:-2] | beside[2:])
    listed = xp.sort(xp.where(~stairs & (evidence >= price), cuts, n), axis=0)
    steady = moments.steady(backend, with_ends(backend, listed, n), total)
    wandering = xp.maximum(wandering, xp.where(stairs | steady, evidence, -np.inf).max(0))
    kept = ~stairs & ~steady & (evidence >= price)
    cuts, evidence = xp.where(kept, cuts, n), xp.where(kept, evidence, -np.inf)

    best_cut = partial(best_step, backend, sums, 1.0, min_size, episodes=False)
    most = len(cuts) * (wandering >= price).astype("int32")
    more, _ = more_cuts(backend, best_cut, xp.where(steady, n, listed), n, most, LEAST_SHARE * total)
    earlier = xp.where(more[:, None] == cuts, evidence, -np.inf).max(1)
    more = moved_cuts(backend, best_cut, more, n, earlier == -np.inf)
    gain, of_line, by_chance = moments.gains(backend, with_ends(backend, more, n))
    new = (more < n) & (earlier == -np.inf) & (gain > xp.maximum(of_line, LEAST_SCORE**2 * by_chance))
    evidence = xp.where(new, wandering, earlier)
    return xp.where(evidence > -np.inf, more, n), evidence


class _Moments(NamedTuple):
    """The prefix sums from which steps and straight lines are compared as fits to a series.

    The three channels of `sums` are for the values, their products with the time, and their local variance.
    """

    sums: PrefixSums

    @classmethod
    def of(cls, backend: Primitives, values: Float[Array, "time 1 series"]) -> "_Moments":
        time = like(backend, positions(backend, values), values)[..., None] + 0.5
        variance = pad(backend, (values[1:] - values[:-1]) ** 2 / 2, 0, 1)
        return cls(PrefixSums.of(backend, backend.xp.concatenate([values, time * values, variance], 1)))

    def gains(self, backend: Primitives, edges: Int[Array, "edges series"]) -> tuple[Array, Array, Array]:
        """Compare a step at each cut with a straight line over the two pieces beside it.

        Returns the fall in the squared error for the step, the fall for the line, and the fall that a step would get by
        chance from noise with the local variance of those pieces.
        """
        xp = backend.xp
        totals, sizes = self.sums.at(backend, edges).runs(backend)
        (sums, moments, variances), sizes = totals.transpose(1, 0, 2), xp.maximum(sizes[:, 0], 1)
        total, both = sums[:-1] + sums[1:], sizes[:-1] + sizes[1:]
        gain = step_gains(backend, (sums[:-1, None], sizes[:-1, None]), (total[:, None], both[:, None]), 1.0)[1]
        middle = like(backend, edges[:-2] + edges[2:], sums) / 2
        by_chance = ((variances / sizes)[:-1] * sizes[1:] + (variances / sizes)[1:] * sizes[:-1]) / both
        return gain, _gain_of_line(moments[:-1] + moments[1:], total, middle, both), by_chance

    def steady(self, backend: Primitives, edges: Int[Array, "edges series"], squares: Array) -> Bool[Array, " series"]:
        """Whether there is a clear trend, whose line fits about as well as three or more cuts do together."""
        xp, (totals, sizes) = backend.xp, self.sums.at(backend, edges).runs(backend)
        (total, moment, _), n = totals.sum(0), sizes.sum(0)[0]
        explained = (totals[:, 0] ** 2 / xp.maximum(sizes[:, 0], 1)).sum(0)
        of_line, variance = _gain_of_line(moment, total, n / 2, n), (squares - explained) / n
        excess, further = explained - total**2 / n - of_line, like(backend, (sizes[:, 0] > 0).sum(0) - 3, n)
        by_chance = xp.minimum(GAIN_OF_STAIR * further * variance, of_line)
        return (further > 0) & (excess < by_chance) & (of_line > LEAST_SCORE**2 * variance)


def _gain_of_line(moment: Array, total: Array, middle: Array, n: Array) -> Array:
    """The fall in the squared error when a linear trend is fitted to n evenly spaced values.

    `middle` is their mean time, `total` their sum, and `moment` the sum of their products with the time.
    """
    return 12 * ((moment - middle * total) / n**1.5) ** 2
