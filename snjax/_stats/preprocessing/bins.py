"""Average a series into a few hundred bins of time at most. Nothing else in `test` or `trend` touches all the data."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from jaxtyping import Bool, Float, Int

from snjax._core.arrays import Array, Fields, Values
from snjax._core.job import Kernel, Prepared, kernel_of
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, first_valid, like, pick, positions, unit_of
from snjax._stats.preprocessing.binning import Binning, binning_on, full_binning, most_rows, room_for, rows_for
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.preprocess import Preprocessed
from snjax._stats.preprocessing.screen import MIN_LENGTH, screen
from snjax._stats.preprocessing.seasonal import variance_kept, without_cycle
from snjax._stats.preprocessing.sums import Sums


class Bins(NamedTuple):
    """The occupied bins of a series, in its first `count` rows. The rows after them are finite, and mean nothing.

    Attributes:
        sums: The sum of each bin's values less a common offset, in a unit that makes the largest sum one.
        sizes: How many values each bin has, as a share of a full bin.
        count: The number of occupied bins, M.
        offset: What must be added to `sums / sizes` to give the bin's true mean, in the same unit.
        variance_kept: The share of the variance between neighbouring bins that removing the seasonal cycle left.
        cycle: The length of that cycle in occupied bins, or zero.
        n_cycles: How many cycles the whole record spans, or zero.
        overlap: How far, in bins, a feature carries one value of the data beyond its own step.
        white_variance: Where a bin holds whole cycles, the variance that its sum would have if the values in it were
            independent. Otherwise zero.
    """

    sums: Float[Array, "bins series"]
    sizes: Float[Array, "bins series"]
    count: Int[Array, " series"]  # type: ignore[assignment]  # a tuple has a method of this name
    offset: Float[Array, " series"]
    variance_kept: Float[Array, " series"]
    cycle: Float[Array, " series"]
    n_cycles: Float[Array, " series"]
    overlap: Float[Array, " series"]
    white_variance: Float[Array, " series"]

    @classmethod
    def plain(cls, backend: Primitives, means: Float[Array, "bins series"], count: Int[Array, " series"]) -> "Bins":
        """Make `Bins` that are full, have no seasonal cycle, and have these `means`, which must be of order one."""
        zero = 0 * means[0]
        return cls(means, 1 + 0 * means, count, zero, 1 + zero, zero, zero, zero, zero)

    def inside(self, backend: Primitives) -> Bool[Array, "bins series"]:
        """Which rows hold a bin."""
        return positions(backend, self.sizes) < self.count

    def means(self, backend: Primitives, sums: Values = None) -> Float[Array, "*stack bins series"]:
        """The mean of each bin, from its own sum or from these `sums` of something else over the same steps."""
        return (self.sums if sums is None else sums) / backend.xp.maximum(self.sizes, EPSILON)

    def weights(self, backend: Primitives) -> Float[Array, "bins series"]:
        """The factor that makes a bin with gaps no noisier than a full one: sqrt(size), but at most one.

        It is zero in the rows that hold no bin.
        """
        xp = backend.xp
        return xp.where(self.inside(backend), xp.sqrt(xp.clip(self.sizes, EPSILON, 1)), 0)

    def centred(
        self, backend: Primitives, means: Values = None, weights: Values = 1.0
    ) -> Float[Array, "*stack bins series"]:
        """The bin means x, centred and weighted: w (x - sum(w x) / sum(w)).

        The weights w are the bins' own, times `weights`. Other `means` may take the place of x.
        """
        means, weights = self.means(backend) if means is None else means, weights * self.weights(backend)
        return weights * (means - weighted_mean(backend, means, weights))

    def anomalies(self, backend: Primitives) -> tuple[Float[Array, "bins series"], Float[Array, " series"]]:
        """The bin means less the series' overall mean, times the bins' `weights`. Also returns that overall mean."""
        means = self.means(backend)
        mean = weighted_mean(backend, means, self.inside(backend) * self.sizes)[0]
        return self.weights(backend) * (means - mean), mean

    def ties(self, backend: Primitives) -> Float[Array, " series"]:
        """The share of the bins' means that equal the one before."""
        means = self.means(backend)
        tied = (backend.xp.abs(means[1:] - means[:-1]) <= EPSILON) & self.inside(backend)[1:]
        return like(backend, tied, means).sum(0) / like(backend, self.count - 1, means)


