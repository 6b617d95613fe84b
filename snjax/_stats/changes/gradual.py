"""Cut a mean that also changes gradually, as in a smooth episode or a random walk, into flat pieces.

No step is significant there, since the noise does not explain the series and steps do not either. The evidence is that
for a wandering mean. So the series is cut wherever that explains much of it, but not along a steady rise or fall.
"""

from functools import partial

import numpy as np
from jaxtyping import Bool, Float, Int

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.columns import like, pad, positions
from snjax._stats.preprocessing.prefix_sums import PrefixSums
from snjax._stats.sets.least_squares import step_gains, with_ends
from snjax._stats.sets.proposals import best_step, more_cuts, moved_cuts

LEAST_SHARE = 0.05
"""Of the series' sum of squares: the least that such a cut must explain."""

LEAST_SCORE = 4
"""In standard errors of white noise as rough as its two pieces: the least shift at such a cut."""


def with_gradual_changes(
    backend: Primitives,
    values: Float[Array, "time channels series"],
    sums: PrefixSums,
    min_size: Values,
    n: Int[Array, " series"],
    cuts: Int[Array, "cuts series"],
    evidence: Float[Array, "cuts series"],
    wandering: Float[Array, " series"],
    wanders: Bool[Array, " series"],
) -> tuple[Int[Array, "cuts series"], Float[Array, "cuts series"]]:
    """Add cuts to the series whose mean `wanders`, with `wandering` for their evidence. They are in no order.

    Of several channels only the first counts, which is their mean.
    """
    xp, values, sums = backend.xp, values[:, :1], PrefixSums(*(each[:, :1] for each in sums[:3]), sums.grain)
    best_cut, total = partial(best_step, backend, sums, 1.0, min_size, episodes=False), (values[:, 0] ** 2).sum(0)
    more = more_cuts(backend, best_cut, cuts, n, len(cuts) * wanders.astype("int32"), LEAST_SHARE * total)
    earlier = xp.where(more[:, None] == cuts, evidence, -np.inf).max(1)
    more = moved_cuts(backend, best_cut, more, n, earlier == -np.inf)
    new = (more < n) & (earlier == -np.inf) & _is_a_step(backend, values, with_ends(backend, more, n))
    evidence = xp.where(new, wandering, earlier)
    return xp.where(evidence > -np.inf, more, n), evidence


def _is_a_step(backend: Primitives, values: Array, edges: Array) -> Bool[Array, "cuts series"]:
    """Whether each cut fits the values between its neighbours better than a line does, and is no mere loud noise."""
    xp, time = backend.xp, like(backend, positions(backend, values), values)[..., None] + 0.5
    variance = pad(backend, (values[1:] - values[:-1]) ** 2 / 2, 0, 1)
    sums, moments, variances = (PrefixSums.of(backend, x).at(backend, edges) for x in (values, time * values, variance))
    before, both = sums.between(backend, slice(-2), slice(1, -1)), sums.between(backend, slice(-2), slice(2, None))
    gain, middle = step_gains(backend, before, both, 1.0)[1], like(backend, edges[:-2] + edges[2:], values) / 2
    product = moments.between(backend, slice(-2), slice(2, None))[0] - middle[:, None] * both[0]
    of_line = (12 * (product / xp.maximum(both[1], 1) ** 1.5) ** 2).sum(1)
    totals, sizes = variances.runs(backend)
    means = totals / xp.maximum(sizes, 1)
    by_chance = ((means[:-1] * sizes[1:] + means[1:] * sizes[:-1]) / xp.maximum(both[1], 1)).mean(1)
    return gain > xp.maximum(of_line, LEAST_SCORE**2 * by_chance)
