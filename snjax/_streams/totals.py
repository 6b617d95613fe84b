"""The totals of each chunk. With those of the chunks after it, a second pass can fit a change at every step."""

from functools import partial
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from snjax._core.arrays import Array
from snjax._run.lazy.parts import Shared, by_tiles
from snjax._run.lazy.passes import Keys, Passes, Source
from snjax._stats.changes.shape import time_column
from snjax._stats.columns import first_valid
from snjax._stats.spectrum.shapes import Moments
from snjax._streams.accumulator import BinAccumulator, Plan, Survey, merge_surveys, sample_of

LEAST_STEPS = 64
"""The fewest steps for a task whose totals are held until the next pass, so that those are small beside the data."""


class Totals(NamedTuple):
    """The totals of a stretch of time, in float64.

    Attributes:
        moments: The moments of its values less the `offset`. Without times they are only the count and the sum.
        offset: One of its values, so that a large mean costs no precision.
        start: The position of its first value, or the length of the axis.
    """

    moments: Moments
    offset: Array
    start: Array

    def less(self, offset: Array) -> Moments:
        """The moments of the values less another offset."""
        (n, y, u, uy, uu), shift = self.moments, offset - self.offset.astype(float)
        return Moments(n, y - shift * n, u, uy - shift * u if np.ndim(u) else 0, uu)


class Extent(NamedTuple):
    """Where a stretch has values, the least and the largest of them, and a sample for the job's notice."""

    survey: Survey
    low: Array
    high: Array
    sample: list[Shared]


class FirstPass(NamedTuple):
    """The keys of the results of the first pass over the data.

    Attributes:
        totals: The `Totals` from each chunk to the end, followed by None.
        extent: The `Extent` of the whole series.
        plans: With a period, the `Plan` that holds the seasonal cycle.
    """

    totals: Keys
    extent: Keys
    plans: tuple[Keys, ...]

    @classmethod
    def of(cls, passes: Passes, accumulator: BinAccumulator, source: Source, timed: bool) -> "FirstPass":
        """Add the tasks of the first pass to the graph. If it is `timed`, the totals include the moments of time."""
        plans: tuple[Keys, ...] = ()
        if accumulator.period:
            plan, source = accumulator.planned(passes, source)
            plans = (plan,)
        both = passes.read(partial(totals_of, accumulator, timed), source, *plans)
        totals, extents = (passes.each(itemgetter(i), both) for i in range(2))
        return cls(passes.from_the_end(add_totals, totals), passes.merged(merge_extents, extents), plans)

    def totals_at(self, chunks: int | slice) -> Keys:
        """For each block, the keys of the `Totals` that run from this chunk, or each of these, to the end."""
        return {block: keys[chunks] for block, keys in self.totals.items()}


@np.errstate(all="ignore")
def add_totals(first: Totals, second: Totals | None) -> Totals:
    """The totals of a stretch of time together with those of the stretch after it, if there is one."""
    if second is None:
        return first
    offset = np.where(second.moments.n > 0, second.offset, first.offset)
    moments = Moments(*(a + b for a, b in zip(first.less(offset), second.moments, strict=True)))
    return Totals(moments, offset, np.minimum(first.start, second.start))


def merge_extents(parts: list[Extent]) -> Extent:
    """Merge the extents of successive chunks into that of the whole stretch."""
    surveys, low, high, samples = zip(*parts, strict=True)
    sample = [each for part in samples for each in part]
    return Extent(merge_surveys(list(surveys)), np.fmin.reduce(low), np.fmax.reduce(high), sample)


@np.errstate(all="ignore")
def totals_of(
    accumulator: BinAccumulator, timed: bool, position: int, given: Array, plan: Plan | None = None
) -> tuple[Totals, Extent]:
    """The `Totals` and the `Extent` of a chunk, after any seasonal cycle in the `plan` is removed.

    If it is `timed`, the totals include the moments of time.
    """
    host, x = accumulator.host, accumulator.deseasoned(position, given, plan.cycles if plan else ())
    survey = accumulator.survey(position, x, with_cycle=False)
    extent = Extent(survey, np.fmin.reduce(x, 0), np.fmax.reduce(x, 0), sample_of(position, given))
    offset = first_valid(host, x)
    if not timed:
        (y,), (n,) = host.cell_sums(x, offset, len(x))
        return Totals(Moments(n.astype("int32"), y.astype(float), 0, 0, 0), offset, survey.start), extent

    powers = (
        time_column(host, accumulator.options, accumulator.length)[position : position + len(x)].T
        ** np.arange(3)[:, None]
    )

    def of_tile(x: Array, offset: Array) -> tuple[Array, Array]:
        valid = ~np.isnan(x)
        if valid.all():
            return powers.sum(1, keepdims=True), powers[:2] @ (x - offset)
        return powers @ valid, powers[:2] @ np.where(valid, x - offset, 0)

    weights, sums = np.zeros((3, x.shape[1])), np.zeros((2, x.shape[1]))
    by_tiles(of_tile, survey.stop > 0, len(x), (weights, sums), x, offset)
    (n, u, uu), (y, uy) = weights, sums
    return Totals(Moments(n, y, u, uy, uu), offset, survey.start), extent
