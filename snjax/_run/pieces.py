"""Sum the bins of series that arrive in pieces of time. Within a block of series, the batch axes are flattened."""

from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple, TypeVar, cast

import numpy as np

from snjax._core.arrays import NUMPY, Array, Fields, as_floats
from snjax._core.job import Job, Prepared, bind
from snjax._core.primitives import Primitives
from snjax._run.choose import BackendChoice, choose
from snjax._stats.preprocessing.binning import Binning, binning_on, rows_for
from snjax._stats.preprocessing.bins import BinPreprocessor, bins_from_sums
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.period import phases
from snjax._stats.preprocessing.preprocess import Preprocessed
from snjax._stats.preprocessing.screen import MIN_LENGTH
from snjax._stats.preprocessing.seasonal import Cycle, SumOfSquares, anomalies, cycle_of, sum_of_squares
from snjax._stats.preprocessing.sums import Sums, merge, sum_chunk, sum_groups

SAMPLE_STEPS, SAMPLE_SERIES = 2**16, 16
PIECE_VALUES = 2**21

_Record = TypeVar("_Record", Sums, Binning, Cycle)


class Survey(NamedTuple):
    """Where some chunks have values, and with a period their sums by phase. Without values, `stop` is zero.

    Here and below, a tuple has an entry for the data and, if the job wants them, one for its times.
    """

    start: Array
    stop: Array
    by_phase: tuple[Sums, ...]


class Plan(NamedTuple):
    """How to sum a block. Only a series whose span the survey `settled` has a true binning."""

    binning: Binning
    settled: Array
    cycles: tuple[Cycle, ...]

    def of(self, series: slice) -> "Plan":
        return Plan(_of(self.binning, series), self.settled[series], tuple(_of(each, series) for each in self.cycles))


class Piece(NamedTuple):
    """What is kept of a stretch of time.

    Attributes:
        squares: With a period, the total of the `SumOfSquares`.
        unsettled: For each chunk, its start, the numbers of the series that could not be summed, and their values.
        sample: A few series, for the job's notice.
    """

    summed: tuple[Sums, ...]
    squares: Array
    unsettled: list[tuple[int, Array, Array]]
    sample: list[Array]

    def of(self, series: slice) -> "Piece":
        unsettled = []
        for start, numbers, values in self.unsettled:
            low, high = np.searchsorted(numbers, [series.start, series.stop])
            unsettled.append((start, numbers[low:high] - series.start, values[:, low:high].copy()))
        summed = tuple(_of(each, series) for each in self.summed)
        return Piece(summed, self.squares[series], unsettled, [] if series.start else self.sample)


def _of(record: _Record, series: slice) -> _Record:
    return type(record)(*(item[..., series].copy() for item in cast(tuple[Array, ...], record)))


def merge_surveys(parts: list[Survey]) -> Survey:
    start, stop, by_phase = zip(*parts, strict=True)
    return Survey(np.min(start, 0), np.max(stop, 0), _merge_each(by_phase))


def merge_pieces(parts: list[Piece]) -> Piece:
    summed, squares, unsettled, sample = zip(*parts, strict=True)
    return Piece(_merge_each(summed), np.sum(squares, 0), [*chain(*unsettled)], [*chain(*sample)])


def _merge_each(parts: tuple[tuple[Sums, ...], ...]) -> tuple[Sums, ...]:
    return tuple(map(merge, zip(*parts, strict=True)))


