"""The search for the best date of a change by least squares, and the means on the sides of a step.

The gain of a date is by how much a change there lowers the squared error. Dates that are not allowed get a gain of -1.
"""

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.columns import first_true, like, pad, positions
from snjax._stats.preprocessing.channels import Channels
from snjax._stats.preprocessing.prefix_sums import PrefixSums, SumsAtEdges


def best_row(backend: Primitives, gains: Float[Array, "rows series"]) -> tuple[Int[Array, " series"], Array]:
    """The row with the largest gain, and that gain. Of equally good rows it is the first, on every backend."""
    top = gains.max(0)
    if isinstance(gains, np.ndarray):  # NumPy's argmax is the faster way, and XLA's the slower
        return (gains >= top).argmax(0).astype("int32"), top
    return first_true(backend, gains >= top) % len(gains), top


def step_gains(
    backend: Primitives, parts: tuple[Array, Array], whole: tuple[Array, Array], weights: Values
) -> tuple[Float[Array, "edges channels series"], Float[Array, "edges series"]]:
    """The CUSUM C_k = S_k - k S_n / n at each edge k, and the gain C_k^2 / (k (1 - k / n)) of a step there.

    The gain is by how much the step lowers the squared error, summed over the channels with these `weights`.
    `parts` are the sums S_k and the numbers k of the values before each edge, and `whole` are S_n and n.
    """
    (sums, before), (total, length) = parts, whole
    share = before / backend.xp.maximum(length, 1)
    cusum = sums - total * share
    gains = cusum**2
    gains *= weights / backend.xp.maximum(before * (1 - share), 0.5)
    return cusum, gains.sum(1) if gains.shape[1] > 1 else gains[:, 0]


def sums_within(
    backend: Primitives, sums: PrefixSums, start: Array, stop: Array, edges: Int[Array, "edges series"]
) -> tuple[Int[Array, "edges series"], Float[Array, "edges channels series"], Array]:
    """Return the `edges` within a piece, and the sum and the number of the piece's values before each of them.

    The first edge is overwritten with the piece's `start`, and the last with its `stop`. Concatenating those instead
    would keep XLA from vectorizing.
    """
    rows = positions(backend, edges)
    edges = backend.xp.where(rows == 0, start, backend.xp.where(rows == len(edges) - 1, stop, edges))
    return edges, *sums.at(backend, edges).between(backend, slice(1), slice(None))


def where_allowed(
    backend: Primitives, edges: Values, start: Values, stop: Values, least: Values, gains: Float[Array, "edges series"]
) -> Float[Array, "edges series"]:
    """Replace the gain by -1 at each edge that leaves fewer than `least` values after `start` or before `stop`."""
    return backend.xp.where((start + least <= edges) & (edges <= stop - least), gains, -1)


def gains_in_segment(
    backend: Primitives, sums: PrefixSums, start: Array, stop: Array, least: Values, weights: Values
) -> Float[Array, "edges series"]:
    """The gain of a step at every edge of the series, for the values from the edge `start` to the edge `stop`.

    The prefix `sums` are plain ones, without a part that is kept in integers.
    """
    ends = sums.at(backend, backend.xp.stack([start, stop]))
    parts = sums.rest - ends.rest[:1], like(backend, sums.counts - ends.counts[:1], sums.rest)
    gains = step_gains(backend, parts, ends.runs(backend), weights)[1]
    return where_allowed(backend, positions(backend, gains), start, stop, least, gains)


def with_ends(
    backend: Primitives, cuts: Int[Array, "cuts series"], n: Int[Array, " series"]
) -> Int[Array, "edges series"]:
    """The edges of the segments that ascending cuts make of n values: zero, the cuts, and n."""
    return backend.xp.concatenate([backend.xp.zeros_like(n[None]), cuts, n[None]])


def segment_means(
    backend: Primitives, channels: Channels, sums: SumsAtEdges, edges: Int[Array, "edges series"]
) -> tuple[Float[Array, "segments channels series"], Float[Array, "segments channels series"]]:
    """Each segment's mean or variance and its shift from the one before, in the data's units. NaN if it is empty."""
    xp, overall = backend.xp, channels.mean

    def means(sums: SumsAtEdges) -> tuple[Array, Array]:
        totals, sizes = sums.at(backend, edges).runs(backend)
        return totals / xp.maximum(sizes, 1), sizes > 0

    found, filled = means(sums)
    if (source := channels.source) is not None:  # the feature shows when the variance changes, but not its size
        squares = source**2 + (0 if channels.source_variance is None else channels.source_variance)
        mean, square = (means(PrefixSums.of(backend, each, channels.present))[0] for each in (source, squares))
        found, overall = xp.maximum(square - mean**2, 0), xp.zeros_like(overall)
    shifts, both = pad(backend, found[1:] - found[:-1], 1, 0), pad(backend, filled[1:] & filled[:-1], 1, 0)
    return xp.where(filled, (overall + found) * channels.unit, np.nan), xp.where(both, shifts * channels.unit, np.nan)
