"""The band of an anomaly at the level that its correction leaves, and the dates of its response.

A series can be rejected although its band never leaves out zero, since Holm's correction tests at a higher level than
its bands can have. The rise is then traced back from the largest score, and only the last time is an upper bound.
"""

from typing import NamedTuple

from jaxtyping import Bool, Float

from snjax._core.arrays import Array, Fields
from snjax._core.job import Prepared
from snjax._core.primitives import Primitives
from snjax._stats.changes.band import band, early_pvalue, tested_scores
from snjax._stats.changes.response import Response
from snjax._stats.columns import first_true, positions, unit_of
from snjax._stats.preprocessing.anomaly import Anomaly

CLEARLY = 2
"""An anomaly counts as clearly beyond chance if it would still be significant when divided by this factor."""

FEW_DF, EVIDENT = 7, 5
"""The limits for an anomaly that is plain to see, although a band from few replicates may include zero.

The replicates are few with less than FEW_DF degrees of freedom. The anomaly is plain beyond EVIDENT standard errors.
"""


class AtLevel(NamedTuple):
    """An anomaly, and the significance level of its band."""

    anomaly: Anomaly
    alpha: Float[Array, " series"]


def at_level(
    backend: Primitives, mean: Array, standard_error: Array, shown: Array, df: Array, **of_series: Array
) -> Prepared:
    """Scale the fields that `band_test` gave to order one, as the first half of the job of `band_and_onset`.

    The prepared data is an `AtLevel`. `of_series` holds `alpha` and the fields that have one value for each series.
    """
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
    """Compute the anomaly's band from `lower` to `upper`, and date its response.

    `onset` and `offset` are the estimated start and end of the response, and `latest` is an upper confidence bound for
    the onset. These three mean something only if there is a response.

    The response was traced back from `first`, and its choice may be `fragile`. `varies_early` says that the mean
    clearly varies before the end of the baseline. `evident` says that the replicates are few, and that the anomaly is
    far larger than their noise.
    """
    xp, (lower, upper) = backend.xp, band(backend, *data, baseline)
    latest = first_true(backend, (lower > 0) | (upper < 0))
    found = latest < len(lower)
    anomaly = Anomaly(*map(backend.stop_gradient, data.anomaly))
    clearest = tested_scores(backend, anomaly, baseline).argmax(0).astype(latest.dtype)
    last = xp.where(anomaly.df > 0, positions(backend, lower), 0).max(0)
    response = Response.at(backend, anomaly, xp.where(found, latest, clearest), baseline)
    bounds, onset = backend.stop_gradient(xp.stack([lower, upper])), response.onset(backend)
    return {
        "lower": lower,
        "upper": upper,
        "latest": xp.where(found, latest, last),
        "onset": onset,
        "offset": response.offset(backend, bounds, anomaly.standard_error),
        "fragile": response.is_fragile(backend, bounds, onset),
        "first": response.first,
        "varies_early": early_pvalue(backend, anomaly._replace(mean=anomaly.mean / CLEARLY), baseline) <= data.alpha,
        "evident": _is_evident(backend, anomaly),
    }


def _is_evident(backend: Primitives, data: Anomaly) -> Bool[Array, " series"]:
    """Whether the replicates are few, and the anomaly's peak is nevertheless more than EVIDENT standard errors.

    The squared standard error is averaged over time, with the squared anomaly as the weight.
    """
    squares = data.mean**2
    large = squares.max(0) * squares.sum(0) > EVIDENT**2 * (squares * data.standard_error**2).sum(0)
    return large & (data.df.sum(0) < FEW_DF * (data.df > 0).sum(0))
