"""Several steps: binary segmentation, with the calibrated test deciding every split."""

from typing import NamedTuple

from jaxtyping import Bool, Float, Int

from snjax._core.arrays import NUMPY, Array, Fields, Values
from snjax._core.primitives import Primitives
from snjax._stats.changes.channels import Channels
from snjax._stats.changes.prefix_sums import PrefixSums, allowed, bridge_gains, levels, prefix_sums
from snjax._stats.changes.repeated import with_repeated_steps
from snjax._stats.changes.split_test import SplitTest
from snjax._stats.columns import EPSILON, first_true, like, pick, positions
from snjax._stats.preprocessing.binning import bin_widths, most_rows


class Search(NamedTuple):
    """What the search for a step needs: the running sums, each one's weight, and the fewest values beside a step."""

    sums: PrefixSums
    weight: Values
    least: Values


class Pieces(NamedTuple):
    """A row for each piece. Every array keeps its shape throughout.

    Attributes:
        split: Where the piece would best be split.
        gain: How much that would lower the squared error; -1 if it shows no change.
        cuts: The positions at which pieces were split, in that order, or the series' end.
    """

    made: Values
    start: Int[Array, "pieces series"]
    stop: Int[Array, "pieces series"]
    split: Int[Array, "pieces series"]
    gain: Float[Array, "pieces series"]
    cuts: Int[Array, "cuts series"]


def segment(
    backend: Primitives, *inputs: Array, split_test: SplitTest, max_changes: int, min_size: int | None
) -> Fields:
    """After `Channels` may come a row that says which series have a change. Otherwise that is tested here."""
    xp, channels, known = backend.xp, Channels(*inputs[: len(Channels._fields)]), inputs[len(Channels._fields) :]
    values, present, n, weight = channels.values, channels.present, channels.count, channels.weight(backend)
    if channels.joint:  # their mean goes first, as one more channel that has no weight in where a step lies
        crowd = present.sum(1, keepdims=True)
        mean = (xp.sqrt(weight) * values).sum(1, keepdims=True) / xp.maximum(crowd, 1)
        values = xp.concatenate([mean / (xp.abs(mean).max(0) + EPSILON), values], 1)
        present, weight = xp.concatenate([xp.minimum(crowd, 1), present], 1), xp.concatenate([0 * weight[:1], weight])
    search = Search(prefix_sums(backend, values, present, exact=True), weight, channels.least(backend, min_size))

    cuts = _split(backend, channels, search, split_test, max_changes, known[0][0] > 0 if known else None)
    if channels.joint and not split_test.long_memory:
        cuts = with_repeated_steps(backend, values[:, 0], n, cuts, search.least, split_test.alpha)
    cuts = _refined(backend, search, n, cuts)
    places = xp.take_along_axis(channels.place, xp.minimum(cuts, n - 1), 0)
    fields = {"changes": xp.where(cuts < n, places, -1), "n_changes": (cuts < n).sum(0)}
    if channels.joint:
        sums = prefix_sums(backend, channels.values, channels.present)
        fields["shift"] = levels(backend, channels, sums, xp.concatenate([0 * n[None], cuts, n[None]]))[1][1:]
    return fields


