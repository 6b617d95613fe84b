"""Warn of a series that was smoothed, such as the running mean that an agency publishes beside the raw values."""

import numpy as np
from jaxtyping import Float, Shaped

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._core.warn import warn
from snjax._stats.preprocessing.binning import FEWEST_CYCLES
from snjax._stats.preprocessing.period import Period
from snjax._stats.preprocessing.seasonal import without_cycle
from snjax._stats.preprocessing.undeclared_cycle import some_series

_LEAST_VALUES, _MOST_STEPS, _MOST_SERIES = 50, 2000, 4

LEAST_WINDOW, MOST_WINDOWS = 4, 60
"""The smoothing windows to warn of have at least LEAST_WINDOW steps, and at least 1 / MOST_WINDOWS of the record.

A narrower window looks like El Niño in annual means. A record that is longer than MOST_WINDOWS windows is not harmed.
"""


def warn_of_smoothing(x: Shaped[Array, " time *batch"], period: Period | None) -> None:
    """Warn if a sample of the series, which are in memory, shows a wide filter in its differences' autocorrelation.

    The differences of raw data are correlated negatively from one step to the next. Those of a running mean over w
    steps have a sharp trough of -1/2 at lag w, which unlike a rhythm's does not swing back at 2w. Other filters make
    even the second differences smooth, where raw noise would show however large and smooth a change is.
    """
    if len(x) < max(_LEAST_VALUES, FEWEST_CYCLES * period.steps if period else 0) or not x.size:
        return
    stride = -(-len(x) // _MOST_STEPS)
    sample = some_series(x, slice(None, None, 1 if period else stride), _MOST_SERIES)
    with np.errstate(all="ignore"):  # infinities, or units in which squares underflow
        if period:
            sample = [without_cycle(Primitives(), each[:, None], period)[0][::stride, 0] for each in sample]
        sample = [each[np.isfinite(each)] for each in (np.diff(series.astype(float)) for series in sample)]
        if any(each[1:] @ each[:-1] < -0.25 * (each @ each) for each in sample):
            return
        sample = [_standardized(each) for each in sample if len(each) >= _LEAST_VALUES - 1]
    if not (sample := [each for each in sample if len(each)]):
        return
    n = min(map(len, sample))
    correlation = np.mean([np.fft.irfft(np.abs(np.fft.rfft(each, 2 * len(each))) ** 2)[:n] for each in sample], 0)
    least, window = max(LEAST_WINDOW, n // MOST_WINDOWS), correlation[: n // 3].argmin()
    trough, chance = correlation[window], 3.5 / np.sqrt(n * len(sample))
    has_trough = window >= least and trough < -max(0.25, chance) and correlation[2 * window] < -trough / 3
    is_sharp = correlation[[window - window // 4, window + window // 4]].mean() > 0.6 * trough
    is_smooth = all(np.diff(each[1:]) @ np.diff(each[:-1]) > 0 for each in sample)
    if (has_trough and (is_sharp or is_smooth)) or (is_smooth and correlation[1] > 0.9 and correlation[least] > 0.3):
        warn(
            "this data looks smoothed, as a running mean is. That hides its noise, so that chance passes for a change: "
            "analyse the raw values, or means of blocks that do not overlap"
        )


def _standardized(raw: Float[Array, " time"]) -> Float[Array, " _time"]:
    """Centre the differences `raw`, clip them so that jumps do not count, and scale them to a sum of squares of one.

    The result is empty if they show no noise.
    """
    usual = np.median(np.abs(raw - np.median(raw)))
    if usual <= 1e-3 * np.abs(raw).mean():
        return raw[:0]
    centred = np.clip(raw - np.median(raw), -4 * usual, 4 * usual)
    centred = (centred - centred.mean()) / usual
    return centred / np.sqrt(centred @ centred)
