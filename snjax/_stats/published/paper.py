"""The two tests of Heinrichs (2025), in time and memory linear in the length."""

import math
from dataclasses import dataclass
from fractions import Fraction
from numbers import Integral
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array, Values
from snjax._core.checks import make_plain
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, first_true, like, pick, positions, supremum
from snjax._stats.method import SeriesMethod
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.screen import MIN_LENGTH
from snjax._stats.preprocessing.series import Series
from snjax._stats.published.limit_laws import MOTION_OVER_BRIDGE, MOTIONS, tail

_SINGLE = np.zeros((), "float32")


def cube_root(backend: Primitives, n: Values) -> Array:
    """floor(n^(1/3)), in integers: floating point makes it 9 at n = 1000."""
    return backend.xp.searchsorted(np.arange(1, 1291, dtype="int32") ** 3, n, side="right")


def floor_times(t: float, n: Values) -> Values:
    """floor(t n) for the fraction that `t` stands for, without rounding or overflow."""
    top, bottom = Fraction(t).limit_denominator(40_000).as_integer_ratio()
    return n // bottom * top + n % bottom * top // bottom


class Blocks(NamedTuple):
    """The paper's block permutation of `n` values, which are cut into `count` blocks of `size`.

    The permutation goes in rounds, each of which takes the next value from every block.
    """

    n: Values
    size: Values
    count: Values

    def rank(self, backend: Primitives, i: Array) -> Array:
        """The rank at which the permutation reaches position `i`. Both count from zero."""
        xp = backend.xp
        # Integer division does not vectorize, and float32 does it exactly for all but the longest series.
        block = ((like(backend, i, _SINGLE) + 0.5) / like(backend, self.size, _SINGLE)).astype("int32")
        block = block if i.ndim and len(i) <= 2**20 else i // self.size
        return xp.where(i < self.size * self.count, (i - block * self.size) * self.count + block, i)

    def position(self, backend: Primitives, rank: Array) -> Array:
        """The position that the permutation reaches at this `rank`. It is the inverse of the method `rank`."""
        return Blocks(self.n, self.count, self.size).rank(backend, rank)

    def rounds(self, t: float) -> Values:
        """The number of whole rounds within the first share `t` of the permuted values."""
        return floor_times(t, self.n) // self.count


