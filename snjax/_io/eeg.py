"""EEG and MEG recordings, through MNE."""

import warnings
from pathlib import Path

import xarray as xr

from snjax._core.extras import require
from snjax._labelled.from_mne import from_mne

_SUFFIXES = (
    ".edf",
    ".bdf",
    ".gdf",
    ".vhdr",
    ".set",
    ".fif",
    ".fif.gz",
    ".cnt",
    ".mff",
    ".nxe",
    ".eeg",
    ".sqd",
    ".con",
)
_HEADERS = {".fdt": ".set", ".eeg": ".vhdr", ".vmrk": ".vhdr"}
_CUT_SHORT = (
    "does not match the file size",
    "Invalid tag",
    "tag directory missing",
)  # MNE only warns of these


def is_recording(path: Path) -> bool:
    return path.name.lower().endswith((*_SUFFIXES, *_HEADERS))


def open_recording(path: Path) -> xr.Dataset:
    mne = require("mne", "eeg")
    header = path.with_suffix(_HEADERS.get(path.suffix.lower(), path.suffix))
    path = header if header.exists() else path
    with (
        warnings.catch_warnings(record=True, action="always") as caught,
        mne.utils.catch_logging(verbose="warning"),
    ):
        if path.name.lower().removesuffix(".gz").endswith("epo.fif"):
            recording = mne.read_epochs(path)
        else:
            try:
                recording = mne.io.read_raw(path)
            except TypeError:  # EEGLAB keeps epochs under the same suffix
                if path.suffix.lower() != ".set":
                    raise
                recording = mne.read_epochs_eeglab(path)
    if any(sign in str(warning.message) for warning in caught for sign in _CUT_SHORT):
        raise ValueError("it is shorter or longer than its header says: copy or export it again")
    return from_mne(recording).to_dataset()
