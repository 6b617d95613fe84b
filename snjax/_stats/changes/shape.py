"""A step, a trend or a bend? The posterior probability of each, given that it was one of the three.

    P(shape | x) is proportional to sum over its dates d of  prior(d) p(x | shape at d)

The noise model gives the marginal likelihoods p, from the bins. The date and the size of each shape come from least
squares on every value.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from snjax._core.arrays import Array, Fields
from snjax._core.job import Job, Prepared, bind, kernel_of
from snjax._core.primitives import Primitives
from snjax._core.shape import Shape
from snjax._stats.columns import EPSILON, centred, first_true, like, pick, positions, scaled
from snjax._stats.noise.model import NoiseModel
from snjax._stats.preprocessing.bins import Binned, Bins, ReferenceNoise, bin_series
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.period import Period
from snjax._stats.preprocessing.seasonal import without_cycle
from snjax._stats.spectrum.alternatives import NEVER
from snjax._stats.spectrum.bayes_factor import log_sum_exp
from snjax._stats.spectrum.shapes import moments, sums_from, time_left

EARLIEST_BEND = 0.2
"""As a share of the record. An earlier bend cannot be told from a trend."""

ROUNDS = 2
"""Rounds of backfitting, in which a seasonal cycle and the change are fitted in turn."""


class FittedShapes(NamedTuple):
    """A series as `Binned` has it, and the least-squares fit of each `Shape`.

    Attributes:
        index: The position of the first value after each shape's step or bend.
        change: The end of each shape's fit, less its start.
    """

    bins: Bins
    times: Float[Array, "bins series"]
    index: Int[Array, "3 series"]  # type: ignore[assignment]  # a tuple has a method of this name
    change: Float[Array, "3 series"]
    reference: ReferenceNoise | None = None


@dataclass(frozen=True)
class ShapePreprocessor:
    """The first half of the job of `shape`. It leaves `FittedShapes`."""

    options: Options
    noise: NoiseModel

    def __call__(self, backend: Primitives, x: Float[Array, "stacked series"], *more: Array) -> Prepared:
        xp, options, period = backend.xp, self.options, self.options.period
        assert options.times
        series = self.noise.preprocess(backend, x, options)
        y, _, scale = scaled(backend, series.values)
        valid, scale = ~xp.isnan(series.values), xp.where(xp.isfinite(scale), scale, 0)
        y, left = centred(backend, y, valid), time_left(backend, options.times.column(backend, y) + 0 * y, valid)

        # Phase means take a part of any change. The best fit tells which, and it is given back.
        taken = 0 * y
        for _ in range(ROUNDS if period else 1):
            index, forms = _best_dates(backend, centred(backend, y + taken, valid), left, valid)
            change, taken = _sizes(backend, y, forms, valid, period)
        series = series._replace(values=series.values + taken * scale, squares=None)
        found = bin_series(backend, series, len(x) // self.noise.n_stacked, replace(options, period=None))
        data, status = FittedShapes(found.data.bins, found.data.times, index, change), found.status
        if self.noise.reference_type:
            shown = self.noise.binned(backend, x, *more, options=replace(options, whole_cycles=False, times=None))
            data, status = data._replace(reference=shown.data.reference), xp.where(status == 0, shown.status, status)
        return Prepared(data, status, found.n_valid, scale * series.unit)

    def job(self, length: int) -> Job:
        noise = self.noise
        statistic = bind(shape_probabilities, noise=noise.of_statistic)
        kernel = kernel_of(statistic, FittedShapes, bins=Bins, reference=noise.reference_type and ReferenceNoise)
        size = max(noise.n_stacked * length, 512 if noise.autoregressive else 8192)
        return Job(self, kernel, size, notice=noise.notice(self.options))


def shape_probabilities(backend: Primitives, data: FittedShapes, noise: NoiseModel) -> Fields:
    """The posterior probabilities of a step, a trend and a bend; the `best` of them, its `index` and its size."""
    xp, bins = backend.xp, data.bins
    i, n = like(backend, positions(backend, bins.sums), bins.sums), like(backend, bins.count, bins.sums)

    def over_dates(logs: Array, first: float, last: float) -> Array:
        """The prior is a parabola between these shares of the record: near either, the shapes are alike."""
        share = (i + 1) / n
        prior = xp.where(i < n - 2, xp.maximum((share - first) * (last - share), 0), 0)
        logs = xp.where(prior > 0, logs + xp.log(prior / prior.sum(0) + EPSILON**2), xp.floor(logs.min(0)) + NEVER)
        return log_sum_exp(backend, logs)

    steps, bends = noise.shape_likelihoods(backend, Binned(bins, data.times, reference=data.reference))
    logs = xp.stack([over_dates(steps, 0, 1), bends[0], over_dates(bends, EARLIEST_BEND, 1)])
    logs = logs - xp.floor(logs.max(0))
    probabilities, best = xp.exp(logs - log_sum_exp(backend, logs)), logs.argmax(0).astype("int32")
    return {
        "best": best.astype("int8"),
        **{shape.name.lower(): probabilities[shape.value] for shape in Shape},
        "index": pick(backend, data.index, best),
        "estimate": pick(backend, data.change, best),
    }


def _best_dates(
    backend: Primitives,
    y: Float[Array, "time series"],
    left: Float[Array, "time series"],
    valid: Bool[Array, "time series"],
) -> tuple[Int[Array, "3 series"], list[Float[Array, "time series"]]]:
    """For each shape, the first value after its step or bend, and its form, from zero to one. `y` is centred."""
    xp, i, weights = backend.xp, positions(backend, y), like(backend, valid, y)
    later = sums_from(backend, weights) - weights
    possible = valid & (later > 1) & (later < weights.sum(0) - 1)
    step, bend = (
        xp.where(possible, product**2 / (size + EPSILON**2), -1).argmax(0).astype("int32")
        for product, size in moments(backend, y, left, weights)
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
    products = xp.stack([(each * y).sum(0) for each in seen])
    sizes = products / (xp.stack([(each**2).sum(0) for each in seen]) + EPSILON**2)
    if not period:
        return sizes, 0 * y
    best = (sizes * products).argmax(0)
    step, trend, bend = (xp.where(best == k, sizes[k], 0) * (forms[k] - seen[k]) for k in range(len(forms)))
    return sizes, step + trend + bend
