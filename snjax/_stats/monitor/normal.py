"""What is normal for a series, by its history: its level, its spread, and the seasonal cycles of both.

A cycle is a table with a row for each of some evenly spaced phases, and is interpolated linearly between them. A cycle
of a whole number of steps has a phase for each step, unless it is very long, and its table then holds the phases'
means. The normal is fixed once the history has ended, so that it cannot absorb a change.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like, mean_where, quantiles, ratio

MOST_PHASES, LONG_CYCLE_PHASES = 200, 73
"""A cycle of more than `MOST_PHASES` steps gets `LONG_CYCLE_PHASES` phases, which in a year are five days apart."""

SPIKE = 5
"""A value is clipped at so many times the spread, so that one spike leaves no trace in the normal."""

PASSES = 4
"""The number of times that the estimate of a cycle is refined by the local means of its residuals."""

PRIOR_VALUES, LEAST_VARIANCE = 10, 0.1
"""The variance at a phase is shrunk towards the overall variance, as if by PRIOR_VALUES further values.

It is at least the share LEAST_VARIANCE of the overall variance.
"""

WILDEST = 1e12
"""Anomalies are clipped to this size, whose square float32 can hold."""


class Normal(NamedTuple):
    """The normal of each series. Without a seasonal cycle, there is a single phase.

    Attributes:
        origin: The median of the history, from which the values are measured.
        unit: The spread of the anomalies, in which they are measured. It is zero if the history has no noise.
        cycle: The mean at each phase, in that unit.
        phase_variance: The variance at each phase, as a multiple of the overall one.
        phase_count: The number of values on which each mean rests.
    """

    origin: Float[Array, " series"]
    unit: Float[Array, " series"]
    cycle: Float[Array, "phases series"]
    phase_variance: Float[Array, "phases series"]
    phase_count: Float[Array, "phases series"]


class Anomalies(NamedTuple):
    """Values less their normal, in its unit. They are NaN at gaps, and at phases that the history hardly covers.

    Attributes:
        values: The anomalies.
        seasonal: The factor on their variance that is due to the season.
        fitting: The factor on it that is due to the error of the cycle: below one in the history, and above one later.
    """

    values: Float[Array, "time series"]
    seasonal: Float[Array, "time series"]
    fitting: Float[Array, "time series"]


def phases_in(period: float | None) -> int:
    """The number of phases, or rows, in the table of a seasonal cycle of `period` steps."""
    return 1 if period is None else round(period) if period <= MOST_PHASES else LONG_CYCLE_PHASES


def normal_of(
    backend: Primitives, x: Float[Array, "time series"], place: Float[Array, "time _"], phases: int
) -> Normal:
    """Estimate the `Normal` from the history `x`. `place` is each step's position among the cycle's `phases`."""
    xp, valid = backend.xp, ~backend.xp.isnan(x)
    (origin,) = quantiles(backend, x, 0.5)
    x = xp.where(valid, x - origin, 0)
    distinct = x != 0
    unit = _spread(backend, x, distinct)
    x = xp.clip(ratio(backend, x, unit), -WILDEST, WILDEST)

    # Each value belongs to the two nearest phases, with the weights of a linear interpolation.
    distance = (place[:, :1].sum(1) - like(backend, np.arange(phases)[:, None], x)) % phases
    nearness = xp.maximum(1 - distance, 0) + xp.maximum(1 - (phases - distance), 0)
    count = backend.matmul(nearness, like(backend, valid, x))
    cycle, residuals, spread = xp.zeros_like(count), x, xp.ones_like(unit)
    for _ in range(PASSES if phases > 1 else 1):
        cycle += ratio(backend, backend.matmul(nearness, xp.clip(residuals, -SPIKE * spread, SPIKE * spread)), count)
        residuals = xp.where(valid, x - backend.matmul(nearness.T, cycle), 0)
        spread = _spread(backend, residuals, distinct) if phases > 1 else spread

    squares = xp.minimum(ratio(backend, residuals, spread) ** 2, SPIKE**2)
    squares, smooth = ratio(backend, squares, mean_where(backend, squares, valid)), like(backend, _smoother(phases), x)
    variance = backend.matmul(smooth, backend.matmul(nearness, squares)) + PRIOR_VALUES
    variance = xp.maximum(variance / (backend.matmul(smooth, count) + PRIOR_VALUES), LEAST_VARIANCE)
    return Normal(
        origin, xp.where(spread > 10 * EPSILON, unit * spread, 0), ratio(backend, cycle, spread), variance, count
    )


def anomalies(
    backend: Primitives, x: Float[Array, "time series"], place: Float[Array, "time _"], normal: Normal, in_history: bool
) -> Anomalies:
    """Subtract the `normal` from the values `x`, each of which lies at a `place` among the phases of the cycle.

    `in_history` says whether these are the values from which the normal was estimated.
    """
    xp = backend.xp
    mean, variance, count = (interpolated(backend, table, place) for table in normal[2:])
    known = (count > 1.25) if in_history else (count >= 1)  # a lone value is its own mean, and so shows no noise
    values = ratio(backend, xp.where(xp.isnan(x), 0, x - normal.origin), normal.unit) - mean
    values = xp.where(known & ~xp.isnan(x), xp.clip(values, -WILDEST, WILDEST), np.nan)
    fitting = 1 + (-1 if in_history else 1) / xp.where(known, count, 2)
    return Anomalies(values, xp.broadcast_to(variance, x.shape), xp.broadcast_to(fitting, x.shape))


def _spread(backend: Primitives, x: Float[Array, "time series"], counted: Bool[Array, "time series"]) -> Array:
    """A robust measure of scale: the 90% quantile of the absolute values that are `counted`.

    Values at the median are not counted, since in a series of rare events they are nearly all.
    """
    xp = backend.xp
    return xp.nan_to_num(quantiles(backend, xp.where(counted, xp.abs(x), np.nan), 0.9)[0])


def _smoother(phases: int) -> Float[Array, "phases phases"]:
    """Gaussian weights on the neighbours of each phase, with a standard deviation of a twentieth of the cycle."""
    apart = np.abs((np.arange(phases)[:, None] - np.arange(phases)) / phases)
    return np.exp(-((20 * np.minimum(apart, 1 - apart)) ** 2) / 2)


def interpolated(backend: Primitives, table: Float[Array, "phases series"], place: Float[Array, "time _"]) -> Array:
    """Interpolate a cycle's `table` linearly at each step's `place`. A table of a single phase is returned as it is."""
    xp = backend.xp
    if len(table) == 1:
        return table
    below = xp.floor(xp.nan_to_num(place))
    first, second = (xp.take_along_axis(table, (below.astype("int32") + i) % len(table), 0) for i in (0, 1))
    return first + (place - below) * (second - first)
