"""One p-value for many channels, under any correlation between them.

It is the harmonic mean of two: one for a large change in a few channels, and one for a small change in many.
"""

import numpy as np
from jaxtyping import Float

from snjax._core.arrays import Array, Fields
from snjax._core.job import Prepared
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like, positions
from snjax._stats.cusum.tuning import BLOCK, FAR_TAIL_DOUBT, MOST_CHANNELS
from snjax._stats.method import LEAST_PVALUE, answer


def evidence(
    backend: Primitives, fields: Fields, area_pvalue: Float[Array, " series"], noise: Float[Array, "cells series"]
) -> Float[Array, "rows series"]:
    """What the pool needs of a channel, as rows: p-value, persistence, the area's p-value, the sign contrasts."""
    patterns = np.ones((1, 1))
    while len(patterns) < BLOCK:
        patterns = np.block([[patterns, patterns], [patterns, -patterns]])
    blocks = np.kron(np.eye(-(-len(noise) // BLOCK)), patterns[1:])[:, : len(noise)]
    contrasts = backend.matmul(like(backend, blocks, noise), noise)
    return backend.xp.concatenate([backend.xp.stack([fields["pvalue"], fields["persistence"], area_pvalue]), contrasts])


def prepare_pool(backend: Primitives, rows: Float[Array, "rows series"]) -> Prepared:
    return Prepared((rows,), *[backend.xp.zeros(rows.shape[1], "int8")] * 2)


def pool(backend: Primitives, rows: Float[Array, "rows series"], *, channels: int) -> Fields:
    """Pool the evidence of the channels, which is NaN for those that were not tested."""
    xp = backend.xp
    rows = rows.reshape(channels, len(rows) // channels, rows.shape[1])
    tested = ~xp.isnan(rows[:, 0])
    count = like(backend, xp.maximum(tested.sum(0), 1), rows)
    pvalue = _simes(backend, rows[:, 0], count)
    persistence = xp.where(tested, rows[:, 1], 0).sum(0) / count
    if rows.shape[1] > 2:
        few = pvalue * count ** (FAR_TAIL_DOUBT * xp.maximum(persistence, 0) ** 2)
        scores = (
            backend.special.ndtri(xp.where(tested, xp.maximum(rows[:, 2], LEAST_PVALUE), 1) / 2) ** 2
        )  # chi-square, of one degree
        many = _mean_score_pvalue(backend, scores.sum(0) / count, xp.where(tested[:, None], rows[:, 3:], 0), count)
        pvalue = xp.where(count > 1, 2 / (1 / few + 1 / xp.maximum(many, LEAST_PVALUE)), pvalue)
    pvalue = xp.where(tested.any(0), xp.clip(pvalue, LEAST_PVALUE, 1), np.nan)
    return answer(backend, -xp.log10(pvalue), pvalue, xp.where(tested.any(0), persistence, np.nan))


def _simes(
    backend: Primitives, pvalues: Float[Array, "channels series"], count: Float[Array, " series"]
) -> Float[Array, " series"]:
    xp = backend.xp
    ascending = xp.sort(xp.where(xp.isnan(pvalues), 1, pvalues), axis=0)
    rank = like(backend, positions(backend, pvalues) + 1, pvalues)
    return (ascending * count / xp.minimum(rank, count)).min(0)


def _mean_score_pvalue(
    backend: Primitives,
    mean: Float[Array, " series"],
    contrasts: Float[Array, "channels contrasts series"],
    count: Float[Array, " series"],
) -> Float[Array, " series"]:
    """The mean score is a quadratic form in the channels' correlation R: match its three moments to a chi-square.

    The channels share their sign patterns, so the contrasts are samples with that same correlation.
    """
    xp = backend.xp
    samples = contrasts.shape[1]
    rows = (contrasts / xp.sqrt((contrasts**2).sum(1, keepdims=True) * count + EPSILON)).transpose(2, 0, 1)
    columns = rows.transpose(0, 2, 1)
    # Either product has the eigenvalues of R / count, so take the smaller.
    gram = backend.matmul(rows, columns) if len(contrasts) < samples else backend.matmul(columns, rows)

    # The traces of the second and third power, less what sampling alone adds to them.
    second = xp.maximum((gram**2).sum((1, 2)) - (1 - 1 / count) / samples, 1 / count)
    third = (backend.matmul(gram, gram) * gram).sum((1, 2)) - 3 * second / samples - 1 / samples**2
    second = second + 1 / MOST_CHANNELS
    freedom = second**3 / xp.clip(third, second**2, second**1.5) ** 2
    chi_square = xp.maximum(freedom + (mean - 1) * xp.sqrt(freedom / second), EPSILON)
    return backend.special.gammaincc(freedom / 2, chi_square / 2)
