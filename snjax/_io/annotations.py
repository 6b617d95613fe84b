"""Write changes or pieces as annotations that MNE reads back."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from snjax._core.extras import require
from snjax._core.warn import warn
from snjax._labelled.annotations import annotations
from snjax._labelled.pauses import pauses_of

ANNOTATIONS = (".fif", ".txt")

_UNREADABLE = re.compile(r"[^ -~]|[,#{]|^ | $")  # in MNE's text format, which is ASCII and has no quoting


def write_annotations(path: Path, result: xr.Dataset, raw: Any, spans: bool = False) -> None:
    as_text = path.suffix.lower() == ".txt"
    if as_text:  # MNE cannot read a measurement date on a whole second back from a text file
        raw = raw.copy().set_meas_date(None)
    found = annotations(result, raw, spans)
    onsets, ends = pauses_of(Path(raw.filenames[0])).closed_up(np.array([found.onset, found.onset + found.duration]))
    texts, channels = [_UNREADABLE.sub("_", text) for text in found.description], list(found.ch_names)
    for i, names in enumerate(channels):
        if as_text and any(map(_UNREADABLE.search, names)):
            warn("MNE's text format cannot hold some channels' names, so the description has them: .fif keeps all")
            texts[i], channels[i] = f"{texts[i]}/{_UNREADABLE.sub('_', names[0])}", ()
    written = path.with_suffix(path.suffix.lower())  # MNE knows the suffix in small letters only
    readable = require("mne", "eeg").Annotations(onsets, ends - onsets, texts, found.orig_time, channels)
    readable.save(written, verbose="error")
    written.rename(path)
