"""What every testing method provides."""

from abc import ABC, abstractmethod
from typing import ClassVar

from jaxtyping import Float

from snjax._core.arrays import Array, Fields
from snjax._core.job import Job, bind
from snjax._core.primitives import Primitives
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.screen import MIN_LENGTH
from snjax._stats.preprocessing.series import Series, SeriesPreprocessor

LEAST_PVALUE = 1e-37
"""The smallest p-value, about the least that float32 holds. So none is zero, and all backends give the same one."""


class Method:
    """A frozen set of settings that knows how to test a series."""

    name: ClassVar[str]
    _nulls: ClassVar[tuple[str, ...]] = ("constant",)


class SeriesMethod(Method, ABC):
    """A method that needs every value of a series, and not only its sums over bins of time."""

    _pads: ClassVar[bool] = False
    """Whether the method's answer stays the same when a series is padded with more zeros at its end."""

    @abstractmethod
    def _test(
        self, backend: Primitives, series: Series, options: Options
    ) -> tuple[Float[Array, " series"], Float[Array, " series"]]:
        """Test each series, and return its statistic and its p-value."""

    def _least(self) -> int:
        """The fewest values that can be tested."""
        return MIN_LENGTH

    def _size(self, length: int) -> int:
        """The `Job.size` for series of this length. A method that cannot take such a length raises here."""
        return length

    def _job(self, length: int, options: Options) -> Job:
        """The job that gives `statistic`, `pvalue` and `persistence`."""
        # Without what only preprocessing needs, every feature and period shares a compiled kernel.
        statistic = bind(_test_series, method=self, options=Options(null=options.null, temperature=options.temperature))
        return SeriesPreprocessor(options, self._least(), self._pads and not options.temperature).job(
            statistic, self._size(length)
        )


def _test_series(backend: Primitives, series: Series, method: SeriesMethod, options: Options) -> Fields:
    statistic, pvalue = method._test(backend, series, options)
    return answer(backend, statistic, pvalue, backend.xp.full_like(pvalue, float("nan")))


def answer(
    backend: Primitives,
    statistic: Float[Array, " series"],
    pvalue: Float[Array, " series"],
    persistence: Float[Array, " series"],
) -> Fields:
    """The fields of a test, with the p-value kept within what float32 holds."""
    return {"statistic": statistic, "pvalue": backend.xp.clip(pvalue, LEAST_PVALUE, 1), "persistence": persistence}
