"""Sum the bins of an array that arrives in chunks. The members of a series are neighbouring columns of a chunk."""

from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from snjax._core.arrays import NUMPY, Array
from snjax._core.job import Job
from snjax._run.backend import Backend
from snjax._run.choose import BackendChoice, choose
from snjax._run.lazy.parts import Kept, Shared, cut
from snjax._run.lazy.passes import Keys, Passes, Source
from snjax._stats.designs.record import Design
from snjax._stats.preprocessing.binning import Binning, binning_on, rows_for
from snjax._stats.preprocessing.bins import Summary
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.period import Period, phases
from snjax._stats.preprocessing.preprocess import Preprocessed
from snjax._stats.preprocessing.roughness import Roughness, merge_roughness
from snjax._stats.preprocessing.seasonal import Cycle, SumOfSquares, anomalies, cycle_of, sum_of_squares
from snjax._stats.preprocessing.sums import Sums, merge, sum_chunk, sum_groups

SAMPLE_STEPS, SAMPLE_SERIES = 2**16, 16
"""The warnings about the data look at its first SAMPLE_STEPS steps, in SAMPLE_SERIES series of each block."""

END_SHARE = 0.02
"""The share of the axis, at either end, in which a survey looks for the first and the last value of a series."""


class Survey(NamedTuple):
    """The span in which some chunks have values and, if there is a period, their sums by phase.

    For a series without values, `stop` is zero. `by_phase` has an entry for the data and, if the job needs them, one
    for its times.
    """

    start: Array
    stop: Array
    by_phase: tuple[Sums, ...]


class Plan(NamedTuple):
    """How the series of a block are summed.

    Attributes:
        binning: Where the bins of each series lie.
        stop: The end of each series' span.
        settled: Whether a series' span, and so its binning, is known. The values of the other series are kept, to be
            analysed whole.
        cycles: The seasonal cycles to remove: that of the data and, if the job needs it, that of its times.
        end: The position from which on a series' values are not used, if that may lie within its span.
    """

    binning: Binning
    stop: Array
    settled: Array
    cycles: tuple[Cycle, ...]
    end: Array | None = None


class Piece(NamedTuple):
    """All that is kept of a stretch of time, once its values have been read.

    Attributes:
        summed: The sums over the bins that the stretch touches: of the data and, if the job needs them, of its times.
        squares: With a period, the total of the `SumOfSquares`.
        n_valid: The number of values, whether they were used or not.
        kept: For each chunk, the series that could not be summed.
        sample: For each chunk near the start, a few series for the job's notice.
        roughness: The roughness of the same bins, in a search for episodes.
    """

    summed: tuple[Sums, ...]
    squares: Array
    n_valid: Array
    kept: list[Kept]
    sample: list[Shared]
    roughness: Roughness | None


def merge_surveys(parts: list[Survey]) -> Survey:
    """Merge the surveys of successive chunks into that of the whole stretch."""
    start, stop, by_phase = zip(*parts, strict=True)
    return Survey(np.min(start, 0), np.max(stop, 0), _merge_each(by_phase))


def merge_pieces(parts: list[Piece]) -> Piece:
    """Merge the pieces of successive chunks into that of the whole stretch."""
    summed, squares, n_valid, kept, sample, roughness = zip(*parts, strict=True)
    totals = _merge_each(summed), np.sum(squares, 0), np.sum(n_valid, 0)
    return Piece(*totals, [*chain(*kept)], [*chain(*sample)], roughness[0] and merge_roughness(roughness))


def _merge_each(parts: tuple[tuple[Sums, ...], ...]) -> tuple[Sums, ...]:
    return tuple(map(merge, zip(*parts, strict=True)))


