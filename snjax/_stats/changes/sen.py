"""The slope of Theil and Sen: the median of (x_j - x_i) / (t_j - t_i) over all pairs of values.

With a seasonal cycle, only the pairs within one phase count (Hirsch et al., 1982). The slope is tested as Kendall's S
is, by the trend of the values' ranks within each phase, which ties do not disturb.

For independent noise, Sen (1968) gives an interval between two of the N slopes: the ones at the ranks (N -+ z s) / 2,
where s^2 is the variance of S. Its width gives a standard error. To first order, the slope's error is in proportion to
the least-squares slope of the residuals' ranks. So those ranks are scaled to have that standard error, and the noise
model makes an interval from them as it does from any series.

Tied values give pairs with a slope of exactly zero. Where those are many, they hold the median at zero or draw it away
from the trend, and Sen's interval does not cover. The values themselves then give the interval.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.changes.pair_slopes import MOST_PAIRS, slopes_at
from snjax._stats.columns import centred, like, pad, ratio
from snjax._stats.designs.record import Design
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.period import Period, phases
from snjax._stats.preprocessing.preprocess import Transformed, feature_values
from snjax._stats.preprocessing.ranks import ranks_of, tied_pairs
from snjax._stats.preprocessing.seasonal import without_cycle
from snjax._stats.spectrum.contrasts import unit_length

SCORE = 2
"""The normal quantile z of Sen's interval, whose width gives the slope's standard error."""

MOSTLY_TIED = 0.1
"""The share of tied pairs beyond which ties always matter for Sen's slope.

With more, as in counts, a trend cannot be thought of as a shift of the values.
"""


class SenSlope(NamedTuple):
    """Sen's slope of each series, and what its confidence interval is made from.

    Attributes:
        slope: The median of the pairwise slopes.
        series: A series whose least-squares interval is that of the slope.
        tied: The share of the pairs that are tied, or zero if they are too few to matter.
    """

    slope: Float[Array, " series"]
    series: Float[Array, "time series"]
    tied: Float[Array, " series"]


class ByPhase(NamedTuple):
    """The layout of a series as a table, with a row for each seasonal cycle and a column for each phase.

    Attributes:
        steps: The time step in each place of the table, or `length` where a phase has no further step.
        length: The length of the time axis.
    """

    steps: Int[Array, "cycles phases"]
    length: int

    @classmethod
    def of(cls, length: int, period: Period | None) -> "ByPhase":
        """The layout for a time axis of this length. Without a period, there is a single phase."""
        phase = phases(length, period).number if period and length else np.zeros(length, int)
        order = np.argsort(phase, kind="stable")
        place = np.arange(length) - np.searchsorted(phase[order], phase[order])
        table = np.full((max(place.max(initial=0) + 1, 2), phase.max(initial=0) + 1), length, "int32")
        table[place, phase[order]] = order
        return cls(table, length)

    @property
    def n_pairs(self) -> int:
        return int(self.steps.size * (len(self.steps) - 1) // 2)

    def table(self, backend: Primitives, x: Float[Array, " time *lanes"]) -> Float[Array, "cycles phases *lanes"]:
        """Arrange the values x by cycle and phase, with NaN where a phase has no further value."""
        return pad(backend, x, 0, 1, constant_values=np.nan)[self.steps]

    def packed(self, backend: Primitives, y: Array, time: Array) -> tuple[Array, Array]:
        """The tables of a sparse series y and of its times, in which neighbouring phases share a column.

        The values are listed phase after phase without their gaps, and fill one column after another. Each column is
        then sorted by time.
        """
        xp, (cycles, n_phases) = backend.xp, self.steps.shape
        both = [self.table(backend, each).transpose(1, 0, 2).reshape(self.steps.size, y.shape[1]) for each in (y, time)]
        order = xp.argsort(xp.isnan(both[0]), axis=0, stable=True)
        y, time = (xp.take_along_axis(each, order, 0).reshape(n_phases, cycles, y.shape[1]) for each in both)
        order = xp.argsort(time, axis=1)  # NaN sorts last
        y, time = (xp.take_along_axis(each, order, 1).transpose(1, 0, 2) for each in (y, time))
        return y, time

    def series(self, table: Float[Array, "cycles phases *lanes"]) -> Float[Array, " time *lanes"]:
        """Put the values of a table back in the order of time. It is the inverse of `table`."""
        in_time = np.argsort(self.steps.ravel())[: self.length].astype("int32")
        return table.reshape(self.steps.size, *table.shape[2:])[in_time]


def kendall_ranks(backend: Primitives, x: Float[Array, "time series"], options: Options) -> Transformed:
    """The rank of each value among those in its phase. Their slope is nearly in proportion to Kendall's S."""
    values, by_phase = feature_values(backend, x, options).values, ByPhase.of(len(x), options.period)
    table = by_phase.table(backend, values)
    ranks = by_phase.series(ranks_of(backend, _side_by_side(table)).reshape(table.shape))
    if options.period:  # most values of a sparse series are alone in their phase, so all its anomalies are ranked
        sparse = without_cycle(backend, values, options.period)[1].sparse
        ranks = backend.where_flagged(sparse, partial(ranks_of, backend), ranks, values)
    return Transformed(backend.xp.where(backend.xp.isinf(values), values, ranks))


