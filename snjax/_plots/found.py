"""What a picture or a summary tells of one variable. Each result is computed when it is first asked for."""

import warnings
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, get_args

import numpy as np
import xarray as xr

from snjax._api.changes import as_tested, locate, segment
from snjax._api.choices import SlopeMethod
from snjax._api.data import listed
from snjax._api.noise import leaves_memory_open, two_groups
from snjax._api.onset import onset
from snjax._api.test import test
from snjax._api.trend import shape, trend
from snjax._core.arrays import Array
from snjax._core.shape import Shape
from snjax._labelled.baseline import baseline_steps, steps_before_zero
from snjax._labelled.covariates import beside, each_covariate
from snjax._labelled.dates import Dates
from snjax._labelled.describe import SLOPES, field_attributes
from snjax._labelled.members import group_labels, whole_dimension
from snjax._labelled.per import Per, times_per
from snjax._labelled.relabel import apply, keywords_of
from snjax._labelled.time_axis import TimeAxis, label_text, labels_of
from snjax._plots.common import axis_title, plain, units_of
from snjax._stats.changes.covariates import MOST_DATES, Change

SURE = 0.8
"""The probability of a trend or bend from which steps are taken for its pieces."""


class Tested(NamedTuple):
    """The series as the statistics saw them, a row each, in the order of time.

    Attributes:
        step: For each position on the caller's axis, the column that holds it.
    """

    time: Array
    values: Array
    step: Array


def _own(function: Callable[..., Any], options: dict[str, Any]) -> dict[str, Any]:
    """The options that are this function's. A `method` is that of a slope or of a test, and steps have no `per`."""
    own = {name: options[name] for name in options.keys() & keywords_of(function)}
    if (own.get("method") in get_args(SlopeMethod)) != (function is trend):
        own.pop("method", None)
    if function is segment and own.get("model") != "linear":
        own.pop("per", None)
    return own


