"""By how much chance can make a step at the true date fit worse than the best one. That gives a confidence interval.

If the true step is at j and the best at k, the excess squared error L(j) is at most (c . e)^2. Here e is the noise,
and c the contrast of length one between the values from j to k and those beyond k. With a short memory, every such
contrast has the long-run variance s^2, and L is 2 s^2 times the larger of two standard exponential variables, one for
each side (Hansen, 2000). So the interval at the confidence level q spans the j with

    L(j) <= z^2 Var(c . e),    z^2 = -2 log(1 - sqrt(q)).

With a long memory, the variance of the contrast grows with the distance from j to k, and is known less well. It is
then multiplied by the square of the factor by which Student's interval at the level q is wider than the normal one.
"""

import math
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like, pad, positions
from snjax._stats.preprocessing.binning import FINE_BINS, most_rows
from snjax._stats.preprocessing.bins import Binned
from snjax._stats.preprocessing.channels import Channels
from snjax._stats.preprocessing.prefix_sums import PrefixSums, SumsAtEdges
from snjax._stats.preprocessing.segments import ReferenceSeries, bin_segment, segment_edges
from snjax._stats.spectrum.contrasts import unit_length
from snjax._stats.student import VarianceEstimate, normal_quantile, squared_margin

DISTANCES = 2 ** np.arange(FINE_BINS.bit_length())
"""The distances from the best step, in bins, at which the tolerated loss is computed. In between it is interpolated."""

WINDOWS, CLEAR_JUMP = 24, 2
"""The rule for a clear jump, which is measured between the means of two windows of 1 / WINDOWS of the record.

A jump is clear if it is CLEAR_JUMP times as large as any other that may be noise.
"""

OVER_MEDIAN, OVER_VARIANCE = 12, 5
"""The largest gain that Gaussian noise gives a jump between two neighbouring windows.

It is OVER_MEDIAN times the median gain of such jumps, or OVER_VARIANCE times the variance of the noise.
"""


class FittedStep(NamedTuple):
    """The least-squares step of some channels.

    Attributes:
        sums: The prefix sums of the channels' values.
        edge: The number of values before the step, k.
        means: Each channel's mean before the step, and after it.
        direction: The weights that combine the channels into the one series in which the step is clearest.
        reference: Any noise without a change that goes with the channels.
        level: The confidence level, q.
    """

    channels: Channels
    sums: SumsAtEdges
    edge: Int[Array, " series"]
    means: Float[Array, "2 channels series"]
    direction: Float[Array, "channels series"]
    reference: ReferenceSeries | None
    level: float

    @property
    def squared_score(self) -> float:
        """The critical value z^2 = -2 log(1 - sqrt(q)) for the interval of the step's date, at the level q."""
        return -2 * math.log(1 - math.sqrt(self.level))


class Tolerance(NamedTuple):
    """By how much chance may raise the squared error of a step at the true date above that of the best step.

    Attributes:
        least: The loss that is tolerated at any distance from the best step.
        margins: The losses that are tolerated at the `DISTANCES` before the step, and then at those after it. None if
            the distance does not matter.
        width: The number of time steps in a bin, which is the unit of the `DISTANCES`.
    """

    least: Float[Array, " series"]
    margins: Float[Array, "distances series"] | None = None
    width: Values = 1.0

    def at(self, backend: Primitives, distance: Int[Array, "edges series"]) -> Values:
        """The tolerated loss at each `distance` from the best step, which is negative before the step.

        Between two of the `DISTANCES`, it is interpolated linearly.
        """
        if self.margins is None:
            return self.least
        xp = backend.xp
        away = xp.maximum(like(backend, xp.abs(distance), self.least) / self.width, 1)
        rung = xp.minimum(xp.floor(xp.log2(away)), len(DISTANCES) - 2)
        row = rung.astype("int32") + (distance > 0) * len(DISTANCES)
        near, far = (xp.take_along_axis(self.margins, each, 0) for each in (row, row + 1))
        return xp.maximum(near + (far - near) * xp.minimum(away / 2**rung - 1, 1), self.least)


class ChannelResiduals(NamedTuple):
    """The prefix sums of each channel's residuals from a fitted step, which `at` computes at any edges."""

    step: FittedStep

    def at(self, backend: Primitives, edges: Int[Array, "chosen series"]) -> PrefixSums:
        step = self.step
        sums, at_step = step.sums.at(backend, edges), step.sums.at(backend, step.edge[None])
        before = backend.xp.minimum(sums.counts, at_step.counts)
        early, late = (like(backend, each, step.means) for each in (before, sums.counts - before))
        return sums._replace(rest=sums.rest - early * step.means[0] - late * step.means[1])