def _split(
    backend: Primitives,
    channels: Channels,
    search: Search,
    split_test: SplitTest,
    max_changes: int,
    changed: Bool[Array, " series"] | None,
) -> Int[Array, "cuts series"]:
    xp, n = backend.xp, channels.count
    rows = xp.arange(max_changes + 1, dtype="int32")[:, None]

    def halve(pieces: Pieces) -> Pieces:
        """Split the most promising piece, and test its halves. The later one keeps the row."""
        made, top = pieces.made, pieces.gain.max(0)
        best, due = first_true(backend, pieces.gain >= top), top > 0
        edges = xp.where(due, xp.stack([pick(backend, x, best) for x in (pieces.start, pieces.split, pieces.stop)]), 0)

        def examine(state: tuple[Values, Pieces]) -> tuple[Values, Pieces]:
            half, pieces = state
            start, stop, row = edges[half], edges[half + 1], due & (rows == xp.where(half, best, made + 1))
            split, gain, _ = _best_step(backend, search, start, stop)
            gain = xp.where(split_test.changed(backend, channels, search.sums, start, stop), gain, -1)
            start, stop, split, gain = (
                xp.where(row, *pair) for pair in zip((start, stop, split, gain), pieces[1:5], strict=True)
            )
            return half + 1, pieces._replace(start=start, stop=stop, split=split, gain=gain)

        _, pieces = backend.repeat(examine, (0, pieces), lambda state: (state[0] < 2) & due.any())
        return pieces._replace(made=made + 1, cuts=xp.where(due & (rows[:-1] == made), edges[1], pieces.cuts))

    def unfinished(pieces: Pieces) -> Values:
        return (pieces.made < max_changes) & (pieces.gain > 0).any()

    # To be tested, the whole series is first split at its start, which leaves no cut.
    made, split, gain = -1, 0 * n, like(backend, 1 + 0 * n, channels.cycle)
    if changed is not None:
        made, (split, gain, _) = 0, _best_step(backend, search, 0 * n, n)
        gain = xp.where(changed, gain, -1)
    first = rows == 0
    whole = Pieces(made, 0 * rows * n, first * n, first * split, xp.where(first, gain, -1), 0 * rows[1:] + n)
    return backend.repeat(halve, whole, unfinished).cuts


def _best_step(
    backend: Primitives, search: Search, start: Int[Array, " series"], stop: Int[Array, " series"]
) -> tuple[Int[Array, " series"], Float[Array, " series"], Float[Array, " series"]]:
    """Its position, its gain, and the gain of a straight line. It is sought among bins, and then beside the best."""
    xp, sums, length = backend.xp, search.sums, len(search.sums.rest) - 1
    width = bin_widths(xp, stop - start)

    def best_of(inner: Array) -> tuple[Array, Array, Array]:
        edges = xp.concatenate([start[None], xp.clip(inner, start, stop), stop[None]])
        at = sums.at(backend, edges)
        parts, whole = (at.between(backend, slice(1), high) for high in (slice(None), slice(-1, None)))
        bridge, gain = bridge_gains(backend, parts, whole, search.weight)
        gain = allowed(backend, edges, start, stop, search.least, gain)
        top = gain.max(0)
        best = xp.where(top >= 0, xp.where(gain >= top, edges, stop).min(0), (start + stop) // 2)
        # By parts, the sum of time times value is minus the area under the bridge.
        area = ((bridge[1:] + bridge[:-1]) * (parts[1][1:] - parts[1][:-1])).sum(0) / 2
        size = xp.maximum(whole[1][0], 2)
        return best, top, (search.weight * 12 * (area / size) ** 2 / (size - 1 / size)).sum(0)

    near, _, line = best_of(start + width * xp.arange(1, most_rows(length) + 1, dtype="int32")[:, None])
    reach = int(bin_widths(NUMPY, length))
    best, gain, _ = best_of(near + xp.clip(xp.arange(-reach, reach + 1, dtype="int32")[:, None], -width, width))
    return best, gain, line


def _refined(
    backend: Primitives, search: Search, n: Int[Array, " series"], cuts: Int[Array, "cuts series"]
) -> Int[Array, "cuts series"]:
    """Move each cut to the best step between its neighbours, and drop it if a straight line fits there better.

    When a cut was made, other steps pulled at it; and a trend was cut wherever it was long enough to show.
    A series that is all trend keeps its first cut, since its mean does change.
    """
    xp = backend.xp
    edges = xp.concatenate([0 * n[None], xp.sort(cuts, axis=0), n[None]])

    def move(state: tuple[Values, Array, Array]) -> tuple[Values, Array, Array]:
        j, edges, steps = state
        here = (positions(backend, edges) == j) & (edges < n)
        best, gain, line = _best_step(backend, search, edges[j - 1], edges[j + 1])
        return j + 1, xp.where(here, best, edges), steps | (here & (gain >= line))

    _, edges, steps = backend.repeat(move, (1, edges, edges < 0), lambda state: (state[1][state[0]] < n).any())
    kept = xp.sort(xp.where(steps, edges, n), axis=0)[: len(cuts)]
    return xp.where((positions(backend, kept) == 0) & ~steps.any(0), cuts[0], kept)
