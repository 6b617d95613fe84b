"""What a picture or a summary tells of one variable. Each result is computed when it is first asked for."""

import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, get_args

import numpy as np
import xarray as xr

from snjax._api.changes import as_tested
from snjax._api.choices import SlopeMethod
from snjax._api.data import listed
from snjax._api.noise import leaves_memory_open
from snjax._api.period import declared_period
from snjax._api.region import regional_means
from snjax._core.arrays import Array
from snjax._core.shape import Shape
from snjax._core.status import Status
from snjax._labelled.analysis import Analysis, feature_units
from snjax._labelled.catalogue import LOCATE, SEGMENT, SHAPE, TREND, analysis_for
from snjax._labelled.clock import clock_of
from snjax._labelled.covariates import beside, each_covariate
from snjax._labelled.dates import Dates
from snjax._labelled.members import group_labels, whole_dimension
from snjax._labelled.per import Per, times_per
from snjax._labelled.pieces import flat_pieces, levelled, piece_means
from snjax._labelled.relabel import apply
from snjax._labelled.time_axis import TimeAxis, labels_of
from snjax._labelled.weights import weights_beside
from snjax._labelled.wording import level_text
from snjax._plots.common import axis_title, plain, units_of, with_units

SURE = 0.8
"""When a trend or a bend has at least this probability, the steps that were found may be only pieces of it."""

STYLE = ("cmap", "vmin", "vmax", "transform")


class Tested(NamedTuple):
    """The series as the statistics saw them, with a row for each series and a column for each step of time.

    Attributes:
        step: For each position on the caller's axis, the column that holds it.
    """

    time: Array
    values: Array
    step: Array


def asks_for_pieces(options: Mapping[str, Any]) -> str:
    """The keyword that asks for pieces which only `segment` can find, as text. It is empty if there is none."""
    if options.get("model", "step") != "step":
        return f'model="{options["model"]}"'
    return "" if options.get("n_changes") is None else "n_changes"


def placeable(coordinate: xr.DataArray, labels: Array) -> Array:
    """Any labels of a coordinate, in the form in which `Found.time` has those of the data."""
    clock = clock_of(coordinate, labels)
    return _placeable(labels, clock.dates if clock and labels.dtype.kind != "M" else None)


def at_steps(time: Array, axis: TimeAxis) -> Array:
    """From the time of each position in the data, that of each step of the axis. An absent date gets its own time."""
    time = time[axis.positions]
    if axis.source is None or (axis.source >= 0).all():
        return time
    time, present = time.astype("M8[ms]" if time.dtype.kind == "M" else float), np.flatnonzero(axis.source >= 0)
    since = time - time[0]
    between = time[0] + np.interp(np.arange(len(time)), present, since[present].astype(float)).astype(since.dtype)
    return np.where(axis.source >= 0, time, between)


def _placeable(labels: Array, in_years: Dates | None) -> Array:
    """Dates that are not NumPy's become years, durations seconds, and names numbers."""
    if in_years:
        return in_years.years
    if labels.dtype.kind == "m":
        return labels / np.timedelta64(1, "s")
    return labels if labels.dtype.kind in "iufM" else np.arange(len(labels))


def _options_for(analysis: Analysis, options: dict[str, Any]) -> dict[str, Any]:
    """The options that an analysis takes. An estimator of a slope is no `method` for a test, nor the reverse."""
    keywords = {*analysis.defaults, "season", "completeness", *["per"] * analysis.has_rates}
    if (options.get("method") in get_args(SlopeMethod)) != analysis.has_rates:
        keywords.discard("method")
    return {name: value for name, value in options.items() if name in keywords}


