"""The slopes of straight pieces and the sizes and dates of their changes, each with a confidence interval.

The slopes and the size of a clear change have Student's intervals, with the variances of `line_variances.py`. A
doubtful change lies where the noise made it look largest, so it needs the critical value u of the largest |t| over all
dates, from Hotelling's tube formula. A change with the statistic t has the squared margin

    w (the squared margin from u) + (1 - w) (that of a clear change),    w = min(1, u^2 / t^2).

So the interval of a change that is not there covers zero at the stated level, although its date was searched for.

The interval of a date spans those at which the squared error exceeds the least by no more than a tolerance. For a bend
that is t^2 times the variance of the contrast between two dates. This is a step for a near date, and more like the bend
itself for a far one, so the mean of the two is taken. For a jump, t^2 gives way to the quantile of Hansen (2000).
"""

import math

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array, Fields, Values
from snjax._core.primitives import Primitives
from snjax._stats.changes.limits import farthest_date, mixed_pieces
from snjax._stats.changes.line_variances import Contrasts, line_variances
from snjax._stats.changes.preprocessor import FullSeries
from snjax._stats.changes.shift_interval import degrees_left
from snjax._stats.changes.straight_pieces import FEWEST_VALUES, Lines, Pieces
from snjax._stats.columns import like, positions, ratio
from snjax._stats.noise.model import NoiseModel
from snjax._stats.student import normal_quantile, tube_probability


def describe_lines(
    backend: Primitives,
    data: FullSeries,
    time: Float[Array, "time series"],
    span: Float[Array, " series"],
    cuts: Int[Array, "cuts series"],
    jumps: bool,
    noise: NoiseModel,
    level: float,
    min_size: Values,
) -> Fields:
    """Estimate the slopes of straight pieces and the sizes of their changes, with confidence intervals.

    Returns each piece's `slope`, each change's `shift`, their bounds, and the `lower` and `upper` bound of each date.

    With `jumps`, the shift is the new line less the old one at the first value after the change. Otherwise the pieces
    meet, and it is the change of slope. `span` is the length of the record in the caller's unit of time.
    """
    xp, channels, n = backend.xp, data.channels, data.channels.count
    pieces = Pieces.of(backend, channels.values[:, 0], time, cuts, n)
    lines = Lines.of(backend, pieces if jumps else pieces.meeting_in_gaps(backend), jumps)
    contrasts, used, plain = Contrasts(backend, lines.pieces, jumps), cuts < n, normal_quantile(level) ** 2
    variances, unsearched = line_variances(backend, data, lines, contrasts, noise).split(noise.n_plain)
    least = unsearched.squared_margin(backend, plain)
    of_slope, (as_fitted, if_clear, of_step) = variances.select(0), (variances.select(i, slice(-1)) for i in (1, 2, 3))

    slope = lines.slopes(backend)
    shift = xp.diff(slope, axis=0)
    if jumps:
        old, new = (lines.start[side] + lines.rise[side] * u for side, u in contrasts.at_first_value)
        shift = new - old

    searched = _searched_square(backend, level, as_fitted.df, lines.pieces.n_changes, n, min_size, jumps)
    doubtful, clear = as_fitted.squared_margin(backend, searched), if_clear.squared_margin(backend, plain)
    doubt = xp.where(used, ratio(backend, doubtful, xp.maximum(shift**2, doubtful)), 0)
    inward = xp.maximum(doubt * doubtful + (1 - doubt) * clear, least[1, :-1])
    outward = xp.maximum(inward, clear)  # at another date that fits as well, a bend could be much larger
    below, above = (xp.sqrt(xp.where(shift > 0, *pair)) for pair in ((inward, outward), (outward, inward)))
    excess = doubt * (searched - plain)
    excess = xp.maximum(*(xp.pad(excess, [(0, 0), ends, (0, 0)]) for ends in ((0, 1), (1, 0))))
    margin = xp.sqrt(xp.maximum(of_slope.squared_margin(backend, plain + excess), least[0]))

    if jumps:
        tolerance = of_step.tolerance(backend, -2 * math.log(1 - math.sqrt(level)))
    else:
        tolerance = (as_fitted.tolerance(backend, plain) + of_step.tolerance(backend, plain)) / 2
    first, last, farthest = _plausible_rows(backend, lines, tolerance, min_size)
    saturated = degrees_left(backend, channels, 2 + (1 + jumps) * lines.pieces.n_changes) <= 0
    unknown = mixed_pieces(backend, cuts, farthest) | saturated
    below, above = (xp.where(unknown[1:] | unknown[:-1], np.nan, each) for each in (below, above))
    margin = xp.where(unknown, np.nan, margin)

    unit, filled = channels.unit[0], lines.pieces.sums.size > 0
    shifts = {"shift": shift, "shift_lower": shift - below, "shift_upper": shift + above}
    slopes = {"slope": slope, "slope_lower": slope - margin, "slope_upper": slope + margin}
    return {
        # A change may lie anywhere in a gap.
        "lower": xp.where(used, xp.take_along_axis(channels.position, first, 0) + 1, -1),
        "upper": xp.where(used, xp.take_along_axis(channels.position, xp.minimum(last + 1, n - 1), 0), -1),
        **{name: xp.where(used, x * (unit if jumps else unit / span), np.nan) for name, x in shifts.items()},
        **{name: xp.where(filled, x * (unit / span), np.nan) for name, x in slopes.items()},
    }


