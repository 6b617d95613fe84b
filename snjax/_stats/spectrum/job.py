"""The job for a kernel on fine bins, with whatever the caller gave to show the noise."""

from dataclasses import replace

from snjax._core.arrays import Array
from snjax._core.job import Bound, Job, Kernel, bind
from snjax._stats.preprocessing.binning import FINE_BINS
from snjax._stats.preprocessing.bins import BinPreprocessor, Bins
from snjax._stats.preprocessing.options import Options
from snjax._stats.spectrum.control import ControlReader
from snjax._stats.spectrum.doubts import doubt_control
from snjax._stats.spectrum.reference import ReferenceNoise
from snjax._stats.spectrum.replicates import ReplicateReader


def job(kernel: Kernel, length: int, options: Options) -> Job:
    """Without a control or replicates it streams over chunks of time, as the default test does."""
    options = replace(options, fine=True, joint=False)
    if options.control:
        size = max(length + options.control.length, 16 * FINE_BINS)
        return Job(ControlReader(options), kernel, size, notice=bind(doubt_control, options=options))
    if options.members > 1:
        notice = bind(_hint_at_first, hint=BinPreprocessor(options).hint, length=length)
        return Job(ReplicateReader(options), kernel, options.members * max(length, FINE_BINS), notice=notice)
    return BinPreprocessor(options).job(kernel, length)


def unpack(inputs: tuple[Array, ...], options: Options) -> tuple[Bins, ReferenceNoise | None]:
    """What the job hands to its kernel."""
    shown = options.noise in ("control", "replicates")
    return Bins(*inputs[: len(Bins._fields)]), ReferenceNoise(
        *inputs[-len(ReferenceNoise._fields) :]
    ) if shown else None


def times_of(inputs: tuple[Array, ...]) -> Bins:
    """Where the options have `times`: those, in bins like the data's."""
    return Bins(inputs[len(Bins._fields)], *inputs[1 : len(Bins._fields)])


def _hint_at_first(members: Array, hint: Bound | None, length: int) -> None:
    if hint:
        hint(members[:length])
