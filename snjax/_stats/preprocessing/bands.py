"""The power in bands of frequency, window by window. It prepares data on the host, before any backend sees it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from snjax._core.arrays import Array

_BLOCK = 2**18  # values transformed at once


class Band(NamedTuple):
    """Its edges in Hz."""

    low: float
    high: float

    def window(self, wanted: float) -> float:
        """Seconds that hold a cycle of its slowest wave, and tell its edges apart."""
        return max(wanted, 1 / self.low, 1 / (self.high - self.low))


def log_power(x: Array, rate: float, bands: Sequence[Band], window: float, count: int) -> Array:
    """log10 of each band's share of the variance, in `count` successive windows along the last axis.

    Nothing is filtered, so no sample reaches past the windows that hold it. Those with a gap, and flat ones, are NaN.
    """
    power = np.empty((*x.shape[:-1], len(bands), count))
    lengths = np.array([int(band.window(window) * rate + 1e-3) for band in bands])
    step = np.arange(count) * window * rate
    for length in set(lengths):
        # A lengthened window keeps the middle of its step, as far as the ends of the series allow.
        starts = np.rint(step - (length - int(window * rate + 1e-3)) / 2).astype(int).clip(0, x.shape[-1] - length)
        (which,) = np.nonzero(lengths == length)
        shares = np.array([_shares(bands[i], rate, length) for i in which.tolist()])
        for block in np.array_split(np.arange(count), min(count, 1 + count * length // _BLOCK)):
            samples = starts[block, None] + np.arange(length)
            for series in np.ndindex(x.shape[:-1]):
                power[series][which[:, None], block] = shares @ _spectra(x[series][samples]).T
    return np.log10(power, out=np.full_like(power, np.nan), where=power > 0)


def _shares(band: Band, rate: float, length: int) -> Array:
    """How much of each frequency bin lies in the band."""
    edges = np.clip((np.arange(length // 2 + 2) - 0.5) * rate / length, 0, rate / 2)
    return np.diff(edges.clip(*band)) / np.diff(edges)


def _spectra(windows: Array) -> Array:
    """The variance in each frequency bin, a row for each window."""
    from scipy.signal import periodogram

    windows = windows.astype(float)
    with np.errstate(invalid="ignore"):  # an infinity makes a gap too
        # Standardized from its first value, a flat window has no power at all, where rounding would leave a little.
        _, density = periodogram(windows - windows[:, :1], window="hann")
    return density / windows.shape[-1]
