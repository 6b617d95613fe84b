"""Band power of a recording or of labelled data."""

import math
from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from snjax._api.bands import BandChoice, bands_of, check_fit
from snjax._api.decode import decoded
from snjax._core.arrays import Array, is_lazy
from snjax._core.checks import at_least
from snjax._core.extras import require
from snjax._labelled.describe import other_coordinates
from snjax._labelled.from_mne import data_channels, from_mne, labelled, samples_of
from snjax._labelled.samples import Samples
from snjax._labelled.time_axis import SECONDS, labels_of, time_dimension
from snjax._stats.preprocessing.bands import (
    EVERY_FREQUENCY,
    FLAT,
    Band,
    log_power,
    usual_power,
    windows_of,
    without_flat_spans,
)

WINDOW = 0.5
_STRETCH = 2**19  # values read at once


def band_power(recording_or_da: Any, bands: BandChoice = None, window: float = WINDOW) -> xr.DataArray:
    """log10 of the power in each band and window, with dimensions ..., band, time.

    `time` is the start of each window. A window that holds a gap is a gap. A flat span also becomes a gap, even in
    filtered data. A span is flat if its amplitude falls below a thousandth of the channel's usual amplitude.

    Args:
        recording_or_da: An MNE `Raw`, `Epochs` or `Evoked`, whose data channels are used; or a DataArray with evenly
            spaced time in seconds. Dask data stays lazy.
        bands: A name, a list of names, or a mapping from names to edges in Hz. The names are delta (1 to 4 Hz),
            theta (4 to 8), alpha (8 to 13), beta (13 to 30) and gamma (30 to 45); by default all five.
        window: The length of each window, in seconds. A band that is too slow or too narrow for it is measured over a
            longer window around each step, such as one second for delta. The coordinate `window` gives those lengths.

    Returns:
        A DataArray of log10 of the variance that a Hann-windowed periodogram puts into each band.

    Raises:
        TypeError: If the data is neither such an MNE object nor a DataArray.
        ValueError: If a band is unknown, reaches above the Nyquist frequency, or needs a longer record.

    Examples:
        >>> import numpy as np, snjax, xarray as xr
        >>> time = np.arange(1000) / 100
        >>> wave = xr.DataArray(20**0.5 * np.sin(2 * np.pi * 10 * time), {"time": time})  # its variance is 10
        >>> snjax.eeg.band_power(wave, "alpha", window=2).values.round(2)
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
    if not isinstance(data, require("mne", "eeg").io.BaseRaw):
        return power_along(from_mne(data, rows), "time", chosen, window)
    samples = samples_of(data, rows)
    return power_along(labelled(data, rows, np.broadcast_to(0.0, samples.shape)), "time", chosen, window, samples)


def power_along(
    data: xr.DataArray, dim: Hashable, bands: dict[str, Band], window: float, samples: Samples | None = None
) -> xr.DataArray:
    """Compute log10 of the band power along `dim`.

    If `samples` are given, they are read in place of `data`'s values.
    """
    window = at_least("window", window, 0)
    if data.dtype.kind not in "iuf" or "band" in data.dims:
        raise ValueError("band_power takes the recorded signal: real numbers, without a dimension 'band'")
    data = decoded(data).transpose(..., dim)
    labels, second, rate = _clock(data, dim)
    check_fit(bands, window, rate, len(labels))
    count = int((len(labels) + 0.5) / (window * rate))
    values = _in_stretches(samples or data.data, rate, list(bands.values()), window, count)
    power = _without_flat_spans(xr.Variable([*data.dims[:-1], "band", dim], values), data)
    starts = labels[0] + (np.arange(count) * window).round(9) * second
    coords = {
        "band": list(bands),
        "window": ("band", [band.window(window) for band in bands.values()], {"units": "s"}),
        dim: (dim, starts, {"axis": "T"} | ({} if labels.dtype.kind in "mM" else {"units": "s"})),
    }
    units = {"units": f"log10({data.units}^2)"} if "units" in data.attrs else {}
    found = xr.DataArray(power, other_coordinates(data, {dim}), name="power").assign_coords(coords)
    return found.drop_attrs(deep=False).assign_attrs(long_name="band power", **units)


def _in_stretches(x: Any, rate: float, bands: list[Band], window: float, count: int) -> Array:
    """`log_power` in the bands and in EVERY_FREQUENCY, a stretch of time at a time: a recording is never held whole."""
    windows = [windows_of(band, rate, window, count, x.shape[-1]) for band in bands]
    starts, sizes = map(np.array, zip(*windows, min(windows, key=lambda each: each[1]), strict=True))
    bands = [*bands, EVERY_FREQUENCY]
    lazy, length, parts = is_lazy(x), x.shape[-1], []
    step = max(_STRETCH // max(math.prod(x.shape[:-1]), 1), 8 * sizes.max())
    bounds = np.cumsum(x.chunks[-1]) if lazy else np.arange(step, length, step)
    # The windows that straddle two chunks are a stretch of their own, so that no chunk has to wait for the next.
    chunks = np.searchsorted(bounds, [starts.min(0), (starts + sizes[:, None] - 1).max(0)], "right")
    for own in np.split(starts, np.flatnonzero(np.diff(chunks).any(0)) + 1, 1):
        stretch = x[..., own.min() : (own[:, -1] + sizes).max()]
        power = partial(log_power, rate=rate, bands=bands, starts=own - own.min(), sizes=sizes)
        if lazy:
            stretch = stretch.rechunk({x.ndim - 1: -1})
            shape = {"chunks": (*stretch.chunks[:-1], *((size,) for size in own.shape)), "new_axis": x.ndim - 1}
            parts.append(stretch.map_blocks(power, meta=np.empty((0,) * (x.ndim + 1)), **shape))
        else:
            parts.append(power(np.asarray(stretch)))
    return np.concatenate(parts, -1)


def _without_flat_spans(power: xr.Variable, data: xr.DataArray) -> xr.Variable:
    """Turn the windows in which a channel is flat into gaps.

    A window is compared with the channel's usual power over all its epochs. A channel whose power is far below that of
    the others of its type counts as dead.
    """
    over = [name for name in ("epoch", power.dims[-1]) if name in power.dims]
    typed = "channel_type" in data.coords and data["channel_type"].dims == ("channel",)
    core = [*["channel"] * typed, *over[:-1], "band", over[-1]]

    def blanked(x: Array, types: Array | None = None) -> Array:
        usual = usual_power(np.concatenate(np.moveaxis(x, -3, 0), -1)[..., None, :, :] if over[1:] else x)
        by_channel = np.moveaxis(usual, 1 - len(core), -1)
        for same in [] if types is None else (types.ravel() == kind for kind in np.unique(types)):
            typical = usual_power(by_channel[..., same])[..., None]
            by_channel[..., same] = np.maximum(by_channel[..., same], typical - FLAT)
        return without_flat_spans(x, usual)

    arrays = [power, data["channel_type"].variable] if typed else [power]
    found: xr.Variable = xr.apply_ufunc(
        blanked,
        *(
            each.chunk({name: -1 for name in core if name in each.dims}) if power.chunks else each.compute()
            for each in arrays
        ),
        input_core_dims=[core, core[:1]][: len(arrays)],
        output_core_dims=[core],
        exclude_dims={"band"},
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"band": power.sizes["band"] - 1}},
    )
    return found.transpose(*power.dims)


def _clock(data: xr.DataArray, dim: Hashable) -> tuple[Array, Any, float]:
    """Return the time labels, the length of one second in the labels' type, and the sampling rate."""
    labels, units = labels_of(data, dim), data[dim].attrs.get("units", "s")
    if dim not in data.coords or labels.dtype.kind not in "iufmM" or str(units).lower() not in SECONDS:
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
