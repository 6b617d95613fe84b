"""A step, a trend or a bend? The log_bayes_factors for each is averaged over its dates, and over the noise's spectra.

The spectra are the family's AR(1) ones. Their inverse weighs the bins and the moves between them, so running sums
give the fit at every date at once. The probabilities come from the bins, and the date and size from every value.
"""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool, Float, Int

from snjax._core.arrays import Array, Fields
from snjax._core.job import Job, Prepared
from snjax._core.primitives import Primitives
from snjax._core.shape import Shape
from snjax._stats.columns import EPSILON, centred, first_true, like, pad, pick, positions, scaled
from snjax._stats.preprocessing.bins import Bins, bin_series
from snjax._stats.preprocessing.period import Period
from snjax._stats.preprocessing.preprocess import Preprocessor, preprocess
from snjax._stats.preprocessing.seasonal import without_cycle
from snjax._stats.spectrum.alternatives import NEVER
from snjax._stats.spectrum.bayes_factor import log_sum_exp
from snjax._stats.spectrum.family import COEFFICIENT, POWER, autoregression, log_determinant
from snjax._stats.spectrum.job import times_of

SIZE = 100
"""The expected square of a change, in standard errors."""

EARLIEST_BEND = 0.2
"""As a share of the record. An earlier one cannot be told from a trend."""

ROUNDS = 2
"""In which a cycle and the change are fitted in turn."""

ROWS = np.flatnonzero(POWER == 0).astype("int32")


@dataclass(frozen=True)
class ShapePreprocessor(Preprocessor):
    """Leaves `Bins` and their times, and then the position and the change of each shape's least-squares fit."""

    def __call__(self, backend: Primitives, x: Float[Array, "time series"]) -> Prepared:
        xp, times, period = backend.xp, self.options.times, self.options.period
        assert times
        read = preprocess(backend, x, self.options)
        y, _, spread = scaled(backend, read.values)
        valid, spread = ~xp.isnan(read.values), xp.where(xp.isfinite(spread), spread, 0)
        y, left = centred(backend, y, valid), _time_left(backend, times.column(backend, y) + 0 * y, valid)

        # Phase means take a part of any change. The best fit tells which, and it is given back.
        taken = 0 * y
        for _ in range(ROUNDS if period else 1):
            index, forms = _best_dates(backend, centred(backend, y + taken, valid), left, valid)
            change, taken = _sizes(backend, y, forms, valid, period)
        read = read._replace(values=read.values + taken * spread, scatter=None)
        bins = bin_series(backend, read, len(x), replace(self.options, period=None))
        return bins._replace(inputs=(*bins.inputs, index, change), unit=spread * read.unit)

    def job(self, length: int) -> Job:
        return self._job(weigh_shapes, max(length, 512), exact=False)


def weigh_shapes(backend: Primitives, *inputs: Array) -> Fields:
    """The kernel."""
    xp, bins, (index, change) = backend.xp, Bins(*inputs[: len(Bins._fields)]), inputs[-2:]
    i, n = like(backend, positions(backend, bins.sums), bins.sums), like(backend, bins.count, bins.sums)
    inside, sizes = i < n, xp.maximum(bins.sizes, EPSILON)
    weight, time = xp.where(inside, xp.minimum(sizes, 1), 0), times_of(inputs).sums / sizes
    y = bins.sums / sizes
    y = y - (weight * y).sum(0) / (weight.sum(0) + EPSILON)
    left = _time_left(backend, time, inside)

    # Row i stands for a step after bin i, or a bend at it. A trend is a bend at the first.
    link = pad(backend, xp.minimum(weight[1:], weight[:-1]), 0, 1)
    move, pace = (pad(backend, each[1:] - each[:-1], 0, 1) for each in (y, -left))
    ramp = (_from(backend, link * pace * each) for each in (move, pace))
    r = like(backend, COEFFICIENT[ROWS], y)
    squares = autoregression(r, (weight * y**2).sum(0), (link * move**2).sum(0)) + EPSILON**3
    fit = 2 * xp.log1p(-(r**2)) - (log_determinant(backend, bins.count, y)[ROWS] + (n - 1) * xp.log(squares)) / 2

    def log_evidence(plain: tuple[Array, ...], fast: tuple[Array, ...]) -> Array:
        along, size = (autoregression(r[:, None], *pair) for pair in zip(plain, fast, strict=True))
        explained = xp.minimum(along**2 / (size * squares[:, None] + EPSILON**3), 1)
        return log_sum_exp(backend, fit[:, None] + (1 - n) / 2 * xp.log1p(-SIZE / (1 + SIZE) * explained))

    def over_dates(logs: Array, first: float, last: float) -> Array:
        """The prior is a parabola between these shares of the record: near either, the shapes are alike."""
        share = (i + 1) / n
        prior = xp.where(i < n - 2, xp.maximum((share - first) * (last - share), 0), 0)
        logs = xp.where(prior > 0, logs + xp.log(prior / prior.sum(0) + EPSILON**2), xp.floor(logs.min(0)) + NEVER)
        return log_sum_exp(backend, logs)

    of_steps, of_bends = _moments(backend, y, left, weight)
    steps, bends = log_evidence(of_steps, (link * move, link)), log_evidence(of_bends, tuple(ramp))
    logs = xp.stack([over_dates(steps, 0, 1), bends[0], over_dates(bends, EARLIEST_BEND, 1)])
    logs = logs - xp.floor(logs.max(0))
    chances, best = xp.exp(logs - log_sum_exp(backend, logs)), logs.argmax(0).astype("int32")
    return {
        "best": best.astype("int8"),
        **{shape.name.lower(): chances[shape.value] for shape in Shape},
        "index": pick(backend, index, best),
        "estimate": pick(backend, change, best),
    }


