"""Several steps: binary segmentation, with the calibrated test deciding every split."""

from typing import NamedTuple

from jaxtyping import Float, Int

from snjax._core.arrays import Array, Fields, Values
from snjax._core.job import Prepared
from snjax._core.primitives import Primitives
from snjax._stats.changes.locate import least_size, step_gains
from snjax._stats.columns import centred, like, pad, pick, positions
from snjax._stats.cusum.calibrated import pvalue_of
from snjax._stats.cusum.statistic import cusum
from snjax._stats.reading.cells import Cells, read_cells
from snjax._stats.reading.grid import most_rows
from snjax._stats.reading.read import read_values
from snjax._stats.reading.screen import LEAST
from snjax._stats.reading.season import kept_share
from snjax._stats.reading.series import Series, SeriesReader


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


class SegmentReader(SeriesReader):
    """Leaves a `Series` and then its `Cells`, so that the whole of it is judged exactly as `test` judges it."""

    def __call__(self, backend: Primitives, x: Float[Array, "time series"]) -> Prepared:
        read = read_values(backend, x, self.options)
        series = self._series(backend, read, len(x))
        cells = read_cells(backend, read, len(x), self.options, most_rows(len(x)))
        status = backend.xp.where(series.status == 0, cells.status, series.status)
        return Prepared((*series.inputs, *cells.inputs), status, series.n_valid)


def segment(backend: Primitives, *inputs: Array, alpha: float, max_changes: int, min_size: int | None) -> Fields:
    xp = backend.xp
    series, all_cells = Series(*inputs[: len(Series._fields)]), Cells(*inputs[len(Series._fields) :])
    least = least_size(backend, series, min_size)
    n = series.count
    rows = xp.arange(2 * max_changes + 1, dtype="int32")[:, None]
    empty = 0 * rows * n

    def examine(pieces: Pieces) -> Pieces:
        """Test the next piece. After the whole series, and after each pair of halves, split the most promising."""
        made, start, stop = pieces.made, pieces.start, pieces.stop
        # Pieces without a change share alpha by their lengths, so that together they never have more.
        level = alpha * like(backend, stop[made] - start[made], series.values) / like(backend, n, series.values)
        sums, cells = _piece(backend, series, start[made], stop[made], all_cells)
        cells = Cells(*(xp.where(made == 0, *pair) for pair in zip(all_cells, cells, strict=True)))
        pvalue = pvalue_of(backend, cusum(backend, cells, "constant"), cells, "constant")
        changed = (pvalue <= level) & (stop[made] - start[made] >= LEAST)
        gains = step_gains(backend, sums, start[made], stop[made], least)
        split = xp.where(rows == made, gains.argmax(0).astype("int32"), pieces.split)
        gain = xp.where((rows == made) & changed, gains.max(0), pieces.gain)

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
    cuts = _refined(backend, series, backend.repeat(examine, whole, unfinished).cuts, least)
    places = xp.take_along_axis(series.place, xp.minimum(cuts, n - 1), 0)
    return {"changes": xp.where(cuts < n, places, -1), "n_changes": (cuts < n).sum(0)}


def _piece(
    backend: Primitives, series: Series, start: Int[Array, " series"], stop: Int[Array, " series"], whole: Cells
) -> tuple[Float[Array, "edges series"], Cells]:
    """The running sums of a piece, and its cells. An empty piece gets as many as the `whole` series has."""
    xp = backend.xp
    x, i = series.values, positions(backend, series.values)
    # Measured from its own first value, a piece without noise is exactly zero, whatever the rest of the series does.
    # Centred, its running sum stays small enough for float32 to add the next value.
    piece = centred(backend, x - pick(backend, x, start), (start <= i) & (i < stop))
    spread = xp.abs(piece).max(0)
    sums = pad(backend, backend.cumsum(piece), 1, 0)

    width = series.cell_widths(backend, stop - start)
    count = xp.where(stop - start < LEAST, whole.count, (stop - start) // width)
    number = positions(backend, pad(backend, whole.sums, 0, 1))
    edges = xp.where(number < count, xp.minimum(start + number * width, stop), stop)
    steps = like(backend, width, x)
    cell_sums = xp.diff(xp.take_along_axis(sums, edges, 0), axis=0) / xp.where(spread > 0, spread, 1)
    sizes, cycle = like(backend, xp.diff(edges, axis=0), x) / steps, series.cycle / steps
    kept = kept_share(backend, cycle, like(backend, series.fitted, x) / like(backend, series.count, x))
    overlap = whole.overlap * like(backend, series.cell_widths(backend, series.count), x) / steps
    return sums, Cells(cell_sums / steps, sizes, count, 0 * steps, kept, cycle, overlap, 0 * steps)


def _refined(
    backend: Primitives, series: Series, cuts: Int[Array, "cuts series"], least: Values
) -> Int[Array, "cuts series"]:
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
        gain = step_gains(backend, sums, start, stop, least)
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
