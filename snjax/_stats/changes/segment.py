"""Several steps, by binary segmentation.

A segment is split at its least-squares step for as long as the `SplitTest` rejects on it, largest gain first. Each cut
is then moved to the best step between its neighbours, or dropped if there is none to speak of.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from jaxtyping import Bool, Float, Int

from snjax._core.arrays import NUMPY, Array, Fields, Values
from snjax._core.primitives import Primitives
from snjax._stats.changes.each_step import each_step
from snjax._stats.changes.least_squares import best_row, segment_means, step_gains, where_allowed, with_ends
from snjax._stats.changes.preprocessor import FullSeries, Screening
from snjax._stats.changes.repeated import with_repeated_steps
from snjax._stats.changes.split_test import SplitTest
from snjax._stats.columns import EPSILON, like, pick, positions, row_at
from snjax._stats.preprocessing.binning import bin_widths, most_rows
from snjax._stats.preprocessing.prefix_sums import PrefixSums

FEW_LEFT = 0.125
"""Once only this share of a tile's series is unfinished, it costs less to start those again in a tile of their own."""


class Search(NamedTuple):
    """What the search for a step needs: each channel's prefix sums and weight, and the fewest values beside a step."""

    sums: PrefixSums
    weights: Values
    min_size: Values


class Segments(NamedTuple):
    """The state of binary segmentation, with a row for each segment. Every array keeps its shape throughout.

    Attributes:
        n_cuts: How many rounds of splitting there have been.
        split: Where the segment would best be split.
        gain: How much that would lower the squared error; -1 if it shows no change.
        cuts: The edges at which segments were split, in that order, or the series' end.
    """

    n_cuts: Values
    start: Int[Array, "segments series"]
    stop: Int[Array, "segments series"]
    split: Int[Array, "segments series"]
    gain: Float[Array, "segments series"]
    cuts: Int[Array, "cuts series"]


def segment(
    backend: Primitives, data: FullSeries, test: SplitTest, level: float, max_changes: int, min_size: int | None
) -> Fields:
    """The fields of a `SegmentResult`."""
    xp, channels, reference = backend.xp, data.channels, data.reference
    values, present, n, weights = channels.values, channels.present, channels.count, channels.weights(backend)
    if present is not None:  # their mean goes first, as one more channel that has no weight in where a step lies
        n_present = present.sum(1, keepdims=True)
        mean = (xp.sqrt(weights) * values).sum(1, keepdims=True) / xp.maximum(n_present, 1)
        scale = xp.abs(mean).max(0) + EPSILON
        if reference:
            of_mean = reference.combined(backend, xp.sqrt(weights) / xp.maximum(n_present, 1) / scale)
            reference = type(reference)(*(xp.concatenate(pair, -2) for pair in zip(of_mean, reference, strict=True)))
        values, present = (
            xp.concatenate([mean / scale, values], 1),
            xp.concatenate([xp.minimum(n_present, 1), present], 1),
        )
        weights = xp.concatenate([xp.zeros_like(weights[:1]), weights])
    search = Search(PrefixSums.of(backend, values, present, exact=True), weights, channels.min_size(backend, min_size))

    pvalue = partial(test.pvalue, backend, channels, search.sums, reference, data.inflation)

    def rejects(start: Array, stop: Array) -> Array:
        return pvalue(start, stop) <= test.alpha

    cuts, unfinished, truncated = _split(backend, search, n, rejects, max_changes, data.screening)
    if channels.joint and test.noise.autoregressive:
        had_room = (cuts == n).any(0)
        cuts = with_repeated_steps(backend, values[:, 0], n, cuts, search.min_size, test.alpha)
        truncated |= had_room & (cuts < n).all(0)
    cuts = _refined(backend, search, n, cuts, test.alpha)
    places = xp.take_along_axis(channels.position, xp.minimum(cuts, n - 1), 0)
    fields = {"changes": xp.where(cuts < n, places, -1), "n_changes": (cuts < n).sum(0)}
    fields["truncated"] = truncated.astype("int32")
    if data.screening:
        fields["unfinished"] = unfinished.astype("int32")
    sums, edges = PrefixSums.of(backend, channels.values, channels.present), with_ends(backend, cuts, n)
    shift = segment_means(backend, channels, sums, edges)[1][1:]
    fields["shift"] = shift if channels.joint else shift[:, 0]
    return fields | each_step(backend, data, sums, edges, pvalue, test.noise, level, search.min_size)