class Residuals(NamedTuple):
    """The prefix sums of the residuals from a fitted step, with the channels combined by the step's `direction`."""

    step: FittedStep

    def at(self, backend: Primitives, edges: Int[Array, "chosen series"]) -> PrefixSums:
        sums = ChannelResiduals(self.step).at(backend, edges)
        rest = (self.step.direction * sums.rest).sum(1, keepdims=True)
        return PrefixSums(sums.whole[:, :1], rest, edges[:, None], sums.grain)


def fixed_edges(backend: Primitives, channels: Channels) -> Int[Array, "edges series"]:
    """The edges at which the interval of a step's date needs prefix sums, apart from the step's own edge.

    None of them depends on the values.
    """
    return backend.xp.concatenate([each(backend, channels) for each in (_bin_edges, _window_edges, _fine_edges)])


def _fine_edges(backend: Primitives, channels: Channels) -> Int[Array, "edges series"]:
    return segment_edges(backend, channels, backend.xp.zeros_like(channels.count), channels.count, fine=True)[0]


def _bin_edges(backend: Primitives, channels: Channels) -> Int[Array, "edges series"]:
    number = backend.xp.arange(most_rows(len(channels.values)) + 2, dtype="int32")[:, None]
    return backend.xp.minimum(number * channels.bin_width(backend), channels.count)


