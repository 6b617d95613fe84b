"""The variance of a contrast sum_i c_i x_i of the bin means, such as a slope, in noise of an unknown spectrum.

Under the spectrum S it is sigma^2 sum_k c_k^2 S_k, over the cosine modes c_k of the contrast. Each spectrum of the
family gets a posterior weight from its restricted likelihood (REML) on the residuals. The posterior mean of the log
variances is the estimate, and their posterior variance takes degrees of freedom from it, as in Satterthwaite's rule.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, centred, like, pad, positions, ratio
from snjax._stats.cosines import cosine_modes, look_up, product
from snjax._stats.cusum.residuals import without_jumps
from snjax._stats.cusum.tuning import FEW_EVENTS
from snjax._stats.preprocessing.bins import Bins
from snjax._stats.spectrum.family import (
    COEFFICIENT,
    EXPONENT,
    GRID,
    RHYTHMS,
    Spectra,
    log_determinant,
    precision,
)
from snjax._stats.spectrum.modes import cosine_transform, cycle_gain
from snjax._stats.student import VarianceEstimate

SHORT_EXPONENT = 0.2
"""The largest exponent of a power-law spectrum that counts as short memory."""

CURVE_SIZES, CURVE_WEIGHT = (1e3, 1e4, 1e5, 3e6), 0.002
"""The variances that a curve in the mean may have, and the prior weight of each.

Without such candidates a bend would be taken for noise, and would hide its own slope.
"""

LEAST_DF = 3
"""The fewest degrees of freedom of a contrast's estimated variance.

With fewer, the tails of t would reach far beyond what any of the spectra allows.
"""

LEAST_JUMP = 1.5
"""A jump must be this many times the mean of the other differences, in which each is weighted by its size.

In persistent counts or rounded values most differences are about zero, so by their plain mean every move would be a
jump. In Gaussian noise this adds no limit.
"""

LEAST_VARIANCE_RATIO = 0.25
"""The lowest ratio of a contrast's variance to the variance that homoscedastic noise would give it.

A step in the middle of the record looks like loud noise there, although it is not noise.
"""


@dataclass(frozen=True)
class SpectrumPrior:
    """A prior on what a fitted change leaves: noise with a spectrum of the family, and perhaps a curve in the mean.

    A spectrum has the weight (1 - r^2)^2, since strong AR(1) is rare, and `steeper` times that beyond a short
    memory. The candidates with a curve come first, and then the others by their exponent.

    Attributes:
        steepest: The largest exponent of the power law.
        curves: Whether the mean may have a curve beside the fitted change.
        steeper: The weight of each power law beyond a short memory, beside one for each within it.
        rhythms: The weight of each of the `RHYTHMS`, which come last. Without them, a slow one passes for a curve.
    """

    steepest: float
    curves: bool = True
    steeper: float = 0.2
    rhythms: float = 0.0

    @cached_property
    def _table(self) -> Float[Array, "5 candidates"]:
        """A column for each candidate, with its spectrum's b, r and s, the variance of its curve, and its weight."""
        weight = (1 - COEFFICIENT**2) ** 2 * np.where(SHORT_EXPONENT + 0.01 > EXPONENT, 1, self.steeper)
        curved = [(0, r, 0, size, CURVE_WEIGHT) for r in (0, 0.3, 0.6) for size in CURVE_SIZES if self.curves]
        plain = np.hstack([*GRID.parameters, 0 * weight, weight])[self.steepest + 0.01 > EXPONENT[:, 0]]
        return np.array([*curved, *plain, *((*each, 0, self.rhythms) for each in RHYTHMS if self.rhythms)]).T

    @cached_property
    def spectra(self) -> Spectra:
        """Each candidate's spectrum."""
        return Spectra(tuple(map(tuple, self._table[:3].T.tolist())))

    @cached_property
    def without_curves(self) -> Spectra:
        """The spectra of the candidates that have no curve in the mean."""
        return Spectra(self.spectra.members[self.n_curved :])

    @property
    def weights(self) -> Float[Array, "candidates 1"]:
        return self._table[4][:, None]

    @property
    def n_curved(self) -> int:
        return int((self._table[3] > 0).sum())

    def curve_gain(self, modes: int) -> Float[Array, "candidates modes"]:
        """The factor by which each candidate's curve raises the variance of each cosine mode.

        The variance that it adds falls as k^-4, as that of a kink does and that of no noise in the family.
        """
        return 1 + self._table[3][:, None] / np.arange(modes).clip(1) ** 4.0


OF_ONE_RECORD = SpectrumPrior(1.2, steeper=0.05, rhythms=1e-4)
"""The prior on the spectrum of a real record whose memory must be estimated from the record itself.

With it, `trend` has about the false alarms of `test` on control runs.
"""