def _split(
    backend: Primitives,
    search: Search,
    n: Int[Array, " series"],
    rejects: Callable[[Array, Array], Array],
    max_changes: int,
    screening: Screening | None,
) -> tuple[Int[Array, "cuts series"], Bool[Array, " series"], Bool[Array, " series"]]:
    """The cuts; the series that were left unfinished and have none; and those that have more than `max_changes`.

    `rejects` tests the values from a start to a stop. Without a `screening`, each whole series is tested first.
    """
    xp = backend.xp
    rows = xp.arange(max_changes + 1, dtype="int32")[:, None]

    def halve(found: Segments) -> Segments:
        """Split the segment with the largest gain, and test its halves. The later one keeps the row."""
        best, top = best_row(backend, found.gain)
        n_cuts, due = found.n_cuts, top > 0
        edges = xp.where(due, xp.stack([pick(backend, x, best) for x in (found.start, found.split, found.stop)]), 0)

        def examine(state: tuple[Values, Segments]) -> tuple[Values, Segments]:
            half, found = state
            start, stop = row_at(backend, edges, half), row_at(backend, edges, half + 1)
            row = due & (rows == xp.where(half, best, n_cuts + 1))
            split, gain, _ = _best_step(backend, search, start, stop)
            new = {"start": start, "stop": stop, "split": split, "gain": xp.where(rejects(start, stop), gain, -1)}
            return half + 1, found._replace(**{name: xp.where(row, new[name], getattr(found, name)) for name in new})

        _, found = backend.repeat(examine, (0, found), lambda state: (state[0] < 2) & due.any())
        return found._replace(n_cuts=n_cuts + 1, cuts=xp.where(due & (rows[:-1] == n_cuts), edges[1], found.cuts))

    def unfinished(found: Segments) -> Array:
        return (found.n_cuts < max_changes) & (found.gain > 0).any(0)

    def goes_on(found: Segments) -> Values:
        """A round costs the same however few series need it, so the last few are left, where that is allowed."""
        left = unfinished(found)
        return (left & (screening.may_defer == 0)).any() | (left.sum() > FEW_LEFT * len(n)) if screening else left.any()

    # To be tested, the whole series is first split at its start, which leaves no cut.
    n_cuts, split, gain = -1, xp.zeros_like(n), like(backend, xp.ones_like(n), search.sums.rest)
    if screening:
        n_cuts, (split, gain, _) = 0, _best_step(backend, search, xp.zeros_like(n), n)
        gain = xp.where(screening.rejected != 0, gain, -1)
    first = rows == 0
    stop, no_cuts = first * n, xp.broadcast_to(n, (max_changes, len(n)))
    whole = Segments(n_cuts, xp.zeros_like(stop), stop, first * split, xp.where(first, gain, -1), no_cuts)
    found = backend.repeat(halve, whole, goes_on)
    return xp.where(unfinished(found), n, found.cuts), unfinished(found), found.gain.max(0) > 0


