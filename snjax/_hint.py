"""Notice an annual cycle that the caller has not declared."""

from functools import lru_cache

import numpy as np

from snjax._tiles import as_floats
from snjax._types import Array
from snjax._warn import warn

_CYCLES = {12: "monthly", 365.25: "daily", 360: "daily 360_day"}
_MOST_STEPS = 4000
_MOST_SERIES = 16


def hint_at_cycle(x: Array) -> None:
    """Warn if a yearly wave carries most of the variance of a sample of the series, which are in memory."""
    if len(x) < 36 or not x.size:
        return
    count = x[0].size
    chosen = np.arange(count // (2 * _MOST_SERIES), count, -(-count // _MOST_SERIES))
    sample = x[:_MOST_STEPS, *np.unravel_index(chosen, x.shape[1:])] if x.ndim > 1 else x[:_MOST_STEPS, None]
    sample = as_floats(sample).astype(float)
    valid = np.isfinite(sample)
    with np.errstate(all="ignore"):
        sample = np.where(valid, sample - np.where(valid, sample, 0).sum(0) / valid.sum(0), 0)
        periods, waves = _waves(len(sample))
        share = 2 * np.abs(waves @ sample) ** 2 / ((sample**2).sum(0) * valid.sum(0))
    share = share[:, (valid.sum(0) >= 36) & np.isfinite(share[0]) & (np.ptp(sample, axis=0) > 0)]
    typical = share.sum(1) / max(share.shape[1], 1)
    if typical.max() > 0.5:
        period = periods[typical.argmax()]
        warn(
            f"this looks like {_CYCLES[period]} data with a strong annual cycle, which distorts the test: "
            f"pass period={period} to discount it"
        )


@lru_cache(maxsize=8)
def _waves(length: int) -> tuple[list[float], Array]:
    periods = [period for period in _CYCLES if 3 * period <= length]
    return periods, np.exp(2j * np.pi * np.arange(length) / np.array(periods)[:, None])
