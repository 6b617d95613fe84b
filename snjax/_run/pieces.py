"""Sum the cells of series that arrive in pieces of time. Within a block of series, the batch axes are flattened."""

from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple, TypeVar, cast

import numpy as np

from snjax._core.arrays import NUMPY, Array, Fields, as_floats
from snjax._core.job import Job, Prepared, bind
from snjax._core.primitives import Primitives
from snjax._run.choose import BackendChoice, choose
from snjax._stats.reading.cells import CellReader, cells_from_sums
from snjax._stats.reading.grid import Grid, grid_on, rows_for
from snjax._stats.reading.options import Options
from snjax._stats.reading.period import phases
from snjax._stats.reading.read import Read
from snjax._stats.reading.screen import LEAST
from snjax._stats.reading.season import Cycle, Scatter, anomalies, cycle_of, scatter_of
from snjax._stats.reading.sums import Sums, merge, sum_groups, sum_piece

SAMPLE_STEPS, SAMPLE_SERIES = 2**16, 16
PIECE_VALUES = 2**21

_Record = TypeVar("_Record", Sums, Grid, Cycle)


class Survey(NamedTuple):
    """Where some chunks have values, and with a period their sums by phase. Without values, `stop` is zero."""

    start: Array
    stop: Array
    by_phase: Sums | None


class Plan(NamedTuple):
    """How to sum a block. Only a series whose span the survey `settled` has a true grid."""

    grid: Grid
    settled: Array
    cycle: Cycle | None

    def of(self, series: slice) -> "Plan":
        return Plan(_of(self.grid, series), self.settled[series], self.cycle and _of(self.cycle, series))


class Piece(NamedTuple):
    """What is kept of a stretch of time.

    Attributes:
        squares: With a period, those of the `Scatter`.
        unsettled: For each chunk, its start, the numbers of the series that could not be summed, and their values.
        sample: A few series, for the job's notice.
    """

    summed: Sums
    squares: Array
    unsettled: list[tuple[int, Array, Array]]
    sample: list[Array]

    def of(self, series: slice) -> "Piece":
        unsettled = []
        for start, numbers, values in self.unsettled:
            low, high = np.searchsorted(numbers, [series.start, series.stop])
            unsettled.append((start, numbers[low:high] - series.start, values[:, low:high].copy()))
        return Piece(_of(self.summed, series), self.squares[series], unsettled, [] if series.start else self.sample)


def _of(record: _Record, series: slice) -> _Record:
    return type(record)(*(item[..., series].copy() for item in cast(tuple[Array, ...], record)))


def merge_surveys(parts: list[Survey]) -> Survey:
    start, stop, by_phase = zip(*parts, strict=True)
    return Survey(np.min(start, 0), np.max(stop, 0), by_phase[0] and merge(by_phase))


def merge_pieces(parts: list[Piece]) -> Piece:
    summed, squares, unsettled, sample = zip(*parts, strict=True)
    return Piece(merge(summed), np.sum(squares, 0), [*chain(*unsettled)], [*chain(*sample)])


@dataclass(frozen=True)
class Stream:
    """A job on series of `length` steps that arrive in chunks, each with the position of its first step."""

    job: Job
    length: int
    backend: BackendChoice

    @property
    def options(self) -> Options:
        return cast(CellReader, self.job.prepare).options

    @np.errstate(all="ignore")
    def survey(self, position: int, chunk: Array) -> Survey:
        host, x, by_phase = choose(self.backend).host, _columns(chunk), None
        start, stop = host.span(x)
        empty = np.isnan(x[start, np.arange(x.shape[1])])
        if self.options.period:
            phase, bins, _ = phases(self.length, self.options.period)
            by_phase = sum_groups(host, x, phase[position : position + len(x)], len(bins))
        return Survey(np.where(empty, self.length, position + start), np.where(empty, 0, position + stop), by_phase)

    @np.errstate(all="ignore")
    def plan(self, unseen: range, survey: Survey) -> Plan:
        """`unseen` is the stretch between the surveyed chunks."""
        period, settled = self.options.period, survey.stop > 0
        if unseen:
            settled = (survey.start < unseen.start) & (survey.stop > unseen.stop)
        span = np.where(settled, survey.start, 0), np.where(settled, survey.stop, self.length)
        if not (period and survey.by_phase):
            return Plan(grid_on(NUMPY, *span, self.options), settled, None)
        cycle = cycle_of(Primitives(), survey.by_phase, phases(self.length, period), period)
        return Plan(grid_on(NUMPY, *span, self.options, cycle.laps), settled, cycle)

    @np.errstate(all="ignore")
    def piece(self, position: int, chunk: Array, plan: Plan) -> Piece:
        host, x = choose(self.backend).host, _columns(chunk)
        squares = np.zeros(x.shape[1], x.dtype)
        if self.options.period and plan.cycle:
            phase = phases(self.length, self.options.period).number
            x = anomalies(host, x, plan.cycle, phase[position : position + len(x)])
            squares = scatter_of(host, x, plan.cycle).squares
        summed = sum_piece(host, x, position, plan.grid)
        unsettled = np.flatnonzero(~plan.settled & summed.counts.any(0))
        sampled = self.job.notice and position < SAMPLE_STEPS
        sample = [x[: SAMPLE_STEPS - position, :: -(-x.shape[1] // SAMPLE_SERIES)].copy()] if sampled else []
        return Piece(summed, squares, [(position, unsettled, x[:, unsettled])], sample)

    def finish(self, shape: tuple[int, ...], parts: list[Piece], plan: Plan) -> Fields:
        summed, squares, unsettled, sample = merge_pieces(parts)
        if sample and self.job.notice:
            self.job.notice(np.concatenate(sample))
        level, fitted, gauge = (plan.cycle.level, plan.cycle.fitted, plan.cycle.gauge) if plan.cycle else (0, 0, 1)
        rows = np.stack(np.broadcast_arrays(*plan.grid, summed.reference, level, fitted, gauge, squares), dtype=float)
        from_sums = replace(self.job, prepare=bind(_prepare_sums, length=self.length, options=self.options))
        fields = choose(self.backend).apply(from_sums, summed.sums, summed.counts, rows)

        late = np.unique(np.concatenate([numbers for _, numbers, _ in unsettled]))
        if len(late):
            x = np.full((self.length, len(late)), np.nan, summed.sums.dtype)
            for position, numbers, values in unsettled:
                x[position : position + len(values), np.searchsorted(late, numbers)] = values
            for name, value in choose(self.backend).apply(self.job, x).items():
                fields[name][..., late] = value
        return {name: value.reshape((*value.shape[:-1], *shape)) for name, value in fields.items()}


def streams(job: Job, x: Array) -> bool:
    on_cells = isinstance(job.prepare, CellReader) and not job.prepare.options.feature
    return bool(on_cells and len(x) >= LEAST and x.size)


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


def _prepare_sums(
    backend: Primitives, sums: Array, counts: Array, rows: Array, *, length: int, options: Options
) -> Prepared:
    grid, (reference, level, fitted, *scatter) = Grid(*rows[:3].astype("int32")), rows[3:].astype(sums.dtype)
    room = rows_for(int(grid.cells.max()))
    sums, counts = (np.pad(x[:room], [(0, max(room - len(x), 0)), (0, 0)]) for x in (sums, counts))
    summed = Sums(0 * grid.start, reference, sums, counts)
    read = Read(sums, level, fitted=fitted, scatter=Scatter(*scatter) if options.period else None)
    return cells_from_sums(backend, summed, grid, read, length, options)
