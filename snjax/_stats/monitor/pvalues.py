"""From the evidence after each step to a p-value that is valid at every look: one over the largest Bayes factor so far.

For series that are monitored jointly, half of the prior weight is on a change in any one of them, and half on a change
in their mean, which shows a weak change that they share. A mean of Bayes factors keeps the level however the series
depend on each other (Vovk and Wang, 2021).
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.columns import like, ratio

MOST_EVIDENCE = 69.0
"""The cap on the log Bayes factor. Its p-value is about 1e-30, which float32 can still hold."""


class Pvalues(NamedTuple):
    """The p-values of a monitored series, or of a group of series that are monitored jointly.

    Attributes:
        pvalues: The p-value after each step. It stands still while there can be no test.
        tested: One at the steps at which there can be a test, and otherwise zero.
        age: The age in steps of the likeliest change after each step.
        pvalue: The least p-value so far.
    """

    pvalues: Float[Array, "time series"]
    tested: Int[Array, "time series"]
    age: Float[Array, "time series"]
    pvalue: Float[Array, " series"]


def pvalues_of(backend: Primitives, pvalue: Array, evidence: Array, age: Array, **of_group: Array) -> Pvalues:
    """Turn the log Bayes factors after each step, `evidence`, into p-values that never rise.

    `pvalue` is the least p-value before these steps. For a group of series, `of_group` holds the further inputs of
    `_pooled`.
    """
    xp = backend.xp
    evidence, age = _pooled(backend, evidence, age, **of_group) if of_group else (evidence, age)
    untested = xp.isnan(evidence)
    peaks = backend.cummax(xp.where(untested, 0, xp.minimum(evidence, MOST_EVIDENCE)))
    pvalues = xp.minimum(xp.exp(-peaks), pvalue).astype("float32")  # as they are stored, so that the last is `pvalue`
    return Pvalues(pvalues, (~untested).astype("int8"), age, pvalues[-1])


def _pooled(
    backend: Primitives, evidence: Array, age: Array, fatal: Array, mean_evidence: Array, mean_age: Array
) -> tuple[Array, Array]:
    """A group's log Bayes factor and the age of its likeliest change, from those of its channels and of their mean.

    A channel that cannot be tested is left out, unless its fault is `fatal` to the group.
    """
    xp, shape = backend.xp, (len(evidence), math.prod(evidence.shape[1:-1]), evidence.shape[-1])
    evidence, age = evidence.reshape(shape), age.reshape(shape)
    tested = ~xp.isnan(evidence)
    count = like(backend, tested.sum(1), age)
    usable = (count > 0) & (tested | (fatal.reshape(shape[1:]) == 0)).all(1)
    # Each channel's share of the prior is taken into its evidence, and the mean becomes one more channel.
    shares = xp.where(tested, evidence - xp.log(xp.maximum(count, 1))[:, None], -np.inf)
    shares = xp.concatenate([shares, xp.nan_to_num(mean_evidence)[:, None]], 1)
    top = shares.max(1, keepdims=True)
    likeliest = like(backend, shares >= top, age)
    age = ratio(backend, (likeliest * xp.concatenate([age, mean_age[:, None]], 1)).sum(1), likeliest.sum(1))
    return xp.where(usable, top[:, 0] + xp.log(xp.exp(shares - top).sum(1) / 2), np.nan), age
