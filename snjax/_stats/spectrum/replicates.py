"""Preprocessed replicates: their common mean, and how each differs from it."""

import numpy as np
from jaxtyping import Float

from snjax._core.arrays import Array
from snjax._core.job import Prepared
from snjax._core.primitives import Primitives
from snjax._core.status import Status
from snjax._stats.columns import EPSILON, first_valid, like, positions
from snjax._stats.preprocessing.binning import Binning, most_rows
from snjax._stats.preprocessing.bins import Bins, binning_of, bins_from_sums, room_for, sum_bins
from snjax._stats.preprocessing.preprocess import Preprocessed, Preprocessor, preprocess
from snjax._stats.preprocessing.seasonal import without_cycle
from snjax._stats.preprocessing.sums import Sums
from snjax._stats.spectrum.reference import ReferenceNoise

SWEEPS = 8
"""Rounds in which the members' own levels and their common mean are fitted in turn."""


class ReplicateReader(Preprocessor):
    """Leaves the `Bins` of the common mean and then a `ReferenceNoise`. A step counts where two members have a value."""

    def __call__(self, backend: Primitives, x: Float[Array, "time series"], *more: Array) -> Prepared:
        xp, options, members = backend.xp, self.options, self.options.members
        length, series = len(x) // members, x.shape[1]

        def apart(flat: Array) -> Array:
            return flat.reshape(*flat.shape[:-1], series, members)

        x = x.reshape(members, length, series).transpose(1, 2, 0).reshape(length, series * members)
        read = preprocess(backend, x, options)
        unit, fitted, n_cycles = (
            apart(xp.broadcast_to(each, x.shape[1:])) for each in (read.unit, read.fitted, read.n_cycles)
        )
        values, present = read.values, apart(~xp.isnan(read.values))
        shared = xp.where(present.sum(-1) > 1, 0, like(backend, np.nan, x))
        n_valid = apart(~xp.isnan(x)).sum((0, 2)).astype("int32")
        n_cycles = xp.where(present.any(0), n_cycles, 0).max(-1)
        common = Preprocessed(shared, unit=unit.max(-1), fitted=fitted.max(-1), n_cycles=n_cycles, n_valid=n_valid)

        binning = binning_of(backend, common, options)
        values = (apart(values) + shared[..., None]).reshape(values.shape)
        each = Binning(*(xp.repeat(part, members) for part in binning))
        rows = room_for(binning.bins, most_rows(length, fine=True))
        sums, counts = map(apart, sum_bins(backend, values, first_valid(backend, values), each, rows, options))
        if options.feature:
            sums = sums * like(backend, unit / xp.where(unit.any(-1), unit.max(-1), 1)[:, None], sums)

        broken = ~xp.isfinite(sums).all((0, 2)) | (options.propagate & (n_valid < length * members))
        total, size, differences = _split(backend, xp.where(broken[:, None], 0, sums), counts)
        summed = Sums(0 * binning.start, 0 * total[0], total, size)
        times = None
        if options.times:
            times = options.times.with_gaps(backend, read.values)
            times = without_cycle(backend, times, options.period)[0] if options.period else times
            times = times + 0 * values
            times = apart(sum_bins(backend, times, first_valid(backend, times), each, rows, options)[0])
            times = _split(backend, times, counts)[0]
        mean = bins_from_sums(backend, summed, binning, common, 0 if options.propagate else length, options, times)
        bins = Bins(*mean.inputs[: len(Bins._fields)])

        # Into the unit of the bins' `anomalies`, and into their places.
        spread = xp.abs(total).max(0)
        alike = xp.abs(differences).max((0, 2)) <= EPSILON * spread
        scale = like(backend, binning.width, total) * xp.sqrt(xp.minimum(size / like(backend, binning.width, total), 1))
        differences = differences * (scale / xp.where(spread > 0, spread, 1))[..., None]
        filled = (size > 0) | (positions(backend, size) >= binning.bins)
        (differences,) = backend.close_gaps(xp.repeat(filled, members, 1), differences.reshape(rows, series * members))
        differences = xp.where(positions(backend, size) < bins.count, apart(differences).transpose(2, 0, 1), 0)

        status = xp.where((mean.status == 0) & alike, int(Status.CONSTANT), mean.status)
        status = xp.where(broken & (n_valid > 0), int(Status.NOT_FINITE), status)
        crowd = like(backend, (counts > 0).sum(-1), total)
        copies = crowd.astype(bool).sum(0) / xp.maximum(((crowd > 0) / xp.maximum(crowd - 1, 1)).sum(0), EPSILON)
        reference = ReferenceNoise(differences, bins.count, xp.maximum(copies, 1))
        return Prepared((*mean.inputs, *reference), status, n_valid, mean.unit)


def _split(
    backend: Primitives, sums: Float[Array, "bins series members"], counts: Float[Array, "bins series members"]
) -> tuple[Float[Array, "bins series"], Float[Array, "bins series"], Float[Array, "bins series members"]]:
    """The sums and counts of the common mean, as if of one member; and each member's part in the error of its means."""
    xp = backend.xp
    crowd, own = xp.maximum(counts.sum(-1, keepdims=True), 1), xp.maximum(counts.sum(0), 1)

    def levelled(x: Array) -> Array:
        return x - counts * (x.sum(0) / own)

    def effect(x: Array) -> Array:
        """On the common mean, by least squares. Where members come and go, it also acts through their levels."""

        def in_sweeps() -> Array:
            found, present = x / crowd, counts.transpose(1, 0, 2)
            for _ in range(SWEEPS):
                levels = backend.matmul((counts / own).transpose(1, 2, 0), found.transpose(1, 0, 2))
                found = (x + backend.matmul(present, levels).transpose(1, 0, 2)) / crowd
            return found

        return backend.if_any((counts != counts[..., :1]).any((0, 2)), in_sweeps, lambda: x / crowd)

    mean = effect(levelled(sums).sum(-1, keepdims=True))
    # A member pulls the mean its own way, and so differs from it by less than its noise.
    differences = effect(levelled(levelled(sums - counts * mean) / xp.sqrt(xp.maximum(1 - counts / crowd, EPSILON))))
    size = counts.sum(-1) / like(backend, xp.maximum((counts > 0).sum(-1).max(0), 1), sums)
    return mean[..., 0] * size, size, differences
