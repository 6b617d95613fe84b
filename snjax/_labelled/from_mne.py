"""MNE's recordings as labelled arrays."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from snjax._core.arrays import Array
from snjax._core.extras import require
from snjax._core.warn import warn
from snjax._labelled.catalogue import ANALYSES
from snjax._labelled.pauses import pauses_of
from snjax._labelled.samples import Samples
from snjax._labelled.scaled_power import warn_of_scaling
from snjax._labelled.wavelet_edges import warn_of_edges

_UNITS = {107: "V", 112: "T", 201: "T/m"}  # by their codes in the FIF format
_MARKER = re.compile(
    r"(?<![a-z])(trig(ger)?s?|trg|mark(er)?s?|mrk|mk|events?|status|stim(ulus)?|sti|sync|ttl|annotations?)(?![a-z])"
    r"|marker|trigger"
)


def from_mne(recording: Any, picks: Any = None) -> xr.DataArray:
    """An MNE object as a DataArray with dimensions (epoch,) channel, (frequency,) time.

    Channels in `info["bads"]` become gaps. So do the spans of a `Raw` whose annotation starts with "bad": in the
    channels that it names, or else in all. The seam between joined runs is a gap of one sample. Time is
    `recording.times`, in seconds, and the values are in SI units. Time-frequency power gets a warning if it still has
    the ends at which the wavelets reached beyond the data, or was divided by each trial's own baseline.

    The columns of the epochs' `metadata` become coordinates along `epoch`. A name that the data or a result needs, such
    as `event` or `onset`, gets the prefix "metadata_", and a slash in it becomes an underscore.

    Args:
        recording: A `Raw`, `Epochs` or `Evoked`, or the time-frequency power of one.
        picks: Channels by name, index or type, as in MNE. By default all, trigger channels too; `"data"` leaves
            those out.

    Returns:
        A DataArray with a copy of the values, for the accessor `sncusum`.

    Raises:
        TypeError: If `recording` is none of those objects.
        ValueError: If it holds complex values or single tapers, or a pick names no channel.

    Examples:
        >>> import mne, numpy as np, snjax
        >>> raw = mne.io.RawArray(np.zeros((2, 300)), mne.create_info(["Cz", "Oz"], 100, "eeg"), verbose=False)
        >>> dict(snjax.from_mne(raw).sizes)
        {'channel': 2, 'time': 300}
    """
    mne = require("mne", "eeg")
    spectral = isinstance(recording, mne.time_frequency.BaseTFR)
    if not (spectral or isinstance(recording, mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked)):
        raise TypeError(
            f"from_mne takes an MNE Raw, Epochs, Evoked or time-frequency object, not {type(recording).__name__}"
        )
    rows = picked_rows(recording.info, picks)
    if isinstance(recording, mne.io.BaseRaw):
        return labelled(recording, rows, samples_of(recording, rows)[:, :])
    with mne.use_log_level("error"):
        values = recording.get_data(rows)  # picked by index, it is a copy and ours to change
    data = labelled(recording, rows, values)
    np.moveaxis(values, data.get_axis_num("channel"), 0)[np.isin(data.channel, recording.info["bads"])] = np.nan
    if spectral:
        warn_of_edges(data)
    if spectral and "epoch" in data.dims and recording.baseline is not None:
        warn_of_scaling(data, recording.baseline)
    return data


def samples_of(raw: Any, rows: Array) -> Samples:
    """Return the samples of a `Raw` on MNE's own clock, and warn if MNE has closed up pauses in the file."""
    if any(len(pauses_of(Path(name)).begins) for name in raw.filenames if name):
        warn(
            "the file is discontinuous (EDF+D), and MNE has closed up its pauses, so later times come too early: "
            "open it with snjax.read, which keeps them as gaps"
        )
    return Samples(raw, rows)