def _searched_square(
    backend: Primitives, level: float, df: Array, count: Array, n: Array, min_size: Values, jumps: bool
) -> Array:
    """The critical value for a change whose date was searched for, as a squared normal score.

    By chance, the largest |t| of `count` such changes exceeds it with probability 1 - `level`.

    As a date runs through n values and keeps k from the ends, the contrast of a bend moves along a path of about the
    length sqrt(3) log(n / k - 1). That of a jump moves erratically, with a correlation of 1 - 2 / i - 2 / (n - i)
    between the dates i and i + 1. Near u = 3 it crosses u as often as a smooth path that is 18 times as long as a
    bend's, less a correction for the dates being discrete.
    """
    xp, n, count = backend.xp, like(backend, n, df), like(backend, backend.xp.maximum(count, 1), df)
    length = math.sqrt(3) * xp.log(xp.maximum(n / like(backend, xp.maximum(min_size, FEWEST_VALUES), df) - 1, 1))
    if jumps:
        length = 18 * length * xp.exp(-9 / xp.sqrt(n))

    def improve(state: tuple[Values, Array]) -> tuple[Values, Array]:
        """Newton's step, for a logarithm of the probability that falls by a half with each unit of the square."""
        probability = count * tube_probability(backend, state[1], df, length, common=True)
        return state[0] + 1, state[1] + 2 * xp.log(probability / (1 - level))

    return backend.repeat(improve, (0, xp.full_like(df, normal_quantile(level) ** 2)), lambda state: state[0] < 3)[1]


def _plausible_rows(
    backend: Primitives, lines: Lines, tolerance: Float[Array, "cuts series"], min_size: Values
) -> tuple[Int[Array, "cuts series"], ...]:
    """The confidence interval for the date of each change: the dates whose loss of fit is within the `tolerance`.

    Returns the first and the last row that could hold the last value before the change, and its `farthest_date`.
    """
    xp, cuts, n = backend.xp, lines.pieces.edges[1:-1], lines.pieces.edges[-1]
    rows, most = positions(backend, lines.residuals), lines.pieces.n_changes.max(initial=0)

    def add(state: tuple[Values, ...]) -> tuple[Values, ...]:
        j, *known = state
        around, losses = (
            xp.take(lines.pieces.edges, j + xp.arange(3), 0),
            lines.losses(backend, j + xp.zeros_like(n), 1),
        )
        farthest = farthest_date(backend, rows + 1, -losses, around, min_size)
        plausible = (losses <= tolerance[j]) & (around[0] + min_size <= rows + 1) & (rows + 1 <= around[2] - min_size)
        found = xp.where(plausible | (rows + 1 == farthest), rows, cuts[j] - 1)
        own, here = (found.min(0), found.max(0), farthest), (positions(backend, cuts) == j) & (cuts < n)
        return j + 1, *(xp.where(here, *pair) for pair in zip(own, known, strict=True))

    return backend.repeat(add, (0, cuts - 1, cuts - 1, cuts), lambda state: state[0] < most)[1:]
