"""The tests whose noise a control or replicates show."""

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array, Fields
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like
from snjax._stats.cusum.rare_events import rare_event_floor
from snjax._stats.cusum.statistic import cusum
from snjax._stats.method import answer
from snjax._stats.preprocessing.bins import Bins
from snjax._stats.preprocessing.options import Options
from snjax._stats.spectrum import null_distribution
from snjax._stats.spectrum.alternatives import ANY, FORCED
from snjax._stats.spectrum.bayes_factor import SIZE, log_bayes_factors, log_factor, log_sum_exp
from snjax._stats.spectrum.family import COEFFICIENT, POWER, log_likelihood, log_prior_with_control, precision
from snjax._stats.spectrum.job import unpack
from snjax._stats.spectrum.modes import anomalies, cosines, inverse_local_sd, modes_of
from snjax._stats.spectrum.reference import ReferenceNoise, reference_log_likelihood

NEIGHBOURS = 3.0
"""The standard deviation, in modes, of the window over which the differences' power is averaged."""

BORROWED, MOST_BORROWED = 5, 12
"""The degrees of df that this average is trusted for: for each of the members' own, and in all."""


def test_bins(backend: Primitives, *inputs: Array, options: Options) -> Fields:
    bins, reference = unpack(inputs, options)
    assert reference
    statistic = (against_control if options.noise == "control" else against_differences)(backend, bins, reference)
    pvalue = null_distribution.sf(backend, options.noise, statistic, bins.count, bins.sums)
    found = cusum(backend, bins, "constant")
    floor = rare_event_floor(backend, bins, found, pvalue, "constant")
    return answer(backend, statistic, backend.xp.maximum(pvalue, floor), found.persistence)


def against_control(backend: Primitives, bins: Bins, reference: ReferenceNoise) -> Float[Array, " series"]:
    """The log Bayes factor, averaged over the spectra by how well each fits the control and the series.

    A short control leaves many of them in doubt, and the test is as much more cautious.
    """
    y = modes_of(backend, bins, inverse_local_sd(backend, anomalies(backend, bins)[None], bins.count))
    fit = (
        reference_log_likelihood(backend, reference)
        + log_likelihood(backend, y, bins.count)
        + log_prior_with_control(backend, bins.count, y)
    )
    return log_sum_exp(backend, fit - log_sum_exp(backend, fit) + log_bayes_factors(backend, y, bins.count, FORCED))


def against_differences(backend: Primitives, bins: Bins, reference: ReferenceNoise) -> Float[Array, " series"]:
    """The log Bayes factor from a t-test of each shape across the members.

    The fitted spectrum only chooses the filters. What noise passes them is measured, so it may be of any kind.
    """
    xp, count = backend.xp, bins.count
    weight = inverse_local_sd(backend, reference.values, count)
    y = cosines(backend, anomalies(backend, bins, weight), count)
    share = weight * xp.sqrt(xp.clip(bins.sizes, EPSILON, 1))
    rest = weight * reference.values
    differences = cosines(backend, rest - share * (rest.sum(1, keepdims=True) / share.sum(0)), count)

    fit = reference_log_likelihood(backend, reference)
    posterior = xp.exp(fit - log_sum_exp(backend, fit))
    power, coefficient = ((like(backend, each, y) * posterior).sum(0) for each in (POWER, COEFFICIENT))
    inverse = precision(backend, power, coefficient, count, y)

    patterns = like(backend, ANY.patterns(len(y)), y)
    measured = (backend.matmul(patterns, inverse * differences) ** 2).sum(0)
    expected = backend.matmul(patterns**2, inverse * _smoothed(backend, inverse * (differences**2).sum(0), inverse > 0))
    # A mode's neighbours know nothing of a line in the spectrum, such as mains hum.
    borrowed = like(backend, ~ANY.waves, y) * xp.minimum(BORROWED * reference.copies, MOST_BORROWED)
    df = borrowed + reference.copies
    squares = borrowed * expected + reference.copies * measured + EPSILON**3
    # Student's t as a normal score, by an approximation that errs on the low side.
    scores = (df - 0.5) * xp.log1p(backend.matmul(patterns, inverse * y) ** 2 / squares)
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
