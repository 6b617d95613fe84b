"""Where the anomaly starts to leave zero.

The first significant time comes late, by as long as the response takes to outgrow the noise. So it is traced back.
Its rise ends at e, the first time at which it has reached the share TOP of its first peak. Up to there the model is

    m_t = b max(1 - (e - t) / d, 0)^POWER,

with AR(1) errors as the replicates show them. The onset is e - d + 1, for the posterior median of the duration d.
It lies between the end of the baseline and the first significant time.

A series can be rejected although its band never leaves out zero, since Holm's correction tests at a higher level than
its bands can have. The rise is then traced back from the largest score, and only the last time is an upper bound.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from snjax._core.arrays import Array, Fields
from snjax._core.job import Prepared
from snjax._core.primitives import Primitives
from snjax._stats.changes.band import band, early_pvalue, tested_scores
from snjax._stats.columns import EPSILON, first_true, like, pad, pick, positions, unit_of
from snjax._stats.preprocessing.anomaly import Anomaly
from snjax._stats.preprocessing.prefix_sums import summed_before

POWER, TOP = 4 / 3, 0.8
"""A rise between a straight one and an S-shaped one, without its rounded top. Chosen on responses planted in EEG."""

EXACT_STEPS = 64
"""Every duration up to so many steps is tried. Longer ones lie 1 / EXACT_STEPS of their length apart."""

CLEARLY = 2
"""An anomaly that would still be significant if it were so many times smaller is beyond chance."""

FEW_DF, EVIDENT = 7, 5
"""With fewer degrees of freedom than the first number, a band can hold an anomaly that is plain to see: one of more
standard errors than the second."""


class AtLevel(NamedTuple):
    """An anomaly, and the significance level of its band."""

    anomaly: Anomaly
    alpha: Float[Array, " series"]


def at_level(
    backend: Primitives, mean: Array, standard_error: Array, shown: Array, df: Array, **of_series: Array
) -> Prepared:
    """Scale what `band_test` gave to order one, as `AtLevel`. `of_series` are its other fields, and `alpha`."""
    xp, valid = backend.xp, backend.xp.isfinite(mean)
    mean, error = xp.where(valid, mean, 0), xp.where(valid, standard_error, 0)
    unit = unit_of(backend, xp.abs(mean) + error)
    unit = xp.where(unit > 0, unit, 1)
    of_series = {name: xp.where(valid.any(0), value, 0.5) for name, value in of_series.items()}  # a harmless value
    alpha = of_series.pop("alpha")
    error, shown = (xp.where(valid, each, 1) for each in (error / unit, shown))
    anomaly = Anomaly(mean / unit, error, shown, xp.where(valid, df, 0), **of_series)
    return Prepared.unscreened(backend, AtLevel(anomaly, alpha), unit)


def band_and_onset(backend: Primitives, data: AtLevel, baseline: range) -> Fields:
    """The band from `lower` to `upper`; `latest` and `onset`, if there is a response; and two fields for warnings.

    `varies_early` says that the mean clearly varies before the end of the baseline. `evident` says that the replicates
    are few, and that the anomaly is far larger than their noise.
    """
    xp, (lower, upper) = backend.xp, band(backend, *data, baseline)
    latest = first_true(backend, (lower > 0) | (upper < 0))
    found = latest < len(lower)
    anomaly = Anomaly(*map(backend.stop_gradient, data.anomaly))
    clearest = tested_scores(backend, anomaly, baseline).argmax(0).astype(latest.dtype)
    last = xp.where(anomaly.df > 0, positions(backend, lower), 0).max(0)
    return {
        "lower": lower,
        "upper": upper,
        "latest": xp.where(found, latest, last),
        "onset": _start_of_rise(backend, anomaly, xp.where(found, latest, clearest), baseline),
        "varies_early": early_pvalue(backend, anomaly._replace(mean=anomaly.mean / CLEARLY), baseline) <= data.alpha,
        "evident": _is_evident(backend, anomaly),
    }


def _is_evident(backend: Primitives, data: Anomaly) -> Bool[Array, " series"]:
    """Whether few replicates have a large anomaly, against their variance averaged over time with the weights m_t^2."""
    squares = data.mean**2
    large = squares.max(0) * squares.sum(0) > EVIDENT**2 * (squares * data.standard_error**2).sum(0)
    return large & (data.df.sum(0) < FEW_DF * (data.df > 0).sum(0))


def _start_of_rise(
    backend: Primitives, data: Anomaly, latest: Int[Array, " series"], baseline: range
) -> Int[Array, " series"]:
    """The position of the onset, by the model at the top of this file. `latest` is the first significant time."""
    xp, valid, steps = backend.xp, data.df > 0, positions(backend, data.mean)
    y = _filled(backend, data.mean, valid) * xp.sign(pick(backend, data.mean, latest))
    end = _end_of_rise(backend, y, latest)

    # The innovations y_t - rho y_(t-1), back in time from the end, and summed between the durations that are tried.
    edges, slopes, heights = _rises(len(y))
    rough = xp.clip(data.roughness, EPSILON, 1)
    before = pad(backend, y[:-1], 1, 0)
    sums = summed_before(backend, y - before + rough * before)
    innovations = -xp.diff(xp.take_along_axis(sums, xp.maximum(end + 1 - edges[:, None], 0), 0), axis=0)
    widths, durations = np.diff(edges), edges[1:, None]

    def times(weights: Array) -> Array:
        return backend.matmul(like(backend, weights, y), innovations)

    def summed(products: Array) -> Array:
        return like(backend, (products @ widths)[:, None], y)

    fit = xp.maximum(times(slopes) + rough * times(heights), 0)
    norm = summed(slopes**2) + 2 * rough * summed(slopes * heights) + rough**2 * summed(heights**2)
    variance = xp.where(valid, data.standard_error**2, 0).sum(0) / like(backend, xp.maximum(valid.sum(0), 1), y)
    log_likelihood = fit**2 / (2 * norm * (variance * rough * (2 - rough) + EPSILON**3))

    earliest = xp.where(latest < baseline.stop, 0, baseline.stop)
    log_likelihood = xp.where((durations > end - latest) & (durations <= end + 1 - earliest), log_likelihood, -1e30)
    posterior = backend.cumsum(like(backend, widths[:, None], y) * xp.exp(log_likelihood - log_likelihood.max(0)))
    duration = xp.where(posterior >= posterior[-1] / 2, durations, len(y)).min(0)
    return xp.minimum(first_true(backend, valid & (steps > end - duration) & (steps >= earliest)), latest)


def _filled(backend: Primitives, y: Float[Array, "time series"], valid: Bool[Array, "time series"]) -> Array:
    """Fill each gap with the last value before it."""
    xp = backend.xp
    return backend.if_any(
        ~valid, lambda: xp.take_along_axis(y, backend.cummax(xp.where(valid, positions(backend, y), 0)), 0), lambda: y
    )


def _end_of_rise(backend: Primitives, y: Float[Array, "time series"], latest: Int[Array, " series"]) -> Array:
    """The first peak is the highest value from `latest` on, before y has fallen to half of it."""
    xp, steps = backend.xp, positions(backend, y)
    highest = backend.cummax(xp.where(steps >= latest, y, 0))
    peak = pick(backend, highest, first_true(backend, (steps >= latest) & (y < highest / 2)))
    return first_true(backend, (steps >= latest) & (highest >= TOP * peak))


def _rises(length: int) -> tuple[Array, Array, Array]:
    """Zero and the durations; and for each duration a row with its rise, between one duration and the next.

    There it grows by a mean `slope` in a step, from a mean `height` before that step.
    """
    edges = [0]
    while edges[-1] < length:
        edges.append(edges[-1] + max(1, edges[-1] // EXACT_STEPS))
    back = np.array(edges, "int32")
    rises, widths = np.maximum(1 - back / back[1:, None], 0) ** POWER, np.diff(back)
    slopes = -np.diff(rises) / widths
    return back, slopes, rises[:, 1:] + slopes * (widths - 1) / 2
