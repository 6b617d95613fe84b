"""`replicates=`: independent repeats share a mean, and their differences from it show the noise.

The mean is analysed, at the steps where two or more members have a value. The test is a t-test of each shape of
change across the members, whose normal scores z_j are combined into a log Bayes factor:

    T = log sum_j w_j (1 + g)^(-1/2) exp(g z_j^2 / (2 (1 + g)))

The spectrum that the differences fit only chooses how the shapes are whitened. The noise that passes each such filter
is measured, so it may be of any kind.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from jaxtyping import Bool, Float, Int

from snjax._core.arrays import Array, Fields, Values
from snjax._core.job import Prepared, on_first_of
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like
from snjax._stats.cosines import look_up
from snjax._stats.cusum.calibrated import with_rare_event_floor
from snjax._stats.heteroscedasticity import inverse_local_sd
from snjax._stats.noise.model import BinTest, NoiseModel
from snjax._stats.noise.step_interval import FittedStep, Tolerance, by_distance
from snjax._stats.preprocessing.binning import FINE_BINS
from snjax._stats.preprocessing.bins import Binned, ReferenceNoise, Summary
from snjax._stats.preprocessing.common_mean import (
    at_shared_times,
    common_mean,
    common_mean_from_sums,
    common_mean_in_bins,
)
from snjax._stats.preprocessing.notice import notice_of
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.prefix_sums import summed_before
from snjax._stats.preprocessing.preprocess import Preprocessed
from snjax._stats.preprocessing.segments import BinnedSegment
from snjax._stats.preprocessing.series import closed_up
from snjax._stats.spectrum import null_distribution
from snjax._stats.spectrum.alternatives import ANY
from snjax._stats.spectrum.bayes_factor import ZELLNER, log_sum_exp
from snjax._stats.spectrum.contrasts import Posterior, SpectrumPrior, quadratic_forms
from snjax._stats.spectrum.family import COEFFICIENT, EXPONENT, EXPONENTS, precision, reference_log_likelihood
from snjax._stats.spectrum.leakage import Periodograms, smoothed
from snjax._stats.spectrum.modes import cosine_transform
from snjax._stats.student import VarianceEstimate, squared_score

PRIOR_DF, MOST_PRIOR_DF = 5, 12
"""The degrees of freedom that a variance from the spectrum counts for: for each of the members' own, and in all."""

HIGH_PASSED = -0.45
"""Bins alias a high-pass filter's stop band. It shows as an AR(1) coefficient, plus the exponent, below this."""


def replicates_test(backend: Primitives, data: Binned) -> Fields:
    """T, and its p-value from the distribution that it has for exact normal scores."""
    assert data.reference
    xp, bins, count, reference = backend.xp, data.bins, data.bins.count, data.reference
    fit = reference_log_likelihood(backend, reference)
    posterior = xp.exp(fit - log_sum_exp(backend, fit))
    exponent, coefficient = ((like(backend, each, fit) * posterior).sum(0) for each in (EXPONENT, COEFFICIENT))
    periodograms = Periodograms.of(backend, cosine_transform(backend, reference.values, count), count)
    filtered = periodograms.have_stop_band() | (coefficient + exponent < HIGH_PASSED)

    # Filtered noise swells and fades by chance, and weights would fit that. Whitening would amplify its leakage.
    weights = inverse_local_sd(backend, reference.values, count)
    weights = xp.where(filtered & (weights > 0), 1, weights)
    y = cosine_transform(backend, bins.centred(backend, weights=weights), count)
    unweighted = reference.values / xp.maximum(bins.weights(backend), EPSILON)
    differences = cosine_transform(backend, bins.centred(backend, unweighted, weights), count)
    exponent, coefficient = xp.where(filtered, xp.minimum(exponent, 1), exponent), xp.where(filtered, 0, coefficient)
    inverse = precision(backend, exponent, coefficient, count, y)

    patterns = like(backend, ANY.patterns(len(y)), y)
    measured = (backend.matmul(patterns, inverse * differences) ** 2).sum(0)
    periodogram = smoothed(backend, inverse * (differences**2).sum(0), inverse > 0)
    # A mode's neighbours know nothing of a line in the spectrum, such as mains hum, so waves borrow nothing from them.
    expected = VarianceEstimate(
        backend.matmul(patterns**2, inverse * periodogram), like(backend, ~ANY.waves, y) * MOST_PRIOR_DF
    )
    leaked = xp.where(filtered, periodograms.leaked_share(backend, patterns**2, inverse**2), 0)
    variance = _moderated(backend, VarianceEstimate(measured + EPSILON**3, reference.n_copies), expected, leaked)
    scores = squared_score(backend, backend.matmul(patterns, inverse * y), variance, first_order=True)
    statistic = log_factor_of_scores(backend, scores, count, y)
    pvalue = null_distribution.sf(backend, "replicates", statistic, count, y)
    return with_rare_event_floor(backend, bins, statistic, pvalue)


def log_factor_of_scores(
    backend: Primitives, squares: Float[Array, "shapes series"], count: Int[Array, " series"], y: Array
) -> Float[Array, " series"]:
    """T from the square of each shape's normal score."""
    log_factors = squares * (ZELLNER.shrinkage / 2) + ZELLNER.log_constant
    return log_sum_exp(backend, log_factors + look_up(backend, ANY.log_prior, count, y))


