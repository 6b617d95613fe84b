"""The least-squares slope, and its error in noise of an unknown spectrum.

Each spectrum of the family gives the slope a variance, and is believed as far as it fits what the line leaves. The
doubt between them, like any doubt about a variance, takes degrees of df from Student's t. One t gives
both the interval and the p-value, so they agree.
"""

from collections.abc import Callable
from functools import cache, partial, reduce
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array, Fields
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, centred, like, positions
from snjax._stats.cosines import cosine_modes, look_up, product
from snjax._stats.cusum.residuals import without_jumps
from snjax._stats.method import LEAST_PVALUE
from snjax._stats.preprocessing.bins import Bins
from snjax._stats.preprocessing.options import Options
from snjax._stats.spectrum.bayes_factor import log_sum_exp
from snjax._stats.spectrum.family import COEFFICIENT, POWER, log_determinant, precision, row_of
from snjax._stats.spectrum.job import times_of, unpack
from snjax._stats.spectrum.modes import anomalies, cosines, cycle_gain
from snjax._stats.spectrum.reference import ReferenceNoise, reference_log_likelihood
from snjax._stats.spectrum.witnessed import BORROWED, MOST_BORROWED

STEEPEST = {"short": 0.21, "long": 1.21}
"""The power laws that each memory allows. A control or replicates may show any."""

STEEPER = 0.2
"""The weight of each power law beyond a short memory's."""

CURVES, CURVED = (1e3, 1e4, 1e5, 3e6), 0.002
"""The sizes of a curve in the mean, and the weight of each. Taken for noise, a large bend would hide its own slope."""

FEW_EVENTS = 10
"""In bins that carry the variance."""

LEAST_DF = 3
"""With fewer degrees, the tails of t would reach far beyond what any of the spectra allows."""

LEAST_SHARE = 0.25
"""Of the variance that even noise would give. A step in the middle looks like loud noise there, and is none."""


def fit_line(backend: Primitives, *inputs: Array, options: Options, level: float) -> Fields:
    """The kernel. The interval reaches `error` to each side of the `estimate`."""
    xp, (bins, reference) = backend.xp, unpack(inputs, options)
    y, line = anomalies(backend, bins), anomalies(backend, times_of(inputs))
    length = xp.sqrt((line**2).sum(0) + EPSILON**3)
    line = line / length
    along = (line * y).sum(0)
    if reference and options.noise == "replicates":
        variance, df = _from_differences(backend, line, reference)
    else:
        variance, df = _from_rest(backend, line, _noise(backend, y, line, bins.count), bins, reference, options.noise)
    variance = variance + EPSILON**2  # a perfect line must leave the gradient finite

    # Student's t as a normal score, and back, by Wallace's approximation. It errs on the side of caution.
    stretch = df * ((8 * df + 1) / (8 * df + 3)) ** 2
    score = xp.sqrt(stretch * xp.log1p(along**2 / (df * variance)) + EPSILON**3)
    critical = xp.sqrt(df * xp.expm1(NormalDist().inv_cdf((1 - level) / 2) ** 2 / stretch))
    return {
        "estimate": along / length,
        "error": reduce(xp.maximum, critical * xp.sqrt(variance)) / length,
        "pvalue": xp.clip(2 * backend.special.ndtr(-reduce(xp.minimum, score)), LEAST_PVALUE, 1),
    }


class Candidates(NamedTuple):
    """What the line may leave: noise with the spectrum of one of the family's `rows`, and perhaps a curve.

    Those of a short memory come first.
    """

    rows: Int[Array, " rows"]
    curve: Float[Array, "rows 1"]
    log_prior: Float[Array, "rows 1"]

    def boost(self, modes: int) -> Float[Array, "rows modes"]:
        """Each mode's variance, in that of the noise. A kink's falls as the fourth power, as no noise's does."""
        return 1 + self.curve / np.arange(modes).clip(1) ** 4.0

    def log_boost(self, count: int) -> Float[Array, " rows"]:
        return np.log(self.boost(count)[:, 1:]).sum(1)


