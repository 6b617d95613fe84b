"""Compute `locate` from chunks of time. Only its field `first_change` needs whole series.

After the pass for the `Totals`, a second finds the best step and the prefix sums at the edges that the noise is
estimated from. Only the interval needs a third, which looks at the few chunks of a series in which it may end.
"""

from dataclasses import dataclass
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from snjax._core.arrays import Array, Fields
from snjax._core.checks import LONGEST
from snjax._core.inputs import Input
from snjax._core.job import Prepared
from snjax._core.primitives import Primitives
from snjax._run.lazy.parts import Shared, best_of, by_tiles, cut, joined_records
from snjax._run.lazy.passes import Passes
from snjax._run.lazy.whole import Tasks
from snjax._stats.changes.cycle_beside_lines import StepInCycle
from snjax._stats.changes.limits import farthest_date
from snjax._stats.changes.locate import IntervalRule, Locator, interval, interval_rule
from snjax._stats.changes.preprocessor import FullSeries
from snjax._stats.columns import like, pick
from snjax._stats.noise.step_interval import fixed_edges
from snjax._stats.preprocessing.channels import Channels
from snjax._stats.preprocessing.period import phases
from snjax._stats.preprocessing.prefix_sums import PrefixSums
from snjax._stats.preprocessing.screen import screen
from snjax._stats.preprocessing.seasonal import Cycle
from snjax._stats.preprocessing.series import too_short
from snjax._stats.preprocessing.sums import Sums, merge, sum_groups
from snjax._stats.sets.least_squares import best_row, step_gains, where_allowed, with_ends
from snjax._streams.accumulator import Plan, warn_about_input
from snjax._streams.stream import Stream
from snjax._streams.totals import LEAST_STEPS, Extent, FirstPass, Totals

TILE_SERIES = 4096

SIZES = ("before", "after", "shift", "shift_lower", "shift_upper")


class Whole(NamedTuple):
    """What the first pass tells of the series. They are analysed as (x - `offset`) / `unit`.

    Attributes:
        channels: Their counts, means and units, without values or positions.
        total: The sum of each series' values, as they are analysed.
        edges: The `fixed_edges`, in a sorted row for each number of values and of phases that occurs.
        row: The row of `edges` that belongs to each series.
    """

    status: Array
    channels: Channels
    offset: Array
    total: Array
    cycles: tuple[Cycle, ...]
    edges: Shared
    row: Array

    def places(self, edges: Array) -> Array:
        """For each of these `edges`, the index of the first of its series' fixed edges that is not below it."""
        rows, width = self.edges.value.shape
        keys = (self.edges.value + LONGEST * np.arange(rows)[:, None]).ravel()
        return np.searchsorted(keys, edges + LONGEST * self.row) - width * self.row


class Search(NamedTuple):
    """The best step in a stretch of time, and the prefix sums at the fixed edges in that stretch.

    The step has the gain `top`, lies at this `edge` among the values and at the position `index` on the time axis, and
    has the prefix sum `at_edge`.

    Attributes:
        beyond: The highest gains that `min_size` rules out, at the start of the series and at its end.
        late: How many values each phase of any seasonal cycle has in the stretch from that step on.
        counts: How many values each phase has in the whole stretch.
    """

    top: Array
    edge: Array
    index: Array  # type: ignore[assignment]  # a tuple has a method of this name
    at_edge: Array
    at_fixed: Sums
    beyond: Array
    late: Array
    counts: Array


class Entry(NamedTuple):
    """What the second pass notes of a chunk, so that the third can begin there or skip it.

    `start` and `stop` are the edges at the chunk's two ends, `before` is the prefix sum at `start`, and `highest` is
    the highest gain of a step in the chunk.
    """

    start: Array
    stop: Array
    before: Array
    highest: Array


class Located(NamedTuple):
    """The best step of each series: its position, the fields in `SIZES`, and the rule for its interval.

    Attributes:
        covered: The first and the last of some fixed edges that are known to lie in its interval.
    """

    index: Array  # type: ignore[assignment]
    sizes: tuple[Array, ...]
    rule: IntervalRule
    covered: Array


