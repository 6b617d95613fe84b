"""A step, a trend or a bend? The posterior probability of each, given that it was one of the three.

    P(shape | x) is proportional to sum over its dates d of  prior(d) p(x | shape at d)

The noise model gives the marginal likelihoods p, from the bins. The date and the size of each shape come from least
squares on every value.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array, Fields, Values
from snjax._core.job import Prepared
from snjax._core.primitives import Primitives
from snjax._core.shape import Shape
from snjax._stats.changes.shape_fits import Fits, beside_cycle, best_dates
from snjax._stats.columns import EPSILON, centred, first_valid, like, pad, pick, positions, unit_of
from snjax._stats.designs.record import Design
from snjax._stats.noise.model import NoiseModel
from snjax._stats.preprocessing.binning import CYCLE_SLACK, ENOUGH_CYCLES
from snjax._stats.preprocessing.bins import Binned, Bins, ReferenceNoise, bin_series
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.period import Period, phases
from snjax._stats.spectrum.alternatives import NEVER
from snjax._stats.spectrum.bayes_factor import log_sum_exp

EARLIEST_BEND = 0.2
"""The earliest date of a bend, as a share of the record. An earlier one cannot be told from a trend."""


class FittedShapes(NamedTuple):
    """The input of the kernel of `shape`: the binned series, and the least-squares fit of each `Shape`.

    `bins`, `times` and `reference` are as in `Binned`.

    Attributes:
        index: The position of the first value after each shape's step or bend.
        change: The end of each shape's fit, less its start.
    """

    bins: Bins
    times: Float[Array, "bins series"]
    index: Int[Array, "3 series"]  # type: ignore[assignment]  # a tuple has a method of this name
    change: Float[Array, "3 series"]
    reference: ReferenceNoise | None = None


def fit_shapes(
    backend: Primitives,
    x: Float[Array, "time *members series"],
    design: Design,
    options: Options,
    control: Array | None = None,
) -> Prepared:
    """The first half of the job of `shape`, which bins each series and leaves `FittedShapes`."""
    xp, series = backend.xp, design.preprocess(backend, x, options)
    values, valid = series.values, xp.isfinite(series.values)
    if isinstance(valid, np.ndarray) and valid.all():
        valid = valid[:, :1]  # all that depends only on the times is then worked out once
    y, time = values - first_valid(backend, values), time_column(backend, options, len(values))

    def dated(y: Array) -> Fits:
        y = centred(backend, y, valid) if valid.shape == y.shape else y - y.mean(0)
        return best_dates(backend, y, valid, time_steps(backend, time))

    fits, (start, stop) = dated(y), backend.span(values)
    if period := options.period:
        # The phase means absorb a part of any change. The best fit estimates that part, which is added back.
        phase, few = phases(len(y), period).number, has_few_cycles(stop - start, period)
        sized = partial(beside_cycle, backend, valid=valid, time=like(backend, time, values), period=period)
        first = sized(fits)

        def fitted_again() -> tuple[Fits, Array]:
            fits, taken = sized(dated(y + first[1][phase]), restored=first[1])
            chosen = (xp.where(few, *pair) for pair in zip(fits, first[0], strict=True))
            return Fits(*chosen), xp.where(few, taken, first[1])

        fits, taken = backend.if_any(few, fitted_again, lambda: first)
        series = series._replace(values=values + xp.take(taken, phase, 0), squares=None)
    binned = bin_series(backend, series, len(x), replace(options, period=None))
    found = with_fits(backend, binned, fits, time[stop - 1, 0] - time[fits.last, 0], series.unit)
    if not design.reference_type:
        return found
    shown = design.binned(backend, x, replace(options, whole_cycles=False, times=None), control)
    status = xp.where(found.status == 0, shown.status, found.status)
    return found._replace(data=found.data._replace(reference=shown.data.reference), status=status)


def shape_probabilities(backend: Primitives, data: FittedShapes, noise: NoiseModel) -> Fields:
    """The posterior probabilities of a step, a trend and a bend; the `best` of them, its `index` and `change`."""
    xp, bins = backend.xp, data.bins
    i, n = like(backend, positions(backend, bins.sums), bins.sums), like(backend, bins.count, bins.sums)

    def over_dates(logs: Array, first: float, last: float) -> Array:
        """Average a shape's likelihood over its dates, and return the logarithm.

        The prior is a parabola between the shares `first` and `last` of the record. It falls to zero at both, since the
        shapes are alike there.
        """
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
        "change": pick(backend, data.change, best),
    }


def time_column(backend: Primitives, options: Options, length: int) -> Float[Array, "time 1"]:
    """The time of each step, as a share of the axis. It is in float64, where the backend has that.

    Near its best date a bend's fit is so flat that in float32 the rounding of its sums over time would decide.
    """
    assert options.times
    time = options.times.column(backend, backend.xp.zeros((length, 1)))
    return time / backend.xp.where(time.max() > 0, time.max(), 1)


def time_steps(backend: Primitives, time: Float[Array, "time 1"]) -> Float[Array, "time 1"]:
    """The time from each step to the next."""
    return pad(backend, time[1:] - time[:-1], 0, 1)


def has_few_cycles(span: Values, period: Period) -> Values:
    """Whether, in a span of so many steps, the phase means take enough of a change to move its best date."""
    return span < (ENOUGH_CYCLES - CYCLE_SLACK) * period.steps


def with_fits(backend: Primitives, binned: Prepared, fits: Fits, remaining: Values, unit: Values) -> Prepared:
    """Join the bins and the least-squares fits into `FittedShapes`, with the changes scaled to order one.

    `remaining` is the time from each fit's date to the last value.
    """
    xp = backend.xp
    is_step, is_trend = (positions(backend, fits.index) == shape.value for shape in (Shape.STEP, Shape.TREND))
    change = xp.where(binned.status == 0, fits.coefficient * xp.where(is_step, 1, remaining), 0)
    scale = unit_of(backend, change)
    change = like(backend, change / xp.where(scale > 0, scale, 1), binned.data.times)
    data = FittedShapes(binned.data.bins, binned.data.times, xp.where(is_trend, -1, fits.index), change)
    return Prepared(data, binned.status, binned.n_valid, scale * unit)
