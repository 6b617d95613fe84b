"""The default method: the self-normalized CUSUM of the cells, read against its law on white noise."""

from dataclasses import dataclass

from snjax._job import Job, bind
from snjax._stats import calibrated_law
from snjax._stats.cells import Cells, cell_count, prepare_cells
from snjax._stats.cusum import cusum
from snjax._stats.method import Method, answer
from snjax._stats.reading import Reading
from snjax._types import Array, Fields
from snjax.backend import Backend


@dataclass(frozen=True)
class Calibrated(Method):
    """The calibrated test. It has no settings."""

    name = "calibrated"
    _nulls = ("constant", "zero")

    def _job(self, length: int, reading: Reading, null: str, temperature: float) -> Job:
        size = max(cell_count(length), length // 16 if reading.copies else 0)
        return Job(bind(prepare_cells, reading=reading), bind(test_cells, null=null, temperature=temperature), size)


def test_cells(backend: Backend, *inputs: Array, null: str, temperature: float = 0.0) -> Fields:
    cells = Cells(*inputs)
    found = cusum(backend, cells, null, temperature)
    pvalue = calibrated_law.sf(backend, found.statistic, cells.count, null)
    return answer(backend, found.statistic, pvalue, found.persistence)
