"""The likelihood of a series' modes if its mean changes, and sums of likelihoods."""

import math

from jaxtyping import Float, Int

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like
from snjax._stats.cosines import look_up
from snjax._stats.spectrum.alternatives import Alternatives
from snjax._stats.spectrum.family import projected, weighed

SIZE = 30
"""The expected square of a change, in standard errors."""


def log_sum_exp(backend: Primitives, logs: Float[Array, " terms *rest"]) -> Float[Array, "*rest"]:
    """The logarithm of the sum of the exponentials."""
    xp = backend.xp
    top = xp.floor(logs.max(0))  # whole, so that no gradient flows through the maximum
    return top + xp.log(xp.exp(xp.maximum(logs - top, -60)).sum(0))  # smaller terms would be slow, and add nothing


def log_factor(
    backend: Primitives,
    gains: Float[Array, "shapes *spectra series"],
    kinds: Alternatives,
    count: Int[Array, " series"],
    y: Float[Array, "modes series"],
) -> Float[Array, "*spectra series"]:
    """The Bayes factor for any of the changes, from what each adds to the log-likelihood."""
    prior = look_up(backend, kinds.log_prior, count, y)
    return log_sum_exp(backend, gains + prior[:, *[None] * (gains.ndim - 2)]) - math.log(1 + SIZE) / 2


def log_bayes_factors(
    backend: Primitives,
    y: Float[Array, "modes series"],
    count: Int[Array, " series"],
    kinds: Alternatives,
    rows: Values = slice(None),
) -> Float[Array, "spectra series"]:
    """Under those `rows` of the family, the log-likelihood of the modes' direction with a change, less that without."""
    xp, patterns = backend.xp, like(backend, kinds.patterns(len(y)), y)
    along = projected(backend, patterns, y, count, rows)
    sizes = projected(backend, patterns**2, xp.ones_like(y), count, rows)
    explained = along**2 / (sizes * weighed(backend, y**2, count)[rows] + EPSILON**3)
    gains = xp.log(1 - SIZE / (1 + SIZE) * xp.minimum(explained, 1)) * like(backend, (1 - count) / 2, y)
    return log_factor(backend, gains, kinds, count, y)
