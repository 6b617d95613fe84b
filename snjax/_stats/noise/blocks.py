"""A p-value for dozens of huge steps. The bins resolve their pieces so poorly that the other tests take them for noise.

Two neighbouring bins within one flat piece are nearly equal. Let d be the difference between their means, and D the
mean of |d|. The pair is close if 0 < |d| < D / CLOSE. An exact tie hides the noise, and does not count. In Gaussian
noise 6% of the pairs are close, however persistent it is.

Coarse values, saturating noise, and a cycle that keeps time with the bins have more close pairs. But flat pieces also
have most of their roughness in a few jumps, over an even floor of noise. Let R be the later bin's mean squared
roughness, and r the median R on its side of the series' mean. A close pair is level if

    r < mean(R) / SMOOTH,    and    R > r / EVEN.

A series consists of blocks if many pairs are level, on both sides of its mean. Dry spells, spikes and loud stretches
are level on one side at most. The p-value is that of a change that dwarfs the noise, with CLOSE |d| / D in the level
pairs for its u.
"""

from jaxtyping import Bool, Float, Int

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like, positions
from snjax._stats.cusum.dwarfing import pvalue_of_calm
from snjax._stats.noise.episodes import ranked
from snjax._stats.preprocessing.bins import Bins, ReferenceNoise

CLOSE, SMOOTH, EVEN = 10, 2, 3
"""The thresholds that recognise two neighbouring bins as lying within one flat piece.

The pair is close if its difference is below the mean absolute difference over CLOSE. It is also level if the median
squared roughness r is below the mean one over SMOOTH, and the later bin's own is above r / EVEN.
"""

ONE_IN, FEWEST = 6, 12
"""How many pairs of neighbouring bins must be level for a series to consist of flat blocks.

At least one pair in ONE_IN must be level, as with equal pieces of 2.4 bins. There must also be FEWEST in all, or half
of the pairs where the bins are few, as those of a dozen whole years are.
"""

ON_EACH_SIDE = 4
"""The level pairs that are needed on each side of the series' mean, or one for each twelve bins if that is fewer.

The variance of a spike can make one level pair by itself.
"""

SHARE_OF_SQUARES = 1 / 8
"""The least share of the sum of squares on each side of the series' mean that must lie in level pairs of bins."""


def may_be_blocks(backend: Primitives, bins: Bins) -> Bool[Array, " series"]:
    """Whether enough neighbouring bins are nearly equal for the series to consist of flat blocks.

    That is quick to check, and rare in ordinary noise.
    """
    close, _ = _close_pairs(backend, bins.means(backend), bins.count)
    return _enough(backend, close, bins.count)


def blocks_pvalue(
    backend: Primitives, bins: Bins, roughness: Float[Array, "bins series"] | None = None
) -> Float[Array, " series"]:
    """The p-value for a mean of many flat blocks with huge steps between them, or one if the series is not like that.

    Without the `roughness`, every close pair of bins counts as level. The result is then only a screen, in which a
    p-value of one is final and a smaller one is not.
    """
    xp, inside, count = backend.xp, bins.inside(backend), like(backend, bins.count, bins.sums)
    level, distances = _close_pairs(backend, bins.means(backend), bins.count)
    x = bins.centred(backend)
    if roughness is not None:
        rough = xp.where(inside, bins.means(backend, roughness**2), 0)
        sides = inside & (x > 0), inside & (x <= 0)
        usual = xp.where(sides[0], *(ranked(backend, rough, side, side.sum(0)[None] // 2) for side in sides))
        level = level & ((SMOOTH * count * usual < rough.sum(0)) & (EVEN * rough > usual) & (usual > 0))[1:]
    squares = xp.maximum(xp.stack([x, -x]), 0) ** 2
    several = (level & (squares[:, 1:] > 0)).sum(1) >= xp.minimum(bins.count // FEWEST, ON_EACH_SIDE)
    on_both_sides = (several & ((level * squares[:, 1:]).sum(1) > SHARE_OF_SQUARES * squares.sum(1))).all(0)
    mean = CLOSE * (level * distances).sum(0) / xp.maximum(like(backend, level, x).sum(0), 1)
    pvalue = pvalue_of_calm(backend, mean * (count - 1) / xp.maximum(distances.sum(0), EPSILON))
    return xp.where(on_both_sides & _enough(backend, level, bins.count), pvalue, 1)


def is_in_blocks(backend: Primitives, noise: ReferenceNoise) -> Bool[Array, " series"]:
    """Whether the reference noise itself consists of flat blocks, so that blocks in the series are no change.

    It does if its first copy has many close pairs of bins on both sides of its mean.
    """
    return blocks_pvalue(backend, Bins.plain(backend, noise.values[0], noise.count)) < 1


def _close_pairs(
    backend: Primitives, x: Float[Array, "bins series"], count: Int[Array, " series"]
) -> tuple[Bool[Array, "pairs series"], Float[Array, "pairs series"]]:
    """Return which neighbours among the first `count` bins are nearly equal, and the size of each difference."""
    distances = backend.xp.abs(x[1:] - x[:-1])
    distances *= positions(backend, distances) < count - 1
    limit = distances.sum(0) / (CLOSE * like(backend, count - 1, x))
    return (distances > 0) & (distances < limit), distances


def _enough(
    backend: Primitives, pairs: Bool[Array, "pairs series"], count: Int[Array, " series"]
) -> Bool[Array, " series"]:
    """Whether enough `pairs` of neighbouring bins are flagged for a series of `count` bins to consist of blocks."""
    xp = backend.xp
    return pairs.sum(0, dtype="int16") >= xp.maximum(count // ONE_IN, xp.minimum(count // 2, FEWEST))