def _best_dates(
    backend: Primitives,
    y: Float[Array, "time series"],
    left: Float[Array, "time series"],
    valid: Bool[Array, "time series"],
) -> tuple[Int[Array, "3 series"], list[Float[Array, "time series"]]]:
    """For each shape, the first value after its step or bend, and its form, from zero to one. `y` is centred."""
    xp, i, weight = backend.xp, positions(backend, y), like(backend, valid, y)
    later = _from(backend, weight) - weight
    possible = valid & (later > 1) & (later < weight.sum(0) - 1)
    step, bend = (
        xp.where(possible, along**2 / (size + EPSILON**2), -1).argmax(0).astype("int32")
        for along, size in _moments(backend, y, left, weight)
    )
    after_step, after_bend = (first_true(backend, valid & (i > last)) for last in (step, bend))
    bent = xp.maximum(1 - left / (pick(backend, left, bend) + EPSILON**2), 0)
    return xp.stack([after_step, 0 * step - 1, after_bend]), [like(backend, i > step, y), 1 - left, bent]


def _sizes(
    backend: Primitives,
    y: Float[Array, "time series"],
    forms: list[Float[Array, "time series"]],
    valid: Bool[Array, "time series"],
    period: Period | None,
) -> tuple[Float[Array, "3 series"], Float[Array, "time series"]]:
    """The least-squares size of each form, and what the phase means took of the one that fits best."""
    xp = backend.xp
    seen = [without_cycle(backend, xp.where(valid, form, np.nan), period)[0] if period else form for form in forms]
    seen = [centred(backend, each, valid) for each in seen]
    along = xp.stack([(each * y).sum(0) for each in seen])
    sizes = along / (xp.stack([(each**2).sum(0) for each in seen]) + EPSILON**2)
    if not period:
        return sizes, 0 * y
    best = (sizes * along).argmax(0)
    step, trend, bend = (xp.where(best == k, sizes[k], 0) * (forms[k] - seen[k]) for k in range(len(forms)))
    return sizes, step + trend + bend


def _moments(
    backend: Primitives,
    y: Float[Array, "time series"],
    left: Float[Array, "time series"],
    weight: Float[Array, "time series"],
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    """For a step after each row and for a bend at it: its product with the centred `y`, and its own centred square."""
    total = weight.sum(0) + EPSILON
    n, sum_y, sum_t, sum_ty, sum_tt = (
        _from(backend, each) - each for each in (weight * x for x in (1, y, left, left * y, left**2))
    )
    mean, square = left * n - sum_t, left**2 * n - 2 * left * sum_t + sum_tt
    step, bend = (sum_y, n - n**2 / total), (left * sum_y - sum_ty, square - mean**2 / total)
    return (step[0], abs(step[1])), (bend[0], abs(bend[1]))


def _time_left(
    backend: Primitives, time: Float[Array, "time series"], valid: Bool[Array, "time series"]
) -> Float[Array, "time series"]:
    """From one at the start to zero at the end. Standardized so, the sums for a late bend keep their precision."""
    xp = backend.xp
    left = xp.where(valid, xp.where(valid, time, time.min(0)).max(0) - time, 0)
    return left / xp.where(left.max(0) > 0, left.max(0), 1)


def _from(backend: Primitives, x: Float[Array, "time series"]) -> Float[Array, "time series"]:
    """The sum from each row to the end."""
    return backend.cumsum(x[::-1])[::-1]
