"""Notice the ends of a time-frequency transform, at which the wavelets reached beyond the data.

The power there is about half of the true one, or far more if the signal has an offset. MNE does not keep the wavelets'
lengths, nor whether the ends were cropped since, so the data has to show it.
"""

import numpy as np
import xarray as xr

from snjax._core.warn import warn

LEAST_SHIFT, LEAST_SCORE = 0.1, 3
"""The power at both ends must differ from that further in by so many standard deviations, and standard errors."""


def warn_of_edges(power: xr.DataArray) -> None:
    """Compare each end with the time two cycles further in, over all epochs, channels and frequencies."""
    values, length = power.values.reshape(-1, *power.shape[-2:]), power.sizes["time"]
    if length < 4 or not values.size:
        return
    steps = 2 / np.maximum(power.frequency.values, 1e-9) / float(power.time[1] - power.time[0])
    inward, each = np.clip(steps, 1, length // 4).astype(int), np.arange(values.shape[1])
    differences = np.stack([values[..., 0] - values[:, each, inward], values[..., -1] - values[:, each, -1 - inward]])
    with np.errstate(all="ignore"):
        differences = (differences / values.std(-1)).reshape(2, -1)
    differences = differences[:, np.isfinite(differences).all(0)]
    if not differences.size:
        return
    shifts, error = differences.mean(1), differences.std() / np.sqrt(differences.size)
    if shifts.prod() > 0 and np.abs(shifts).min() > LEAST_SHIFT and abs(shifts.mean()) > LEAST_SCORE * error:
        warn(
            f"the power {'sags' if shifts[0] < 0 else 'swells'} at both ends, as it does where wavelets reach beyond "
            "the edges of the data, and a test takes that for a change: cut n_cycles / (2 frequency) seconds off each "
            "end with crop, before any baseline correction"
        )
