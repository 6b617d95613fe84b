"""`da.sncusum` and `ds.sncusum`."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import xarray as xr
from numpy.typing import ArrayLike

from snjax._api.choices import (
    Alternative,
    Correction,
    CycleName,
    Memory,
    MethodName,
    Model,
    NanPolicy,
    Null,
    Show,
    SlopeMethod,
    TimeUnit,
)
from snjax._api.data import listed
from snjax._api.features import FeatureChoice
from snjax._api.monitor import continuing
from snjax._labelled.analysis import Analysis
from snjax._labelled.bounds import dated_by_bounds
from snjax._labelled.catalogue import LOCATE, ONSET, SEGMENT, SHAPE, TEST, TREND, analysis_for
from snjax._labelled.describe import with_grid_mappings
from snjax._labelled.fitted import fitted
from snjax._labelled.monitoring import monitored
from snjax._labelled.relabel import apply, series_variables
from snjax._labelled.saved_state import keywords_of
from snjax._labelled.seasons import COMPLETENESS
from snjax._labelled.time_axis import TimeAxis, time_dimension
from snjax._labelled.weights import named_weights
from snjax._plots.plot import plot
from snjax._run.backend import Backend
from snjax._stats.method import Method

Season: TypeAlias = str | int | Sequence[int] | None
Dimensions: TypeAlias = Hashable | Sequence[Hashable] | None
Baseline: TypeAlias = slice | tuple[Any, Any] | None
History: TypeAlias = int | Baseline
Covariates: TypeAlias = xr.DataArray | xr.Dataset | ArrayLike | Sequence[Any] | Mapping[str, Any] | None
Labels: TypeAlias = Hashable | ArrayLike | None
Weights: TypeAlias = xr.DataArray | str | ArrayLike | None
LabelledData: TypeAlias = xr.DataArray | xr.Dataset | ArrayLike | None


class Accessor:
    """The functions of snjax along a named dimension, as `da.sncusum` and `ds.sncusum`.

    Each analysis returns a Dataset with the result's fields as variables, with CF attributes. From a Dataset, every
    numeric variable along time is used, and gives `<variable>_<field>`. Dask data stays lazy.
    """

    def __init__(self, data: xr.DataArray | xr.Dataset) -> None:
        self._data = data

    def test(
        self,
        dim: Hashable | None = None,
        *,
        null: Null = "constant",
        feature: FeatureChoice = "mean",
        method: MethodName | Method = "calibrated",
        alpha: float = 0.05,
        period: float | CycleName | None = None,
        season: Season = None,
        completeness: float = COMPLETENESS,
        joint: Dimensions = None,
        correction: Correction | None = None,
        nan_policy: NanPolicy = "omit",
        backend: str | Backend | None = None,
        memory: Memory = "short",
        control: LabelledData = None,
        replicates: Hashable | None = None,
        groups: Labels = None,
        covariates: Covariates = None,
    ) -> xr.Dataset:
        """Test whether the mean of each series changes along time, by a self-normalized CUSUM.

        The null hypothesis is a constant mean, in noise that may be autocorrelated and heteroscedastic. `snjax.test`
        has the formula and the references.

        Args:
            dim: The time dimension, or a coordinate along it. By default it is found from its name or CF attributes.
            null: `"constant"`, the mean does not change; or `"zero"`, it is zero throughout.
            feature: Whose mean to analyse: `"mean"`, `"variance"`, `"rank"`, one of `snjax.features`, or a function.
            method: The test: `"calibrated"`, `"paper"`, one of the paper's comparators, or a settings object.
            alpha: The significance level of `reject`.
            period: A seasonal cycle to remove: `"year"`, `"week"` or `"day"` on dates, or a number of steps.
            season: Months, such as `"DJF"` or `[11, 12, 1]`, of which one mean a year is taken first.
            completeness: The share of its usual values that a `season` needs, and without which it is a gap.
            joint: A dimension, or several, to test together: one p-value for "any of these changed".
            correction: `"fdr"` or `"holm"`, over all the series of a variable. It adds `pvalue_adjusted`.
            nan_policy: `"omit"` skips gaps, `"propagate"` leaves such a series untested, and `"raise"` refuses it.
            backend: A backend or its name. By default the one in `SNJAX_BACKEND`, or else JAX.
            memory: How long the noise remembers. `"auto"`, the choice for a real record, lets each series show that
                itself. `"pooled"`, the choice for a map or a network, learns it from all the series together. `"short"`
                assumes that it forgets quickly, and `"long"` that it may wander on every time scale, up to 1/f. With
                `"long"`, `pvalue` is the largest of three tests', and `statistic` that of the test for long memory.
            control: Data with the same kind of noise and no change, on a time axis of its own. It is matched to the
                data by the names and labels of its other dimensions, and from a Dataset by the variable's name.
            replicates: A dimension of independent repeats. Their mean is analysed, and their differences show the
                noise.
            groups: A coordinate along `replicates` with two distinct labels, for two independent groups. What is
                analysed is the mean of the label that sorts last, less that of the other.
            covariates: Series whose effect is fitted together with the change: a DataArray or Dataset, a list or
                mapping of them, or names of the data's own variables. They are paired by their periods, and
                may hold dates or categories, and differ from series to series. A step at which one is missing is a gap.

        Returns:
            A Dataset with `statistic`, `pvalue`, `reject`, `status`, `n_valid` and `persistence`.

        Raises:
            ValueError: If a dimension cannot be found, the dates do not fit `period` or `season`, or a keyword has a
                value that it cannot take. A series that cannot be tested raises nothing: it gets a `status`.

        Examples:
            >>> import numpy as np, snjax, xarray as xr
            >>> years = np.arange(1901, 2021)
            >>> values = np.random.default_rng(0).standard_normal(120) + 2 * (years >= 1970)
            >>> da = xr.DataArray(values, {"year": years})
            >>> bool(da.sncusum.test(memory="auto").reject)
            True
        """
        return self._apply(TEST, dim, _keywords(locals()))

    def locate(
        self,
        dim: Hashable | None = None,
        *,
        feature: FeatureChoice = "mean",
        period: float | CycleName | None = None,
        season: Season = None,
        completeness: float = COMPLETENESS,
        level: float = 0.95,
        min_size: int | None = None,
        joint: Dimensions = None,
        nan_policy: NanPolicy = "omit",
        backend: str | Backend | None = None,
        memory: Memory = "short",
        control: LabelledData = None,
        replicates: Hashable | None = None,
        groups: Labels = None,
        covariates: Covariates = None,
    ) -> xr.Dataset:
        """Find when each series changed, and by how much: the least-squares fit of one step, with an interval.

        Every series gets its best step, a real one or not. `snjax.locate` has the formula and the references.

        Args:
            dim: The time dimension, or a coordinate along it. By default it is found from its name or CF attributes.
            feature: Whose mean to analyse: `"mean"`, `"variance"`, `"rank"`, one of `snjax.features`, or a function.
            period: A seasonal cycle to remove: `"year"`, `"week"` or `"day"` on dates, or a number of steps.
            season: Months, such as `"DJF"` or `[11, 12, 1]`, of which one mean a year is taken first.
            completeness: The share of its usual values that a `season` needs, and without which it is a gap.
            level: The confidence level of the intervals of the date and the shift.
            min_size: The fewest values in a segment. By default one cycle where there is a `period`, and else one.
            joint: A dimension, or several, whose series share one step. Each has its own shift.
            nan_policy: `"omit"` skips gaps, `"propagate"` leaves such a series untested, and `"raise"` refuses it.
            backend: A backend or its name. By default the one in `SNJAX_BACKEND`, or else JAX.
            memory: How long the noise remembers. `"auto"`, the choice for a real record, lets each series show that
                itself. `"pooled"`, the choice for a map or a network, learns it from all the series together. `"short"`
                assumes that it forgets quickly, and `"long"` that it may wander on every time scale, up to 1/f.
            control: Data with the same kind of noise and no change, on a time axis of its own. It is matched to the
                data by the names and labels of its other dimensions, and from a Dataset by the variable's name.
            replicates: A dimension of independent repeats. Their mean is analysed, and their differences show the
                noise.
            groups: A coordinate along `replicates` with two distinct labels, for two independent groups. What is
                analysed is the mean of the label that sorts last, less that of the other.
            covariates: Series whose effect is fitted together with the change: a DataArray or Dataset, a list or
                mapping of them, or names of the data's own variables. They are paired by their periods, and
                may hold dates or categories, and differ from series to series. A step at which one is missing is a gap.

        Returns:
            A Dataset with the positions `index`, `lower`, `upper` and `first_change`, the means `before` and `after`,
            `shift` with its interval from `shift_lower` to `shift_upper`, and `status`. Beside the positions stand
            their labels: for `dim="time"`, they are `time`, `time_lower`, `time_upper` and `time_first_change`.

        Raises:
            ValueError: If a dimension cannot be found, the dates do not fit `period` or `season`, or a keyword has a
                value that it cannot take. A series that cannot be tested raises nothing: it gets a `status`.

        Examples:
            >>> import numpy as np, snjax, xarray as xr
            >>> years = np.arange(1901, 2021)
            >>> values = np.random.default_rng(0).standard_normal(120) + 5 * (years >= 1970)
            >>> da = xr.DataArray(values, {"year": years})
            >>> int(da.sncusum.locate(memory="auto").year)
            1970
        """
        return self._apply(LOCATE, dim, _keywords(locals()))

    def segment(
        self,
        dim: Hashable | None = None,
        *,
        feature: FeatureChoice = "mean",
        period: float | CycleName | None = None,
        season: Season = None,
        completeness: float = COMPLETENESS,
        alpha: float = 0.05,
        max_changes: int = 10,
        min_size: int | None = None,
        joint: Dimensions = None,
        nan_policy: NanPolicy = "omit",
        backend: str | Backend | None = None,
        memory: Memory = "short",
        control: LabelledData = None,
        replicates: Hashable | None = None,
        groups: Labels = None,
        covariates: Covariates = None,
        model: Model = "step",
        level: float = 0.95,
        n_changes: int | None = None,
        per: TimeUnit | None = None,
    ) -> xr.Dataset:
        """Find several changes in each series: steps, or the bends or breaks between straight pieces.

        With steps, a trend shows as one or a few. `snjax.segment` has the rule and the references.

        Args:
            dim: The time dimension, or a coordinate along it. By default it is found from its name or CF attributes.
            feature: Whose mean to analyse: `"mean"`, `"variance"`, `"rank"`, one of `snjax.features`, or a function.
            period: A seasonal cycle to remove: `"year"`, `"week"` or `"day"` on dates, or a number of steps.
            season: Months, such as `"DJF"` or `[11, 12, 1]`, of which one mean a year is taken first.
            completeness: The share of its usual values that a `season` needs, and without which it is a gap.
            alpha: The chance of any false change in a series.
            max_changes: The most changes to report, up to 1,000. The largest are kept.
            min_size: The fewest values in a segment. By default one cycle where there is a `period`, and else one.
            joint: A dimension, or several, whose series share their changes. Each then has its own `shift`.
            nan_policy: `"omit"` skips gaps, `"propagate"` leaves such a series untested, and `"raise"` refuses it.
            backend: A backend or its name. By default the one in `SNJAX_BACKEND`, or else JAX.
            memory: How long the noise remembers. `"auto"`, the choice for a real record, lets each series show that
                itself. `"pooled"`, the choice for a map or a network, learns it from all the series together. `"short"`
                assumes that it forgets quickly, and `"long"` that it may wander on every time scale, up to 1/f.
            control: Data with the same kind of noise and no change, on a time axis of its own. It is matched to the
                data by the names and labels of its other dimensions, and from a Dataset by the variable's name.
            replicates: A dimension of independent repeats. Their mean is analysed, and their differences show the
                noise.
            groups: A coordinate along `replicates` with two distinct labels, for two independent groups. What is
                analysed is the mean of the label that sorts last, less that of the other.
            covariates: Series whose effect is fitted together with the change: a DataArray or Dataset, a list or
                mapping of them, or names of the data's own variables. They are paired by their periods, and
                may hold dates or categories, and differ from series to series. A step at which one is missing is a gap.
            model: `"step"` for flat pieces, `"linear"` for straight ones that meet, or `"linear-step"` for straight
                ones that may jump.
            level: The confidence level of the intervals of the dates, the shifts and the slopes.
            n_changes: Fit exactly so many changes by least squares, significant or not. Each has its p-value, and
                `max_changes` has no effect.
            per: The unit of time that the slopes of straight pieces are per, as in `trend`.

        Returns:
            A Dataset with `n_changes` and `status`. Along a dimension `change`, it has the positions
            `changes`, `lower` and `upper` with their labels, `pvalue`, and `shift` with `shift_lower` and
            `shift_upper`. Straight pieces have `slope`, `slope_lower` and `slope_upper` along a dimension `piece`.

        Raises:
            ValueError: If a dimension cannot be found, the dates do not fit `period` or `season`, or a keyword has a
                value that it cannot take. A series that cannot be tested raises nothing: it gets a `status`.

        Examples:
            >>> import numpy as np, snjax, xarray as xr
            >>> years = np.arange(1901, 2021)
            >>> values = np.random.default_rng(0).standard_normal(120) + 6 * (abs(years - 1960) <= 20)
            >>> da = xr.DataArray(values, {"year": years})
            >>> da.sncusum.segment(memory="auto").year[:2].values.tolist()
            [1940.0, 1981.0]
        """
        return self._apply(SEGMENT, dim, _keywords(locals()))

    def trend(
        self,
        dim: Hashable | None = None,
        *,
        per: TimeUnit | None = None,
        feature: FeatureChoice = "mean",
        period: float | CycleName | None = None,
        season: Season = None,
        completeness: float = COMPLETENESS,
        level: float = 0.95,
        alpha: float = 0.05,
        correction: Correction | None = None,
        nan_policy: NanPolicy = "omit",
        backend: str | Backend | None = None,
        memory: Memory = "short",
        control: LabelledData = None,
        replicates: Hashable | None = None,
        groups: Labels = None,
        covariates: Covariates = None,
        method: SlopeMethod = "ols",
        alternative: Alternative = "two-sided",
        joint: Dimensions = None,
        weights: Weights = None,
    ) -> xr.Dataset:
        """The slope of each series on its true times, with an interval and a test of a zero slope.

        Both allow for autocorrelated and heteroscedastic noise. `snjax.trend` has the formula and the references.

        Args:
            dim: The time dimension, or a coordinate along it. By default it is found from its name or CF attributes.
            per: The unit of time that the slope is per. By default `"year"` on dates, and else the coordinate's own
                unit.
            feature: Whose mean to analyse: `"mean"`, `"variance"`, `"rank"`, one of `snjax.features`, or a function.
            period: A seasonal cycle to remove: `"year"`, `"week"` or `"day"` on dates, or a number of steps.
            season: Months, such as `"DJF"` or `[11, 12, 1]`, of which one mean a year is taken first.
            completeness: The share of its usual values that a `season` needs, and without which it is a gap.
            level: The confidence level of the interval from `lower` to `upper`.
            alpha: The significance level of `reject`.
            correction: `"fdr"` or `"holm"`, over all the series of a variable. It adds `pvalue_adjusted`.
            nan_policy: `"omit"` skips gaps, `"propagate"` leaves such a series untested, and `"raise"` refuses it.
            backend: A backend or its name. By default the one in `SNJAX_BACKEND`, or else JAX.
            memory: How long the noise remembers. `"auto"`, the choice for a real record, lets each series show that
                itself. `"pooled"`, the choice for a map or a network, learns it from all the series together. `"short"`
                assumes that it forgets quickly, and `"long"` that it may wander on every time scale, up to 1/f.
            control: Data with the same kind of noise and no change, on a time axis of its own. It is matched to the
                data by the names and labels of its other dimensions, and from a Dataset by the variable's name.
            replicates: A dimension of independent repeats. Their mean is analysed, and their differences show the
                noise.
            groups: A coordinate along `replicates` with two distinct labels, for two independent groups. What is
                analysed is the mean of the label that sorts last, less that of the other.
            covariates: Series whose effect is fitted together with the change: a DataArray or Dataset, a list or
                mapping of them, or names of the data's own variables. They are paired by their periods, and
                may hold dates or categories, and differ from series to series. A step at which one is missing is a gap.
            method: `"ols"` for least squares, or `"sen"` for the slope of Theil and Sen, which outliers do not sway.
            alternative: `"two-sided"`, or for a one-sided test and interval, `"greater"` or `"less"`.
            joint: A dimension, or several, whose series form a region with one slope. Their records may begin and end
                at any time. Use this, and not `replicates`, for stations that share their weather.
            weights: The weight of each series in its region: a DataArray, which is matched to the data by its labels;
                the name of a variable or coordinate; or `"area"` for the areas of a grid's cells, from their bounds or
                latitudes. A weight of zero leaves a series out. By default all are equal.

        Returns:
            A Dataset with `slope`, `lower`, `upper`, `pvalue`, `reject`, `detectable`, `status` and `n_valid`; and any
            `coefficients`, along a dimension `covariate`.

        Raises:
            ValueError: If a dimension cannot be found, the dates do not fit `period` or `season`, or a keyword has a
                value that it cannot take. A series that cannot be tested raises nothing: it gets a `status`.

        Examples:
            >>> import numpy as np, snjax, xarray as xr
            >>> years = np.arange(1901, 2021)
            >>> values = np.random.default_rng(0).standard_normal(120) + 0.1 * years
            >>> da = xr.DataArray(values, {"year": years})
            >>> round(float(da.sncusum.trend(per="decade", memory="auto").slope), 1)
            1.0
        """
        return self._apply(TREND, dim, _keywords(locals()))

    def shape(
        self,
        dim: Hashable | None = None,
        *,
        feature: FeatureChoice = "mean",
        period: float | CycleName | None = None,
        season: Season = None,
        completeness: float = COMPLETENESS,
        nan_policy: NanPolicy = "omit",
        backend: str | Backend | None = None,
        memory: Memory = "short",
        control: LabelledData = None,
        replicates: Hashable | None = None,
        groups: Labels = None,
        covariates: Covariates = None,
    ) -> xr.Dataset:
        """The posterior probabilities that the change was a step, a steady trend, or a bend: flat, and then a trend.

        It is taken as given that one of them happened. `snjax.shape` has the model and the references.

        Args:
            dim: The time dimension, or a coordinate along it. By default it is found from its name or CF attributes.
            feature: Whose mean to analyse: `"mean"`, `"variance"`, `"rank"`, one of `snjax.features`, or a function.
            period: A seasonal cycle to remove: `"year"`, `"week"` or `"day"` on dates, or a number of steps.
            season: Months, such as `"DJF"` or `[11, 12, 1]`, of which one mean a year is taken first.
            completeness: The share of its usual values that a `season` needs, and without which it is a gap.
            nan_policy: `"omit"` skips gaps, `"propagate"` leaves such a series untested, and `"raise"` refuses it.
            backend: A backend or its name. By default the one in `SNJAX_BACKEND`, or else JAX.
            memory: How long the noise remembers. `"auto"`, the choice for a real record, lets each series show that
                itself. `"pooled"`, the choice for a map or a network, learns it from all the series together. `"short"`
                assumes that it forgets quickly, and `"long"` that it may wander on every time scale, up to 1/f.
            control: Data with the same kind of noise and no change, on a time axis of its own. It is matched to the
                data by the names and labels of its other dimensions, and from a Dataset by the variable's name.
            replicates: A dimension of independent repeats. Their mean is analysed, and their differences show the
                noise.
            groups: A coordinate along `replicates` with two distinct labels, for two independent groups. What is
                analysed is the mean of the label that sorts last, less that of the other.
            covariates: Series whose effect is fitted together with the change: a DataArray or Dataset, a list or
                mapping of them, or names of the data's own variables. They are paired by their periods, and
                may hold dates or categories, and differ from series to series. A step at which one is missing is a gap.

        Returns:
            A Dataset with `step`, `trend`, `bend`, `best`, `change`, `status`, and the position `index` with its label.

        Raises:
            ValueError: If a dimension cannot be found, the dates do not fit `period` or `season`, or a keyword has a
                value that it cannot take. A series that cannot be tested raises nothing: it gets a `status`.

        Examples:
            >>> import numpy as np, snjax, xarray as xr
            >>> years = np.arange(1901, 2021)
            >>> values = np.random.default_rng(0).standard_normal(120) + 5 * (years >= 1970)
            >>> da = xr.DataArray(values, {"year": years})
            >>> bool(da.sncusum.shape(memory="auto").step > 0.99)
            True
        """
        return self._apply(SHAPE, dim, _keywords(locals()))

    def onset(
        self,
        dim: Hashable | None = None,
        *,
        replicates: Hashable,
        baseline: Baseline = None,
        groups: Labels = None,
        feature: FeatureChoice = "mean",
        period: float | CycleName | None = None,
        season: Season = None,
        completeness: float = COMPLETENESS,
        joint: Dimensions = None,
        alpha: float = 0.05,
        correction: Correction | None = None,
        nan_policy: NanPolicy = "omit",
        backend: str | Backend | None = None,
        resamples: int = 0,
    ) -> xr.Dataset:
        """Find when the mean of trials, subjects or ensemble members leaves its baseline, with a simultaneous band.

        `snjax.onset` has the formula and the references. A filter that is not causal moves onsets earlier.

        Args:
            dim: The time dimension, or a coordinate along it. By default it is found from its name or CF attributes.
            replicates: A dimension of independent repeats. Their mean is analysed, and their differences show the
                noise.
            baseline: The labels at which there is no response yet, as a slice or as its two ends, which both belong to
                it. By default the times before zero; if there are none, it is required.
            groups: A coordinate along `replicates` with two distinct labels, for two independent groups. What is
                analysed is the mean of the label that sorts last, less that of the other.
            feature: Whose mean to analyse: `"mean"`, `"variance"`, `"rank"`, one of `snjax.features`, or a function.
            period: A seasonal cycle to remove: `"year"`, `"week"` or `"day"` on dates, or a number of steps.
            season: Months, such as `"DJF"` or `[11, 12, 1]`, of which one mean a year is taken first.
            completeness: The share of its usual values that a `season` needs, and without which it is a gap.
            joint: A dimension, or several, over which the band holds too. Each series keeps its own fields.
            alpha: The significance level of `reject`, and one less the confidence level of the band.
            correction: `"fdr"` or `"holm"`, over all the series of a variable. It adds `pvalue_adjusted`, and widens
                the bands to match.
            nan_policy: `"omit"` skips gaps, `"propagate"` leaves such a series untested, and `"raise"` refuses it.
            backend: A backend or its name. By default the one in `SNJAX_BACKEND`, or else JAX.
            resamples: How many bootstrap samples of the replicates to draw, for an interval of the onset. They are the
                same in every call, so a difference of `time_resampled` between conditions of the same people is paired.

        Returns:
            A Dataset with `pvalue`, `reject`, `status`, `n_valid`, and the positions `onset`, `offset` and `latest`.
            With `resamples` it also has `onset_lower`, `onset_upper`, and `resampled` along `resample`. For
            `dim="time"` their labels are `time_onset`, `time_offset` and so on. Along time it has the `anomaly`, its
            band from `lower` to `upper`, and where that is `significant`.

        Raises:
            ValueError: If a dimension cannot be found, the baseline is missing or empty, or a keyword has a value that
                it cannot take. A series that cannot be tested raises nothing: it gets a `status`.

        Examples:
            >>> import numpy as np, snjax, xarray as xr
            >>> time = np.arange(-50, 150) / 250
            >>> values = np.random.default_rng(0).standard_normal((40, 200)) + 3 * (time >= 0.1)
            >>> da = xr.DataArray(values, {"time": time}, ("epoch", "time"))
            >>> float(da.sncusum.onset(replicates="epoch").time_onset)
            0.1
        """
        return self._apply(ONSET, dim, _keywords(locals()))

    @continuing(keywords_of)
    def monitor(
        self,
        dim: Hashable | None = None,
        *,
        history: History = None,
        resume: xr.Dataset | None = None,
        alpha: float = 0.05,
        memory: Memory = "auto",
        period: float | CycleName | None = None,
        feature: FeatureChoice = "mean",
        joint: Dimensions = None,
        correction: Correction | None = None,
        nan_policy: NanPolicy = "omit",
        backend: str | Backend | None = None,
    ) -> xr.Dataset:
        """Watch each series for a change in its mean as it grows, with a p-value that may be looked at every day.

        Nothing that is said of a time depends on later data. `snjax.monitor` has the formula and the references.

        Args:
            dim: The time dimension, or a coordinate along it. By default it is found from its name or CF attributes.
            history: What is taken to be free of change: a number of leading values, or a slice of labels, both of whose
                ends belong to it. Any values before that slice are left out.
            resume: In place of `history`, an earlier result to go on from, which may have been read from a netCDF or
                zarr file. The other keywords are those of the first call, and need not be repeated. Dates that it has
                seen are left out, and dates that are missing since are gaps, both with a warning.
            alpha: The chance of ever raising a false alarm.
            memory: How long the noise remembers. Only `"auto"`, which lets each series show that, can be monitored.
            period: A seasonal cycle to remove: `"year"`, `"week"` or `"day"` on dates, or a number of steps.
            feature: Whose mean to watch: `"mean"`, `"variance"`, `"rank"`, or one of `snjax.features`.
            joint: A dimension, or several, to watch together: one p-value for "any of these has changed".
            correction: `"fdr"` or `"holm"`, over all the series of a variable at each look. It adds `pvalue_adjusted`,
                which `reject` and `alarm` then follow.
            nan_policy: `"omit"` skips gaps, `"propagate"` leaves a series untested from its first gap on, and `"raise"`
                refuses it.
            backend: A backend or its name. By default the one in `SNJAX_BACKEND`, or else JAX.

        Returns:
            A Dataset with `pvalue`, `reject`, `status`, `n_valid`, `shift`, the `pvalues` along time, and the positions
            `alarm` and `index`. For `dim="time"` their labels are `time_alarm` and `time_index`. The variables whose
            names begin with `state_` are what `resume` needs.

        Raises:
            TypeError: If `resume` is no Dataset.
            ValueError: If neither or both of `history` and `resume` are given; if the history is too short; if the data
                has other series or another time step than `resume`, or nothing new; or if a keyword has a value that it
                cannot take. A series that cannot be tested raises nothing: it gets a `status`.

        Examples:
            >>> import numpy as np, snjax, xarray as xr
            >>> years = np.arange(1901, 2021)
            >>> values = np.random.default_rng(0).standard_normal(120) + 10 * (years >= 2005)
            >>> da = xr.DataArray(values, {"year": years})
            >>> so_far = da.sel(year=slice(2000)).sncusum.monitor(history=slice(1901, 1950))
            >>> now = da.sel(year=slice(2001, None)).sncusum.monitor(resume=so_far)
            >>> [bool(so_far.reject), bool(now.reject), int(now.year_index)]
            [False, True, 2005]
        """
        return monitored(self._data, dim, _keywords(locals()))

    def fitted(self, result: xr.Dataset) -> Any:
        """The mean that a result of `trend`, `locate` or `segment` describes, on the axes of the data that it is from.

        The seasonal cycle and the covariates are left out, so `da - fitted` keeps them. The dates, shifts and slopes
        are the result's own. The level is that of `before` for `locate`. Otherwise it gives `da - fitted` a mean of
        zero, or for Sen's slope a median of zero, with the same weight for every phase of a `period`.

        The mean has a value at gaps too, where the first and the last piece run on to the ends of the axis. It is NaN
        for a series that could not be tested, and at the dates outside a `season`. With `replicates` it is their
        common mean, or the difference between their `groups`, and lacks that dimension. The series of a region have
        its one slope, each at its own level.

        Args:
            result: What one of those methods returned for this data, or the same read from a netCDF or zarr file. The
                data may be a selection of its series, and must have its whole time axis.

        Returns:
            A DataArray in the data's units, or for a Dataset one with each variable of the result. It is lazy if the
            data or the result is.

        Raises:
            TypeError: If `result` is no Dataset.
            ValueError: If it is the result of another function, of a `feature`, or of other data.

        Examples:
            >>> import numpy as np, snjax, xarray as xr
            >>> years = np.arange(1901, 2021)
            >>> values = np.random.default_rng(0).standard_normal(120) + 5 * (years >= 1970)
            >>> da = xr.DataArray(values, {"year": years})
            >>> mean = da.sncusum.fitted(da.sncusum.segment(memory="auto"))
            >>> mean.sel(year=[1969, 1970]).round().values.tolist()
            [0.0, 5.0]
        """
        return fitted(self._data, result)

    def plot(
        self,
        dim: Hashable | None = None,
        *,
        show: Show | None = None,
        ax: Any = None,
        null: Null = "constant",
        feature: FeatureChoice = "mean",
        method: MethodName | SlopeMethod | Method = "calibrated",
        alpha: float = 0.05,
        level: float = 0.95,
        per: TimeUnit | None = None,
        period: float | CycleName | None = None,
        season: Season = None,
        completeness: float = COMPLETENESS,
        correction: Correction | None = None,
        max_changes: int = 10,
        min_size: int | None = None,
        nan_policy: NanPolicy = "omit",
        backend: str | Backend | None = None,
        memory: Memory = "short",
        control: LabelledData = None,
        replicates: Hashable | None = None,
        groups: Labels = None,
        covariates: Covariates = None,
        alternative: Alternative = "two-sided",
        model: Model = "step",
        n_changes: int | None = None,
        baseline: Baseline = None,
        resamples: int = 0,
        history: History = None,
        resume: xr.Dataset | None = None,
        joint: Dimensions = None,
        weights: Weights = None,
        cmap: Any = None,
        vmin: float | None = None,
        vmax: float | None = None,
        transform: Any = None,
    ) -> Any:
        """Draw what the other methods find, all with the same description of the noise.

        One series is drawn with its best shape, segments and CUSUM path; one further dimension gives a panel of
        traces. Two give a map, and so do stations with a longitude and latitude. It has crosses where the test does
        not reject, dots where it would not with `memory="auto"`, and is grey where it cannot be made.

        Replicates with a baseline get the picture of `onset`: the evoked curve with its band, significant stretches
        and the response that was dated; such curves for up to four conditions; an image of channel by time; or a map of
        onsets. Epochs are drawn in milliseconds and microvolts.

        A `history` or `resume` gives the picture of `monitor`: the records with their alarms, above the p-value at each
        look; or a map of the dates of the alarms.

        Args:
            dim: The time dimension, or a coordinate along it. By default it is found from its name or CF attributes.
            show: What colours a map, or is fitted to a series: `"shift"` (the default), `"date"`, `"trend"`,
                `"shape"`, `"onset"` or `"alarm"`. `"traces"` gives the panel in place of a map of stations.
            ax: The axes to draw into, which may be cartopy's. By default those of a new figure.
            null: `"constant"`, the mean does not change; or `"zero"`, it is zero throughout.
            feature: Whose mean to analyse: `"mean"`, `"variance"`, `"rank"`, one of `snjax.features`, or a function.
            method: The test: `"calibrated"`, `"paper"`, one of the paper's comparators, or a settings object. Or the
                slope of a trend, which is then shown: `"ols"` or `"sen"`.
            alpha: The significance level of the marks and the title.
            level: The confidence level of the intervals.
            per: The unit of time that the slope is per. By default `"year"` on dates, and else the coordinate's own
                unit.
            period: A seasonal cycle to remove: `"year"`, `"week"` or `"day"` on dates, or a number of steps.
            season: Months, such as `"DJF"` or `[11, 12, 1]`, of which one mean a year is taken first.
            completeness: The share of its usual values that a `season` needs, and without which it is a gap.
            correction: `"fdr"` or `"holm"`, over all the series of a variable. It adds `pvalue_adjusted`.
            max_changes: The most changes to report, up to 1,000. The largest are kept.
            min_size: The fewest values in a segment. By default one cycle where there is a `period`, and else one.
            nan_policy: `"omit"` skips gaps, `"propagate"` leaves such a series untested, and `"raise"` refuses it.
            backend: A backend or its name. By default the one in `SNJAX_BACKEND`, or else JAX.
            memory: How long the noise remembers. `"auto"`, the choice for a real record, lets each series show that
                itself. `"pooled"`, the choice for a map or a network, learns it from all the series together. `"short"`
                assumes that it forgets quickly, and `"long"` that it may wander on every time scale, up to 1/f.
            control: Data with the same kind of noise and no change, on a time axis of its own. It is matched to the
                data by the names and labels of its other dimensions, and from a Dataset by the variable's name.
            replicates: A dimension of independent repeats. Their mean is analysed, and their differences show the
                noise.
            groups: A coordinate along `replicates` with two distinct labels, for two independent groups. What is
                analysed is the mean of the label that sorts last, less that of the other.
            covariates: Series whose effect is fitted together with the change, as in `trend`. The data is drawn without
                it.
            alternative: For the test of a trend, which is then shown: `"two-sided"`, `"greater"` or `"less"`.
            model: With `"linear"` or `"linear-step"`, the straight pieces of `segment` are drawn, or a map of the
                clearest change between them.
            n_changes: Draw exactly so many changes of `segment`, and mark those that are not significant.
            baseline: For the picture of `onset`, the labels without a response. By default the times before zero.
            resamples: For that picture, how many bootstrap samples give each onset its interval.
            history: For the picture of `monitor`, which is then shown: what is taken to be free of change.
            resume: For that picture, an earlier result to go on from. The data is then only what has come since.
            joint: A dimension, or several, over which the band of `onset` holds too. In other pictures, whose series
                share their steps: those of `segment`, or with `show="shift"` the one of `locate`. With
                `show="trend"`, the series of a region, whose mean is drawn with their one slope.
            weights: The weight of each series in that region, as in `trend`, which is then shown.
            cmap: The colour map of a map.
            vmin: The value at its lower end.
            vmax: The value at its upper end.
            transform: On cartopy's axes, the coordinate system of the data.

        Returns:
            The matplotlib axes.

        Raises:
            ImportError: If matplotlib is not installed.
            ValueError: If there are several variables, or more than two dimensions beside time and the replicates; or
                if a keyword has a value that it cannot take.

        Examples:
            >>> import numpy as np, snjax, xarray as xr
            >>> years = np.arange(1901, 2021)
            >>> values = np.random.default_rng(0).standard_normal(120) + 5 * (years >= 1970)
            >>> da = xr.DataArray(values, {"year": years})
            >>> da.sncusum.plot(memory="auto").get_title().splitlines()[0]
            'value: changed'
        """
        options, data = _keywords(locals()), self._data
        if isinstance(data, xr.Dataset):
            if named := [each for each in listed(options["covariates"]) if isinstance(each, str)]:
                data = data.set_coords([name for name in named if name in data])
            options["weights"] = named_weights(options["weights"], data)
            first, *more = series_variables(data, time_dimension(data, dim))
            if more:
                raise ValueError(f"a picture shows one variable: pick it, as in ds[{first!r}].sncusum.plot()")
            data = dated_by_bounds(with_grid_mappings(data))[first]
        return plot(data, dim, options.pop("show"), options.pop("ax"), options)

    def _apply(self, usual: Analysis, dim: Hashable | None, options: dict[str, Any]) -> xr.Dataset:
        analysis = analysis_for(usual.name, options)
        return apply(analysis, self._data, TimeAxis.of(self._data, dim, options, analysis.true_times), options)


def _keywords(arguments: dict[str, Any]) -> dict[str, Any]:
    """All the keywords of a method. They are read from its `locals()`, so that none can be left behind."""
    return {name: value for name, value in arguments.items() if name not in ("self", "dim")}


xr.register_dataarray_accessor("sncusum")(Accessor)
xr.register_dataset_accessor("sncusum")(Accessor)