def sample_of(position: int, x: Array) -> list[Shared]:
    """The sample of the chunk at `position` that the warnings about the data need: early steps of a few series."""
    early = x[: max(SAMPLE_STEPS - position, 0)]
    return [Shared(early[:, :: -(-x.shape[1] // SAMPLE_SERIES)].copy())] if len(early) else []


def warn_about_input(job: Job, length: int, **samples: list[Shared]) -> None:
    """Give the job's warnings, from the samples of each input's chunks. `length` is that of the data."""
    if job.notice:
        joined = {name: np.concatenate([each.value for each in sample]) for name, sample in samples.items()}
        job.notice(**joined, whole=length <= SAMPLE_STEPS)


@dataclass(frozen=True)
class BinAccumulator:
    """Sums series of `length` steps into bins, chunk by chunk. Each chunk comes with the position of its first step.

    Attributes:
        options: The options by which the series are binned.
        period: The cycle to remove from the values. It is removed from the times if the `options` have it too.
    """

    length: int
    options: Options
    period: Period | None
    design: Design
    backend: BackendChoice

    @property
    def host(self) -> Backend:
        return choose(self.backend).host

    def planned(self, passes: Passes, source: Source) -> tuple[Keys, Source]:
        """Add the tasks that survey the data and make the `Plan`. Returns the plan, and the data for the next pass.

        A series' bins lie on its own span. Without a period the survey covers only the two ends of the axis, and the
        few series that begin or end further in are kept whole.
        """
        inner = [start for start, _ in source.runs if END_SHARE <= start / self.length <= 1 - END_SHARE]
        unseen = range(inner[0], inner[-1]) if inner and not self.period else range(0)
        survey = passes.merged(merge_surveys, passes.read(self.survey, source, skipped=unseen))
        plan = passes.once(partial(self.plan, unseen=unseen), survey)
        return plan, passes.after(plan, source) if self.period else source

    @np.errstate(all="ignore")
    def survey(self, position: int, x: Array, with_cycle: bool = True) -> Survey:
        """Find where a chunk has values and, `with_cycle`, sum them by the phases of any period."""
        host, times, counted = self.host, self.options.times, self.design.counted(self.host, x)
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
        """Lay out the bins and fit any cycle. `unseen` is the stretch of time that the survey left out."""

        def largest(x: Array) -> Array:
            """For each member, the largest value among the members of its series."""
            return x.reshape(-1, self.design.n_members).max(1).repeat(self.design.n_members)

        start, stop = -largest(-survey.start), largest(survey.stop)
        settled = (start < unseen.start) & (stop > unseen.stop) if unseen else stop > 0
        start, stop = np.where(settled, start, 0), np.where(settled, stop, self.length)
        if not (period := self.period):
            return Plan(binning_on(NUMPY, start, stop, self.options), stop, settled, ())
        found, span = phases(self.length, period), survey.stop - survey.start
        cycles = tuple(cycle_of(self.host, each, found, period, span) for each in survey.by_phase)
        n_cycles = largest(np.where(cycles[0].n_phase_means > 0, cycles[0].n_cycles, 0))
        binning = binning_on(NUMPY, start, stop, self.options, np.where(settled, n_cycles, np.inf))
        return Plan(binning, stop, settled, cycles)

    @np.errstate(all="ignore")
    def piece(self, position: int, given: Array, plan: Plan) -> Piece:
        """Sum a chunk into the bins that it touches."""
        host, members, x = self.host, self.design.n_members, self.deseasoned(position, given, plan.cycles)
        squares = (
            sum_of_squares(host, x, plan.cycles[0]).total if self.options.period else np.zeros(x.shape[1], x.dtype)
        )
        used = self.design.counted(host, x)
        if plan.end is not None and position + len(x) > plan.end.min():
            used = np.where(position + np.arange(len(x))[:, None] < plan.end, used, np.nan)
        summed = sum_chunk(host, used, position, plan.binning)
        timed = [self._sum_times(position, x, used, plan, summed)] if self.options.times else []
        n_valid = summed.counts.sum(0, "int32") if used is x else (~np.isnan(x)).sum(0, "int32")
        numbers = np.flatnonzero((~plan.settled & (n_valid > 0)).reshape(-1, members).any(1))
        kept = Kept(position, numbers, given.reshape(len(x), -1, members)[:, numbers])
        rough = Roughness.of(host, used, plan.binning, len(summed.sums), position) if self.options.episodes else None
        return Piece((summed, *timed), squares, n_valid, [kept], sample_of(position, given[:, ::members]), rough)

    @np.errstate(all="ignore")
    def summary(self, whole: Piece, plan: Plan) -> Summary:
        """The `Summary` of the series, from the piece into which those of all their chunks were merged."""
        (summed, *timed), room = whole.summed, rows_for(int(plan.binning.n_bins.max()))

        def in_room(x: Array) -> Array:
            return np.pad(x[:room], [(0, max(room - len(x), 0)), (0, 0)])

        sums, counts, times = in_room(summed.sums), in_room(summed.counts), in_room(timed[0].sums) if timed else None
        roughness = in_room(whole.roughness.closed(self.host)) if whole.roughness else None
        series = Preprocessed(sums[:0], n_valid=whole.n_valid.astype("int32"))
        if plan.cycles:
            cycle = plan.cycles[0]
            squares = SumOfSquares(cycle.scale, whole.squares) if self.options.period else None
            series = series._replace(offset=cycle.mean, n_phase_means=cycle.n_phase_means, squares=squares)
        return Summary(summed._replace(sums=sums, counts=counts), plan.binning, series, times, roughness)

    def deseasoned(self, position: int, x: Array, cycles: tuple[Cycle, ...]) -> Array:
        """The chunk less the first of the `cycles`, if there is one."""
        if not (self.period and cycles):
            return x
        return anomalies(self.host, x, cycles[0], phases(self.length, self.period).number[position : position + len(x)])

    def _sum_times(self, position: int, x: Array, used: Array, plan: Plan, summed: Sums) -> Sums:
        """Sum the times of the `used` values into the bins of `summed`.

        If the series have the same bins and no gaps in this chunk, one column of times serves them all.
        """
        host, times, counts = self.host, self.options.times, summed.counts.sum(0)
        assert times
        if plan.cycles[1:] or not np.isin(counts, (0, len(x))).all() or np.ptp(plan.binning, axis=1).any():
            each = self.deseasoned(position, times.with_gaps(host, x, position), plan.cycles[1:])
            return sum_chunk(
                host, each if used is x else np.where(np.isfinite(used), each, np.nan), position, plan.binning
            )
        one = sum_chunk(host, times.column(host, x, position), position, cut(plan.binning, slice(0, 1), len(counts)))
        return summed._replace(offset=one.offset.repeat(len(counts)), sums=one.sums * summed.counts.any(0))
