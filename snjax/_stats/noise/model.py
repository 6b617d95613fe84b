"""What the public functions may ask of the noise.

A call has one `NoiseModel`, and no function looks at which kind it is. The base class answers for noise whose
spectrum is in the family of `_stats/spectrum`. So a new kind needs a name, its `tests` and its `prior`, and overrides
only what it does otherwise. `_api/noise.py` lists the kinds. How the data is laid out is a matter of its `Design`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import reduce
from typing import ClassVar, NamedTuple

import numpy as np
from jaxtyping import Float

from snjax._core.arrays import Array, Fields, namespace
from snjax._core.job import bind
from snjax._core.primitives import Primitives
from snjax._stats.columns import like
from snjax._stats.cusum.calibrated import Calibrated
from snjax._stats.cusum.joint import ChannelTests, joint_test
from snjax._stats.method import Method
from snjax._stats.noise import step_interval
from snjax._stats.noise.step_interval import FittedStep, Tolerance
from snjax._stats.preprocessing.bins import Binned, LearntNoise
from snjax._stats.preprocessing.options import Options
from snjax._stats.spectrum import few_cycles, shapes
from snjax._stats.spectrum.contrasts import SpectrumPrior, posterior_from_residuals
from snjax._stats.spectrum.family import Spectra, reference_log_likelihood
from snjax._stats.spectrum.learnt import learnt_prior
from snjax._stats.student import VarianceEstimate

STEEPER_BESIDE_BENDS = 2
"""The prior weight of each long-memory power law, `SpectrumPrior.steeper`, once further changes have been fitted.

A line and bends absorb the slowest modes, so the residuals cannot show how strong the noise is in those. The value was
chosen on the control runs of every second climate model.
"""


class Pool(Enum):
    """The set of series from which the prior on the noise's spectrum is learnt."""

    NONE = "none"
    JOINT = "those that are tested jointly"
    BATCH = "all the series of the call"


class BinTest(NamedTuple):
    """A test of a constant mean on the bins of a series, and what its job needs to know about it.

    Attributes:
        statistic: Gives the `statistic`, `pvalue` and `persistence` of a binned series.
        fine: Whether it wants the narrow bins of the spectral methods.
        pools: Whether it can also give the fields with which a joint test adds up small changes across channels, as
            `cusum_test` does with `rows`.
        size: The least `Job.size` for it, if its arrays are much larger than the bins.
        compile_seconds: About how long its kernel takes to compile: see `Job.compile_seconds`.
        defers: Whether it leaves work that is slow to compile to `where_flagged`: see `Job.defers`.
    """

    statistic: Callable[[Primitives, Binned], Fields]
    fine: bool = True
    pools: bool = False
    size: int = 0
    compile_seconds: float = 4.0
    defers: bool = False


