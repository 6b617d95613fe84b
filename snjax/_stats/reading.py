"""What happens to a series before any statistic sees it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from snjax._stats.columns import pad
from snjax._stats.features import Feature
from snjax._stats.season import without_cycle
from snjax._types import Array
from snjax.backend import Backend

LEAST = 10
"""The fewest values, and the fewest occupied cells, that are tested."""


class Read(NamedTuple):
    """The series to test is `(values + level) * unit`, with NaN for gaps.

    Attributes:
        fitted: How many phase means were taken out of it.
        n_valid: The count of the original values, where it is not that of `values`.
    """

    values: Array
    level: Array = 0.0
    unit: Array = 1.0
    fitted: Array = 0
    n_valid: Array = None


@dataclass(frozen=True)
class Reading:
    """The settings that all the public functions share.

    Attributes:
        feature: None for the mean itself.
        propagate: Whether a gap makes a series untestable.
        joint: Whether the series will be pooled with others.
    """

    feature: Feature | None = None
    period: float | None = None
    propagate: bool = False
    joint: bool = False

    @property
    def copies(self) -> bool:
        """Whether reading makes arrays as large as the data."""
        return bool(self.period or self.feature)

    def __call__(self, backend: Backend, x: Array) -> Read:
        xp = backend.xp
        if len(x) < LEAST:  # gaps give the kernels a shape that they can work on, and the screen refuses it
            x = pad(backend, x, 0, LEAST - len(x), constant_values=np.nan)
        read = self._without_cycle(backend, x)
        if self.feature is None:
            return read
        broken = xp.isinf(x).any(0)
        values, unit = self.feature._values(backend, xp.where(broken, 0, read.values), read.level)
        # The feature may have a cycle of its own, as the variance of temperature does.
        read = self._without_cycle(backend, xp.where(broken, np.inf, values))
        return read._replace(unit=unit, n_valid=(~xp.isnan(x)).sum(0).astype("int32"))

    def _without_cycle(self, backend: Backend, x: Array) -> Read:
        if self.period is None:
            return Read(x)
        values, cycle = without_cycle(backend, x, self.period)
        return Read(values, cycle.level(backend), fitted=cycle.fitted)
