"""Fit covariates together with the change, by least squares on every value.

The model is x_t = a + sum_j c_j z_jt + b f(t) + e_t, with a mean for each phase of a seasonal cycle. What f is depends
on the question: see `Change`. The function that asked then goes on with x - sum c z. Since the c are estimates, b has
1 / (1 - R^2) times the variance that it would have if they were known, where R^2 is the share of f that the covariates
explain. The k covariates also take a share of the noise with them, so that what is left looks too quiet. Of its f
degrees of freedom they leave f - k, and (f - 2) / (f - k - 2) makes up for that in the mean square of Student's t.
The product of the two factors is the variance inflation, and `inflation.py` says how each analysis allows for it.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.changes.regression import SHORTEST_PIECE, combined, direction_of, products, sizes
from snjax._stats.changes.shape import time_column, time_steps
from snjax._stats.columns import EPSILON, centred, first_valid, like, pick, positions, unit_of
from snjax._stats.cosines import product
from snjax._stats.designs.record import Design
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.screen import MIN_LENGTH
from snjax._stats.preprocessing.seasonal import without_cycle
from snjax._stats.sets.least_squares import best_row
from snjax._stats.spectrum.shapes import ByDate

MOST_INFLATION = 20
"""The largest variance inflation at which a step or bend is still sought.

Beyond it, the covariates leave so little of the change that a few values would decide its size.
"""

LEAST_DF = 3
"""The fewest degrees of freedom that covariates must leave for the noise."""

MOST_DATES = 5
"""The most steps or bends that are fitted beside the covariates.

