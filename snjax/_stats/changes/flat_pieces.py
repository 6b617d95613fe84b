"""The size of each of several steps, and the confidence intervals of its size and its date.

Each step is taken between its two neighbours. Its intervals are those of `locate`, with the noise that all the steps
leave.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array, Fields, Values
from snjax._core.primitives import Primitives
from snjax._stats.changes.limits import farthest_date, mixed_pieces
from snjax._stats.changes.locate import direction_of_shift, interval, interval_on_axis, interval_rule
from snjax._stats.changes.preprocessor import FullSeries
from snjax._stats.changes.shift_interval import Surroundings, piece_residuals, shift_bounds
from snjax._stats.columns import like, pick, positions, row_at
from snjax._stats.noise.model import NoiseModel
from snjax._stats.noise.step_interval import FittedStep
from snjax._stats.preprocessing.binning import FINE_BINS
from snjax._stats.preprocessing.prefix_sums import PrefixSums
from snjax._stats.preprocessing.screen import MIN_LENGTH
from snjax._stats.sets.least_squares import gains_in_segment, segment_means, where_allowed, with_ends

BINS_IN_PIECE = 2
"""The number of bins that the briefer piece beside a step should fill.

It sets the length of the stretch over which the noise of the step's shift is measured.
"""


def describe_steps(
    backend: Primitives,
    data: FullSeries,
    cuts: Int[Array, "cuts series"],
    noise: NoiseModel,
    level: float,
    min_size: Values,
    limited: bool = False,
) -> Fields:
    """Estimate the size of the step at each cut, with confidence intervals for its size and its date.

    Returns the fields `lower` and `upper` for the date, and `shift`, `shift_lower` and `shift_upper` for the size. Each
    has a row for each cut.

    The cuts ascend, and unused ones equal the number of values. With `joint`, the shifts have an axis of channels.
    `limited` tells whether `min_size` may be more than one.
    """
    xp, channels, n = backend.xp, data.channels, data.channels.count
    sums, edges = PrefixSums.of(backend, channels.values, channels.present), with_ends(backend, cuts, n)
    totals, sizes = sums.at(backend, edges).runs(backend)
    jumps = xp.where((sizes[1:] > 0) & (sizes[:-1] > 0), xp.diff(totals / xp.maximum(sizes, 1), axis=0), 0)
    shifts, weights = segment_means(backend, channels, sums, edges)[1][1:], channels.weights(backend)
    residuals = piece_residuals(backend, channels, edges)
    of_shifts = residuals if channels.source is None else piece_residuals(backend, channels, edges, of_shift=True)
    rows, n_steps = positions(backend, sums.rest), (cuts < n).sum(0)

    def describe(state: tuple[Values, Fields]) -> tuple[Values, Fields]:
        j, found = state
        start, cut, stop = (row_at(backend, edges, j + ahead) for ahead in range(3))
        jump, k = row_at(backend, jumps, j), xp.clip(cut, 1, n - 1)
        means, direction = xp.stack([xp.zeros_like(jump), jump]), direction_of_shift(backend, channels, jump)
        step = FittedStep(channels, _LoneStep(residuals, k, jump), k, means, direction, data.reference, level)
        gain = gains_in_segment(backend, sums, start, stop, 1, weights)
        top, farthest = pick(backend, gain, cut), k
        if limited:
            farthest = farthest_date(backend, rows, gain - top, xp.stack([start, k, stop]), min_size)
            gain = where_allowed(backend, rows, start, stop, min_size, gain)
        rule = interval_rule(backend, noise, step, top, farthest)
        dates = interval(backend, rule.extremes(backend, rows, gain, rows, data.inflation))
        around, shift = _surroundings(backend, edges, j + 1), row_at(backend, shifts, j)
        own = interval_on_axis(backend, channels, *dates) | {"farthest": farthest}
        own |= shift_bounds(backend, data, of_shifts, around, shift, noise, level, min_size, n_steps)
        here = ((positions(backend, cuts) == j) & (cuts < n))[:, None]
        return j + 1, {name: xp.where(here, own[name], old).astype(old.dtype) for name, old in found.items()}

    none, unknown = xp.full_like(cuts[:, None], -1), xp.full_like(shifts, np.nan)
    blank = {"lower": none, "upper": none, "shift_lower": unknown, "shift_upper": unknown}
    blank |= {"farthest": cuts[:, None]} if limited else {}
    fields = backend.repeat(describe, (0, blank), lambda state: state[0] < n_steps.max(initial=0))[1] | {
        "shift": shifts
    }
    if limited:
        mixed = mixed_pieces(backend, cuts, fields.pop("farthest")[:, 0])[:, None]
        fields |= {
            name: xp.where(mixed[1:] | mixed[:-1], np.nan, fields[name]) for name in ("shift_lower", "shift_upper")
        }
    return {name: each if channels.joint and "shift" in name else each[:, 0] for name, each in fields.items()}


class _LoneStep(NamedTuple):
    """The prefix sums of a series from which all steps but one have been removed.

    That series is the `residuals` of all the steps, plus this step's `jump` from its `edge` on.
    """

    residuals: PrefixSums
    edge: Int[Array, " series"]
    jump: Float[Array, "channels series"]

    def at(self, backend: Primitives, edges: Int[Array, "chosen series"]) -> PrefixSums:
        sums, at_step = (self.residuals.at(backend, each) for each in (edges, self.edge[None]))
        after = like(backend, backend.xp.maximum(sums.counts - at_step.counts, 0), self.jump)
        return sums._replace(rest=sums.rest + after * self.jump)


def _surroundings(backend: Primitives, edges: Int[Array, "edges series"], own: Values) -> Surroundings:
    """The pieces around the step at `edges[own]`, and the stretch of them over which its noise is measured.

    Pieces much briefer than a bin would absorb nearly all of that bin's noise. So the stretch holds a limited number
    of pieces, though enough to have MIN_LENGTH values.
    """
    xp, reach = backend.xp, min(len(edges) - 2, MIN_LENGTH - 1)
    near = xp.take(edges, xp.clip(own + xp.arange(-reach, reach + 1), 0, len(edges) - 1), 0)
    cut, whole = near[reach], near[-1] - near[0]
    briefer = xp.minimum(cut - near[reach - 1], near[reach + 1] - cut)
    length = xp.minimum(FINE_BINS * xp.clip(briefer // BINS_IN_PIECE, 1, whole // FINE_BINS + 1), whole)
    start = xp.clip(cut - length // 2, near[0], near[-1] - length)
    return Surroundings(near, start, start + length)
