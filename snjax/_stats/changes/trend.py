"""The least-squares slope, with a confidence interval and a p-value.

With the centred bin means x and times t, the slope is b = sum(t x) / sum(t^2). The noise model gives the variance of
that contrast and its degrees of freedom. One Student's t gives both the interval and the p-value, so they agree.
"""

import math
from dataclasses import dataclass
from functools import reduce
from statistics import NormalDist
from typing import ClassVar, NamedTuple

import numpy as np
from jaxtyping import Float

from snjax._core.arrays import Array, Fields
from snjax._core.job import Prepared
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like
from snjax._stats.method import LEAST_PVALUE
from snjax._stats.noise.model import NoiseModel
from snjax._stats.preprocessing.bins import Binned
from snjax._stats.spectrum.contrasts import jumpless_residuals, unit_length
from snjax._stats.student import VarianceEstimate, squared_score, squared_t

POWER = 0.8
"""The power of the test for a trend at the slope that is reported as `detectable`."""


class Slope(NamedTuple):
    """A slope, and one or more standard errors with their degrees of freedom. The most cautious of them is used."""

    slope: Float[Array, " series"]
    standard_error: Float[Array, "estimates series"]
    df: Float[Array, "estimates series"]


def slope_of(backend: Primitives, data: Binned, noise: NoiseModel) -> Fields:
    """Fit a line to the bins by least squares, and return the fields of its `Slope`."""
    xp, bins = backend.xp, data.bins
    line, length = unit_length(backend, bins.centred(backend, bins.means(backend, data.times)))
    variances, contrast = noise.change_variances(backend, line, data), (line * bins.centred(backend)).sum(0)
    value, df = (
        xp.stack([part.reshape(-1) + xp.zeros_like(contrast) for part in parts])
        for parts in zip(*variances, strict=True)
    )
    # A perfect line must leave the gradient finite.
    return Slope(contrast / length, xp.sqrt(value + EPSILON**2) / length, df)._asdict()


def slope_beside_covariates(backend: Primitives, data: Binned, noise: NoiseModel) -> Fields:
    """The fields of a `Slope`, and the `white_error` that it would have if the residuals were independent."""
    bins, found = data.bins, slope_of(backend, data, noise)
    line, length = unit_length(backend, bins.centred(backend, bins.means(backend, data.times)))
    residuals = jumpless_residuals(backend, bins.centred(backend), line, bins.count)
    variance = (residuals**2).sum(0) / like(backend, bins.count - 2, line)
    return found | {"white_error": backend.xp.sqrt(variance + EPSILON**2) / length}


def rescaled(backend: Primitives, slope: Array, standard_error: Array, df: Array) -> Prepared:
    """Scale a `Slope` from earlier jobs to order one, as the first half of a job whose kernel is a `SlopeTest`."""
    xp = backend.xp
    known = xp.isfinite(slope) & xp.isfinite(standard_error).all(0)
    unit = backend.stop_gradient(xp.where(known, xp.abs(slope) + standard_error.max(0), 1))
    slope, error = (xp.where(known, each, 1) / xp.where(unit > 0, unit, 1) for each in (slope, standard_error))
    found = Slope(slope, xp.maximum(error, EPSILON), xp.where(known, df, 9))
    return Prepared.unscreened(backend, found, xp.where(known, unit, np.nan))


@dataclass(frozen=True)
class SlopeTest:
    """Student's t-test of a slope, with its confidence interval and the smallest slope that it could detect.

    Attributes:
        level: The confidence level of the interval.
        alpha: The significance level at which the detectable slope is found.
        sign: The sign of the slopes in the alternative, or zero for both.
    """

    level: float
    alpha: float
    sign: int = 0

    in_units: ClassVar = ("slope", "margin", "detectable")

    def __call__(self, backend: Primitives, found: Slope) -> Fields:
        """The `slope` and its `pvalue`, the `margin` from it to a bound of its interval, and the `detectable` slope."""
        slope, standard_error, df = found
        xp, sides = backend.xp, 1 if self.sign else 2

        def margin(probability: float) -> Array:
            """The quantile of the slope's error at this probability, for each estimate of its variance."""
            z = NormalDist().inv_cdf(probability)
            return math.copysign(1, z) * xp.sqrt(squared_t(backend, z**2 + EPSILON**2, df)) * standard_error

        squares = squared_score(backend, slope / standard_error, VarianceEstimate(xp.ones_like(df), df))
        score = xp.sqrt(reduce(xp.minimum, squares) + EPSILON**3)
        score = self.sign * xp.sign(slope) * score if self.sign else score
        half_width, detectable = margin(1 - (1 - self.level) / sides), margin(1 - self.alpha / sides) + margin(POWER)
        return {
            "slope": slope,
            "margin": half_width.max(0),
            "detectable": detectable.max(0),
            "pvalue": xp.clip(sides * backend.special.ndtr(-score), LEAST_PVALUE, 1),
        }


def fit_line(backend: Primitives, data: Binned, noise: NoiseModel, test: SlopeTest) -> Fields:
    """Fit the slope and test it in a single kernel, where nothing has to adjust it in between."""
    return test(backend, Slope(**slope_of(backend, data, noise)))