Further ones would be the smallest, and would hardly move the coefficients.
"""


@dataclass(frozen=True)
class Change:
    """The kind of change f that is fitted together with the covariates: a line, steps or bends, or both.

    Steps and bends are placed at their best dates. Any after the first is fitted only if it is clear.

    Attributes:
        line: Whether f includes a linear trend.
        kinds: The kinds of change, steps or bends or both, that are tried at each date.
        count: The most steps or bends that are fitted.
        min_size: The fewest time steps on each side of a date. With gaps, each side must also hold a proportionate
            share of the values.
    """

    line: bool = False
    kinds: tuple[Literal["steps", "bends"], ...] = ()
    count: int = 1
    min_size: int = 1


class Adjustment(NamedTuple):
    """The result of fitting the covariates to each series, together with its change.

    Attributes:
        coefficients: The regression coefficient of each covariate. It is NaN for one that is constant, or collinear
            with those before it.
        inflation: The variance inflation of the first step or bend if there is one, and else of the line.
        lost_noise: The factor in `inflation` that makes up for the noise that the covariates take.
        slope: The slope per unit of time, where a line is the only change. NaN if the covariates explain the line.
        too_short: Whether the covariates leave fewer than `LEAST_DF` degrees of freedom for the noise.
    """

    coefficients: Float[Array, "covariates series"]
    inflation: Float[Array, " series"]
    lost_noise: Float[Array, " series"]
    slope: Float[Array, " series"]
    too_short: Bool[Array, " series"]


class _Term(NamedTuple):
    """One fitted part of the change: a line, a step or a bend.

    It is represented by a vector g of length one that is orthogonal to the covariates and to the earlier parts.

    Attributes:
        size: The sum of g times the series.
        shared: The weights of the covariates' orthonormal vectors that, added to g, give a part of f alone.
    """

    size: Float[Array, " series"]
    shared: Float[Array, "covariates lanes"]


@dataclass(frozen=True)
class CovariateFit:
    """Regresses each series on the covariates and a `Change`, and returns its `Adjustment`.

    It runs as a job without a kernel. The `options` must have times, and no feature.
    """

    options: Options
    design: Design
    change: Change

    def __call__(
        self,
        backend: Primitives,
        x: Float[Array, "time *members series"],
        covariates: Float[Array, "covariates time _series"],
        wanted: Array | None = None,
    ) -> Adjustment:
        """Preprocess the series, and fit them at the time steps where they and all the covariates have a value.

        Covariates that all the series share have a single column. The backend skips the series that are not `wanted`.
        """
        xp, length, z = backend.xp, len(x), like(backend, covariates, x)
        # For a line alone it is enough to remove the seasonal cycle from the regressors, and not from the data.
        # Members still need theirs removed, since their cycles may differ.
        options = self.options if self.design.n_members > 1 or self.change.kinds else replace(self.options, period=None)
        values = self.design.preprocess(backend, x, options).values
        y = values - first_valid(backend, values)
        z = xp.pad(z, [(0, 0), (0, len(y) - length), (0, 0)])  # a very short series has been padded
        valid: Values = xp.isfinite(z).all(0)
        if not (isinstance(y, np.ndarray) and np.isfinite(np.ones(len(y), y.dtype) @ y).all()):
            valid = valid & xp.isfinite(y)
        if isinstance(valid, np.ndarray) and valid.size and (valid == (some := valid.any(1, keepdims=True))).all():
            valid = some  # all that depends only on the regressors is then worked out once
        y = backend.if_any(~valid, lambda: xp.where(valid, y, 0), lambda: y)
        return self._fit(backend, y, z, valid)

    def _fit(self, backend: Primitives, y: Float[Array, "time series"], z: Array, valid: Array) -> Adjustment:
        """Fit the series y to the covariates z and the change, on the `valid` steps."""
        xp, change = backend.xp, self.change
        assert self.options.times
        time = like(backend, time_column(backend, self.options, len(y)), y)
        vectors, back = self._orthonormal(backend, z, valid)
        centred_time, size = self._centred(backend, time, valid)
        line = direction_of(backend, centred_time, vectors, size)
        vectors = xp.concatenate([vectors, line.vector[None]]) if change.line else vectors
        loadings = product(backend, vectors, y)
        terms = [_Term(loadings[-1], line.loadings * line.inverse)] if change.line else []
        inflation = 1 + (terms[0].shared ** 2).sum(0) if terms else 1
        if change.kinds:
            terms = _with_dates(backend, change, y, valid, time, vectors, terms)
            shared = terms[change.line].shared
            beside_line = (shared * terms[0].shared).sum(0) ** 2 / inflation if change.line else 0
            inflation = 1 + (shared**2).sum(0) - beside_line

        weights = loadings[: len(z)] - sum(term.size * term.shared for term in terms)
        coefficients = xp.where(xp.abs(back).max(1) > 0, combined(backend, back, weights), np.nan)
        span = self.options.times.column(backend, y).max()
        slope = xp.where(line.inverse > 0, loadings[-1] * line.inverse / span, np.nan)
        lost, short = self._lost_noise(backend, time, valid, like(backend, (~xp.isnan(coefficients)).sum(0), y))
        return Adjustment(coefficients, inflation * lost, lost, slope, short)

    def _lost_noise(self, backend: Primitives, time: Array, valid: Array, n_fitted: Array) -> tuple[Array, Array]:
        """Account for the degrees of freedom that `n_fitted` covariates take from the noise.

        Returns the factor `Adjustment.lost_noise` and the flag `Adjustment.too_short`.
        """
        xp, period, count = backend.xp, self.options.period, like(backend, valid.sum(0), n_fitted)
        levels = without_cycle(backend, xp.where(valid, time, np.nan), period)[1].n_phase_means if period else 1
        df = count - levels - 1
        lost = xp.maximum(df - 2, 1) / xp.maximum(df - n_fitted - 2, 1)
        short = (df - n_fitted < LEAST_DF) & (count >= MIN_LENGTH)
        # The differences between replicates show the noise, and the covariates take nothing from them.
        return like(backend, lost if self.design.n_members == 1 else xp.ones_like(lost), n_fitted), short

    def _centred(self, backend: Primitives, f: Array, valid: Bool[Array, "time lanes"]) -> tuple[Array, Array]:
        """Return the regressor f less its mean or phase means, with zeros at the gaps, and its raw sum of squares."""
        xp, f = backend.xp, backend.xp.where(valid, f, np.nan)
        size = xp.nansum(f * f, 0)
        f = without_cycle(backend, f, self.options.period)[0] if self.options.period else f
        return centred(backend, xp.where(valid, f, 0), valid), size

    def _orthonormal(self, backend: Primitives, z: Array, valid: Array) -> tuple[Array, Array]:
        """Orthonormalize the centred covariates z by Gram-Schmidt.

        Returns the vectors, and the weights that express each of them as a sum of the covariates.
        """
        xp, lanes = backend.xp, max(valid.shape[1], z.shape[2]) * bool(valid.size)
        vectors, back = xp.zeros((0, len(valid), lanes), z.dtype), xp.zeros((0, len(z), lanes), z.dtype)
        for j in range(len(z)):
            f, size = self._centred(backend, z[j], valid)
            new = direction_of(backend, f, vectors, size)
            weights = like(backend, positions(backend, z) == j, z) - combined(backend, back, new.loadings)
            vectors, back = (
                xp.concatenate([vectors, new.vector[None]]),
                xp.concatenate([back, (weights * new.inverse)[None]]),
            )
        return vectors, back


def _with_dates(
    backend: Primitives, change: Change, y: Array, valid: Array, time: Array, vectors: Array, terms: list[_Term]
) -> list[_Term]:
    """Extend the fitted `terms` by forward selection, adding each time the step or bend that fits best.

    `vectors` holds the orthonormal vectors of the covariates, followed by those of the `terms`. An array over the
    candidate dates lists all the dates for one kind of change, and then all those for the next.
    """
    xp, weights, time_step, bends = (
        backend.xp,
        like(backend, valid, y),
        time_steps(backend, time),
        "bends" in change.kinds,
    )
    count, before, n_covariates = weights.sum(0), backend.cumsum(weights), len(vectors) - len(terms)
    span = like(backend, ((before > 0) & (before - weights < count)).sum(0), y)
    least = xp.maximum(change.min_size * count / xp.maximum(span, 1), SHORTEST_PIECE * count * change.line)
    allowed = xp.concatenate([valid & (before >= least) & (count - before >= least)] * len(change.kinds))

    def by_date(found: ByDate) -> Array:
        parts = [getattr(found, kind) for kind in change.kinds]
        return xp.concatenate(parts) if parts[1:] else parts[0]

    def products_of(vector: Array) -> Array:
        return by_date(products(backend, vector, time_step, bends))

    def regressor(date: Array) -> Array:
        kind, row = xp.divmod(date, len(y))
        step, bend = like(backend, positions(backend, y) > row, y), xp.maximum(time - time[row, 0], 0)
        return weights * (xp.where(kind == change.kinds.index("bends"), bend, step) if bends else step)

    constant = _normalized(backend, weights + xp.zeros_like(vectors[0]))
    vectors = xp.concatenate([constant[None], vectors])
    known, loadings = xp.stack([*map(products_of, vectors)]), product(backend, vectors, y)
    size = by_date(sizes(backend, weights, time_step))
    alone = size - (
        products_of(_normalized(backend, centred(backend, time + xp.zeros_like(weights), valid))) ** 2
        if change.line
        else 0
    )
    left, fit = size - (known[1:] ** 2).sum(0), products_of(y)
    fit -= combined(backend, known, loadings)
    clear: Values = True
    for number in range(min(change.count, MOST_DATES)):
        usable = allowed & (left > (1e-4 * size if number else alone / MOST_INFLATION)) & (left > 0)
        inverse = like(backend, usable / xp.sqrt(xp.where(usable, left, 1)), y)
        score = xp.abs(fit)
        score *= inverse
        date = best_row(backend, score)[0]
        inverse, *at_date = (
            pick(backend, xp.broadcast_to(each, fit.shape), date) for each in (inverse, fit, *known[1:])
        )
        earlier = sum(share * term.shared for share, term in zip(at_date[1 + n_covariates :], terms, strict=True))
        term = _Term(at_date[0] * inverse, (xp.stack(at_date[1 : 1 + n_covariates]) - earlier) * inverse)
        if change.count == 1:
            return [*terms, term]

        f = regressor(date) * (inverse > 0)
        vector = direction_of(backend, f, vectors, xp.zeros_like(count)).vector
        vectors = xp.concatenate([xp.broadcast_to(vectors, (len(vectors), *y.shape)), vector[None]])
        if number:
            residuals = y - combined(backend, vectors, product(backend, vectors, y))
            clear = clear & _is_clear(backend, term.size, residuals, count)
            if isinstance(clear, np.ndarray) and not clear.any():
                break
        terms, new = [*terms, _Term(*(clear * part for part in term))], products_of(vector)
        known = xp.concatenate([xp.broadcast_to(known, (len(known), *fit.shape)), new[None]])
        left, fit = left - new**2, fit - term.size * new
    return terms


def _normalized(backend: Primitives, f: Array) -> Array:
    return f / backend.xp.sqrt((f * f).sum(0) + EPSILON**3)


def _is_clear(backend: Primitives, size: Array, residuals: Float[Array, "time series"], count: Array) -> Array:
    """Whether Schwarz's criterion favours a further change of this `size`, in AR(1) noise. Its date counts twice."""
    xp, unit = backend.xp, unit_of(backend, residuals) + EPSILON * backend.xp.abs(size)
    size, residuals = (each / xp.where(unit > 0, unit, 1) for each in (size, residuals))
    squares = (residuals**2).sum(0) + EPSILON**2
    rho = xp.clip((residuals[1:] * residuals[:-1]).sum(0) / squares, 0, 0.9)
    return size**2 > 3 * math.log(len(residuals)) * squares / xp.maximum(count, 1) * (1 + rho) / (1 - rho)
