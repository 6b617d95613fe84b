"""Notice the ends of a time-frequency transform, at which the wavelets reached beyond the data.

The power there is about half of the true one, or far more if the signal has an offset. MNE does not keep the wavelets'
lengths, nor whether the ends were cropped since, so the data has to show it.
"""

import numpy as np
import xarray as xr

from snjax._core.warn import warn

MANY_EPOCHS = 20
"""With at least this many epochs, each frequency is judged by itself. With fewer, the frequencies are pooled."""

LEAST_EXCESS, LEAST_SCORE = 0.12, 3
"""The thresholds of the sign test that compares an end with the time further in.

The excess is the share of series in which the end is higher, less the share in which it is lower. Its size must pass
both `LEAST_EXCESS` and `LEAST_SCORE` standard errors. Halving the power of single trials gives a size of 1/3.
"""


def warn_of_edges(power: xr.DataArray) -> None:
    """Compare each end with the time two cycles further in, by a sign test over the epochs and channels."""
    values, length = power.values.reshape(-1, *power.shape[-2:]), power.sizes["time"]
    if length < 4 or not values.size:
        return
    steps = 2 / np.maximum(power.frequency.values, 1e-9) / float(power.time[1] - power.time[0])
    inward, each = np.clip(steps, 1, length // 4).astype(int), np.arange(values.shape[1])
    differences = np.stack([values[..., 0] - values[:, each, inward], values[..., -1] - values[:, each, -1 - inward]])
    signs = np.sign(np.nan_to_num(differences))
    if power.sizes.get("epoch", 1) < MANY_EPOCHS:  # channels are too alike to count as repeats
        signs = signs.reshape(2, -1, 1)
    excess, least = signs.mean(1), max(LEAST_EXCESS, LEAST_SCORE / np.sqrt(2 * signs.shape[1]))
    if (found := (excess.prod(0) > 0) & (np.abs(excess).min(0) > min(least, 0.99))).any():
        word = "sags" if excess[0, found].mean() < 0 else "swells"
        warn(
            f"the power {word} at both ends, as it does where wavelets reach beyond the edges of the data, and a test "
            "takes that for a change: if you have not done so yet, cut n_cycles / (2 frequency) seconds off each end "
            "with crop, before any baseline correction"
        )
