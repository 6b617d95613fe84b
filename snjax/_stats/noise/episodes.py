"""A p-value for an episode so brief that it lies within a few bins, where the other tests take it for an outlier.

Let S be the sum of the bins in a window, measured from the median bin, and s^2 the mean square of such sums once the
few most extreme bins are set aside. Let R be the window's squared roughness, and r the usual one. Then

    u = S / (h s),    z = S' / sqrt(max(s^2, c R)),    with c = max(s^2 / r, 1/2).

A large u says that the window dwarfs the rest of the record, which events that recur do not. The margin h is one unless
that rest has heavy tails, or a seasonal cycle was removed. But a spike has a large u too, and z tells the two apart. In
linear noise, a shock of any size adds to S^2 about c times what it adds to R, and c is 1/2 in white noise. So z is
about one for a spike, about standard normal for a burst of variance, and about L for L equal values. S' is S measured
from the higher of the two adjacent bins, so that neither a step nor the decay of an earlier shock counts.

With T the two-sided tail of Student's t, p = max(OUTLIER_TRIES T(u), BURST_TRIES T(z)), at the best window and sign.
"""

import math
from functools import reduce
from statistics import NormalDist

import numpy as np
from jaxtyping import Bool, Float, Int

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like, positions
from snjax._stats.method import LEAST_PVALUE
from snjax._stats.preprocessing.bins import Bins

WINDOWS = (1, 2, 3, 4, 6, 8)
"""The widths, in bins, of the windows in which a brief episode is sought. The other tests see a longer episode."""

MOST_EPISODES, EPISODE_SHARE, HEADROOM = 3, 8, 2
"""Which extreme bins are set aside as possible episodes before the noise is measured.

They may form up to MOST_EPISODES episodes of one sign, may fill at most one bin in EPISODE_SHARE, and must exceed
HEADROOM times all the rest. Events that recur more often are noise.
"""

PEAKS_APART = 6
"""Peaks that are fewer bins apart count as one episode."""

ROUGHNESS_CAP = 4
"""When the usual squared roughness is averaged over the bins, each is capped at this multiple of the median."""

HEAVY_TAILS, SEASONAL_MARGIN = 1.2, 2.5
"""The constants of the margin h, by which an episode must stand out further in heavy-tailed or seasonal noise.

Take the ratio of the other bins' standard deviation to the one that their median absolute deviation implies. Where it
exceeds HEAVY_TAILS, h is the square of the factor by which it does. With a period, h is SEASONAL_MARGIN times as large.
A smaller margin would take one snowy winter for an episode.
"""

OUTLIER_TRIES, BURST_TRIES = 100, 20
"""The Bonferroni factors in an episode's p-value: for the search over all windows, and over those set aside.

The first applies to the outlier score u and the second to the burst score z. At the 5% level, u must reach 7.9 and z
5.5. The second is generous, since a loud stretch of noise may also be more persistent than the rest, which raises its
z.
"""

SEASONAL_TIES = 0.05
"""The share of bins equal to the one before, beyond which a series is taken to have a season without noise.

It applies only to bins that are narrower than a cycle.
"""

NO_CLAIM = 0.05
"""An episode's p-value above this is replaced by one, so that only a plain episode changes the answer of a test."""

FROM_MEAN, FROM_MEDIAN = 1.15, 8.5
"""The two conditions for a bin to stand out, so that its series is searched for a brief episode.

The bin must be FROM_MEAN log(M) mean absolute deviations from the mean of the M bins, and FROM_MEDIAN median absolute
deviations from their median. The first is quick to check, and the second is rare in ordinary noise.
"""


def may_have_outlier(backend: Primitives, bins: Bins, closed_up: Bool[Array, " series"]) -> Bool[Array, " series"]:
    """Whether a bin lies far from the mean of the bins. This is the quick first screen for a brief episode.

    Unless empty bins were `closed_up`, the rows after the last bin must be zero.
    """
    xp, count, both = backend.xp, like(backend, bins.count, bins.sums), (bins.sums, bins.sizes)
    sums, sizes = backend.if_any(closed_up, lambda: tuple(bins.inside(backend) * x for x in both), lambda: both)
    distances = sizes * (sums.sum(0) / xp.maximum(sizes.sum(0), EPSILON))
    distances -= sums
    distances = xp.abs(distances)
    return count * distances.max(0) > FROM_MEAN * xp.log(count) * distances.sum(0)


def has_outlier(backend: Primitives, bins: Bins) -> Bool[Array, " series"]:
    """Whether a bin lies more than FROM_MEDIAN median absolute deviations from the median of the bins.

    This is the second screen for a brief episode.

    No series passes if most of its bins are equal, as in a dry climate: it shows no noise that an episode could dwarf.
    Removing a cycle fills such bins with echoes of the few events, so within cycles some ties are enough to fail.
    """
    deviations, usual = _deviations(backend, bins)
    silent = (usual <= EPSILON) | ((bins.cycle > 1.01) & (bins.ties(backend) > SEASONAL_TIES))
    return (backend.xp.abs(deviations).max(0) > FROM_MEDIAN * usual) & ~silent


