"""What the public functions return: frozen pytrees of arrays."""

import contextlib
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from snjax._api.watch import MonitorState
from snjax._core.arrays import Array, Fields, Values, is_lazy
from snjax._core.shape import Shape
from snjax._core.status import Status

OF_EACH_SERIES = ("before", "after", "shift", "shift_lower", "shift_upper")
"""The fields that keep the joint axes."""

ALONG_TIME = ("anomaly", "lower", "upper", "significant")
"""The fields of `onset` that keep the time axis."""


class Result:
    """The base class of all results, which prints their fields as a short table."""

    def _fields(self) -> Fields:
        values = {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]
        return {name: value for name, value in values.items() if value is not None}

    def __repr__(self) -> str:
        rows = (f"    {name}={_show(name, value)},\n" for name, value in self._fields().items())
        return f"{type(self).__name__}(\n{''.join(rows)})"


def _show(name: str, value: Array) -> str:
    if not (isinstance(value, np.ndarray | np.generic) or hasattr(value, "is_ready")):
        return repr(value)  # lazy or traced
    array = np.asarray(value)
    codes = {"status": Status, "best": Shape}.get(name)
    if codes and not array.ndim and int(array) in set(codes):
        return codes(int(array)).name
    numbers = {"float_kind": "{:.4g}".format}
    return np.array2string(array, separator=", ", threshold=12, prefix=f"    {name}=", formatter=numbers)  # type: ignore[arg-type]


@dataclass(frozen=True, repr=False, eq=False)
class TestResult(Result):
    """The outcome of `snjax.test`. Each field has the data's shape without its time axis.

    Attributes:
        statistic: The test statistic; larger speaks more against the null hypothesis. With another `memory`, a
            `control` or `replicates` it is a log Bayes factor. With `memory="long"` it is always that of the test for
            long memory, also where `pvalue` is another test's.
        pvalue: The chance of so large a statistic under the null hypothesis. NaN if the series was not tested. With
            `memory="long"` it is the largest of three: the default's, that of `"auto"`, and that for long memory.
            So it does not follow from `statistic`: sort and threshold series by `pvalue`.
        reject: Whether the p-value, adjusted if a correction was asked for, is at most alpha.
        status: A `snjax.Status`, as int8.
        n_valid: How many values were not gaps.
        persistence: The AR(1) coefficient of the noise from one bin of time to the next; NaN for other methods.
        pvalue_adjusted: The p-value after the correction, or None without one.
    """

    __test__ = False

    statistic: Array
    pvalue: Array
    reject: Array
    status: Array
    n_valid: Array
    persistence: Array
    pvalue_adjusted: Values = None


@dataclass(frozen=True, repr=False, eq=False)
class LocateResult(Result):
    """The outcome of `snjax.locate`. Each field has the data's shape without its time axis.

    A position counts from 0 on the caller's axis, gaps included, and is -1 where there is none. With `joint`, only
    `before`, `after`, `shift` and its bounds keep the joint axes.

    Attributes:
        index: The position of the first value after the change.
        lower: The earliest position in the confidence interval.
        upper: The latest position in the confidence interval.
        before: The mean before the change, in the units of the data or of the feature. For the feature
            "variance" it is the variance of the data.
        after: The mean from the change on.
        shift: `after - before`.
        first_change: The position at which the paper's test first sees a change, at level 5%. It is meant for a
            gradual onset, and lags behind the true one.
        status: A `snjax.Status`, as int8.
        shift_lower: The least shift in its confidence interval.
        shift_upper: The greatest shift in its confidence interval.
    """

    index: Array
    lower: Array
    upper: Array
    before: Array
    after: Array
    shift: Array
    first_change: Array
    status: Array
    shift_lower: Values = None
    shift_upper: Values = None


@dataclass(frozen=True, repr=False, eq=False)
class SegmentResult(Result):
    """The outcome of `snjax.segment`.

    Attributes:
        changes: The position of the first value after each change, ascending along a last axis of length
            `max_changes`, and padded with -1. If the call fixes `n_changes`, the axis has that length.
        n_changes: The number of changes; -1 for a series that could not be tested.
        status: A `snjax.Status`, as int8.
        shift: The size of each change: of the mean, or with `model="linear"` of the slope. With
            `model="linear-step"` it is the jump: the new line less the old one, both at the time of the first value
            after the change. It is NaN where there is no change, and it keeps the joint axes.
        pvalue: The p-value of each change given the others, allowing for the search over its date. A single step has
            the p-value of `test`.
        lower: The earliest position in the confidence interval of each change.
        upper: The latest position in that interval.
        slope: The slope of each straight piece, per step, along a last axis that is one longer than that of `changes`.
            With `model="step"` it is None, and so are its bounds.
        shift_lower: The least shift in the confidence interval of each change's size. It keeps the joint axes.
        shift_upper: The greatest shift in that interval.
        slope_lower: The least slope in the confidence interval of each straight piece.
        slope_upper: The greatest slope in that interval.
    """

    changes: Array
    n_changes: Array
    status: Array
    shift: Values = None
    pvalue: Values = None
    lower: Values = None
    upper: Values = None
    slope: Values = None
    shift_lower: Values = None
    shift_upper: Values = None
    slope_lower: Values = None
    slope_upper: Values = None


