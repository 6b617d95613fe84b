"""The null distributions of the log Bayes factors, from the tables that scripts/calibrate_spectra.py writes."""

import json
from collections.abc import Callable
from functools import cache
from importlib.resources import files

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.columns import like
from snjax._stats.cosines import look_up

KNOTS = np.array([-12, -6, -4, *np.arange(-3, 3, 0.5), 3, 4, 5, 6, 8, 10, 13, 16, 20])
"""The values of the log Bayes factor at which its tail probabilities are tabulated."""


def sf(
    backend: Primitives, name: str, statistic: Float[Array, " series"], count: Int[Array, " series"], y: Array
) -> Float[Array, " series"]:
    """P(T > `statistic`) on `count` bins, from the table of this `name`."""
    return between_knots(backend, look_up(backend, table(name), count, y), statistic)


def between_knots(
    backend: Primitives, logs: Float[Array, "knots series"], statistic: Float[Array, " series"]
) -> Float[Array, " series"]:
    """The tail probability P(T > `statistic`), interpolated linearly between its logarithms `logs` at the `KNOTS`.

    Beyond the last knot it falls in inverse proportion to the Bayes factor, which is the rate of Markov's inequality.
    """
    xp, knots = backend.xp, like(backend, KNOTS[:, None], statistic)
    passed = xp.clip((statistic - knots[:-1]) / (knots[1:] - knots[:-1]), 0, 1)
    return xp.exp((passed * (logs[1:] - logs[:-1])).sum(0) - xp.maximum(statistic - knots[-1], 0))


@cache
def rows(name: str) -> Array:
    """The entry of this `name` in null_distribution.json, as an array."""
    return np.array(json.loads(files(__package__).joinpath("null_distribution.json").read_text())[name])


@cache
def table(name: str) -> Callable[[int], Array]:
    """A function from a count of bins to the log tail probabilities at the `KNOTS`, for the table of this `name`.

    It interpolates between the counts that were simulated, linearly in the logarithm of the count.
    """
    return lambda count: np.array([np.interp(np.log(count), np.log(rows("counts")), each) for each in rows(name).T])
