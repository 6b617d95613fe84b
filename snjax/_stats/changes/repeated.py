"""Steps that come so often that a test of any one piece takes them for its noise, such as the blocks of a task.

Only the fit to the whole series can tell: with all of them in it, little noise is left. So cuts are added greedily, and
Schwarz's criterion for steps in AR(1) noise says how many of them stay.
"""

import math
from typing import NamedTuple

from jaxtyping import Bool, Float, Int

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.changes.prefix_sums import allowed, bridge_gains
from snjax._stats.columns import EPSILON, first_true, like, pad, positions

PENALTY, SPARE = 3, 4
"""A cut costs SPARE, and PENALTY times the log of the mean piece's length: once for its height, twice for its place."""

SHORTEST = 3
"""The fewest values beside such a cut, so that a spike is no block."""

SEVERAL, TRIED = 4, 64
"""Fewer cuts are left to the test. So many are tried at least, since the fit shows only once it has them all."""


class Path(NamedTuple):
    """The cuts so far, and the number of them that has fitted best, with its loss and its long-run `noise`."""

    cuts: Int[Array, "cuts series"]
    marked: Bool[Array, "edges series"]
    made: Int[Array, " series"]
    kept: Int[Array, " series"]
    loss: Float[Array, " series"]
    noise: Float[Array, " series"]
    going: Array


def with_repeated_steps(
    backend: Primitives,
    x: Float[Array, "time series"],
    n: Int[Array, " series"],
    cuts: Int[Array, "cuts series"],
    least: Values,
    alpha: float,
) -> Int[Array, "cuts series"]:
    """`cuts` stand first, with `n` for none, and the new ones follow them if they beat them by odds of 1 / alpha."""
    xp, sums, count = backend.xp, pad(backend, backend.cumsum(x), 1, 0), like(backend, n, x)
    room, tested = len(cuts), (cuts < n).sum(0).astype("int32")
    cuts = xp.concatenate([cuts, xp.broadcast_to(n, (max(TRIED - room, 0), len(n)))])
    i, row = positions(backend, sums), positions(backend, cuts)

    def add(path: Path) -> Path:
        marked = path.marked
        start = xp.minimum(backend.cummax(xp.where(marked, i, 0)), n)
        stop = xp.minimum(-backend.cummax(xp.where(marked & (i > 0), -i, -len(x))[::-1])[::-1], n)
        stop = pad(backend, stop[1:], 0, 1, mode="edge")
        first, last = (xp.take_along_axis(sums, each, 0) for each in (start, stop))
        length = like(backend, stop - start, x)

        rest = xp.where(i[:-1] < n, x - ((last - first) / xp.maximum(length, 1))[:-1], 0)
        squares = (rest**2).sum(0) + EPSILON**2
        rho = xp.maximum((rest[1:] * rest[:-1]).sum(0) / squares, 0)
        made = like(backend, path.made, x)
        loss = count * xp.log(squares * (1 - rho**2)) + made * (SPARE + PENALTY * xp.log(count / (made + 1)))
        loss = xp.where(path.made == tested, loss + 2 * math.log(alpha), loss)
        better = path.going & (loss < path.loss) & ((path.made == tested) | (path.made >= SEVERAL))

        gain = _gains(backend, sums - first, i - start, last - first, stop - start)
        gain = allowed(backend, i, start, stop, xp.maximum(least, SHORTEST), gain)
        going = path.going & (gain.max(0) > EPSILON**2) & (path.made < len(cuts))
        cut = xp.where(going, first_true(backend, gain >= gain.max(0)), n)
        added = xp.where(row == path.made, cut, path.cuts)
        kept, loss = xp.where(better, path.made, path.kept), xp.where(better, loss, path.loss)
        noise = xp.where(better, squares / count * (1 + rho) / (1 - rho + EPSILON), path.noise)
        return Path(added, marked | (i == cut), path.made + going.astype("int32"), kept, loss, noise, going)

    marked = (cuts[:room, None] == i).any(0) | (i >= n)
    path = backend.repeat(
        add, Path(cuts, marked, tested, tested, count + math.inf, count, n > 0), lambda path: path.going.any()
    )
    cuts = xp.where(row < path.kept, path.cuts, n)

    # A greedy cut may have been made on the way to the true ones, and be of no use beside them.
    order = xp.argsort(cuts, axis=0)
    edges = xp.concatenate([0 * n[None], xp.take_along_axis(cuts, order, 0), n[None]])
    at = xp.take_along_axis(sums, edges, 0)
    gain = _gains(backend, at[1:-1] - at[:-2], edges[1:-1] - edges[:-2], at[2:] - at[:-2], edges[2:] - edges[:-2])
    useful = xp.take_along_axis(gain, xp.argsort(order, axis=0), 0) > PENALTY * xp.log(count) * path.noise
    useful = (row < tested) | (useful & (cuts < n))
    return xp.take_along_axis(xp.where(useful, cuts, n), xp.argsort(~useful, axis=0, stable=True), 0)[:room]


def _gains(backend: Primitives, *arrays: Array) -> Float[Array, "edges series"]:
    """From the sum and the number of the values before each edge, and those of the piece that it would split."""
    sums, before, total, length = (like(backend, each, arrays[0])[:, None] for each in arrays)
    return bridge_gains(backend, (sums, before), (total, length), 1.0)[1]
