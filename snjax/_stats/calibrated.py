"""The default method: the self-normalized CUSUM of the cells, read against its law on white noise."""

from dataclasses import dataclass

from snjax._job import Job, bind
from snjax._stats import calibrated_law
from snjax._stats.cells import Cells, cell_count, cell_width, prepare_cells
from snjax._stats.cusum import cusum, has_seasons
from snjax._stats.joint import evidence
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
        size = max(cell_count(length), length // 2 if reading.copies else 0)
        seasonal = has_seasons(reading.period, cell_width(length))
        kernel = bind(_test_cells, null=null, temperature=temperature, seasonal=seasonal)
        return Job(bind(prepare_cells, reading=reading), kernel, size)


def _test_cells(backend: Backend, *inputs: Array, null: str, temperature: float, seasonal: bool) -> Fields:
    xp = backend.xp
    cells, slots = Cells(*inputs[: len(Cells._fields)]), inputs[len(Cells._fields) :]
    found = cusum(backend, cells, null, temperature, seasonal)
    fields = answer(
        backend, found.statistic, calibrated_law.sf(backend, found.statistic, cells.count, null), found.persistence
    )
    if slots:
        noise = xp.where(slots[0] < 0, 0, xp.take_along_axis(found.noise, xp.maximum(slots[0], 0), 0))
        fields["evidence"] = evidence(
            backend, fields, calibrated_law.sf(backend, found.area, cells.count, null, "area"), noise
        )
    return fields
