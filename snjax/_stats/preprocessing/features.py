"""Turn a series into another, whose mean is what the caller asks about."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from jaxtyping import Float

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.columns import centred, last_valid, like, pad, quantiles, scaled, second_largest
from snjax._stats.preprocessing.ranks import ranks_of


class Feature(ABC):
    """A transformation of a series into a value for each step, with NaN where there is none."""

    can_be_zero: ClassVar[bool] = False
    """Whether a mean of zero is a hypothesis worth testing."""

    power: ClassVar[int | None] = 0
    """The power of the data's units in the feature's, if it is known."""

    overlap: ClassVar[int] = 0
    """The number of further steps in which one value of the data shows."""

    follows_mean: ClassVar[bool] = True
    """Whether a small shift of some of the values shifts their feature too. It does not shift a variance."""

    of_anomalies: ClassVar[bool] = True
    """Whether it is taken of the data without their seasonal cycle."""

    @abstractmethod
    def _values(
        self, backend: Primitives, x: Float[Array, "time series"], offset: Values
    ) -> tuple[Float[Array, "time series"], Values]:
        """The feature of `x + offset`, as values and the unit that they are in.

        The two are kept apart so that the squares of tiny or huge data neither underflow nor overflow.
        """


@dataclass(frozen=True)
class Variance(Feature):
    """The feature for a change in variance: (x_t - x_s)^2 / 2, where x_s is the last valid value before x_t.

    A slowly changing mean cancels in it.
    """

    power = 2
    overlap = 1
    follows_mean = False

    def __str__(self) -> str:
        return "variance"

    def _values(
        self, backend: Primitives, x: Float[Array, "time series"], offset: Values
    ) -> tuple[Float[Array, "time series"], Values]:
        xp = backend.xp
        rest, _, unit = scaled(backend, x)
        x = xp.where(xp.isnan(x), np.nan, rest)
        differences = x - last_valid(backend, x, xp.full_like(x[0], np.nan))[:-1]
        missing = xp.isnan(differences)
        squares = xp.where(missing, 0, differences) ** 2 / 2
        # A step in the mean makes one large difference. It counts as the second largest, so a step is no change.
        return xp.where(missing, np.nan, xp.minimum(squares, second_largest(backend, squares))), unit**2


@dataclass(frozen=True)
class Rank(Feature):
    """The rank of each value: the share of the series' values that are lower, with ties counting half."""

    def __str__(self) -> str:
        return "rank"

    def _values(
        self, backend: Primitives, x: Float[Array, "time series"], offset: Values
    ) -> tuple[Float[Array, "time series"], Values]:
        return ranks_of(backend, x), 1.0


@dataclass(frozen=True)
class Autocovariance(Feature):
    """The feature for a change in autocovariance: (x_t - m) (x_{t - lag} - m), where m is the series' mean."""

    lag: int

    can_be_zero = True
    power = 2
    overlap = 1
    follows_mean = False

    def __str__(self) -> str:
        return f"autocovariance({self.lag})"

    def _values(
        self, backend: Primitives, x: Float[Array, "time series"], offset: Values
    ) -> tuple[Float[Array, "time series"], Values]:
        xp = backend.xp
        valid = ~xp.isnan(x)
        x, _, unit = scaled(backend, x)
        x = centred(backend, x, valid)
        earlier, both = (pad(backend, each, min(self.lag, len(x)), 0)[: len(x)] for each in (x, valid))
        return xp.where(valid & both, x * earlier, np.nan), unit**2


@dataclass(frozen=True)
class Exceedance(Feature):
    """The indicator that a value is above this quantile of its series, or is the largest and tied with it."""

    quantile: float

    def __str__(self) -> str:
        return f"exceedance({self.quantile})"

    def _values(
        self, backend: Primitives, x: Float[Array, "time series"], offset: Values
    ) -> tuple[Float[Array, "time series"], Values]:
        xp = backend.xp
        threshold, largest = quantiles(backend, x, self.quantile, 1)
        above = (x > threshold) | (x == largest)
        return xp.where(xp.isnan(x), np.nan, like(backend, above, x)), 1.0


@dataclass(frozen=True)
class Function(Feature):
    """A caller's function of one series. It sees the values with their seasonal cycle, as a fixed threshold must."""

    function: Callable[[Array], Array]

    can_be_zero = True
    power = None
    of_anomalies = False

    def __str__(self) -> str:
        return getattr(self.function, "__name__", "function")

    def _values(
        self, backend: Primitives, x: Float[Array, "time series"], offset: Values
    ) -> tuple[Float[Array, "time series"], Values]:
        xp = backend.xp

        def checked(series: Array) -> Array:
            values = xp.asarray(self.function(series))
            if values.ndim != 1 or len(values) > len(x) or values.dtype.kind not in "biuf":
                raise ValueError(
                    f"a feature must turn a series of {len(x)} into as many real numbers or fewer, "
                    f"but {self} gave {values.dtype} of shape {values.shape}"
                )
            # A shorter result, as of a difference, ends where the series ends.
            return pad(backend, like(backend, values, x), len(x) - len(values), 0, constant_values=np.nan)

        gaps = xp.isnan(x)  # they stay gaps whatever the function does, and no gradient flows into them
        return xp.where(gaps, np.nan, backend.each_series(checked, xp.where(gaps, np.nan, x + offset))), 1.0
