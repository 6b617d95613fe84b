"""Compute `shape` from chunks of time.

After the pass for the `Totals`, a second sums the bins and fits each shape at every step.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from snjax._core.arrays import Array, Fields
from snjax._core.inputs import Input
from snjax._core.job import Prepared
from snjax._core.primitives import Primitives
from snjax._run.lazy.parts import Kept, best_of, by_tiles
from snjax._run.lazy.passes import Passes
from snjax._run.lazy.whole import Tasks
from snjax._stats.changes.shape import has_few_cycles, time_column, time_steps, with_fits
from snjax._stats.changes.shape_fits import Fits, beside_cycle, best_dates
from snjax._stats.columns import like
from snjax._stats.preprocessing.binning import Binning
from snjax._stats.preprocessing.bins import Summary, bins_from_sums, sum_bins
from snjax._stats.preprocessing.period import Period, phases
from snjax._stats.spectrum.shapes import Moments
from snjax._streams.accumulator import BinAccumulator, Piece, Plan, merge_pieces, warn_about_input
from snjax._streams.stream import Stream
from snjax._streams.totals import LEAST_STEPS, Extent, FirstPass, Totals


class Fitted(NamedTuple):
    """All that `shape` keeps of a stretch of time, once its values have been read: its bin sums and its best fits.

    Attributes:
        fits: The best fit of each shape whose date lies in the stretch.
        gaps: With a period, for each chunk the series that lack any step of it, and a bit for each step.
    """

    piece: Piece
    fits: Fits
    gaps: list[Kept]


def merge_fitted(parts: list[Fitted]) -> Fitted:
    """Merge the results of successive chunks: add up their sums, and keep the best fit of each shape."""
    fits = Fits(*best_of([each.fits.score for each in parts], [each.fits for each in parts]))
    return Fitted(merge_pieces([each.piece for each in parts]), fits, [one for each in parts for one in each.gaps])


class ShapeStream(Stream):
    """The reduction for `shape` on single records."""

    def can_run(self) -> bool:
        """Whether the data can be read in chunks. A series of few cycles is fitted twice, and so must be whole."""
        few = self.options.period and has_few_cycles(self.length, self.options.period)
        return super().can_run() and not self.design.reference_type and not few

    def tasks(self, passes: Passes, x: Input) -> Tasks:
        source = passes.source(x, LEAST_STEPS)
        first = FirstPass.of(passes, self.accumulator, source, timed=True)
        plan, total = passes.once(self.plan, first.extent, *first.plans), first.totals_at(0)
        parts = passes.read(self.fit, passes.after(plan, source), plan, total, first.totals_at(slice(1, None)))
        fields = passes.once(self.finish, passes.by_region(passes.thinned(merge_fitted, parts)), passes.by_region(plan))
        return Tasks(passes.layer, passes.sources, passes.region_chunks, fields)

    @property
    def accumulator(self) -> BinAccumulator:
        """The accumulator, which removes any cycle from the values but lays out the bins as if there were none."""
        return replace(super().accumulator, options=replace(self.options, period=None))

    @property
    def time(self) -> Array:
        return time_column(self.accumulator.host, self.accumulator.options, self.accumulator.length)

    def plan(self, extent: Extent, with_cycles: Plan | None = None) -> Plan:
        """Lay out the bins. A series whose own span has few cycles is kept, to be analysed whole."""
        if not (with_cycles and self.accumulator.period):
            return self.accumulator.plan(extent.survey)
        few = has_few_cycles(extent.survey.stop - extent.survey.start, self.accumulator.period)
        return with_cycles._replace(settled=~few)

    @np.errstate(all="ignore")
    def fit(self, position: int, given: Array, plan: Plan, total: Totals, later: Totals | None) -> Fitted:
        """Sum a chunk and fit each shape in it, given the totals of the whole series and of the `later` chunks."""
        accumulator, time, end = self.accumulator, self.time, position + len(given)
        piece, time_step = accumulator.piece(position, given, plan), time_steps(accumulator.host, time)[position:end]
        mean = total.moments.y / np.maximum(total.moments.n, 1)

        def of_tile(given: Array, plan: Plan, count: Array, offset: Array, mean: Array, beyond: Moments) -> Fits:
            y = accumulator.deseasoned(position, given, plan.cycles) - offset
            y -= like(accumulator.host, mean, y)
            valid = np.isfinite(y)
            if not valid.all() or np.ptp([count, beyond.n, beyond.u, beyond.uu], axis=1).any():
                return best_dates(accumulator.host, np.where(valid, y, 0), valid, time_step, count, beyond)
            shared = beyond._replace(n=beyond.n[:1], u=beyond.u[:1], uu=beyond.uu[:1])
            return best_dates(accumulator.host, y, valid[:, :1], time_step, count[:1], shared)

        beyond = Moments(*np.zeros((5, len(mean)))) if later is None else later.moments.about(time[end], mean)
        fits = Fits(*(np.zeros((3, len(mean)), kind) for kind in (float, "int32", "int32", float, float)))
        by_tiles(of_tile, piece.n_valid > 0, len(given), fits, given, plan, total.moments.n, total.offset, mean, beyond)
        index = np.where(
            fits.index < len(given), position + fits.index, accumulator.length if later is None else later.start
        )
        gappy = np.flatnonzero((piece.n_valid < len(given)) & (total.moments.n > 0) & bool(accumulator.period))
        gaps = Kept(position, gappy, np.packbits(np.isnan(given[:, gappy]), 0))
        return Fitted(piece, fits._replace(last=position + fits.last, index=index), [gaps])

    def finish(self, parts: list[Fitted], plan: Plan) -> Fields:
        """The outputs for a region, from what its chunks left."""
        accumulator, time, (whole, fits, gaps) = self.accumulator, self.time, merge_fitted(parts)
        warn_about_input(self.job, self.length, x=whole.sample)
        summary = accumulator.summary(whole, plan)
        if accumulator.period:
            self._restore(accumulator.period, summary, fits, gaps, plan.settled)

        def prepare(host: Primitives, summary: Summary, fits: Fits, stop: Array) -> Prepared:
            binned = bins_from_sums(host, summary, accumulator.length, accumulator.options)
            return with_fits(host, binned, fits, time[stop - 1, 0] - time[fits.last, 0], 1.0)

        fields = self.kernel_on(prepare, whole.n_valid == 0, summary, fits, plan.stop)
        return self.with_kept(fields, x=whole.kept)

    @np.errstate(all="ignore")
    def _restore(self, period: Period, summary: Summary, fits: Fits, gaps: list[Kept], wanted: Array) -> None:
        """Correct the `fits` for the removal of the seasonal cycle, and give back to the bin sums what it took.

        Both are changed in place, for the series that are `wanted`. This needs only the `gaps`, and not the values.
        """
        accumulator, host, sums = self.accumulator, self.accumulator.host, summary.summed.sums
        time, phase = like(host, self.time, sums), phases(accumulator.length, period).number
        ends = [*(each.position for each in gaps[1:]), accumulator.length]

        def of_tile(numbers: Array, fits: Fits, binning: Binning, sums: Array) -> tuple[Array, ...]:
            valid = np.ones((accumulator.length, len(numbers)), bool)
            for (position, own, bits), end in zip(gaps, ends, strict=True):
                if len(own) and (found := np.isin(numbers, own)).any():
                    missing = np.unpackbits(bits[:, np.searchsorted(own, numbers[found])], 0, end - position)
                    valid[position:end, found] = missing == 0
            fits, taken = beside_cycle(host, fits, valid[:, :1] if valid.all() else valid, time, period)
            values = taken[phase] if valid.all() else np.where(valid, taken[phase], np.nan)
            return *fits, sums + sum_bins(
                host, values, np.zeros_like(sums[0]), binning, len(sums), accumulator.options
            )[0]

        by_tiles(
            of_tile, wanted, accumulator.length, (*fits, sums), np.arange(len(wanted)), fits, summary.binning, sums
        )
