"""The least-squares slope, with a confidence interval and a p-value.

With the centred bin means x and times t, the slope is b = sum(t x) / sum(t^2). The noise model gives the variance of
that contrast and its degrees of freedom. One Student's t gives both the interval and the p-value, so they agree.
"""

import math
from dataclasses import dataclass
from functools import reduce
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from snjax._core.arrays import Array, Fields
from snjax._core.job import Prepared
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON
from snjax._stats.method import LEAST_PVALUE
from snjax._stats.noise.model import NoiseModel
from snjax._stats.preprocessing.bins import Binned
from snjax._stats.spectrum.contrasts import unit_length
from snjax._stats.student import VarianceEstimate, squared_score, squared_t

POWER = 0.8
"""The chance with which the `detectable` slope is found."""


class Slope(NamedTuple):
    """A slope, and one or more standard errors with their degrees of freedom. The most cautious counts."""

    estimate: Float[Array, " series"]
    error: Float[Array, "estimates series"]
    df: Float[Array, "estimates series"]


def slope_of(backend: Primitives, data: Binned, noise: NoiseModel) -> Fields:
    """The fields of a `Slope`."""
    xp, bins = backend.xp, data.bins
    line, length = unit_length(backend, bins.centred(backend, bins.means(backend, data.times)))
    variances, contrast = noise.change_variances(backend, line, data), (line * bins.centred(backend)).sum(0)
    value, df = (
        xp.stack([part.reshape(-1) + 0 * contrast for part in parts]) for parts in zip(*variances, strict=True)
    )
    # A perfect line must leave the gradient finite.
    return Slope(contrast / length, xp.sqrt(value + EPSILON**2) / length, df)._asdict()


def rescaled(backend: Primitives, estimate: Array, error: Array, df: Array) -> Prepared:
    """The first half of a job on a `Slope` that was found before. Its `estimate` comes as one row."""
    xp = backend.xp
    known = xp.isfinite(estimate[0]) & xp.isfinite(error).all(0)
    unit = backend.stop_gradient(xp.where(known, xp.abs(estimate[0]) + error.max(0), 1))
    estimate, error = (xp.where(known, each, 1) / xp.where(unit > 0, unit, 1) for each in (estimate[0], error))
    slope, zero = Slope(estimate, xp.maximum(error, EPSILON), xp.where(known, df, 9)), xp.zeros(len(unit), "int8")
    return Prepared(slope, zero, zero, xp.where(known, unit, np.nan))


@dataclass(frozen=True)
class SlopeTest:
    """Student's t for a slope.

    Attributes:
        level: The confidence level of the interval.
        alpha: The significance level at which the detectable slope is found.
        sign: That of the slopes in the alternative, or zero for both.
    """

    level: float
    alpha: float
    sign: int = 0

    def __call__(self, backend: Primitives, slope: Slope) -> Fields:
        """The `estimate` and `pvalue`. As `error`: a bound's distance from the estimate, and the detectable slope."""
        xp, sides = backend.xp, 1 if self.sign else 2

        def margin(probability: float) -> Array:
            """That quantile of the error, for each estimate of its variance."""
            z = NormalDist().inv_cdf(probability)
            return math.copysign(1, z) * xp.sqrt(squared_t(backend, z**2 + EPSILON**2, slope.df)) * slope.error

        squares = squared_score(backend, slope.estimate / slope.error, VarianceEstimate(1 + 0 * slope.df, slope.df))
        score = xp.sqrt(reduce(xp.minimum, squares) + EPSILON**3)
        score = self.sign * xp.sign(slope.estimate) * score if self.sign else score
        half_width, detectable = margin(1 - (1 - self.level) / sides), margin(1 - self.alpha / sides) + margin(POWER)
        return {
            "estimate": slope.estimate,
            "error": xp.stack([half_width.max(0), detectable.max(0)]),
            "pvalue": xp.clip(sides * backend.special.ndtr(-score), LEAST_PVALUE, 1),
        }


def fit_line(backend: Primitives, data: Binned, noise: NoiseModel, test: SlopeTest) -> Fields:
    return test(backend, Slope(**slope_of(backend, data, noise)))
