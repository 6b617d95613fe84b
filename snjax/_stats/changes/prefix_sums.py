"""PrefixSums sums, from which any stretch of a series has its sum, its level and its best step at once."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, Shaped

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.changes.channels import Channels
from snjax._stats.columns import like, pad, positions


class PrefixSums(NamedTuple):
    """At each edge, the sum of the values before it, which is `whole * grain + rest`; and how many they are.

    Attributes:
        whole: Integers add up exactly, and leave so small a rest that float32 loses nothing of a long series.
        seen: Without gaps it is the same for every channel and series.
    """

    whole: Int[Array, "_edges channels series"]
    rest: Float[Array, "edges channels series"]
    seen: Int[Array, "edges _channels _series"]
    grain: float

    def at(self, backend: Primitives, edges: Int[Array, "chosen series"]) -> "PrefixSums":
        def taken(x: Array) -> Array:
            return backend.xp.take_along_axis(x, edges[:, None], 0) if len(x) else x

        seen = edges[:, None] if self.seen.shape[1] == 1 else taken(self.seen)
        return PrefixSums(taken(self.whole), taken(self.rest), seen, self.grain)

    def between(self, backend: Primitives, low: slice, high: slice) -> tuple[Array, Array]:
        """The sums and the numbers of the values from some of the edges to others."""
        sums = self.rest[high] - self.rest[low]
        if len(self.whole):
            sums = sums + like(backend, self.whole[high] - self.whole[low], sums) * self.grain
        return sums, like(backend, self.seen[high] - self.seen[low], sums)

    def runs(self, backend: Primitives) -> tuple[Array, Array]:
        """From each edge to the next."""
        return self.between(backend, slice(-1), slice(1, None))


def prefix_sums(
    backend: Primitives,
    values: Float[Array, "time channels series"],
    present: Float[Array, "_present channels series"],
    exact: bool = False,
) -> PrefixSums:
    """The values are at most two in size. Unless the sums are to be `exact`, they have a gradient."""

    def summed(x: Shaped[Array, "time channels series"]) -> Array:
        sums = pad(backend, backend.cumsum(x.reshape(len(x), x.shape[1] * x.shape[2])), 1, 0)
        return sums.reshape(len(sums), *x.shape[1:])

    gaps = len(present) and values.shape[1] > 1
    seen = summed(present.astype("int32")) if gaps else backend.xp.arange(len(values) + 1, dtype="int32")[:, None, None]
    if not exact:
        return PrefixSums(values[:0].astype("int32"), summed(values), seen, 1.0)
    grain = 2.0 ** (len(values).bit_length() - 29)
    whole = backend.xp.floor(values / grain + 0.5)
    return PrefixSums(summed(whole.astype("int32")), summed(values - whole * grain), seen, grain)


def bridge_gains(
    backend: Primitives, parts: tuple[Array, Array], whole: tuple[Array, Array], weight: Values
) -> tuple[Float[Array, "edges channels series"], Float[Array, "edges series"]]:
    """At each edge of a stretch, the running sum less its share, and how much a step there lowers the squared error.

    `parts` are the sums and numbers of the values before each edge, and `whole` those of the stretch.
    """
    (sums, before), (total, length) = parts, whole
    done = before / backend.xp.maximum(length, 1)
    bridge = sums - total * done
    return bridge, (weight * bridge**2 / backend.xp.maximum(before * (1 - done), 0.5)).sum(1)


def levels(
    backend: Primitives, channels: Channels, sums: PrefixSums, edges: Int[Array, "edges series"]
) -> tuple[Float[Array, "pieces channels series"], Float[Array, "pieces channels series"]]:
    """In the data's units, each piece's mean or variance, and the move to it from the last. NaN without values."""
    xp, level = backend.xp, channels.level

    def means(sums: PrefixSums) -> tuple[Array, Array]:
        totals, sizes = sums.at(backend, edges).runs(backend)
        return totals / xp.maximum(sizes, 1), sizes > 0

    found, filled = means(sums)
    if len(channels.source):  # the squared moves show when the variance changes, but not how large it is
        mean, square = (means(prefix_sums(backend, channels.source**k, channels.present))[0] for k in (1, 2))
        found, level = xp.maximum(square - mean**2, 0), 0 * level
    moves, both = pad(backend, found[1:] - found[:-1], 1, 0), pad(backend, filled[1:] & filled[:-1], 1, 0)
    return xp.where(filled, (level + found) * channels.unit, np.nan), xp.where(both, moves * channels.unit, np.nan)


def allowed(
    backend: Primitives, edges: Values, start: Values, stop: Values, least: Values, gains: Float[Array, "edges series"]
) -> Float[Array, "edges series"]:
    """The gains, and -1 where fewer than `least` values lie on a side."""
    edges = positions(backend, gains) if edges is None else edges
    return backend.xp.where((start + least <= edges) & (edges <= stop - least), gains, -1)
