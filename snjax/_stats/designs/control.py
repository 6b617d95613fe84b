"""The design in which each record comes with a control: noise of the same kind without a change.

The control has a time axis of its own. It is put into bins as wide as those of the series, and cut into stretches that
count as independent copies of the noise.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from snjax._core.arrays import Array, Values
from snjax._core.job import Prepared, bind
from snjax._core.primitives import Primitives
from snjax._core.status import Status
from snjax._core.warn import warn
from snjax._stats.columns import first_valid, like, positions
from snjax._stats.designs.record import Design
from snjax._stats.noise.long import LongMemory
from snjax._stats.preprocessing.binning import FINE_BINS, Binning, room_for, rows_for
from snjax._stats.preprocessing.bins import (
    ReferenceNoise,
    Summary,
    binning_of,
    bins_from_sums,
    summary_of,
)
from snjax._stats.preprocessing.input_warnings import input_warnings
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.period import Period
from snjax._stats.preprocessing.prefix_sums import summed_before
from snjax._stats.preprocessing.preprocess import Preprocessed, preprocess
from snjax._stats.preprocessing.screen import MIN_LENGTH
from snjax._stats.preprocessing.segments import BinnedSegment
from snjax._stats.preprocessing.series import closed_up, shared_rows, standardize
from snjax._stats.preprocessing.sums import Sums
from snjax._stats.preprocessing.undeclared_cycle import some_series

MOST_BINS = 16 * FINE_BINS
"""The most bins of a control that are used. More would not change which spectrum it picks."""

FEW_VALUES, EVIDENT = 30, 1e-3
"""A control gets a warning if it has fewer than FEW_VALUES values, or a change with a p-value below EVIDENT."""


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
        """The control, emptied for the series that are left out, whose `factor` is zero."""
        return ControlSeries(backend.xp.where(factor > 0, self.sums, 0), backend.xp.where(factor > 0, self.count, 0))

    def combined(self, backend: Primitives, weights: Float[Array, "_time channels series"]) -> "ControlSeries":
        """The control for a weighted sum of the channels. Weights that vary in time are averaged."""
        return ControlSeries((weights.mean(0) * self.sums).sum(1, keepdims=True), self.count.max(0, keepdims=True))

    def binned(self, backend: Primitives, segment: BinnedSegment) -> ReferenceNoise:
        """The control in bins as wide as those of the `segment`, cut into stretches that count as copies."""
        xp, sums, count = backend.xp, self.sums.reshape(len(self.sums), -1), self.count.ravel()
        width = xp.floor(segment.width + 0.5).astype("int32")
        n_bins = xp.clip(count // width, 1, MOST_BINS)
        number = xp.arange(min(len(sums), MOST_BINS + 1), dtype="int32")[:, None]
        totals = xp.diff(xp.take_along_axis(sums, xp.minimum(xp.minimum(number, n_bins) * width, count), 0), axis=0)
        return _in_stretches(backend, totals / like(backend, width, totals), n_bins)


@dataclass(frozen=True)
class WithControl(Design):
    """The design in which each series has a control, which jobs get as a second input.

    A series is not tested if its control could not be.

    Attributes:
        length: The length of the control's time axis.
        period: The control's own seasonal cycle.
    """

    length: int = 0
    period: Period | None = None

    reference_type = ControlSeries

    def reference_series(
        self, backend: Primitives, series: Preprocessed, options: Options, control: Array | None = None
    ) -> tuple[ControlSeries, Int[Array, " series"]]:
        assert control is not None
        noise = preprocess(backend, control, self.control_options(options))
        found = standardize(backend, noise, len(control), MIN_LENGTH, options.propagate)
        values, _ = closed_up(backend, found.valid, shared_rows(noise.values), found.values)
        status = self._in_bins(backend, noise, series, replace(options, fine=True), control).status
        return ControlSeries(summed_before(backend, values), found.count), status

    def binned(
        self, backend: Primitives, x: Float[Array, "time series"], options: Options, control: Array | None = None
    ) -> Prepared:
        assert control is not None
        series, noise = preprocess(backend, x, options), preprocess(backend, control, self.control_options(options))
        in_bins = self._in_bins(backend, noise, series, options, control)
        own = self.from_sums(backend, summary_of(backend, series, options), len(x), options)
        return with_reference(backend, own, in_bins)

    def job_size(self, length: int, options: Options) -> int:
        return max((length + self.length) // 4, min(self.length, MOST_BINS), 1024)

    def input_warnings(self, options: Options) -> Callable[..., None]:
        return bind(_warn_about_control, options=options, control_options=self.control_options(options))

    def control_options(self, options: Options) -> Options:
        """The options for preprocessing the control, given the `options` for the data."""
        return replace(options, period=self.period, joint=False, fine=False, times=None, episodes=False)

    def control_from_sums(self, backend: Primitives, control: Summary, options: Options) -> Prepared:
        """Turn the control's bin sums into `Binned` data, with a status that can be reported for its series."""
        control = control._replace(series=control.series._replace(squares=None))
        found = bins_from_sums(backend, control, self.length, self.control_options(options))
        missing = found.status == int(Status.ALL_MISSING)  # a user would read this as said of the series
        return found._replace(status=backend.xp.where(missing, int(Status.TOO_SHORT), found.status))

    def _in_bins(
        self, backend: Primitives, control: Preprocessed, series: Preprocessed, options: Options, given: Array
    ) -> Prepared:
        """The preprocessed control in bins as wide as those of the series. `given` is the control as it came."""
        xp, width = backend.xp, binning_of(backend, series, options).width
        binning = control_binning(backend, *backend.span(control.values), width)
        used = positions(backend, control.values) < binning.start + binning.n_bins * width
        values = xp.where(used, control.values, np.nan)
        offset, rows = first_valid(backend, values), room_for(binning.n_bins, rows_for(min(len(values), MOST_BINS)))
        sums = Sums(xp.zeros_like(width), offset, *backend.grid_sums(values, offset, *binning, rows))
        control = control._replace(n_valid=(~xp.isnan(given)).sum(0).astype("int32"))
        return self.control_from_sums(backend, Summary(sums, binning, control), options)


