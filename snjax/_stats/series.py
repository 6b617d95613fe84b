"""A series at full resolution, for the statistics that need every value."""

from typing import NamedTuple

from snjax._job import Prepared
from snjax._stats.columns import centred, first_valid, like, positions
from snjax._stats.reading import Reading
from snjax._stats.screen import screen
from snjax._types import Array
from snjax.backend import Backend


class Series(NamedTuple):
    """A series with its gaps closed. In the data's units it is `(values + level) * unit`.

    Attributes:
        values: Centred and of order one in the first `count` places, and zero after them.
        place: Where each of them stood on the caller's axis.
        fitted: How many phase means were taken out.
    """

    values: Array
    place: Array
    count: Array
    level: Array
    unit: Array
    fitted: Array

    def inside(self, backend: Backend) -> Array:
        return positions(backend, self.values) < self.count


def prepare_series(backend: Backend, x: Array, *, reading: Reading, least: int) -> Prepared:
    xp = backend.xp
    read = reading(backend, x)
    valid = ~xp.isnan(read.values)
    count = valid.sum(0).astype("int32")
    reference = first_valid(backend, read.values)
    rest = xp.where(valid, read.values - reference, 0)
    spread = xp.abs(rest).max(0)

    n_valid = count if read.n_valid is None else read.n_valid
    short = (count < least) | (count < 2 * read.fitted)
    status = screen(backend, len(x), n_valid, spread, short, reading.propagate)
    fit = status == 0
    spread = xp.where(fit, spread, 1)
    rest = xp.where(fit, rest, 0) / spread
    count = xp.where(fit, count, len(rest))
    level = (reference + read.level) / spread + rest.sum(0) / like(backend, count, rest)

    steps = positions(backend, rest)
    rest, place = backend.close_gaps(valid, rest, xp.broadcast_to(steps, rest.shape))
    series = Series(
        centred(backend, rest, steps < count), place, count, level, spread * read.unit, xp.where(fit, read.fitted, 0)
    )
    return Prepared(series, status, n_valid)