@dataclass
class Found:
    """The results for one variable, and the series as they are drawn. A `row` is the number of a series.

    Attributes:
        members: The data, with any dimension of replicates.
        analysis: The analysis whose `result` is shown. Others may be run to illustrate it.
        known: Results for this data and these options, which are not computed again.
    """

    members: xr.DataArray
    axis: TimeAxis
    options: dict[str, Any]
    analysis: Analysis
    known: list[xr.Dataset] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.analysis = analysis_for(self.analysis.name, self.options)  # the options may select a variant

    @cached_property
    def data(self) -> xr.DataArray:
        """The data without the dimensions of replicates or a region, which has the labels of the series shown."""
        return self.members.isel(dict.fromkeys([*self.replicates, *self.region], 0), drop=True)

    @property
    def region(self) -> list[Hashable]:
        """The dimensions whose series are shown as their mean."""
        joint = listed(self.options.get("joint")) if self.analysis.regional else []
        return [whole_dimension(self.members, name, "joint") for name in joint]

    @property
    def replicates(self) -> list[Hashable]:
        return [whole_dimension(self.members, name, "replicates") for name in listed(self.options.get("replicates"))]

    def run(self, analysis: Analysis, **changed: Any) -> xr.Dataset:
        """The result of an analysis, which is computed only if it is not yet `known`."""
        options = self.options | changed
        memory = options.get("memory", "short")
        for result in self.known:
            if result.attrs["source"] == f"snjax.{analysis.name}" and result.attrs.get("memory", memory) == memory:
                return result
        self.known.append(self._compute(analysis, options))
        return self.known[-1]

    def size_of(self, form: Array) -> Array:
        """The least-squares size of a form in the only series, and its bounds, from a regression on the form."""
        options = self.options | {"method": "ols", "alternative": "two-sided"}
        with warnings.catch_warnings(action="ignore"):  # the test has already given the same warnings
            fit = self._compute(TREND, options, Per("form", np.nan_to_num(form)))
        return fit[["slope", "lower", "upper"]].to_dataarray().values

    def _compute(self, analysis: Analysis, options: dict[str, Any], per: Per | None = None) -> xr.Dataset:
        analysis = analysis_for(analysis.name, options)
        result = apply(analysis, self.members, self.axis, _options_for(analysis, options), per)
        if more := [dim for dim in result.status.dims if dim not in self.members.dims]:
            raise ValueError(f"a picture takes one control for each series: pick one along {more[0]!r} with .sel()")
        return result.compute()

    result = cached_property(lambda self: self.run(self.analysis))
    locate = cached_property(lambda self: self.run(LOCATE))
    segment = cached_property(lambda self: self.run(SEGMENT))
    shape = cached_property(lambda self: self.run(SHAPE))

    def can_be_outlined(self, row: int) -> bool:
        """Whether the row has what the outline of a change needs. A region is drawn with its trend alone."""
        return bool((self.result if self.region else self.shape).status.values.flat[row] == Status.OK)

    @property
    def picked(self) -> Array:
        """For each row, whether the `result` has a finding."""
        return self.analysis.picks(self.result).values.ravel()

    @property
    def changes(self) -> Array:
        """The positions of the changes in the `result`: a single one, or several along a last axis, padded with -1."""
        return self.result[self.analysis.change].values

    def picked_under_auto(self) -> Array | None:
        """What would be `picked` with `memory="auto"`, or None if the caller has said what the noise is."""
        if not self.analysis.assumes_short_memory or not leaves_memory_open(_options_for(self.analysis, self.options)):
            return None
        return self.analysis.picks(self.run(self.analysis, memory="auto")).values.ravel()

    @property
    def level(self) -> str:
        return level_text(self.result, name_joint=not self.analysis.pools_joint)

    @property
    def subject(self) -> str:
        """The name of what was analysed, for a title."""
        name, attrs = self.data.attrs.get("long_name", self.data.name or "value"), self.result.attrs
        if "season" in attrs:
            name = f"{name} (season {attrs['season']})"
        if "covariates" in attrs:
            name = f"{name}, adjusted for {attrs['covariates'] if len(attrs['covariates']) < 25 else 'covariates'}"
        if "difference" in attrs:
            name = f"{name} ({attrs['difference']})"
        name = name if self.feature == "mean" else f"{attrs['feature']} of {name}"
        return plain(f"regional {name}" if self.region else name)

    @property
    def drawn(self) -> str:
        """The name of the values that are drawn, for their axis. It says what has been taken out of the data."""
        return self.subject + ",\nless its seasonal cycle" * bool(declared_period(self.axis.period))

    @property
    def feature(self) -> Any:
        return self.options.get("feature", "mean")

    @property
    def units(self) -> str:
        """The units of the series as they are drawn, which are those of the feature."""
        return units_of(xr.DataArray(attrs={"units": feature_units(self.data.attrs.get("units"), self.feature) or "1"}))

    @property
    def style(self) -> dict[str, Any]:
        """The caller's keywords for matplotlib, which apply to a map or an image."""
        return {name: self.options[name] for name in STYLE if self.options.get(name) is not None}

    @property
    def time(self) -> Array:
        """The labels in a form that matplotlib can place."""
        return _placeable(labels_of(self.data, self.axis.coordinate), self._in_years)

    @property
    def time_title(self) -> str:
        if self.data[self.axis.coordinate].dtype.kind == "m":
            return with_units(plain(self.axis.coordinate), "s")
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
        design = {"replicates": 0, "groups": group_labels(self.members, self.options)} if self.replicates else {}
        keywords = {"feature": self.feature, "period": axis.period, "covariates": covariates, **design}
        with warnings.catch_warnings(action="ignore"):  # the test has already given the same warnings
            if self.region:
                weights = self.options.get("weights")
                weights = (
                    None if weights is None else np.asarray(weights_beside(weights, members, axis.dim, self.region))
                )
                values = regional_means(rows, [*map(members.dims.index, self.region)], weights, **keywords)
            else:
                values = as_tested(rows, self.analysis.form, **keywords)
        return Tested(at_steps(self.time, axis), np.where(np.isfinite(values), values, np.nan), axis.steps)

    def form(self, row: int, kind: Shape) -> Array:
        """A shape that rises from zero to one over the span of a row, and is NaN outside that span."""
        times, valid = self.axis.times.astype(float), np.flatnonzero(~np.isnan(self.tested.values[row]))
        turn = valid[0] + 1 if kind == Shape.TREND else self.tested.step[self.shape["index"].values.flat[row]]
        start, steps = times[valid[valid < turn][-1]], np.arange(len(times))
        form = steps >= turn if kind == Shape.STEP else np.maximum(times - start, 0) / (times[valid[-1]] - start or 1)
        return np.where((steps >= valid[0]) & (steps <= valid[-1]), form, np.nan)

    def duration(self, form: Array) -> float:
        """The time that a form spans, in the unit that the slope is per."""
        return float(np.ptp(times_per(self.data, self.axis, self.options.get("per")).times[~np.isnan(form)]))

    def fitted(self, row: int, form: Array, size: float) -> Array:
        """The form scaled to that size, and at the level of the row."""
        period, robust = declared_period(self.axis.period), self.options.get("method") == "sen"
        return levelled(size * form[None], self.tested.values[[row]], period, robust)[0]

    def best_fit(self, row: int) -> tuple[Array, Array]:
        """The times and the fitted values of the most probable shape."""
        best, change = (self.shape[name].values.flat[row] for name in ("best", "change"))
        return self.tested.time, self.fitted(row, self.form(row, Shape(best)), change)

    def segment_edges(self, row: int, changed: bool = True) -> Array:
        """The first column, that of each change if the series has `changed`, and the last."""
        changes = self.segment.changes.values.reshape(len(self.tested.values), -1)[row] if changed else np.empty(0, int)
        valid = np.flatnonzero(~np.isnan(self.tested.values[row]))
        return np.r_[valid[0], self.tested.step[changes[changes >= 0]], valid[-1]]

    def segment_means(self, row: int, changed: bool = True) -> tuple[Array, Array]:
        """The times and the heights of the corners of the step function."""
        edges = self.segment_edges(row, changed)
        (means,) = piece_means(self.tested.values[[row]], edges[None, 1:-1])
        return self.tested.time[np.repeat(edges, 2)[1:-1]], np.repeat(means, 2)

    def is_gradual(self, row: int) -> bool:
        """Whether a trend or bend is likelier than a step, and fits about as well as all the segments do."""
        if not self.shape.step.values.flat[row] < 1 - SURE:
            return False
        values, edges = self.tested.values[row], self.segment_edges(row)
        n, total = np.isfinite(values).sum(), np.nansum((values - np.nanmean(values)) ** 2)
        smooth = np.nansum((values - self.best_fit(row)[1]) ** 2)
        steps = np.nansum((values - flat_pieces(values[None], edges[None, 1:-1])) ** 2)
        slack = max(0.1, 3 * (len(edges) - 2) * np.log(n) / n)  # what so many free dates gain by chance
        return bool(smooth <= (1 + slack) * steps and total - smooth >= SURE * (total - steps))
