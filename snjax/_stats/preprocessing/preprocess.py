"""What happens to a series before any statistic sees it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array, Values
from snjax._core.job import Bound, Job, Kernel, Prepared, bind
from snjax._core.primitives import Primitives
from snjax._stats.columns import pad
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.period import Period
from snjax._stats.preprocessing.screen import MIN_LENGTH
from snjax._stats.preprocessing.seasonal import Scatter, scatter_of, without_cycle
from snjax._stats.preprocessing.undeclared_cycle import warn_of_cycle


class Preprocessed(NamedTuple):
    """The series to test is `(values + level) * unit`, with NaN for gaps.

    Attributes:
        fitted: How many phase means were taken out of it.
        n_cycles: How many cycles its values would fill.
        n_valid: The count of the original values, where it is not that of `values`.
        source: What a feature was made from: the data without its cycle.
    """

    values: Float[Array, "time series"]
    level: Values = 0.0
    unit: Values = 1.0
    fitted: Values = 0
    n_cycles: Values = 0
    scatter: Scatter | None = None
    n_valid: Int[Array, " series"] | None = None
    source: Float[Array, "time series"] | None = None


@dataclass(frozen=True)
class Preprocessor(ABC):
    """The first half of a job."""

    options: Options

    @abstractmethod
    def __call__(self, backend: Primitives, x: Float[Array, "time series"]) -> Prepared: ...

    def _job(self, kernel: Kernel, size: int, exact: bool) -> Job:
        return Job(self, kernel, size, exact, self.hint)

    @property
    def hint(self) -> Bound | None:
        period, suspects = self.options.period, self.options.suspects
        return None if period and not suspects else bind(warn_of_cycle, suspects=suspects)


def preprocess(backend: Primitives, x: Float[Array, "time series"], options: Options) -> Preprocessed:
    """The feature of `x`, with its cycle taken out."""
    xp = backend.xp
    if len(x) < MIN_LENGTH:  # gaps give the kernels a shape that they can work on, and the screen refuses it
        x = pad(backend, x, 0, MIN_LENGTH - len(x), constant_values=np.nan)
    read = _deseasoned(backend, x, options.period)
    if options.feature is None:
        return read
    broken = xp.isinf(x).any(0)
    source = xp.where(broken, 0, read.values)
    values, unit = options.feature._values(backend, source, read.level)
    # The feature may have a cycle of its own, as the variance of temperature does.
    read = _deseasoned(backend, xp.where(broken, np.inf, values), options.period)
    return read._replace(unit=unit, n_valid=(~xp.isnan(x)).sum(0).astype("int32"), source=source)


def _deseasoned(backend: Primitives, x: Float[Array, "time series"], period: Period | None) -> Preprocessed:
    if period is None:
        return Preprocessed(x)
    values, cycle = without_cycle(backend, x, period)
    return Preprocessed(
        values, cycle.level, fitted=cycle.fitted, n_cycles=cycle.n_cycles, scatter=scatter_of(backend, values, cycle)
    )
