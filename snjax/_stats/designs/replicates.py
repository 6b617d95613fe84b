"""The design with independent repeats of each record, in one group or in two.

Their common mean is analysed, or the difference between the means of two groups. The members' differences from the mean
of their group are the reference noise. `preprocessing/common_mean.py` has the fit.
"""

from collections.abc import Callable
from typing import NamedTuple

from jaxtyping import Bool, Float

from snjax._core.arrays import Array
from snjax._core.job import Prepared
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON
from snjax._stats.designs.episodes import with_episode
from snjax._stats.designs.record import Design
from snjax._stats.preprocessing import common_mean
from snjax._stats.preprocessing.binning import FINE_BINS
from snjax._stats.preprocessing.bins import ReferenceNoise, Summary
from snjax._stats.preprocessing.input_warnings import input_warnings
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.prefix_sums import summed_before
from snjax._stats.preprocessing.preprocess import Preprocessed
from snjax._stats.preprocessing.segments import BinnedSegment
from snjax._stats.preprocessing.series import closed_up


class Differences(NamedTuple):
    """Each member's part in the error of the common mean, at full resolution. See `ReferenceSeries`.

    Attributes:
        sums: Their prefix sums, over the steps of the mean and in its unit.
        n_copies: How many independent copies of the error they are worth.
    """

    sums: Float[Array, "edges members *channels series"]
    n_copies: Float[Array, "*channels series"]

    def beside(
        self, backend: Primitives, valid: Bool[Array, "time series"], factor: Float[Array, " series"], rows: int
    ) -> "Differences":
        """The errors times the series' `factor`, with the steps that are not `valid` closed up as in the series."""
        xp, members = backend.xp, self.sums.shape[1]
        errors = (factor * xp.diff(self.sums, axis=0)).reshape(len(valid), members * len(factor))
        errors, _ = closed_up(backend, xp.tile(valid, (1, members)), rows, errors)
        return self._replace(sums=summed_before(backend, errors.reshape(len(errors), members, len(factor))))

    def combined(self, backend: Primitives, weights: Float[Array, "_time channels series"]) -> "Differences":
        """The errors of a weighted sum of the channels, as a single channel."""
        errors = (weights[:, None] * backend.xp.diff(self.sums, axis=0)).sum(2, keepdims=True)
        shares = (weights**2).sum(0) + EPSILON**2
        return Differences(summed_before(backend, errors), (shares * self.n_copies).sum(0)[None] / shares.sum(0))

    def binned(self, backend: Primitives, segment: BinnedSegment) -> ReferenceNoise:
        """The errors in the bins of the `segment`, as reference noise with a copy for each member."""
        xp, bins, members = backend.xp, segment.bins, self.sums.shape[1]
        sums = xp.diff(xp.take_along_axis(self.sums, segment.edges[:, None, None], 0), axis=0)
        sums = sums.reshape(len(sums), -1)
        if segment.in_place is not None:
            (sums,) = backend.close_gaps(xp.tile(segment.in_place, (1, members)), sums)
        sums = sums.reshape(len(sums), members, len(bins.count)).transpose(1, 0, 2) / segment.scale
        return ReferenceNoise(bins.centred(backend, bins.means(backend, sums)), bins.count, self.n_copies.ravel())


class WithReplicates(Design):
    """The design in which the data has an axis of members, which are independent repeats.

    Of two groups, the one whose mean is subtracted comes first along that axis.
    """

    axes = ("time", "members")
    reference_type = Differences

    def preprocess(self, backend: Primitives, x: Float[Array, "time members series"], options: Options) -> Preprocessed:
        return common_mean.common_mean(backend, x, self.groups, options)

    def reference_series(
        self, backend: Primitives, series: Preprocessed, options: Options, control: Array | None = None
    ) -> tuple[Differences, int]:
        assert series.errors
        return Differences(summed_before(backend, series.errors.values), series.errors.n_copies), 0

    def binned(
        self,
        backend: Primitives,
        x: Float[Array, "time members series"],
        options: Options,
        control: Array | None = None,
    ) -> Prepared:
        return self.from_sums(backend, common_mean.members_in_bins(backend, x, self.groups, options), len(x), options)

    def job_size(self, length: int, options: Options) -> int:
        return self.n_members * max(length, FINE_BINS)

    def input_warnings(self, options: Options) -> Callable[..., None]:
        """The function that warns about misleading data, without the warning about smoothing.

        Smoothing does no harm here, since the members' differences were smoothed alike.
        """
        return input_warnings(options, smoothing=False)

    def counted(self, backend: Primitives, x: Float[Array, "time lanes"]) -> Float[Array, "time lanes"]:
        return common_mean.at_shared_times(backend, x, self.groups)

    def from_sums(self, backend: Primitives, sums: Summary, length: int, options: Options) -> Prepared:
        prepared = common_mean.common_mean_from_sums(backend, sums, self.groups, length, options)
        return with_episode(backend, prepared, sums, options, self.groups) if options.episodes else prepared