def episode_pvalue(
    backend: Primitives,
    bins: Bins,
    roughness: Float[Array, "bins series"],
    errors: Float[Array, "copies bins series"] | None = None,
) -> Float[Array, " series"]:
    """The p-value for a brief episode in a series in which a bin stands out, or one if it would exceed NO_CLAIM.

    The module's docstring gives the formula. The `roughness` has the unit of the bins' sums. With the `errors` of
    replicates, a window's sum must also stand out from the variance that the members show in the same window. So an
    episode in a single member is noise.
    """
    xp, inside, count = backend.xp, bins.inside(backend), like(backend, bins.count, roughness)
    deviations, usual_deviation = _deviations(backend, bins)
    squares = xp.where(inside, roughness**2 / xp.maximum(bins.sizes, EPSILON), 0)
    typical_square = ranked(backend, squares, inside, bins.count[None] // 2)
    usual = xp.minimum(squares, ROUGHNESS_CAP * typical_square).sum(0) / count
    excess = xp.maximum(squares - usual, 0)

    # Each sign has its own limit. Removing a seasonal cycle leaves echoes of an episode, with the opposite sign.
    signed = xp.stack([deviations, -deviations])
    limits = xp.stack([_limit(backend, each, bins) for each in signed])
    rest, above = xp.where(xp.abs(signed) > limits, 0, signed), xp.maximum(signed, 0)

    spread = usual_deviation / NormalDist().inv_cdf(0.75)
    heaviness = (rest**2).sum(1, keepdims=True) / count / (HEAVY_TAILS * xp.maximum(spread, EPSILON)) ** 2
    margin = xp.maximum(heaviness, 1) * xp.where(bins.cycle > 0, SEASONAL_MARGIN, xp.ones_like(count))

    pvalue = xp.ones_like(count)
    for width in WINDOWS:
        fits = positions(backend, squares) + width <= bins.count
        variance = xp.where(fits, sum(_later(backend, rest, *range(width))) ** 2, 0).sum(1, keepdims=True)
        variance = variance / xp.maximum(count - width + 1, 1) + EPSILON**2
        # The differences that begin and end an episode may belong to the bins beside it.
        rough = sum(_later(backend, squares, *range(width)) + _later(backend, excess, -1, width))
        local = xp.maximum(variance, rough * xp.maximum(variance / (width * usual + 2 * EPSILON**2), 0.5))
        if errors is not None:
            local = xp.maximum(local, xp.sum(sum(_later(backend, errors, *range(width))) ** 2, 0))
        sums = sum(_later(backend, signed, *range(width)))
        height = xp.where(fits, xp.maximum(sums - width * xp.maximum(*_later(backend, above, -1, width)), 0), 0)
        both = xp.maximum(
            OUTLIER_TRIES * _tail((sums / margin) ** 2 / variance), BURST_TRIES * _tail(height**2 / local)
        )
        pvalue = xp.minimum(pvalue, both.min((0, 1)))
    return xp.where(pvalue <= NO_CLAIM, xp.maximum(pvalue, LEAST_PVALUE), 1)


def _deviations(backend: Primitives, bins: Bins) -> tuple[Float[Array, "bins series"], Float[Array, " series"]]:
    """Each bin's mean less the median one, times the root of its size; and the median of their absolute values."""
    xp, inside, means = backend.xp, bins.inside(backend), bins.means(backend)
    middle = xp.stack([bins.count - 1, bins.count]) // 2
    deviations = xp.where(inside, (means - ranked(backend, means, inside, middle).mean(0)) * xp.sqrt(bins.sizes), 0)
    return deviations, ranked(backend, xp.abs(deviations), inside, middle).mean(0)


def _limit(backend: Primitives, x: Float[Array, "bins series"], bins: Bins) -> Float[Array, "1 series"]:
    """The limit above which a bin's deviation `x` is set aside as part of an episode.

    It is HEADROOM times the highest deviation that cannot belong to one of a few brief episodes.
    """
    xp, inside, reach = backend.xp, bins.inside(backend), range(1, PEAKS_APART)
    before, after = (reduce(xp.maximum, _later(backend, x, *(sign * i for i in reach))) for sign in (-1, 1))
    peaks = xp.where((x > before + EPSILON) & (x + EPSILON >= after), x, 0)
    next_peak = ranked(backend, peaks, inside, xp.full_like(bins.count, MOST_EPISODES)[None])
    next_bin = ranked(backend, x, inside, xp.maximum(bins.count // EPISODE_SHARE, 2)[None])
    return HEADROOM * xp.maximum(xp.maximum(next_peak, next_bin), EPSILON)


def ranked(
    backend: Primitives,
    x: Float[Array, "bins series"],
    inside: Bool[Array, "bins series"],
    ranks: Int[Array, "ranks series"],
) -> Float[Array, "ranks series"]:
    """The values at these `ranks` among the bins, where the largest has rank zero."""
    xp = backend.xp
    return -xp.take_along_axis(xp.sort(xp.where(inside, -x, np.inf), axis=0), ranks, 0)


def _later(backend: Primitives, x: Float[Array, "*stack bins series"], *lags: int) -> list[Array]:
    """For each lag, the value so many bins later, or zero beyond the ends."""
    zeros = backend.xp.zeros_like(x[..., : WINDOWS[-1], :])
    padded = backend.xp.concatenate([zeros, x, zeros], -2)
    return [padded[..., WINDOWS[-1] + lag :, :][..., : x.shape[-2], :] for lag in lags]


def _tail(square: Array) -> Array:
    """P(t^2 > `square`) for Student's t with five degrees of freedom, to first order in the far tail.

    The z of a burst of five to ten Gaussian values has about that tail, and that of a shorter or longer one a lighter.
    """
    return 16 / (15 * math.pi) * (1 + square / 5) ** -2.5
