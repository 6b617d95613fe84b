"""The least-squares slope, and its error in noise of an unknown spectrum.

Each spectrum of the family gives the slope a variance, and is believed as far as it fits what the line leaves. The
doubt between them, like any doubt about a variance, takes degrees of freedom from Student's t. One t gives
both the interval and the p-value, so they agree.
"""

from statistics import NormalDist

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array, Fields
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like, positions
from snjax._stats.cosines import product
from snjax._stats.method import LEAST_PVALUE
from snjax._stats.reading.cells import Cells
from snjax._stats.reading.options import Options
from snjax._stats.spectrum.evidence import log_total
from snjax._stats.spectrum.family import COEFFICIENT, POWER, log_determinant, precision
from snjax._stats.spectrum.job import times_of, unpack
from snjax._stats.spectrum.modes import anomalies, cosines, cycle_gain
from snjax._stats.spectrum.witness import Witness, testimony
from snjax._stats.spectrum.witnessed import BORROWED, MOST_BORROWED

STEEPEST = {"short": 0.21, "long": 1.21}
"""The power laws that each memory allows. A control or replicates may show any."""

STEEPER = 0.2
"""The weight of each power law beyond a short memory's."""

LEAST_SHARE = 0.25
"""Of the variance that even noise would give. A step in the middle looks like loud noise there, and is none."""


def fit_line(backend: Primitives, *inputs: Array, options: Options, level: float) -> Fields:
    """The kernel. The interval reaches `error` to each side of the `estimate`."""
    xp, (cells, witness) = backend.xp, unpack(inputs, options)
    y, line = anomalies(backend, cells), anomalies(backend, times_of(inputs))
    length = xp.sqrt((line**2).sum(0) + EPSILON**3)
    line = line / length
    along = (line * y).sum(0)
    if witness and options.noise == "replicates":
        variance, freedom = _from_differences(backend, line, witness)
    else:
        variance, freedom = _from_rest(backend, line, y - along * line, cells, witness, options.noise)

    # Student's t as a normal score, and back, by Wallace's approximation. It errs on the side of caution.
    stretch = freedom * ((8 * freedom + 1) / (8 * freedom + 3)) ** 2
    score = xp.sqrt(stretch * xp.log1p(along**2 / (freedom * variance)) + EPSILON**3)
    critical = xp.sqrt(freedom * xp.expm1(NormalDist().inv_cdf((1 - level) / 2) ** 2 / stretch))
    return {
        "estimate": along / length,
        "error": (critical * xp.sqrt(variance)).max(0) / length,
        "pvalue": xp.clip(2 * backend.special.ndtr(-score.min(0)), LEAST_PVALUE, 1),
    }


def log_prior(noise: str) -> tuple[Int[Array, " rows"], Float[Array, "rows 1"]]:
    """The rows of the family that this kind of noise allows, and their weights. Strong AR(1) is rare."""
    rows = np.flatnonzero(STEEPEST.get(noise, np.inf) > POWER).astype("int32")
    return rows, np.log((1 - COEFFICIENT**2) ** 2 * np.where(STEEPEST["short"] > POWER, 1, STEEPER))[rows]


def _from_rest(
    backend: Primitives,
    line: Float[Array, "cells series"],
    rest: Float[Array, "cells series"],
    cells: Cells,
    control: Witness | None,
    noise: str,
) -> tuple[Float[Array, "views series"], Float[Array, "views series"]]:
    """The variance of the noise along the `line`, whose length is one, and its degrees of freedom.

    A long memory has the short one's for a second view. The more cautious of the two holds wherever either does.
    """
    xp, count, (rows, prior) = backend.xp, cells.count, log_prior(noise)
    wave, y = cosines(backend, xp.stack([line, rest]), count)
    y = y * cycle_gain(backend, count, cells)
    passed, squares, both, size = _under(backend, rows, count, wave**2, y**2, y * wave, wave**2)
    size, freedom = size + EPSILON**2, like(backend, count - 2, y)
    left = xp.log(xp.maximum(squares - both**2 / size, EPSILON * squares) + EPSILON**2)
    # The restricted likelihood: that of the direction of the modes, whatever the slope.
    fit = like(backend, prior, y) - (log_determinant(backend, count, y)[rows] + xp.log(size) + freedom * left) / 2
    if control:
        fit = fit + testimony(backend, control)[rows]
    logs = left + xp.log((passed + EPSILON) / freedom)
    ends = [len(rows), len(log_prior("short")[0])] if noise == "long" else [len(rows)]
    views = [_believed(backend, fit[:end], logs[:end], freedom) for end in ends]
    variance, freedom = (xp.stack(each) for each in zip(*views, strict=True))
    return variance * _unevenness(backend, line, rest, count) / xp.maximum(cells.kept, EPSILON), freedom


def _from_differences(
    backend: Primitives, line: Float[Array, "cells series"], witness: Witness
) -> tuple[Float[Array, "1 series"], Float[Array, "1 series"]]:
    """The same from the scatter of the members' own slopes, which the spectrum steadies where they are few."""
    xp, count, (rows, prior) = backend.xp, witness.count, log_prior("replicates")
    power = (cosines(backend, witness.values, count) ** 2).sum(0)
    passed, squares = _under(backend, rows, count, cosines(backend, line, count) ** 2, power)
    modes = like(backend, count - 1, line)
    logs = xp.log((passed + EPSILON) * (squares + EPSILON**2) / modes)
    fit = like(backend, prior, line) + testimony(backend, witness)[rows]
    expected, freedom = _believed(backend, fit, logs, witness.copies * modes)
    borrowed = xp.minimum(freedom, xp.minimum(BORROWED * witness.copies, MOST_BORROWED))
    measured = ((line * witness.values).sum(1) ** 2).sum(0)
    freedom = (borrowed + witness.copies)[None]
    return (borrowed * expected + witness.copies * measured) / freedom, freedom


def _under(
    backend: Primitives, rows: Int[Array, " rows"], count: Int[Array, " series"], *terms: Float[Array, "modes series"]
) -> tuple[Float[Array, "rows series"], ...]:
    """Sums over the modes: of the first terms times each spectrum, and of the others over it."""

    def sums(count: Array, first: Array, *others: Array) -> tuple[Array, ...]:
        power, coefficient = (like(backend, each[rows, None], first) for each in (POWER, COEFFICIENT))
        inverse = precision(backend, power, coefficient, count, first[:, : len(count)])
        spectra = backend.xp.where(inverse > 0, 1 / backend.xp.maximum(inverse, EPSILON**2), 0)
        return product(backend, spectra, first), *(product(backend, inverse, each) for each in others)

    return backend.by_count(sums, count, *terms)


def _believed(
    backend: Primitives,
    fit: Float[Array, "rows series"],
    logs: Float[Array, "rows series"],
    freedom: Float[Array, " series"],
) -> tuple[Float[Array, " series"], Float[Array, " series"]]:
    """One variance from the logarithms of many. That of an estimate with f degrees has a variance of about 2 / f."""
    fit = fit - fit.max(0)
    belief = backend.xp.exp(backend.xp.maximum(fit - log_total(backend, fit), -60))
    centre = (belief * logs).sum(0)
    return backend.xp.exp(centre), 2 / ((belief * (logs - centre) ** 2).sum(0) + 2 / freedom)


def _unevenness(
    backend: Primitives,
    line: Float[Array, "cells series"],
    rest: Float[Array, "cells series"],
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
