"""What the public functions may ask of the noise.

A call makes one `NoiseModel`, and no function looks at which kind it is. The base class answers for noise whose
spectrum is in the family of `_stats/spectrum`. So a new kind needs a name, its `tests` and its `prior`, and overrides
only what it does otherwise. `_api/noise.py` lists the kinds.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import ClassVar, NamedTuple

from jaxtyping import Float, Int

from snjax._core.arrays import Array, Fields, Values, namespace
from snjax._core.job import Job, Prepared, bind
from snjax._core.primitives import Primitives
from snjax._stats.cusum.calibrated import Calibrated
from snjax._stats.cusum.joint import ChannelTests, joint_test
from snjax._stats.method import Method
from snjax._stats.noise import step_interval
from snjax._stats.noise.step_interval import FittedStep, Tolerance
from snjax._stats.preprocessing.binning import Binning, most_rows
from snjax._stats.preprocessing.bins import Binned, Summary, bin_series, bins_from_sums, job_size, kernel_on_bins
from snjax._stats.preprocessing.notice import notice_of
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.preprocess import Preprocessed, preprocess
from snjax._stats.preprocessing.segments import ReferenceSeries
from snjax._stats.spectrum import few_cycles, shapes
from snjax._stats.spectrum.contrasts import SpectrumPrior, posterior_from_residuals
from snjax._stats.spectrum.family import reference_log_likelihood
from snjax._stats.student import VarianceEstimate

STEEPER_BESIDE_BENDS = 2
"""`SpectrumPrior.steeper` where a line and bends have taken the slowest modes, so that the rest cannot show how loud
those are. Chosen on every other model's control run."""


class BinTest(NamedTuple):
    """A test of a constant mean.

    Attributes:
        statistic: Gives the `statistic`, `pvalue` and `persistence` of a binned series.
        fine: Whether it wants the narrow bins of the spectral methods.
        pools: Whether it also gives what adds up small changes across channels, as `cusum_test` does with `rows`.
        size: The least `Job.size` for it, if its arrays are much larger than the bins.
    """

    statistic: Callable[[Primitives, Binned], Fields]
    fine: bool = True
    pools: bool = False
    size: int = 0