class Posterior(NamedTuple):
    """The variances of some contrasts under each candidate of a `SpectrumPrior`.

    Attributes:
        log_weights: The log posterior of each candidate, up to a constant.
        log_variances: The log variance of each contrast under each.
        df: The degrees of freedom that these would have if the spectrum were known.
        n_curved: How many candidates, the first ones, have a curve in the mean.
    """

    log_weights: Float[Array, "candidates series"]
    log_variances: Float[Array, "contrasts candidates series"]
    df: Float[Array, " series"]
    n_curved: int = 0

    def within(self, prior: SpectrumPrior) -> "Posterior":
        """This posterior under a narrower `prior`, whose candidates must be the first of those here."""
        end = len(prior.weights)
        return self._replace(log_weights=self.log_weights[:end], log_variances=self.log_variances[:, :end])

    def average(self, backend: Primitives) -> VarianceEstimate:
        """Average over the candidates, to give one estimate of each contrast's variance v.

        The estimate is exp(E log v), with f degrees of freedom such that 2 / f = 2 / `df` + Var(log v).

        No t spans both the candidates with a curve and those without, so only the variance within each group counts.
        """
        xp, logs = backend.xp, self.log_variances
        weights = xp.exp(xp.maximum(self.log_weights - xp.floor(self.log_weights.max(0)), -60))
        weights = xp.maximum(weights * (1 / weights.sum(0)), math.exp(-25))  # less would overflow a gradient
        uncertainty = 2 / self.df
        for group in (slice(self.n_curved), slice(self.n_curved, None))[not self.n_curved :]:
            centre = (weights[group] * logs[:, group]).sum(1, keepdims=True) / weights[group].sum(0)
            uncertainty = uncertainty + (weights[group] * (logs[:, group] - centre) ** 2).sum(1)
        return VarianceEstimate(xp.exp((weights * logs).sum(1)), xp.maximum(2 / uncertainty, LEAST_DF))


def posterior_from_residuals(
    backend: Primitives,
    prior: SpectrumPrior,
    contrasts: Float[Array, "contrasts bins series"],
    bins: Bins,
    log_prior: Values = None,
    fitted: Float[Array, "regressors bins series"] | None = None,
    residuals: Float[Array, "bins series"] | None = None,
) -> Posterior:
    """The posterior on the noise's spectrum, and the variances of the `contrasts` under each candidate.

    It is estimated from the residuals that the series leaves once its change is fitted by least squares.

    Args:
        backend: Gives the array functions.
        prior: The candidates for the noise.
        contrasts: Weights of length one for `bins.centred`. The first is the shape of the fitted change.
        bins: The series.
        log_prior: The log weights of the candidates, if other data, such as a control, has changed the prior's own.
        fitted: Orthonormal regressors that were taken out before. A mode counts less by the share that they took.
        residuals: What the change leaves, if that is not the `jumpless_residuals` of the bins.
    """
    xp, count = backend.xp, bins.count
    if residuals is None:
        residuals = jumpless_residuals(backend, bins.centred(backend), contrasts[0], count)

    def forms(count: Array, contrasts: Array, residuals: Array, gain: Array) -> tuple[Array, ...]:
        """The terms of the restricted likelihood and of the contrasts' variances, for each candidate.

        They are the log of the whitened residual sum of squares, the log determinant with the term for the fitted
        change, and the variance of each contrast in noise of unit scale.
        """
        matrix = cosine_modes(backend, len(residuals), count, residuals)
        c, y = product(backend, matrix, contrasts), gain * product(backend, matrix, residuals)
        passed, squares, cross, size = quadratic_forms(backend, prior, count, c**2, y**2, y * c[0], c[0] ** 2)
        size, curve = size + EPSILON**2, look_up(backend, _CurveDeterminant(prior), count, y)
        squares = xp.maximum(squares - cross**2 / size, EPSILON * squares) + EPSILON**2
        return xp.log(squares), log_determinant(backend, count, y, prior.spectra) + curve + xp.log(size), passed

    log_squares, determinant, passed = backend.by_count(forms, count, contrasts, residuals, cycle_gain(backend, bins))
    df = like(backend, count - 2, residuals)
    if fitted is not None:
        taken = (cosine_transform(backend, fitted, count) ** 2).sum(0)
        (lost,) = backend.by_count(partial(_log_spectra_times, backend, prior), count, taken)
        df, determinant = xp.maximum(df - taken.sum(0), 1), determinant - lost
    log_prior = like(backend, np.log(prior.weights), df) if log_prior is None else log_prior
    log_weights = log_prior - (determinant + df * log_squares) / 2
    louder = _variance_ratio(backend, contrasts[0], residuals, count) / xp.maximum(bins.variance_kept, EPSILON)
    return Posterior(log_weights, log_squares + xp.log((passed + EPSILON) * (louder / df)), df, prior.n_curved)


