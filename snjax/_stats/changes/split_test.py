"""Whether a piece of a series shows a change."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.changes.channels import Channels
from snjax._stats.changes.prefix_sums import PrefixSums
from snjax._stats.columns import like, positions
from snjax._stats.cusum.calibrated import test_bins
from snjax._stats.cusum.joint import pool
from snjax._stats.preprocessing.binning import FINE_BINS, bin_widths, most_rows
from snjax._stats.preprocessing.bins import Bins
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.screen import MIN_LENGTH
from snjax._stats.preprocessing.seasonal import kept_share
from snjax._stats.spectrum import long

COUNTS = np.array([MIN_LENGTH, 12, 16, 20, 25, 32, 40, 50, 64, 80, 100, 128, 160, 200, 256], "int32")
"""The numbers of bins that a piece may have. A tile takes a pass for each one that occurs in it."""


@dataclass(frozen=True)
class SplitTest:
    """The test of `snjax.test`, on running sums. For joint channels, the first of those are their mean's.

    Attributes:
        overlap: That of the feature.
    """

    alpha: float
    long_memory: bool
    overlap: int

    def changed(
        self,
        backend: Primitives,
        channels: Channels,
        sums: PrefixSums,
        start: Int[Array, " series"],
        stop: Int[Array, " series"],
    ) -> Bool[Array, " series"]:
        xp, shape = backend.xp, (sums.rest.shape[1], len(start))
        pooled = channels.joint and not self.long_memory
        bins, places, fit = self._bins(backend, channels, sums, start, stop, fine=False)
        fields = test_bins(backend, *bins, *places[: 4 * pooled], options=Options(), rows=len(bins.sums) * pooled)
        if self.long_memory:
            fine = long.test_bins(backend, *self._bins(backend, channels, sums, start, stop, fine=True)[0])
            fields["pvalue"] = xp.maximum(fields["pvalue"], fine["pvalue"])
        pvalue = xp.where(fit, fields["pvalue"], 1).reshape(shape)[0]
        if channels.joint:
            # The mean shows a change that the channels share, even one that each alone would take for its noise.
            tested = like(backend, fit.reshape(shape)[1:], pvalue)
            arrays = [xp.stack([fields[name] for name in ("pvalue", "persistence", "area")[: 2 + pooled]])]
            arrays += [fields["noise"]] if pooled else []
            rows, *noise = (x.reshape(len(x), *shape)[:, 1:].transpose(1, 0, 2) for x in arrays)
            pvalue = 2 * xp.minimum(pvalue, pool(backend, rows, tested, *noise, *[tested] * pooled)["pvalue"])
        # Pieces without a change share alpha by their lengths, so that together they never have more.
        share = like(backend, stop - start, pvalue) / like(backend, channels.count, pvalue)
        return pvalue <= self.alpha * share

    def _bins(
        self,
        backend: Primitives,
        channels: Channels,
        sums: PrefixSums,
        start: Int[Array, " series"],
        stop: Int[Array, " series"],
        fine: bool,
    ) -> tuple[Bins, list[Array], Bool[Array, " lanes"]]:
        """For each channel: its bins, their places and binning for a joint test, and whether it can be tested."""
        xp = backend.xp
        edges, count, steps = _edges(backend, channels, start, stop, fine)
        at = sums.at(backend, edges)

        def flat(x: Array) -> Array:
            return xp.broadcast_to(x, at.rest.shape[1:]).ravel()

        totals, sizes = (x.reshape(len(x), -1) for x in xp.broadcast_arrays(*at.runs(backend)))
        count, steps = flat(count), flat(steps)
        mean = totals.sum(0) / xp.maximum(sizes.sum(0), 1)
        totals = totals - sizes * mean
        spread = xp.abs(totals).max(0)
        rounding = 8 * np.finfo(totals.dtype).eps * steps * (xp.abs(mean) + xp.abs(at.rest).max(0).ravel())
        occupied, binning = sizes > 0, [0 * count, 1 + 0 * count, count]
        fit = (spread > rounding) & (occupied.sum(0) >= MIN_LENGTH)
        totals, sizes = xp.where(fit, totals, 0) / xp.where(fit, spread, 1), xp.where(fit, sizes / steps, 1)
        places = []
        if channels.joint:
            totals, sizes = backend.close_gaps(occupied | ~fit | (positions(backend, sizes) >= count), totals, sizes)
            places = [xp.where(occupied, xp.cumsum(occupied, 0) - 1, -1), *binning]
            count = xp.where(fit, occupied.sum(0).astype("int32"), count)
        cycle = flat(channels.cycle) / steps
        kept = kept_share(backend, cycle, flat(channels.fitted))
        return Bins(totals, sizes, count, 0 * steps, kept, cycle, self.overlap / steps, 0 * steps), places, fit


def _edges(
    backend: Primitives,
    channels: Channels,
    start: Int[Array, " series"],
    stop: Int[Array, " series"],
    fine: bool,
) -> tuple[Int[Array, "edges series"], Int[Array, " series"], Float[Array, " series"]]:
    """The edges of a piece's bins, their number, and their mean width. They are whole cycles, or all but equal."""
    xp, length, cycle = backend.xp, stop - start, channels.whole_cycle(backend)
    width = bin_widths(xp, length, cycle, fine)
    most = min(FINE_BINS, len(channels.values)) if fine else most_rows(len(channels.values))
    counts = COUNTS[: np.searchsorted(COUNTS, most, "right")]
    count = xp.where(counts[:, None] <= length // width, counts[:, None], MIN_LENGTH).max(0)
    unit = xp.where((cycle > 0) & (width + 0.5 >= cycle), cycle, 1)
    units = xp.floor(like(backend, length, cycle) / unit + 1e-3) / like(backend, count, cycle)
    number = xp.arange(int(counts[-1]) + 1, dtype="int32")[:, None]
    inner = xp.floor(unit * xp.floor(like(backend, number, cycle) * units + 1e-3) + 0.5).astype("int32")
    return xp.where(number < count, xp.minimum(start + inner, stop), stop), count, xp.maximum(units * unit, 1)
