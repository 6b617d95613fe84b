"""Trace a response back to where it left zero, from a time at which it is known to be there.

Let e be the first time from then on at which it has the share TOP of its first peak. Up to e, the model is

    m_t = b min((t - e + d)_+ / (c d), 1)^p,

with AR(1) errors as the replicates show them. So the response began d steps before e, rose for the share c of those,
and has stayed since. The start is e - d + 1, for the posterior median of d over all the `SHAPES` (c, p).
The prior on d is 1 / d, which favours no time scale. Under a flat one, the many long durations would outvote the few
short ones wherever the response is weak.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, first_true, like, pad, pick, positions

SHAPES = ((1, 1), (1, 3 / 2), (1, 2), (1 / 2, 4 / 3), (1 / 5, 4 / 3), (1 / 20, 4 / 3))
"""The shapes that a response's rise may have, each as (c, p): it rises for the share c of its duration, as a power p.

They are a straight rise, an S-shaped one without its rounded top, a parabola, and three that level off. A weak response
may stay at its level for long before it is significant. Without those three, it would be dated far too early.
"""

TOP = 0.8
"""The share of its first peak at which a response's rise is taken to end.

This value and the `SHAPES` were chosen on responses that were planted in EEG.
"""

EXACT_STEPS = 64
"""The resolution of the durations that are tried for a rise.