@dataclass(frozen=True)
class _CurveDeterminant:
    """What each candidate's curve adds to the log determinant. It compares by value, to key the table of `look_up`."""

    prior: SpectrumPrior

    def __call__(self, count: int) -> Float[Array, " candidates"]:
        return np.log(self.prior.curve_gain(count)[:, 1:]).sum(1)


def quadratic_forms(
    backend: Primitives,
    prior: SpectrumPrior,
    count: Int[Array, " lanes"],
    contrasts: Float[Array, "contrasts modes series"],
    *others: Float[Array, "modes series"],
) -> tuple[Float[Array, "..."], ...]:
    """Sums over the cosine modes k that are weighted by each candidate's spectrum S.

    The first result is sum_k `contrasts`_k S_k. Each of the `others` then gives sum_k other_k / (S_k curve_gain_k).
    """
    xp, y = backend.xp, contrasts[0]
    inverse = _precisions(backend, prior, count, y)
    spectra = xp.where(inverse > 0, 1 / xp.maximum(inverse, EPSILON**2), 0)
    inverse = inverse / like(backend, prior.curve_gain(len(y))[..., None], y)
    return product(backend, spectra, contrasts), *(product(backend, inverse, each) for each in others)


def _precisions(backend: Primitives, prior: SpectrumPrior, count: Array, y: Array) -> Array:
    """The inverse 1 / S of each candidate's spectrum, on the cosine modes of `y`."""
    exponent, first, second = like(backend, prior.spectra.parameters[..., None], y)
    return precision(backend, exponent, first, count, y[:, : len(count)], second)


def _log_spectra_times(backend: Primitives, prior: SpectrumPrior, count: Array, shares: Array) -> tuple[Array]:
    """For each candidate, sum_k `shares`_k log(S_k curve_gain_k)."""
    xp, inverse = backend.xp, _precisions(backend, prior, count, shares)
    spectra = like(backend, prior.curve_gain(len(shares))[..., None], shares) / xp.where(inverse > 0, inverse, 1)
    return (product(backend, xp.where(inverse > 0, xp.log(spectra), 0), shares),)


def jumpless_residuals(
    backend: Primitives,
    y: Float[Array, "bins series"],
    change: Float[Array, "bins series"],
    count: Int[Array, " series"],
) -> Float[Array, "bins series"]:
    """The residuals of `y` about the least-squares fit of the shape `change`, with any clear jumps removed.

    Rare events that fall together look like a jump, so a record of few events keeps its jumps.
    """
    xp, inside, squares = backend.xp, positions(backend, y) < count, y**2
    rest = y - change * (change * y).sum(0)
    moves, differences = (
        xp.where(inside[1:], xp.diff(each, axis=0), 0)
        for each in (without_jumps(backend, rest, like(backend, inside, y), count), rest)
    )
    typical = ratio(backend, (moves**2).sum(0), xp.abs(moves).sum(0))
    moves = xp.where(xp.abs(differences) > LEAST_JUMP * typical, moves, differences)
    smooth = centred(backend, pad(backend, backend.cumsum(moves), 1, 0), inside)
    many_events = squares.sum(0) ** 2 > FEW_EVENTS * (squares**2).sum(0)
    return xp.where(many_events, smooth - change * (change * smooth).sum(0), rest)


def _variance_ratio(
    backend: Primitives,
    contrast: Float[Array, "bins series"],
    residuals: Float[Array, "bins series"],
    count: Int[Array, " series"],
) -> Float[Array, " series"]:
    """A sandwich correction for heteroscedastic noise: its variance where the contrast has its weight, over its mean.

    Both are estimated from the squared differences of the residuals. The ratio is shrunk towards one by as much as
    chance would move it.
    """
    xp, inside = backend.xp, positions(backend, contrast)[1:] < count
    squares = xp.where(inside, (residuals[1:] - residuals[:-1]) ** 2, 0)
    leverage = xp.where(inside, contrast[1:] ** 2 + contrast[:-1] ** 2, 0)
    squares = squares / (squares.sum(0) + EPSILON**3)
    leverage = leverage * (like(backend, count - 1, contrast) / (leverage.sum(0) + EPSILON))
    louder = (squares * leverage).sum(0)
    chance = 2 * ((squares * (leverage - louder)) ** 2).sum(0)
    shrunk = 1 + (louder - 1) * xp.maximum(1 - chance / ((louder - 1) ** 2 + EPSILON), 0)
    return xp.maximum(shrunk, LEAST_VARIANCE_RATIO)


def unit_length(backend: Primitives, x: Float[Array, "*stack bins series"]) -> tuple[Array, Array]:
    """Scale `x` to a sum of squares of one over its bins, and return it with the length that it was divided by."""
    length = backend.xp.sqrt((x**2).sum(-2) + EPSILON**3)
    return x / length[..., None, :], length
