"""The best single step in a series, and how sure its position is."""

import math

from jaxtyping import Float, Int

from snjax._core.arrays import Array, Fields
from snjax._core.primitives import Primitives
from snjax._stats.changes.channels import Channels
from snjax._stats.changes.prefix_sums import PrefixSums, allowed, bridge_gains, levels, prefix_sums
from snjax._stats.columns import EPSILON, first_true, like, pick, positions
from snjax._stats.preprocessing.binning import most_rows
from snjax._stats.preprocessing.series import Series
from snjax._stats.published.paper import Paper


def locate(backend: Primitives, *inputs: Array, level: float, min_size: int | None) -> Fields:
    xp, channels = backend.xp, Channels(*inputs)
    n, weight, sums = channels.count, channels.weight(backend), prefix_sums(backend, channels.values, channels.present)
    whole = sums.at(backend, xp.stack([0 * n, n])).runs(backend)
    _, gain = bridge_gains(backend, (sums.rest, like(backend, sums.seen, sums.rest)), whole, weight)
    gain = allowed(backend, None, 0, n, channels.least(backend, min_size), gain)
    top, i = gain.max(0), positions(backend, gain)
    k = xp.clip(first_true(backend, gain >= top), 1, n - 1)
    edges = xp.stack([0 * n, k, n])
    totals, sizes = sums.at(backend, edges).runs(backend)
    means = totals / xp.maximum(sizes, 1)

    # Joint channels are seen along their shift, in which they are one series.
    shift = xp.where((sizes > 0).all(0), means[1] - means[0], 0)
    along = weight * shift / xp.sqrt((weight * shift**2).sum(0) + EPSILON**2) if channels.joint else 1 + 0 * shift
    series = Series((along * channels.values).sum(1), channels.place, n, channels.level[0], channels.unit[0])

    # The interval spans the steps that fit not much worse. In units of the long-run variance, the loss at the
    # true step is the larger of two exponential variables, one for each side.
    variance = _long_run_variance_near(backend, channels, sums, k, means, along)
    plausible = (gain >= top + 2 * math.log(1 - math.sqrt(level)) * variance) & (gain >= 0)
    lower, upper = xp.where(plausible, i, k).min(0), xp.where(plausible, i, k).max(0)
    (before, after), (_, move) = levels(backend, channels, sums, edges)
    return {
        "index": pick(backend, series.place, k),
        "lower": pick(backend, series.place, lower - 1) + 1,  # the change may have come anywhere in a gap
        "upper": pick(backend, series.place, upper),
        "before": before,
        "after": after,
        "shift": move,
        "first_change": Paper()._first_change(backend, series, 0.05),
    }


def _long_run_variance_near(
    backend: Primitives,
    channels: Channels,
    sums: PrefixSums,
    k: Int[Array, " series"],
    means: Float[Array, "2 channels series"],
    along: Float[Array, "channels series"],
) -> Float[Array, " series"]:
    """That of the noisier side of position `k`, from the residuals of bins and the correlation of adjacent ones."""
    xp, n, width = backend.xp, channels.count, channels.bin_width(backend)
    number = xp.arange(most_rows(len(channels.values)) + 3, dtype="int32")[:, None]
    edges = xp.clip(k % width + (number - 1) * width, 0, n)
    totals, sizes = sums.at(backend, edges).runs(backend)
    early = edges[1:] <= k
    residuals = (along * (totals - sizes * xp.where(early[:, None], means[0], means[1]))).sum(1)

    steps, count = like(backend, edges[1:] - edges[:-1], residuals), like(backend, n, residuals)
    nearness = xp.exp(-2 * xp.abs(like(backend, edges[1:] + edges[:-1] - 2 * k, residuals)) / count)
    rho = (nearness[1:] * residuals[1:] * residuals[:-1]).sum(0) / ((nearness * residuals**2).sum(0) + EPSILON**2)
    rho = xp.clip(rho + 4 * like(backend, width, rho) / count, 0, 0.9)  # the two fitted means bias it downwards
    sides = [xp.where(side, nearness, 0) for side in (early, ~early)]
    left, right = ((side * residuals**2).sum(0) / ((side * steps).sum(0) + EPSILON) for side in sides)
    return xp.maximum(left, right) * (1 + rho) / (1 - rho)
