"""Several steps: binary segmentation, with the calibrated test deciding every split."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import NUMPY, Array, Fields, Values, mirrored
from snjax._core.primitives import Primitives
from snjax._stats.changes.locate import step_gains
from snjax._stats.columns import like, pad, pick, positions
from snjax._stats.cusum import law
from snjax._stats.cusum.statistic import cusum, has_seasons
from snjax._stats.reading.cells import Cells, cell_widths
from snjax._stats.reading.period import Period
from snjax._stats.reading.read import LEAST
from snjax._stats.reading.season import kept_share
from snjax._stats.reading.series import Series


class Pieces(NamedTuple):
    """A row for each piece, in the order in which they were made. Every array keeps its shape throughout.

    Attributes:
        split: Where the piece would best be split.
        gain: How much that would lower the squared error; -1 if it shows no change, or is split already.
        cuts: The positions at which pieces were split, or the series' end where none was.
    """

    made: Values
    start: Int[Array, "pieces series"]
    stop: Int[Array, "pieces series"]
    split: Int[Array, "pieces series"]
    gain: Float[Array, "pieces series"]
    cuts: Int[Array, "cuts series"]


def segment(backend: Primitives, *inputs: Array, alpha: float, max_changes: int, period: Period | None) -> Fields:
    xp = backend.xp
    series = Series(*inputs)
    n = series.count
    rows = xp.arange(2 * max_changes + 1, dtype="int32")[:, None]
    empty = 0 * rows * n

    def examine(pieces: Pieces) -> Pieces:
        """Test the next piece. After the whole series, and after each pair of halves, split the most promising."""
        made, start, stop = pieces.made, pieces.start, pieces.stop
        # Pieces without a change share alpha by their lengths, so that together they never have more.
        level = alpha * like(backend, stop[made] - start[made], series.values) / like(backend, n, series.values)
        pvalue, split, gain = _test_piece(backend, series, start[made], stop[made], period)
        split = xp.where(rows == made, split, pieces.split)
        gain = xp.where((rows == made) & (pvalue <= level), gain, pieces.gain)

        best, due = gain.argmax(0), (gain.max(0) > 0) & (made % 2 == 0)
        at, left, right = pick(backend, split, best), due & (rows == made + 1), due & (rows == made + 2)
        return Pieces(
            made + 1,
            xp.where(left, pick(backend, start, best), xp.where(right, at, start)),
            xp.where(left, at, xp.where(right, pick(backend, stop, best), stop)),
            split,
            xp.where(due & (rows == best), -1, gain),
            xp.where(due & (2 * rows[:max_changes] == made), at, pieces.cuts),
        )

    def unfinished(pieces: Pieces) -> Values:
        return (pieces.made < 2 * max_changes - 1) & (pieces.stop[pieces.made] > 0).any()

    whole = Pieces(
        0, empty, xp.where(rows == 0, n, 0), empty, like(backend, empty - 1, series.values), empty[:max_changes] + n
    )
    cuts = _refined(backend, series, backend.repeat(examine, whole, unfinished).cuts)
    places = xp.take_along_axis(series.place, xp.minimum(cuts, n - 1), 0)
    return {"changes": xp.where(cuts < n, places, -1), "n_changes": (cuts < n).sum(0)}


def _test_piece(
    backend: Primitives,
    series: Series,
    start: Int[Array, " series"],
    stop: Int[Array, " series"],
    period: Period | None,
) -> tuple[Float[Array, " series"], Int[Array, " series"], Float[Array, " series"]]:
    """The p-value of the calibrated test on a piece, and the position and gain of its best step."""
    xp = backend.xp
    x, i = series.values, positions(backend, series.values)
    # Measured from its own first value, a piece without noise is exactly zero, whatever the rest of the series does.
    piece = xp.where((start <= i) & (i < stop), x - pick(backend, x, start), 0)
    spread = xp.abs(piece).max(0)
    sums = pad(backend, backend.cumsum(piece), 1, 0)

    width = cell_widths(xp, stop - start)
    count = xp.maximum((stop - start) // width, LEAST)
    lengths = np.arange(LEAST, min(len(x), 2**13) + 1)
    cell = mirrored(xp, i[: int((lengths // cell_widths(NUMPY, lengths)).max())], count)
    low = xp.minimum(start + cell * width, stop)
    high = xp.where(cell == count - 1, stop, xp.minimum(low + width, stop))
    steps = like(backend, width, x)
    cell_sums = (xp.take_along_axis(sums, high, 0) - xp.take_along_axis(sums, low, 0)) / xp.where(spread > 0, spread, 1)
    kept = kept_share(backend, period, steps, like(backend, series.fitted / series.count, x))
    cells = Cells(cell_sums / steps, like(backend, high - low, x) / steps, count, 0 * steps, kept)

    statistic = cusum(backend, cells, "constant", seasonal=has_seasons(period, width)).statistic
    pvalue = law.sf(backend, statistic, count, "constant")
    gain = step_gains(backend, sums, start, stop)
    return xp.where(stop - start < LEAST, np.inf, pvalue), gain.argmax(0).astype("int32"), gain.max(0)


def _refined(backend: Primitives, series: Series, cuts: Int[Array, "cuts series"]) -> Int[Array, "cuts series"]:
    """Move each cut to the best step between its neighbours, and drop it if a straight line fits there better.

    When a cut was made, other steps pulled at it; and a trend was cut wherever it was long enough to show.
    A series that is all trend keeps its first cut, since its mean does change.
    """
    xp = backend.xp
    x, n, i = series.values, series.count, positions(backend, series.values)
    sums = pad(backend, backend.cumsum(x), 1, 0)
    edges = xp.concatenate([0 * n[None], xp.sort(cuts, axis=0), n[None]])

    def move(state: tuple[Values, Array, Array]) -> tuple[Values, Array, Array]:
        j, edges, steps = state
        start, stop, here = edges[j - 1], edges[j + 1], (positions(backend, edges) == j) & (edges < n)
        gain = step_gains(backend, sums, start, stop)
        time = xp.where((start <= i) & (i < stop), like(backend, 2 * i + 1 - start - stop, x), 0)
        line_gain = (time * (x - pick(backend, x, start))).sum(0) ** 2 / xp.maximum((time**2).sum(0), 1)
        return (
            j + 1,
            xp.where(here, gain.argmax(0).astype(edges.dtype), edges),
            steps | (here & (gain.max(0) >= line_gain)),
        )

    _, edges, steps = backend.repeat(move, (1, edges, edges < 0), lambda state: (state[1][state[0]] < n).any())
    kept = xp.sort(xp.where(steps, edges, n), axis=0)[: len(cuts)]
    return xp.where((positions(backend, kept) == 0) & ~steps.any(0), cuts[0], kept)