@dataclass(frozen=True, repr=False, eq=False)
class TrendResult(Result):
    """The outcome of `snjax.trend`. Each field has the data's shape without its time axis and any `joint` axes.

    Attributes:
        slope: The change per step, in the units of the data or of the feature.
        lower: The least slope in the confidence interval.
        upper: The greatest slope in the confidence interval.
        pvalue: The chance of so steep a slope, in the direction of the alternative, without a trend. NaN if the series
            was not tested.
        reject: Whether the p-value, adjusted if a correction was asked for, is at most alpha.
        status: A `snjax.Status`, as int8.
        n_valid: How many values were not gaps.
        pvalue_adjusted: The p-value after the correction, or None without one.
        detectable: The least size of slope that would be found four times in five, in this record's noise, at the
            level alpha and without a correction. For Sen's slope it is NaN where over a tenth of the pairs are tied.
        coefficients: The effect of one unit of each covariate, along a last axis; None without covariates. NaN for one
            that is constant, or collinear with those before it.
    """

    slope: Array
    lower: Array
    upper: Array
    pvalue: Array
    reject: Array
    status: Array
    n_valid: Array
    pvalue_adjusted: Values = None
    detectable: Values = None
    coefficients: Values = None


@dataclass(frozen=True, repr=False, eq=False)
class ShapeResult(Result):
    """The outcome of `snjax.shape`. Each field has the data's shape without its time axis.

    Attributes:
        best: The most probable `snjax.Shape`, as int8; -1 for a series that could not be tested.
        step: The probability of a step, given that something changed.
        trend: The probability of a steady trend, given that something changed.
        bend: The probability of a bend, given that something changed.
        index: The position of the first value after the best shape's step or bend; -1 for a trend.
        change: The end of the best shape's least-squares fit, less its start.
        status: A `snjax.Status`, as int8.
    """

    best: Array
    step: Array
    trend: Array
    bend: Array
    index: Array
    change: Array
    status: Array


@dataclass(frozen=True, repr=False, eq=False)
class OnsetResult(Result):
    """The outcome of `snjax.onset`. Each field has the data's shape without the replicates, and some without time.

    Attributes:
        pvalue: The chance of so large an anomaly at any time, and with `joint` in any of the series, if the mean
            never leaves its baseline. NaN if the series was not tested.
        reject: Whether the p-value, adjusted if a correction was asked for, is at most alpha.
        onset: The estimated position of the first value of the response; -1 unless `reject`.
        latest: The first significant position. With confidence 1 - alpha, the response has begun by then. It is the
            last position if Holm's correction rejects a series that has no significant one.
        anomaly: Along time, the mean less its baseline. NaN where too few replicates have a value, or all have the
            same in data that has no ties otherwise.
        lower: Along time, the lower bound of a band that holds at all times at once.
        upper: Along time, the upper bound of that band.
        significant: Along time, whether the band leaves out zero.
        status: A `snjax.Status`, as int8.
        n_valid: How many values were not gaps.
        pvalue_adjusted: The p-value after the correction, or None without one.
        offset: The estimated first position after the response that `onset` dates. It is -1 unless `reject`, and also
            if the response lasts to the end.
        onset_lower: With `resamples`, the lower end of a percentile interval for the onset at the level 1 - alpha,
            for each series by itself. It is -1 unless `reject`.
        onset_upper: The upper end of that interval.
        resampled: With `resamples`, the onset in each of them, along a last axis. It is -1 where one has no response.
    """

    pvalue: Array
    reject: Array
    onset: Array
    latest: Array
    anomaly: Array
    lower: Array
    upper: Array
    significant: Array
    status: Array
    n_valid: Array
    pvalue_adjusted: Values = None
    offset: Values = None
    onset_lower: Values = None
    onset_upper: Values = None
    resampled: Values = None


@dataclass(frozen=True, repr=False, eq=False)
class MonitorResult(Result):
    """The outcome of `snjax.monitor`. Each field has the data's shape without its time axis and any `joint` axes.

    A position counts from the start of the history, through all the calls that have resumed it.

    Attributes:
        pvalue: The p-value so far, which is valid however often one has looked. It never rises. NaN if the series
            cannot be tested.
        reject: Whether the p-value, adjusted if a correction was asked for, is at most alpha.
        status: A `snjax.Status`, as int8.
        alarm: The first position at which `reject` was true, or -1. It stays if a later value makes the series
            untestable, although `reject` is then false.
        index: The estimated position of the first value after the change, as known at the alarm; -1 without one.
        shift: The mean at the alarm less that of the history, as known at the alarm; NaN without one. It tends to
            overstate a small change, since an alarm comes when the noise adds to it. It keeps the joint axes.
        pvalues: Along the time axis of this call's data, the p-value after each step, without any correction. It is
            one in the history, and NaN wherever the series could not be tested.
        n_valid: How many values so far were not gaps.
        state: What `resume` needs to go on.
        pvalue_adjusted: The p-value after the correction, or None without one.
    """

    pvalue: Array
    reject: Array
    status: Array
    alarm: Array
    index: Array
    shift: Array
    pvalues: Array
    n_valid: Array
    state: MonitorState
    pvalue_adjusted: Values = None


with contextlib.suppress(ImportError, RuntimeError):  # without JAX, there is nothing to register with
    from jax.tree_util import register_dataclass

    for _result in Result.__subclasses__():
        register_dataclass(_result)


def scalars(fields: Fields) -> dict[str, Any]:
    """Replace NumPy arrays without axes, as a single series gives them, by NumPy scalars."""
    return {name: value[()] if isinstance(value, np.ndarray) else _unfused(value) for name, value in fields.items()}


def _unfused(value: Any) -> Any:
    """Pass a dask array through a slice, which dask cannot fuse through. Other values are returned as they are.

    Otherwise `dask.compute` on a Dataset can fuse one variable into another and lose it.
    """
    return value[None][0] if is_lazy(value) else value
