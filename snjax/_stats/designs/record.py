"""The design with one record for each series. The other designs override what they do differently."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

from jaxtyping import Float, Int

from snjax._core.arrays import Array
from snjax._core.job import Prepared
from snjax._core.primitives import Primitives
from snjax._stats.designs.episodes import with_episode
from snjax._stats.preprocessing.bins import Summary, bins_from_sums, job_size, summary_of
from snjax._stats.preprocessing.input_warnings import input_warnings
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.preprocess import Preprocessed, preprocess
from snjax._stats.preprocessing.segments import ReferenceSeries


@dataclass(frozen=True)
class Design:
    """How the data is laid out and preprocessed. It compares by value, so that it can key a compilation.

    Attributes:
        groups: The number of members in each group. A single record is one group of one member.
        axes: The names of the data's own axes, which come before those of the batch.
        reference_type: The class of `ReferenceSeries` in which the design brings noise without a change, if it does.
    """

    groups: tuple[int, ...] = (1,)

    axes: ClassVar[tuple[str, ...]] = ("time",)
    reference_type: ClassVar[type | None] = None

    @property
    def n_members(self) -> int:
        return sum(self.groups)

    def preprocess(
        self, backend: Primitives, x: Float[Array, "time *members series"], options: Options
    ) -> Preprocessed:
        """The series that is analysed, at full resolution."""
        return preprocess(backend, x, options)

    def reference_series(
        self, backend: Primitives, series: Preprocessed, options: Options, control: Array | None = None
    ) -> tuple[ReferenceSeries | None, Int[Array, " series"] | int]:
        """Return any noise without a change that goes with the `series`, and a `Status` for whether it is usable."""
        return None, 0

    def binned(
        self,
        backend: Primitives,
        x: Float[Array, "time *members series"],
        options: Options,
        control: Array | None = None,
    ) -> Prepared:
        """The series that is analysed, and any reference noise, as `Binned`."""
        return self.from_sums(backend, summary_of(backend, preprocess(backend, x, options), options), len(x), options)

    def job_size(self, length: int, options: Options) -> int:
        """About how many values the largest array holds for one series of this length, for a binned job's `size`."""
        return job_size(length, options)

    def input_warnings(self, options: Options) -> Callable[..., None]:
        """A job's `notice`: a function that warns if the data in memory would mislead an analysis."""
        return input_warnings(options)

    # Data that arrives in chunks of time is summed chunk by chunk, with the members of a series side by side.

    def counted(self, backend: Primitives, x: Float[Array, "time lanes"]) -> Float[Array, "time lanes"]:
        """The chunk with NaN in place of any values that are not analysed."""
        return x

    def from_sums(self, backend: Primitives, sums: Summary, length: int, options: Options) -> Prepared:
        """Build the same `Binned` data as `binned` does, from the bin sums that were collected over chunks of time."""
        prepared = bins_from_sums(backend, sums, length, options)
        return with_episode(backend, prepared, sums, options) if options.episodes else prepared
