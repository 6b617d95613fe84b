"""The statistic of the default test: a weighted, prewhitened and self-normalized CUSUM.

With the bin means x_i, i = 1..M, and their residuals e_i, weights w_i and AR(1) coefficient rho from `residuals.py`:

    u_i = w_i (x_i - rho x_{i-1}),   v_i = w_i (e_i - rho e_{i-1})       prewhitening
    s^2 = the variance of v within blocks of 8 bins                      the self-normalizer
    C_k = (u_1 + ... + u_k - its fit under the null hypothesis) / s      the CUSUM
    T   = exp(-d) max(max_k |C_k| / sqrt(M) (4 t (1 - t))^(-1/8), c max |window sums of C|)

Here t = k / M, c is a weight for the windows, and d is a finite-sample correction for the error in rho and w.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like, pad, positions, supremum
from snjax._stats.cusum import tuning
from snjax._stats.cusum.residuals import estimate_residuals
from snjax._stats.preprocessing.bins import Bins


class Cusum(NamedTuple):
    """A self-normalized CUSUM.

    Attributes:
        statistic: Its largest excursion, T.
        area: Its root mean square, which is the better measure of a change too small to stand out.
        persistence: The AR(1) coefficient of the residuals from bin to bin.
        residuals: The residuals, prewhitened and of variance one: v / s.
    """

    statistic: Float[Array, " series"]
    area: Float[Array, " series"]
    persistence: Float[Array, " series"]
    residuals: Float[Array, "bins series"]


def cusum(backend: Primitives, bins: Bins, null: str, temperature: float = 0.0) -> Cusum:
    """The self-normalized CUSUM of the bins, for the `null` hypothesis that the mean is "constant" or "zero".

    At a `temperature` above zero, the supremum is replaced by a smooth log-sum-exp.
    """
    xp = backend.xp
    count, inside = like(backend, bins.count, bins.sums), like(backend, bins.inside(backend), bins.sums)
    (centred, mean), gap_weights = bins.anomalies(backend), bins.weights(backend)

    residuals = estimate_residuals(backend, centred, inside, bins.count)
    rho = xp.minimum(residuals.persistence, 1 - tuning.WHITENING_MARGIN / xp.sqrt(count))
    # Only the variance that the values within a seasonal cycle do not explain can persist from one cycle to the next.
    explained = bins.white_variance * count / (tuning.CYCLE_MARGIN * (residuals.values**2).sum(0) + EPSILON**2)
    rho = xp.minimum(rho, xp.maximum(1 - explained, tuning.LEAST_CYCLE_CAP))
    weights = residuals.weights * (count / residuals.weights.sum(0))
    heteroscedasticity = xp.sqrt(((weights - inside) ** 2).sum(0) / count + EPSILON)
    weights *= xp.sqrt(xp.sqrt(weights + 1 - inside))  # to the power 5/4: roots vectorize, and powers do not

    def whiten(x: Array) -> Array:
        first = xp.sqrt(1 - rho**2) if null == "constant" else 1 - rho
        return weights * xp.concatenate([first * x[:1], x[1:] - rho * x[:-1]])

    whitened = whiten(residuals.values)
    scale = 1 / xp.sqrt(_variance_within_blocks(backend, whitened, count) / bins.variance_kept + EPSILON**2)
    huber_weights = 1 / xp.maximum(xp.abs(whitened) * scale / tuning.SPIKE_LIMIT, 1)
    signal, constant = huber_weights * whiten(centred), huber_weights * whiten(gap_weights)
    intercept = -signal.sum(0) / constant.sum(0) if null == "constant" else mean + bins.offset
    path = pad(backend, backend.cumsum((signal + intercept * constant) * scale), 1, 0)

    # The null distribution widens with what had to be estimated, and with rare events, which show as ties.
    centring = 1 if null == "constant" else tuning.ZERO_MEAN_RELIEF
    correction = (
        rho * (tuning.PERSISTENCE_CORRECTION / count - tuning.PERSISTENCE_CREDIT)
        + centring * tuning.WEIGHTS_CORRECTION * heteroscedasticity / count**tuning.WEIGHTS_DECAY
        + tuning.TIES_CORRECTION * bins.ties(backend) ** 2
    )
    per_rho_squared = xp.minimum(tuning.MOST_MEMORY_CORRECTION, tuning.MEMORY_CORRECTION / count)
    memory = centring * xp.maximum(rho, 0) ** 2 * per_rho_squared
    whole = path * (xp.exp(-correction - memory) / xp.sqrt(count))
    # A window that lies within one season may be noisier than the weights can follow.
    seasonal = bins.cycle > tuning.SEASON_BINS + 1e-4
    window_weight = like(backend, xp.where(seasonal, tuning.SEASONAL_WINDOW_WEIGHT, tuning.WINDOW_WEIGHT), path)
    windows = path * (window_weight * xp.exp(-correction - memory / tuning.WINDOW_MEMORY_RELIEF))

    scans = _weighted_at_ends(backend, whole, count) if null == "constant" else whole, *_moving_sums(backend, windows)
    area = xp.sqrt((inside * whole[1:] ** 2).sum(0) / count + EPSILON**2)
    statistic = supremum(backend, *scans, temperature=temperature, counted=positions(backend, path) <= bins.count)
    return Cusum(statistic, area, residuals.persistence, whitened * scale)


def _variance_within_blocks(
    backend: Primitives, noise: Float[Array, "bins series"], count: Float[Array, " series"]
) -> Float[Array, " series"]:
    """The self-normalizer: the mean square of the seven orthonormal +/- contrasts in each block of eight bins.

    With the block's sum, the contrasts are an orthogonal basis, so Parseval's identity spares computing them.
    """
    block = np.arange(len(noise)) // tuning.BLOCK
    sums = backend.matmul(like(backend, block == np.unique(block)[:, None], noise), noise)
    return (tuning.BLOCK * (noise**2).sum(0) - (sums**2).sum(0)) / ((tuning.BLOCK - 1) * count)


def _weighted_at_ends(
    backend: Primitives, bridge: Float[Array, "edges series"], count: Float[Array, " series"]
) -> Float[Array, "edges series"]:
    """Multiply the CUSUM bridge by (4 t (1 - t))^(-1/8), where t is the share of the record that has passed.

    The bridge is pinned to zero at t = 0 and 1, which would otherwise hide changes near the ends.
    """
    xp = backend.xp
    t = like(backend, positions(backend, bridge), bridge) / count
    return bridge / xp.sqrt(xp.sqrt(xp.sqrt(xp.maximum(4 * t * (1 - t), 2 / count))))


def _moving_sums(backend: Primitives, path: Float[Array, "edges series"]) -> Iterator[Float[Array, "edges series"]]:
    """MOSUM scans: the sums over windows, and the differences of adjacent ones, each over its standard deviation.

    They catch the episodes and waves that cancel in the CUSUM as a whole, for a small share of alpha.
    """
    reach = max(tuning.WINDOWS)
    wide = pad(backend, path, reach, reach, mode="edge")
    for width in tuning.WINDOWS:
        before, after = path - wide[reach - width :][: len(path)], wide[reach + width :][: len(path)] - path
        yield after / width**0.5
        if width > min(tuning.WINDOWS):
            yield (after - before) / (2 * width) ** 0.5
