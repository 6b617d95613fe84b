"""The distribution of the CUSUM statistic on white noise, from the table that scripts/calibrate.py writes."""

import json
from functools import cache
from importlib.resources import files

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.columns import like
from snjax._stats.preprocessing.binning import MOST_BINS


def sf(
    backend: Primitives,
    statistic: Float[Array, " series"],
    count: Int[Array, " series"],
    null: str,
    measure: str = "statistic",
) -> Float[Array, " series"]:
    """P(T > `statistic`) on `count` bins of white noise, for the `measure` "statistic" or "area" of a `Cusum`.

    The log-odds are linear in the statistic's logarithm between the quantiles, and beyond them.
    """
    xp = backend.xp
    knots, bends, start = _table(f"{null} {measure}")
    beyond = xp.log(xp.maximum(statistic, 1e-3)) - like(backend, knots, statistic)[:, count]
    bends = like(backend, bends, statistic)[:, count]
    log_odds = start + bends[0] * beyond[0] + (bends[1:] * xp.maximum(beyond[1:], 0)).sum(0)
    return xp.exp(-xp.logaddexp(0, -log_odds))


@cache
def _table(name: str) -> tuple[Float[Array, "knots counts"], Float[Array, "knots counts"], float]:
    """Read the null distribution of this `name` as a piecewise linear function from log statistic to log-odds.

    Returns the knots (the log-quantiles) and the change of slope at each, with a column for each count of bins, and the
    log-odds at the first knot.
    """
    table = json.loads(files(__package__).joinpath("null_distribution.json").read_text())
    chance = np.array(table["tail_probabilities"])
    log_odds = np.log(chance / (1 - chance))
    rows = np.array(table[name])  # bins, the quantiles, the tail's exponent

    every = np.log(np.arange(MOST_BINS + 1).clip(1))
    *knots, exponent = (np.interp(every, np.log(rows[:, 0]), column) for column in np.log(rows[:, 1:]).T)
    slopes = np.vstack([np.diff(log_odds)[:, None] / np.diff(knots, axis=0), -np.exp(exponent)])
    return np.array(knots), np.diff(slopes, axis=0, prepend=0), float(log_odds[0])
