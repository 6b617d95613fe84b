"""Fit covariates together with the change, by least squares on every value.

The model is x_t = a + sum_j c_j z_jt + b f(t) + e_t, with a mean for each phase of a seasonal cycle. What f is depends on
the question: see `Change`. The function that asked then goes on with x - sum c z. Since the c are estimates, b has
1 / (1 - R^2) times the variance that it would have if they were known, where R^2 is the share of f that the covariates
explain. That factor is the variance inflation.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from snjax._core.arrays import Array, Values
from snjax._core.job import Prepared, on_result
from snjax._core.primitives import Primitives
from snjax._stats.changes.regression import SHORTEST_PIECE, combined, direction_of, products, sizes
from snjax._stats.changes.shape import pace_of, time_column
from snjax._stats.columns import EPSILON, centred, first_true, first_valid, like, pick, positions, unit_of
from snjax._stats.cosines import product
from snjax._stats.noise.model import NoiseModel
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.seasonal import without_cycle
from snjax._stats.spectrum.shapes import ByDate

MOST_INFLATION = 20
"""A step or bend is not sought where the covariates leave so little of it that a few values would decide its size."""

MOST_DATES = 5
"""Of a change, in this fit. Further ones would be the smallest, and would hardly move the coefficients."""


@dataclass(frozen=True)
class Change:
    """The form of f: perhaps a line, and the best steps or bends. A second one is fitted only if it is clear.

    Attributes:
        kinds: The kinds among which each date is sought.
        count: The most dates.
        min_size: The fewest values before a date, and after it.
    """

    line: bool = False
    kinds: tuple[Literal["steps", "bends"], ...] = ()
    count: int = 1
    min_size: int = 1


class Adjustment(NamedTuple):
    """What the fit found.

    Attributes:
        coefficients: The c. NaN for a covariate that is constant, or collinear with those before it.
        inflation: That of the first step or bend if there is one, and else of the line.
        slope: That of a line that is the only change, per unit of time. NaN if the covariates explain all of the line.
    """

    coefficients: Float[Array, "covariates series"]
    inflation: Float[Array, " series"]
    slope: Float[Array, " series"]


class _Term(NamedTuple):
    """A part of f, as an orthonormal `vector`. With the covariates' own vectors times `shared`, it is a part of f alone."""

    vector: Float[Array, "time lanes"]
    shared: Float[Array, "covariates lanes"]
    inverse: Float[Array, " lanes"]


@dataclass(frozen=True)
class CovariateFit:
    """The first half of a job that leaves the `Adjustment`. Its second array has one covariate after another.

    Attributes:
        options: They have the times, and no feature.
        count: The number of covariates.
        shared: Whether all the series have the same covariates.
    """

    options: Options
    noise: NoiseModel
    change: Change
    count: int
    shared: bool

    def __call__(self, backend: Primitives, x: Float[Array, "stacked series"], z: Array) -> Prepared:
        xp, length = backend.xp, len(x) // self.noise.n_stacked
        z = like(backend, z[:, :1] if self.shared else z, x)
        z = z.reshape(self.count, length, z.shape[1])
        # The regressors lose their phase means, so the data need not. Members may differ in theirs, though.
        options = self.options if self.noise.n_stacked > 1 or self.change.kinds else replace(self.options, period=None)
        series = self.noise.preprocess(backend, x, options)
        y = series.values - first_valid(backend, series.values)
        z = backend.xp.pad(z, [(0, 0), (0, len(y) - length), (0, 0)])  # a very short series has been padded
        valid = xp.isfinite(y) & xp.isfinite(z).all(0)
        if isinstance(valid, np.ndarray) and valid.size and (valid == (some := valid.any(1, keepdims=True))).all():
            valid = some  # all that depends only on the regressors is then worked out once
        y = backend.if_any(~valid, lambda: xp.where(valid, y, 0), lambda: y)
        return on_result(backend, self._fit(backend, y, z, valid))

    def _fit(self, backend: Primitives, y: Float[Array, "time series"], z: Array, valid: Array) -> Adjustment:
        xp, change = backend.xp, self.change
        assert self.options.times
        time = like(backend, time_column(backend, self.options, len(y)), y)
        vectors, back = self._orthonormal(backend, z, valid)
        terms = [_term(backend, *self._centred(backend, time, valid), vectors, [])] if change.line else []
        inflation = 1 + (terms[0].shared ** 2).sum(0) if terms else 1
        if change.kinds:
            terms = _with_dates(backend, change, y, valid, time, vectors, terms)
            shared = terms[change.line].shared
            beside_line = (shared * terms[0].shared).sum(0) ** 2 / inflation if change.line else 0
            inflation = 1 + (shared**2).sum(0) - beside_line

        sizes = [product(backend, term.vector[None], y)[0] for term in terms]
        loadings = product(backend, vectors, y) - sum(b * term.shared for b, term in zip(sizes, terms, strict=True))
        coefficients = xp.where(xp.abs(back).max(1) > 0, combined(backend, back, loadings), np.nan)
        span = self.options.times.column(backend, y).max()
        slope = xp.where(terms[0].inverse > 0, sizes[0] * terms[0].inverse / span, np.nan)
        return Adjustment(coefficients, inflation + 0 * sizes[0], slope)

    def _centred(self, backend: Primitives, f: Array, valid: Bool[Array, "time lanes"]) -> tuple[Array, Array]:
        """A regressor less its mean or phase means, with zeros at the gaps; and its sum of squares before that."""
        xp, f = backend.xp, backend.xp.where(valid, f, np.nan)
        size = xp.nansum(f * f, 0)
        f = without_cycle(backend, f, self.options.period)[0] if self.options.period else f
        return centred(backend, xp.where(valid, f, 0), valid), size

    def _orthonormal(self, backend: Primitives, z: Array, valid: Array) -> tuple[Array, Array]:
        """Orthonormal vectors that span the covariates; and for each of them, the weights of the covariates in it."""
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


