"""MNE's recordings as labelled arrays."""

from typing import Any

import numpy as np
import xarray as xr

from snjax._core.extras import require

_UNITS = {107: "V", 112: "T", 201: "T/m"}  # by their codes in the FIF format


def from_mne(recording: Any) -> xr.DataArray:
    """An MNE `Raw` or `Epochs` as a DataArray with dimensions (epoch,) channel and time.

    Channels in `info["bads"]`, and the spans of a `Raw` whose annotation starts with "bad", become gaps. Time
    is in seconds and the values are in SI units, as in MNE. Every channel is kept, trigger channels too: the
    coordinate `channel_type` tells them apart.
    """
    mne = require("mne", "eeg")
    coords: dict[str, Any] = {}
    if isinstance(recording, mne.io.BaseRaw):
        values = recording.get_data(reject_by_annotation="NaN", verbose="error")
    elif isinstance(recording, mne.BaseEpochs):
        values = recording.get_data(np.arange(len(recording.ch_names)), verbose="error")
        names = {code: name for name, code in recording.event_id.items()}
        coords = {
            "epoch": recording.selection,
            "event": ("epoch", [names[code] for code in recording.events[:, 2]]),
        }
    else:
        raise TypeError(f"from_mne takes an MNE Raw or Epochs, not {type(recording).__name__}")

    bad = np.isin(recording.ch_names, recording.info["bads"])
    if bad.any():
        values = np.where(bad[:, None], np.nan, values)  # a new array: MNE may have lent us its own
    coords |= {
        "channel": recording.ch_names,
        "channel_type": ("channel", recording.get_channel_types()),
        "time": ("time", recording.times, {"units": "s", "axis": "T"}),
    }
    attrs = {"sampling_rate": float(recording.info["sfreq"])}
    kinds = zip(recording.info["chs"], recording.get_channel_types(), strict=True)
    units = {_UNITS.get(int(channel["unit"])) for channel, kind in kinds if kind != "stim"}
    named = {"units": units.pop()} if len(units) == 1 and None not in units else {}
    dims = ("epoch", "channel", "time")[-values.ndim :]
    return xr.DataArray(values, coords, dims, name="signal", attrs=attrs | named)
