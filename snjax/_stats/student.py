"""Student's t in elementary functions, which are fast and have gradients on every backend.

A t with f degrees of freedom is about as likely to be exceeded as the standard normal score z with

    z^2 = c log(1 + t^2 / f),    c = f ((8 f + 1) / (8 f + 3))^2.

That is Wallace's approximation. It gives too small a z, and so errs on the side of caution. With the one or two
degrees of freedom of two or three replicates, it errs too far: the 5% point of t for f = 1 would be 17.6, and not 12.7.
The true factor grows towards f with L = log(1 + t^2 / f). So c is moved by (f - c) (L - 1) / (L + 11), a correction
that is faded out from f = 2 to 3.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives


class VarianceEstimate(NamedTuple):
    """An estimate of a variance, and its degrees of freedom."""

    value: Array
    df: Array


def squared_score(backend: Primitives, estimate: Array, variance: VarianceEstimate, first_order: bool = False) -> Array:
    """The squared normal score z^2 that is as likely to be exceeded as t = estimate / sqrt(variance).

    With `first_order`, the factor c in z^2 = c log(1 + t^2 / f) is f - 1/2. That is its expansion to first order in 1 /
    f, and is slightly smaller.
    """
    df, log = variance.df, backend.xp.log1p(estimate**2 / (variance.df * variance.value))
    return log * (df - 0.5 if first_order else _factor(df) + _correction(backend, df) * (1 - 12 / (log + 11)))


def squared_margin(backend: Primitives, level: float, variance: VarianceEstimate) -> Array:
    """t^2 times the variance: the squared half-width of a two-sided interval at this confidence level."""
    return squared_t(backend, normal_quantile(level) ** 2, variance.df) * variance.value


def squared_t(backend: Primitives, square: Values, df: Array) -> Array:
    """The square of Student's t, with `df` degrees of freedom, whose normal score has the given `square`."""
    return df * backend.xp.expm1(_log_of_score(backend, square, df))


def tube_probability(
    backend: Primitives, square: Array, df: Array, length: Array, n_paths: Values = 1, common: bool = False
) -> Array:
    """Hotelling's bound on the chance that |t| exceeds u anywhere along some paths, from the `square` of u's score.

    It is the chance at the start of each path, plus the expected number of upcrossings along their whole `length` L:
    (L / pi) (1 + u^2 / f)^(-(f - 1) / 2). With one `common` estimate of the variance all along, the power is -f / 2.
    """
    xp = backend.xp
    at_start = 2 * backend.special.ndtr(-xp.sqrt(square + 1e-18))
    return n_paths * at_start + length / math.pi * xp.exp(-(df - (not common)) / 2 * _log_of_score(backend, square, df))


def normal_quantile(level: float) -> float:
    """The half-width of a two-sided interval at this confidence level, for a normal estimate of variance one."""
    return NormalDist().inv_cdf((1 + level) / 2)


def _factor(df: Array) -> Array:
    """The factor c of Wallace's approximation z^2 = c log(1 + t^2 / f), for f = `df` degrees of freedom."""
    return df * ((8 * df + 1) / (8 * df + 3)) ** 2


def _correction(backend: Primitives, df: Array) -> Array:
    """The difference f - c between the degrees of freedom and Wallace's factor, faded out from f = 2 to f = 3."""
    return backend.xp.clip(3 - df, 0, 1) * (df - _factor(df))


def _log_of_score(backend: Primitives, square: Values, df: Array) -> Array:
    """Solve for L = log(1 + t^2 / f), given the `square` z^2 of the normal score of t.

    Below three degrees of freedom, the correction to Wallace's approximation makes L the root of a quadratic.
    """
    xp, few = backend.xp, backend.xp.minimum(df, 3)
    c, e = _factor(few), _correction(backend, few)
    b = 11 * c - e - square
    return xp.where(df < 3, 22 * square / (b + xp.sqrt(b**2 + 44 * (c + e) * square)), square / _factor(df))