def weighted_mean(
    backend: Primitives, x: Float[Array, "*stack bins series"], weights: Float[Array, "bins series"]
) -> Float[Array, "*stack 1 series"]:
    return (weights * x).sum(-2, keepdims=True) / backend.xp.maximum(weights.sum(0), EPSILON)


class Placement(NamedTuple):
    """Where the bins of a series lay in time, before the empty ones were closed up.

    Attributes:
        rows: For each bin of the `Binning` that the other fields give, its row in the `Bins`, or -1 if it is empty.
    """

    rows: Int[Array, "bins series"]
    start: Int[Array, " series"]
    width: Int[Array, " series"]
    n_bins: Int[Array, " series"]

    @classmethod
    def of(cls, backend: Primitives, occupied: Bool[Array, "bins series"], binning: Binning) -> "Placement":
        """The placement of the bins of a `binning`, of which only those that are `occupied` get a row."""
        return cls(backend.xp.where(occupied, backend.xp.cumsum(occupied, 0) - 1, -1), *binning)


class ReferenceNoise(NamedTuple):
    """Noise without a change, from a control or from replicates, in bins as wide as those of the series.

    The noise of replicates lies in the series' own bins and has the unit of `Bins.centred`. The variance of any
    weighted sum of those bins is then about the sum, over the copies, of the square of the same weighted sum.

    Attributes:
        values: Copies of the noise, each in its first `count` rows. Those that a series does not have are zero.
        count: The number of bins in each copy.
        n_copies: How many independent copies they are worth: the degrees of freedom of a variance from them.
    """

    values: Float[Array, "copies bins series"]
    count: Int[Array, " series"]  # type: ignore[assignment]  # a tuple has a method of this name
    n_copies: Float[Array, " series"]


class LearntNoise(NamedTuple):
    """What a pool of series has taught of their noise: a weight for each of some spectra.

    It stands for a `ReferenceNoise`, and also for the `ReferenceSeries` of a single channel, since it has no time.
    """

    weights: Float[Array, "spectra series"]

    def combined(self, backend: Primitives, weights: Array) -> "LearntNoise":
        """The noise of a weighted sum of channels, as `ReferenceSeries` asks. Learnt noise stays as it is."""
        return self

    def binned(self, backend: Primitives, segment: object) -> "LearntNoise":
        """The noise that goes with a segment, as `ReferenceSeries` asks. Learnt noise stays as it is."""
        return self


def with_learnt(backend: Primitives, prepared: Prepared, weights: Float[Array, "spectra _series"]) -> Prepared:
    """The prepared data, with `LearntNoise` of these `weights` as its `reference`."""
    learnt = LearntNoise(backend.xp.broadcast_to(weights, (len(weights), len(prepared.status))))
    return prepared._replace(data=prepared.data._replace(reference=learnt))


class Binned(NamedTuple):
    """What a statistic on bins is given.

    Attributes:
        bins: The series.
        times: For a slope or a shape, the sum of the times in each bin, scaled to order one.
        placement: For a joint test, where the bins lay in time.
        reference: The noise that a control, replicates or a pool of series show.
        fitted: Orthonormal regressors that were taken out of the series before, with a part of its noise.
        episode: For `test`, the p-value for an episode that is too brief for the bins to show.
    """

    bins: Bins
    times: Float[Array, "bins series"] | None = None
    placement: Placement | None = None
    reference: ReferenceNoise | LearntNoise | None = None
    fitted: Float[Array, "regressors bins series"] | None = None
    episode: Float[Array, " series"] | None = None


def kernel_on_bins(statistic: Callable[..., Fields], options: Options, reference: bool = False) -> Kernel:
    """The kernel for a `statistic(backend, binned)`, with the parts of `Binned` that these options produce."""
    return kernel_of(
        statistic,
        Binned,
        bins=Bins,
        times=Array if options.times else None,
        placement=Placement if options.joint and options.compared else None,
        reference=ReferenceNoise if reference else None,
        episode=Array if options.episodes else None,
    )