class KnownSums(NamedTuple):
    """The prefix sums that the search has kept, as `SumsAtEdges`: at the fixed edges, the step and the end."""

    whole: Whole
    found: Search

    def at(self, backend: Primitives, edges: Array) -> PrefixSums:
        known = self.found.at_fixed.sums
        fixed = np.take_along_axis(known, np.minimum(self.whole.places(edges), len(known) - 1), 0)
        cases = [edges == self.found.edge, edges == self.whole.channels.count]
        rest = np.select(cases, [self.found.at_edge, self.whole.total], fixed)[:, None]
        return PrefixSums(rest[:0].astype("int32"), rest, edges[:, None], 1.0)


def merge_searches(parts: list[Search]) -> Search:
    """Merge the searches of successive chunks: keep the best step, and gather the sums at the fixed edges."""
    top, edge, index, at_edge = best_of([part.top for part in parts], [part[:4] for part in parts])
    late = sum(np.where(part.index == index, part.late, part.counts * (part.index > index)) for part in parts)
    counts, beyond = sum(part.counts for part in parts), np.max([part.beyond for part in parts], 0)
    at_fixed = merge([part.at_fixed for part in parts])
    return Search(top, edge, index, at_edge, at_fixed, beyond, np.asarray(late), np.asarray(counts))


def merge_extremes(parts: list[Array]) -> Array:
    """Merge the `IntervalRule.extremes` of several chunks, by taking their minimum."""
    return np.array(parts).min(0)