def _side_by_side(table: Float[Array, "cycles phases series"]) -> Float[Array, "cycles columns"]:
    return table.reshape(len(table), math.prod(table.shape[1:]))


def _ties(backend: Primitives, table: Float[Array, "cycles phases series"]) -> Float[Array, " series"]:
    """The number of pairs of equal values within the phases."""
    return tied_pairs(backend, _side_by_side(table)).reshape(table.shape[1:]).sum(0)


def _simultaneous(backend: Primitives, table: Float[Array, "cycles phases series"], times: Array) -> Array | int:
    """Count the pairs of values within the phases that have the same time, and so no slope.

    Gaps do not count, although an absent date is given the time of its neighbour.
    """
    if isinstance(times, np.ndarray) and not _ties(backend, times).any():
        return 0
    return _ties(backend, backend.xp.where(backend.xp.isnan(table), np.nan, times))


def tied_share(backend: Primitives, ties: Array, pairs: Array, deviation: Array) -> Array:
    """The share of the `pairs` that are `ties`, or zero if they are too few to matter for Sen's slope.

    Ties matter once they outnumber the standard `deviation` of Kendall's S, or a tenth of the pairs.
    """
    return backend.xp.where(ties > backend.xp.minimum(deviation, MOSTLY_TIED * pairs), ratio(backend, ties, pairs), 0)


@dataclass(frozen=True)
class SenFit:
    """Finds the `SenSlope` of each series, as a job without a kernel."""

    options: Options
    design: Design

    def size(self, length: int) -> int:
        """The `Job.size` for series of this length, which grows with the number of pairs that are listed."""
        pairs = ByPhase.of(length, self.options.period).n_pairs
        return max(min(pairs, MOST_PAIRS), self.design.n_members * length) // 4

    def __call__(self, backend: Primitives, x: Float[Array, "time *members series"]) -> SenSlope:
        xp, options, series = backend.xp, self.options, self.design.preprocess(backend, x, self.options)
        assert options.times
        valid, by_phase = xp.isfinite(series.values), ByPhase.of(len(series.values), options.period)
        y, time = xp.where(valid, series.values, np.nan), options.times.column(backend, series.values)

        def of_pairs(table: Array, times: Array) -> Array:
            """The slopes at the `_ranks` and the `tied_share`, from the pairs within each column."""
            n = (~xp.isnan(table)).sum(0).astype(float)  # float32 does not count the pairs of a long series
            pairs, deviation = (n * (n - 1) / 2).sum(0), xp.sqrt((n * (n - 1) * (2 * n + 5)).sum(0) / 18)
            tied = like(backend, tied_share(backend, _ties(backend, table), pairs, deviation), table)
            ranks = _ranks(backend, pairs - _simultaneous(backend, table, times), SCORE * deviation)
            return xp.concatenate([slopes_at(backend, table, times, ranks), tied[None]])

        found, line = (
            of_pairs(by_phase.table(backend, y), by_phase.table(backend, time)),
            options.times.with_gaps(backend, y),
        )
        if options.period:
            # Time has lost the same phase means as the values, so pairs from different phases have the true slope too.
            line, cycle = without_cycle(backend, line, options.period)
            found = backend.where_flagged(
                cycle.sparse, lambda y, line: of_pairs(*by_phase.packed(backend, y, line)), found, y, line
            )
        low, *middle, high, tied = found
        slope = (middle[0] + middle[1]) / 2
        line = centred(backend, xp.where(valid, line, 0), valid)
        direction, length = unit_length(backend, line)
        ranks = xp.where(valid, ranks_of(backend, y - slope * line) - 0.5, 0) * math.sqrt(12)
        errors = (ranks - direction * (direction * ranks).sum(0)) * (high - low) / (2 * SCORE) * length
        # The bounds also meet where most of the values lie exactly on a line.
        shown = xp.where(valid & (tied == 0) & (high > low), slope * line + errors, series.values)[: len(x)]
        return SenSlope(*(like(backend, each, y) for each in (slope * series.unit, shown * series.unit, tied)))


def _ranks(backend: Primitives, count: Array, spread: Array) -> Array:
    """Among `count` sorted slopes, the places of the lower bound, the two in the middle and the upper bound."""
    xp = backend.xp
    ranks = xp.stack([(count - 1 - spread) / 2 + 0.5, (count - 1) / 2, count / 2, (count - 1 + spread) / 2 + 0.5])
    return xp.maximum(xp.minimum(xp.floor(ranks), count - 1), 0)
