"""EEG and MEG recordings, through MNE."""

import math
import warnings
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from snjax._core.arrays import Array
from snjax._core.extras import require
from snjax._io.reading import MOST_LOADED, Reading, listing
from snjax._labelled.from_mne import data_channels, from_mne, is_marker, labelled, picked_rows
from snjax._labelled.pauses import pauses_of
from snjax._labelled.samples import Samples

LONGEST_PAUSES = 2**25
"""The most samples that the pauses of a recording may span, unless the recording itself has more.

The limit is needed because every sample of a pause gets a time label.
"""

_CHUNK = 2**21
_EDF = (".edf", ".bdf")
_FOLDERS = (".mff", ".ds")
_SUFFIXES = (*_EDF, *_FOLDERS, ".gdf", ".vhdr", ".set", ".fif", ".fif.gz", ".cnt", ".nxe", ".eeg", ".sqd", ".con")
_HEADERS = {".fdt": ".set", ".eeg": ".vhdr", ".vmrk": ".vhdr"}
_CUT_SHORT = ("does not match the file size", "Invalid tag", "tag directory missing")  # MNE only warns of these


def is_recording(path: Path) -> bool:
    return path.name.lower().endswith(_FOLDERS if path.is_dir() else (*_SUFFIXES, *_HEADERS))


def open_recording(path: Path, reading: Reading) -> xr.Dataset:
    mne, recordings = require("mne", "eeg"), load_recordings(path)
    info = recordings[0].info
    if _is_unfinished(path):
        reading.note("the header gives no length, so that of the file is taken")
    picks = [name for pick in reading.picks for name in _picked(info, pick)] or data_channels(info)
    kinds = zip(info.ch_names, info.get_channel_types(), strict=True)
    if not reading.picks and (others := [f"{name} ({kind})" for name, kind in kinds if name not in picks]):
        reading.note(f"left out as not data: {listing(others)} (--picks all keeps them)")
    rows = np.array([info.ch_names.index(name) for name in dict.fromkeys(picks)])
    if isinstance(recordings[0], mne.Evoked):
        return _averages(recordings, rows, reading).to_dataset()
    if isinstance(recordings[0], mne.BaseEpochs):
        return _epochs(recordings[0], rows, reading).to_dataset()
    if reading.event:
        raise ValueError("--event chooses among epochs or evoked responses, and this is a continuous recording")
    return _continuous(recordings[0], rows, path, reading).to_dataset()