@cache
def candidates(noise: str) -> Candidates:
    plain = np.flatnonzero(STEEPEST.get(noise, np.inf) > POWER)
    weight = (1 - COEFFICIENT**2) ** 2 * np.where(STEEPEST["short"] > POWER, 1, STEEPER)  # strong AR(1) is rare
    curved = [(row_of(0, r), size, CURVED) for r in (0, 0.3, 0.6) for size in CURVES if noise != "replicates"]
    rows, curve, weight = np.array([*curved, *((row, 0, weight[row, 0]) for row in plain)]).T
    return Candidates(rows.astype("int32"), curve[:, None], np.log(weight)[:, None])


@cache
def _log_boosts(noise: str) -> Callable[[int], Array]:
    """One function for each kind of noise, since `look_up` keeps a table for each."""
    return partial(Candidates.log_boost, candidates(noise))


def _noise(
    backend: Primitives,
    y: Float[Array, "bins series"],
    line: Float[Array, "bins series"],
    count: Int[Array, " series"],
) -> Float[Array, "bins series"]:
    """What the line leaves, less any plain step. Rare events that fall together look like one, and are left in."""
    inside, squares = positions(backend, y) < count, y**2
    rest = y - line * (line * y).sum(0)
    calm = centred(backend, without_jumps(backend, rest, like(backend, inside, y), count), inside)
    lasting = squares.sum(0) ** 2 > FEW_EVENTS * (squares**2).sum(0)
    return backend.xp.where(lasting, calm - line * (line * calm).sum(0), rest)


def _from_rest(
    backend: Primitives,
    line: Float[Array, "bins series"],
    rest: Float[Array, "bins series"],
    bins: Bins,
    control: ReferenceNoise | None,
    noise: str,
) -> tuple[Float[Array, "views series"], Float[Array, "views series"]]:
    """The variance of the noise along the `line`, whose length is one, and its degrees of df.

    A long memory has the short one's for a second view. The more cautious of the two holds wherever either does.
    """
    xp, count, kinds = backend.xp, bins.count, candidates(noise)
    rows = kinds.rows

    def sums(count: Array, line: Array, rest: Array, gain: Array) -> tuple[Array, ...]:
        matrix = cosine_modes(backend, len(line), count, line)
        wave, y = product(backend, matrix, line), gain * product(backend, matrix, rest)
        return _quadratic_forms(backend, kinds, count, wave**2, y**2, y * wave, wave**2)

    passed, squares, both, size = backend.by_count(sums, count, line, rest, cycle_gain(backend, count, bins))
    size, df = size + EPSILON**2, like(backend, count - 2, rest)
    left = xp.log(xp.maximum(squares - both**2 / size, EPSILON * squares) + EPSILON**2)
    # The restricted likelihood: that of the direction of the modes, whatever the slope.
    volume = log_determinant(backend, count, rest)[rows] + look_up(backend, _log_boosts(noise), count, rest)
    fit = like(backend, kinds.log_prior, rest) - (volume + xp.log(size) + df * left) / 2
    if control:
        fit = fit + reference_log_likelihood(backend, control)[rows]
    logs = left + xp.log((passed + EPSILON) / df)
    ends = [len(rows), len(candidates("short").rows)] if noise == "long" else [len(rows)]
    views = [_posterior_average(backend, fit[:end], logs[:end], df, int((kinds.curve > 0).sum())) for end in ends]
    variance, df = (xp.stack(each) for each in zip(*views, strict=True))
    return variance * _heteroscedasticity(backend, line, rest, count) / xp.maximum(bins.kept, EPSILON), df


