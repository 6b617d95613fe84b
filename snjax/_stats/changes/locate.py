"""The best single step in a series, and how sure its position is."""

import math

from jaxtyping import Float, Int

from snjax._core.arrays import Array, Fields, Values
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like, pad, pick, positions
from snjax._stats.published.paper import Paper
from snjax._stats.reading.series import Series


def least_size(backend: Primitives, series: Series, min_size: int | None) -> Values:
    """The fewest values on either side of a change. Within less than a cycle, one odd season would pass for it."""
    return min_size or backend.xp.maximum(backend.xp.floor(series.cycle + 0.5).astype("int32"), 1)


def step_gains(
    backend: Primitives,
    sums: Float[Array, "edges series"],
    start: Int[Array, " series"],
    stop: Int[Array, " series"],
    least: Values,
) -> Float[Array, "edges series"]:
    """For each position, how much a step there lowers the squared error between `start` and `stop`.

    It is -1 where fewer than `least` values lie on a side. `sums` holds the sum of the values before each position.
    """
    xp = backend.xp
    i = positions(backend, sums)
    before, length = like(backend, i - start, sums), like(backend, xp.maximum(stop - start, 1), sums)
    first, last = pick(backend, sums, start), pick(backend, sums, stop)
    bridge = sums - first - (last - first) * (before / length)
    allowed = (start + least <= i) & (i <= stop - least)
    return xp.where(allowed, bridge**2 / xp.maximum(before * (1 - before / length), 0.5), -1)


def locate(backend: Primitives, *inputs: Array, level: float, min_size: int | None) -> Fields:
    xp = backend.xp
    series = Series(*inputs)
    x, n = series.values, series.count
    sums = pad(backend, backend.cumsum(x), 1, 0)
    gain = step_gains(backend, sums, 0 * n, n, least_size(backend, series, min_size))
    k, i = xp.maximum(gain.argmax(0), 1), positions(backend, sums)
    before = pick(backend, sums, k) / like(backend, k, x)
    after = (sums[-1] - pick(backend, sums, k)) / like(backend, n - k, x)

    # The interval spans the steps that fit not much worse. In units of the long-run variance, the loss at the
    # true step is the larger of two exponential variables, one for each side.
    residuals = xp.where(i[:-1] < n, x - xp.where(i[:-1] < k, before, after), 0)
    variance = _long_run_variance_near(backend, residuals, k, n, series.cell_widths(backend, n))
    allowance = -2 * math.log(1 - math.sqrt(level)) * variance
    plausible = (gain >= gain.max(0) - allowance) & (gain >= 0)
    lower, upper = xp.where(plausible, i, k).min(0), xp.where(plausible, i, k).max(0)
    return {
        "index": pick(backend, series.place, k),
        "lower": pick(backend, series.place, lower - 1) + 1,  # the change may have come anywhere in a gap
        "upper": pick(backend, series.place, upper),
        "before": (series.level + before) * series.unit,
        "after": (series.level + after) * series.unit,
        "shift": (after - before) * series.unit,
        "first_change": Paper()._first_change(backend, series, 0.05),
    }


def _long_run_variance_near(
    backend: Primitives,
    residuals: Float[Array, "time series"],
    k: Int[Array, " series"],
    n: Int[Array, " series"],
    width: Int[Array, " series"],
) -> Float[Array, " series"]:
    """That of the noisier side of position `k`, from moving sums and the correlation of adjacent ones."""
    xp = backend.xp
    i = positions(backend, residuals)

    def moving_sums(width: Array, sums: Array) -> tuple[Array, ...]:
        once, twice = (xp.take_along_axis(sums, xp.maximum(i + 1 - lag * width, 0), 0) for lag in (1, 2))
        return sums[1:] - once, once - twice

    moving, earlier = backend.by_count(moving_sums, width, pad(backend, backend.cumsum(residuals), 1, 0))
    distance, steps, count = (like(backend, each, residuals) for each in (i - k, width, n))
    nearness = xp.where(i < n, xp.exp(-4 * xp.abs(distance) / count), 0)

    rho = (nearness * moving * earlier).sum(0) / ((nearness * moving**2).sum(0) + EPSILON**2)
    rho = xp.clip(rho + 4 * steps / count, 0, 0.9)  # the two fitted means bias it downwards
    sides = [xp.where(side, nearness, 0) for side in (distance < 0, distance >= 0)]
    left, right = ((side * moving**2).sum(0) / (side.sum(0) + EPSILON) for side in sides)
    return xp.maximum(left, right) / steps * (1 + rho) / (1 - rho)
