"""The roughness of a bin: the root of the sum of the squared differences between its values and those before them.

It tells an episode, which is entered and left once, from a spike or a burst of variance with the same sum. A difference
reaches across any gap. The first value of a series is compared with the last, and that difference counts in the bins of
both, so that what begins or ends with the record has two edges as well.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.columns import pick, positions, unit_of
from snjax._stats.preprocessing.binning import Binning
from snjax._stats.preprocessing.options import Options


def hides_episodes(width: Values, options: Options) -> Values:
    """Whether a test on bins of this `width` may miss an episode of six values, and so needs their roughness."""
    return width >= (2 if options.fine else 3)


class Roughness(NamedTuple):
    """The roughness of the bins in a stretch of time: the root sum of squared differences between successive values.

    The difference that leads into the stretch's first value is not included yet.

    Attributes:
        first: The number of the first bin that the stretch touches.
        roots: The roughness of that bin and of those after it.
        ends: The first and the last value of the stretch, or NaN if it has none.
        end_bins: The numbers of their bins.
    """

    first: Int[Array, " series"]
    roots: Float[Array, "bins series"]
    ends: Float[Array, "2 series"]
    end_bins: Int[Array, "2 series"]

    @classmethod
    def of(
        cls, backend: Primitives, x: Float[Array, "time series"], binning: Binning, rows: int, position: int = 0
    ) -> "Roughness":
        """Compute the roughness of `rows` bins, for the stretch `x` of the series that begins at `position`."""
        xp, (start, stop) = backend.xp, backend.span(x)
        bin_of = xp.stack([0 * start, start, stop - 1]) + position - binning.start
        bin_of = xp.clip(bin_of // binning.width, 0, binning.n_bins - 1)
        first, ends = bin_of[0], xp.stack([pick(backend, x, start), pick(backend, x, stop - 1)])

        def across_gaps() -> Array:
            latest = backend.cummax(xp.where(xp.isnan(x), 0, positions(backend, x)))
            found = x[1:] - xp.take_along_axis(x, latest[:-1], 0)
            return xp.where(xp.isnan(found), 0, found)

        squares = backend.if_any(xp.isnan(x), across_gaps, lambda: x[1:] - x[:-1]) if len(x) > 1 else xp.zeros_like(x)
        unit = unit_of(backend, squares)
        squares /= xp.where(unit > 0, unit, 1)  # so that the squares of tiny or huge data stay within range
        squares *= squares
        edge = binning.start + first * binning.width - position - 1  # the differences begin one step late
        sums, _ = backend.grid_sums(squares, xp.zeros_like(unit), edge, binning.width, binning.n_bins - first, rows)
        return cls(first, unit * xp.sqrt(xp.maximum(sums, 0)), ends, bin_of[1:])

    def closed(self, backend: Primitives) -> Float[Array, "bins series"]:
        """The roughness of each bin of a whole series, with the difference between its two ends."""
        xp, row = backend.xp, positions(backend, self.roots)
        at_an_end = ((row == self.end_bins[0]) | (row == self.end_bins[1])) & ~xp.isnan(self.ends[0])
        return xp.hypot(self.roots, xp.where(at_an_end, self.ends[0] - self.ends[1], 0))


@np.errstate(all="ignore")
def merge_roughness(parts: Sequence[Roughness]) -> Roughness:
    """Merge the `Roughness` of successive chunks, as NumPy arrays, adding the differences across their borders."""
    first, _, ends, end_bins = parts[0]
    series, rows = np.arange(len(first)), max((part.first - first).max() + len(part.roots) for part in parts)
    roots, ends = np.zeros((rows, len(first)), ends.dtype), np.full_like(ends, np.nan)
    for part in parts:
        shift, own = part.first - first, np.arange(len(part.roots))
        at = (shift + own[:, None], series) if np.ptp(shift) else slice(shift[0], shift[0] + len(own))
        roots[at] = np.hypot(roots[at], part.roots)
        entry, difference = (part.end_bins[0] - first, series), part.ends[0] - ends[1]
        roots[entry] = np.hypot(roots[entry], np.where(np.isnan(difference), 0, difference))
        taken = np.stack([np.isnan(ends[0]), ~np.isnan(part.ends[1])])
        ends, end_bins = np.where(taken, part.ends, ends), np.where(taken, part.end_bins, end_bins)
    return Roughness(first, roots, ends, end_bins)
