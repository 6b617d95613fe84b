"""The least-squares step of a series, and a confidence interval for its position.

The step is at the edge k with the largest gain G(k), the fall in the squared error. The interval spans the edges j
whose loss G(k) - G(j) is no more than the noise model tolerates.
"""

from snjax._core.arrays import Fields
from snjax._core.primitives import Primitives
from snjax._stats.changes.least_squares import segment_means, step_gains, where_allowed
from snjax._stats.changes.preprocessor import FullSeries
from snjax._stats.columns import EPSILON, first_true, like, pick, positions
from snjax._stats.noise.model import NoiseModel
from snjax._stats.noise.step_interval import FittedStep, near_clear_jump
from snjax._stats.preprocessing.prefix_sums import PrefixSums
from snjax._stats.preprocessing.series import Series
from snjax._stats.published.paper import Paper


def locate(backend: Primitives, data: FullSeries, noise: NoiseModel, level: float, min_size: int | None) -> Fields:
    """The fields of a `LocateResult`, with the interval at this confidence `level`."""
    xp, channels = backend.xp, data.channels
    n, weights = channels.count, channels.weights(backend)
    sums = PrefixSums.of(backend, channels.values, channels.present)
    whole = sums.at(backend, xp.stack([0 * n, n])).runs(backend)
    _, gain = step_gains(backend, (sums.rest, like(backend, sums.counts, sums.rest)), whole, weights)
    gain = where_allowed(backend, None, 0, n, channels.min_size(backend, min_size), gain)
    top, i = gain.max(0), positions(backend, gain)
    k = xp.clip(first_true(backend, gain >= top), 1, n - 1)
    edges = xp.stack([0 * n, k, n])
    totals, sizes = sums.at(backend, edges).runs(backend)
    means = totals / xp.maximum(sizes, 1)

    # Joint channels are projected on the direction of their shift, in which they are one series.
    shift = xp.where((sizes > 0).all(0), means[1] - means[0], 0)
    direction = weights * shift / xp.sqrt((weights * shift**2).sum(0) + EPSILON**2) if channels.joint else 1 + 0 * shift
    series = Series((direction * channels.values).sum(1), channels.position, n, channels.mean[0], channels.unit[0])

    step = FittedStep(channels, sums, k, means, direction, data.reference, level)
    plausible = (gain >= top - noise.tolerated_loss(backend, step)) & (gain >= 0)
    plausible = near_clear_jump(backend, step, top - gain, plausible)
    lower, upper = xp.where(plausible, i, k).min(0), xp.where(plausible, i, k).max(0)
    (before, after), (_, shift) = segment_means(backend, channels, sums, edges)
    return {
        "index": pick(backend, series.position, k),
        "lower": pick(backend, series.position, lower - 1) + 1,  # the change may have come anywhere in a gap
        "upper": pick(backend, series.position, upper),
        "before": before,
        "after": after,
        "shift": shift,
        "first_change": Paper()._first_change(backend, series, 0.05),
    }
