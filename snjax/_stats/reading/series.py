"""A series at full resolution, for the statistics that need every value."""

from dataclasses import dataclass
from typing import NamedTuple

from jaxtyping import Bool, Float, Int

from snjax._core.arrays import Array
from snjax._core.job import Job, Kernel, Prepared
from snjax._core.primitives import Primitives
from snjax._stats.columns import centred, like, positions, scaled
from snjax._stats.reading.grid import ENOUGH_CYCLES, cell_widths
from snjax._stats.reading.read import Read, Reader, read_values
from snjax._stats.reading.screen import LEAST, screen


class Series(NamedTuple):
    """A series with its gaps closed. In the data's units it is `(values + level) * unit`.

    Attributes:
        values: Centred and of order one in the first `count` places, and zero after them.
        place: Where each of them stood on the caller's axis.
        fitted: How many phase means were taken out.
        cycle: How many values one cycle has, or zero.
    """

    values: Float[Array, "time series"]
    place: Int[Array, "time series"]
    count: Int[Array, " series"]  # type: ignore[assignment]  # a tuple has a method of this name
    level: Float[Array, " series"]
    unit: Float[Array, " series"]
    fitted: Int[Array, " series"]
    cycle: Float[Array, " series"]

    def inside(self, backend: Primitives) -> Bool[Array, "time series"]:
        return positions(backend, self.values) < self.count

    def cell_widths(self, backend: Primitives, length: Int[Array, " series"]) -> Int[Array, " series"]:
        """Values to a cell, in a stretch of so many."""
        enough = like(backend, self.count, self.cycle) >= ENOUGH_CYCLES * self.cycle
        return cell_widths(backend.xp, length, backend.xp.where(enough, self.cycle, 0))


@dataclass(frozen=True)
class SeriesReader(Reader):
    """Leaves a `Series`, if it has `least` values."""

    least: int = LEAST

    def __call__(self, backend: Primitives, x: Float[Array, "time series"]) -> Prepared:
        return self._series(backend, read_values(backend, x, self.options), len(x))

    def _series(self, backend: Primitives, read: Read, length: int) -> Prepared:
        xp, period = backend.xp, self.options.period
        valid = ~xp.isnan(read.values)
        count = valid.sum(0).astype("int32")
        rest, reference, spread = scaled(backend, read.values)

        n_valid = count if read.n_valid is None else read.n_valid
        short = (count < self.least) | (count < 2 * read.fitted)
        status = screen(backend, length, n_valid, spread, short, self.options.propagate)
        fit = status == 0
        rest, spread, count = xp.where(fit, rest, 0), xp.where(fit, spread, 1), xp.where(fit, count, len(rest))
        level = (reference + read.level) / spread + rest.sum(0) / like(backend, count, rest)

        steps = positions(backend, rest)
        rest, place = backend.close_gaps(valid, rest, xp.broadcast_to(steps, rest.shape))
        fitted = xp.where(fit, read.fitted, 0)
        cycle = xp.minimum(like(backend, fitted, rest), period.steps if period else 0)
        series = Series(centred(backend, rest, steps < count), place, count, level, spread * read.unit, fitted, cycle)
        return Prepared(series, status, n_valid)

    def job(self, kernel: Kernel, size: int) -> Job:
        return self._job(kernel, size, exact=True)
