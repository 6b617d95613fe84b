"""The least-squares fit of a step, a line and a bend to every value of a series. Arrays have a row for each `Shape`."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, first_true, like, pick, positions
from snjax._stats.preprocessing.period import Period, phases
from snjax._stats.preprocessing.seasonal import cycle_of
from snjax._stats.preprocessing.sums import sum_groups
from snjax._stats.sets.least_squares import best_row
from snjax._stats.spectrum.shapes import NOTHING_LATER, Moments, moments


class Fits(NamedTuple):
    """The least-squares fits of a step, a line and a bend, each at its best date d.

    The regressor f is 1(t > d) for a step, and max(t - d, 0) for a line and a bend.

    Attributes:
        score: The criterion that the best date maximizes. If a series is fitted in parts, the part with the highest
            score has the fit to the whole.
        last: The position of the value at d. For a line it is the first value.
        index: The position of the value after that.
        product: The sum of f times the centred series.
        size: The sum of the squares of the centred f.
    """

    score: Float[Array, "3 series"]
    last: Int[Array, "3 series"]
    index: Int[Array, "3 series"]  # type: ignore[assignment]  # a tuple has a method of this name
    product: Float[Array, "3 series"]
    size: Float[Array, "3 series"]

    @property
    def coefficient(self) -> Float[Array, "3 series"]:
        return self.product / (self.size + EPSILON**3)


def best_dates(
    backend: Primitives,
    y: Float[Array, "time series"],
    valid: Bool[Array, "time _series"],
    time_step: Float[Array, "time 1"],
    total: Values = None,
    later: Moments = NOTHING_LATER,
) -> Fits:
    """Fit a step, a line and a bend, each at its best date, to a centred series that is zero at its gaps.

    Args:
        backend: Gives the array functions.
        y: The series, or a part of it.
        valid: Where it has values. Without gaps, one column serves all the series.
        time_step: The time from each step to the next.
        total: If `y` is a part, the number of values in the whole.
        later: If `y` is a part, the moments of what follows it.
    """
    xp, weights = backend.xp, like(backend, valid, time_step)
    total = weights.sum(0) if total is None else total
    sums = moments(backend, y, weights, time_step, later)
    step, bend = sums.fits(total)
    possible = valid & (sums.n > 1) & (sums.n < total - 1)

    def score(product: Array, size: Array) -> Array:
        """The root of the fall in the squared error, which keeps the range of the data."""
        scores = xp.abs(product)
        scores *= like(backend, xp.where(possible, 1 / xp.sqrt(size + EPSILON**3), 0), scores)
        return scores

    def at_best(scores: Array, product: Array, size: Array) -> tuple[Array, ...]:
        last, top = (xp.broadcast_to(each, y.shape[1:]) for each in best_row(backend, scores))
        product, size = (pick(backend, xp.broadcast_to(each, y.shape), last) for each in (product, size))
        after = last + 1 if valid.shape != y.shape else first_true(backend, valid & (positions(backend, y) > last))
        return top, last, after, product, size

    is_first = like(backend, valid & (sums.n == total - 1), y)
    found = at_best(score(*step), *step), at_best(is_first, *bend), at_best(score(*bend), *bend)
    return Fits(*map(xp.stack, zip(*found, strict=True)))


def beside_cycle(
    backend: Primitives,
    fits: Fits,
    valid: Bool[Array, "time _series"],
    time: Float[Array, "time 1"],
    period: Period,
    restored: Values = 0,
) -> tuple[Fits, Float[Array, "phases series"]]:
    """Correct the `fits` to seasonal anomalies, so that each shape is fitted jointly with the cycle.

    Returns the corrected fits, and the part of the best one that each phase mean had absorbed.

    Each shape loses its own phase means, as the series did. `restored` is what had been added to each phase of the
    anomalies for these `fits`.
    """
    xp, found = backend.xp, phases(len(time), period)
    gaps = xp.where(valid, 0, like(backend, np.nan, time))
    start, stop = backend.span(gaps)

    def phase_means(form: Array) -> tuple[Array, Array]:
        """The centred phase means of a shape, and the number of values in each phase."""
        form += gaps
        by_phase = sum_groups(backend, form, found.number, len(found.places))
        span = xp.broadcast_to(stop - start, form.shape[1:])
        means, counts = cycle_of(backend, by_phase, found, period, span).phase_means, by_phase.counts
        return means - (counts * means).sum(0) / xp.maximum(counts.sum(0), 1), counts

    step, counts = phase_means(like(backend, positions(backend, time) > fits.last[0], time))
    line, bend = (phase_means(form)[0] for form in (time + gaps, xp.maximum(time - time[fits.last[2], 0], 0)))
    means = xp.stack([step, line + xp.zeros_like(step), bend])
    product, size = fits.product - (counts * means * restored).sum(1), fits.size - (counts * means**2).sum(1)
    fits = fits._replace(product=product, size=xp.maximum(size, EPSILON * fits.size))
    best = positions(backend, size) == (xp.abs(product) / xp.sqrt(fits.size + EPSILON**3)).argmax(0)
    return fits, like(backend, (xp.where(best, fits.coefficient, 0)[:, None] * means).sum(0), time)