def blocks(backend: Primitives, n: Values, size: int | None = None) -> Blocks:
    """The block permutation of `n` values. By default, the `size` of a block is the cube root of n, rounded down."""
    length = cube_root(backend, n) if size is None else size
    return Blocks(n, length, backend.xp.maximum(n // length, 1))


@dataclass(frozen=True)
class Paper(SeriesMethod):
    """The tests of Heinrichs (2025). `method="paper"` is short for `Paper()`.

    For a constant mean, the statistic is sup|V| / sup|H|, scaled to the distribution of a ratio of Brownian suprema. V
    is an integrated CUSUM of the first `t0` of the permuted values, and H the same of a contrast of the rest.
    For a zero mean, it is the largest cumulative sum over the largest bridge of the permuted values.

    Attributes:
        t0: The share of the values in V.
        t1: Where the rest is split for H.
        block: The length of a block; by default the cube root of the length, rounded down.
        center: Subtract the mean first. Without that the answer depends on the mean, as it does in the
            paper. The zero-mean test never subtracts it.
        whole_rounds: Cut at whole rounds of the permutation, as the paper's text does. Its tables do not.
    """

    t0: float = 1 / 3
    t1: float = 2 / 3
    block: int | None = None
    center: bool = True
    whole_rounds: bool = False

    name = "paper"
    _nulls = ("constant", "zero")
    _pads = True

    def __post_init__(self) -> None:
        make_plain(self)
        if not 0 < self.t0 < self.t1 < 1:
            raise ValueError(f"Paper needs 0 < t0 < t1 < 1, not t0={self.t0} and t1={self.t1}")
        if self.block is not None and not (isinstance(self.block, Integral) and self._splits(self.block)):
            raise ValueError(
                f"block={self.block!r} cannot be cut in three at t0 and t1: give a whole number, "
                f"such as {self._least_block()} or more"
            )

    def _splits(self, size: int) -> bool:
        """Whether `t0` and `t1` cut a block of this size into three parts, none of which is empty."""
        return bool(0 < floor_times(self.t0, size) < floor_times(self.t1, size))

    def _least_block(self) -> int:
        return next((size for size in range(3, 1290) if self._splits(size)), 1290)

    def _least(self) -> int:
        return max(MIN_LENGTH, 2 * self.block if self.block else self._least_block() ** 3)

    def _test(
        self, backend: Primitives, series: Series, options: Options
    ) -> tuple[Float[Array, " series"], Float[Array, " series"]]:
        xp, null, temperature = backend.xp, options.null, options.temperature
        top, bottom = self._zero_mean(backend, series) if null == "zero" else self._processes(backend, series)
        if temperature:  # it is measured against the normalizer's own size
            unit = xp.sqrt((bottom**2).mean(0) + EPSILON**2)
            top, bottom = top / unit, bottom / unit
        top, bottom = (supremum(backend, path, temperature=temperature) for path in (top, bottom))
        ratio = top / xp.maximum(bottom, EPSILON**2)
        if null == "zero":
            return ratio, tail(backend, MOTION_OVER_BRIDGE, ratio)
        return ratio / self._factor(), tail(backend, MOTIONS, ratio / self._factor())

    def _factor(self) -> float:
        """The ratio of the standard deviations of V and H."""
        return math.sqrt(self.t0 * (1 - self.t0) / ((1 - self.t1) * (self.t1 - self.t0)))

    def _first_change(self, backend: Primitives, series: Series, alpha: float) -> Int[Array, " series"]:
        """The position at which the process |V| first exceeds the test's critical value at level `alpha`, or -1."""
        v, h = self._processes(backend, series)
        bound = float(MOTIONS.ppf(1 - alpha)) * self._factor() * supremum(backend, h)
        passed = backend.xp.abs(v) > backend.xp.maximum(bound, EPSILON**2)
        found = passed.any(0) & (series.count >= self._least())
        return backend.xp.where(found, pick(backend, series.position, first_true(backend, passed)), -1)

    def _processes(
        self, backend: Primitives, series: Series
    ) -> tuple[Float[Array, "time series"], Float[Array, "time series"]]:
        """The processes V (the numerator) and H (the self-normalizer) for a constant mean, both times n^(3/2)."""
        xp = backend.xp
        x = series.values if self.center else series.values + series.mean
        i, n = positions(backend, x), series.count
        cut = blocks(backend, n, self.block)
        rounds = [cut.rounds(t) for t in (self.t0, self.t1, 1)]
        if self.whole_rounds:
            k0, k1, end = (done * cut.count for done in rounds)
        else:
            k0, k1, end = floor_times(self.t0, n) + 1, floor_times(self.t1, n) + 1, n
        share = like(backend, rounds[1] - rounds[0], x) / like(backend, xp.maximum(rounds[2] - rounds[0], 1), x)
        rank = cut.rank(backend, i)

        def between(start: Values, stop: Array) -> Array:
            return xp.where((start <= rank) & (rank < stop), x, 0)

        def integrated(y: Array) -> Array:
            sums = backend.cumsum(y)
            return xp.where(i < n, backend.cumsum(sums) - like(backend, i + 1, x) * sums / 2, 0)

        return integrated(between(0, k0)), integrated(between(k0, k1) - share * between(k0, end))

    def _zero_mean(
        self, backend: Primitives, series: Series
    ) -> tuple[Float[Array, "time series"], Float[Array, "ranks series"]]:
        """The two processes of the test of a zero mean: the cumulative sum, and the bridge of the permuted values."""
        xp = backend.xp
        x, i, n = series.values, positions(backend, series.values), series.count
        cut = blocks(backend, n, self.block)
        cumulative = backend.cumsum(xp.where(i < n, x + series.mean, 0))
        permuted = xp.take_along_axis(x, cut.position(backend, i), 0)
        if not self.whole_rounds:
            return cumulative, backend.cumsum(permuted)  # the values are centred, so this is the bridge

        rounds = cut.rounds(1)
        sums = backend.cumsum(xp.where(i < rounds * cut.count, permuted + series.mean, 0))
        time = like(backend, (i + 1) // cut.count - 1, x) / like(backend, xp.maximum(rounds - 1, 1), x)
        at_round = xp.where(((i + 1) % cut.count == 0) & (i < n), sums - time * sums[-1], 0)
        before_first = sums[-1:] / like(backend, xp.maximum(rounds - 1, 1), x)
        return cumulative, xp.concatenate([before_first, at_round])
