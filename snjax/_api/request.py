"""A call of a public function, checked and ready to run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, get_args

from snjax._api.choices import NanPolicy
from snjax._api.covariates import Covariates
from snjax._api.data import axis_number, joint_axes, refuse_gaps, time_first
from snjax._api.features import FeatureChoice, features_of
from snjax._api.noise import described
from snjax._api.period import PeriodChoice, declared_period
from snjax._core.arrays import Array, Fields, Values
from snjax._core.checks import at_least, one_of
from snjax._core.job import Job
from snjax._core.warn import warn
from snjax._run.choose import BackendChoice
from snjax._run.dispatch import run
from snjax._stats.changes.covariates import Change
from snjax._stats.noise.model import NoiseModel
from snjax._stats.preprocessing.binning import CYCLE_SLACK, FEWEST_CYCLES
from snjax._stats.preprocessing.features import Function
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.period import Undeclared
from snjax._stats.preprocessing.screen import MIN_LENGTH
from snjax._stats.preprocessing.times import Times


class Dated(NamedTuple):
    """Data with the time of each of its steps, which a slope is then per unit of."""

    data: Array
    times: Array


@dataclass(frozen=True)
class Request:
    """The data, and what is asked of it.

    Attributes:
        x: The data with time first. Replicates follow one another on that axis.
        options: A set for each feature.
        noise: The noise model of the call.
        joint: The batch axes that are analysed together.
        more: The further arrays that the noise came with, such as a control, with time first and the batch of `x`.
        covariates: Any that have not been taken out of `x` yet.
    """

    x: Array
    options: list[Options]
    noise: NoiseModel
    joint: tuple[int, ...]
    backend: BackendChoice
    more: tuple[Array, ...] = ()
    covariates: Covariates | None = None

    @classmethod
    def of(
        cls,
        x: Values,
        axis: int,
        *,
        feature: FeatureChoice = "mean",
        period: PeriodChoice = None,
        nan_policy: str = "omit",
        joint: int | Sequence[int] | None = None,
        null: str = "constant",
        temperature: float = 0.0,
        backend: BackendChoice = None,
        covariates: Values = None,
        **of_noise: Any,
    ) -> Self:
        """`of_noise` are the keywords that describe the noise, such as `memory`."""
        x, times = (x.data, Times.of(x.times)) if isinstance(x, Dated) else (x, None)
        x = time_first(x, axis)
        if covariates is not None:
            if null == "zero":
                raise ValueError('with covariates the mean has no zero to be tested against: use null="constant"')
            place = axis_number(axis, x.ndim)
            shape = (*x.shape[1 : place + 1], len(x), *x.shape[place + 1 :])
            covariates = Covariates.of(covariates, shape, place, of_noise.get("replicates"), nan_policy)
        axes, features = joint_axes(joint, axis, x.ndim), features_of(feature)
        noise, x, axes, more = described(x, axis, axes, period, **of_noise)
        one_of("nan_policy", nan_policy, get_args(NanPolicy))
        for each in features:
            if null == "zero" and each and not each.can_be_zero:
                raise ValueError(f'the mean of the feature "{each}" cannot be zero: test it with null="constant"')
        shared = Options(
            period=declared_period(period),
            suspects=period.suspects if isinstance(period, Undeclared) else None,
            propagate=nan_policy == "propagate",
            joint=bool(axes) or len(features) > 1,
            null=null,
            temperature=at_least("temperature", temperature, 0),
            times=times,
        )
        x, *others = (refuse_gaps(each) if nan_policy == "raise" else each for each in (x, *more))
        _warn_of_few_cycles(len(x) // noise.n_stacked, shared, noise)
        options, covariates = (
            [replace(shared, feature=each) for each in features],
            covariates and covariates.in_batch(x),
        )
        return cls(x, options, noise, axes, backend, tuple(others), covariates)

    @property
    def length(self) -> int:
        """The number of time steps."""
        return len(self.x) // self.noise.n_stacked

    def only_options(self, purpose: str) -> Options:
        """The options, for a `purpose` that takes a single feature."""
        if len(self.options) > 1:
            raise ValueError(f"{purpose} one feature at a time: give a single one")
        return self.options[0]

    def adjusted(self, change: Change, *wanted: Array) -> tuple[Self, Fields]:
        """The request without the covariates' part, fitted together with this change; and the `Adjustment`."""
        if not self.covariates:
            return self, {}
        self.covariates.check(self.options[0], with_slope=change.line)
        found = self.covariates.fitted(self.x, self.noise, self.options[0], change, self.backend, *wanted)
        x = self.covariates.removed(self.x, found["coefficients"], self.noise)
        return replace(self, x=x, covariates=None), found | {
            "coefficients": found["coefficients"] / self.covariates.unit
        }

    def run(self, job: Job, *arrays: Array) -> Fields:
        """A job on the data, or on these `arrays` that were made from it."""
        x, *more = arrays or (self.x, *self.more)
        own = (each.feature.function for each in self.options if isinstance(each.feature, Function))
        functions = tuple((function, max(self.length, MIN_LENGTH)) for function in own)
        return run(replace(job, functions=functions), x, self.backend, *more)


def _warn_of_few_cycles(length: int, options: Options, noise: NoiseModel) -> None:
    """With under two cycles there is no answer to doubt: the series gets a status."""
    cycles = length / options.period.steps if options.period and not noise.knows_cycles else 0
    if 2 <= cycles < FEWEST_CYCLES - CYCLE_SLACK:
        warn(
            f"the record spans {cycles:.1f} seasonal cycles, too few to tell how much they differ by chance, so one "
            f"that is merely unusual can pass for a change: use {FEWEST_CYCLES} or more, or replicates"
        )
