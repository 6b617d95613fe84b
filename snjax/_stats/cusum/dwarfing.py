"""A p-value for a change of any shape that dwarfs the noise.

A test that measures the noise about one simple change takes a more intricate change for noise, however large it is.
But wherever a mean is locally straight or smooth, the higher differences of the bins show the noise alone. Let d_i be
the size of the second difference at bin i, or 1.5 times that of the fourth if that is less. The bin is calm if

    0 < d_i < s / c,

where s is the standard deviation of all the bins, and c is a limit. A d_i of zero is a tie, which hides the noise.
A change dwarfs the noise if two fifths of the bins are calm, and those hold two fifths of the sum of squares. Spikes,
wet spells and loud stretches do not pass, since their sum of squares lies in bins that are rough.

Noise that passes by chance has c d_i / s about uniform on its calm bins. So the p-value falls with the mean u of those.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like, positions
from snjax._stats.preprocessing.bins import Binned, Bins, ReferenceNoise

SHARE = 0.4
"""A change dwarfs the noise if more than this share of the bins are calm, and hold this share of the sum of squares.

It is below a half, since each step spoils two or three of the differences d_i.
"""

FOURTH = 1.5
"""The weight of a fourth difference. With less, persistent noise would pass more often."""

LIMIT, ENOUGH_BINS = 2.9, 35
"""The limit c: a bin is calm if its higher difference is below the standard deviation of all the bins over c.

Fewer bins than ENOUGH_BINS are more often calm by chance, so c then grows as 1 / M^2.
"""

STRICT_LIMIT = 8
"""The limit c for calm bins where the noise may be very persistent.

A running mean or a random walk hardly ever passes it.
"""

MOST, DECAY, LEAST = 0.02, 8, 1e-6
"""The p-value of a change that dwarfs the noise is MOST (2 u)^DECAY, kept between LEAST and MOST.

Here u is the mean size of the calm differences, as a share of their limit. The numbers were chosen on simulated noise.
"""

REFERENCE_LIMIT = 1.2
"""The limit c for calm bins in the noise of a control or of replicates.

If that noise passes even this low limit, it may wander as far as a change does, and no change is said to dwarf it.
"""


class _Calm(NamedTuple):
    """Whether `enough` bins are calm for a change to dwarf the noise, and u: their `mean` d_i over its limit."""

    enough: Bool[Array, " series"]
    mean: Float[Array, " series"]


def limit_for_wide_bins(backend: Primitives, bins: Bins) -> Float[Array, " series"]:
    """The limit c for calm bins in the default test, which rises with the number of bins up to twice LIMIT.

    As that test's bins grow in number they grow in width too, and a change stands out more.
    """
    return LIMIT * backend.xp.clip(like(backend, bins.count, bins.sums) / ENOUGH_BINS, 1, 2)


def unless_dwarfed(
    backend: Primitives, data: Binned, pvalue: Float[Array, " series"], limit: Values
) -> Float[Array, " series"]:
    """Return a test's own `pvalue`, unless a change dwarfs the noise and has a smaller p-value.

    The `limit` is the c of the module's docstring, before it is raised for a record of few bins.
    """
    xp, bins = backend.xp, data.bins
    limits = limit * xp.maximum(ENOUGH_BINS / like(backend, bins.count, pvalue), 1) ** 2
    dwarfs, mean = _calm_bins(backend, backend.stop_gradient(bins.means(backend))[None], bins.count, limits)
    if isinstance(reference := data.reference, ReferenceNoise):
        dwarfs &= ~_calm_bins(backend, reference.values, reference.count, REFERENCE_LIMIT).enough
    return xp.where(dwarfs, xp.minimum(pvalue, pvalue_of_calm(backend, mean)), pvalue)


def pvalue_of_calm(backend: Primitives, mean: Float[Array, " series"]) -> Float[Array, " series"]:
    """The p-value of a change that dwarfs the noise, from u: the `mean` of the calm differences over their limit."""
    return backend.xp.clip(MOST * (2 * mean) ** DECAY, LEAST, MOST)


def _calm_bins(
    backend: Primitives, x: Float[Array, "copies bins series"], count: Int[Array, " series"], limit: Values
) -> _Calm:
    """Find the calm bins, whose higher differences are below the standard deviation of the bins over `limit`.

    The copies are counted together, and a copy that is zero throughout is left out.
    """
    xp, i, n = backend.xp, positions(backend, x[0]), like(backend, count, x)
    squares = xp.where(i < count, x - xp.where(i < count, x, 0).sum(1, keepdims=True) / n, 0) ** 2
    total = squares.sum(1)
    most = xp.sqrt(total / n + EPSILON**2) / limit

    second = xp.diff(x, 2, 1)
    fourth = xp.pad(xp.abs(xp.diff(second, 2, 1)), [(0, 0), (1, 1), (0, 0)], constant_values=np.inf)
    d = xp.minimum(xp.abs(second), xp.where(i[2:] + 1 < count, FOURTH * fourth, np.inf))
    calm = like(backend, (d > EPSILON) & (d < most[:, None]) & (i[2:] < count), x)

    n_calm, n_copies = calm.sum((0, 1)), like(backend, total > 0, x).sum(0)
    many = n_calm > SHARE * n_copies * (n - 2) + 0.01  # so that rounding does not decide an exact share
    heavy = (calm * squares[:, 1:-1]).sum((0, 1)) > SHARE * total.sum(0)
    return _Calm(many & heavy, ((calm * d).sum(1) / most).sum(0) / xp.maximum(n_calm, 1))
