"""What happens to a series before any statistic sees it: the seasonal cycle is removed, and a feature is taken."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.columns import like, pad
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.period import Period
from snjax._stats.preprocessing.screen import MIN_LENGTH
from snjax._stats.preprocessing.seasonal import SumOfSquares, sum_of_squares, without_cycle


class Errors(NamedTuple):
    """Copies of the error of a mean of several series, which are worth `n_copies` independent ones.

    The variance of any weighted sum of the mean's values is about the sum, over the copies, of the square of the same
    weighted sum.
    """

    values: Float[Array, "time copies series"]
    n_copies: Float[Array, " series"]


class Preprocessed(NamedTuple):
    """A series after its seasonal cycle was removed and any feature was taken.

    The series to analyse is `(values + offset) * unit`, with NaN for gaps.

    Attributes:
        n_phase_means: How many means, one for each phase of a seasonal cycle, were subtracted.
        n_cycles: How many cycles the values would fill if they had no gaps.
        squares: The sum of the squared seasonal anomalies, where a cycle was removed.
        n_valid: The count of the caller's values, where it is not that of `values`.
        source: Where there is a feature, what it was made from: the data without its cycle.
        source_variance: Where `source` is the mean of several series, the variance between them at each step.
        errors: Where `values` is the mean of several series, copies of its error.
    """

    values: Float[Array, "time series"]
    offset: Values = 0.0
    unit: Values = 1.0
    n_phase_means: Values = 0
    n_cycles: Values = 0
    squares: SumOfSquares | None = None
    n_valid: Int[Array, " series"] | None = None
    source: Float[Array, "time series"] | None = None
    source_variance: Float[Array, "time series"] | None = None
    errors: Errors | None = None


def preprocess(backend: Primitives, x: Float[Array, "time series"], options: Options) -> Preprocessed:
    """Remove any seasonal cycle from `x`, and take any feature.

    Most features are taken of the seasonal anomalies of `x`. The feature's own cycle is then removed too.
    """
    xp = backend.xp
    if len(x) < MIN_LENGTH:  # gaps give the kernels a shape that they can work on, and the screen refuses it
        x = pad(backend, x, 0, MIN_LENGTH - len(x), constant_values=np.nan)
    if options.feature is None:
        return _deseasoned(backend, x, options.period)
    series = _deseasoned(backend, x, options.period if options.feature.of_anomalies else None)
    broken = xp.isinf(x).any(0)
    source = xp.where(broken, 0, series.values)
    values, unit = options.feature._values(backend, source, series.offset)
    # The feature may have a cycle of its own, as the variance of temperature does.
    series = _deseasoned(backend, xp.where(broken, np.inf, values), options.period)
    return series._replace(unit=unit, n_valid=(~xp.isnan(x)).sum(0).astype("int32"), source=source)


class Transformed(NamedTuple):
    """Values that take the place of the data in later jobs."""

    values: Float[Array, "time *members series"]


def feature_values(backend: Primitives, x: Float[Array, "time series"], options: Options) -> Transformed:
    """The values that `preprocess` makes of `x`, with their offset and unit put back.

    A series becomes infinite if it has an infinity, or a gap that is to propagate.
    """
    xp, series = backend.xp, preprocess(backend, x, options)
    values = like(backend, (series.values + series.offset) * series.unit, x)[: len(x)]
    spoiled = xp.isinf(x).any(0) | (xp.isnan(x).any(0) & options.propagate)
    return Transformed(xp.where(spoiled & ~xp.isnan(x), np.inf, values))


def _deseasoned(backend: Primitives, x: Float[Array, "time series"], period: Period | None) -> Preprocessed:
    if period is None:
        return Preprocessed(x)
    values, cycle = without_cycle(backend, x, period)
    squares = sum_of_squares(backend, values, cycle)
    return Preprocessed(values, cycle.mean, n_phase_means=cycle.n_phase_means, n_cycles=cycle.n_cycles, squares=squares)
