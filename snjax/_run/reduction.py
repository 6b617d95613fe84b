"""How a job is computed from chunks of time, so that no series is ever held whole."""

from collections.abc import Callable
from dataclasses import dataclass

from snjax._core.arrays import Array, Fields
from snjax._core.inputs import Input
from snjax._core.job import Job, Prepared
from snjax._run.choose import BackendChoice, choose
from snjax._run.lazy.parts import cut
from snjax._run.lazy.passes import Passes
from snjax._run.lazy.whole import Tasks
from snjax._run.tiles import in_tiles


@dataclass(frozen=True)
class Reduction:
    """What `Job.reduction` makes. A subclass says what is done to each chunk, and how the results are combined."""

    job: Job
    backend: BackendChoice

    def can_run(self) -> bool:
        """Whether the settings of this call allow the reduction. Otherwise the job gets whole series."""
        return True

    def tasks(self, passes: Passes, x: Input) -> Tasks:
        """Add the passes over dask data to a graph. Any further inputs of the job come by their names."""
        raise NotImplementedError

    def in_pieces(self, x: Input, **others: Input) -> Fields | None:
        """The outputs for NumPy data that is better read in pieces, or None if the job is to be run as usual."""
        return None

    def kernel_on(self, prepare: Callable[..., Prepared], empty: Array, *records: object) -> Fields:
        """The job's outputs, where `prepare(host, *records)` on what the chunks left stands in for its first half.

        `empty` says which series have no values.
        """
        backend = choose(self.backend)

        def of_tile(series: slice | Array) -> Prepared:
            return prepare(backend.host, *cut(records, series, len(empty))).with_units(self.job.in_units)

        return in_tiles(self.job, backend, of_tile, empty)
