"""EEG and MEG recordings, through MNE."""

import warnings
from pathlib import Path
from typing import Any

import xarray as xr

from snjax._core.extras import require
from snjax._io.reading import Reading, listing
from snjax._labelled.annotations import annotations
from snjax._labelled.from_mne import data_channels, from_mne, picked_rows

ANNOTATIONS = (".fif", ".txt")

_EDF = (".edf", ".bdf")
_FOLDERS = (".mff", ".ds")
_SUFFIXES = (*_EDF, *_FOLDERS, ".gdf", ".vhdr", ".set", ".fif", ".fif.gz", ".cnt", ".nxe", ".eeg", ".sqd", ".con")
_HEADERS = {".fdt": ".set", ".eeg": ".vhdr", ".vmrk": ".vhdr"}
_CUT_SHORT = ("does not match the file size", "Invalid tag", "tag directory missing")  # MNE only warns of these


def is_recording(path: Path) -> bool:
    return path.name.lower().endswith(_FOLDERS if path.is_dir() else (*_SUFFIXES, *_HEADERS))


def open_recording(path: Path, reading: Reading) -> xr.Dataset:
    recording = load_recording(path)
    if _is_unfinished(path):
        reading.note("the header gives no length, so that of the file is taken")
    picks = [name for pick in reading.picks for name in _picked(recording.info, pick)] or data_channels(recording.info)
    kinds = zip(recording.ch_names, recording.get_channel_types(), strict=True)
    if not reading.picks and (others := [f"{name} ({kind})" for name, kind in kinds if name not in picks]):
        reading.note(f"left out as not data: {listing(others)} (--picks all keeps them)")
    return from_mne(recording, [recording.ch_names.index(name) for name in picks]).to_dataset()


def _picked(info: Any, pick: str) -> list[str]:
    """One at a time, since MNE does not mix names and types."""
    try:
        return [info.ch_names[row] for row in picked_rows(info, pick)]
    except ValueError:
        kinds, names = listing(info.get_channel_types(unique=True)), listing(info.ch_names, 30)
        raise ValueError(f"it has no channel {pick!r}; --picks takes all, a type ({kinds}) or one of {names}") from None


def load_recording(path: Path) -> Any:
    """MNE's object. For most formats it has read the header alone."""
    mne = require("mne", "eeg")
    header = path.with_suffix(_HEADERS.get(path.suffix.lower(), path.suffix))
    path = header if header.exists() else path
    with warnings.catch_warnings(record=True, action="always") as caught, mne.utils.catch_logging(verbose="warning"):
        recording = _read(mne, path)
    if any(sign in str(warning.message) for warning in caught for sign in _CUT_SHORT) and not _is_unfinished(path):
        raise ValueError("it is shorter or longer than its header says: copy or export it again")
    return recording


def _read(mne: Any, path: Path) -> Any:
    name = path.name.lower().removesuffix(".gz")
    if name.endswith("epo.fif"):
        return mne.read_epochs(path)
    try:
        raw = mne.io.read_raw(path)
    except TypeError:  # EEGLAB keeps epochs under the same suffix
        if not name.endswith(".set"):
            raise
        return mne.read_epochs_eeglab(path)
    if name.endswith(_EDF):
        # The type is in the label, as in "ECG II". MNE cuts it off when it looks there, and the names are to stay.
        kinds = mne.io.read_raw(path, infer_types=True).get_channel_types()
        told = zip(raw.ch_names, raw.get_channel_types(), kinds, strict=True)
        raw.set_channel_types({label: kind for label, was, kind in told if was == "eeg"}, on_unit_change="ignore")
    return raw


def _is_unfinished(path: Path) -> bool:
    """EDF's count of records is -1 while a recording runs, and some recorders leave it so."""
    if path.suffix.lower() not in _EDF:
        return False
    with path.open("rb") as file:
        return file.read(244)[236:].strip(b" \0") == b"-1"


def write_annotations(path: Path, result: xr.Dataset, raw: Any) -> None:
    if path.suffix.lower() == ".txt":  # MNE reads no date back from there that falls on a whole second
        raw = raw.copy().set_meas_date(None)
    # MNE knows the suffix in small letters only.
    written = path.with_suffix(path.suffix.lower())
    annotations(result, raw).save(written, verbose="error")
    written.rename(path)
