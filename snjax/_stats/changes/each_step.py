"""The p-value of each step that `segment` found, and the confidence interval of its date.

Both are taken between its two neighbours. The interval is that of `locate`, with the noise that all the steps leave.
"""

from collections.abc import Callable

import numpy as np
from jaxtyping import Int

from snjax._core.arrays import Array, Fields, Values
from snjax._core.primitives import Primitives
from snjax._stats.changes.inflation import inflated_variance
from snjax._stats.changes.least_squares import gains_in_segment
from snjax._stats.changes.locate import direction_of_shift, interval_on_axis
from snjax._stats.changes.preprocessor import FullSeries
from snjax._stats.columns import like, pick, positions, row_at
from snjax._stats.noise.model import NoiseModel
from snjax._stats.noise.step_interval import FittedStep
from snjax._stats.preprocessing.prefix_sums import PrefixSums


def each_step(
    backend: Primitives,
    data: FullSeries,
    sums: PrefixSums,
    edges: Int[Array, "edges series"],
    pvalue: Callable[[Array, Array], Array],
    noise: NoiseModel,
    level: float,
    min_size: Values,
) -> Fields:
    """The fields `pvalue`, `lower` and `upper`, for the cuts between the first of these `edges` and the last."""
    xp, channels, n = backend.xp, data.channels, data.channels.count
    totals, sizes = sums.at(backend, edges).runs(backend)
    means, counts = totals / xp.maximum(sizes, 1), like(backend, sums.counts, totals)
    rows, slots, at_edges = positions(backend, sums.rest), positions(backend, edges[2:]), sums.at(backend, edges)
    weights, most = channels.weights(backend), (edges[1:-1] < n).sum(0).max(initial=0)

    def without_mean(state: tuple[Values, Array]) -> tuple[Values, Array]:
        """Take the mean of the j-th segment out of the prefix sums."""
        j, rest = state
        passed = xp.clip(counts - row_at(backend, at_edges.counts, j), 0, row_at(backend, sizes, j))
        return j + 1, rest - row_at(backend, means, j) * passed

    residuals = sums._replace(rest=backend.repeat(without_mean, (0, sums.rest), lambda state: state[0] <= most)[1])

    def describe(state: tuple[Values, Fields]) -> tuple[Values, Fields]:
        j, found = state
        start, cut, stop = (row_at(backend, edges, j + ahead) for ahead in range(3))
        before, after, early, late = (row_at(backend, each, j + i) for each in (means, sizes) for i in range(2))
        direction = direction_of_shift(backend, channels, xp.where((early > 0) & (late > 0), after - before, 0))
        step = FittedStep(
            channels, residuals, xp.clip(cut, 1, n - 1), xp.zeros_like(means[:2]), direction, data.reference, level
        )

        gain = gains_in_segment(backend, sums, start, stop, min_size, weights)
        tolerated = inflated_variance(noise.tolerated_loss(backend, step).at(backend, rows - cut), data.inflation)
        plausible = xp.where((gain >= 0) & (pick(backend, gain, cut) - gain <= tolerated), rows, cut)
        own = {"pvalue": xp.minimum(pvalue(start, stop), 1)}
        own |= interval_on_axis(backend, channels, plausible.min(0), plausible.max(0))
        here = (slots == j) & (cut < n)
        return j + 1, {name: xp.where(here, own[name], old).astype(old.dtype) for name, old in found.items()}

    none = xp.full_like(edges[2:], -1)
    blank = {"pvalue": np.nan * like(backend, none, totals), "lower": none, "upper": none}
    return backend.repeat(describe, (0, blank), lambda state: state[0] < most)[1]