def _moderated(
    backend: Primitives, measured: VarianceEstimate, expected: VarianceEstimate, leaked: Values = 0
) -> VarianceEstimate:
    """The variance between the members, pooled with what their spectrum makes one expect: that of a moderated t.

    The share of it that has `leaked` from the ends lends no degrees of freedom. It also counts twice, since trials
    that were cut end to end share their ends.
    """
    prior_df = (1 - leaked) * backend.xp.minimum(expected.df, backend.xp.minimum(PRIOR_DF * measured.df, MOST_PRIOR_DF))
    df = prior_df + measured.df
    return VarianceEstimate((1 + leaked) * (prior_df * expected.value + measured.df * measured.value) / df, df)


class Differences(NamedTuple):
    """Each member's part in the error of the common mean, at full resolution. See `ReferenceSeries`.

    Attributes:
        sums: Their prefix sums, over the steps of the mean and in its unit.
        n_copies: How many independent copies of the error they are worth.
    """

    sums: Float[Array, "edges members *channels series"]
    n_copies: Float[Array, "*channels series"]

    def beside(
        self, backend: Primitives, valid: Bool[Array, "time series"], factor: Float[Array, " series"], rows: int
    ) -> "Differences":
        xp, members = backend.xp, self.sums.shape[1]
        errors = (factor * xp.diff(self.sums, axis=0)).reshape(len(valid), members * len(factor))
        errors, _ = closed_up(backend, xp.tile(valid, (1, members)), rows, errors)
        return self._replace(sums=summed_before(backend, errors.reshape(len(errors), members, len(factor))))

    def combined(self, backend: Primitives, weights: Float[Array, "_time channels series"]) -> "Differences":
        errors = (weights[:, None] * backend.xp.diff(self.sums, axis=0)).sum(2, keepdims=True)
        shares = (weights**2).sum(0) + EPSILON**2
        return Differences(summed_before(backend, errors), (shares * self.n_copies).sum(0)[None] / shares.sum(0))

    def binned(self, backend: Primitives, segment: BinnedSegment) -> ReferenceNoise:
        xp, bins, members = backend.xp, segment.bins, self.sums.shape[1]
        sums = xp.diff(xp.take_along_axis(self.sums, segment.edges[:, None, None], 0), axis=0)
        sums = sums.reshape(len(sums), -1)
        if segment.in_place is not None:
            (sums,) = backend.close_gaps(xp.tile(segment.in_place, (1, members)), sums)
        sums = sums.reshape(len(sums), members, len(bins.count)).transpose(1, 0, 2) / segment.scale
        return ReferenceNoise(bins.centred(backend, bins.means(backend, sums)), bins.count, self.n_copies.ravel())


class Replicates(NoiseModel):
    """The `n_stacked` members come one after another on the time axis."""

    name = keyword = "replicates"
    phrase = "across the replicates"
    tests = (BinTest(replicates_test),)
    prior = SpectrumPrior(EXPONENTS[-1], curves=False)
    reference_type = Differences
    knows_cycles = True

    def preprocess(self, backend: Primitives, x: Float[Array, "stacked series"], options: Options) -> Preprocessed:
        return common_mean(backend, x, self.groups, options)

    def reference_series(
        self, backend: Primitives, series: Preprocessed, options: Options, *more: Array
    ) -> tuple[Differences, int]:
        assert series.errors
        return Differences(summed_before(backend, series.errors.values), series.errors.n_copies), 0

    def binned(
        self, backend: Primitives, x: Float[Array, "stacked series"], *more: Array, options: Options
    ) -> Prepared:
        return common_mean_in_bins(backend, x, self.groups, options)

    def job_size(self, length: int, options: Options) -> int:
        return self.n_stacked * max(length, FINE_BINS)

    def counted(self, backend: Primitives, x: Float[Array, "time lanes"]) -> Float[Array, "time lanes"]:
        return at_shared_times(backend, x, self.groups)

    def from_sums(self, backend: Primitives, length: int, options: Options, own: Summary, *more: Summary) -> Prepared:
        return common_mean_from_sums(backend, own, self.groups, length, options)

    def notice(self, options: Options) -> Callable[..., None] | None:
        return on_first_of(self.n_stacked, notice_of(options, smoothing=False))

    def contrast_variances(
        self, backend: Primitives, contrasts: Float[Array, "contrasts bins series"], data: Binned
    ) -> list[VarianceEstimate]:
        """The variance of each contrast between the members, moderated by the spectrum of their differences."""
        assert data.reference
        xp, reference, count = backend.xp, data.reference, data.reference.count
        periodogram = (cosine_transform(backend, reference.values, count) ** 2).sum(0)
        modes = cosine_transform(backend, contrasts, count)
        passed, squares = backend.by_count(partial(quadratic_forms, backend, self.prior), count, modes**2, periodogram)
        n_modes = like(backend, count - 1, modes)
        posterior = Posterior(
            like(backend, self.prior.log_weights, modes)
            + reference_log_likelihood(backend, reference)[self.prior.rows],
            xp.log((passed + EPSILON) * (squares + EPSILON**2) / n_modes),
            reference.n_copies * n_modes,
        )
        measured = ((contrasts[:, None] * reference.values).sum(2) ** 2).sum(1)
        return [_moderated(backend, VarianceEstimate(measured, reference.n_copies), posterior.average(backend))]

    def tolerated_loss(self, backend: Primitives, step: FittedStep) -> Tolerance:
        return by_distance(backend, step, self.contrast_variances)