def _window_edges(backend: Primitives, channels: Channels) -> Int[Array, "edges series"]:
    """The edges of the overlapping windows in which `near_clear_jump` compares jumps. They are half a window apart."""
    number = backend.xp.arange(2 * WINDOWS + 1, dtype="int32")[:, None]
    return backend.xp.minimum(number * -(-channels.count // (2 * WINDOWS)), channels.count)


def by_long_run_variance(backend: Primitives, step: FittedStep) -> Tolerance:
    """The tolerated loss for a step's date in noise with a short memory, which is the same at every distance.

    It is z^2 s^2, with the step's `squared_score` z^2 and the long-run variance s^2 = v (1 + rho) / (1 - rho) of the
    noisier side of the step.

    Here v is the variance of the bins' residuals per time step, and rho the correlation of neighbouring bins.
    Both weigh a bin by exp(-4 d), where d is its distance from the step as a share of the record.
    """
    xp, edges = backend.xp, _bin_edges(backend, step.channels)
    residuals, steps = (each[:, 0] for each in Residuals(step).at(backend, edges).runs(backend))
    count, twice_away = like(backend, step.channels.count, residuals), edges[1:] + edges[:-1] - 2 * step.edge
    nearness = xp.exp(-2 * xp.abs(like(backend, twice_away, residuals)) / count)
    rho = (nearness[1:] * residuals[1:] * residuals[:-1]).sum(0) / ((nearness * residuals**2).sum(0) + EPSILON**2)
    rho = xp.clip(rho + 4 * steps[0] / count, 0, 0.9)  # the two fitted means bias it downwards
    sides = [xp.where(side, nearness, 0) for side in (twice_away < 0, twice_away >= 0)]
    left, right = ((side * residuals**2).sum(0) / ((side * steps).sum(0) + EPSILON) for side in sides)
    return Tolerance(step.squared_score * (xp.maximum(left, right) * (1 + rho) / (1 - rho)))


def near_clear_jump(backend: Primitives, step: FittedStep) -> tuple[Int[Array, " series"], Float[Array, " series"]]:
    """Limit the interval of a step's date, if the step is a jump that stands out from all others.

    Returns how far from it the true step may be, and the loss that is tolerated within that reach.

    What follows a jump need not be level: it may fade. That is in the residuals, where it passes for very persistent
    noise. But the noise makes no such jumps. So the step is within a window of this one, and the variance there is
    taken to be half the largest gain of any other jump. Without a clear jump, the reach is the whole series.

    Other jumps may be changes too, such as the end of an episode. So they count for no more than noise could gain. That
    is judged from the median jump, which shows how the noise wanders, and from the variance near the step, which shows
    whether the noise is loud or spiky there.
    """
    xp, k, n, edges = backend.xp, step.edge, step.channels.count, _window_edges(backend, step.channels)
    half = edges[1]
    from_step = positions(backend, edges) - (k + half // 2) // half
    edges = pad(backend, edges, 2, 2, mode="edge")
    edges = xp.where(pad(backend, from_step == 0, 2, 2), k, edges)
    totals, sizes = step.sums.at(backend, edges).between(backend, slice(-2), slice(2, None))
    means = (step.direction * totals / xp.maximum(sizes, 1)).sum(1)
    sizes = sizes.max(1)
    gains = _gains_between(backend, means, sizes, 2)
    own, other = (xp.where(chosen, gains, 0).max(0) for chosen in (from_step == 0, xp.abs(from_step) > 1))
    apart = (xp.abs(from_step) > 1) & (sizes[:-2] > 0) & (sizes[2:] > 0)
    median = backend.order_statistic(xp.where(apart, gains, np.inf), apart.sum(0) // 2)
    by_chance = xp.maximum(OVER_MEDIAN * median, OVER_VARIANCE * _variance_nearby(backend, step, 4 * half))
    other = xp.minimum(other, by_chance)
    return xp.where((own > CLEAR_JUMP**2 * other) & (n >= WINDOWS), 2 * half, n), step.squared_score * other / 2


def _variance_nearby(backend: Primitives, step: FittedStep, reach: Int[Array, " series"]) -> Float[Array, " series"]:
    """The variance that white noise would need to give the differences of the narrow bins within `reach`."""
    xp, edges = backend.xp, _fine_edges(backend, step.channels)
    totals, sizes = (each[:, 0] for each in Residuals(step).at(backend, edges).runs(backend))
    near = (xp.abs(edges[1:-1] - step.edge) <= reach) & (sizes[1:] > 0)
    gains = xp.where(near, _gains_between(backend, totals / xp.maximum(sizes, 1), sizes, 1), 0)
    return gains.sum(0) / like(backend, xp.maximum(near.sum(0), 1), gains)


def _gains_between(
    backend: Primitives, means: Float[Array, "runs series"], sizes: Float[Array, "runs _series"], lag: int
) -> Float[Array, "pairs series"]:
    """The gain of a step between each run of values and the one `lag` rows on."""
    left, right = sizes[:-lag], sizes[lag:]
    return (means[lag:] - means[:-lag]) ** 2 * left * right / backend.xp.maximum(left + right, 1)


def by_distance(
    backend: Primitives, step: FittedStep, contrast_variances: Callable[..., list[VarianceEstimate]]
) -> Tolerance:
    """The tolerated loss for a step's date in noise of any memory, at each of the `DISTANCES` from the best step.

    It is z^2 Var(c . e), where the contrast c tells a step at that distance from the best one. A noise model's
    `contrast_variances` gives the variance.
    """
    xp, k, n = backend.xp, step.edge, step.channels.count
    segment = bin_segment(backend, step.channels._replace(present=None), Residuals(step), 0 * n, n, fine=True)
    reference = (
        step.reference.combined(backend, step.direction[None]).binned(backend, segment) if step.reference else None
    )

    def steps_at(edge: Array) -> Array:
        """A step from zero to one at each of these edges, as centred bins."""
        low, high = segment.edges[:-1], segment.edges[1:]
        after = like(backend, xp.maximum(high - xp.maximum(low, edge[:, None]), 0), step.means)
        return unit_length(
            backend, segment.bins.centred(backend, after / like(backend, xp.maximum(high - low, 1), after))
        )[0]

    distances = like(backend, DISTANCES[:, None], step.means) * segment.width
    others = xp.clip(k + xp.concatenate([-distances, distances]).astype("int32"), 0, n)
    best, others = steps_at(k[None]), xp.where(((others > 0) & (others < n))[:, None], steps_at(others), 0)
    contrasts = unit_length(backend, best - others * (best * others).sum(1, keepdims=True))[0]
    estimates = contrast_variances(
        backend, xp.concatenate([best, contrasts]), Binned(segment.bins, reference=reference)
    )
    margins = reduce(xp.maximum, (squared_margin(backend, step.level, each) for each in estimates))[1:]
    margins = xp.where(segment.ok, margins, 0) * (step.squared_score / normal_quantile(step.level) ** 2)
    margins = margins * segment.scale**2 / segment.width  # from the bins' unit to that of the values
    return Tolerance(0 * segment.width, margins, segment.width)
