"""Notice an annual cycle that the caller has not declared."""

from functools import lru_cache

import numpy as np
from jaxtyping import Float, Shaped

from snjax._core.arrays import Array, as_floats
from snjax._core.warn import warn
from snjax._stats.reading.period import Period

_CYCLES = {12: "monthly", 365.25: "daily", 360: "daily 360_day"}
_MOST_STEPS = 4000
_MOST_SERIES = 16


def hint_at_cycle(x: Shaped[Array, " time *batch"], suspects: tuple[Period, ...] | None = None) -> None:
    """Warn if a yearly wave carries most of the variance of a sample of the series, which are in memory."""
    if len(x) < 36 or not x.size:
        return
    count = x.size // len(x)
    if count == 1:
        sample = x[:_MOST_STEPS].reshape(-1, 1)
    else:
        chosen = np.arange(count // (2 * _MOST_SERIES), count, -(-count // _MOST_SERIES))
        sample = np.moveaxis(x[:_MOST_STEPS], 0, -1)[np.unravel_index(chosen, x.shape[1:])].T
    periods, waves = _waves(len(sample))
    shares = [share for series in as_floats(sample).T if (share := _shares(series, waves)) is not None]
    if shares and (typical := np.add.reduce(shares) / len(shares)).max() > 0.5:
        period = periods[typical.argmax()]
        warn(
            f"this looks like {_CYCLES[period]} data with a strong annual cycle, which distorts the test: "
            f"pass period={period} to discount it"
        )


def _shares(series: Float[Array, " time"], waves: Float[Array, "2 periods time"]) -> Float[Array, " periods"] | None:
    """The share of the variance in each wave, if the series has enough to judge by."""
    valid = np.isfinite(series)
    if not valid.all():
        series, waves = series[valid], waves[..., valid]
    if len(series) < 36 or not (spread := np.abs(rest := series - series[0]).max()):
        return None
    rest = rest / spread
    rest -= rest.sum() / len(rest)
    return 2 * ((waves @ rest) ** 2).sum(0) / (rest @ rest * len(rest))


@lru_cache(maxsize=8)
def _waves(length: int) -> tuple[list[float], Float[Array, "2 periods time"]]:
    periods = [period for period in _CYCLES if 3 * period <= length]
    angle = 2 * np.pi * np.arange(length) / np.array(periods)[:, None]
    return periods, np.array([np.cos(angle), np.sin(angle)], "float32")
