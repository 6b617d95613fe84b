"""The statistic of the calibrated test, as docs/method.md explains it."""

from typing import NamedTuple

import numpy as np

from snjax._stats.cells import Cells
from snjax._stats.columns import EPSILON, like, pad, positions, supremum
from snjax._stats.noise import P, estimate_noise
from snjax._types import Array
from snjax.backend import Backend

BLOCK = 8
"""Cells in a block, within which seven interleaved sign patterns contrast the noise."""
WIN, HAAR = (4, 8, 16, 32), (8, 16, 32)


class Cusum(NamedTuple):
    """A self-normalized CUSUM.

    Attributes:
        path: The running sum of the cells from zero, in units in which each cell's noise is one.
        noise: The noise of the cells in the same units.
    """

    statistic: Array
    persistence: Array
    path: Array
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
    rho = xp.minimum(noise.persistence, 1 - P["cap"] / xp.sqrt(count))
    weight = noise.weight / noise.weight.mean(0)
    unevenness = xp.sqrt(((weight - 1) ** 2).mean(0) + EPSILON)
    weight = inside * weight * xp.sqrt(xp.sqrt(weight)) if P["q"] == 1.25 else inside * weight ** P["q"]

    def whiten(x: Array) -> Array:
        first = xp.sqrt(1 - rho**2) if null == "constant" else 1 - rho
        return weight * xp.concatenate([first * x[:1], x[1:] - rho * x[:-1]])

    signal, constant, copy = whiten(centred), whiten(share), whiten(noise.values)
    level = -signal.sum(0) / constant.sum(0) if null == "constant" else mean + cells.level
    normalizer = xp.sqrt(contrast_variance(backend, copy, count) / cells.kept + EPSILON**2)
    path = pad(backend, backend.cumsum((signal + level * constant) / normalizer), 1, 0)

    # Short episodes and waves cancel in the path as a whole, so windows of it get a small share of alpha.
    local = xp.exp(-P["mu"] * unevenness)
    scans = [path / xp.sqrt(count), *(local * scan for scan in _window_scans(backend, path))]
    peak = supremum(backend, xp.stack([supremum(backend, scan, temperature) for scan in scans]), temperature)
    doubt = P["b"] * (100 / count) ** P["be"] * rho + P["un"] * unevenness
    return Cusum(peak * xp.exp(-doubt), noise.persistence, path, copy / normalizer)


def contrast_variance(backend: Backend, noise: Array, count: Array) -> Array:
    """The mean square of the seven sign contrasts of each block, for one cell.

    With the block's sum, the contrasts are an orthogonal basis, so Parseval's identity spares computing them.
    """
    member = np.arange(len(noise)) // BLOCK
    sums = backend.matmul(like(backend, member == np.unique(member)[:, None], noise), noise)
    return (BLOCK * (noise**2).sum(0) - (sums**2).sum(0)) / ((BLOCK - 1) * count)


def _window_scans(backend: Backend, path: Array) -> list[Array]:
    """The sum in each window, and its difference from the next window's, each per unit of its noise."""
    reach = max(WIN + HAAR)
    path = pad(backend, path, reach, reach, mode="edge")
    sums = {width: path[width:] - path[:-width] for width in WIN + HAAR}
    return [
        *(sums[width] * (P["ms"] / width**0.5) for width in WIN),
        *((sums[width][width:] - sums[width][:-width]) * (P["haar"] / (2 * width) ** 0.5) for width in HAAR),
    ]
