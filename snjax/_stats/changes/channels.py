"""The series that share their changes, at full resolution. Without `joint` there is one."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array, Values
from snjax._core.job import Job, Kernel, Prepared, bind
from snjax._core.primitives import Primitives
from snjax._core.status import Status
from snjax._stats.columns import EPSILON, like, scaled
from snjax._stats.preprocessing.binning import ENOUGH_CYCLES, bin_widths
from snjax._stats.preprocessing.features import Variance
from snjax._stats.preprocessing.preprocess import Preprocessor, preprocess
from snjax._stats.preprocessing.screen import MIN_LENGTH
from snjax._stats.preprocessing.series import closed, shared_rows, standardize

LONGEST_SINGLE = 2**22
"""A longer series is read in float64, where the host reads it."""


class Channels(NamedTuple):
    """As a `Series`, with the steps closed up at which no channel has a value. Other gaps are zero.

    Attributes:
        present: One for a value and zero for a gap. Without `joint` it has no rows.
        source: For the feature "variance" the data, whose own unit is the root of `unit`. Otherwise it has no rows.
        fitted: The number of phase means that were taken out, for each value.
        cycle: How many values one cycle has, or zero.
    """

    values: Float[Array, "time channels series"]
    present: Float[Array, "_present channels series"]
    source: Float[Array, "_source channels series"]
    place: Int[Array, "time series"]
    count: Int[Array, " series"]  # type: ignore[assignment]  # a tuple has a method of this name
    level: Float[Array, "channels series"]
    unit: Float[Array, "channels series"]
    fitted: Float[Array, " series"]
    cycle: Float[Array, " series"]

    @property
    def joint(self) -> bool:
        return bool(len(self.present))

    def weight(self, backend: Primitives) -> Values:
        """The weight of each channel's squares: the inverse of its variance, so that units do not matter."""
        return self.present.sum(0) / ((self.values**2).sum(0) + EPSILON) if self.joint else 1.0

    def least(self, backend: Primitives, min_size: int | None) -> Values:
        """The fewest values beside a change. Within less than a cycle, one odd season would pass for it."""
        return min_size or backend.xp.maximum(backend.xp.floor(self.cycle + 0.5).astype("int32"), 1)

    def whole_cycle(self, backend: Primitives) -> Float[Array, " series"]:
        """The cycle if there are enough for bins of whole ones, and else zero."""
        return backend.xp.where(like(backend, self.count, self.cycle) >= ENOUGH_CYCLES * self.cycle, self.cycle, 0)

    def bin_width(self, backend: Primitives) -> Int[Array, " series"]:
        return bin_widths(backend.xp, self.count, self.whole_cycle(backend))


@dataclass(frozen=True)
class ChannelPreprocessor(Preprocessor):
    """Leaves `Channels`, and passes on the row of a sparse job. Joint `channels` follow one another in time."""

    least: int = MIN_LENGTH
    channels: int | None = None

    def __call__(self, backend: Primitives, x: Float[Array, "steps series"], *wanted: Array) -> Prepared:
        xp, options, channels, series = backend.xp, self.options, self.channels or 1, x.shape[1]
        length = len(x) // channels
        if self.channels:
            x = x.reshape(channels, length, series).transpose(1, 0, 2).reshape(length, channels * series)
        if length > LONGEST_SINGLE and isinstance(x, np.ndarray):
            x = x.astype(float, copy=False)
        read = preprocess(backend, x, options)
        found = standardize(backend, read, length, self.least, options.propagate)

        def apart(flat: Array) -> Array:
            return flat.reshape(*flat.shape[:-1], channels, series)

        fit, statuses, rows = found.status == 0, apart(found.status), shared_rows(read.values)
        arrays, unit, valid, count = {"values": found.values}, found.unit, found.valid, found.count
        if self.channels:
            arrays = {"values": xp.where(fit, found.values, 0), "present": like(backend, valid & fit, x)}
            some = apart(valid & fit).any(1)
            valid, count = xp.tile(some, (1, channels)), some.sum(0).astype("int32")
        if isinstance(options.feature, Variance) and read.source is not None:
            source, _, size = scaled(backend, read.source)
            arrays["source"], unit = xp.where(found.valid & fit, source, 0), xp.where(fit, size**2, 1)
        *moved, place = closed(backend, valid, rows, *arrays.values())
        arrays = dict(zip(arrays, moved, strict=True))

        # Channels that cannot be tested are left out, unless gaps are to propagate.
        spoiled = (statuses == int(Status.NOT_FINITE)).any(0) & options.propagate
        status = xp.where(spoiled, np.int8(Status.NOT_FINITE), statuses.min(0))
        count = xp.where(status == 0, count, len(read.values))
        fitted = like(backend, apart(xp.where(fit, read.fitted, 0)).max(0), x)
        values, present, source = (apart(arrays.get(name, found.values[:0])) for name in Channels._fields[:3])
        inputs = Channels(
            values,
            present,
            source,
            place[:, :series],
            count,
            apart(found.level),
            apart(unit),
            fitted / like(backend, count, x),
            xp.minimum(fitted, options.period.steps if options.period else 0),
        )
        return Prepared((*inputs, *wanted), status, count)

    def job(self, kernel: Kernel, length: int, sparse: bool) -> Job:
        job = self._job(kernel, length * (self.channels or 1), exact=True)
        notice = None if sparse or not job.notice else bind(_of_first_channel, notice=job.notice, length=length)
        return replace(job, notice=notice, sparse=sparse)


def _of_first_channel(x: Array, *, notice: Callable[[Array], None], length: int) -> None:
    notice(x[:length])