@dataclass(frozen=True)
class Stream:
    """A job on series of `length` steps that arrive in chunks, each with the position of its first step."""

    job: Job
    length: int
    backend: BackendChoice

    @property
    def options(self) -> Options:
        return cast(BinPreprocessor, self.job.prepare).options

    @np.errstate(all="ignore")
    def survey(self, position: int, chunk: Array) -> Survey:
        host, x, times = choose(self.backend).host, _columns(chunk), self.options.times
        by_phase: tuple[Sums, ...] = ()
        start, stop = host.span(x)
        empty = np.isnan(x[start, np.arange(x.shape[1])])
        if self.options.period:
            phase, places, _ = phases(self.length, self.options.period)
            both = [x, times.with_gaps(host, x, position)] if times else [x]
            by_phase = tuple(sum_groups(host, each, phase[position : position + len(x)], len(places)) for each in both)
        return Survey(np.where(empty, self.length, position + start), np.where(empty, 0, position + stop), by_phase)

    @np.errstate(all="ignore")
    def plan(self, unseen: range, survey: Survey) -> Plan:
        """`unseen` is the stretch between the surveyed chunks."""
        period, settled = self.options.period, survey.stop > 0
        if unseen:
            settled = (survey.start < unseen.start) & (survey.stop > unseen.stop)
        span = np.where(settled, survey.start, 0), np.where(settled, survey.stop, self.length)
        if not period:
            return Plan(binning_on(NUMPY, *span, self.options), settled, ())
        cycles = tuple(cycle_of(Primitives(), each, phases(self.length, period), period) for each in survey.by_phase)
        return Plan(binning_on(NUMPY, *span, self.options, cycles[0].n_cycles), settled, cycles)

    @np.errstate(all="ignore")
    def piece(self, position: int, chunk: Array, plan: Plan) -> Piece:
        host, x = choose(self.backend).host, self._deseasoned(position, _columns(chunk), plan.cycles[:1])
        squares = sum_of_squares(host, x, plan.cycles[0]).total if plan.cycles else np.zeros(x.shape[1], x.dtype)
        summed = sum_chunk(host, x, position, plan.binning)
        timed = [self._sum_times(position, x, plan, summed)] if self.options.times else []
        unsettled = np.flatnonzero(~plan.settled & summed.counts.any(0))
        sampled = self.job.notice and position < SAMPLE_STEPS
        sample = [x[: SAMPLE_STEPS - position, :: -(-x.shape[1] // SAMPLE_SERIES)].copy()] if sampled else []
        return Piece((summed, *timed), squares, [(position, unsettled, x[:, unsettled])], sample)

    def _deseasoned(self, position: int, x: Array, cycles: tuple[Cycle, ...]) -> Array:
        if not self.options.period:
            return x
        phase = phases(self.length, self.options.period).number
        return anomalies(choose(self.backend).host, x, cycles[0], phase[position : position + len(x)])

    def _sum_times(self, position: int, x: Array, plan: Plan, summed: Sums) -> Sums:
        assert self.options.times
        host, counts = choose(self.backend).host, summed.counts.sum(0)
        if plan.cycles or not np.isin(counts, (0, len(x))).all() or np.ptp(plan.binning, axis=1).any():
            times = self._deseasoned(position, self.options.times.with_gaps(host, x, position), plan.cycles[1:])
            return sum_chunk(host, times, position, plan.binning)
        one = sum_chunk(host, self.options.times.column(host, x, position), position, _of(plan.binning, slice(1)))
        return summed._replace(offset=one.offset.repeat(len(counts)), sums=one.sums * summed.counts.any(0))

    def finish(self, shape: tuple[int, ...], parts: list[Piece], plan: Plan) -> Fields:
        (summed, *timed), squares, unsettled, sample = merge_pieces(parts)
        if sample and self.job.notice:
            self.job.notice(np.concatenate(sample), whole=self.length <= SAMPLE_STEPS)
        cycle = plan.cycles[0] if plan.cycles else None
        mean, n_phase_means, scale = (cycle.mean, cycle.n_phase_means, cycle.scale) if cycle else (0, 0, 1)
        rows = np.stack(
            np.broadcast_arrays(*plan.binning, summed.offset, mean, n_phase_means, scale, squares), dtype=float
        )
        from_sums = replace(self.job, prepare=bind(_prepare_sums, length=self.length, options=self.options))
        fields = choose(self.backend).apply(from_sums, rows, summed.sums, summed.counts, *(each.sums for each in timed))

        late = np.unique(np.concatenate([numbers for _, numbers, _ in unsettled]))
        if len(late):
            x = np.full((self.length, len(late)), np.nan, summed.sums.dtype)
            for position, numbers, values in unsettled:
                x[position : position + len(values), np.searchsorted(late, numbers)] = values
            for name, value in choose(self.backend).apply(self.job, x).items():
                fields[name][..., late] = value
        return {name: value.reshape((*value.shape[:-1], *shape)) for name, value in fields.items()}


def streams(job: Job, x: Array) -> bool:
    on_bins = isinstance(job.prepare, BinPreprocessor) and not job.prepare.options.feature
    return bool(on_bins and len(x) >= MIN_LENGTH and x.size)


def suits_pieces(job: Job, x: Array, *more: Array) -> bool:
    """Whether a series in memory is too long to be converted, or rid of its cycle, all at once."""
    if len(x) <= PIECE_VALUES or not streams(job, x):
        return False
    return bool(as_floats(x[:1]).dtype != x.dtype or np.ma.isMaskedArray(x) or Stream(job, len(x), None).options.period)


def in_pieces(job: Job, backend: BackendChoice, x: Array) -> Fields:
    stream, step = Stream(job, len(x), backend), max(1, PIECE_VALUES * len(x) // x.size)
    chunks = [(start, x[start : start + step]) for start in range(0, len(x), step)]
    plan = stream.plan(range(0), merge_surveys([stream.survey(*chunk) for chunk in chunks]))
    return stream.finish(x.shape[1:], [stream.piece(*chunk, plan) for chunk in chunks], plan)


def _columns(chunk: Array) -> Array:
    return as_floats(chunk).reshape(len(chunk), -1)


def _prepare_sums(backend: Primitives, rows: Array, *arrays: Array, length: int, options: Options) -> Prepared:
    binning, (offset, mean, n_phase_means, *squares) = (
        Binning(*rows[:3].astype("int32")),
        rows[3:].astype(arrays[0].dtype),
    )
    room = rows_for(int(binning.n_bins.max()))
    sums, counts, *times = (np.pad(x[:room], [(0, max(room - len(x), 0)), (0, 0)]) for x in arrays)
    summed = Sums(0 * binning.start, offset, sums, counts)
    series = Preprocessed(
        sums, mean, n_phase_means=n_phase_means, squares=SumOfSquares(*squares) if options.period else None
    )
    return bins_from_sums(backend, summed, binning, series, length, options, *times)