def _continuous(raw: Any, rows: Array, path: Path, reading: Reading) -> xr.DataArray:
    """Read a continuous recording, with its pauses as gaps. A long one stays lazy if dask is installed."""
    pauses, notes = pauses_of(path), None
    if count := len(pauses.begins):
        total = pauses.durations.sum()
        if total * raw.info["sfreq"] > max(raw.n_times, LONGEST_PAUSES):
            raise ValueError(f"it is discontinuous, with {total:,.0f} s of pauses: export each stretch on its own")
        reading.note(f"discontinuous: {count:,} pause{'s' * (count > 1)} of {total:,.6g} s in all, kept as gaps")
        notes = require("mne", "eeg").read_annotations(path)  # MNE's Raw drops those beyond its own end
    samples = Samples(raw, rows, pauses, notes)
    if 8 * math.prod(samples.shape) <= MOST_LOADED or not find_spec("dask"):
        return labelled(raw, rows, samples[:, :])
    steps = max(1, _CHUNK // len(rows))
    values = require("dask.array", "io").from_array(samples, (-1, steps), name=False, meta=np.empty((0, 0)))
    return labelled(raw, rows, values)


def _epochs(epochs: Any, rows: Array, reading: Reading) -> xr.DataArray:
    """Read epochs, and keep those that `--event` names.

    A name may be a tag of several conditions, as "left" is of "tone/left". That tag then becomes their label.
    """
    data = from_mne(epochs, rows)
    if reading.event:
        labels = np.array([_chosen(event, reading) for event in data.event.values])
        _check_events(data.event.values, labels, reading)
        data = data.assign_coords(event=("epoch", labels)).isel(epoch=labels != "")
    names, counts = np.unique(data.event, return_counts=True)
    reading.note(f"epochs by event: {listing(f'{name} ({n})' for name, n in zip(names, counts, strict=True))}")
    return data


def _averages(averages: list[Any], rows: Array, reading: Reading) -> xr.DataArray:
    """Read evoked responses. If there are several, they lie along a dimension `event`."""
    averages = [each for each in averages if each.kind == "average"] or averages
    if reading.event:
        names = [str(each.comment) for each in averages]
        _check_events(names, [_chosen(name, reading) for name in names], reading)
        averages = [each for each, name in zip(averages, names, strict=True) if _chosen(name, reading)]
    names = [str(each.comment) for each in averages]
    reading.note(f"evoked responses, without their trials: {listing(names)}")
    if not all(np.array_equal(each.times, averages[0].times) for each in averages):
        raise ValueError(f"its evoked responses have different times: choose with --event, from {listing(names, 30)}")
    data = xr.concat([from_mne(each, rows) for each in averages], xr.DataArray(names, dims="event"), join="exact")
    return data.squeeze("event") if len(names) == 1 else data


def _chosen(event: str, reading: Reading) -> str:
    return next((name for name in reading.event if set(name.split("/")) <= set(event.split("/"))), "")


def _check_events(events: Any, chosen: Any, reading: Reading) -> None:
    if unknown := [name for name in reading.event if name not in chosen]:
        raise ValueError(f"it has no event {unknown[0]!r}; --event takes one of: {listing(dict.fromkeys(events), 30)}")


def _picked(info: Any, pick: str) -> list[str]:
    """Return the channels that one value of `--picks` selects. MNE cannot take names and types in one call."""
    try:
        return [info.ch_names[row] for row in picked_rows(info, pick)]
    except ValueError:
        kinds, names = listing(info.get_channel_types(unique=True)), listing(info.ch_names, 30)
        raise ValueError(f"it has no channel {pick!r}; --picks takes all, a type ({kinds}) or one of {names}") from None


def load_recordings(path: Path) -> list[Any]:
    """Open a file with MNE, and return its objects: one, or several if the file holds evoked responses.

    For most formats MNE reads only the header at this point.
    """
    mne = require("mne", "eeg")
    header = path.with_suffix(_HEADERS.get(path.suffix.lower(), path.suffix))
    path = header if header.exists() else path
    with warnings.catch_warnings(record=True, action="always") as caught, mne.utils.catch_logging(verbose="warning"):
        recordings = _read(mne, path)
        for each in recordings:
            each.set_channel_types({name: "stim" for name in each.ch_names if is_marker(name)}, on_unit_change="ignore")
    if any(sign in str(warning.message) for warning in caught for sign in _CUT_SHORT) and not _is_unfinished(path):
        raise ValueError("it is shorter or longer than its header says: copy or export it again")
    return recordings


def _read(mne: Any, path: Path) -> list[Any]:
    name = path.name.lower().removesuffix(".gz")
    holds = mne.what(path) if name.endswith(".fif") else None
    if holds == "evoked":
        return list(mne.read_evokeds(path))
    if holds == "epochs" or name.endswith("epo.fif"):
        return [mne.read_epochs(path)]
    try:
        raw = mne.io.read_raw(path)
    except TypeError:  # EEGLAB keeps epochs under the same suffix
        if not name.endswith(".set"):
            raise
        return [mne.read_epochs_eeglab(path)]
    if name.endswith(_EDF):
        # The channel type is in the label, as in "ECG II". MNE removes it from the name when it infers the types, so
        # they are taken from a second reading, and the names stay whole.
        kinds = mne.io.read_raw(path, infer_types=True).get_channel_types()
        told = zip(raw.ch_names, raw.get_channel_types(), kinds, strict=True)
        raw.set_channel_types({label: kind for label, was, kind in told if was == "eeg"}, on_unit_change="ignore")
    return [raw]


def _is_unfinished(path: Path) -> bool:
    """Say whether an EDF or BDF header gives -1 as its number of records.

    That is the value while a recording runs, and some recorders never replace it.
    """
    if path.suffix.lower() not in _EDF:
        return False
    with path.open("rb") as file:
        return file.read(244)[236:].strip(b" \0") == b"-1"
