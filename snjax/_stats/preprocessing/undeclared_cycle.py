"""Warn of a seasonal cycle that the caller has not declared."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, Shaped

from snjax._core.arrays import Array, as_floats
from snjax._core.warn import warn
from snjax._stats.preprocessing.period import Period

_MOST_STEPS = 4000
_MOST_SERIES = 16
_LEAST_VALUES, _LEAST_CYCLES = 36, 3

_UNDATED = {Period(12): "monthly", Period(365.25): "daily", Period(360): "daily 360_day"}
_ADJECTIVES = {"year": "annual", "week": "weekly", "day": "daily"}


class _Probe(NamedTuple):
    """The steps at which to look for a seasonal cycle, with a cosine and a sine on them for each of the `periods`.

    Only the periods that the record is long enough to show are included.
    """

    periods: list[Period]
    steps: Int[Array, " time"]
    waves: Float[Array, "periods 2 time"]


def warn_of_cycle(x: Shaped[Array, " time *batch"], suspects: tuple[Period, ...] | None = None) -> bool:
    """Warn if undeclared seasonal cycles carry most of the variance in a sample of the series.

    The `suspects` are the cycles to look for. For data without dates they are None, and the usual lengths of a year are
    tried. Returns whether a warning was given.
    """
    if len(x) < _LEAST_VALUES or not x.size:
        return False
    probe = _probe(len(x), suspects)
    if not probe.periods:
        return False
    shares = [share for series in some_series(x, probe.steps) if (share := _shares(series, probe)) is not None]
    if not shares:
        return False
    typical = np.add.reduce(shares) / len(shares)
    if suspects is None and typical.max() > 0.5:
        period = probe.periods[typical.argmax()]
        warn(
            f"this looks like {_UNDATED[period]} data with a strong annual cycle, which distorts the test: "
            f"pass period={period.steps} to remove it"
        )
        return True
    if suspects and typical.sum() > 0.5:
        # The phases of a long cycle take out the day's as well.
        strong = [period for period, share in zip(probe.periods, typical, strict=True) if share > 0.15]
        name = str(max(strong, key=lambda period: period.steps).name)
        warn(
            f"this data has a strong {_ADJECTIVES[name]} cycle, which distorts the test: "
            f'pass period="{name}" to remove it'
        )
        return True
    return False


def some_series(
    x: Shaped[Array, " time *batch"], steps: Array | slice = slice(None), most: int = _MOST_SERIES
) -> list[Array]:
    """A sample of at most `most` series from all over the batch, each at the given `steps`."""
    count = x.size // len(x)
    if count == 1:
        return [as_floats(x[steps].reshape(-1))]
    chosen = np.unravel_index(np.arange(count // (2 * most), count, -(-count // most)), x.shape[1:])
    return [as_floats(x[(steps, *place)]) for place in zip(*chosen, strict=True)]


def _shares(series: Float[Array, " time"], probe: _Probe) -> Float[Array, " periods"] | None:
    """The share of the series' variance that each period's cosine and sine explain, or None if it cannot be judged."""
    valid = np.isfinite(series)
    whole = valid.all()
    series = series if whole else series[valid]
    if len(series) < _LEAST_VALUES or not (scale := np.abs(rest := series - series[0]).max()):
        return None
    rest = (rest / scale).astype("float32", copy=False)
    rest -= rest.sum() / len(rest)
    if whole:
        return ((probe.waves @ rest) ** 2).sum(1) / (rest @ rest)
    # Within one or two cycles, a wave would fit a step or a trend as well.
    n_cycles = np.ptp(probe.steps[valid]) / np.array([period.steps for period in probe.periods])
    return (n_cycles > _LEAST_CYCLES - 1) * ((_orthonormal(probe.waves[..., valid]) @ rest) ** 2).sum(1) / (rest @ rest)


def _orthonormal(waves: Float[Array, "periods 2 time"]) -> Float[Array, "periods 2 time"]:
    """Centre each period's cosine and sine, and make the pair orthonormal.

    Over only one season of the cycle, they are neither centred nor orthogonal.
    """
    waves = waves - waves.mean(-1, keepdims=True)
    sizes, turns = np.linalg.eigh(waves @ waves.swapaxes(1, 2))
    return (turns / np.sqrt(np.maximum(sizes, 1e-4 * sizes[:, -1:] + 1e-6))[:, None]).swapaxes(1, 2) @ waves


@lru_cache(maxsize=8)
def _probe(length: int, suspects: tuple[Period, ...] | None) -> _Probe:
    """The `_Probe` for a record of this `length`, and for the `suspects` or else the usual lengths of a year."""
    periods = [
        each for each in (_UNDATED if suspects is None else suspects) if _LEAST_CYCLES * int(each.steps) <= length
    ]
    steps = np.arange(min(length, _MOST_STEPS))
    if length > _MOST_STEPS:  # spread over the record by the golden ratio, which falls in step with no cycle
        steps = np.unique((steps * (5**0.5 - 1) / 2 % 1 * length).astype(int))
    turns = np.zeros((len(periods), len(steps)))
    for row, period in zip(turns, periods, strict=True):
        table = np.frombuffer(period.table, "int32")
        row[:] = table[np.minimum(steps, len(table) - 1)] / (table.max() + 1) if len(table) else steps / period.steps
    waves = np.stack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)], 1).astype("float32")
    return _Probe(periods, steps, _orthonormal(waves))
