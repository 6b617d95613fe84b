"""A call of a public function, checked and ready to run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

from snjax._api.data import joint_axes, refuse_gaps, time_first
from snjax._api.features import FeatureChoice, features_of
from snjax._api.noise import Cyclic, noise_of, side_by_side, stacked
from snjax._core.arrays import Array, Fields, Values
from snjax._core.checks import at_least, one_of
from snjax._core.job import Job
from snjax._run.choose import BackendChoice
from snjax._run.dispatch import run
from snjax._stats.preprocessing.options import Control, Options
from snjax._stats.preprocessing.period import Period, Undeclared


@dataclass(frozen=True)
class Request:
    """The data with time first, and what is asked of it. Replicates follow one another on that axis.

    Attributes:
        options: A set for each feature.
        joint: The batch axes that are tested together.
        control: None or one array, with time first and the batch of `x`.
    """

    x: Array
    options: list[Options]
    joint: tuple[int, ...]
    backend: BackendChoice
    control: tuple[Array, ...] = ()

    @classmethod
    def of(
        cls,
        x: Values,
        axis: int,
        *,
        feature: FeatureChoice = "mean",
        period: float | Period | Undeclared | None = None,
        nan_policy: str = "omit",
        joint: int | Sequence[int] | None = None,
        null: str = "constant",
        temperature: float = 0.0,
        backend: BackendChoice = None,
        memory: str = "short",
        control: Values = None,
        replicates: int | None = None,
    ) -> Self:
        x = time_first(x, axis)
        axes, features = joint_axes(joint, axis, x.ndim), features_of(feature)
        noise, members, controls, reading = noise_of(memory, control, replicates), 1, [], None
        if replicates is not None:
            x, members, axes = stacked(x, axis, replicates, axes)
        if control is not None:
            control, cycle = control if isinstance(control, Cyclic) else (control, period)
            x, control, axes = side_by_side(x, control, axis, axes)
            controls, reading = [control], Control(len(control), _period(cycle))
        one_of("nan_policy", nan_policy, ("omit", "propagate", "raise"))
        for each in features:
            if null == "zero" and each and not each.can_be_zero:
                raise ValueError(f'the mean of the feature "{each}" cannot be zero: test it with null="constant"')
        shared = Options(
            period=_period(period),
            suspects=period.suspects if isinstance(period, Undeclared) else None,
            propagate=nan_policy == "propagate",
            joint=bool(axes) or len(features) > 1,
            null=null,
            temperature=at_least("temperature", temperature, 0),
            noise=noise,
            control=reading,
            members=members,
        )
        options = [replace(shared, feature=each) for each in features]
        x, *controls = (refuse_gaps(each) if nan_policy == "raise" else each for each in (x, *controls))
        return cls(x, options, axes, backend, tuple(controls))

    def run(self, job_for: Callable[[int, Options], Job]) -> list[Fields]:
        """For each feature, the fields of the job that `job_for` makes from the length and the options."""
        jobs = [job_for(len(self.x) // options.members, options) for options in self.options]
        return [run(job, self.x, self.backend, *self.control) for job in jobs]


def _period(period: float | Period | Undeclared | None) -> Period | None:
    if isinstance(period, Undeclared):
        return period.declared
    if period is None:
        return None
    if isinstance(period, str):
        raise ValueError(
            f"period={period!r} is no number of steps, and the array functions read no dates: "
            'give a number such as 12, or use the accessor, as in da.sncusum.test(period="year")'
        )
    return period if isinstance(period, Period) else Period(at_least("period", period, 2))
