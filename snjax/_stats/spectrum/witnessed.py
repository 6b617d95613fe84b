"""The tests whose noise a control or replicates show."""

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array, Fields
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like
from snjax._stats.cusum.rare import least_pvalue
from snjax._stats.cusum.statistic import cusum
from snjax._stats.method import answer
from snjax._stats.reading.cells import Cells
from snjax._stats.reading.options import Options
from snjax._stats.spectrum import law
from snjax._stats.spectrum.alternatives import ANY, FORCED
from snjax._stats.spectrum.evidence import SIZE, evidence, log_factor, log_total
from snjax._stats.spectrum.family import COEFFICIENT, POWER, log_likelihood, precision, wary_prior
from snjax._stats.spectrum.job import unpack
from snjax._stats.spectrum.modes import anomalies, cosines, even_weights, modes_of
from snjax._stats.spectrum.witness import Witness, testimony

NEIGHBOURS = 3.0
"""The standard deviation, in modes, of the window over which the differences' power is averaged."""

BORROWED, MOST_BORROWED = 5, 12
"""The degrees of freedom that this average is trusted for: for each of the members' own, and in all."""


def test_cells(backend: Primitives, *inputs: Array, options: Options) -> Fields:
    cells, witness = unpack(inputs, options)
    assert witness
    statistic = (against_control if options.noise == "control" else against_differences)(backend, cells, witness)
    pvalue = law.sf(backend, options.noise, statistic, cells.count, cells.sums)
    found = cusum(backend, cells, "constant")
    floor = least_pvalue(backend, cells, found, pvalue, "constant")
    return answer(backend, statistic, backend.xp.maximum(pvalue, floor), found.persistence)


def against_control(backend: Primitives, cells: Cells, witness: Witness) -> Float[Array, " series"]:
    """The log Bayes factor, averaged over the spectra by how well each fits the control and the series.

    A short control leaves many of them in doubt, and the test is as much more cautious.
    """
    y = modes_of(backend, cells, even_weights(backend, anomalies(backend, cells)[None], cells.count))
    fit = testimony(backend, witness) + log_likelihood(backend, y, cells.count) + wary_prior(backend, cells.count, y)
    return log_total(backend, fit - log_total(backend, fit) + evidence(backend, y, cells.count, FORCED))


def against_differences(backend: Primitives, cells: Cells, witness: Witness) -> Float[Array, " series"]:
    """The log Bayes factor from a t-test of each shape across the members.

    The fitted spectrum only chooses the filters. What noise passes them is measured, so it may be of any kind.
    """
    xp, count = backend.xp, cells.count
    weight = even_weights(backend, witness.values, count)
    y = cosines(backend, anomalies(backend, cells, weight), count)
    share = weight * xp.sqrt(xp.clip(cells.sizes, EPSILON, 1))
    rest = weight * witness.values
    differences = cosines(backend, rest - share * (rest.sum(1, keepdims=True) / share.sum(0)), count)

    fit = testimony(backend, witness)
    belief = xp.exp(fit - log_total(backend, fit))
    power, coefficient = ((like(backend, each, y) * belief).sum(0) for each in (POWER, COEFFICIENT))
    inverse = precision(backend, power, coefficient, count, y)

    patterns = like(backend, ANY.patterns(len(y)), y)
    measured = (backend.matmul(patterns, inverse * differences) ** 2).sum(0)
    expected = backend.matmul(patterns**2, inverse * _smoothed(backend, inverse * (differences**2).sum(0), inverse > 0))
    # A mode's neighbours know nothing of a line in the spectrum, such as mains hum.
    borrowed = like(backend, ~ANY.waves, y) * xp.minimum(BORROWED * witness.copies, MOST_BORROWED)
    freedom = borrowed + witness.copies
    squares = borrowed * expected + witness.copies * measured + EPSILON**3
    # Student's t as a normal score, by an approximation that errs on the low side.
    scores = (freedom - 0.5) * xp.log1p(backend.matmul(patterns, inverse * y) ** 2 / squares)
    return from_scores(backend, scores, count, y)


def from_scores(
    backend: Primitives, squares: Float[Array, "shapes series"], count: Int[Array, " series"], y: Array
) -> Float[Array, " series"]:
    """The log Bayes factor from the square of each shape's normal score."""
    return log_factor(backend, squares * (SIZE / (1 + SIZE) / 2), ANY, count, y)


def _smoothed(backend: Primitives, power: Float[Array, "modes series"], inside: Array) -> Float[Array, "modes series"]:
    k = np.arange(len(power))
    window = like(backend, np.exp(-np.minimum(((k[:, None] - k) / NEIGHBOURS) ** 2 / 2, 40)), power)
    return backend.matmul(window, power) / (backend.matmul(window, like(backend, inside, power)) + EPSILON)