def control_binning(backend: Primitives, start: Values, stop: Values, width: Values) -> Binning:
    """Lay bins of the series' `width` over a control that runs from `start` to `stop`.

    Values after the last whole bin, or after MOST_BINS bins, are not used.
    """
    return Binning(start, width, backend.xp.clip((stop - start) // width, 1, MOST_BINS))


def with_reference(backend: Primitives, own: Prepared, control: Prepared) -> Prepared:
    """A binned series with its binned control as reference noise, and with the status of whichever of them failed."""
    reference = _in_stretches(backend, control.data.bins.centred(backend), control.data.bins.count)
    status = backend.xp.where(own.status == 0, control.status, own.status)
    return own._replace(data=own.data._replace(reference=reference), status=status)


def _in_stretches(
    backend: Primitives, means: Float[Array, "bins series"], count: Int[Array, " series"]
) -> ReferenceNoise:
    """Cut a control's `count` bin means into equal stretches, which count as independent copies of the noise.

    The stretches are as few as possible, with at most FINE_BINS bins in each.
    """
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


def _warn_about_control(
    x: Shaped[Array, " time *batch"],
    control: Shaped[Array, " _time *batch"],
    options: Options,
    control_options: Options,
    whole: bool = True,
) -> None:
    """Warn if a sample of the controls, which are in memory, is too short or has an evident change itself.

    The usual warnings about the data `x` are given too.

    `whole` is false if the arrays are only the starts of the records.
    """
    input_warnings(options)(x, whole=whole)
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
    backend, pvalue = Primitives(), np.zeros(control.shape[1])
    with np.errstate(all="ignore"):
        for test in (LongMemory.tests[0], LongMemory.tests[-1]):
            binned = Design().binned(backend, control, replace(control_options, fine=test.fine))
            fields = LongMemory().for_few_cycles(test.statistic, bool(control_options.period))(backend, binned.data)
            pvalue = np.maximum(pvalue, binned.label(backend, fields)["pvalue"])
    if 3 * (pvalue < EVIDENT).sum() > np.isfinite(pvalue).sum():
        warn(
            "the control has an evident change itself, which is taken for noise and hides changes in the data: "
            "remove its drift, or use a stretch of it without the change"
        )
