"""Preprocessed a control beside its series."""

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array
from snjax._core.job import Prepared
from snjax._core.primitives import Primitives
from snjax._core.status import Status
from snjax._stats.columns import first_valid, like, positions
from snjax._stats.preprocessing.binning import FINE_BINS, Binning, rows_for
from snjax._stats.preprocessing.bins import Bins, bin_series, binning_of, bins_from_sums, room_for
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.preprocess import Preprocessor, preprocess
from snjax._stats.preprocessing.screen import MIN_LENGTH
from snjax._stats.preprocessing.sums import Sums
from snjax._stats.spectrum.modes import anomalies
from snjax._stats.spectrum.reference import ReferenceNoise

MOST_COPIES = 16
"""Stretches of a control that are read. More would not change which spectrum it picks."""


class ControlReader(Preprocessor):
    """Leaves `Bins` and then a `ReferenceNoise`. A series is not tested if its control could not be."""

    def __call__(self, backend: Primitives, x: Float[Array, "time series"], *control: Array) -> Prepared:
        read = preprocess(backend, x, self.options)
        own = bin_series(backend, read, len(x), self.options)
        other = _bins(backend, control[0], binning_of(backend, read, self.options).width, self.options.of_control)
        lack = backend.xp.where(other.status == int(Status.ALL_MISSING), int(Status.TOO_SHORT), other.status)
        status = backend.xp.where(own.status == 0, lack, own.status)
        reference = _stretches(backend, Bins(*other.inputs[: len(Bins._fields)]))
        return Prepared((*own.inputs, *reference), status, own.n_valid, own.unit)


def _bins(
    backend: Primitives, control: Float[Array, "time series"], width: Int[Array, " series"], options: Options
) -> Prepared:
    xp, most = backend.xp, MOST_COPIES * FINE_BINS
    read = preprocess(backend, control, options)
    start, stop = backend.span(read.values)
    binning = Binning(start, width, xp.clip((stop - start) // width, 1, most))
    values = xp.where(positions(backend, read.values) < start + binning.bins * width, read.values, np.nan)
    reference = first_valid(backend, values)
    sums = backend.grid_sums(values, reference, *binning, room_for(binning.bins, rows_for(min(len(values), most))))
    read = read._replace(scatter=None, n_valid=(~xp.isnan(control)).sum(0).astype("int32"))
    return bins_from_sums(backend, Sums(0 * start, reference, *sums), binning, read, len(control), options)


def _stretches(backend: Primitives, bins: Bins) -> ReferenceNoise:
    """Cut the bins into as few equal stretches as fit a fine binning."""
    xp, values = backend.xp, anomalies(backend, bins)
    copies = -(-bins.count // FINE_BINS)
    count, place = xp.maximum(bins.count // copies, MIN_LENGTH), positions(backend, values[:FINE_BINS])
    stretches = [
        xp.where(
            (copy < copies) & (place < count),
            xp.take_along_axis(values, xp.minimum(copy * count + place, len(values) - 1), 0),
            0,
        )
        for copy in range(-(-len(values) // FINE_BINS))
    ]
    return ReferenceNoise(xp.stack(stretches), count, like(backend, copies, values))
