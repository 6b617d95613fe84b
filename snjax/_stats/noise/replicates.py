"""`replicates=`: independent repeats share a mean, and their differences from it show the noise.

The mean is analysed, at the steps where two or more members have a value. The test is a t-test of each shape of
change across the members, whose normal scores z_j are combined into a log Bayes factor:

    T = log sum_j w_j (1 + g)^(-1/2) exp(g z_j^2 / (2 (1 + g)))

The spectrum that the differences fit only chooses how the shapes are whitened. The noise that passes each such filter
is measured, so it may be of any kind.

A variance from few members is moderated: pooled with the one that the spectrum of their differences implies. That
makes a search over many shapes affordable. But members may also differ in their response, each having its own slope or
its own size of step. Such a difference lies along a single shape, and the spectrum knows next to nothing of it. So
every change must also pass the plain t-test between the members, along the shape that it has.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from jaxtyping import Float, Int

from snjax._core.arrays import Array, Fields, Values
from snjax._core.job import bind
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like
from snjax._stats.cosines import look_up
from snjax._stats.cusum.calibrated import with_safeguards
from snjax._stats.heteroscedasticity import inverse_local_sd
from snjax._stats.method import Method
from snjax._stats.noise.between_members import between_members, plain_pvalue
from snjax._stats.noise.model import BinTest, NoiseModel, log_prior
from snjax._stats.noise.step_interval import FittedStep, Tolerance, by_distance
from snjax._stats.preprocessing.bins import Binned, ReferenceNoise
from snjax._stats.preprocessing.common_mean import Groups
from snjax._stats.preprocessing.options import Options
from snjax._stats.spectrum import null_distribution
from snjax._stats.spectrum.alternatives import ANY
from snjax._stats.spectrum.bayes_factor import ZELLNER, log_sum_exp
from snjax._stats.spectrum.contrasts import Posterior, SpectrumPrior, quadratic_forms
from snjax._stats.spectrum.family import COEFFICIENT, EXPONENT, EXPONENTS, precision, reference_log_likelihood
from snjax._stats.spectrum.leakage import Periodograms, smoothed
from snjax._stats.spectrum.modes import cosine_transform
from snjax._stats.student import VarianceEstimate, squared_score

PRIOR_DF, MOST_PRIOR_DF = 5, 12
"""The prior degrees of freedom of a moderated variance, which weigh the variance that the spectrum implies.

They are PRIOR_DF for each degree of freedom between the members, and MOST_PRIOR_DF at most.
"""

HIGH_PASSED = -0.45
"""The noise counts as high-pass filtered if its AR(1) coefficient plus its power-law exponent is below this.

The bins alias such a filter's stop band, so it shows in this way.
"""


def replicates_test(backend: Primitives, data: Binned, groups: Groups = ()) -> Fields:
    """The test across replicates: the log Bayes factor from the moderated t statistics of many shapes of change.

    Its p-value is the one for exactly normal scores, or that of the plain t-test between the members if that is larger.
    """
    assert isinstance(data.reference, ReferenceNoise)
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
    estimates, errors = backend.matmul(patterns, inverse * y), backend.matmul(patterns, inverse * differences)
    measured = (errors**2).sum(0) + EPSILON**3
    periodogram = smoothed(backend, inverse * (differences**2).sum(0), inverse > 0)
    # A mode's neighbours know nothing of a line in the spectrum, such as mains hum, so waves borrow nothing from them.
    expected = VarianceEstimate(
        backend.matmul(patterns**2, inverse * periodogram), like(backend, ~ANY.waves, y) * MOST_PRIOR_DF
    )
    leaked = xp.where(filtered, periodograms.leaked_share(backend, patterns**2, inverse**2), 0)
    variance = _moderated(backend, VarianceEstimate(measured, reference.n_copies), expected, leaked)
    scores = squared_score(backend, estimates, variance, first_order=True)
    statistic = log_factor_of_scores(backend, scores, count, y)
    pvalue = null_distribution.sf(backend, "replicates", statistic, count, y)
    fields = with_safeguards(backend, data, statistic, pvalue)

    # The mean alone says which shape the change has. To choose one on which the members happen to agree would bias t.
    precisions = 1 / (expected.value + EPSILON**3)
    logs = estimates**2 * precisions * (ZELLNER.shrinkage / 2) + look_up(backend, ANY.log_prior, count, y)
    shares = xp.exp(logs - logs.max(0)) * precisions / precisions.max(0)
    shares = shares / shares.sum(0)
    between = between_members(backend, (shares * errors**2).sum(1), reference, groups)
    plain = plain_pvalue(backend, (shares * estimates**2).sum(0), between)
    return fields | {"pvalue": xp.maximum(fields["pvalue"], plain)}


def log_factor_of_scores(
    backend: Primitives, squares: Float[Array, "shapes series"], count: Int[Array, " series"], y: Array
) -> Float[Array, " series"]:
    """The log Bayes factor for a change, averaged over the shapes, from the square of each shape's normal score."""
    log_factors = squares * (ZELLNER.shrinkage / 2) + ZELLNER.log_constant
    return log_sum_exp(backend, log_factors + look_up(backend, ANY.log_prior, count, y))


