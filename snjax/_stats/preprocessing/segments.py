"""Bin a segment of a series, between any two edges, from its prefix sums."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
from jaxtyping import Bool, Float, Int

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.columns import like, positions
from snjax._stats.preprocessing.binning import FINE_BINS, Binning, bin_widths, most_rows
from snjax._stats.preprocessing.bins import Bins, Placement, ReferenceNoise
from snjax._stats.preprocessing.channels import Channels
from snjax._stats.preprocessing.prefix_sums import SumsAtEdges
from snjax._stats.preprocessing.screen import MIN_LENGTH
from snjax._stats.preprocessing.seasonal import variance_kept

BIN_COUNTS = np.array([MIN_LENGTH, 12, 16, 20, 25, 32, 40, 50, 64, 80, 100, 128, 160, 200, 256], "int32")
"""The numbers of bins that a segment may have. They are few, since a tile takes a pass for each that occurs in it."""


class BinnedSegment(NamedTuple):
    """A segment in bins. Each channel of each series is a column of its own, or "lane", channel after channel.

    Attributes:
        bins: The bins of each lane.
        ok: Whether a lane varies, and has enough bins to be tested.
        edges: The edges of the bins, which the channels of a series share.
        width: The mean number of steps in a bin.
        scale: What the sums of the values were divided by.
        in_place: With several channels, the rows that stayed when the empty bins were closed up.
        placement: With several channels, where each bin lay before that.
    """

    bins: Bins
    ok: Bool[Array, " lanes"]
    edges: Int[Array, "edges series"]
    width: Float[Array, " lanes"]
    scale: Float[Array, " lanes"]
    in_place: Bool[Array, "bins lanes"] | None
    placement: Placement | None


@runtime_checkable
class ReferenceSeries(Protocol):
    """Noise without a change, at full resolution. It is a named tuple of arrays whose last axes count the series."""

    def __iter__(self) -> Iterator[Array]: ...

    def beside(
        self, backend: Primitives, valid: Bool[Array, "time series"], factor: Float[Array, " series"], rows: int
    ) -> "ReferenceSeries":
        """The reference noise, scaled and laid out to match its series.

        The series is multiplied by `factor`, and its `valid` steps are closed up into `rows` rows. The factor is zero
        for a series that is left out.
        """

    def combined(self, backend: Primitives, weights: Float[Array, "_time channels series"]) -> "ReferenceSeries":
        """The reference noise of the weighted sum of the channels, as a single channel."""

    def binned(self, backend: Primitives, segment: BinnedSegment) -> ReferenceNoise:
        """The reference noise, in bins, that goes with this segment of the series."""


def bin_segment(
    backend: Primitives,
    channels: Channels,
    sums: SumsAtEdges,
    start: Int[Array, " series"],
    stop: Int[Array, " series"],
    fine: bool,
    overlap: int = 0,
) -> BinnedSegment:
    """Centre the values from `start` to `stop`, and sum them in bins. `overlap` is `Feature.overlap`, in steps."""
    xp = backend.xp
    edges, count, width = segment_edges(backend, channels, start, stop, fine)
    at = sums.at(backend, edges)

    def for_each_lane(x: Array) -> Array:
        return xp.broadcast_to(x, at.rest.shape[1:]).ravel()

    totals, sizes = (x.reshape(len(x), -1) for x in xp.broadcast_arrays(*at.runs(backend)))
    count, width = for_each_lane(count), for_each_lane(width)
    mean = totals.sum(0) / xp.maximum(sizes.sum(0), 1)
    totals = totals - sizes * mean
    scale = xp.abs(totals).max(0)
    rounding = 8 * np.finfo(totals.dtype).eps * width * (xp.abs(mean) + xp.abs(at.rest).max(0).ravel())
    occupied = sizes > 0
    ok = (scale > rounding) & (occupied.sum(0) >= MIN_LENGTH)
    scale = xp.where(ok, scale, 1)
    totals, sizes = xp.where(ok, totals, 0) / scale, xp.where(ok, sizes / width, 1)
    in_place = placement = None
    if channels.joint:
        in_place = occupied | ~ok | (positions(backend, sizes) >= count)
        totals, sizes = backend.close_gaps(in_place, totals, sizes)
        placement = Placement.of(backend, occupied, Binning(0 * count, 1 + 0 * count, count))
        count = xp.where(ok, occupied.sum(0).astype("int32"), count)
    cycle = for_each_lane(channels.cycle) / width
    kept = variance_kept(backend, cycle, for_each_lane(channels.means_per_value))
    n_cycles = for_each_lane(like(backend, channels.count, width) / xp.maximum(channels.cycle, 1)) * (cycle > 0)
    bins = Bins(totals, sizes, count, 0 * width, kept, cycle, n_cycles, overlap / width, 0 * width)
    return BinnedSegment(bins, ok, edges, width, scale, in_place, placement)


def segment_edges(
    backend: Primitives,
    channels: Channels,
    start: Int[Array, " series"],
    stop: Int[Array, " series"],
    fine: bool,
) -> tuple[Int[Array, "edges series"], Int[Array, " series"], Float[Array, " series"]]:
    """The edges of a segment's bins, the number of the bins, and their mean width.

    The bins hold whole seasonal cycles, or else are of nearly equal width.
    """
    xp, length, cycle = backend.xp, stop - start, channels.whole_cycle(backend)
    width = bin_widths(xp, length, cycle, fine)
    most = min(FINE_BINS, len(channels.values)) if fine else most_rows(len(channels.values))
    counts = BIN_COUNTS[: np.searchsorted(BIN_COUNTS, most, "right")]
    count = xp.where(counts[:, None] <= length // width, counts[:, None], MIN_LENGTH).max(0)
    unit = xp.where((cycle > 0) & (width + 0.5 >= cycle), cycle, 1)
    units = xp.floor(like(backend, length, cycle) / unit + 1e-3) / like(backend, count, cycle)
    number = xp.arange(int(counts[-1]) + 1, dtype="int32")[:, None]
    inner = xp.floor(unit * xp.floor(like(backend, number, cycle) * units + 1e-3) + 0.5).astype("int32")
    return xp.where(number < count, xp.minimum(start + inner, stop), stop), count, xp.maximum(units * unit, 1)