def _from_differences(
    backend: Primitives, line: Float[Array, "bins series"], reference: ReferenceNoise
) -> tuple[Float[Array, "1 series"], Float[Array, "1 series"]]:
    """The same from the scatter of the members' own slopes, which the spectrum steadies where they are few."""
    xp, count, kinds = backend.xp, reference.count, candidates("replicates")
    power = (cosines(backend, reference.values, count) ** 2).sum(0)
    passed, squares = backend.by_count(
        partial(_quadratic_forms, backend, kinds), count, cosines(backend, line, count) ** 2, power
    )
    modes = like(backend, count - 1, line)
    logs = xp.log((passed + EPSILON) * (squares + EPSILON**2) / modes)
    fit = like(backend, kinds.log_prior, line) + reference_log_likelihood(backend, reference)[kinds.rows]
    expected, df = _posterior_average(backend, fit, logs, reference.copies * modes)
    borrowed = xp.minimum(df, xp.minimum(BORROWED * reference.copies, MOST_BORROWED))
    measured = ((line * reference.values).sum(1) ** 2).sum(0)
    df = (borrowed + reference.copies)[None]
    return (borrowed * expected + reference.copies * measured) / df, df


def _quadratic_forms(
    backend: Primitives, kinds: Candidates, count: Int[Array, " lanes"], *terms: Float[Array, "modes series"]
) -> tuple[Float[Array, "rows series"], ...]:
    """Sums over the modes: of the first terms times the noise's spectrum, and of the others over it with its curve."""
    xp, (first, *others) = backend.xp, terms
    power, coefficient = (like(backend, each[kinds.rows, None], first) for each in (POWER, COEFFICIENT))
    inverse = precision(backend, power, coefficient, count, first[:, : len(count)])
    spectra = xp.where(inverse > 0, 1 / xp.maximum(inverse, EPSILON**2), 0)
    inverse = inverse / like(backend, kinds.boost(len(first))[..., None], first)
    return product(backend, spectra, first), *(product(backend, inverse, each) for each in others)


def _posterior_average(
    backend: Primitives,
    fit: Float[Array, "rows series"],
    logs: Float[Array, "rows series"],
    df: Float[Array, " series"],
    curved: int = 0,
) -> tuple[Float[Array, " series"], Float[Array, " series"]]:
    """One variance from the logarithms of many. That of an estimate with f degrees has a variance of about 2 / f.

    The first rows are `curved`. No t spans both them and the others, so only the doubt within each group counts.
    """
    xp, fit = backend.xp, fit - backend.xp.floor(fit.max(0))
    posterior = xp.exp(xp.maximum(fit - log_sum_exp(backend, fit), -25))  # less would overflow in a gradient
    doubt = 2 / df
    for group in (slice(curved), slice(curved, None))[not curved :]:
        centre = (posterior[group] * logs[group]).sum(0) / posterior[group].sum(0)
        doubt = doubt + (posterior[group] * (logs[group] - centre) ** 2).sum(0)
    return xp.exp((posterior * logs).sum(0)), xp.maximum(2 / doubt, LEAST_DF)


def _heteroscedasticity(
    backend: Primitives,
    line: Float[Array, "bins series"],
    rest: Float[Array, "bins series"],
    count: Int[Array, " series"],
) -> Float[Array, " series"]:
    """How much louder the noise is where it sways the slope, at the ends, as far as that is more than chance."""
    xp, inside = backend.xp, positions(backend, line)[1:] < count
    moves, sway = xp.where(inside, (rest[1:] - rest[:-1]) ** 2, 0), xp.where(inside, line[1:] ** 2 + line[:-1] ** 2, 0)
    moves = moves / (moves.sum(0) + EPSILON**3)
    sway = sway * (like(backend, count - 1, line) / (sway.sum(0) + EPSILON))
    ratio = (moves * sway).sum(0)
    chance = 2 * ((moves * (sway - ratio)) ** 2).sum(0)
    return xp.maximum(1 + (ratio - 1) * xp.maximum(1 - chance / ((ratio - 1) ** 2 + EPSILON), 0), LEAST_SHARE)
