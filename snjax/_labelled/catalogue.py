"""The `Analysis` record of each public function, and the functions that put its findings into words."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from snjax._api.changes import locate, segment
from snjax._api.monitor import monitor
from snjax._api.onset import onset
from snjax._api.test import test
from snjax._api.trend import shape, trend
from snjax._core.arrays import Array
from snjax._core.status import Status
from snjax._labelled.analysis import TIME, Analysis, Field, Write
from snjax._labelled.per import PERS
from snjax._labelled.wording import (
    SHAPE_NAMES,
    interval_text,
    is_significant,
    pvalue_text,
    shape_counts,
    shape_text,
    slope_text,
    slope_units,
    units_suffix,
)
from snjax._stats.changes.covariates import MOST_DATES, Change

STATUS = Field("flag", "whether the series could be tested", meanings={code: code.name.lower() for code in Status})
TESTED = {
    "pvalue": Field("number", "p-value"),
    "pvalue_adjusted": Field("number", "p-value adjusted for the number of tests"),
    "reject": Field("flag", "null hypothesis rejected", meanings={0: "not_rejected", 1: "rejected"}),
    "status": STATUS,
    "n_valid": Field("number", "number of valid values"),
}
"""The fields of every function that tests a hypothesis."""

_LEVEL_FLAG = {"level": "the confidence level of the interval (default: 0.95)"}
_TEST_FLAGS = {
    "alpha": "the significance level (default: 0.05)",
    "correction": "adjust the p-values for the number of series in each variable: fdr controls the false discovery "
    "rate, and holm the chance of any false alarm",
}
_CHANGE_FLAGS = {
    "min_size": "the fewest values between two changes, or between a change and an end (default: one cycle of "
    "--period)",
    "joint": "find times of change that all the series along this dimension share; may be repeated",
}


def _with_interval(name: str, estimate: Field) -> dict[str, Field]:
    """An estimate and the two bounds of its confidence interval, which have its units and dimensions."""
    return {
        name: estimate,
        f"{name}_lower": estimate._replace(long_name=f"least {name} in the confidence interval"),
        f"{name}_upper": estimate._replace(long_name=f"greatest {name} in the confidence interval"),
    }


def times_text(row: xr.Dataset, position: str, write: Write) -> list[str]:
    """The label of each value that a field of positions has. There is none for the value -1."""
    dim = row.attrs["dim"]
    labels = row.get(analysis_of(row).label_name(position, dim), row[position])
    return [write(dim, label) for label in labels.values[row[position].values >= 0]]


def _starred_pvalue(row: xr.Dataset) -> str:
    return pvalue_text(row) + ("  *" if row.reject else "")


TEST = Analysis(
    function=test,
    fields={
        "statistic": Field("number", "test statistic"),
        "persistence": Field("number", "AR(1) coefficient of the noise from bin to bin"),
        **TESTED,
    },
    purpose="test whether the mean of each series changes",
    flags={
        "null": "the null hypothesis on the mean (default: constant)",
        "method": "the test: calibrated is the recommended one, paper is the published one, and the others are for "
        "comparison (default: calibrated)",
        **_TEST_FLAGS,
        "joint": "test all the series along this dimension together, with one p-value; may be repeated",
    },
    line=lambda row, _: _starred_pvalue(row),
    tells_shape=True,
)
TEST_OF_ZERO = replace(TEST, when={"null": "zero"}, finding="not zero", tells_shape=False)


def _shift_text(row: xr.Dataset, write: Write, word: str = "shift") -> str:
    """The size of one change. Of series that change together, the one with the largest shift is named."""
    shift = row["shift"]
    at = dict(zip(shift.dims, np.unravel_index(abs(shift).fillna(-1).values.argmax(), shift.shape), strict=True))
    names = ", ".join(f"{dim} {write(dim, shift[dim].values[i])}" for dim, i in at.items() if shift.sizes[dim] > 1)
    size = f"{word} {float(shift.isel(at)):+.4g}{units_suffix(shift)}{interval_text(row.isel(at), 'shift', 4)}"
    return f"largest {size} at {names}" if names else size


def _step_line(row: xr.Dataset, write: Write) -> str:
    when, first, last = (times_text(row, position, write)[0] for position in ("index", "lower", "upper"))
    return f"{when} ({first} to {last}), {_shift_text(row, write)}"


LOCATE = Analysis(
    function=locate,
    fields={
        "index": Field("position", "position of the first value after the change"),
        "lower": Field("position", "earliest position in the confidence interval"),
        "upper": Field("position", "latest position in the confidence interval"),
        "before": Field("level", "mean before the change", of_each_series=True),
        "after": Field("level", "mean after the change", of_each_series=True),
        **_with_interval("shift", Field("level", "mean after the change less mean before it", of_each_series=True)),
        "first_change": Field("position", "position at which the paper's test first sees a change"),
        "status": STATUS,
    },
    change="index",
    mean_needs=("index", "before", "shift"),
    purpose="find when each series changed, and by how much",
    flags=_LEVEL_FLAG | _CHANGE_FLAGS,
    writes_annotations=True,
    picks=lambda result: result.status == Status.OK,
    headline=lambda _: "each with its best step (snjax test says whether it is real)",
    line=_step_line,
    tells_shape=True,
)


def _each_change(row: xr.Dataset, write: Write, sizes: list[str]) -> str:
    """A line for each change that `segment` has found, with these words for its size."""
    when, first, last = (times_text(row, position, write) for position in ("changes", "lower", "upper"))
    return "\n".join(
        f"{when[i]}, {size}; dated {first[i]} to {last[i]}, {pvalue_text(row.isel(change=i))}"
        + ("" if is_significant(row)[i] else ", not significant")
        for i, size in enumerate(sizes)
    )


def _steps_lines(row: xr.Dataset, write: Write) -> str:
    sizes = [_shift_text(row.isel(change=i), write) for i in range(int(row.n_changes))]
    return _each_change(row, write, sizes) or "no change found"


def _straight_lines(row: xr.Dataset, write: Write, word: str) -> str:
    """The slopes beside each change, and its `shift`, for which the model has this word."""
    slopes, units = [f"{slope:+.3g}" for slope in row.slope.values.tolist()], slope_units(row)
    sizes = [
        f"{_shift_text(row.isel(change=i), write, word)}, slope from {slopes[i]} to {slopes[i + 1]} {units}"
        for i in range(int(row.n_changes))
    ]
    only_slope = f"{slopes[0]} {units}{interval_text(row.isel(piece=0), 'slope')}"
    return _each_change(row, write, sizes) or f"no change found: {only_slope}"


SEGMENT = Analysis(
    function=segment,
    fields={
        "changes": Field("position", "position of the first value after each change", "change"),
        **{name: LOCATE.fields[name]._replace(along="change") for name in ("lower", "upper")},
        **_with_interval("shift", LOCATE.fields["shift"]._replace(along="change")),
        "pvalue": Field("number", "p-value", "change"),
        "n_changes": Field("number", "number of changes"),
        "status": STATUS,
    },
    change="changes",
    mean_needs=("changes",),
    purpose="find several changes in each series",
    flags={
        "alpha": "the chance of any false change in a series (default: 0.05)",
        "model": "the form of the mean: step for flat pieces, linear for straight ones that meet, or linear-step "
        "for straight ones that may jump (default: step)",
        "n_changes": "fit exactly this many changes, whether they are significant or not",
        "per": "the unit of time of the slopes of straight pieces",
        "level": "the confidence level of the intervals of dates, shifts and slopes (default: 0.95)",
        "max_changes": "the most changes to report for a series (default: 10)",
        **_CHANGE_FLAGS,
    },
    writes_annotations=True,
    picks=lambda result: is_significant(result).any("change"),
    line=_steps_lines,
    tells_shape=True,
)
STRAIGHT_PIECES = replace(
    SEGMENT,
    when={"model": "linear"},
    fields={
        **SEGMENT.fields,
        **_with_interval("shift", Field("rate", "slope after the change less slope before it", "change", True)),
        **_with_interval("slope", Field("rate", "slope of each piece", "piece")),
    },
    true_times=True,
    mean_needs=("changes", "slope"),
    finding="with a change of trend",
    line=partial(_straight_lines, word="change of slope"),
    tells_shape=False,
    form=Change(line=True, kinds=("bends",), count=MOST_DATES),
)
_JUMP = Field("level", "new line less old line at the first value after the change", "change", of_each_series=True)
PIECES_THAT_JUMP = replace(
    STRAIGHT_PIECES,
    when={"model": "linear-step"},
    fields={**STRAIGHT_PIECES.fields, **_with_interval("shift", _JUMP)},
    mean_needs=("changes", "slope", "shift"),
    finding="with a break",
    line=partial(_straight_lines, word="jump"),
    form=Change(line=True, kinds=("steps", "bends"), count=MOST_DATES),
)


def _slope_line(row: xr.Dataset, _: Write) -> str:
    detectable = "" if row.reject else f"; {float(row.detectable):.2g} was detectable"
    return f"{slope_text(row)}, {_starred_pvalue(row)}{detectable}"


def _slopes_overview(result: xr.Dataset, _: Write, __: Array) -> list[str]:
    if not (result.status == Status.OK).any():
        return []
    low, middle, high = np.nanquantile(result.slope, [0.05, 0.5, 0.95])
    return [f"The median slope is {middle:+.3g} {slope_units(result)}; 90% lie from {low:+.3g} to {high:+.3g}."]


TREND = Analysis(
    function=trend,
    fields={
        "slope": Field("rate", "least-squares slope"),
        "lower": Field("rate", "least slope in the confidence interval"),
        "upper": Field("rate", "greatest slope in the confidence interval"),
        "detectable": Field("rate", "least slope that would be found four times in five"),
        "coefficients": Field("other", "effect of one unit of each covariate", "covariate"),
        **TESTED,
    },
    true_times=True,
    regional=True,
    mean_needs=("slope",),
    purpose="find the slope of each series, with an interval and a p-value",
    flags={
        "per": f"the slope's unit of time: {', '.join(PERS)} (default: year for dates, or else the labels' own unit)",
        "method": "ols for the least-squares slope, or sen for Sen's slope (default: ols)",
        "alternative": "greater or less makes the test and the interval one-sided (default: two-sided)",
        "joint": "treat the series along this dimension as one region, with one slope; may be repeated",
        "weights": "the weights of the series in the region: area for a grid's cells, a variable NAME, a FILE, or "
        "FILE:NAME",
        **_LEVEL_FLAG,
        **_TEST_FLAGS,
    },
    finding="with a trend",
    line=_slope_line,
    overview=_slopes_overview,
    tells_shape=True,
    picture="trend",
    form=Change(line=True),
)
SENS_SLOPE = replace(TREND, when={"method": "sen"}, fields={**TREND.fields, "slope": Field("rate", "Theil-Sen slope")})


def _shapes_headline(result: xr.Dataset) -> str:
    return f"{shape_counts(result.best.values) or 'no shape'} (snjax test says whether anything changed)"


SHAPE = Analysis(
    function=shape,
    fields={
        "best": Field("flag", "most probable shape of the change", meanings={-1: "none", **SHAPE_NAMES}),
        **{name: Field("number", f"probability of a {name}, given a change") for name in SHAPE_NAMES.values()},
        "index": LOCATE.fields["index"],
        "change": Field("level", "end of the best shape less its start"),
        "status": STATUS,
    },
    change="index",
    true_times=True,
    purpose="tell a step from a steady trend, and from a bend: flat, then a trend",
    headline=_shapes_headline,
    line=lambda row, write: shape_text(row, "".join(times_text(row, "index", write))),
    picture="shape",
)


def _onset_line(row: xr.Dataset, write: Write) -> str:
    if not row.reject:
        return pvalue_text(row)
    start, latest = (times_text(row, position, write)[0] for position in ("onset", "latest"))
    if "onset_lower" in row:
        lower, upper = (times_text(row, position, write)[0] for position in ("onset_lower", "onset_upper"))
        start += f" ({lower} to {upper})"
    offset = ONSET.name_in(row, "offset")
    end = "lasts to the end" if row[offset] < 0 else f"offset at {times_text(row, offset, write)[0]}"
    return f"onset at {start}, by {latest} at the latest, {end}, {_starred_pvalue(row)}"


def _onsets_overview(result: xr.Dataset, write: Write, times: Array) -> list[str]:
    if not result.reject.any():
        return []
    starts, ends = (np.sort(times[result[position].values[result.reject.values]]) for position in ("onset", "latest"))
    dim = result.attrs["dim"]
    median, earliest, surely = (write(dim, time) for time in (starts[len(starts) // 2], starts[0], ends[0]))
    return [f"The median onset is at {median}, and the earliest at {earliest}. The first significant time is {surely}."]


ONSET = Analysis(
    function=onset,
    fields={
        "onset": Field("position", "position at which the mean starts to leave its baseline"),
        "latest": Field("position", "first significant position"),
        "offset": Field("position", "first position after the response", spare_name="response_offset"),
        "onset_lower": Field("position", "first position in the bootstrap interval of the onset"),
        "onset_upper": Field("position", "last position in the bootstrap interval of the onset"),
        "resampled": Field("position", "position of the onset in a bootstrap sample", "resample"),
        "anomaly": Field("level", "mean less its baseline", TIME),
        "lower": Field("level", "lower bound of the simultaneous confidence band", TIME),
        "upper": Field("level", "upper bound of the simultaneous confidence band", TIME),
        "significant": Field(
            "flag", "simultaneous band leaves out zero", TIME, meanings={0: "not_significant", 1: "significant"}
        ),
        **TESTED,
    },
    pools_joint=False,
    purpose="find when the mean of trials, subjects or members leaves its baseline",
    flags={
        "baseline": "the first and the last time of the baseline, in which there is no response; write none for an "
        "open end (default: the times before zero)",
        **_TEST_FLAGS,
        "joint": "make the confidence band hold for all the series along this dimension at once; may be repeated",
        "resamples": "the number of bootstrap samples for a confidence interval of the onset, such as 1000",
    },
    finding="left the baseline",
    line=_onset_line,
    overview=_onsets_overview,
    picture="onset",
)


def _alarm_line(row: xr.Dataset, write: Write) -> str:
    if not row.reject:
        return f"no alarm, {pvalue_text(row)}"
    alarm, start = (times_text(row, position, write)[0] for position in ("alarm", "index"))
    return f"alarm at {alarm}, change from about {start}, {_shift_text(row, write)}, {_starred_pvalue(row)}"


def _alarms_overview(result: xr.Dataset, write: Write, _: Array) -> list[str]:
    alarms = result.alarm.values[result.reject.values]
    if not alarms.size:
        return []
    dim, order = result.attrs["dim"], np.argsort(alarms)
    labels = result.get(MONITOR.label_name("alarm", dim), result.alarm).values[result.reject.values]
    first, median, last = (write(dim, labels[order[i]]) for i in (0, len(order) // 2, -1))
    return [f"The first alarm was at {first}, the median one at {median}, and the latest at {last}."]


MONITOR = Analysis(
    function=monitor,
    fields={
        **TESTED,
        "pvalue": Field("number", "p-value so far, valid at every look"),
        "alarm": Field("position", "position of the alarm"),
        "index": Field("position", "position of the first value after the change, as known at the alarm"),
        "shift": Field("level", "mean at the alarm less mean of the history", of_each_series=True),
        "pvalues": Field("number", "p-value after each step", TIME),
    },
    purpose="watch each series for a change as it grows, with a p-value that may be looked at every day",
    flags={
        "history": "the first part of the record, which is taken to be free of change: a number of leading values, "
        "or its first and last label, with none for an open end",
        "resume": "continue from this earlier result of monitor, with its settings",
        "memory": "how long the noise stays autocorrelated; monitor takes only auto",
        "alpha": "the chance of ever raising a false alarm (default: 0.05)",
        "correction": _TEST_FLAGS["correction"],
        "joint": TEST.flags["joint"],
    },
    finding="with an alarm",
    line=_alarm_line,
    overview=_alarms_overview,
    picture="alarm",
)

ANALYSES = [
    TEST,
    TEST_OF_ZERO,
    LOCATE,
    SEGMENT,
    STRAIGHT_PIECES,
    PIECES_THAT_JUMP,
    TREND,
    SENS_SLOPE,
    SHAPE,
    ONSET,
    MONITOR,
]
"""A variant follows the usual record of its function. The commands are listed in this order."""


def usual_analyses() -> list[Analysis]:
    """One record for each function, without the variants."""
    return [each for each in ANALYSES if not each.when]


def analysis_for(name: str, keywords: Mapping[str, Any]) -> Analysis:
    """The record of the function with this name, in the variant that the keywords of a call select."""
    return [each for each in ANALYSES if each.name == name and each.when.items() <= keywords.items()][-1]


def analysis_of(result: xr.Dataset) -> Analysis:
    """The record of a labelled result, whose attributes name the function and the keywords of its call."""
    return analysis_for(result.attrs["source"].removeprefix("snjax."), result.attrs)