def labelled(recording: Any, rows: Array, values: Array) -> xr.DataArray:
    """The values of these channels, with the recording's labels."""
    mne = require("mne", "eeg")
    spectral, info = isinstance(recording, mne.time_frequency.BaseTFR), mne.pick_info(recording.info, rows)
    continuous = isinstance(recording, mne.io.BaseRaw)
    coords: dict[str, Any] = {}
    if isinstance(recording, mne.BaseEpochs | mne.time_frequency.EpochsTFR):
        names = {code: name for name, code in recording.event_id.items()}
        coords["epoch"] = np.asarray(recording.selection)
        coords["event"] = ("epoch", [names.get(code, str(code)) for code in recording.events[:, 2]])
        coords |= {} if recording.metadata is None else _along_epochs(recording.metadata)
    coords["channel"] = info.ch_names
    coords["channel_type"] = ("channel", info.get_channel_types())
    if spectral:
        coords["frequency"] = ("frequency", recording.freqs, {"units": "Hz"})
    times = np.arange(values.shape[-1]) / info["sfreq"] if continuous else recording.times
    coords["time"] = ("time", times, {"units": "s", "axis": "T"})
    dims = [dim for dim in ("epoch", "channel", "frequency", "time") if dim in coords]
    if np.iscomplexobj(values) or values.ndim > len(dims):
        raise ValueError('this holds complex values or single tapers: use compute_tfr(output="power"), or an envelope')

    if continuous:
        # Results inherit it, so that their times can be placed on any crop of the recording.
        coords["first_time"] = ((), recording.first_time, {"long_name": "time of the first sample", "units": "s"})
    attrs = {"sampling_rate": float(info["sfreq"])} | ({} if spectral else _common_units(info))
    return xr.DataArray(values, coords, dims, name="power" if spectral else "signal", attrs=attrs)


def _along_epochs(metadata: pd.DataFrame) -> dict[str, tuple[str, Array]]:
    """The columns as coordinates that a file can hold: numbers, dates, or else text, with a missing text left empty."""
    taken = {"epoch", "event", "channel", "channel_type", "frequency", "time", "signal", "power", "piece"}
    for analysis in ANALYSES:
        for name, field in analysis.fields.items():
            taken |= {name, f"time_{name}", field.along or name}

    def values(column: pd.Series) -> Array:
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufmM":
            return column.to_numpy()
        if pd.api.types.is_numeric_dtype(column):
            return column.to_numpy(float, na_value=np.nan)
        return np.where(column.isna(), "", column.astype(object).map(str)).astype(str)

    names = (str(name).replace("/", "_") for name in metadata.columns)
    return {
        "metadata_" * (name in taken) + name: ("epoch", values(column))
        for name, (_, column) in zip(names, metadata.items(), strict=True)
    }


def data_channels(info: Any) -> list[str]:
    """Return the channels that measure the brain. If no channel is declared as such, return all but the triggers."""
    kinds = [
        "stim" if is_marker(name) else kind for name, kind in zip(info.ch_names, info.get_channel_types(), strict=True)
    ]
    try:
        wanted = set(info.get_channel_types(only_data_chs=True)) & set(kinds)
    except ValueError:
        wanted = set()
    wanted = wanted or set(kinds) - {"stim"} or {"stim"}
    return [name for name, kind in zip(info.ch_names, kinds, strict=True) if kind in wanted]


def is_marker(label: str) -> bool:
    """Whether a channel's label says that it holds event codes. Many files declare no types."""
    return bool(_MARKER.search(label.lower()))


def picked_rows(info: Any, picks: Any) -> Array:
    """Return the indices of the channels that `picks` selects.

    MNE interprets `picks` only on data, so it is given one dummy sample that holds each channel's index.
    """
    indices = np.arange(len(info.ch_names))
    if picks is None:
        return indices
    probe = require("mne", "eeg").EvokedArray(indices[:, None], info, verbose="error")
    rows = probe.get_data(picks)[:, 0].astype(int)
    return np.array(list(dict.fromkeys(rows)))


def _common_units(info: Any) -> dict[str, Any]:
    kinds = zip(info["chs"], info.get_channel_types(), strict=True)
    units = {_UNITS.get(int(channel["unit"])) for channel, kind in kinds if kind != "stim"}
    return {"units": units.pop()} if len(units) == 1 and None not in units else {}
