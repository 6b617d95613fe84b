"""Student's t in elementary functions, which are fast and have gradients on every backend.

A t with f degrees of freedom is about as likely to be exceeded as the standard normal score z with

    z^2 = c log(1 + t^2 / f),    c = f ((8 f + 1) / (8 f + 3))^2.

That is Wallace's approximation. It gives too small a z, and so errs on the side of caution.
"""

from statistics import NormalDist
from typing import NamedTuple

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives


class VarianceEstimate(NamedTuple):
    """An estimate of a variance, and its degrees of freedom."""

    value: Array
    df: Array


def squared_score(backend: Primitives, estimate: Array, variance: VarianceEstimate, first_order: bool = False) -> Array:
    """z^2 for t = estimate / sqrt(variance). To `first_order` in 1 / f, c is f - 1/2, which is slightly less."""
    factor = variance.df - 0.5 if first_order else _factor(variance.df)
    return factor * backend.xp.log1p(estimate**2 / (variance.df * variance.value))


def squared_margin(backend: Primitives, level: float, variance: VarianceEstimate) -> Array:
    """t^2 times the variance: the squared half-width of a two-sided interval at this confidence level."""
    return squared_t(backend, normal_quantile(level) ** 2, variance.df) * variance.value


def squared_t(backend: Primitives, square: Values, df: Array) -> Array:
    """t^2, from the `square` of its normal score."""
    return df * backend.xp.expm1(log_base_of(square, df))


def log_base_of(square: Values, df: Array) -> Array:
    """log(1 + t^2 / f), from the `square` of t's normal score."""
    return square / _factor(df)


def normal_quantile(level: float) -> float:
    """The half-width of the same interval for a known variance of one."""
    return NormalDist().inv_cdf((1 + level) / 2)


def _factor(df: Array) -> Array:
    return df * ((8 * df + 1) / (8 * df + 3)) ** 2