@dataclass
class Found:
    """`known` are results for these `members` and `options`, which are then not computed again."""

    members: xr.DataArray
    axis: TimeAxis
    options: dict[str, Any]
    known: Iterable[xr.Dataset] = ()

    @cached_property
    def data(self) -> xr.DataArray:
        """For the labels of the series that are shown: the data without any dimension of replicates."""
        return self.members.isel(dict.fromkeys(self.replicates, 0), drop=True)

    @property
    def replicates(self) -> list[Hashable]:
        return [whole_dimension(self.members, name, "replicates") for name in listed(self.options.get("replicates"))]

    def run(self, function: Callable[..., Any], **changed: Any) -> xr.Dataset:
        options = self.options | changed
        memory = options.get("memory", "short")
        for result in self.known:
            if result.source == f"snjax.{function.__name__}" and result.attrs.get("memory", memory) == memory:
                return result
        return self._apply(function, options)

    def size_of(self, form: Array) -> Array:
        """The least-squares size of a form in the only series, and its bounds: a trend with the form for time."""
        with warnings.catch_warnings(action="ignore"):  # the test has given them
            fit = self._apply(
                trend, self.options | {"method": "ols", "alternative": "two-sided"}, Per("form", np.nan_to_num(form))
            )
        return fit[[*SLOPES]].to_dataarray().values

    def _apply(self, function: Callable[..., Any], options: dict[str, Any], regressor: Per | None = None) -> xr.Dataset:
        result = apply(function, self.members, self.axis, _own(function, options), regressor)
        if more := [dim for dim in result.status.dims if dim not in self.members.dims]:
            raise ValueError(f"a picture takes one control for each series: pick one along {more[0]!r} with .sel()")
        return result.compute()

    test = cached_property(lambda self: self.run(test))
    locate = cached_property(lambda self: self.run(locate))
    segment = cached_property(lambda self: self.run(segment))
    trend = cached_property(lambda self: self.run(trend))
    shape = cached_property(lambda self: self.run(shape))
    onset = cached_property(lambda self: self.run(onset))

    @property
    def is_epoch(self) -> bool:
        return bool(steps_before_zero(self.axis))

    @property
    def baseline(self) -> slice:
        return baseline_steps(self.members, self.axis, self.options.get("baseline"))

    @property
    def group_curves(self) -> list[tuple[str, int, Array]]:
        """The label, the size and the anomaly of each of two groups. Without groups, none."""
        if (labels := group_labels(self.members, self.options)) is None:
            return []
        (names, second), curves = two_groups(labels), []
        for name, chosen in zip(names, (~second, second), strict=True):
            alone = Found(self.members.isel({self.replicates[0]: chosen}), self.axis, self.options | {"groups": None})
            with warnings.catch_warnings(action="ignore"):  # only the difference is tested
                curves.append((label_text(name), int(chosen.sum()), alone.onset.anomaly.values))
        return curves

    def under_auto(self, function: Callable[..., Any]) -> xr.Dataset | None:
        """The same test with `memory="auto"`, unless the caller has said what the noise is."""
        return self.run(function, memory="auto") if leaves_memory_open(_own(function, self.options)) else None

    @property
    def linear(self) -> bool:
        """Whether `segment` fits straight pieces."""
        return self.options.get("model") == "linear"

    def decisive(self, show: str | None) -> xr.Dataset:
        """The result whose `reject` marks a picture. Of straight pieces, it has the fields of the clearest bend."""
        if not self.linear:
            return getattr(self, show if show in ("trend", "onset") else "test")
        clearest = self.segment.drop_vars("slope").isel(change=self.segment.pvalue.fillna(2).argmin("change"))
        return clearest.assign(reject=self.segment.n_changes > 0)

    def pieces(self, row: int) -> tuple[Array, Array]:
        """The corners of the straight pieces, for a row of `tested`."""
        edges, values = self.segment_edges(row), self.tested.values[row]
        valid = np.flatnonzero(~np.isnan(values))
        corners = np.r_[edges[0], valid[np.searchsorted(valid, edges[1:-1]) - 1], edges[-1]]
        times = times_per(self.data, self.axis, self.options.get("per")).times
        slopes = self.segment.slope.values.reshape(len(self.tested.values), -1)[row, : len(corners) - 1]
        heights = np.r_[0, np.cumsum(slopes * np.diff(times[corners]))]
        return self.tested.time[corners], heights + np.mean(
            values[valid] - np.interp(times[valid], times[corners], heights)
        )

    @property
    def units(self) -> str:
        """Those of what is drawn."""
        return units_of(xr.DataArray(attrs=field_attributes("change", self.data.attrs.get("units"), self.feature)))

    @property
    def feature(self) -> Any:
        return self.options.get("feature", "mean")

    def subject(self, result: xr.Dataset) -> str:
        name = self.data.attrs.get("long_name", self.data.name or "value")
        if "season" in result.attrs:
            name = f"{name} (season {result.attrs['season']})"
        if "covariates" in result.attrs:
            name = f"{name}, adjusted"
        if "difference" in result.attrs:
            name = f"{name} ({result.attrs['difference']})"
        return plain(name if self.feature == "mean" else f"{result.attrs['feature']} of {name}")

    @property
    def time(self) -> Array:
        """The labels as matplotlib can place them: dates that it does not know in years, names by their positions."""
        if dates := self._in_years:
            return dates.years
        labels = labels_of(self.data, self.axis.coordinate)
        if labels.dtype.kind == "m":
            return labels / np.timedelta64(1, "s")
        return labels if labels.dtype.kind in "iufM" else np.arange(len(labels))

    @property
    def time_title(self) -> str:
        return "year" if self._in_years else axis_title(self.data, self.axis.coordinate)

    @property
    def _in_years(self) -> Dates | None:
        clock = self.axis.clock
        return clock.dates if clock and labels_of(self.data, clock.name).dtype.kind != "M" else None

    @cached_property
    def tested(self) -> Tested:
        axis = self.axis
        members = self.members.transpose(*self.replicates, ..., axis.dim)
        rows, given = axis.arrange(members.variable).values, self.options.get("covariates")
        covariates = None if given is None else beside(each_covariate(given, members, axis), members, axis)
        change = (
            Change(True, ("bends",), MOST_DATES) if self.linear else Change(kinds=("steps", "bends"), count=MOST_DATES)
        )
        change = Change(line=True) if self.options.get("show") == "trend" else change
        noise = {"replicates": 0, "groups": group_labels(self.members, self.options)} if self.replicates else {}
        with warnings.catch_warnings(action="ignore"):  # the test has given them
            values = as_tested(rows, change, feature=self.feature, period=axis.period, covariates=covariates, **noise)
        step = np.zeros(axis.length, int)
        np.maximum.at(step, axis.positions, np.arange(len(axis.positions)))  # missing dates come before their next
        return Tested(self.time[axis.positions], np.where(np.isfinite(values), values, np.nan), step)

    def form(self, row: int, kind: Shape) -> Array:
        """That shape for a row of `tested`, from zero to one, and NaN beyond its span."""
        times, valid = self.axis.times.astype(float), np.flatnonzero(~np.isnan(self.tested.values[row]))
        turn = valid[0] + 1 if kind == Shape.TREND else self.tested.step[self.shape["index"].values.flat[row]]
        start, steps = times[valid[valid < turn][-1]], np.arange(len(times))
        form = steps >= turn if kind == Shape.STEP else np.maximum(times - start, 0) / (times[valid[-1]] - start or 1)
        return np.where((steps >= valid[0]) & (steps <= valid[-1]), form, np.nan)

    def duration(self, form: Array) -> float:
        """Of its span, in the unit that the slope is per."""
        return float(np.ptp(times_per(self.data, self.axis, self.options.get("per")).times[~np.isnan(form)]))

    def fitted(self, row: int, form: Array, size: float) -> Array:
        """The form at that size, through the mean of the row."""
        valid = ~np.isnan(values := self.tested.values[row])
        return values[valid].mean() + size * (form - form[valid].mean())

    def best_fit(self, row: int) -> Array:
        best, change = (self.shape[name].values.flat[row] for name in ("best", "change"))
        return self.fitted(row, self.form(row, Shape(best)), change)

    def segment_edges(self, row: int, changed: bool = True) -> Array:
        """The first column, that of each change if the series has `changed`, and the last."""
        changes = self.segment.changes.values.reshape(len(self.tested.values), -1)[row] if changed else np.empty(0, int)
        valid = np.flatnonzero(~np.isnan(self.tested.values[row]))
        return np.r_[valid[0], self.tested.step[changes[changes >= 0]], valid[-1]]

    def is_gradual(self, row: int) -> bool:
        """Whether a trend or bend is likelier than a step, and fits about as well as all the segments do."""
        if not self.shape.step.values.flat[row] < 1 - SURE:
            return False
        values, edges = self.tested.values[row], self.segment_edges(row)
        n, total = np.isfinite(values).sum(), np.nansum((values - np.nanmean(values)) ** 2)
        smooth = np.nansum((values - self.best_fit(row)) ** 2)
        steps = sum(np.nansum((piece - np.nanmean(piece)) ** 2) for piece in np.split(values, edges[1:-1]))
        slack = max(0.1, 3 * (len(edges) - 2) * np.log(n) / n)  # what so many free dates gain by chance
        return bool(smooth <= (1 + slack) * steps and total - smooth >= SURE * (total - steps))