Every duration up to 2 * EXACT_STEPS time steps is tried. Longer ones lie 1 / EXACT_STEPS of their length apart.
"""


class Rise(NamedTuple):
    """The Bayesian model for the rise of each series' response: a curve of one of the `SHAPES`, with a duration d.

    Attributes:
        end: The position e at which the curves end, where the response reaches the share TOP of its first peak.
        roughness: One less the AR(1) coefficient of the errors.
        variance: The variance of the errors' AR(1) innovations.
        prior: For each duration, the number of starts that it stands for, over d. Zero rules it out.
    """

    end: Int[Array, " series"]
    roughness: Float[Array, " series"]
    variance: Float[Array, " series"]
    prior: Float[Array, "durations series"]

    @classmethod
    def of(
        cls,
        backend: Primitives,
        y: Float[Array, "time series"],
        starts: tuple[Array, Array],
        noise: tuple[Array, Array],
    ) -> "Rise":
        """Set up the model for a positive response y.

        `starts` holds the earliest and the latest position at which the response may start. `noise` holds the variance
        and the roughness of its errors.
        """
        xp, (earliest, latest), edges = backend.xp, starts, _edges(len(y))[:, None]
        end, rough = _end_of_rise(backend, y, latest), xp.clip(noise[1], EPSILON, 1)
        n_starts = xp.minimum(edges[1:], end + 1 - earliest) - xp.maximum(edges[:-1], end - latest)
        if isinstance(n_starts, np.ndarray):  # the durations that no series can have need no work
            n_starts = n_starts[: np.flatnonzero((n_starts > 0).any(1)).max(initial=0) + 1]
        prior = like(backend, xp.maximum(n_starts, 0), y) / like(backend, edges[1 : len(n_starts) + 1], y)
        return cls(end, rough, noise[0] * rough * (2 - rough) + EPSILON**3, prior)

    def scores(
        self, backend: Primitives, y: Float[Array, "time *copies series"]
    ) -> Float[Array, "shapes durations *copies series"]:
        """The t statistic for the height of the curve of each shape and duration, by generalized least squares.

        It is linear in y, and zero where the duration is ruled out.
        """
        xp, count = backend.xp, len(self.prior)
        edges, (slopes, heights) = (
            _edges(len(y))[: count + 1],
            (each[:, :count, :count].reshape(-1, count) for each in _curves(len(y))),
        )
        to_copies = (slice(None), *[None] * (y.ndim - 2))
        sums = pad(backend, backend.cumsum(self._innovations(backend, y).reshape(len(y), -1)), 1, 0)
        places = xp.maximum(self.end + 1 - edges[:, None], 0)[to_copies]
        between = -xp.diff(xp.take_along_axis(sums.reshape(len(sums), *y.shape[1:]), places, 0), axis=0)

        def times(weights: Array) -> Array:
            product = backend.matmul(like(backend, weights, y), between.reshape(len(between), -1))
            return product.reshape(len(weights), *y.shape[1:])

        def summed(products: Array) -> Array:
            return like(backend, (products @ np.diff(edges))[:, None], y)

        rough = self.roughness
        norm = summed(slopes**2) + 2 * rough * summed(slopes * heights) + rough**2 * summed(heights**2)
        scores = (times(slopes) + rough * times(heights)) / xp.sqrt(norm * self.variance)[to_copies]
        return xp.where((self.prior > 0)[to_copies], scores.reshape(len(SHAPES), *between.shape), 0)

    def start(
        self, backend: Primitives, scores: Float[Array, "shapes durations series *copies"], length: int
    ) -> Int[Array, " series *copies"]:
        """The posterior median of the start, on an axis of this length. It is -1 if no curve has a positive height."""
        xp, to_copies = backend.xp, (..., *[None] * (scores.ndim - 3))
        weights, top = self._posterior(backend, scores)
        cumulative = backend.cumsum(weights.reshape(len(weights), -1)).reshape(weights.shape)
        median = (cumulative < cumulative[-1] / 2).sum(0, dtype="int32")
        start = xp.maximum(self.end[to_copies] + 1 - xp.take(_edges(length)[1:], median), 0)
        return xp.where(top > 0, start, -1).astype("int32")

    def was_always_there(
        self, backend: Primitives, y: Float[Array, "time series"], scores: Float[Array, "shapes durations series"]
    ) -> Bool[Array, " series"]:
        """Whether a constant height is likelier than a rise, whose likelihood is averaged over the curves."""
        xp, (weights, top) = backend.xp, self._posterior(backend, scores)
        ones = xp.where(positions(backend, y) <= self.end, self._innovations(backend, xp.ones_like(y)), 0)
        fit = xp.maximum((ones * self._innovations(backend, y)).sum(0), 0)
        mean = weights.sum(0) / (len(SHAPES) * self.prior.sum(0))
        return fit**2 / (2 * (ones**2).sum(0) * self.variance) > top + xp.log(mean)

    def _posterior(self, backend: Primitives, scores: Array) -> tuple[Array, Array]:
        """Return the unnormalized posterior weight of each duration, and the log likelihood of the best curve.

        In the weights, each curve's likelihood is divided by that of the best.
        """
        xp, prior = backend.xp, self.prior[..., *[None] * (scores.ndim - 3)]
        squares = xp.maximum(scores, 0) ** 2
        top = squares.max((0, 1))
        return xp.exp(xp.maximum((squares - top) / 2, -60)).sum(0) * prior, top / 2

    def _innovations(self, backend: Primitives, y: Array) -> Array:
        """Whiten y for AR(1) errors, as y_t - rho y_(t-1). The first value is scaled to have the same variance."""
        xp, rough = backend.xp, self.roughness
        return xp.concatenate([y[:1] * xp.sqrt(rough * (2 - rough)), xp.diff(y, axis=0) + rough * y[:-1]])


def n_curves(length: int) -> int:
    """The number of curves, of all shapes and durations, that are tried for a rise on an axis of this length."""
    return len(SHAPES) * (len(_edges(length)) - 1)


def highest_since(
    backend: Primitives, y: Float[Array, "time series"], start: Int[Array, " series"]
) -> Float[Array, "time series"]:
    """The running maximum of y from a position on, and zero before it."""
    return backend.cummax(backend.xp.where(positions(backend, y) >= start, y, 0))


def _end_of_rise(backend: Primitives, y: Float[Array, "time series"], latest: Int[Array, " series"]) -> Array:
    """The first position from `latest` on at which y reaches the share TOP of its first peak.

    The first peak is the highest value from `latest` on, before y has fallen to half of it.
    """
    steps, highest = positions(backend, y), highest_since(backend, y, latest)
    peak = pick(backend, highest, first_true(backend, (steps >= latest) & (y < highest / 2)))
    return first_true(backend, (steps >= latest) & (highest >= TOP * peak))


@cache
def _edges(length: int) -> Int[Array, " edges"]:
    """The durations that are tried for a rise on an axis of this length, in ascending order after a zero."""
    edges = [0]
    while edges[-1] < length:
        edges.append(edges[-1] + max(1, edges[-1] // EXACT_STEPS))
    return np.array(edges, "int32")


@lru_cache(maxsize=4)
def _curves(length: int) -> tuple[Float[Array, "shapes durations edges"], Float[Array, "shapes durations edges"]]:
    """Tabulate the curve of each shape and duration, going back from its end over the intervals between the `_edges`.

    Returns the curve's mean growth in one time step within each interval, and its mean height before such a step.
    """
    back, widths = _edges(length), np.diff(_edges(length))
    durations = back[1:, None]
    curves = np.stack([np.clip((durations - back) / np.maximum(c * durations, 1), 0, 1) ** p for c, p in SHAPES])
    slopes = -np.diff(curves) / widths
    return slopes, curves[..., 1:] + slopes * (widths - 1) / 2
