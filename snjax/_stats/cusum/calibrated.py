"""The default method: the self-normalized CUSUM of the cells, read against its law on white noise."""

from dataclasses import dataclass

from jaxtyping import Float

from snjax._core.arrays import Array, Fields
from snjax._core.job import Job, bind
from snjax._core.primitives import Primitives
from snjax._stats.cusum import law, tuning
from snjax._stats.cusum.joint import noise_on_grid
from snjax._stats.cusum.rare import least_pvalue
from snjax._stats.cusum.statistic import Cusum, cusum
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
        rows = most_rows(length) if options.joint else 0
        kernel = bind(test_cells, options=options.of_statistic, rows=rows)
        return CellReader(options).job(kernel, length)


def pvalue_of(backend: Primitives, found: Cusum, cells: Cells, null: str) -> Float[Array, " series"]:
    pvalue = law.sf(backend, found.statistic, cells.count, null)
    return backend.xp.maximum(pvalue, least_pvalue(backend, cells, found, pvalue, null))


def test_cells(backend: Primitives, *inputs: Array, options: Options, rows: int) -> Fields:
    """`rows` is the room for a channel's noise in a joint test, and zero in any other."""
    null = options.null
    cells, places = Cells(*inputs[: len(Cells._fields)]), inputs[len(Cells._fields) :]
    found = cusum(backend, cells, null, options.temperature)
    fields = answer(backend, found.statistic, pvalue_of(backend, found, cells, null), found.persistence)
    if rows:
        area_pvalue = law.sf(backend, found.area, cells.count, null, "area")
        floor = least_pvalue(backend, cells, found, area_pvalue, null)
        fields["area"] = backend.xp.maximum(area_pvalue, backend.xp.minimum(floor, tuning.MOST_AREA_FLOOR))
    if places:
        fields["noise"] = noise_on_grid(backend, found.noise, places[0], Grid(*places[1:]), rows)
    return fields
