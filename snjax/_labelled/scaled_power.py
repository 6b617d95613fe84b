"""Notice time-frequency power that was divided by each trial's own baseline.

A quotient of noisy powers has a mean above one, except within the baseline itself. So pure noise seems to respond.
MNE records the baseline but not what was done with it, so the values there have to show that.
"""

import numpy as np
import xarray as xr

from snjax._core.warn import warn

CLOSE = 0.02
"""How near to its target a mean or a standard deviation must be. MNE may count one sample more in the baseline."""


def warn_of_scaling(power: xr.DataArray, baseline: tuple[float, float]) -> None:
    """Warn if the baseline's values show MNE's mode "ratio", "percent", "zscore" or "zlogratio".

    The other two modes only subtract, which is sound.
    """
    values = power.sel(time=slice(*baseline)).values
    if not (values := values[np.isfinite(values).all(-1)]).size:
        return
    mean, sd = values.mean(-1), values.std(-1)
    is_percent = np.median(np.abs(mean)) < CLOSE and -1 <= values.min() < -CLOSE
    if is_percent or min(np.median(np.abs(mean - 1)), np.median(np.abs(sd - 1))) < CLOSE:
        warn(
            "each trial's power was divided by its own baseline, which makes even pure noise rise after it, and a "
            "test takes that for a response: leave out apply_baseline, and analyse numpy.log10 of the power"
        )