def _moderated(
    backend: Primitives, measured: VarianceEstimate, expected: VarianceEstimate, leaked: Values = 0
) -> VarianceEstimate:
    """The variance between the members, pooled with what their spectrum makes one expect: that of a moderated t.

    Pooling never lowers it, since the excess may be a difference in the members' responses.

    The share of it that has `leaked` from the ends lends no degrees of freedom. It also counts twice, since trials
    that were cut end to end share their ends.
    """
    prior_df = (1 - leaked) * backend.xp.minimum(expected.df, backend.xp.minimum(PRIOR_DF * measured.df, MOST_PRIOR_DF))
    df = prior_df + measured.df
    pooled = (1 + leaked) * (prior_df * expected.value + measured.df * measured.value) / df
    return VarianceEstimate(backend.xp.maximum(pooled, measured.value), df)


@dataclass(frozen=True)
class Replicates(NoiseModel):
    """Noise of any kind, as the differences between the members show it.

    Attributes:
        groups: The sizes of the groups, if there are two.
    """

    groups: Groups = ()

    name = keyword = "replicates"
    phrase = "across the replicates"
    tests = (BinTest(replicates_test),)
    prior = SpectrumPrior(EXPONENTS[-1], curves=False)
    n_plain = 1

    def tests_for(self, method: Method, options: Options) -> tuple[BinTest, ...]:
        tests = super().tests_for(method, options)
        return tuple(each._replace(statistic=bind(each.statistic, groups=self.groups)) for each in tests)

    def for_few_cycles(
        self, test: Callable[..., Fields], seasonal: bool, null: str = "constant"
    ) -> Callable[..., Fields]:
        """Return the `test` unguarded, since the members show how much one seasonal cycle differs from the next."""
        return test

    def change_variances(
        self, backend: Primitives, change: Float[Array, "bins series"], data: Binned, *others: Array
    ) -> list[VarianceEstimate]:
        """Two estimates of each contrast's variance: the moderated one, and that of the plain t-test.

        The members show how the cycles differ, so the scatter of few cycles adds no further estimate.
        """
        assert isinstance(data.reference, ReferenceNoise)
        contrasts = backend.xp.stack([change, *others])
        squares = (contrasts * data.reference.values[:, None]).sum(2) ** 2
        plain = between_members(backend, squares, data.reference, self.groups)
        return [*self.contrast_variances(backend, contrasts, data), plain]

    def contrast_variances(
        self, backend: Primitives, contrasts: Float[Array, "contrasts bins series"], data: Binned
    ) -> list[VarianceEstimate]:
        """The variance of each contrast between the members, moderated by the spectrum of their differences."""
        assert isinstance(data.reference, ReferenceNoise)
        xp, reference, count = backend.xp, data.reference, data.reference.count
        periodogram = (cosine_transform(backend, reference.values, count) ** 2).sum(0)
        modes = cosine_transform(backend, contrasts, count)
        passed, squares = backend.by_count(partial(quadratic_forms, backend, self.prior), count, modes**2, periodogram)
        n_modes = like(backend, count - 1, modes)
        posterior = Posterior(
            log_prior(backend, data, self.prior.spectra, self.prior.weights),
            xp.log((passed + EPSILON) * (squares + EPSILON**2) / n_modes),
            reference.n_copies * n_modes,
        )
        measured = ((contrasts[:, None] * reference.values).sum(2) ** 2).sum(1)
        return [_moderated(backend, VarianceEstimate(measured, reference.n_copies), posterior.average(backend))]

    def tolerated_loss(self, backend: Primitives, step: FittedStep) -> Tolerance:
        return by_distance(backend, step, self.contrast_variances)


class TwoGroups(Replicates):
    """The noise in the difference between two groups of replicates, whose sizes and variances may differ.

    Its error is the sum of the two means' errors, which each group's own members show. So all goes on as for one
    group, with the degrees of freedom of Welch's t-test.
    """

    name = keyword = "groups"
    phrase = "between the groups"