@dataclass(frozen=True)
class NoiseModel:
    """What is assumed or known of the noise. It has no state, so all calls with one kind of noise share a compilation.

    Attributes:
        name: What a saved result calls it.
        phrase: The words that qualify a verdict in a title or a summary.
        keyword: How the caller asks for it, for messages.
        tests: The tests that must all reject. Their largest p-value holds wherever any one of them does.
        prior: The spectra that are allowed for in intervals, and in the probabilities of shapes.
        pool: The series from which that prior, and that of the tests, is learnt.
        odds_of_long_memory: The prior odds that the noise beside several changes is 1/f, and not of a shorter memory.
        discount_of_steps: By how much each step lowers the log odds against the next, since steps come in numbers.
            It helps where the steps could pass for the noise. Bends get none, since a few can follow any wandering.
        n_plain: How many of the `change_variances`, the last ones, need no allowance for the search for a date.
        shape_size: The least `Job.size` for `shape_likelihoods`.
    """

    name: ClassVar[str]
    phrase: ClassVar[str]
    keyword: ClassVar[str]
    tests: ClassVar[tuple[BinTest, ...]]
    prior: ClassVar[SpectrumPrior]
    pool: ClassVar[Pool] = Pool.NONE
    odds_of_long_memory: ClassVar[float] = 0.5
    discount_of_steps: ClassVar[float] = 0.0
    n_plain: ClassVar[int] = 0
    shape_size: ClassVar[int] = 4096

    def tests_for(self, method: Method, options: Options) -> tuple[BinTest, ...]:
        """The `tests` for a call of `snjax.test`. Raises ValueError if its method or options do not suit this noise."""
        if not isinstance(method, Calibrated):
            raise ValueError(
                f'method "{method.name}" makes its own assumption about the noise: leave out it or {self.keyword}'
            )
        if options.null == "zero":
            raise ValueError(f'{self.keyword} is for null="constant": how the noise wanders says nothing of its mean')
        if options.temperature:
            raise ValueError(f"with {self.keyword} the statistic has no supremum to smooth: leave out temperature")
        return self.tests

    def for_few_cycles(
        self, test: Callable[..., Fields], seasonal: bool, null: str = "constant"
    ) -> Callable[..., Fields]:
        """Guard a `test(backend, binned)` against taking one unusual seasonal cycle, among few, for a change."""
        return bind(few_cycles.with_floor, test=test, null=null) if seasonal else test

    def joint_test(self, backend: Primitives, channels: ChannelTests) -> Fields:
        """Combine the tests of the channels into the one result that `joint` asks for."""
        return joint_test(backend, channels)

    def prior_for(self, data: Binned) -> SpectrumPrior:
        """The prior on the spectra for this data. It favours a long memory more if other changes have been fitted."""
        return self.prior if data.fitted is None else replace(self.prior, steeper=STEEPER_BESIDE_BENDS)

    def contrast_variances(
        self, backend: Primitives, contrasts: Float[Array, "contrasts bins series"], data: Binned
    ) -> list[VarianceEstimate]:
        """Estimates of the variance of each contrast, of which the most cautious is to be used.

        The contrasts are weights of length one for the centred bins, and the first is the shape of the fitted change.
        """
        prior = self.prior_for(data)
        logs = log_prior(backend, data, prior.spectra, prior.weights)
        posterior = posterior_from_residuals(backend, prior, contrasts, data.bins, logs, data.fitted)
        return [posterior.average(backend)]

    def change_variances(
        self, backend: Primitives, change: Float[Array, "bins series"], data: Binned, *others: Array
    ) -> list[VarianceEstimate]:
        """Estimates of the variance of the fitted `change`, as a contrast of length one, and of any `others`.

        They are the `contrast_variances`, followed by one from the scatter between the seasonal cycles. That last
        estimate matters only where the cycles are few, and it serves for all the contrasts.
        """
        estimates = self.contrast_variances(backend, backend.xp.stack([change, *others]), data)
        return [*estimates, few_cycles.variance_between(backend, change, data.bins)]

    def tolerated_loss(self, backend: Primitives, step: FittedStep) -> Tolerance:
        """For `locate`: by how much the squared error of a step at each edge may exceed the least, by chance."""
        by_distance = step_interval.by_distance(backend, step, self.contrast_variances)
        return by_distance._replace(least=step_interval.by_long_run_variance(backend, step).least)

    def shape_likelihoods(self, backend: Primitives, data: Binned) -> shapes.ByDate:
        """For `shape`: the log marginal likelihood of a step and of a bend at each bin."""
        logs = log_prior(backend, data, self.prior.spectra, self.prior.weights)
        return shapes.under_prior(backend, data, self.prior, logs)


def log_prior(
    backend: Primitives, data: Binned, spectra: Spectra, weights: Float[Array, "spectra 1"]
) -> Float[Array, "spectra _series"]:
    """The log prior weights of the `spectra`, up to a constant: their `weights`, updated by the data's reference.

    The reference may be the noise of a control or of replicates, or what a pool of series has taught.
    """
    if isinstance(data.reference, LearntNoise):
        return backend.xp.log(learnt_prior(backend, data.reference, spectra, weights))
    logs = like(backend, np.log(weights), data.bins.sums)
    return logs + reference_log_likelihood(backend, data.reference, spectra) if data.reference else logs


def most_cautious(results: Sequence[Fields]) -> Fields:
    """Combine the results of a model's `tests`: the largest p-value, the last statistic and the first persistence."""
    first, last = results[0], results[-1]
    if first is last:
        return first
    xp = namespace(first["pvalue"])
    pvalue, status = (reduce(xp.maximum, (each[name] for each in results)) for name in ("pvalue", "status"))
    kept = {"statistic": last["statistic"], "persistence": first["persistence"]}
    blanked = {name: xp.where(status == 0, value, float("nan")) for name, value in kept.items()}
    return {**first, **blanked, "pvalue": pvalue, "status": status}
