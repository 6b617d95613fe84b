"""Average a series into a few hundred bins at most. Nothing else in the default test touches all the data."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array
from snjax._core.job import Job, Kernel, Prepared
from snjax._core.primitives import Primitives
from snjax._stats.columns import first_valid, like, pad, pick, positions
from snjax._stats.preprocessing.binning import Binning, binning_on, full_binning, most_rows, rows_for
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.preprocess import Preprocessed, Preprocessor, preprocess
from snjax._stats.preprocessing.screen import MIN_LENGTH, screen
from snjax._stats.preprocessing.seasonal import kept_share, without_cycle
from snjax._stats.preprocessing.sums import Sums


class Bins(NamedTuple):
    """The occupied bins of a series, in its first `count` places. What follows them is finite, and means nothing.

    Attributes:
        sums: The sum of each bin's values, measured from `level`, in a unit that makes the largest one.
        sizes: How many values that is, as a share of a full bin.
        kept: The share of the noise's variance that was left when a cycle was taken out.
        cycle: The length of that cycle in bins, or zero.
        overlap: How far, in bins, a feature carries one value beyond its own step.
        white: Where bins are whole cycles, the variance that the scatter within one gives its sum. Otherwise zero.
    """

    sums: Float[Array, "bins series"]
    sizes: Float[Array, "bins series"]
    count: Int[Array, " series"]  # type: ignore[assignment]  # a tuple has a method of this name
    level: Float[Array, " series"]
    kept: Float[Array, " series"]
    cycle: Float[Array, " series"]
    overlap: Float[Array, " series"]
    white: Float[Array, " series"]


class BinPreprocessor(Preprocessor):
    """Leaves `Bins`. Their sums add up across pieces of a series, so such a job can stream."""

    def __call__(self, backend: Primitives, x: Float[Array, "time series"]) -> Prepared:
        return bin_series(backend, preprocess(backend, x, self.options), len(x), self.options)

    def job(self, kernel: Kernel, length: int) -> Job:
        copies = self.options.period or self.options.feature  # they make arrays as large as the data
        rows = rows_for(full_binning(length, Options(fine=self.options.fine))[1])
        rows = max(rows, length // 16 if self.options.times else 0)  # so do the times, if there are gaps
        return self._job(kernel, max(rows, length // 2 if copies else 0), exact=False)


def bin_series(backend: Primitives, read: Preprocessed, length: int, options: Options) -> Prepared:
    """The bins of what was `read` from an axis of this `length`."""
    xp, x, binning = backend.xp, read.values, binning_of(backend, read, options)
    rows = room_for(binning.bins, most_rows(len(x), options.fine))
    first = pick(backend, x, binning.start)
    reference = xp.where(xp.isfinite(first), first, 0)
    sums = sum_bins(backend, x, reference, binning, rows, options)
    times = None
    if clock := options.times:
        counts = sums[1].astype("int32").sum(0)
        times = backend.if_any(
            (counts > 0) & (counts < len(x)),
            lambda: sum_times(backend, clock.with_gaps(backend, x), binning, rows, options),
            lambda: xp.broadcast_to(_sum_all_times(backend, x, rows, options), sums[0].shape),
        )
    return bins_from_sums(backend, Sums(0 * binning.start, reference, *sums), binning, read, length, options, times)


def sum_times(
    backend: Primitives, times: Float[Array, "time series"], binning: Binning, rows: int, options: Options
) -> Float[Array, "bins series"]:
    times = without_cycle(backend, times, options.period)[0] if options.period else times
    return sum_bins(backend, times, first_valid(backend, times), binning, rows, options)[0]


def _sum_all_times(
    backend: Primitives, x: Float[Array, "time series"], rows: int, options: Options
) -> Float[Array, "bins 1"]:
    """Without gaps, one column serves all the series."""
    assert options.times
    binning = Binning(*(backend.xp.full(1, each, "int32") for each in (0, *full_binning(len(x), options))))
    return sum_times(
        backend, options.times.column(backend, x), binning, max(rows, full_binning(len(x), options)[1]), options
    )[:rows]


def binning_of(backend: Primitives, read: Preprocessed, options: Options) -> Binning:
    return binning_on(backend.xp, *backend.span(read.values), options, read.n_cycles)


def room_for(bins: Int[Array, " series"], most: int) -> int:
    """As few rows as will hold the bins, or the `most` that any could need where their number is traced."""
    return rows_for(int(bins.max(initial=0))) if isinstance(bins, np.ndarray) else most


def sum_bins(
    backend: Primitives,
    x: Float[Array, "time series"],
    reference: Float[Array, " series"],
    binning: Binning,
    rows: int,
    options: Options,
) -> tuple[Float[Array, "bins series"], ...]:
    width, bins = full_binning(len(x), options)

    def in_own_bins() -> tuple[Array, ...]:
        return backend.grid_sums(x, reference, *binning, rows)

    def in_full_bins() -> tuple[Array, ...]:
        return tuple(
            backend.xp.concatenate([runs[: bins - 1], pad(backend, runs[bins - 1 :].sum(0)[None], 0, rows - bins)])
            for runs in backend.cell_sums(x, reference, width)
        )

    if bins > rows:
        return in_own_bins()
    return backend.if_any(
        (binning.start > 0) | (binning.width != width) | (binning.bins != bins), in_own_bins, in_full_bins
    )


def bins_from_sums(
    backend: Primitives,
    summed: Sums,
    binning: Binning,
    read: Preprocessed,
    length: int,
    options: Options,
    times: Float[Array, "bins series"] | None = None,
) -> Prepared:
    """The sums of the `times` follow the bins, scaled as those are, and the unit is that of a slope between them."""
    xp = backend.xp
    _, reference, sums, counts = summed
    occupied, width = counts > 0, like(backend, binning.width, sums)
    count = occupied.sum(0, dtype="int16").astype("int32")
    total = (counts if length < 2**24 else counts.astype("int32")).sum(0).astype("int32")  # floats count that far
    spread = xp.maximum(sums.max(0), -sums.min(0))

    n_valid = total if read.n_valid is None else read.n_valid
    short = (count < MIN_LENGTH) | (total < 2 * read.fitted)
    status = screen(backend, length, n_valid, spread, short, options.propagate)
    fit = status == 0
    spread = xp.where(fit, spread, 1)
    cycle = (options.period.steps if options.period else 0) / width
    white = 0 * cycle
    if read.scatter:
        scale, squares = read.scatter
        between = (xp.where(fit, sums + counts * reference, 0) / scale) ** 2 / xp.maximum(counts, 1)
        df = like(backend, xp.maximum(total - count - read.fitted, 1), sums)
        within = xp.maximum(squares - between.sum(0), 0) / df
        white = xp.where(fit & (cycle * width < width + 0.6), within * width * (scale / spread) ** 2, 0)
    in_place = occupied | (positions(backend, sums) >= xp.where(fit, binning.bins, 0))
    timed, unit = [], None
    if times is not None:
        span = xp.maximum(times.max(0), -times.min(0))
        span = xp.where(fit & (span > 0), span, 1)
        timed, unit = [times * xp.where(fit, 1 / span, 0)], spread / span * read.unit
    sums, sizes, *timed = backend.close_gaps(in_place, xp.where(fit, sums, 0) / spread, counts / width, *timed)

    # A series that is not tested gets the usual count, since a tile is fastest when all have the same.
    count = xp.where(fit, count, min(max(full_binning(length, options)[1], MIN_LENGTH), len(sums)))
    level = xp.where(fit, reference + read.level, 0) / spread * width
    overlap = (options.feature.overlap if options.feature else 0) / width
    kept = kept_share(backend, cycle, like(backend, xp.where(fit, read.fitted / xp.maximum(total, 1), 0), sums))
    # Channels are compared in time, so for a joint test the binning and each bin's new place go along.
    places = (
        [xp.where(occupied, xp.cumsum(occupied, 0) - 1, -1), *binning] if options.joint and options.compared else []
    )
    bins = Bins(sums, sizes, count, level, kept, cycle, overlap, white)
    return Prepared((*bins, *timed, *places), status, n_valid, unit)
