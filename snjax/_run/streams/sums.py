"""Sum the bins of an array that arrives in chunks. The members of a series are neighbouring columns of a chunk."""

from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from snjax._core.arrays import NUMPY, Array
from snjax._run.backend import Backend
from snjax._run.choose import BackendChoice, choose
from snjax._run.streams.parts import Kept, Shared, cut
from snjax._stats.noise.model import NoiseModel
from snjax._stats.preprocessing.binning import Binning, binning_on, rows_for
from snjax._stats.preprocessing.bins import Summary
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.period import Period, phases
from snjax._stats.preprocessing.preprocess import Preprocessed
from snjax._stats.preprocessing.seasonal import Cycle, SumOfSquares, anomalies, cycle_of, sum_of_squares
from snjax._stats.preprocessing.sums import Sums, merge, sum_chunk, sum_groups

SAMPLE_STEPS, SAMPLE_SERIES = 2**16, 16


class Survey(NamedTuple):
    """Where some chunks have values, and with a period their sums by phase. Without values, `stop` is zero.

    Here and below, a tuple has an entry for the data and, if the job wants them, one for its times.
    """

    start: Array
    stop: Array
    by_phase: tuple[Sums, ...]


class Plan(NamedTuple):
    """How to sum a block.

    Attributes:
        binning: It is true only for the series that are `settled`. The values of the others are kept.
        stop: The end of each series' span.
        end: The position from which on its values are not used, if that may lie within the span.
    """

    binning: Binning
    stop: Array
    settled: Array
    cycles: tuple[Cycle, ...]
    end: Array | None = None


class Piece(NamedTuple):
    """What is left of a stretch of time.

    Attributes:
        squares: With a period, the total of the `SumOfSquares`.
        n_valid: The number of values, whether they were used or not.
        kept: For each chunk, the series that could not be summed.
        sample: For each chunk near the start, a few series for the job's notice.
    """

    summed: tuple[Sums, ...]
    squares: Array
    n_valid: Array
    kept: list[Kept]
    sample: list[Shared]


def merge_surveys(parts: list[Survey]) -> Survey:
    start, stop, by_phase = zip(*parts, strict=True)
    return Survey(np.min(start, 0), np.max(stop, 0), _merge_each(by_phase))


def merge_pieces(parts: list[Piece]) -> Piece:
    summed, squares, n_valid, kept, sample = zip(*parts, strict=True)
    return Piece(_merge_each(summed), np.sum(squares, 0), np.sum(n_valid, 0), [*chain(*kept)], [*chain(*sample)])


def _merge_each(parts: tuple[tuple[Sums, ...], ...]) -> tuple[Sums, ...]:
    return tuple(map(merge, zip(*parts, strict=True)))


