"""A series at full resolution, for the statistics that need every value."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from snjax._core.arrays import Array
from snjax._core.job import Job, Kernel, Prepared
from snjax._core.primitives import Primitives
from snjax._stats.columns import like, pad, positions, scaled
from snjax._stats.preprocessing.preprocess import Preprocessed, Preprocessor, preprocess
from snjax._stats.preprocessing.screen import MIN_LENGTH, screen


class Series(NamedTuple):
    """A series with its gaps closed. In the data's units it is `(values + level) * unit`.

    Attributes:
        values: Centred and of order one in the first `count` places, and zero after them.
        place: Where each of them stood on the caller's axis.
    """

    values: Float[Array, "time series"]
    place: Int[Array, "time series"]
    count: Int[Array, " series"]  # type: ignore[assignment]  # a tuple has a method of this name
    level: Float[Array, " series"]
    unit: Float[Array, " series"]

    def inside(self, backend: Primitives) -> Bool[Array, "time series"]:
        return positions(backend, self.values) < self.count


class Standardized(NamedTuple):
    """A series on the caller's axis, as a `Series` has it, but with a zero at each gap."""

    values: Float[Array, "time series"]
    valid: Bool[Array, "time series"]
    count: Int[Array, " series"]  # type: ignore[assignment]
    level: Float[Array, " series"]
    unit: Float[Array, " series"]
    status: Int[Array, " series"]
    n_valid: Int[Array, " series"]


def standardize(backend: Primitives, read: Preprocessed, length: int, least: int, propagate: bool) -> Standardized:
    xp, x = backend.xp, read.values
    valid = xp.isfinite(x)
    flawed = ~valid.all(0)

    def with_gaps() -> tuple[Array, ...]:
        return *scaled(backend, x), (~xp.isnan(x)).sum(0).astype("int32")

    def whole() -> tuple[Array, ...]:
        rest = x - x[0]
        spread = xp.maximum(rest.max(0), -rest.min(0))
        return rest / xp.where(spread > 0, spread, 1), x[0], spread, xp.full(x.shape[1], len(x), "int32")

    rest, reference, spread, count = backend.if_any(flawed, with_gaps, whole)
    n_valid = count if read.n_valid is None else read.n_valid
    status = screen(backend, length, n_valid, spread, (count < least) | (count < 2 * read.fitted), propagate)
    spread, mean = xp.where(status == 0, spread, 1), rest.sum(0) / like(backend, xp.maximum(count, 1), x)
    values = backend.if_any(flawed, lambda: xp.where(valid, rest - mean, 0), lambda: rest - mean)
    level = xp.where(status == 0, reference + read.level, 0) / spread + mean
    return Standardized(values, valid, count, level, spread * read.unit, status, n_valid)


def closed(
    backend: Primitives, valid: Bool[Array, "time series"], rows: int, *arrays: Float[Array, "time series"]
) -> tuple[Shaped[Array, "rows series"], ...]:
    """The valid entries first and then zeros, in so many `rows`; and last, where each of them stood."""
    xp, steps = backend.xp, positions(backend, valid)
    everything = (*arrays, xp.broadcast_to(steps, valid.shape))

    def moved() -> tuple[Array, ...]:
        inside = steps < valid.sum(0)
        return tuple(xp.where(inside, x, 0) for x in backend.close_gaps(valid, *everything))

    found = backend.if_any(~valid.all(0), moved, lambda: everything)
    return tuple(pad(backend, x, 0, rows - len(x)) if rows > len(x) else x for x in found)


def shared_rows(x: Shaped[Array, " time *series"]) -> int:
    """One of four lengths to an octave, so that lengths share a compilation. A traced array has its own anyway."""
    step = max(16, 1 << len(x).bit_length() >> 3)
    # The extra eight keep the series from lying a power of two apart, at which they evict each other from the cache.
    return -(-(len(x) - 8) // step) * step + 8 if isinstance(x, np.ndarray) else len(x)


@dataclass(frozen=True)
class SeriesPreprocessor(Preprocessor):
    """Leaves a `Series`, if it has `least` values. It is no longer than the axis, unless it may be `padded`."""

    least: int = MIN_LENGTH
    padded: bool = False

    def __call__(self, backend: Primitives, x: Float[Array, "time series"]) -> Prepared:
        read = preprocess(backend, x, self.options)
        found = standardize(backend, read, len(x), self.least, self.options.propagate)
        rows = shared_rows(read.values) if self.padded else len(read.values)
        values, place = closed(backend, found.valid, rows, found.values)
        count = backend.xp.where(found.status == 0, found.count, len(read.values))
        return Prepared(Series(values, place, count, found.level, found.unit), found.status, found.n_valid)

    def job(self, kernel: Kernel, size: int) -> Job:
        return self._job(kernel, size, exact=True)
