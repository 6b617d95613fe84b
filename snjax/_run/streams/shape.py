"""`shape` from chunks. After the pass for the `Totals`, a second sums the bins and fits each shape at every step."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from snjax._core.arrays import Array, Fields
from snjax._core.job import Job, Prepared
from snjax._core.primitives import Primitives
from snjax._run.choose import BackendChoice, choose
from snjax._run.streams.parts import Kept, best_of, by_tiles, from_records, redo_kept
from snjax._run.streams.sums import SAMPLE_STEPS, Piece, Plan, Summer, joined_sample, merge_pieces
from snjax._run.streams.totals import Extent, Totals
from snjax._stats.changes.shape import ShapePreprocessor, has_few_cycles, pace_of, time_column, with_fits
from snjax._stats.changes.shape_fits import Fits, beside_cycle, best_dates
from snjax._stats.columns import like
from snjax._stats.preprocessing.binning import Binning
from snjax._stats.preprocessing.bins import Summary, bins_from_sums, sum_bins
from snjax._stats.preprocessing.period import Period, phases
from snjax._stats.preprocessing.screen import MIN_LENGTH
from snjax._stats.spectrum.shapes import Moments


class Fitted(NamedTuple):
    """What is left of a stretch of time.

    Attributes:
        fits: The best with a date in it.
        gaps: With a period, for each chunk the series that lack any step of it, and a bit for each step.
    """

    piece: Piece
    fits: Fits
    gaps: list[Kept]


def merge_fitted(parts: list[Fitted]) -> Fitted:
    fits = Fits(*best_of([each.fits.score for each in parts], [each.fits for each in parts]))
    return Fitted(merge_pieces([each.piece for each in parts]), fits, [one for each in parts for one in each.gaps])


@dataclass(frozen=True)
class ShapeStream:
    job: Job
    summer: Summer

    @classmethod
    def of(cls, job: Job, backend: BackendChoice, x: Array) -> "ShapeStream | None":
        """None for a job that needs whole series."""
        prepare = job.prepare
        if not isinstance(prepare, ShapePreprocessor) or prepare.options.feature or prepare.noise.reference_type:
            return None
        period = prepare.options.period
        if len(x) < MIN_LENGTH or not x.size or (period and has_few_cycles(len(x), period)):
            return None
        return cls(job, Summer(len(x), replace(prepare.options, period=None), period, prepare.noise, backend))

    @property
    def time(self) -> Array:
        return time_column(self.summer.host, self.summer.options, self.summer.length)

    def plan(self, extent: Extent, with_cycles: Plan | None = None) -> Plan:
        """A series with few cycles is kept, since it is fitted twice."""
        if not (with_cycles and self.summer.period):
            return self.summer.plan(extent.survey)
        few = has_few_cycles(extent.survey.stop - extent.survey.start, self.summer.period)
        return with_cycles._replace(settled=~few)

    @np.errstate(all="ignore")
    def fit(self, position: int, given: Array, plan: Plan, total: Totals, later: Totals | None) -> Fitted:
        """`total` are those of the whole series, and `later` those of the chunks after this one."""
        summer, time, end = self.summer, self.time, position + len(given)
        piece, pace = summer.piece(position, given, plan), pace_of(summer.host, time)[position:end]
        mean = total.moments.y / np.maximum(total.moments.n, 1)

        def of_tile(given: Array, plan: Plan, count: Array, offset: Array, mean: Array, beyond: Moments) -> Fits:
            y = summer.deseasoned(position, given, plan.cycles) - offset
            y -= like(summer.host, mean, y)
            valid = np.isfinite(y)
            if not valid.all() or np.ptp([count, beyond.n, beyond.u, beyond.uu], axis=1).any():
                return best_dates(summer.host, np.where(valid, y, 0), valid, pace, count, beyond)
            shared = beyond._replace(n=beyond.n[:1], u=beyond.u[:1], uu=beyond.uu[:1])
            return best_dates(summer.host, y, valid[:, :1], pace, count[:1], shared)

        beyond = Moments(*np.zeros((5, len(mean)))) if later is None else later.moments.about(time[end], mean)
        fits = Fits(*(np.zeros((3, len(mean)), kind) for kind in (float, "int32", "int32", float, float)))
        by_tiles(of_tile, piece.n_valid > 0, len(given), fits, given, plan, total.moments.n, total.offset, mean, beyond)
        index = np.where(
            fits.index < len(given), position + fits.index, summer.length if later is None else later.start
        )
        gappy = np.flatnonzero((piece.n_valid < len(given)) & (total.moments.n > 0) & bool(summer.period))
        gaps = Kept(position, gappy, np.packbits(np.isnan(given[:, gappy]), 0))
        return Fitted(piece, fits._replace(last=position + fits.last, index=index), [gaps])

    def finish(self, parts: list[Fitted], plan: Plan) -> Fields:
        summer, time, (whole, fits, gaps) = self.summer, self.time, merge_fitted(parts)
        if self.job.notice:
            self.job.notice(joined_sample(whole.sample), whole=summer.length <= SAMPLE_STEPS)
        summary, backend = summer.summary(whole, plan), choose(summer.backend)
        if summer.period:
            self._restore(summer.period, summary, fits, gaps, plan.settled)

        def prepare(host: Primitives, summary: Summary, fits: Fits, stop: Array) -> Prepared:
            binned = bins_from_sums(host, summary, summer.length, summer.options)
            return with_fits(host, binned, fits, time[stop - 1, 0] - time[fits.last, 0], 1.0)

        fields = from_records(self.job, backend, prepare, whole.n_valid == 0, summary, fits, plan.stop)
        redo_kept(self.job, backend, fields, (summer.length, whole.kept))
        return fields

    @np.errstate(all="ignore")
    def _restore(self, period: Period, summary: Summary, fits: Fits, gaps: list[Kept], wanted: Array) -> None:
        """Allow for the cycle in the fits, and give back to the bins what it took. That needs only the gaps."""
        summer, host, sums = self.summer, self.summer.host, summary.summed.sums
        time, phase = like(host, self.time, sums), phases(summer.length, period).number
        ends = [*(each.position for each in gaps[1:]), summer.length]

        def of_tile(numbers: Array, fits: Fits, binning: Binning, sums: Array) -> tuple[Array, ...]:
            valid = np.ones((summer.length, len(numbers)), bool)
            for (position, own, bits), end in zip(gaps, ends, strict=True):
                if len(own) and (found := np.isin(numbers, own)).any():
                    missing = np.unpackbits(bits[:, np.searchsorted(own, numbers[found])], 0, end - position)
                    valid[position:end, found] = missing == 0
            fits, taken = beside_cycle(host, fits, valid[:, :1] if valid.all() else valid, time, period)
            values = taken[phase] if valid.all() else np.where(valid, taken[phase], np.nan)
            return *fits, sums + sum_bins(host, values, 0 * sums[0], binning, len(sums), summer.options)[0]

        by_tiles(of_tile, wanted, summer.length, (*fits, sums), np.arange(len(wanted)), fits, summary.binning, sums)