@dataclass(frozen=True)
class LocateStream(Stream):
    """The reduction for `locate` on single records. `least` is the fewest values that a series needs."""

    locator: Locator
    least: int

    def can_run(self) -> bool:
        return super().can_run() and not (self.options.joint or self.design.reference_type)

    def tasks(self, passes: Passes, x: Input) -> Tasks:
        source = passes.source(x, LEAST_STEPS)
        first = FirstPass.of(passes, self.accumulator, source, timed=False)
        whole, later = (
            passes.once(self.whole, first.extent, first.totals_at(0), *first.plans),
            first.totals_at(slice(1, None)),
        )
        both = passes.read(self.search, passes.after(whole, source), whole, first.totals, later)
        searches, entries = (passes.each(itemgetter(i), both) for i in range(2))
        searches = passes.by_region(passes.thinned(merge_searches, searches))
        located = passes.once(
            joined_records, passes.by_block(passes.once(self.located, searches, passes.by_region(whole)))
        )
        extremes = passes.read(self.extremes, passes.after(located, source), whole, entries, located)
        interval = passes.once(self.interval, whole, passes.merged(merge_extremes, extremes))
        apart = {"lower": interval, "upper": interval, "first_change": None}
        return Tasks(passes.layer, passes.sources, passes.chunks, passes.once(self.step, whole, located), apart)

    @np.errstate(all="ignore")
    def whole(self, extent: Extent, total: Totals, plan: Plan | None = None) -> Whole:
        """Screen and scale the series, from the results of the first pass."""
        accumulator, host, (n, y, *_), cycles = (
            self.accumulator,
            self.accumulator.host,
            total.moments,
            plan.cycles if plan else (),
        )
        warn_about_input(self.job, self.length, x=extent.sample)
        unit, n_phase_means = extent.high - extent.low, cycles[0].n_phase_means if cycles else 0
        status = screen(
            host, accumulator.length, n, unit, too_short(n, self.least, n_phase_means), accumulator.options.propagate
        )
        ok = status == 0
        count, unit, offset = (
            np.where(ok, n, accumulator.length),
            np.where(ok, unit, 1),
            like(host, np.where(ok, total.offset + y / n, 0), unit),
        )
        mean, nothing = (offset + (cycles[0].mean if cycles else 0.0)) / unit.astype(float), np.zeros((0, len(n)))
        span = cycles[0].span if cycles else count
        seasons = Channels.of_cycle(host, accumulator.period, like(host, ok * n_phase_means, unit), count, span)
        channels = Channels(nothing[:, None], nothing, count, mean[None], unit[None], **seasons)
        _, chosen, row = np.unique([count, channels.cycle], return_index=True, return_inverse=True, axis=1)
        edges = np.sort(fixed_edges(host, self._with_length(cut(channels, chosen, len(n)))), 0).T
        total_left = np.where(ok, total.less(offset).y / unit, 0)
        return Whole(status, channels, offset, total_left, cycles, Shared(edges), row.ravel())

    @np.errstate(all="ignore")
    def search(self, position: int, x: Array, whole: Whole, own: Totals, later: Totals | None) -> tuple[Search, Entry]:
        """Find the best step in a chunk. The totals `own` run from this chunk to the end, and `later` from the next."""
        ok, count, table = whole.status == 0, whole.channels.count, whole.edges.value
        start, stop = (np.where(ok, count - (each.moments.n if each else 0), 0) for each in (own, later))
        before = whole.total - own.less(whole.offset).y / whole.channels.unit[0]
        entry, first = Entry(start, stop, before.astype(x.dtype), np.full_like(x[0], -1)), whole.places(start)
        number = np.arange(max((whole.places(stop) - first).max(), 1))[:, None]

        def of_tile(x: Array, whole: Whole, entry: Entry, first: Array) -> tuple[Array, ...]:
            """For a tile of series: the best step's four fields, the sums at fixed edges, `highest` and `beyond`."""
            edges, sums, gain, beyond = self._gains(position, x, whole, entry)
            row, top = _, highest = best_row(self.accumulator.host, gain)
            if (edges[-1] == entry.stop).any():  # after a gap at the end, the step's value is in a later chunk
                row, top = best_row(self.accumulator.host, np.where(edges < entry.stop, gain, -1))
            edge = pick(self.accumulator.host, np.broadcast_to(edges, gain.shape), row)
            fixed = table[whole.row, np.minimum(first + number, table.shape[1] - 1)]
            # Gaps repeat an edge, and the last row that has it holds the value after it.
            wanted = np.vstack([edge, fixed])
            shared = edges.shape[1] == 1
            rows = edges[:, 0].searchsorted(wanted, "right") if shared else (edges <= wanted[:, None]).sum(1)
            known = np.take_along_axis(sums, rows - 1, 0)
            at_fixed = np.where(fixed < entry.stop, known[1:], 0)
            return top, edge, position + rows[0] - 1, known[0], at_fixed, highest, beyond

        known, beyond = np.zeros((len(number), len(ok)), x.dtype), np.full((2, len(ok)), -1, x.dtype)
        best = np.full_like(x[0], -1), np.ones_like(start), np.zeros_like(start), np.zeros_like(x[0])
        by_tiles(of_tile, ok, len(x), (*best, known, entry.highest, beyond), x, whole, entry, first)
        at_fixed = Sums(first, np.zeros_like(known[0]), known, np.zeros_like(known, bool))
        return Search(*best, at_fixed, beyond, *self._by_phase(position, x, best[2])), entry

    @np.errstate(all="ignore")
    def located(self, parts: list[Search], whole: Whole) -> Located:
        """Fit the best step of each whole series, and make the rule for its interval."""
        host = self.accumulator.host

        def of_tile(whole: Whole, found: Search) -> Located:
            channels, sums, k = self._with_length(whole.channels), KnownSums(whole, found), found.edge
            step = self.locator.fitted(host, channels, sums, k)
            around, least = with_ends(host, k[None], channels.count), channels.min_size(host, self.locator.min_size)
            farthest = farthest_date(host, around[::2] + np.array([[1], [-1]]), found.beyond - found.top, around, least)
            rule = interval_rule(host, self.locator.noise, step, found.top, farthest)
            edges = whole.edges.value[whole.row, ::8].T
            gain, _ = self._allowed_gains(whole, edges, sums.at(host, edges).rest[:, 0])
            gain -= 1e-3 * found.top  # so that the next pass finds them plausible too, however it rounds
            covered = np.where(rule.reach < channels.count, k, interval(host, rule.extremes(host, edges, gain, edges)))
            sizes = self.locator.sizes(host, FullSeries(channels, np.ones_like(found.top)), step, farthest)
            if period := self.locator.period:
                in_cycle = StepInCycle.of_counts(
                    host, found.late, found.counts, whole.cycles[0].span, self.length, period
                )
                sizes = in_cycle.restored(host, channels, sizes)
            return Located(found.index, tuple(sizes[name] for name in SIZES), rule, covered)

        both, count = (whole, merge_searches(parts)), len(whole.status)
        return joined_records(
            [of_tile(*cut(both, slice(i, i + TILE_SERIES), count)) for i in range(0, count, TILE_SERIES)]
        )

    @np.errstate(all="ignore")
    def extremes(self, position: int, x: Array, whole: Whole, entry: Entry, located: Located) -> Array:
        """`IntervalRule.extremes`, as positions, for the series whose interval may end in this chunk."""
        rule, (first, last), rows = located.rule, located.covered, position + np.arange(len(x), dtype="int32")[:, None]

        def of_tile(x: Array, whole: Whole, entry: Entry, rule: IntervalRule) -> tuple[Array]:
            edges, _, gain, _ = self._gains(position, x, whole, entry)
            return (rule.extremes(self.accumulator.host, edges, gain, rows),)

        least, margins, _ = rule.tolerance
        reached = rule.top - entry.highest <= (least if margins is None else np.maximum(least, margins.max(0)))
        for edge in (rule.edge, rule.farthest):
            reached |= (entry.start <= edge) & (edge <= entry.stop)
        wanted = (whole.status == 0) & reached & ((entry.start <= first) | (entry.stop >= last))
        found = np.full((5, len(wanted)), LONGEST, "int32")
        by_tiles(of_tile, wanted, len(x), (found,), x, whole, entry, rule)
        return found

    def step(self, whole: Whole, located: Located) -> Fields:
        """The outputs that describe the best step: its position, and the fields in `SIZES`."""
        return self._labelled(whole, {"index": located.index, **dict(zip(SIZES, located.sizes, strict=True))})

    def interval(self, whole: Whole, extremes: Array) -> Fields:
        """The outputs `lower` and `upper`: the ends of the confidence interval for the position of the step."""
        return self._labelled(
            whole, dict(zip(("lower", "upper"), interval(self.accumulator.host, extremes), strict=True))
        )

    def _labelled(self, whole: Whole, fields: Fields) -> Fields:
        return Prepared(None, whole.status, whole.channels.count).label(self.accumulator.host, fields)

    def _by_phase(self, position: int, x: Array, index: Array) -> tuple[Array, Array]:
        """Count a chunk's values in each phase of the seasonal cycle: from the step at `index` on, and in all.

        These are its `Search.late` and `Search.counts`. Without a period they have no rows.
        """
        if not self.locator.period:
            return np.zeros_like(x[:0]), np.zeros_like(x[:0])
        found, rows = phases(self.length, self.locator.period), position + np.arange(len(x))
        after = np.where(np.isnan(x), x, rows[:, None] >= index)
        summed = sum_groups(self.accumulator.host, after, found.number[rows], len(found.places))
        return summed.sums + summed.offset * summed.counts, summed.counts

    def _gains(self, position: int, x: Array, whole: Whole, entry: Entry) -> tuple[Array, ...]:
        """For each row of a chunk, the edge before it and the prefix sum there, followed by the `_allowed_gains`."""
        y = self.accumulator.deseasoned(position, x, whole.cycles) - whole.offset
        y /= whole.channels.unit[0]
        if (entry.stop - entry.start < len(x)).any() or np.ptp([entry.start, whole.channels.count], axis=1).any():
            valid = ~np.isnan(y)
            y, edges = np.where(valid, y, 0), entry.start + valid.cumsum(0, "int32") - valid
        else:
            edges = entry.start[:1] + np.arange(len(x), dtype="int32")[:, None]
        sums = self.accumulator.host.cumsum(y)
        sums -= y
        sums += entry.before
        return edges, sums, *self._allowed_gains(whole, edges, sums)

    def _allowed_gains(self, whole: Whole, edges: Array, sums: Array) -> tuple[Array, Array]:
        """The gain of a step at each edge, or -1 where `min_size` rules it out. Also returns `Search.beyond`.

        One column of `edges` serves series of one length.
        """
        host, count = self.accumulator.host, whole.channels.count[: edges.shape[1]]
        parts, total = (sums[:, None], like(host, edges[:, None], sums)), like(host, whole.total, sums)
        gain = step_gains(host, parts, (total, like(host, count, sums)), 1.0)[1]
        least = whole.channels.min_size(host, self.locator.min_size)
        near_an_end = edges.min() < np.max(least) or edges.max() > (count - least).min()
        if not near_an_end:
            return gain, np.full((2, gain.shape[1]), -1, gain.dtype)
        free = where_allowed(host, edges, 0, count, 1, gain)
        beyond = np.stack([np.where(side, free, -1).max(0) for side in (edges < least, edges > count - least)])
        return where_allowed(host, edges, 0, count, least, gain), beyond

    def _with_length(self, channels: Channels) -> Channels:
        """Give the channels as many rows of zeros as the axis has, since that number bounds the number of bins."""
        return channels._replace(values=np.broadcast_to(0.0, (self.accumulator.length, *channels.values.shape[1:])))
