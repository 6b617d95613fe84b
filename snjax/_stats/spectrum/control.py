"""Read a control beside its series."""

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array
from snjax._core.job import Prepared
from snjax._core.primitives import Primitives
from snjax._core.status import Status
from snjax._stats.columns import first_valid, like, positions
from snjax._stats.reading.cells import Cells, cells_from_sums, grid_of, read_cells, room_for
from snjax._stats.reading.grid import FINE_CELLS, Grid, rows_for
from snjax._stats.reading.options import Options
from snjax._stats.reading.read import Reader, read_values
from snjax._stats.reading.screen import LEAST
from snjax._stats.reading.sums import Sums
from snjax._stats.spectrum.modes import anomalies
from snjax._stats.spectrum.witness import Witness

MOST_COPIES = 16
"""Stretches of a control that are read. More would not change which spectrum it picks."""


class ControlReader(Reader):
    """Leaves `Cells` and then a `Witness`. A series is not tested if its control could not be."""

    def __call__(self, backend: Primitives, x: Float[Array, "time series"], *control: Array) -> Prepared:
        read = read_values(backend, x, self.options)
        own = read_cells(backend, read, len(x), self.options)
        other = _cells(backend, control[0], grid_of(backend, read, self.options).width, self.options.of_control)
        lack = backend.xp.where(other.status == int(Status.ALL_MISSING), int(Status.TOO_SHORT), other.status)
        status = backend.xp.where(own.status == 0, lack, own.status)
        witness = _stretches(backend, Cells(*other.inputs[: len(Cells._fields)]))
        return Prepared((*own.inputs, *witness), status, own.n_valid, own.unit)


def _cells(
    backend: Primitives, control: Float[Array, "time series"], width: Int[Array, " series"], options: Options
) -> Prepared:
    xp, most = backend.xp, MOST_COPIES * FINE_CELLS
    read = read_values(backend, control, options)
    start, stop = backend.span(read.values)
    grid = Grid(start, width, xp.clip((stop - start) // width, 1, most))
    values = xp.where(positions(backend, read.values) < start + grid.cells * width, read.values, np.nan)
    reference = first_valid(backend, values)
    sums = backend.grid_sums(values, reference, *grid, room_for(grid.cells, rows_for(min(len(values), most))))
    read = read._replace(scatter=None, n_valid=(~xp.isnan(control)).sum(0).astype("int32"))
    return cells_from_sums(backend, Sums(0 * start, reference, *sums), grid, read, len(control), options)


def _stretches(backend: Primitives, cells: Cells) -> Witness:
    """Cut the cells into as few equal stretches as fit a fine grid."""
    xp, values = backend.xp, anomalies(backend, cells)
    copies = -(-cells.count // FINE_CELLS)
    count, place = xp.maximum(cells.count // copies, LEAST), positions(backend, values[:FINE_CELLS])
    stretches = [
        xp.where(
            (copy < copies) & (place < count),
            xp.take_along_axis(values, xp.minimum(copy * count + place, len(values) - 1), 0),
            0,
        )
        for copy in range(-(-len(values) // FINE_CELLS))
    ]
    return Witness(xp.stack(stretches), count, like(backend, copies, values))
