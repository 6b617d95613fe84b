"""Prefix sums S_k = x_1 + ... + x_k. From them, any stretch of a series has its sum, mean and best step at once."""

from typing import NamedTuple, Protocol, runtime_checkable

from jaxtyping import Float, Int, Shaped

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.columns import like, pad


class PrefixSums(NamedTuple):
    """The prefix sums of some channels. At each edge k between two steps, S_k = `whole * grain + rest`.

    Attributes:
        whole: The part of S_k that is kept in integers, or no rows. Integers add up exactly, and leave so small a
            `rest` that float32 loses nothing of a long series.
        counts: How many values lie before the edge. Without gaps it is the same for every channel and series.
    """

    whole: Int[Array, "_edges channels series"]
    rest: Float[Array, "edges channels series"]
    counts: Int[Array, "edges _channels _series"]
    grain: float

    @classmethod
    def of(
        cls,
        backend: Primitives,
        values: Float[Array, "time channels series"],
        present: Float[Array, "time channels series"] | None = None,
        exact: bool = False,
    ) -> "PrefixSums":
        """Compute the prefix sums of `values`, which must be at most two in size, and zero where not `present`.

        `exact` sums keep their larger part in integers, and have no gradient.
        """
        if present is not None and values.shape[1] > 1:
            counts = summed_before(backend, present.astype("int32"))
        else:
            counts = backend.xp.arange(len(values) + 1, dtype="int32")[:, None, None]
        if not exact:
            return cls(values[:0].astype("int32"), summed_before(backend, values), counts, 1.0)
        grain = 2.0 ** (len(values).bit_length() - 29)
        whole = backend.xp.floor(values / grain + 0.5)
        rest = summed_before(backend, values - whole * grain)
        return cls(summed_before(backend, whole.astype("int32")), rest, counts, grain)

    def at(self, backend: Primitives, edges: Int[Array, "chosen series"]) -> "PrefixSums":
        """The sums at these edges alone, which each series chooses for itself."""

        def taken(x: Array) -> Array:
            return backend.xp.take_along_axis(x, edges[:, None], 0) if len(x) else x

        counts = edges[:, None] if self.counts.shape[1] == 1 else taken(self.counts)
        return PrefixSums(taken(self.whole), taken(self.rest), counts, self.grain)

    def between(self, backend: Primitives, low: slice, high: slice) -> tuple[Array, Array]:
        """The sums and the numbers of the values from the `low` edges to the `high` ones."""
        sums = self.rest[high] - self.rest[low]
        if len(self.whole):
            sums = sums + like(backend, self.whole[high] - self.whole[low], sums) * self.grain
        return sums, like(backend, self.counts[high] - self.counts[low], sums)

    def runs(self, backend: Primitives) -> tuple[Array, Array]:
        """The sums and the numbers of the values from each edge to the next."""
        return self.between(backend, slice(-1), slice(1, None))


@runtime_checkable
class SumsAtEdges(Protocol):
    """Prefix sums that need not be held for every edge."""

    def at(self, backend: Primitives, edges: Int[Array, "chosen series"]) -> PrefixSums: ...


def summed_before(backend: Primitives, x: Shaped[Array, " time *rest"]) -> Shaped[Array, " edges *rest"]:
    """The sum of the rows before each edge: a row of zeros, and then the cumulative sums in time."""
    sums = pad(backend, backend.cumsum(x.reshape(len(x), x.size // len(x))), 1, 0)
    return sums.reshape(len(sums), *x.shape[1:])
