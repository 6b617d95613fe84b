"""What every testing method provides."""

from abc import ABC, abstractmethod
from typing import ClassVar

from snjax._job import Job, bind
from snjax._stats.reading import LEAST, Reading
from snjax._stats.series import Series, prepare_series
from snjax._types import Array, Fields
from snjax.backend import Backend

LEAST_PVALUE = 1e-37
"""About the least that float32 holds: a p-value is never zero, and is the same on any backend."""


class Method(ABC):
    """A frozen set of settings that knows how to test a series."""

    name: ClassVar[str]
    _nulls: ClassVar[tuple[str, ...]] = ("constant",)

    @abstractmethod
    def _job(self, length: int, reading: Reading, null: str, temperature: float) -> Job:
        """The job that gives `statistic`, `pvalue` and `persistence`."""


class SeriesMethod(Method):
    """A method that needs every value of a series."""

    @abstractmethod
    def _test(self, backend: Backend, series: Series, null: str, temperature: float) -> tuple[Array, Array]:
        """The statistic and its p-value."""

    def _least(self) -> int:
        """The fewest values that can be tested."""
        return LEAST

    def _size(self, length: int) -> int:
        """See `Job.size`. A method that cannot take this length raises here."""
        return length

    def _job(self, length: int, reading: Reading, null: str, temperature: float) -> Job:
        prepare = bind(prepare_series, reading=reading, least=self._least())
        kernel = bind(_test_series, method=self, null=null, temperature=temperature)
        return Job(prepare, kernel, self._size(length), exact=True)


def _test_series(backend: Backend, *series: Array, method: SeriesMethod, null: str, temperature: float) -> Fields:
    statistic, pvalue = method._test(backend, Series(*series), null, temperature)
    return answer(backend, statistic, pvalue, backend.xp.full_like(pvalue, float("nan")))


def answer(backend: Backend, statistic: Array, pvalue: Array, persistence: Array) -> Fields:
    return {"statistic": statistic, "pvalue": backend.xp.clip(pvalue, LEAST_PVALUE, 1), "persistence": persistence}
