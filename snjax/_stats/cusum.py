"""The statistic of the calibrated test. docs/method.md explains it, and where its constants come from."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from snjax._stats.cells import Cells
from snjax._stats.columns import EPSILON, like, pad, positions, supremum
from snjax._stats.noise import estimate_noise
from snjax._types import Array
from snjax.backend import Backend

BLOCK = 8
"""Cells in a block, within which seven interleaved sign patterns contrast the noise."""


class Cusum(NamedTuple):
    """A self-normalized CUSUM.

    Attributes:
        statistic: Its largest excursion.
        area: Its root mean square, which is the better measure of a change too small to stand out.
        noise: The noise of the cells, whitened and of variance one.
    """

    statistic: Array
    area: Array
    persistence: Array
    noise: Array


def cusum(backend: Backend, cells: Cells, null: str, temperature: float = 0.0) -> Cusum:
    xp = backend.xp
    count = like(backend, cells.count, cells.sums)
    inside = like(backend, positions(backend, cells.sums) < cells.count, cells.sums)

    # A cell thinned by gaps is noisier, and is shrunk until it is not.
    sizes = xp.maximum(cells.sizes, EPSILON)
    mean = (inside * cells.sums).sum(0) / (inside * sizes).sum(0)
    share = xp.sqrt(xp.minimum(sizes, 1))
    centred = share * (cells.sums / sizes - mean)

    noise = estimate_noise(backend, centred, inside)
    rho = xp.minimum(noise.persistence, 1 - 1.35 / xp.sqrt(count))
    weight = noise.weight / noise.weight.mean(0)
    unevenness = xp.sqrt(((weight - 1) ** 2).mean(0) + EPSILON)
    weight = inside * weight * xp.sqrt(xp.sqrt(weight))

    def whiten(x: Array) -> Array:
        first = xp.sqrt(1 - rho**2) if null == "constant" else 1 - rho
        return weight * xp.concatenate([first * x[:1], x[1:] - rho * x[:-1]])

    signal, constant, copy = whiten(centred), whiten(share), whiten(noise.values)
    level = -signal.sum(0) / constant.sum(0) if null == "constant" else mean + cells.level
    scale = 1 / xp.sqrt(_contrast_variance(backend, copy, count) / cells.kept + EPSILON**2)

    # The persistence and the weights are estimates, and the path's law spreads with both.
    extremes = xp.maximum(rho, 0) ** 2 * xp.minimum(0.3, 28 / count) + 9 * unevenness / count**0.75
    doubt = rho * (8 / count - 0.08) + (extremes if null == "constant" else 0.4 * extremes)
    path = pad(backend, backend.cumsum((signal + level * constant) * (scale * xp.exp(-doubt))), 1, 0)

    peak = supremum(backend, *_scans(backend, path, count, null), temperature=temperature)
    area = xp.sqrt((inside * path[1:] ** 2).sum(0) + EPSILON) / count
    return Cusum(peak, area, noise.persistence, copy * scale)


def _contrast_variance(backend: Backend, noise: Array, count: Array) -> Array:
    """The mean square of the seven sign contrasts of each block, for one cell.

    With the block's sum, the contrasts are an orthogonal basis, so Parseval's identity spares computing them.
    """
    block = np.arange(len(noise)) // BLOCK
    sums = backend.matmul(like(backend, block == np.unique(block)[:, None], noise), noise)
    return (BLOCK * (noise**2).sum(0) - (sums**2).sum(0)) / ((BLOCK - 1) * count)


def _scans(backend: Backend, path: Array, count: Array, null: str) -> Iterator[Array]:
    """The processes whose largest value is the statistic."""
    xp = backend.xp
    done = like(backend, positions(backend, path), path) / count
    # A bridge is pinned at its ends, so a change there gets a little help.
    room = xp.maximum(4 * done * (1 - done), 2 / count) if null == "constant" else xp.ones_like(count)
    yield path / xp.sqrt(count * xp.sqrt(xp.sqrt(room)))

    # Episodes and waves cancel in the path as a whole, so its windows get a small share of alpha.
    wide = pad(backend, path, 32, 32, mode="edge")
    for width in (4, 8, 16, 32):
        before, after = path - wide[32 - width :][: len(path)], wide[32 + width :][: len(path)] - path
        yield after * (0.32 / width**0.5)
        if width > 4:
            yield (after - before) * (0.31 / (2 * width) ** 0.5)