class Summary(NamedTuple):
    """All that a job on bins needs of a series. It can be put together from chunks of time.

    Attributes:
        series: What preprocessing found. Its values are used only to compute the `roughness`, if that is None.
        times: For a slope or a shape, the sum of the times in each bin.
        roughness: The roughness of each bin, if chunks were read to look for a brief episode.
    """

    summed: Sums
    binning: Binning
    series: Preprocessed
    times: Float[Array, "bins series"] | None = None
    roughness: Float[Array, "bins series"] | None = None


def job_size(length: int, options: Options) -> int:
    """`Job.size` for a statistic on the bins of series of this length."""
    copies = options.period or options.feature  # they make arrays as large as the data
    rows = rows_for(full_binning(length, Options(fine=options.fine))[1])
    rows = max(rows, length // 16 if options.times else 0)  # so do the times, if there are gaps
    return max(rows, length // 4 if copies else 0)


def bin_series(backend: Primitives, series: Preprocessed, length: int, options: Options) -> Prepared:
    """Sum a preprocessed series into bins, and prepare it as `Binned`. `length` is that of the caller's time axis."""
    return bins_from_sums(backend, summary_of(backend, series, options), length, options)


def summary_of(backend: Primitives, series: Preprocessed, options: Options) -> Summary:
    """Sum a series that is in memory into its bins."""
    xp, x, binning = backend.xp, series.values, binning_of(backend, series, options)
    rows = room_for(binning.n_bins, most_rows(len(x), options.fine))
    first = pick(backend, x, binning.start)
    offset = xp.where(xp.isfinite(first), first, 0)
    sums, counts = sum_bins(backend, x, offset, binning, rows, options)
    times = None
    if clock := options.times:
        n_valid = counts.astype("int32").sum(0)
        times = backend.if_any(
            (n_valid > 0) & (n_valid < len(x)),
            lambda: _sum_times(backend, clock.with_gaps(backend, x), binning, rows, options),
            lambda: xp.broadcast_to(_sum_all_times(backend, x, rows, options), sums.shape),
        )
    return Summary(Sums(0 * binning.start, offset, sums, counts), binning, series, times)


def _sum_times(
    backend: Primitives, times: Float[Array, "time series"], binning: Binning, rows: int, options: Options
) -> Float[Array, "bins series"]:
    """Sum the `times` in each bin as the data is summed: less any seasonal cycle, and from their first value."""
    times = without_cycle(backend, times, options.period)[0] if options.period else times
    return sum_bins(backend, times, first_valid(backend, times), binning, rows, options)[0]


def _sum_all_times(
    backend: Primitives, x: Float[Array, "time series"], rows: int, options: Options
) -> Float[Array, "bins 1"]:
    """The sum of the times in each bin of a series without gaps, as one column that serves all such series."""
    assert options.times
    width, n_bins = full_binning(len(x), options)
    binning = Binning(*(backend.xp.full(1, each, "int32") for each in (0, width, n_bins)))
    return _sum_times(backend, options.times.column(backend, x), binning, max(rows, n_bins), options)[:rows]


def binning_of(backend: Primitives, series: Preprocessed, options: Options) -> Binning:
    """Lay out the bins of each series on its own span, from its first value to its last."""
    return binning_on(backend.xp, *backend.span(series.values), options, series.n_cycles)


def sum_bins(
    backend: Primitives,
    x: Float[Array, "time series"],
    offset: Float[Array, " series"],
    binning: Binning,
    rows: int,
    options: Options,
) -> tuple[Float[Array, "bins series"], ...]:
    """The sum of `x - offset` in each bin, and the number of its values. Series that span the axis share their bins."""
    width, n_bins = full_binning(len(x), options)

    def in_own_bins() -> tuple[Array, ...]:
        return backend.grid_sums(x, offset, *binning, rows)

    def in_shared_bins() -> tuple[Array, ...]:
        xp, last, blank = backend.xp, n_bins - 1, backend.xp.zeros((rows - n_bins, x.shape[1]), x.dtype)
        both = backend.cell_sums(x, offset, width)
        return tuple(xp.concatenate([runs[:last], runs[last:].sum(0)[None], blank]) for runs in both)

    if n_bins > rows:
        return in_own_bins()
    own = (binning.start > 0) | (binning.width != width) | (binning.n_bins != n_bins)
    return backend.if_any(own, in_own_bins, in_shared_bins)


def bins_from_sums(backend: Primitives, summary: Summary, length: int, options: Options) -> Prepared:
    """Screen the bin sums, scale them to order one, and close up the empty bins.

    The sums of the times are treated alike, and the unit of the result is then that of a slope between the two.
    In a search for episodes it is that of the sums.
    """
    xp, ((_, offset, sums, counts), binning, series, times, _) = backend.xp, summary
    occupied, width = counts > 0, like(backend, binning.width, sums)
    count = occupied.sum(0, dtype="int16").astype("int32")
    total = (counts if length < 2**24 else counts.astype("int32")).sum(0).astype("int32")  # floats count that far
    scale = unit_of(backend, sums)

    n_valid = total if series.n_valid is None else series.n_valid
    short = (count < MIN_LENGTH) | (total < 2 * series.n_phase_means)
    status = screen(backend, length, n_valid, scale, short, options.propagate)
    ok = status == 0
    scale = xp.where(ok, scale, 1)
    cycle = (options.period.steps if options.period else 0) / width
    white_variance = 0 * cycle
    if squares := series.squares:
        # An analysis of variance: the total sum of squares, less that between the bins, is that within them.
        between = (xp.where(ok, sums + counts * offset, 0) / squares.scale) ** 2 / xp.maximum(counts, 1)
        df = like(backend, xp.maximum(total - count - series.n_phase_means, 1), sums)
        within = xp.maximum(squares.total - between.sum(0), 0) / df
        white_variance = xp.where(ok & (cycle * width < width + 0.6), within * width * (squares.scale / scale) ** 2, 0)
    n_cycles = like(backend, binning.n_bins, sums) / cycle if options.period else 0 * cycle
    if options.period:
        cycle = backend.if_any(
            ok & (count < binning.n_bins), partial(_in_occupied_bins, backend, cycle, occupied), lambda: cycle
        )
    in_place = occupied | (positions(backend, sums) >= xp.where(ok, binning.n_bins, 0))
    timed, unit = [], scale if options.episodes else None
    if times is not None:
        span = unit_of(backend, times)
        span = xp.where(ok & (span > 0), span, 1)
        timed, unit = [times * xp.where(ok, 1 / span, 0)], scale / span * series.unit
    sums, sizes, *timed = backend.close_gaps(in_place, xp.where(ok, sums, 0) / scale, counts / width, *timed)

    # A series that is not tested gets the usual count, since a tile is fastest when all have the same.
    count = xp.where(ok, count, min(max(full_binning(length, options)[1], MIN_LENGTH), len(sums)))
    offset = xp.where(ok, offset + series.offset, 0) / scale * width
    overlap = options.overlap / width
    means_per_value = like(backend, xp.where(ok, series.n_phase_means / xp.maximum(total, 1), 0), sums)
    kept = variance_kept(backend, cycle, means_per_value)
    bins = Bins(sums, sizes, count, offset, kept, cycle, n_cycles, overlap, white_variance)
    placement = Placement.of(backend, occupied, binning) if options.joint and options.compared else None
    return Prepared(Binned(bins, timed[0] if timed else None, placement), status, n_valid, unit)


def _in_occupied_bins(
    backend: Primitives, cycle: Float[Array, " series"], occupied: Bool[Array, "bins series"]
) -> Float[Array, " series"]:
    """The mean number of occupied bins in a seasonal cycle that is `cycle` bins long.

    Gaps of a whole cycle or more do not count.
    """
    xp, number = backend.xp, positions(backend, occupied)
    stride = like(backend, xp.diff(backend.cummax(xp.where(occupied, number, 0)), axis=0), cycle)
    covered = 1 + xp.where(stride < cycle + 0.99, stride, xp.minimum(stride, 1)).sum(0)
    return cycle * (like(backend, xp.maximum(occupied.sum(0), 1), cycle) / covered)