@dataclass(frozen=True)
class NoiseModel:
    """What is assumed or known of the noise. It compares by value, so that it can key a compilation.

    Attributes:
        n_stacked: How many series the data has for each that is analysed, one after another on its time axis.
        name: What a saved result calls it.
        phrase: The words that qualify a verdict in a title or a summary.
        keyword: How the caller asks for it, for messages.
        tests: The tests that must all reject. Their largest p-value holds wherever any one of them does.
        prior: The spectra that are allowed for in intervals, and in the probabilities of shapes.
        reference_type: The class of `ReferenceSeries` in which the data brings noise without a change, if it does.
        autoregressive: Whether AR(1) describes the noise well enough for Schwarz's criterion to count steps.
        knows_cycles: Whether the reference noise measures how much one seasonal cycle differs from the next.
        has_source: Whether a feature of the series that is analysed goes with one `Preprocessed.source`. A difference
            of two groups' features does not.
    """

    n_stacked: int = 1

    name: ClassVar[str]
    phrase: ClassVar[str]
    keyword: ClassVar[str]
    tests: ClassVar[tuple[BinTest, ...]]
    prior: ClassVar[SpectrumPrior]
    reference_type: ClassVar[type | None] = None
    autoregressive: ClassVar[bool] = False
    knows_cycles: ClassVar[bool] = False
    has_source: ClassVar[bool] = True

    @property
    def of_statistic(self) -> "NoiseModel":
        """Without what only preprocessing needs, so that all the calls with one kind of noise share a kernel."""
        return type(self)()

    @property
    def groups(self) -> tuple[int, ...]:
        """How many of the `n_stacked` series each group has."""
        return (self.n_stacked,)

    # Preprocessing. `x` is the caller's data, and `more` are any further arrays that the noise came with.

    def preprocess(self, backend: Primitives, x: Float[Array, "stacked series"], options: Options) -> Preprocessed:
        """The series that is analysed, at full resolution."""
        return preprocess(backend, x, options)

    def reference_series(
        self, backend: Primitives, series: Preprocessed, options: Options, *more: Array
    ) -> tuple[ReferenceSeries | None, Int[Array, " series"] | int]:
        """The noise without a change that goes with such a series, if any; and a `Status` for whether it is usable."""
        return None, 0

    def binned(
        self, backend: Primitives, x: Float[Array, "stacked series"], *more: Array, options: Options
    ) -> Prepared:
        """The series that is analysed, and any reference noise, as `Binned`."""
        return bin_series(backend, preprocess(backend, x, options), len(x), options)

    def job(self, statistic: Callable[..., Fields], length: int, options: Options) -> Job:
        """The job for a `statistic(backend, binned)` on series of this length."""
        kernel = kernel_on_bins(statistic, options, reference=bool(self.reference_type))
        return Job(BinPreprocessor(options, self), kernel, self.job_size(length, options), notice=self.notice(options))

    def job_size(self, length: int, options: Options) -> int:
        return job_size(length, options)

    def notice(self, options: Options) -> Callable[..., None] | None:
        """A function of `x` and `more`, in memory, that warns of what would mislead an analysis. See `Job.notice`."""
        return notice_of(options)

    # The same for data that arrives in chunks of time, with each series' `n_stacked` members side by side.

    def counted(self, backend: Primitives, x: Float[Array, "time lanes"]) -> Float[Array, "time lanes"]:
        """The chunk with NaN for any values that are not analysed."""
        return x

    def options_of_more(self, options: Options) -> Options:
        """How a further array is preprocessed."""
        return options

    def binning_of_more(self, backend: Primitives, start: Values, stop: Values, width: Values) -> Binning:
        """The bins of a further array with this span, beside a series with bins of this `width`. The rest is unused."""
        return Binning(start, width, backend.xp.maximum((stop - start) // width, 1))

    def from_sums(self, backend: Primitives, length: int, options: Options, own: Summary, *more: Summary) -> Prepared:
        """What `binned` gives, from the `Summary` of each array."""
        return bins_from_sums(backend, own, length, options)

    # Inference

    def test_jobs(self, method: Method, length: int, options: Options) -> list[Job]:
        """For `test`: a job for each of the `tests`. `most_cautious` combines their fields."""
        if not isinstance(method, Calibrated):
            raise ValueError(
                f'method "{method.name}" makes its own assumption about the noise: leave out it or {self.keyword}'
            )
        if options.null == "zero":
            raise ValueError(f'{self.keyword} is for null="constant": how the noise wanders says nothing of its mean')
        if options.temperature:
            raise ValueError(f"with {self.keyword} the statistic has no supremum to smooth: leave out temperature")
        jobs = []
        for test in self.tests:
            own = replace(options, fine=test.fine, joint=options.joint and test.pools)
            statistic = bind(test.statistic, rows=most_rows(length, test.fine)) if own.joint else test.statistic
            job = self.job(self.for_few_cycles(statistic, bool(options.period)), length, own)
            jobs.append(replace(job, size=max(job.size, test.size)))
        return [jobs[0], *(replace(job, notice=None) for job in jobs[1:])]

    def for_few_cycles(
        self, test: Callable[..., Fields], seasonal: bool, null: str = "constant"
    ) -> Callable[..., Fields]:
        """A `test(backend, binned)` that does not take an unusual seasonal cycle, of few, for a change."""
        return bind(few_cycles.with_floor, test=test, null=null) if seasonal and not self.knows_cycles else test

    def joint_test(self, backend: Primitives, channels: ChannelTests) -> Fields:
        """For `joint`: one result from those of the channels."""
        return joint_test(backend, channels)

    def contrast_variances(
        self, backend: Primitives, contrasts: Float[Array, "contrasts bins series"], data: Binned
    ) -> list[VarianceEstimate]:
        """Estimates of the variance of each contrast, of which the most cautious is to be used.

        The contrasts are weights of length one for the centred bins, and the first is the shape of the fitted change.
        """
        likelihoods = _on_reference(backend, data)
        prior = self.prior if data.fitted is None else replace(self.prior, steeper=STEEPER_BESIDE_BENDS)
        posterior = posterior_from_residuals(backend, prior, contrasts, data.bins, likelihoods, data.fitted)
        return [posterior.average(backend)]

    def change_variances(
        self, backend: Primitives, change: Float[Array, "bins series"], data: Binned, *others: Array
    ) -> list[VarianceEstimate]:
        """The same for the shape of the fitted change, and any `others` like it.

        With few seasonal cycles, their scatter gives one more estimate, which serves for all.
        """
        estimates = self.contrast_variances(backend, backend.xp.stack([change, *others]), data)
        return estimates if self.knows_cycles else [*estimates, few_cycles.variance_between(backend, change, data.bins)]

    def tolerated_loss(self, backend: Primitives, step: FittedStep) -> Tolerance:
        """For `locate`: by how much the squared error of a step at each edge may exceed the least, by chance."""
        by_distance = step_interval.by_distance(backend, step, self.contrast_variances)
        return by_distance._replace(least=step_interval.by_long_run_variance(backend, step).least)

    def shape_likelihoods(self, backend: Primitives, data: Binned) -> shapes.ByDate:
        """For `shape`: the log marginal likelihood of a step and of a bend at each bin."""
        return shapes.under_prior(backend, data, self.prior, _on_reference(backend, data))


@dataclass(frozen=True)
class BinPreprocessor:
    """The first half of a job on `Binned` series. Bin sums add up across chunks of time, so such a job can stream."""

    options: Options
    noise: NoiseModel

    def __call__(self, backend: Primitives, *arrays: Array) -> Prepared:
        return self.noise.binned(backend, *arrays, options=self.options)


def _on_reference(backend: Primitives, data: Binned) -> Float[Array, "spectra series"] | None:
    return data.reference and reference_log_likelihood(backend, data.reference)


def most_cautious(results: Sequence[Fields]) -> Fields:
    """From the fields of a model's `tests`: their largest p-value, the last statistic and the first persistence."""
    first, last = results[0], results[-1]
    if first is last:
        return first
    xp = namespace(first["pvalue"])
    pvalue, status = (reduce(xp.maximum, (each[name] for each in results)) for name in ("pvalue", "status"))
    kept = {"statistic": last["statistic"], "persistence": first["persistence"]}
    blanked = {name: xp.where(status == 0, value, float("nan")) for name, value in kept.items()}
    return {**first, **blanked, "pvalue": pvalue, "status": status}
