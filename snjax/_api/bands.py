"""The EEG frequency bands, which a user gives by name or by their edges."""

import math
from collections.abc import Iterable, Mapping, Sequence

from snjax._core.checks import one_of
from snjax._core.warn import warn
from snjax._stats.preprocessing.bands import Band

BANDS = {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 45)}

BandChoice = str | Iterable[str] | Mapping[str, Sequence[float]] | None


def bands_of(choice: BandChoice) -> dict[str, Band]:
    if choice is None:
        choice = BANDS
    if not isinstance(choice, Mapping):
        names = list(choice) if isinstance(choice, Iterable) and not isinstance(choice, str) else [choice]
        for name in names:
            one_of('a band, unless it is given by its edges as in {"mu": (8, 12)},', name, BANDS)
        choice = {name: BANDS[name] for name in names}
    if not choice:
        raise ValueError(f"bands is empty: name at least one of {', '.join(BANDS)}")
    return {str(name): _band(name, edges) for name, edges in choice.items()}


def _band(name: str, edges: Sequence[float]) -> Band:
    try:
        low, high = map(float, edges)
    except (TypeError, ValueError):
        low = high = math.nan
    if isinstance(edges, str) or not 0 < low < high < math.inf:
        raise ValueError(f"the band {name!r} needs two rising edges in Hz above 0, such as (0.5, 4), not {edges!r}")
    return Band(low, high)


def check_fit(bands: Mapping[str, Band], window: float, rate: float, length: int) -> None:
    """Raise or warn if the bands cannot be measured in windows of this size, from `length` samples at this rate."""
    if window * rate < 1:
        raise ValueError(f"a window of {window:g} s is less than one sample at {rate:g} Hz: choose a longer one")
    for name, band in bands.items():
        which, needed = f"the band {name!r} ({band.low:g} to {band.high:g} Hz)", band.window(window)
        if band.high > rate / 2 * (1 + 1e-6):
            raise ValueError(
                f"{which} reaches above the Nyquist frequency, {rate / 2:g} Hz: "
                f"choose lower bands, or if the sampling rate is not {rate:g} Hz, give time in seconds"
            )
        if needed * rate > length + 1e-3:
            remedy = "a shorter window" if needed == window else "faster or wider bands"
            raise ValueError(
                f"{which} takes windows of {needed:g} s, and the data lasts {length / rate:g} s: choose {remedy}"
            )
        if needed > 2 * window:  # up to there the tapers overlap little
            warn(
                f"{which} is too slow or narrow for a window of {window:g} s, and is measured over {needed:g} s "
                f"around each, which blurs its changes: a window of {needed:g} s avoids the overlap"
            )
