"""The power in bands of frequency, window by window. It prepares data on the host, before any backend sees it."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from snjax._core.arrays import Array

_BLOCK = 2**16  # values transformed at once

FAINT, FLAT, ROUNDING = 2, 6, 20
"""Drops in power, in decades, by which a flat span is recognised.

FAINT is a tenth of the amplitude, FLAT is a thousandth, and ROUNDING is more than any amplifier resolves.
"""


class Band(NamedTuple):
    """A band of frequencies, given by its lower and upper edges in Hz."""

    low: float
    high: float

    def window(self, wanted: float) -> float:
        """The length in seconds of the band's windows, which is at least the `wanted` one.

        A window must hold a cycle of the band's slowest wave, and be long enough to tell its edges apart.
        """
        return max(wanted, 1 / self.low, 1 / (self.high - self.low))


EVERY_FREQUENCY = Band(0, np.inf)


def windows_of(band: Band, rate: float, window: float, count: int, length: int) -> tuple[Array, int]:
    """Where the band's `count` successive windows start among `length` samples, and how many samples each has."""
    size, step = int(band.window(window) * rate + 1e-3), np.arange(count) * window * rate
    # A lengthened window keeps the middle of its step, as far as the ends of the series allow.
    return np.rint(step - (size - int(window * rate + 1e-3)) / 2).astype(int).clip(0, length - size), size


def log_power(x: Array, rate: float, bands: Sequence[Band], starts: Array, sizes: Array) -> Array:
    """log10 of each band's share of the variance, in windows along the last axis. `starts` has a row for each band.

    Nothing is filtered, so no sample reaches past the windows that hold it. Windows with a gap give NaN, and flat
    ones give minus infinity.
    """
    count, rows = starts.shape[1], x.reshape(-1, x.shape[-1])
    power = np.empty((len(rows), len(bands), count))
    for size in set(sizes.tolist()):
        (which,) = np.nonzero(sizes == size)
        shares = np.array([_shares(bands[i], rate, size) for i in which.tolist()])
        samples, step = starts[which[0], :, None] + np.arange(size), max(1, _BLOCK // (count * size))
        for row in range(0, len(rows), step):
            power[row : row + step, which] = (_spectra(rows[row : row + step, samples]) @ shares.T).transpose(0, 2, 1)
    with np.errstate(divide="ignore"):
        return np.log10(power).reshape(*x.shape[:-1], len(bands), count)


def usual_power(logs: Array) -> Array:
    """The median of log power along the last axis, leaving out values so low that they can only be rounding error."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a series may have only gaps
        logs = np.where(np.isfinite(logs), logs, np.nan)
        return np.nanmedian(np.where(logs > np.nanquantile(logs, 0.99, -1, keepdims=True) - ROUNDING, logs, np.nan), -1)


def without_flat_spans(logs: Array, usual: Array) -> Array:
    """Log power by band and time, with NaN where the signal is flat, or was before it was filtered.

    The last band is EVERY_FREQUENCY, and is dropped. A filter leaves rounding error in a flat span, and rings at its
    ends. So the span is a run of windows in which a band is FAINT decades below its `usual` power. Somewhere in it the
    band is FLAT decades below, and the whole signal is faint too.
    """
    from scipy.ndimage import binary_propagation

    below = np.where(np.isneginf(logs), np.inf, usual[..., None] - logs)
    own, along_time = below[..., :-1, :], np.ones((1,) * (logs.ndim - 1) + (3,), bool)
    spans = binary_propagation((own > FLAT) & (below[..., -1:, :] > FAINT), along_time, own > FAINT)
    return np.where(spans | np.isinf(own), np.nan, logs[..., :-1, :])


def _shares(band: Band, rate: float, length: int) -> Array:
    """The share of each frequency bin that lies in the band, for the periodogram of `length` samples."""
    edges = np.clip((np.arange(length // 2 + 2) - 0.5) * rate / length, 0, rate / 2)
    return np.diff(edges.clip(*band)) / np.diff(edges)


def _spectra(windows: Array) -> Array:
    """The variance in each frequency bin, for windows along the last axis."""
    from scipy.signal import periodogram

    windows = windows.astype(float)
    with np.errstate(invalid="ignore"):  # an infinity makes a gap too
        # Standardized from its first value, a flat window has no power at all, where rounding would leave a little.
        _, density = periodogram(windows - windows[..., :1], window="hann")
    return density / windows.shape[-1]
