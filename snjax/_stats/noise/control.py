"""`control=`: another record shows the shape of the noise's spectrum. Its variance still comes from the series.

The statistic is the log Bayes factor for a change, averaged over the spectra j of the family:

    T = log sum_j P(j | the control, the series without a change) B_j

A short control leaves many spectra likely, and the test is as much more cautious.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from snjax._core.arrays import Array, Fields, Values
from snjax._core.job import Prepared, bind
from snjax._core.primitives import Primitives
from snjax._core.status import Status
from snjax._core.warn import warn
from snjax._stats.columns import first_valid, like, positions
from snjax._stats.cosines import look_up
from snjax._stats.cusum.calibrated import Calibrated, with_rare_event_floor
from snjax._stats.heteroscedasticity import inverse_local_sd
from snjax._stats.noise.long import LongMemory
from snjax._stats.noise.model import BinTest, NoiseModel
from snjax._stats.preprocessing.binning import FINE_BINS, Binning, room_for, rows_for
from snjax._stats.preprocessing.bins import (
    Binned,
    ReferenceNoise,
    Summary,
    bin_series,
    binning_of,
    bins_from_sums,
)
from snjax._stats.preprocessing.notice import notice_of
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.period import Period
from snjax._stats.preprocessing.prefix_sums import summed_before
from snjax._stats.preprocessing.preprocess import Preprocessed, preprocess
from snjax._stats.preprocessing.screen import MIN_LENGTH
from snjax._stats.preprocessing.segments import BinnedSegment
from snjax._stats.preprocessing.series import closed_up, shared_rows, standardize
from snjax._stats.preprocessing.sums import Sums
from snjax._stats.preprocessing.undeclared_cycle import some_series
from snjax._stats.spectrum import null_distribution
from snjax._stats.spectrum.alternatives import FORCED
from snjax._stats.spectrum.bayes_factor import log_bayes_factors, log_sum_exp
from snjax._stats.spectrum.contrasts import SpectrumPrior
from snjax._stats.spectrum.family import EXPONENTS, GRID, log_likelihood, reference_log_likelihood
from snjax._stats.spectrum.modes import modes_of

MOST_BINS = 16 * FINE_BINS
"""The most bins of a control that are used. More would not change which spectrum it picks."""

FEW_VALUES, EVIDENT = 30, 1e-3
"""A control gets a warning if it has fewer values, or a change with a smaller p-value."""


def control_test(backend: Primitives, data: Binned) -> Fields:
    """T, and its p-value from the distribution that it has in white noise that is known to be white."""
    assert data.reference
    bins, count = data.bins, data.bins.count
    y = modes_of(backend, bins, inverse_local_sd(backend, bins.centred(backend)[None], count))
    fit = reference_log_likelihood(backend, data.reference) + log_likelihood(backend, y, count)
    fit = fit + look_up(backend, _log_prior, count, y)
    statistic = log_sum_exp(backend, fit - log_sum_exp(backend, fit) + log_bayes_factors(backend, y, count, FORCED))
    return with_rare_event_floor(
        backend, bins, statistic, null_distribution.sf(backend, "control", statistic, count, y)
    )


def _log_prior(count: int) -> Float[Array, " spectra"]:
    """For each spectrum, the square of its log-log slope over the three slowest modes.

    Many spectra fit the fast modes of steep noise, and most of those flatten where a change lies. Equal weights would
    let them outvote the true one, until the control is long enough to settle it.
    """
    every = GRID.on_modes(count)
    return np.clip(np.log(every[:, 0] / every[:, 2]) / np.log(3), 0, 2) ** 2


class ControlSeries(NamedTuple):
    """A control at full resolution, centred and with its gaps closed up. See `ReferenceSeries`.

    Attributes:
        sums: Its prefix sums.
        count: The number of its values.
    """

    sums: Float[Array, "edges *channels series"]
    count: Int[Array, "*channels series"]  # type: ignore[assignment]  # a tuple has a method of this name

    def beside(
        self, backend: Primitives, valid: Bool[Array, "time series"], factor: Float[Array, " series"], rows: int
    ) -> "ControlSeries":
        return ControlSeries(backend.xp.where(factor > 0, self.sums, 0), backend.xp.where(factor > 0, self.count, 0))

    def combined(self, backend: Primitives, weights: Float[Array, "_time channels series"]) -> "ControlSeries":
        return ControlSeries((weights.mean(0) * self.sums).sum(1, keepdims=True), self.count.max(0, keepdims=True))

    def binned(self, backend: Primitives, segment: BinnedSegment) -> ReferenceNoise:
        xp, sums, count = backend.xp, self.sums.reshape(len(self.sums), -1), self.count.ravel()
        width = xp.floor(segment.width + 0.5).astype("int32")
        n_bins = xp.clip(count // width, 1, MOST_BINS)
        number = xp.arange(min(len(sums), MOST_BINS + 1), dtype="int32")[:, None]
        totals = xp.diff(xp.take_along_axis(sums, xp.minimum(xp.minimum(number, n_bins) * width, count), 0), axis=0)
        return _in_stretches(backend, totals / like(backend, width, totals), n_bins)


@dataclass(frozen=True)
class Control(NoiseModel):
    """The control comes as a second array, with a time axis of its own. A series is not tested if it could not be.

    Attributes:
        length: The length of that axis.
        period: The control's own seasonal cycle.
    """

    length: int = 0
    period: Period | None = None

    name = keyword = "control"
    phrase = "against the control"
    tests = (BinTest(control_test),)
    prior = SpectrumPrior(EXPONENTS[-1])
    reference_type = ControlSeries

    def reference_series(
        self, backend: Primitives, series: Preprocessed, options: Options, *more: Array
    ) -> tuple[ControlSeries, Int[Array, " series"]]:
        control = preprocess(backend, more[0], self.options_of_more(options))
        found = standardize(backend, control, len(more[0]), MIN_LENGTH, options.propagate)
        values, _ = closed_up(backend, found.valid, shared_rows(control.values), found.values)
        status = self._in_bins(backend, control, series, replace(options, fine=True), more[0]).status
        return ControlSeries(summed_before(backend, values), found.count), status

    def binned(self, backend: Primitives, x: Float[Array, "time series"], *more: Array, options: Options) -> Prepared:
        series = preprocess(backend, x, options)
        control = preprocess(backend, more[0], self.options_of_more(options))
        other = self._in_bins(backend, control, series, options, more[0])
        return _with_reference(backend, bin_series(backend, series, len(x), options), other)

    def job_size(self, length: int, options: Options) -> int:
        return max((length + self.length) // 4, min(self.length, MOST_BINS), 1024)

    def notice(self, options: Options) -> Callable[..., None]:
        return bind(_warn_of_control, options=options, of_control=self.options_of_more(options))

    def options_of_more(self, options: Options) -> Options:
        return replace(options, period=self.period, joint=False, fine=False, times=None)

    def binning_of_more(self, backend: Primitives, start: Values, stop: Values, width: Values) -> Binning:
        return Binning(start, width, backend.xp.clip((stop - start) // width, 1, MOST_BINS))

    def from_sums(self, backend: Primitives, length: int, options: Options, own: Summary, *more: Summary) -> Prepared:
        other = self._screened(backend, more[0], options)
        return _with_reference(backend, bins_from_sums(backend, own, length, options), other)

    def _in_bins(
        self, backend: Primitives, control: Preprocessed, series: Preprocessed, options: Options, given: Array
    ) -> Prepared:
        """The preprocessed control in bins as wide as those of the series. `given` is the control as it came."""
        xp, width = backend.xp, binning_of(backend, series, options).width
        binning = self.binning_of_more(backend, *backend.span(control.values), width)
        used = positions(backend, control.values) < binning.start + binning.n_bins * width
        values = xp.where(used, control.values, np.nan)
        offset, rows = first_valid(backend, values), room_for(binning.n_bins, rows_for(min(len(values), MOST_BINS)))
        sums = Sums(0 * width, offset, *backend.grid_sums(values, offset, *binning, rows))
        control = control._replace(n_valid=(~xp.isnan(given)).sum(0).astype("int32"))
        return self._screened(backend, Summary(sums, binning, control), options)

    def _screened(self, backend: Primitives, control: Summary, options: Options) -> Prepared:
        control = control._replace(series=control.series._replace(squares=None))
        found = bins_from_sums(backend, control, self.length, self.options_of_more(options))
        missing = found.status == int(Status.ALL_MISSING)  # which would say so of the series itself
        return found._replace(status=backend.xp.where(missing, int(Status.TOO_SHORT), found.status))


def _with_reference(backend: Primitives, own: Prepared, control: Prepared) -> Prepared:
    reference = _in_stretches(backend, control.data.bins.centred(backend), control.data.bins.count)
    status = backend.xp.where(own.status == 0, control.status, own.status)
    return own._replace(data=own.data._replace(reference=reference), status=status)


def _in_stretches(
    backend: Primitives, means: Float[Array, "bins series"], count: Int[Array, " series"]
) -> ReferenceNoise:
    """Cut `count` bin means into as few equal stretches as have FINE_BINS at most, and take those for copies."""
    xp, n_copies = backend.xp, -(-count // FINE_BINS)
    count, row = xp.maximum(count // n_copies, MIN_LENGTH), positions(backend, means[:FINE_BINS])
    stretches = [
        xp.where(
            (copy < n_copies) & (row < count),
            xp.take_along_axis(means, xp.minimum(copy * count + row, len(means) - 1), 0),
            0,
        )
        for copy in range(-(-len(means) // FINE_BINS))
    ]
    return ReferenceNoise(xp.stack(stretches), count, like(backend, n_copies, means))


def _warn_of_control(
    x: Shaped[Array, " time *batch"],
    control: Shaped[Array, " _time *batch"],
    options: Options,
    of_control: Options,
    whole: bool = True,
) -> None:
    """Warn if a sample of the controls, which are in memory, is short or changes.

    `whole` is false if the arrays are only the starts of the records.
    """
    notice_of(options)(x, whole=whole)
    if not (x.size and control.size):
        return
    x, control = np.stack(some_series(x), 1), np.stack(some_series(control), 1)
    needs, has = ((~np.isnan(each)).sum(0) for each in (x, control))
    short = (has < np.maximum(needs / 2, FEW_VALUES))[needs > 0]
    if 2 * short.sum() > len(short):
        warn(
            f"the control has {int(np.median(has[needs > 0]))} values, too few to tell how the noise wanders over "
            f'{int(np.median(needs[needs > 0]))}: give one as long as the data or longer, or use memory="long"'
        )
    jobs = LongMemory().test_jobs(Calibrated(), len(control), of_control)
    with np.errstate(all="ignore"):
        pvalue = np.maximum(*(job(Primitives(), control)["pvalue"] for job in jobs))
    if 3 * (pvalue < EVIDENT).sum() > np.isfinite(pvalue).sum():
        warn(
            "the control has an evident change itself, which is taken for noise and hides changes in the data: "
            "remove its drift, or use a stretch of it without the change"
        )
