"""The least-squares step of a series, and confidence intervals for its position and its size.

The step is at the edge k with the largest gain G(k), the fall in the squared error. The position's interval spans
the edges j whose loss G(k) - G(j) is no more than the noise model tolerates. The size's is in `shift_interval.py`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array, Fields, Values
from snjax._core.checks import LONGEST
from snjax._core.primitives import Primitives
from snjax._stats.changes.cycle_beside_lines import StepInCycle
from snjax._stats.changes.inflation import inflated_variance
from snjax._stats.changes.limits import farthest_date
from snjax._stats.changes.preprocessor import FullSeries
from snjax._stats.changes.shift_interval import Surroundings, piece_residuals, shift_bounds
from snjax._stats.columns import EPSILON, pick, positions
from snjax._stats.noise.model import NoiseModel
from snjax._stats.noise.step_interval import ChannelResiduals, FittedStep, Tolerance, near_clear_jump
from snjax._stats.preprocessing.channels import Channels
from snjax._stats.preprocessing.period import Period
from snjax._stats.preprocessing.prefix_sums import PrefixSums, SumsAtEdges
from snjax._stats.preprocessing.segments import ReferenceSeries
from snjax._stats.preprocessing.series import Series
from snjax._stats.published.paper import Paper
from snjax._stats.sets.least_squares import best_row, gains_in_segment, segment_means, where_allowed, with_ends


class IntervalRule(NamedTuple):
    """The rule for which edges lie in the confidence interval of a step's date.

    An edge is plausible if a step there fits nearly as well as the best one. The interval spans the plausible edges.
    But if the step is a clear jump and some of them lie beyond its `reach`, only the near ones count.

    Attributes:
        edge: The edge at which the best step lies.
        top: The gain of that step.
        tolerance: The loss up to which an edge is plausible.
        reach: How far from a clear jump the true step may be.
        near_loss: The loss that is tolerated within that reach, if plausible edges lie beyond it.
        farthest: An edge that the interval reaches in any case: see `farthest_date`.
    """

    edge: Int[Array, " series"]
    top: Float[Array, " series"]
    tolerance: Tolerance
    reach: Int[Array, " series"]
    near_loss: Float[Array, " series"]
    farthest: Int[Array, " series"]

    def extremes(
        self,
        backend: Primitives,
        edges: Values,
        gain: Float[Array, "edges series"],
        rows: Values,
        inflation: Values = 1,
    ) -> Int[Array, "5 series"]:
        """Five positions among the `rows` of these `edges`, from which `interval` finds the interval's ends.

        They are the first plausible row and minus the last; the same two among those near a clear jump; and the first
        plausible row beyond the jump's reach. Each is a minimum, so those of a series are the least of its parts'.
        """
        xp, distance, loss = backend.xp, edges - self.edge, self.top - gain
        given = (distance == 0) | (edges == self.farthest)
        plausible = ((loss <= inflated_variance(self.tolerance.at(backend, distance), inflation)) & (gain >= 0)) | given
        near = (xp.abs(distance) <= self.reach) | given
        close = (plausible & near & (loss <= inflated_variance(self.near_loss, inflation))) | given
        cases = (plausible, rows), (plausible, -rows), (close, rows), (close, -rows), (plausible & ~near, rows)
        return xp.stack([xp.where(chosen, row, LONGEST).min(0) for chosen, row in cases])


def interval(backend: Primitives, extremes: Int[Array, "5 series"]) -> tuple[Array, Array]:
    """The first and the last row of the confidence interval for a step's date, from `IntervalRule.extremes`."""
    first, minus_last = backend.xp.where(extremes[4] < LONGEST, extremes[2:4], extremes[:2])
    return first, -minus_last


