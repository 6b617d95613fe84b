"""A job on `Binned` series, from chunks: one pass over the data, and one over any further array, such as a control."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from snjax._core.arrays import Array, Fields, as_floats
from snjax._core.job import Job, Prepared
from snjax._core.primitives import Primitives
from snjax._run.choose import BackendChoice, choose
from snjax._run.streams.parts import from_records, numbers_of, redo_kept
from snjax._run.streams.sums import SAMPLE_STEPS, Piece, Plan, Summer, joined_sample, merge_pieces, merge_surveys
from snjax._stats.noise.model import BinPreprocessor
from snjax._stats.preprocessing.bins import Summary
from snjax._stats.preprocessing.screen import MIN_LENGTH

PIECE_VALUES = 2**21


@dataclass(frozen=True)
class BinStream:
    """The job, and a `Summer` for each of its arrays."""

    job: Job
    summers: tuple[Summer, ...]

    @classmethod
    def of(cls, job: Job, backend: BackendChoice, x: Array, *more: Array) -> "BinStream | None":
        """None for a job that needs whole series."""
        if not isinstance(job.prepare, BinPreprocessor) or job.prepare.options.feature or not x.size:
            return None
        noise, options = job.prepare.noise, job.prepare.options
        lengths = [len(x) // noise.n_stacked, *map(len, more)]
        settings = zip(lengths, [options, *[noise.options_of_more(options)] * len(more)], strict=True)
        summers = tuple(Summer(length, each, each.period, noise, backend) for length, each in settings)
        return cls(job, summers) if min(lengths) >= MIN_LENGTH else None

    def plan_beside(self, own: Plan, *more: Plan) -> Plan:
        """That of the data, in which a series is kept if a further array is not settled for it."""
        return own._replace(settled=np.all([each.settled for each in (own, *more)], 0))

    @staticmethod
    def kept_numbers(piece: Piece) -> Array:
        return numbers_of(piece.kept)

    def plan_of_more(self, plan: Plan, own: Plan, kept: list[Array]) -> Plan:
        """That of a further array, for the bins of the data. It keeps the series that the data has `kept`."""
        summer, settled = self.summers[0], ~np.isin(np.arange(len(plan.stop)), np.concatenate(kept))
        binning = summer.noise.binning_of_more(summer.host, plan.binning.start, plan.stop, own.binning.width)
        return plan._replace(binning=binning, settled=settled, end=binning.start + binning.n_bins * binning.width)

    def finish(self, *each: Any) -> Fields:
        """From the pieces and the plan of one array after another."""
        own, wholes = self.summers[0], [merge_pieces(pieces) for pieces in each[::2]]
        if self.job.notice:
            self.job.notice(*(joined_sample(whole.sample) for whole in wholes), whole=own.length <= SAMPLE_STEPS)
        summaries = list(map(Summer.summary, self.summers, wholes, each[1::2]))

        def prepare(host: Primitives, *summaries: Summary) -> Prepared:
            return own.noise.from_sums(host, own.length, own.options, *summaries)

        backend, empty = choose(own.backend), wholes[0].n_valid.reshape(-1, own.noise.n_stacked).sum(1) == 0
        fields = from_records(self.job, backend, prepare, empty, *summaries)
        kept = [(summer.length, whole.kept) for summer, whole in zip(self.summers, wholes, strict=True)]
        redo_kept(self.job, backend, fields, *kept)
        return fields


def suits_pieces(job: Job, x: Array, *more: Array) -> bool:
    """Whether a series in memory is too long to be converted, or rid of its cycle, all at once."""
    stream = None if len(x) <= PIECE_VALUES or more else BinStream.of(job, None, x)
    if not stream or stream.summers[0].length < len(x):
        return False
    return bool(as_floats(x[:1]).dtype != x.dtype or np.ma.isMaskedArray(x) or stream.summers[0].period)


def in_pieces(job: Job, backend: BackendChoice, x: Array) -> Fields:
    stream, step = cast(BinStream, BinStream.of(job, backend, x)), max(1, PIECE_VALUES * len(x) // x.size)
    (summer,), starts = stream.summers, range(0, len(x), step)
    plan = summer.plan(merge_surveys([summer.survey(i, side_by_side([x[i : i + step]])) for i in starts]))
    fields = stream.finish([summer.piece(i, side_by_side([x[i : i + step]]), plan) for i in starts], plan)
    return {name: value.reshape((*value.shape[:-1], *x.shape[1:])) for name, value in fields.items()}


def side_by_side(members: list[Array]) -> Array:
    """The same chunk of each member as one array of floats, with a column for each member of each series."""
    floats = [as_floats(each) for each in members]
    return (np.stack(floats, -1) if len(floats) > 1 else floats[0]).reshape(len(floats[0]), -1)
