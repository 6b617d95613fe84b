"""The statistic of the calibrated test."""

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
        statistic: Its largest excursion.
        area: Its root mean square, which is the better measure of a change too small to stand out.
        noise: The noise of the bins, whitened and of variance one.
        centred: The bins, less their mean.
        ties: The share of them that equal the one before.
    """

    statistic: Float[Array, " series"]
    area: Float[Array, " series"]
    persistence: Float[Array, " series"]
    noise: Float[Array, "bins series"]
    centred: Float[Array, "bins series"]
    ties: Float[Array, " series"]


def cusum(backend: Primitives, bins: Bins, null: str, temperature: float = 0.0) -> Cusum:
    xp = backend.xp
    count = like(backend, bins.count, bins.sums)
    inside = like(backend, positions(backend, bins.sums) < bins.count, bins.sums)

    # A bin thinned by gaps is noisier, and is shrunk until it is not.
    sizes = xp.maximum(bins.sizes, EPSILON)
    mean = (inside * bins.sums).sum(0) / (inside * sizes).sum(0)
    share = xp.sqrt(xp.minimum(sizes, 1))
    means = bins.sums / sizes
    centred = inside * share * (means - mean)

    noise = estimate_residuals(backend, centred, inside, bins.count)
    rho = xp.minimum(noise.persistence, 1 - tuning.WHITENING_MARGIN / xp.sqrt(count))
    # Only what the scatter within a cycle does not explain can persist from one to the next.
    explained = bins.white * count / (tuning.CYCLE_MARGIN * (noise.values**2).sum(0) + EPSILON**2)
    rho = xp.minimum(rho, xp.maximum(1 - explained, tuning.LEAST_CYCLE_CAP))
    weight = noise.weight * (count / noise.weight.sum(0))
    heteroscedasticity = xp.sqrt(((weight - inside) ** 2).sum(0) / count + EPSILON)
    weight *= xp.sqrt(xp.sqrt(weight + 1 - inside))  # to the power 5/4: roots vectorize, and powers do not

    def whiten(x: Array) -> Array:
        first = xp.sqrt(1 - rho**2) if null == "constant" else 1 - rho
        return weight * xp.concatenate([first * x[:1], x[1:] - rho * x[:-1]])

    copy = whiten(noise.values)
    scale = 1 / xp.sqrt(_contrast_variance(backend, copy, count) / bins.kept + EPSILON**2)
    trust = 1 / xp.maximum(xp.abs(copy) * scale / tuning.SPIKE_LIMIT, 1)
    signal, constant = trust * whiten(centred), trust * whiten(share)
    level = -signal.sum(0) / constant.sum(0) if null == "constant" else mean + bins.level
    path = pad(backend, backend.cumsum((signal + level * constant) * scale), 1, 0)

    # The path's law spreads with what had to be estimated, and with rare events, which show as ties.
    ties = xp.where(xp.abs(means[1:] - means[:-1]) <= EPSILON, inside[1:], 0).sum(0) / (count - 1)
    centring = 1 if null == "constant" else tuning.ZERO_MEAN_RELIEF
    doubt = (
        rho * (tuning.PERSISTENCE_CORRECTION / count - tuning.PERSISTENCE_CREDIT)
        + centring * tuning.HETEROSCEDASTICITY_CORRECTION * heteroscedasticity / count**tuning.HETEROSCEDASTICITY_DECAY
        + tuning.TIES_CORRECTION * ties**2
    )
    memory = (
        centring * xp.maximum(rho, 0) ** 2 * xp.minimum(tuning.MOST_MEMORY_CORRECTION, tuning.MEMORY_CORRECTION / count)
    )
    whole = path * (xp.exp(-doubt - memory) / xp.sqrt(count))
    # A window that lies within one season may be noisier than the weights can follow.
    weight = xp.where(bins.cycle > tuning.SEASON_BINS + 1e-4, tuning.SEASONAL_WINDOW_WEIGHT, tuning.WINDOW_WEIGHT)
    windows = path * (like(backend, weight, path) * xp.exp(-doubt - memory / tuning.WINDOW_MEMORY_RELIEF))

    scans = _lifted_at_ends(backend, whole, count) if null == "constant" else whole, *_windows(backend, windows)
    area = xp.sqrt((inside * whole[1:] ** 2).sum(0) / count + EPSILON**2)
    statistic = supremum(backend, *scans, temperature=temperature, counted=positions(backend, path) <= bins.count)
    return Cusum(statistic, area, noise.persistence, copy * scale, centred, ties)


def _contrast_variance(
    backend: Primitives, noise: Float[Array, "bins series"], count: Float[Array, " series"]
) -> Float[Array, " series"]:
    """The mean square of the seven sign contrasts of each block, for one bin.

    With the block's sum, the contrasts are an orthogonal basis, so Parseval's identity spares computing them.
    """
    block = np.arange(len(noise)) // tuning.BLOCK
    sums = backend.matmul(like(backend, block == np.unique(block)[:, None], noise), noise)
    return (tuning.BLOCK * (noise**2).sum(0) - (sums**2).sum(0)) / ((tuning.BLOCK - 1) * count)


def _lifted_at_ends(
    backend: Primitives, bridge: Float[Array, "edges series"], count: Float[Array, " series"]
) -> Float[Array, "edges series"]:
    """A bridge is pinned at its ends, so a change there gets a little help: the eighth root of its variance."""
    xp = backend.xp
    done = like(backend, positions(backend, bridge), bridge) / count
    return bridge / xp.sqrt(xp.sqrt(xp.sqrt(xp.maximum(4 * done * (1 - done), 2 / count))))


def _windows(backend: Primitives, path: Float[Array, "edges series"]) -> Iterator[Float[Array, "edges series"]]:
    """Sums over windows, and differences of adjacent ones, each over its standard deviation.

    They catch the episodes and waves that cancel in the path as a whole, for a small share of alpha.
    """
    reach = max(tuning.WINDOWS)
    wide = pad(backend, path, reach, reach, mode="edge")
    for width in tuning.WINDOWS:
        before, after = path - wide[reach - width :][: len(path)], wide[reach + width :][: len(path)] - path
        yield after / width**0.5
        if width > min(tuning.WINDOWS):
            yield (after - before) / (2 * width) ** 0.5