@dataclass(frozen=True)
class Locator:
    """The statistic of `locate`: the date and the size of the least-squares step, with their confidence intervals.

    Attributes:
        level: The confidence level of the interval.
        min_size: The fewest values beside the step, if the caller gave it.
        period: The seasonal cycle that was removed, if any.
    """

    noise: NoiseModel
    level: float
    min_size: int | None
    period: Period | None = None

    def __call__(self, backend: Primitives, data: FullSeries) -> Fields:
        """The fields of a `LocateResult`."""
        xp, channels, n = backend.xp, data.channels, data.channels.count
        sums = PrefixSums.of(backend, channels.values, channels.present)
        min_size = channels.min_size(backend, self.min_size)
        free = gain = gains_in_segment(backend, sums, xp.zeros_like(n), n, 1, channels.weights(backend))
        edges, limited = positions(backend, gain), self.min_size or self.period
        if limited:
            gain = where_allowed(backend, edges, 0, n, min_size, free)
        best, top = best_row(backend, gain)
        k = xp.clip(best, 1, n - 1)
        farthest = farthest_date(backend, edges, free - top, with_ends(backend, k[None], n), min_size) if limited else k

        step = self.fitted(backend, channels, sums, k, data.reference)
        rule = interval_rule(backend, self.noise, step, top, farthest)
        extremes = rule.extremes(backend, edges, gain, edges, data.inflation)
        values, position = (step.direction * channels.values).sum(1), channels.position
        series = Series(values, position, n, channels.mean[0], channels.unit[0])
        sizes = self.sizes(backend, data, step, farthest)
        if self.period and channels.source is None:
            sizes = StepInCycle.of(backend, channels, k, self.period).restored(backend, channels, sizes)
        return {
            "index": pick(backend, position, k),
            **interval_on_axis(backend, channels, *interval(backend, extremes)),
            **sizes,
            "first_change": Paper()._first_change(backend, series, 0.05),
        }

    def fitted(
        self,
        backend: Primitives,
        channels: Channels,
        sums: SumsAtEdges,
        edge: Int[Array, " series"],
        reference: ReferenceSeries | None = None,
    ) -> FittedStep:
        """The step at this edge. Joint channels are projected on the direction of their shift, as one series."""
        xp = backend.xp
        totals, sizes = sums.at(backend, with_ends(backend, edge[None], channels.count)).runs(backend)
        means = totals / xp.maximum(sizes, 1)
        direction = direction_of_shift(backend, channels, xp.where((sizes > 0).all(0), means[1] - means[0], 0))
        return FittedStep(channels, sums, edge, means, direction, reference, self.level)

    def sizes(self, backend: Primitives, data: FullSeries, step: FittedStep, farthest: Int[Array, " series"]) -> Fields:
        """The means `before` and `after` the step, and its `shift` with the bounds `shift_lower` and `shift_upper`.

        The bounds are NaN where `min_size` has kept the step from its best date.
        """
        channels, edges = data.channels, with_ends(backend, step.edge[None], data.channels.count)
        (before, after), (_, shift) = segment_means(backend, channels, step.sums, edges)
        residuals: SumsAtEdges = ChannelResiduals(step)
        if channels.source is not None:
            residuals = piece_residuals(backend, channels, edges, of_shift=True)
        around, min_size = Surroundings(edges, edges[0], edges[-1]), channels.min_size(backend, self.min_size)
        bounds = shift_bounds(backend, data, residuals, around, shift, self.noise, self.level, min_size)
        bounds = {name: backend.xp.where(farthest == step.edge, each, np.nan) for name, each in bounds.items()}
        return {"before": before, "after": after, "shift": shift, **bounds}


def interval_rule(
    backend: Primitives,
    noise: NoiseModel,
    step: FittedStep,
    top: Float[Array, " series"],
    farthest: Int[Array, " series"],
) -> IntervalRule:
    """Build the rule for the confidence interval of this step's date. `top` is the step's gain."""
    return IntervalRule(step.edge, top, noise.tolerated_loss(backend, step), *near_clear_jump(backend, step), farthest)


def direction_of_shift(backend: Primitives, channels: Channels, shift: Float[Array, "channels series"]) -> Array:
    """The weights that combine the channels into the one series in which this `shift` is clearest."""
    weights = channels.weights(backend)
    length = backend.xp.sqrt((weights * shift**2).sum(0) + EPSILON**2)
    return weights * shift / length if channels.joint else backend.xp.ones_like(shift)


def interval_on_axis(backend: Primitives, channels: Channels, lower: Array, upper: Array) -> Fields:
    """Turn the edges that bound a date's interval into the positions `lower` and `upper` on the caller's axis.

    The interval includes any gap at either end, since the change may have come anywhere in it.
    """
    return {"lower": pick(backend, channels.position, lower - 1) + 1, "upper": pick(backend, channels.position, upper)}