def _term(backend: Primitives, f: Array, size: Array, vectors: Array, terms: list[_Term]) -> _Term:
    """What the covariates' `vectors` and the earlier `terms` leave of a centred f."""
    shares = [(term.vector * f).sum(0) for term in terms]
    rest = f - sum(share * term.vector for share, term in zip(shares, terms, strict=True))
    new = direction_of(backend, rest, vectors, size)
    shared = new.loadings - sum(share * term.shared for share, term in zip(shares, terms, strict=True))
    return _Term(new.vector, shared * new.inverse, new.inverse)


def _with_dates(
    backend: Primitives, change: Change, y: Array, valid: Array, time: Array, vectors: Array, terms: list[_Term]
) -> list[_Term]:
    """Add the step or bend that lowers the squared error most, and then the next."""
    xp, weights, pace, steps = backend.xp, like(backend, valid, y), pace_of(backend, time), positions(backend, y)
    count, before = weights.sum(0), backend.cumsum(weights)
    least = xp.maximum(change.min_size, SHORTEST_PIECE * count * ("bends" in change.kinds and change.line))
    allowed = valid & (before >= least) & (count - before >= least)

    def of_kinds(found: ByDate) -> Array:
        return xp.concatenate([getattr(found, kind) for kind in change.kinds])

    def squared_products(vector: Array) -> Array:
        return of_kinds(products(backend, vector, pace, "bends" in change.kinds)) ** 2

    size = of_kinds(sizes(backend, weights, pace))
    alone = size - (squared_products(_unit(backend, centred(backend, time + 0 * weights, valid))) if change.line else 0)
    left = size - sum(map(squared_products, [*vectors, *(term.vector for term in terms)]))
    allowed = xp.concatenate([allowed] * len(change.kinds))
    rest = y / (unit_of(backend, y) + (unit_of(backend, y) == 0))
    rest = (
        rest
        - weights * (rest.sum(0) / xp.maximum(count, 1))
        - combined(backend, vectors, product(backend, vectors, rest))
    )
    rest = rest - terms[0].vector * (terms[0].vector * rest).sum(0) if terms else rest
    clear: Values = True
    for number in range(min(change.count, MOST_DATES)):
        usable = allowed & (left > alone / MOST_INFLATION if not number else left > 1e-4 * size) & (left > 0)
        gain = squared_products(rest) * (usable / xp.where(usable, left, 1))
        top = gain.max(0)
        kind, row = xp.divmod(first_true(backend, gain >= top), len(y))
        is_bend = (kind == change.kinds.index("bends")) if "bends" in change.kinds else kind < 0
        f = like(backend, steps > row, y)
        if "bends" in change.kinds:
            f = xp.where(is_bend, xp.maximum(time - pick(backend, time + 0 * y, row), 0), f)
        f = weights * (f - (weights * f).sum(0) / xp.maximum(count, 1))
        term = _term(backend, f * (top > 0), (f * f).sum(0), vectors, terms)
        if change.count > 1:
            rest = rest - term.vector * (term.vector * rest).sum(0)
        if number:
            clear = clear & (top > 3 * math.log(len(y)) * _long_run_variance(backend, rest, count))
            if isinstance(clear, np.ndarray) and not clear.any():
                break
            term = _Term(*(clear * part for part in term))
        terms = [*terms, term]
        if change.count > 1:
            left = left - squared_products(term.vector)
    return terms


def _unit(backend: Primitives, f: Array) -> Array:
    return f / backend.xp.sqrt((f * f).sum(0) + EPSILON**3)


def _long_run_variance(backend: Primitives, residuals: Float[Array, "time series"], count: Array) -> Array:
    """That of AR(1) noise."""
    xp, squares = backend.xp, (residuals**2).sum(0) + EPSILON**2
    rho = xp.clip((residuals[1:] * residuals[:-1]).sum(0) / squares, 0, 0.9)
    return squares / xp.maximum(count, 1) * (1 + rho) / (1 - rho)
