"""The job for a kernel on fine cells, with whatever the caller gave to show the noise."""

from dataclasses import replace

from snjax._core.arrays import Array
from snjax._core.job import Bound, Job, Kernel, bind
from snjax._stats.reading.cells import CellReader, Cells
from snjax._stats.reading.grid import FINE_CELLS
from snjax._stats.reading.options import Options
from snjax._stats.spectrum.control import ControlReader
from snjax._stats.spectrum.doubts import doubt_control
from snjax._stats.spectrum.replicates import ReplicateReader
from snjax._stats.spectrum.witness import Witness


def job(kernel: Kernel, length: int, options: Options) -> Job:
    """Without a control or replicates it streams over chunks of time, as the default test does."""
    options = replace(options, fine=True, joint=False)
    if options.control:
        size = max(length + options.control.length, 16 * FINE_CELLS)
        return Job(ControlReader(options), kernel, size, notice=bind(doubt_control, options=options))
    if options.members > 1:
        notice = bind(_hint_at_first, hint=CellReader(options).hint, length=length)
        return Job(ReplicateReader(options), kernel, options.members * max(length, FINE_CELLS), notice=notice)
    return CellReader(options).job(kernel, length)


def unpack(inputs: tuple[Array, ...], options: Options) -> tuple[Cells, Witness | None]:
    """What the job hands to its kernel."""
    shown = options.noise in ("control", "replicates")
    return Cells(*inputs[: len(Cells._fields)]), Witness(*inputs[-len(Witness._fields) :]) if shown else None


def times_of(inputs: tuple[Array, ...]) -> Cells:
    """Where the options have `times`: those, in cells like the data's."""
    return Cells(inputs[len(Cells._fields)], *inputs[1 : len(Cells._fields)])


def _hint_at_first(members: Array, hint: Bound | None, length: int) -> None:
    if hint:
        hint(members[:length])
