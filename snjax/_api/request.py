"""A call of a public function, checked and ready to run."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, get_args

import numpy as np

from snjax._api.choices import NanPolicy
from snjax._api.covariates import Covariates
from snjax._api.data import axis_number, joint_axes, refuse_gaps, time_first
from snjax._api.features import FeatureChoice, features_of
from snjax._api.noise import kind_of, laid_out, noise_in, warn_of_groups
from snjax._api.period import PeriodChoice, declared_period
from snjax._core.arrays import Array, Fields, Values, as_floats
from snjax._core.checks import at_least, one_of
from snjax._core.inputs import WANTED, Input, Inputs
from snjax._core.job import Job, Prepared, bind, job_without_kernel
from snjax._core.primitives import Primitives
from snjax._core.warn import warn
from snjax._run.choose import BackendChoice
from snjax._run.dispatch import in_whole_series, run
from snjax._stats.changes.covariates import Change
from snjax._stats.changes.sen import MOSTLY_TIED
from snjax._stats.designs.control import WithControl
from snjax._stats.designs.record import Design
from snjax._stats.noise.model import NoiseModel
from snjax._stats.preprocessing.binning import CYCLE_SLACK, FEWEST_CYCLES
from snjax._stats.preprocessing.bins import kernel_on_bins
from snjax._stats.preprocessing.common_mean import members_transformed
from snjax._stats.preprocessing.features import Function
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.period import Undeclared
from snjax._stats.preprocessing.preprocess import Transformed, feature_values
from snjax._stats.preprocessing.screen import MIN_LENGTH
from snjax._stats.preprocessing.times import Times
from snjax._streams.bins import BinStream, ControlStream


class Dated(NamedTuple):
    """Data with the time of each of its steps. A slope is then per unit of those times, and not per step."""

    data: Array
    times: Array


@dataclass(frozen=True)
class Request:
    """The data, and what is asked of it.

    Attributes:
        x: The data, with the design's own axes first and those of the batch after them.
        options: One `Options` for each feature.
        design: Whether the data is one record, has a control, or has replicates.
        noise: What is assumed or known of the noise.
        joint: The batch axes that are analysed together.
        control: Any control, with time first and the batch of `x`.
        covariates: Any covariates that have not been taken out of `x` yet.
    """

    x: Array
    options: list[Options]
    design: Design
    noise: NoiseModel
    joint: tuple[int, ...]
    backend: BackendChoice
    control: Array | None = None
    covariates: Covariates | None = None

    @classmethod
    def of_call(cls, arguments: Mapping[str, Any]) -> Self:
        """Build the request from the `locals()` of a public function, so that no keyword of `of` can be forgotten."""
        return cls.of(**{name: arguments[name] for name in _COMMON_ARGUMENTS if name in arguments})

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
        memory: str = "short",
        control: Values = None,
        replicates: int | None = None,
        groups: Values = None,
        covariates: Values = None,
    ) -> Self:
        """Check the keywords that the public functions have in common, and lay out the data."""
        x, times = (x.data, Times.of(x.times)) if isinstance(x, Dated) else (x, None)
        x = time_first(x, axis)
        if covariates is not None:
            if null == "zero":
                raise ValueError('with covariates the mean has no zero to be tested against: use null="constant"')
            place = axis_number(axis, x.ndim)
            shape = (*x.shape[1 : place + 1], len(x), *x.shape[place + 1 :])
            covariates = Covariates.of(covariates, shape, place, replicates, nan_policy)
        axes, features = joint_axes(joint, axis, x.ndim), features_of(feature)
        kind = kind_of(memory, control, replicates, groups)
        design, x, axes, control = laid_out(x, axis, axes, period, control, replicates, groups)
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
        if nan_policy == "raise":
            x, control = refuse_gaps(x), None if control is None else refuse_gaps(control)
        if shared.period and replicates is None:
            _warn_of_few_cycles(len(x) / shared.period.steps)
        options = [replace(shared, feature=each) for each in features]
        for each_options in options:
            warn_of_groups(x, design, each_options)
        covariates = covariates and covariates.in_batch(x.ndim - len(design.axes))
        if covariates:
            x = in_whole_series(Input(x, design.axes))
            values = in_whole_series(Input(covariates.values, ("covariates", "time")), Input(x, design.axes))
            covariates = replace(covariates, values=values).scaled()
        return cls(x, options, design, noise_in(design, kind), axes, backend, control, covariates)

    @property
    def length(self) -> int:
        """The number of time steps."""
        return len(self.x)

    @property
    def data(self) -> Input:
        return Input(self.x, self.design.axes)

    @property
    def inputs(self) -> Inputs:
        """The data and any control, under the names by which a job's first half takes them."""
        return {"x": self.data} | ({} if self.control is None else {"control": Input(self.control, ("time",))})

    def has_ties(self, share: float = MOSTLY_TIED) -> Array:
        """Say for each series whether more than this share of the pairs of values half the record apart are equal."""
        half, own = self.length // 2, tuple(range(len(self.design.axes)))
        x = as_floats(self.x) if isinstance(self.x, np.ma.MaskedArray) else self.x
        first, second = x[:half], x[half : 2 * half]
        equal, compared = (first == second).sum(own), ((first <= second) | (first > second)).sum(own)
        return equal > share * compared

    def only_options(self, purpose: str) -> Options:
        """Return the options of the only feature, or raise an error that begins with `purpose` if there are several."""
        if len(self.options) > 1:
            raise ValueError(f"{purpose} one feature at a time: give a single one")
        return self.options[0]

    def adjusted(self, change: Change, wanted: Array | None = None) -> tuple[Self, Fields]:
        """Fit the covariates together with this change. Returns the request without their part, and the `Adjustment`.

        `wanted` is zero for any series that need no fit. The coefficients are in the units of the data.
        """
        request, of_data = self.with_feature_taken(change, change.line, wanted)
        request, found = request._without_covariates(change, change.line, wanted)
        return request, found | {name: of_data[name] for name in of_data.keys() & {"coefficients"}}

    def with_feature_taken(self, change: Change, with_slope: bool, wanted: Array | None = None) -> tuple[Self, Fields]:
        """The request for the feature of the adjusted data, to which the covariates are then to be fitted again.

        The errors of the coefficients leave a little of each covariate in the adjusted data. In skewed or tied data
        that moves ranks and exceedances far more than it moves the mean, so it would pass for a change in them. Also
        returns the `Adjustment` of the data. A request that needs no second fit is returned as it is.

        Data that is mostly tied is not adjusted first, since the covariates alone would then put its ties in order.
        """
        if not (self.covariates and (feature := self.options[0].feature) and feature.follows_mean):
            return self, {}
        request, found = self._without_covariates(change, with_slope, wanted, spared=self.has_ties())
        return request.transformed(feature_values).beside(self.covariates), found

    def transformed(self, transform: Callable[..., Transformed]) -> Self:
        """The request for `transform(backend, x, options)` of each series and of its control, with no feature left."""

        def values(x: Input, options: Options) -> Array:
            each: Callable[..., Transformed] = transform
            if "members" in x.axes:
                each = bind(members_transformed, transform=transform, groups=self.design.groups)
            job = job_without_kernel(bind(each, options=options), Transformed, math.prod(x.own_shape))
            return self.run(job, {"x": x})["values"]

        options, control = self.options[0], self.control
        if control is not None:
            assert isinstance(self.design, WithControl)
            control = values(self.inputs["control"], self.design.control_options(options))
        # The gaps that a feature makes must not spoil a series. Those of the data have already done so.
        plain = replace(options, feature=None, propagate=options.propagate and bool(self.joint))
        return replace(self, x=values(self.data, options), control=control, options=[plain])

    def beside(self, covariates: Covariates | None) -> Self:
        """Return the request with these covariates, marked as checked so that their warnings are not repeated."""
        return replace(self, covariates=covariates and replace(covariates, checked=True))

    def _without_covariates(
        self, change: Change, with_slope: bool, wanted: Array | None, spared: Values = False
    ) -> tuple[Self, Fields]:
        if not self.covariates:
            return self, {}
        found = self.fit_covariates(change, with_slope, wanted)
        x = self.covariates.removed(self.x, found["coefficients"] * (spared == 0), self.design)
        x = self.covariates.without_saturated(x, found["too_short"])
        in_units = {"coefficients": found["coefficients"] / self.covariates.unit}
        return replace(self, x=x, covariates=None), found | in_units

    def fit_covariates(self, change: Change, with_slope: bool, wanted: Array | None = None) -> Fields:
        """The `Adjustment` for the scaled covariates. `with_slope` says whether the caller asks for a slope."""
        assert self.covariates
        self.covariates.check(self.options[0], change, with_slope)
        inputs = {"x": self.data, "covariates": self.covariates.beside_data(self.data)}
        inputs |= {} if wanted is None else {WANTED: Input(wanted)}
        return run(self.covariates.job(self.design, self.options[0], change), inputs, self.backend)

    def job_on_bins(self, statistic: Callable[..., Fields], options: Options, in_units: tuple[str, ...] = ()) -> Job:
        """Return the job for a `statistic(backend, binned)`. `in_units` names the outputs in the units of a slope."""
        design, stream = self.design, BinStream if self.control is None else ControlStream
        return Job(
            bind(_binned, design=design, options=options),
            kernel_on_bins(statistic, options, reference=bool(design.reference_type)),
            design.job_size(self.length, options),
            notice=design.input_warnings(options),
            in_units=in_units,
            reduction=bind(stream, design=design, options=options, length=self.length),
        )

    def run(self, job: Job, inputs: Inputs | None = None) -> Fields:
        """Run a job on the data and any control, or on other `inputs` that were made from them."""
        own = (each.feature.function for each in self.options if isinstance(each.feature, Function))
        functions = tuple((function, max(self.length, MIN_LENGTH)) for function in own)
        return run(replace(job, functions=functions), inputs or self.inputs, self.backend)


_COMMON_ARGUMENTS = tuple(inspect.signature(Request.of).parameters)


def _binned(backend: Primitives, design: Design, options: Options, **inputs: Array) -> Prepared:
    """Call `design.binned`.

    The bound method itself would compare by the identity of its design, and so be compiled again for every call.
    """
    return design.binned(backend, options=options, **inputs)


def _warn_of_few_cycles(cycles: float) -> None:
    """Warn of a record with too few seasonal cycles to compare. With under two, it gets a status instead."""
    if 2 <= cycles < FEWEST_CYCLES - CYCLE_SLACK:
        warn(
            f"the record spans {cycles:.1f} seasonal cycles, too few to tell how much they differ by chance, so one "
            f"that is merely unusual can pass for a change: use {FEWEST_CYCLES} or more, or replicates where the "
            "function takes them"
        )
