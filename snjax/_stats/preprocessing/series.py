"""A series at full resolution, for the statistics that need every value."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from snjax._core.arrays import Array, Fields, Values
from snjax._core.job import Job, Prepared, kernel_of
from snjax._core.primitives import Primitives
from snjax._stats.columns import like, pad, positions, scaled, unit_of
from snjax._stats.preprocessing.input_warnings import input_warnings
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.preprocess import Preprocessed, preprocess
from snjax._stats.preprocessing.screen import MIN_LENGTH, screen


class Series(NamedTuple):
    """A series with its gaps closed up. In the data's units it is `(values + mean) * unit`.

    Attributes:
        values: Centred and of order one in the first `count` rows, and zero after them.
        position: Where each of them stood on the caller's axis.
    """

    values: Float[Array, "time series"]
    position: Int[Array, "time series"]
    count: Int[Array, " series"]  # type: ignore[assignment]  # a tuple has a method of this name
    mean: Float[Array, " series"]
    unit: Float[Array, " series"]

    def inside(self, backend: Primitives) -> Bool[Array, "time series"]:
        """Which rows hold a value."""
        return positions(backend, self.values) < self.count


class Standardized(NamedTuple):
    """A series that is centred and scaled as a `Series` is, but still on the caller's axis, with a zero at each gap.

    Attributes:
        scale: What the preprocessed values were divided by.
    """

    values: Float[Array, "time series"]
    valid: Bool[Array, "time series"]
    count: Int[Array, " series"]  # type: ignore[assignment]
    mean: Float[Array, " series"]
    scale: Float[Array, " series"]
    status: Int[Array, " series"]
    n_valid: Int[Array, " series"]


def standardize(backend: Primitives, series: Preprocessed, length: int, least: int, propagate: bool) -> Standardized:
    """Centre, scale and screen a series from a time axis of this `length`.

    A series with fewer values than `least` gets the status TOO_SHORT.
    """
    xp, x = backend.xp, series.values
    valid = xp.isfinite(x)
    flawed = ~valid.all(0)

    def with_gaps() -> tuple[Array, ...]:
        return *scaled(backend, x), (~xp.isnan(x)).sum(0).astype("int32")

    def whole() -> tuple[Array, ...]:
        rest = x - x[0]
        scale = unit_of(backend, rest)
        return rest / xp.where(scale > 0, scale, 1), x[0], scale, xp.full(x.shape[1], len(x), "int32")

    rest, first, scale, count = backend.if_any(flawed, with_gaps, whole)
    n_valid = count if series.n_valid is None else series.n_valid
    status = screen(backend, length, n_valid, scale, too_short(count, least, series.n_phase_means), propagate)
    scale, centre = xp.where(status == 0, scale, 1), rest.sum(0) / like(backend, xp.maximum(count, 1), x)
    values = backend.if_any(flawed, lambda: xp.where(valid, rest - centre, 0), lambda: rest - centre)
    mean = xp.where(status == 0, first + series.offset, 0) / scale + centre
    return Standardized(values, valid, count, mean, scale, status, n_valid)


def too_short(count: Int[Array, " series"], least: int, n_phase_means: Values) -> Bool[Array, " series"]:
    """Whether a series has fewer values than `least`, or than two for each phase of its seasonal cycle."""
    return (count < least) | (count < 2 * n_phase_means)


def closed_up(
    backend: Primitives, valid: Bool[Array, "time series"], rows: int, *arrays: Float[Array, "time series"]
) -> tuple[Shaped[Array, "rows series"], ...]:
    """Close the gaps in each of the `arrays`: move its `valid` entries to the front, and pad with zeros to `rows`.

    One more array comes last, with the position at which each entry stood.
    """
    xp, steps = backend.xp, positions(backend, valid)
    everything = (*arrays, xp.broadcast_to(steps, valid.shape))

    def moved() -> tuple[Array, ...]:
        inside = steps < valid.sum(0)
        return tuple(xp.where(inside, x, 0) for x in backend.close_gaps(valid, *everything))

    found = backend.if_any(~valid.all(0), moved, lambda: everything)
    return tuple(pad(backend, x, 0, rows - len(x)) if rows > len(x) else x for x in found)


def shared_rows(x: Shaped[Array, " time *series"]) -> int:
    """The number of rows to which `x` is padded, so that similar lengths share a compilation.

    There are four such numbers to an octave. A traced array keeps its own length.
    """
    step = max(16, 1 << len(x).bit_length() >> 3)
    # The extra eight keep the series from lying a power of two apart, at which they evict each other from the cache.
    return -(-(len(x) - 8) // step) * step + 8 if isinstance(x, np.ndarray) else len(x)


@dataclass(frozen=True)
class SeriesPreprocessor:
    """The `prepare` half of a job on a `Series`: it preprocesses, standardizes and screens, and closes the gaps.

    Attributes:
        least: The fewest values that can be tested.
        padded: Whether the series may get more rows than the axis has.
    """

    options: Options
    least: int = MIN_LENGTH
    padded: bool = False

    def __call__(self, backend: Primitives, x: Float[Array, "time series"]) -> Prepared:
        series = preprocess(backend, x, self.options)
        found = standardize(backend, series, len(x), self.least, self.options.propagate)
        rows = shared_rows(series.values) if self.padded else len(series.values)
        values, position = closed_up(backend, found.valid, rows, found.values)
        count = backend.xp.where(found.status == 0, found.count, len(series.values))
        data = Series(values, position, count, found.mean, found.scale * series.unit)
        return Prepared(data, found.status, found.n_valid)

    def job(self, statistic: Callable[..., Fields], size: int) -> Job:
        """The job for a `statistic(backend, series)`, whose largest array has `size` values for each series."""
        return Job(self, kernel_of(statistic, Series), size, exact=True, notice=input_warnings(self.options))
