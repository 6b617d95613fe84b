"""A job on `Binned` series, from chunks: one pass over the data, and one over any control."""

from dataclasses import dataclass

import numpy as np

from snjax._core.arrays import Array, Fields, as_floats
from snjax._core.inputs import Input
from snjax._core.job import Prepared
from snjax._core.primitives import Primitives
from snjax._run.lazy.parts import as_columns
from snjax._run.lazy.passes import Keys, Passes, Source
from snjax._run.lazy.whole import Tasks
from snjax._stats.designs.control import WithControl, control_binning, with_reference
from snjax._stats.preprocessing.bins import Summary, with_learnt
from snjax._stats.preprocessing.screen import MIN_LENGTH
from snjax._streams.accumulator import BinAccumulator, Piece, Plan, merge_pieces, merge_surveys, warn_about_input
from snjax._streams.stream import Stream, kept_numbers

PIECE_VALUES = 2**21
"""A series in memory that is longer than this is read in pieces of this many values, to avoid copying it whole."""


class BinStream(Stream):
    """The reduction for a statistic on the bins of single records or of replicates. Bin sums add up across chunks."""

    def tasks(self, passes: Passes, x: Input, **others: Input) -> Tasks:
        data, learnt = passes.source(x), [passes.columns(each) for each in others.values()]
        plan, source = self.accumulator.planned(passes, data)
        if learnt:  # or the bins of all the series would have to wait for it
            source = passes.after({block: [key, learnt[0][block]] for block, key in plan.items()}, data)
        pieces = _summed(passes, self.accumulator, source, plan)
        fields = passes.once(self.finish, *map(passes.by_region, (pieces, plan, *learnt)))
        return Tasks(passes.layer, passes.sources, passes.region_chunks, fields)

    def in_pieces(self, x: Input, **others: Input) -> Fields | None:
        """Read a very long single record in pieces, if converting it or removing its cycle would copy all of it."""
        values, accumulator = x.values, self.accumulator
        if self.length <= PIECE_VALUES or self.design.reference_type or not values.size:
            return None
        if as_floats(values[:1]).dtype == values.dtype and not np.ma.isMaskedArray(values) and not self.options.period:
            return None
        step = max(1, PIECE_VALUES * self.length // values.size)
        starts = range(0, self.length, step)
        plan = accumulator.plan(
            merge_surveys([accumulator.survey(i, as_columns(values[i : i + step])) for i in starts])
        )
        fields = self.finish(
            [accumulator.piece(i, as_columns(values[i : i + step]), plan) for i in starts],
            plan,
            *(np.broadcast_to(as_columns(each.values), (len(each.values), len(plan.stop))) for each in others.values()),
        )
        return {name: value.reshape((*value.shape[:-1], *x.batch)) for name, value in fields.items()}

    def finish(self, pieces: list[Piece], plan: Plan, learnt: Array | None = None) -> Fields:
        """The outputs for a region, from the pieces that its chunks left and any weights that a pool has `learnt`."""
        whole = merge_pieces(pieces)
        warn_about_input(self.job, self.length, x=whole.sample)
        empty = whole.n_valid.reshape(-1, self.design.n_members).sum(1) == 0
        fields = self.kernel_on(self._prepare, empty, self.accumulator.summary(whole, plan), learnt)
        given = None if learnt is None else {"learnt": Input(learnt, ("spectra",))}
        return self.with_kept(fields, given, x=whole.kept)

    def _prepare(self, host: Primitives, sums: Summary, learnt: Array | None = None) -> Prepared:
        prepared = self.design.from_sums(host, sums, self.length, self.options)
        return prepared if learnt is None else with_learnt(host, prepared, learnt)


@dataclass(frozen=True)
class ControlStream(BinStream):
    """The reduction for records with a control. The control is summed after the data, whose bin widths it takes."""

    design: WithControl

    def can_run(self) -> bool:
        return super().can_run() and self.design.length >= MIN_LENGTH

    @property
    def of_control(self) -> BinAccumulator:
        """The accumulator that sums the control into bins."""
        options = self.design.control_options(self.options)
        return BinAccumulator(self.design.length, options, options.period, self.design, self.backend)

    def tasks(self, passes: Passes, x: Input, **others: Input) -> Tasks:
        data = passes.source(x)
        control = passes.source(others["control"], steps=max(data.x.chunks[0]))
        (plan, source), (control_plan, _) = (
            self.accumulator.planned(passes, data),
            self.of_control.planned(passes, control),
        )
        plan = passes.once(_settled_in_both, plan, control_plan)
        pieces = _summed(passes, self.accumulator, source, plan)
        control_plan = passes.once(self.control_plan, control_plan, plan, passes.each(_kept_in, pieces))
        control_pieces = _summed(passes, self.of_control, passes.after(control_plan, control), control_plan)
        fields = passes.once(self.finish_both, *map(passes.by_region, (pieces, plan, control_pieces, control_plan)))
        return Tasks(passes.layer, passes.sources, passes.region_chunks, fields)

    def control_plan(self, plan: Plan, of_data: Plan, kept: list[Array]) -> Plan:
        """The control's plan with the bin widths of the data. It keeps the same series as the data has `kept`."""
        settled = ~np.isin(np.arange(len(plan.stop)), np.concatenate(kept))
        binning = control_binning(self.of_control.host, plan.binning.start, plan.stop, of_data.binning.width)
        return plan._replace(binning=binning, settled=settled, end=binning.start + binning.n_bins * binning.width)

    def finish_both(self, pieces: list[Piece], plan: Plan, control_pieces: list[Piece], control_plan: Plan) -> Fields:
        """The outputs for a region, from the pieces that the chunks of the data and of the control left."""
        data, control = merge_pieces(pieces), merge_pieces(control_pieces)
        warn_about_input(self.job, self.length, x=data.sample, control=control.sample)

        def prepare(host: Primitives, sums: Summary, control_sums: Summary) -> Prepared:
            binned_control = self.design.control_from_sums(host, control_sums, self.options)
            return with_reference(host, self._prepare(host, sums), binned_control)

        sums = self.accumulator.summary(data, plan), self.of_control.summary(control, control_plan)
        return self.with_kept(self.kernel_on(prepare, data.n_valid == 0, *sums), x=data.kept, control=control.kept)


def _summed(passes: Passes, accumulator: BinAccumulator, source: Source, plan: Keys) -> Keys:
    """Add the pass that sums each chunk by the plan. It leaves a few pieces for each block."""
    return passes.thinned(merge_pieces, passes.read(accumulator.piece, source, plan))


def _settled_in_both(plan: Plan, control_plan: Plan) -> Plan:
    """The data's plan, which also keeps a series whole if the span of its control is not known."""
    return plan._replace(settled=plan.settled & control_plan.settled)


def _kept_in(piece: Piece) -> Array:
    return kept_numbers(piece.kept)
