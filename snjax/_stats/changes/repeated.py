"""Steps that come so often that a test of any one segment takes them for its noise, such as the blocks of a task.

Only the fit to the whole series can tell: with all of them in it, little noise is left. So cuts are added greedily, and
Schwarz's criterion for steps in AR(1) noise says how many of them stay. With c cuts in n values, whose residuals have
the sum of squares Q and the lag-one correlation rho, it is

    n log(Q (1 - rho^2)) + c (SPARE + PENALTY log(n / (c + 1))).
"""

import math
from typing import NamedTuple

from jaxtyping import Bool, Float, Int

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.changes.least_squares import best_row, step_gains, where_allowed, with_ends
from snjax._stats.columns import EPSILON, like, pad, positions

PENALTY, SPARE = 3, 4
"""A cut costs SPARE, and PENALTY times the log of a segment's mean length: once for its height, twice for its place."""

SHORTEST = 3
"""The fewest values beside such a cut, so that a spike is no block."""

SEVERAL, TRIED = 4, 64
"""Fewer cuts are left to the test. So many are tried at least, since the fit shows only once it has them all."""


class GreedyFit(NamedTuple):
    """The state of the greedy search.

    Attributes:
        cuts: The cuts so far, in the order of their making.
        marked: The edges at which there is one.
        n_cuts: The number of cuts so far.
        kept: The number of cuts at which the criterion was least.
        loss: The least value of the criterion.
        noise: The long-run variance of the residuals there.
        going: Whether a further cut is to be tried.
    """

    cuts: Int[Array, "cuts series"]
    marked: Bool[Array, "edges series"]
    n_cuts: Int[Array, " series"]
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
    """The test's `cuts` of `x`, padded with `n`, and further ones if the criterion favours them by 1 / alpha to one."""
    xp, sums, count = backend.xp, pad(backend, backend.cumsum(x), 1, 0), like(backend, n, x)
    room, tested = len(cuts), (cuts < n).sum(0).astype("int32")
    cuts = xp.concatenate([cuts, xp.broadcast_to(n, (max(TRIED - room, 0), len(n)))])
    i, row = positions(backend, sums), positions(backend, cuts)

    def add(fit: GreedyFit) -> GreedyFit:
        marked = fit.marked
        start = xp.minimum(backend.cummax(xp.where(marked, i, 0)), n)
        stop = xp.minimum(-backend.cummax(xp.where(marked & (i > 0), -i, -len(x))[::-1])[::-1], n)
        stop = pad(backend, stop[1:], 0, 1, mode="edge")
        first, last = (xp.take_along_axis(sums, each, 0) for each in (start, stop))
        length = like(backend, stop - start, x)

        rest = xp.where(i[:-1] < n, x - ((last - first) / xp.maximum(length, 1))[:-1], 0)
        squares = (rest**2).sum(0) + EPSILON**2
        rho = xp.maximum((rest[1:] * rest[:-1]).sum(0) / squares, 0)
        n_cuts = like(backend, fit.n_cuts, x)
        loss = count * xp.log(squares * (1 - rho**2)) + n_cuts * (SPARE + PENALTY * xp.log(count / (n_cuts + 1)))
        loss = xp.where(fit.n_cuts == tested, loss + 2 * math.log(alpha), loss)
        better = fit.going & (loss < fit.loss) & ((fit.n_cuts == tested) | (fit.n_cuts >= SEVERAL))

        gain = _gains(backend, sums - first, i - start, last - first, stop - start)
        gain = where_allowed(backend, i, start, stop, xp.maximum(least, SHORTEST), gain)
        best, top = best_row(backend, gain)
        going = fit.going & (top > EPSILON**2) & (fit.n_cuts < len(cuts))
        cut = xp.where(going, best, n)
        added = xp.where(row == fit.n_cuts, cut, fit.cuts)
        kept, loss = xp.where(better, fit.n_cuts, fit.kept), xp.where(better, loss, fit.loss)
        noise = xp.where(better, squares / count * (1 + rho) / (1 - rho + EPSILON), fit.noise)
        return GreedyFit(added, marked | (i == cut), fit.n_cuts + going.astype("int32"), kept, loss, noise, going)

    marked = (cuts[:room, None] == i).any(0) | (i >= n)
    fit = backend.repeat(
        add, GreedyFit(cuts, marked, tested, tested, count + math.inf, count, n > 0), lambda fit: fit.going.any()
    )
    cuts = xp.where(row < fit.kept, fit.cuts, n)

    # A greedy cut may have been made on the way to the true ones, and be of no use beside them.
    order = xp.argsort(cuts, axis=0)
    edges = with_ends(backend, xp.take_along_axis(cuts, order, 0), n)
    at = xp.take_along_axis(sums, edges, 0)
    gain = _gains(backend, at[1:-1] - at[:-2], edges[1:-1] - edges[:-2], at[2:] - at[:-2], edges[2:] - edges[:-2])
    useful = xp.take_along_axis(gain, xp.argsort(order, axis=0), 0) > PENALTY * xp.log(count) * fit.noise
    useful = (row < tested) | (useful & (cuts < n))
    return xp.take_along_axis(xp.where(useful, cuts, n), xp.argsort(~useful, axis=0, stable=True), 0)[:room]


def _gains(backend: Primitives, *arrays: Array) -> Float[Array, "edges series"]:
    """`step_gains` of one channel, from the sums and counts before each edge and those of the segment around it."""
    sums, before, total, length = (like(backend, each, arrays[0])[:, None] for each in arrays)
    return step_gains(backend, (sums, before), (total, length), 1.0)[1]
