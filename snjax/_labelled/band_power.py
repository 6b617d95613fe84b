"""Band power of a recording or of labelled data."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from snjax._api.bands import BandChoice, bands_of, check_fit
from snjax._api.decode import decoded
from snjax._core.arrays import Array
from snjax._core.checks import at_least
from snjax._labelled.describe import other_coordinates
from snjax._labelled.from_mne import data_channels, from_mne
from snjax._labelled.time_axis import labels_of, time_dimension
from snjax._stats.preprocessing.bands import Band, log_power

WINDOW = 0.5
_PARTS = 4  # a recording's channels are read in so many turns, so that there is never a whole copy
_SECONDS = ("s", "sec", "secs", "second", "seconds")


def band_power(recording_or_da: Any, bands: BandChoice = None, window: float = WINDOW) -> xr.DataArray:
    """log10 of the power in each band and window, with dimensions ..., band, time.

    `time` is the start of each window. A window that holds a gap, or is flat, is a gap.

    Args:
        recording_or_da: An MNE `Raw`, `Epochs` or `Evoked`, whose data channels are used; or a DataArray with evenly
            spaced time in seconds. Dask data stays lazy.
        bands: A name, a list of names, or a mapping from names to edges in Hz. The names are delta (1 to 4 Hz),
            theta (4 to 8), alpha (8 to 13), beta (13 to 30) and gamma (30 to 45); by default all five.
        window: In seconds. A band that is too slow or too narrow for it is measured over a longer one around each
            step, which the coordinate `window` states: one second for delta.

    Returns:
        A DataArray of log10 of the variance that a Hann-windowed periodogram puts into each band.

    Raises:
        TypeError: If the data is neither such an MNE object nor a DataArray.
        ValueError: If a band is unknown, reaches above the Nyquist frequency, or needs a longer record.

    Examples:
        >>> time = np.arange(1000) / 100
        >>> wave = xr.DataArray(20**0.5 * np.sin(2 * np.pi * 10 * time), {"time": time})  # its variance is 10
        >>> band_power(wave, "alpha", window=2).values.round(2)
        array([[1., 1., 1., 1., 1.]])
    """
    data, chosen = recording_or_da, bands_of(bands)
    if isinstance(data, xr.DataArray):
        return power_along(data, time_dimension(data, None), chosen, window)
    if not hasattr(data, "ch_names") or hasattr(data, "freqs"):
        raise TypeError(
            f"band_power takes an MNE Raw, Epochs or Evoked, or a DataArray with time in seconds, not "
            f"{type(data).__name__}" + (": pick one of its variables" if isinstance(data, xr.Dataset) else "")
        )
    rows = np.flatnonzero(np.isin(data.ch_names, data_channels(data.info)))
    turns = np.array_split(rows, min(_PARTS, len(rows)))
    parts = [power_along(from_mne(data, turn), "time", chosen, window) for turn in turns]
    power = xr.concat(parts, "channel", coords="minimal", compat="override", join="exact")
    if len({part.attrs.get("units") for part in parts}) > 1:
        power.attrs.pop("units", None)
    return power


def power_along(data: xr.DataArray, dim: Hashable, bands: dict[str, Band], window: float) -> xr.DataArray:
    window = at_least("window", window, 0)
    if data.dtype.kind not in "iuf" or "band" in data.dims:
        raise ValueError("band_power takes the recorded signal: real numbers, without a dimension 'band'")
    data = decoded(data)
    labels, second, rate = _clock(data, dim)
    check_fit(bands, window, rate, len(labels))
    count = int((len(labels) + 0.5) / (window * rate))
    power = xr.apply_ufunc(
        log_power,
        data.variable.chunk(dict.fromkeys(data.dims, "auto") | {dim: -1}) if data.chunks else data.variable,
        kwargs={"rate": rate, "bands": list(bands.values()), "window": window, "count": count},
        input_core_dims=[[dim]],
        output_core_dims=[["band", dim]],
        exclude_dims={dim},
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"band": len(bands), dim: count}},
    )
    starts = labels[0] + (np.arange(count) * window).round(9) * second
    coords = {
        "band": list(bands),
        "window": ("band", [band.window(window) for band in bands.values()], {"units": "s"}),
        dim: (dim, starts, {"axis": "T"} | ({} if labels.dtype.kind in "mM" else {"units": "s"})),
    }
    units = {"units": f"log10({data.units}^2)"} if "units" in data.attrs else {}
    found = xr.DataArray(power, other_coordinates(data, {dim}), name="power").assign_coords(coords)
    return found.drop_attrs(deep=False).assign_attrs(long_name="band power", **units)


def _clock(data: xr.DataArray, dim: Hashable) -> tuple[Array, Any, float]:
    """The labels of time, one second in their terms, and the sampling rate."""
    labels, units = labels_of(data, dim), data[dim].attrs.get("units", "s")
    if dim not in data.coords or labels.dtype.kind not in "iufmM" or str(units).lower() not in _SECONDS:
        raise ValueError(
            f"band power needs {dim!r} in seconds: give the data such a coordinate, "
            f"as in da.assign_coords({dim}=np.arange({len(labels)}) / sampling_rate)"
        )
    second = np.timedelta64(10**9, "ns") if labels.dtype.kind in "mM" else np.float64(1)
    seconds = (labels - labels[:1]) / second
    rate = (len(labels) - 1) / seconds[-1] if len(labels) and seconds[-1] > 0 else np.nan
    if not np.abs(seconds * rate - np.arange(len(labels))).max(initial=0 * rate) < 0.4:
        raise ValueError(
            f"band power needs {dim!r} to rise in even steps: sort or resample it, "
            "and keep bad samples as NaN in place of dropping them"
        )
    return labels, second, float(rate)
