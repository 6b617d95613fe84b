"""Test weighted sums of the channels, for a change that no single channel shows.

Their mean averages out the noise that each has on its own. A contrast between them cancels the noise that they share,
as that between the back and the front of the head does in EEG. The contrasts are the principal components of the
differences from bin to bin. A slow change hardly shows in those, so it does not choose the weights that test it.
"""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array, Fields, Values
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like, positions
from snjax._stats.cusum.joint import simes
from snjax._stats.preprocessing.binning import FINE_BINS
from snjax._stats.preprocessing.bins import Binned, Bins
from snjax._stats.preprocessing.screen import MIN_LENGTH

COMPONENTS = 8
"""The most principal components that are tested. Later ones hold little but the channels' own noise."""

ROUNDS = 30
"""The number of orthogonal iterations for the principal components.

They need not converge, since the test of a sum is valid whatever its weights.
"""

LEAST_SHARE = 1e-2
"""A weighted sum of the channels is not tested if its spread is below this share of the largest sum's.

That happens where the channels add up to zero.
"""


def pvalue_of_sums(
    backend: Primitives, anomalies: Float[Array, "channels bins series"], test: Callable[[Primitives, Binned], Fields]
) -> Float[Array, " series"]:
    """Test the mean of the channels and their leading principal components, and combine the p-values by Simes's rule.

    `test` gives the p-value of each such sum. Zeros in the `anomalies` are gaps.
    """
    xp, (x, count) = backend.xp, _without_gaps(backend, anomalies[:, :FINE_BINS])
    differences = xp.where(xp.arange(1, x.shape[2]) < count[:, None, None], x[..., 1:] - x[..., :-1], 0)
    spread = xp.sqrt((differences**2).sum(2, keepdims=True) + EPSILON**2)
    components = principal_components(backend, backend.stop_gradient(differences / spread), COMPONENTS)
    weights = xp.concatenate([xp.ones_like(components[:, :1]) / x.shape[1] ** 0.5, components], 1)
    sums = backend.matmul(weights, x / spread).transpose(2, 1, 0)

    size = xp.abs(sums).max(0)
    tested = (size > LEAST_SHARE * size.max(0) + EPSILON) & (count >= MIN_LENGTH)
    sums, count = (sums / xp.maximum(size, EPSILON)).reshape(len(sums), -1), xp.maximum(count, MIN_LENGTH)
    pvalues = test(backend, Binned(Bins.plain(backend, sums, xp.tile(count, len(size)))))["pvalue"].reshape(size.shape)
    return simes(backend, xp.where(tested, pvalues, 1), like(backend, xp.maximum(tested.sum(0), 1), x))


def _without_gaps(
    backend: Primitives, anomalies: Float[Array, "channels bins series"]
) -> tuple[Float[Array, "series channels bins"], Int[Array, " series"]]:
    """The bins that most channels have, closed up, and their number.

    A channel that lacks one of them becomes zero, since its gap would be a step in a sum.
    """
    xp, present, (n_channels, rows, n_series) = backend.xp, anomalies != 0, anomalies.shape
    usual = 2 * present.sum(0) > present.any(1).sum(0)
    count = usual.sum(0).astype("int32")
    kept = xp.where((present | ~usual).all(1, keepdims=True), anomalies, 0).transpose(1, 0, 2).reshape(rows, -1)
    x = backend.close_gaps(xp.tile(usual, (1, n_channels)), kept)[0].reshape(rows, n_channels, n_series)
    return xp.where(positions(backend, x)[..., None] < count, x, 0).transpose(2, 1, 0), count


def principal_components(
    backend: Primitives, x: Float[Array, "series channels samples"], most: int
) -> Float[Array, "series components channels"]:
    """The channels' weights in up to `most` leading principal components of x, by orthogonal iteration.

    JAX's own SVD is avoided, because it can deadlock when several threads call it.
    """
    xp, n_components = backend.xp, min(most, x.shape[1])

    def iterate(state: tuple[Values, Array]) -> tuple[Values, Array]:
        rounds, rest = state[0], backend.matmul(backend.matmul(state[1], x), x.transpose(0, 2, 1))
        least, found = LEAST_SHARE**2 * xp.abs(rest).max((1, 2), keepdims=True) + EPSILON**2, []
        for _ in range(n_components):  # Gram-Schmidt
            length = xp.sqrt((rest[:, :1] ** 2).sum(2, keepdims=True))
            found.append(xp.where(length > least, rest[:, :1] / xp.maximum(length, least), 0))
            rest = rest[:, 1:] - (rest[:, 1:] * found[-1]).sum(2, keepdims=True) * found[-1]
        return rounds + 1, xp.concatenate(found, 1)

    # Each start is a sum over every eighth sample, so that it depends on no channel's place and on no single bin.
    starts = like(backend, np.arange(x.shape[2]) % COMPONENTS == np.arange(n_components)[:, None], x)
    first = backend.matmul(starts, x.transpose(0, 2, 1))
    return backend.repeat(iterate, (0, first), lambda state: state[0] < ROUNDS)[1]
