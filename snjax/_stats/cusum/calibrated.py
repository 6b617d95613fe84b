"""The default method: the self-normalized CUSUM of the cells, read against its law on white noise."""

from dataclasses import dataclass

from snjax._core.arrays import Array, Fields
from snjax._core.job import Job, bind
from snjax._core.primitives import Primitives
from snjax._stats.cusum import law
from snjax._stats.cusum.joint import evidence
from snjax._stats.cusum.statistic import cusum, has_seasons
from snjax._stats.method import Method, answer
from snjax._stats.reading.cells import CellReader, Cells, cell_width
from snjax._stats.reading.options import Options


@dataclass(frozen=True)
class Calibrated(Method):
    """The calibrated test. It has no settings."""

    name = "calibrated"
    _nulls = ("constant", "zero")

    def _job(self, length: int, options: Options) -> Job:
        seasonal = has_seasons(options.period, cell_width(length))
        return CellReader(options).job(bind(_test_cells, options=options.of_statistic, seasonal=seasonal), length)


def _test_cells(backend: Primitives, *inputs: Array, options: Options, seasonal: bool) -> Fields:
    xp, null = backend.xp, options.null
    cells, slots = Cells(*inputs[: len(Cells._fields)]), inputs[len(Cells._fields) :]
    found = cusum(backend, cells, null, options.temperature, seasonal)
    fields = answer(backend, found.statistic, law.sf(backend, found.statistic, cells.count, null), found.persistence)
    if slots:
        noise = xp.where(slots[0] < 0, 0, xp.take_along_axis(found.noise, xp.maximum(slots[0], 0), 0))
        fields["evidence"] = evidence(backend, fields, law.sf(backend, found.area, cells.count, null, "area"), noise)
    return fields
