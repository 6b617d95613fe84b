"""The seasonal cycle, fitted together with flat or straight pieces.

Preprocessing subtracts the mean of each phase. If the series rises, its Decembers lie higher than its Januaries, so
those means take a part of the rise with them and leave a staircase. Of N cycles, the slope is then too small by the
share 1 / N^2, and the stairs pass for noise. A step within a cycle loses a part of its size likewise, and leaves an
echo in every other cycle. Fitting the pieces and the phase means in turn undoes all this. For a lone step, the part
that is lost follows from the number of values that each phase has on each side.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array, Fields, Values
from snjax._core.primitives import Primitives
from snjax._stats.changes.shift_interval import less_piece_means
from snjax._stats.changes.step_dates import RoughNoise
from snjax._stats.changes.straight_pieces import Lines, Pieces
from snjax._stats.columns import like, positions
from snjax._stats.preprocessing.channels import Channels
from snjax._stats.preprocessing.period import Period, phases
from snjax._stats.preprocessing.prefix_sums import PrefixSums
from snjax._stats.preprocessing.seasonal import cycle_of, without_cycle
from snjax._stats.preprocessing.sums import Sums, sum_groups
from snjax._stats.sets.forms import Form
from snjax._stats.sets.least_squares import with_ends
from snjax._stats.sets.proposals import best_step, more_cuts

MOST_TURNS, SETTLED = 20, 1e-4
"""When to stop fitting the pieces and the seasonal cycle in turn.