def _best_step(
    backend: Primitives, search: Search, start: Int[Array, " series"], stop: Int[Array, " series"]
) -> tuple[Int[Array, " series"], Float[Array, " series"], Float[Array, " series"]]:
    """The edge and the gain of a segment's best step, and the gain of a straight line through the segment.

    The step is sought at the edges of bins, and then at every edge beside the best of those.
    """
    xp, sums, length = backend.xp, search.sums, len(search.sums.rest) - 1
    width = bin_widths(xp, stop - start)

    def best_of(inner: Array) -> tuple[Array, Array, Array]:
        edges = xp.concatenate([start[None], xp.clip(inner, start, stop), stop[None]])
        at = sums.at(backend, edges)
        parts, whole = (at.between(backend, slice(1), high) for high in (slice(None), slice(-1, None)))
        cusum, gain = step_gains(backend, parts, whole, search.weights)
        gain = where_allowed(backend, edges, start, stop, search.min_size, gain)
        row, top = best_row(backend, gain)
        best = xp.where(top >= 0, pick(backend, edges, row), (start + stop) // 2)
        # Summed by parts, the product of time and the centred values is minus the area under the CUSUM.
        area = ((cusum[1:] + cusum[:-1]) * (parts[1][1:] - parts[1][:-1])).sum(0) / 2
        size = xp.maximum(whole[1][0], 2)
        return best, top, (search.weights * 12 * (area / size) ** 2 / (size - 1 / size)).sum(0)

    near, _, line = best_of(_bin_edges(backend, search, start, stop)[1:])
    reach = int(bin_widths(NUMPY, length))
    best, gain, _ = best_of(near + xp.clip(xp.arange(-reach, reach + 1, dtype="int32")[:, None], -width, width))
    return best, gain, line


def _bin_edges(
    backend: Primitives, search: Search, start: Int[Array, " series"], stop: Int[Array, " series"]
) -> Int[Array, "edges series"]:
    xp, rows = backend.xp, most_rows(len(search.sums.rest) - 1)
    return xp.minimum(start + bin_widths(xp, stop - start) * xp.arange(rows + 1, dtype="int32")[:, None], stop)


def _gain_by_chance(
    backend: Primitives,
    search: Search,
    start: Int[Array, " series"],
    cut: Int[Array, " series"],
    stop: Int[Array, " series"],
) -> Float[Array, " series"]:
    """A channel's mean gain at a step that is not there: the long-run variance, or less if the noise is persistent.

    It is measured between pairs of bins, two apart on one side of the cut, so steps that were not found hardly count.
    """
    xp, edges = backend.xp, _bin_edges(backend, search, start, stop)[::2]
    sums, sizes = search.sums.at(backend, edges).runs(backend)
    gain = step_gains(backend, (sums[2:], sizes[2:]), (sums[2:] + sums[:-2], sizes[2:] + sizes[:-2]), search.weights)[1]
    used = (edges[2:-1] < stop) & ((edges[3:] <= cut) | (edges[:-3] >= cut))
    return xp.where(used, gain, 0).sum(0) / like(backend, xp.maximum(used.sum(0), 1) * sums.shape[1], gain)


def _refined(
    backend: Primitives, search: Search, n: Int[Array, " series"], cuts: Int[Array, "cuts series"], alpha: float
) -> Int[Array, "cuts series"]:
    """Move each cut to the best step between its neighbours, and drop it if that is no step.

    When a cut was made, other steps pulled at it, so it may lie between two of them. It goes if its likelihood ratio
    is less than e / a, where a is the level at which the segment would be tested; chance exceeds that more often than
    a. A trend was cut wherever it was long enough to show, so a cut also goes if a straight line fits better. The first
    is kept if no other is left, since the mean does change.
    """
    xp = backend.xp
    edges = with_ends(backend, xp.sort(cuts, axis=0), n)

    def move(state: tuple[Values, Array, Array]) -> tuple[Values, Array, Array]:
        j, edges, steps = state
        here = (positions(backend, edges) == j) & (edges < n)
        start, stop = row_at(backend, edges, j - 1), row_at(backend, edges, j + 1)
        best, gain, line = _best_step(backend, search, start, stop)
        level = alpha * like(backend, xp.maximum(stop - start, 1), gain) / like(backend, n, gain)
        weak = gain < (2 - 2 * xp.log(level)) * _gain_by_chance(backend, search, start, best, stop)
        return j + 1, xp.where(here, xp.where(weak, start, best), edges), steps | (here & ~weak & (gain >= line))

    _, edges, steps = backend.repeat(move, (1, edges, edges < 0), lambda state: (state[1][state[0]] < n).any())
    kept = xp.sort(xp.where(steps, edges, n), axis=0)[: len(cuts)]
    return xp.where((positions(backend, kept) == 0) & ~steps.any(0), cuts[0], kept)
