"""The routes for data chunked along time, on which each chunk shrinks at once and no series is ever held whole."""

from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

from snjax._core.arrays import is_lazy
from snjax._core.job import Job
from snjax._run.choose import BackendChoice
from snjax._run.lazy.passes import Keys, Passes, Source
from snjax._run.lazy.whole import Tasks, in_blocks
from snjax._run.streams.bins import BinStream
from snjax._run.streams.locate import LocateStream, merge_extremes, merge_searches
from snjax._run.streams.parts import side_to_side
from snjax._run.streams.shape import ShapeStream, merge_fitted
from snjax._run.streams.sums import Summer, merge_pieces, merge_surveys
from snjax._run.streams.totals import add_totals, merge_extents, totals_of

END_SHARE = 0.02

LEAST_STEPS = 64
"""In a task whose totals are held until the next pass, so that they are small beside the data."""


def tasks(name: str, job: Job, backend: BackendChoice, x: Any, *more: Any) -> Tasks | None:
    """None if the job needs whole series, or the data has them."""
    if not is_lazy(x) or x.numblocks[0] == 1 or not x.size:
        return None
    chunks = tuple(tuple(filter(None, sizes)) for sizes in x.chunks[1:])
    passes, x = Passes(name, chunks), in_blocks(x, chunks)
    if bins := BinStream.of(job, backend, x, *more):
        return _on_bins(passes, bins, x, *more)
    if more:
        return None
    if shape := ShapeStream.of(job, backend, x):
        return _shape(passes, shape, Source.of(x, least_steps=LEAST_STEPS))
    if locate := LocateStream.of(job, backend, x):
        return _locate(passes, locate, Source.of(x, least_steps=LEAST_STEPS))
    return None


def _on_bins(passes: Passes, stream: BinStream, x: Any, *more: Any) -> Tasks | None:
    own, members = stream.summers[0], stream.summers[0].noise.n_stacked
    first = x.chunks[0][: x.numblocks[0] // members]
    if len(first) < 2 or first * members != x.chunks[0]:
        return None
    arrays = [Source.of(x, members), *(Source.of(in_blocks(each, passes.chunks, max(first))) for each in more)]
    (plan, source), *others = (_planned(passes, *pair) for pair in zip(stream.summers, arrays, strict=True))
    if others:
        plan = passes.once(stream.plan_beside, plan, *(each for each, _ in others))
    pieces = passes.thinned(merge_pieces, passes.read(own.piece, source, plan))
    found = [pieces, plan]
    for summer, array, (theirs, _) in zip(stream.summers[1:], arrays[1:], others, strict=True):
        theirs = passes.once(stream.plan_of_more, theirs, plan, passes.each(stream.kept_numbers, pieces))
        found += [passes.thinned(merge_pieces, passes.read(summer.piece, passes.after(theirs, array), theirs)), theirs]
    fields = passes.once(stream.finish, *map(passes.by_region, found))
    return Tasks(passes.layer, passes.sources, passes.region_chunks, fields)


def _planned(passes: Passes, summer: Summer, source: Source) -> tuple[Keys, Source]:
    """The plan from a survey, and the data for the next pass.

    A series' bins lie on its own span. Without a period the survey covers only the two ends of the axis, and the few
    series that begin or end further in are kept whole.
    """
    inner = [start for start, _ in source.runs if END_SHARE <= start / summer.length <= 1 - END_SHARE]
    unseen = range(inner[0], inner[-1]) if inner and not summer.period else range(0)
    survey = passes.merged(merge_surveys, passes.read(summer.survey, source, skipped=unseen))
    plan = passes.once(partial(summer.plan, unseen=unseen), survey)
    return plan, passes.after(plan, source) if summer.period else source


class _FirstPass(NamedTuple):
    """The `Totals` from each chunk on, and then None; the `Extent` of all; and any plan with a seasonal cycle."""

    totals: Keys
    extent: Keys
    plans: tuple[Keys, ...]

    @classmethod
    def of(cls, passes: Passes, summer: Summer, source: Source, timed: bool) -> "_FirstPass":
        plans: tuple[Keys, ...] = ()
        if summer.period:
            plan, source = _planned(passes, summer, source)
            plans = (plan,)
        both = passes.read(partial(totals_of, summer, timed), source, *plans)
        totals, extents = (passes.each(itemgetter(i), both) for i in range(2))
        return cls(passes.from_the_end(add_totals, totals), passes.merged(merge_extents, extents), plans)

    def totals_at(self, chunks: int | slice) -> Keys:
        return {block: keys[chunks] for block, keys in self.totals.items()}


def _shape(passes: Passes, stream: ShapeStream, source: Source) -> Tasks:
    first = _FirstPass.of(passes, stream.summer, source, timed=True)
    plan, total = passes.once(stream.plan, first.extent, *first.plans), first.totals_at(0)
    parts = passes.read(stream.fit, passes.after(plan, source), plan, total, first.totals_at(slice(1, None)))
    fields = passes.once(stream.finish, passes.by_region(passes.thinned(merge_fitted, parts)), passes.by_region(plan))
    return Tasks(passes.layer, passes.sources, passes.region_chunks, fields)


def _locate(passes: Passes, stream: LocateStream, source: Source) -> Tasks:
    first = _FirstPass.of(passes, stream.summer, source, timed=False)
    whole = passes.once(stream.whole, first.extent, first.totals_at(0), *first.plans)
    both = passes.read(stream.search, passes.after(whole, source), whole, first.totals, first.totals_at(slice(1, None)))
    searches, entries = (passes.each(itemgetter(i), both) for i in range(2))
    searches = passes.by_region(passes.thinned(merge_searches, searches))
    located = passes.once(side_to_side, passes.by_block(passes.once(stream.located, searches, passes.by_region(whole))))
    extremes = passes.read(stream.extremes, passes.after(located, source), whole, entries, located)
    fields = passes.once(stream.step, whole, located)
    interval = passes.once(stream.interval, whole, passes.merged(merge_extremes, extremes))
    apart = {"lower": interval, "upper": interval, "first_change": None}
    return Tasks(passes.layer, passes.sources, passes.chunks, fields, apart)