def sample_of(position: int, x: Array, members: int = 1) -> list[Shared]:
    apart = x.reshape(len(x), -1, members)[: max(SAMPLE_STEPS - position, 0)]
    return [Shared(apart[:, :: -(-apart.shape[1] // SAMPLE_SERIES)].copy())] if len(apart) else []


def joined_sample(sample: list[Shared]) -> Array:
    """With one member after another on its time axis, as a job has them."""
    x = np.concatenate([each.value for each in sample]).transpose(2, 0, 1)
    return x.reshape(-1, x.shape[2])


@dataclass(frozen=True)
class Summer:
    """The passes over series of `length` steps. Each chunk comes with the position of its first step.

    Attributes:
        options: They say how the series are binned.
        period: The cycle to remove from the values. It is removed from the times if the `options` have it too.
    """

    length: int
    options: Options
    period: Period | None
    noise: NoiseModel
    backend: BackendChoice

    @property
    def host(self) -> Backend:
        return choose(self.backend).host

    @np.errstate(all="ignore")
    def survey(self, position: int, x: Array, with_cycle: bool = True) -> Survey:
        host, times, counted = self.host, self.options.times, self.noise.counted(self.host, x)
        by_phase: tuple[Sums, ...] = ()
        start, stop = host.span(counted)
        empty = np.isnan(counted[start, np.arange(x.shape[1])])
        if self.period and with_cycle:
            phase, places, _ = phases(self.length, self.period)
            both = [x, times.with_gaps(host, x, position)] if times and self.options.period else [x]
            by_phase = tuple(sum_groups(host, each, phase[position : position + len(x)], len(places)) for each in both)
        return Survey(np.where(empty, self.length, position + start), np.where(empty, 0, position + stop), by_phase)

    @np.errstate(all="ignore")
    def plan(self, survey: Survey, unseen: range = range(0)) -> Plan:
        """`unseen` is the stretch between the surveyed chunks."""

        def largest(x: Array) -> Array:
            """Among the members of each series."""
            return x.reshape(-1, self.noise.n_stacked).max(1).repeat(self.noise.n_stacked)

        start, stop = -largest(-survey.start), largest(survey.stop)
        settled = (start < unseen.start) & (stop > unseen.stop) if unseen else stop > 0
        start, stop = np.where(settled, start, 0), np.where(settled, stop, self.length)
        if not (period := self.period):
            return Plan(binning_on(NUMPY, start, stop, self.options), stop, settled, ())
        cycles = tuple(cycle_of(self.host, each, phases(self.length, period), period) for each in survey.by_phase)
        n_cycles = largest(np.where(cycles[0].n_phase_means > 0, cycles[0].n_cycles, 0))
        binning = binning_on(NUMPY, start, stop, self.options, np.where(settled, n_cycles, np.inf))
        return Plan(binning, stop, settled, cycles)

    @np.errstate(all="ignore")
    def piece(self, position: int, given: Array, plan: Plan) -> Piece:
        host, members, x = self.host, self.noise.n_stacked, self.deseasoned(position, given, plan.cycles)
        squares = (
            sum_of_squares(host, x, plan.cycles[0]).total if self.options.period else np.zeros(x.shape[1], x.dtype)
        )
        used = self.noise.counted(host, x)
        if plan.end is not None and position + len(x) > plan.end.min():
            used = np.where(position + np.arange(len(x))[:, None] < plan.end, used, np.nan)
        summed = sum_chunk(host, used, position, plan.binning)
        timed = [self._sum_times(position, x, used, plan, summed)] if self.options.times else []
        n_valid = summed.counts.sum(0, "int32") if used is x else (~np.isnan(x)).sum(0, "int32")
        numbers = np.flatnonzero((~plan.settled & (n_valid > 0)).reshape(-1, members).any(1))
        kept = Kept(position, numbers, given.reshape(len(x), -1, members)[:, numbers])
        return Piece((summed, *timed), squares, n_valid, [kept], sample_of(position, given, members))

    def summary(self, whole: Piece, plan: Plan) -> Summary:
        """Of the series whose pieces were merged into this one."""
        (summed, *timed), room = whole.summed, rows_for(int(plan.binning.n_bins.max()))
        sums, counts, *times = (
            np.pad(x[:room], [(0, max(room - len(x), 0)), (0, 0)])
            for x in (summed.sums, summed.counts, *(each.sums for each in timed))
        )
        series = Preprocessed(sums[:0], n_valid=whole.n_valid.astype("int32"))
        if plan.cycles:
            cycle = plan.cycles[0]
            squares = SumOfSquares(cycle.scale, whole.squares) if self.options.period else None
            series = series._replace(offset=cycle.mean, n_phase_means=cycle.n_phase_means, squares=squares)
        return Summary(summed._replace(sums=sums, counts=counts), plan.binning, series, *times)

    def deseasoned(self, position: int, x: Array, cycles: tuple[Cycle, ...]) -> Array:
        """Without the first of the `cycles`, if there is one."""
        if not (self.period and cycles):
            return x
        return anomalies(self.host, x, cycles[0], phases(self.length, self.period).number[position : position + len(x)])

    def _sum_times(self, position: int, x: Array, used: Array, plan: Plan, summed: Sums) -> Sums:
        host, times, counts = self.host, self.options.times, summed.counts.sum(0)
        assert times
        if plan.cycles[1:] or not np.isin(counts, (0, len(x))).all() or np.ptp(plan.binning, axis=1).any():
            each = self.deseasoned(position, times.with_gaps(host, x, position), plan.cycles[1:])
            return sum_chunk(host, each if used is x else each + 0 * used, position, plan.binning)
        one = sum_chunk(host, times.column(host, x, position), position, cut(plan.binning, slice(0, 1), len(counts)))
        return summed._replace(offset=one.offset.repeat(len(counts)), sums=one.sums * summed.counts.any(0))
