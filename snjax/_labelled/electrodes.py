"""The positions of EEG electrodes, from a recording or from their standard names."""

import re
from typing import Any

import numpy as np

from snjax._core.extras import MissingExtra, require

# Recorders write "Fc5." or "EEG Fp1-REF". A pair such as "Fp1-F7" has no one place.
_TRIMMINGS = re.compile(r"^eeg\s+|(-(ref|le|avg|[am][12]))?\.*$")
_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}


def has_position(info: Any, name: str) -> bool:
    position = info["chs"][info.ch_names.index(name)]["loc"][:3]
    return bool(np.isfinite(position).all() and position.any())


def placed_by_name(names: list[str]) -> Any:
    """Return an `mne.Info` with the positions that the 10-05 system gives these channel names.

    Return None if fewer than three quarters of the names belong to that system, or if MNE is not installed.
    """
    try:
        mne = require("mne", "eeg")
    except MissingExtra:
        return None
    known = mne.channels.get_builtin_montages()
    cap = mne.channels.make_standard_montage("spherical_1005" if "spherical_1005" in known else "standard_1005")
    places = {name.lower(): name for name in cap.ch_names}
    plain = (_TRIMMINGS.sub("", name.lower()) for name in names)
    found = {places.get(_OLD_NAMES.get(short, short)): name for short, name in zip(plain, names, strict=True)}
    found.pop(None, None)
    if len(found) < 0.75 * len(names):  # other caps share a few names, such as C3, for other places
        return None
    guessed = mne.create_info(names, 1.0, "eeg")
    layout = cap.get_positions()
    layout["ch_pos"] = {name: layout["ch_pos"][place] for place, name in found.items()}
    guessed.set_montage(mne.channels.make_dig_montage(**layout), on_missing="ignore")
    return guessed