The iteration ends after MOST_TURNS turns, or once a turn changes the cycle by less than the share SETTLED of the
residuals. Of N cycles, each turn leaves about 1 / N^2 of the error, or 1 / N for a piece as short as a cycle.
"""

MOST_CLEAR, CLEAR_GAIN = 12, 50
"""How many steps are fitted with the cycle before any is judged, and their least gain, in variances of the noise."""


def with_cycle_refitted(
    backend: Primitives,
    channels: Channels,
    time: Float[Array, "time series"],
    cuts: Int[Array, "cuts series"],
    form: Form,
    period: Period | None,
) -> Channels:
    """The series less the cycle that fits best beside the pieces at these cuts."""
    if period is None:
        return channels
    xp, n, axis = backend.xp, channels.count, _Axis.of(backend, channels)
    inside = (positions(backend, time) < n)[:, None] & (True if channels.present is None else channels.present > 0)

    def residuals_of(y: Array) -> Array:
        if form.sloped:
            return Lines.of(backend, Pieces.of(backend, y[:, 0], time, cuts, n), form.jumps).residuals[:, None]
        return less_piece_means(backend, channels, with_ends(backend, cuts, n))(y)

    def turn(state: tuple[Values, Array, Array]) -> tuple[Values, Array, Array]:
        done, y, going = state
        residuals = residuals_of(y)
        anomalies = without_cycle(backend, axis.with_gaps(backend, residuals), period)[0].reshape(y.shape)
        anomalies = xp.take_along_axis(anomalies, channels.position[:, None], 0)
        cycle = xp.where(inside & going & xp.isfinite(anomalies), residuals - anomalies, 0)
        return done + 1, y - cycle, (cycle**2).sum(0) > SETTLED**2 * (residuals**2).sum(0)

    start = 0, channels.values, xp.broadcast_to(n >= 0, channels.unit.shape)
    return channels._replace(values=backend.repeat(turn, start, lambda s: (s[0] < MOST_TURNS) & s[2].any())[1])


def clear_steps(backend: Primitives, channels: Channels, min_size: Values) -> Int[Array, "cuts series"]:
    """The cuts of the least-squares steps that are large enough to distort the estimated seasonal cycle.

    Such a step leaves an echo in every cycle, which could hide other steps.
    """
    xp, n, weights = backend.xp, channels.count, channels.weights(backend)
    sums = PrefixSums.of(backend, channels.values, channels.present)
    variance = (weights * RoughNoise.of(backend, channels.values, n).variance).sum(0)
    best = partial(best_step, backend, sums, weights, min_size, episodes=False)
    none = xp.broadcast_to(n, (MOST_CLEAR, len(n)))
    return more_cuts(backend, best, none, n, xp.full_like(n, MOST_CLEAR), CLEAR_GAIN * variance)[0]


class StepInCycle(NamedTuple):
    """How subtracting the seasonal phase means distorts a lone step of size one.

    Attributes:
        kept: The share of the step's size that remains in the anomalies.
        mean: What the step adds to the mean over a whole cycle.
    """

    kept: Float[Array, "channels series"]
    mean: Float[Array, "channels series"]

    @classmethod
    def of(cls, backend: Primitives, channels: Channels, edge: Int[Array, " series"], period: Period) -> "StepInCycle":
        """Work out the distortion of a step that follows the first `edge` values of these channels."""
        xp, values, found = backend.xp, channels.values, phases(len(channels.values), period)
        after = xp.broadcast_to(like(backend, positions(backend, values)[:, None] >= edge, values), values.shape)
        with_gaps = _Axis.of(backend, channels).with_gaps(backend, after)
        by_phase = sum_groups(backend, with_gaps, found.number, len(found.places))
        late = by_phase.sums + by_phase.offset * by_phase.counts
        start, stop = backend.span(with_gaps)
        lanes = cls.of_counts(backend, late, by_phase.counts, stop - start, len(values), period)
        return cls(*(each.reshape(channels.unit.shape) for each in lanes))

    @classmethod
    def of_counts(
        cls,
        backend: Primitives,
        late: Float[Array, "phases lanes"],
        counts: Array,
        span: Array,
        length: int,
        period: Period,
    ) -> "StepInCycle":
        """Work out the distortion from the number of values in each phase: `late` after the step, `counts` in all.

        The values cover `span` time steps of an axis of this `length`.
        """
        xp, after, zero = backend.xp, late.sum(0), backend.xp.zeros_like(late[0])
        cycle = cycle_of(backend, Sums(zero.astype("int32"), zero, late, counts), phases(length, period), period, span)
        whole = after * (counts.sum(0) - after) / xp.maximum(counts.sum(0), 1)
        kept = (late * (1 - cycle.phase_means)).sum(0) / xp.maximum(whole, 0.5)
        return cls(xp.where(kept > 0, kept, np.nan)[None], cycle.mean[None])

    def restored(self, backend: Primitives, channels: Channels, sizes: Fields) -> Fields:
        """Correct the `sizes` of a step that was fitted to seasonal anomalies, for what the phase means took.

        Returns the shift, its bounds and the means before and after, as in a joint fit of the step and the cycle.
        """
        shifts = {name: each / self.kept for name, each in sizes.items() if "shift" in name}
        before = channels.mean * channels.unit - self.mean * shifts["shift"]
        means = {"before": before, "after": before + shifts["shift"]}
        return shifts | {name: backend.xp.where(self.kept > 0, each, sizes[name]) for name, each in means.items()}


class _Axis(NamedTuple):
    """The map from the rows of a series, whose gaps are closed up, back to the caller's time axis.

    Attributes:
        row: The row that belongs to each step of that axis.
        present: Whether each channel has a value at that step.
    """

    row: Int[Array, "time 1 series"]
    present: Array

    @classmethod
    def of(cls, backend: Primitives, channels: Channels) -> "_Axis":
        xp, n, steps = backend.xp, channels.count, positions(backend, channels.position)
        row = _row_of_each_step(backend, xp.where(steps < n, channels.position, len(steps)))
        present = ((row < n) & (xp.take_along_axis(channels.position, row, 0) == steps))[:, None]
        if channels.present is not None:
            present = present & (xp.take_along_axis(channels.present, row[:, None], 0) > 0)
        return cls(row[:, None], present)

    def with_gaps(self, backend: Primitives, x: Float[Array, "time channels series"]) -> Float[Array, "time lanes"]:
        """Put the rows of x back on the caller's axis, with NaN at the gaps and a column for each channel."""
        return backend.xp.where(self.present, backend.xp.take_along_axis(x, self.row, 0), np.nan).reshape(len(x), -1)


def _row_of_each_step(backend: Primitives, position: Int[Array, "time series"]) -> Int[Array, "time series"]:
    """For each step of the caller's axis, the last row whose ascending `position` is no later, by bisection."""
    xp, steps = backend.xp, positions(backend, position)

    def halve(state: tuple[Values, Array]) -> tuple[Values, Array]:
        stride, row = state
        tried = xp.minimum(row + stride, len(position) - 1)
        return stride // 2, xp.where(xp.take_along_axis(position, tried, 0) <= steps, tried, row)

    start = 1 << len(position).bit_length() >> 1, xp.zeros_like(position)
    return backend.repeat(halve, start, lambda state: state[0] > 0)[1]
