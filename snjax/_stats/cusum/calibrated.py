"""The default method: the self-normalized CUSUM of the cells, read against its law on white noise."""

from dataclasses import dataclass

from snjax._core.arrays import Array, Fields
from snjax._core.job import Job, bind
from snjax._core.primitives import Primitives
from snjax._stats.cusum import law
from snjax._stats.cusum.joint import evidence
from snjax._stats.cusum.statistic import cusum
from snjax._stats.method import Method, answer
from snjax._stats.reading.cells import CellReader, Cells
from snjax._stats.reading.grid import Grid, most_rows
from snjax._stats.reading.options import Options


@dataclass(frozen=True)
class Calibrated(Method):
    """The calibrated test. It has no settings."""

    name = "calibrated"
    _nulls = ("constant", "zero")

    def _job(self, length: int, options: Options) -> Job:
        kernel = bind(_test_cells, options=options.of_statistic, rows=most_rows(length) if options.joint else 0)
        return CellReader(options).job(kernel, length)


def _test_cells(backend: Primitives, *inputs: Array, options: Options, rows: int) -> Fields:
    """`rows` is the room for a channel's noise in the evidence for a joint test."""
    null = options.null
    cells, places = Cells(*inputs[: len(Cells._fields)]), inputs[len(Cells._fields) :]
    found = cusum(backend, cells, null, options.temperature)
    fields = answer(backend, found.statistic, law.sf(backend, found.statistic, cells.count, null), found.persistence)
    if places:
        area_pvalue = law.sf(backend, found.area, cells.count, null, "area")
        fields["evidence"] = evidence(backend, fields, area_pvalue, found.noise, places[0], Grid(*places[1:]), rows)
    return fields
