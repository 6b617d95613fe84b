"""The pauses of a discontinuous EDF or BDF file. MNE closes them up, so its clock runs behind the file's."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from snjax._core.arrays import Array

_RECORD_START = re.compile(rb"([+-]\d+(?:\.\d*)?)\x14\x14")


class Pauses(NamedTuple):
    """The pauses of a recording: when each begins on MNE's clock, and how long it lasts, both in seconds."""

    begins: Array = np.zeros(0)
    durations: Array = np.zeros(0)

    def closed_up(self, times: Array) -> Array:
        """Convert times from the file's clock, which includes the pauses, to MNE's, which does not."""
        on_file = self.begins + np.cumsum(self.durations) - self.durations
        return times - np.clip(np.asarray(times)[..., None] - on_file, 0, self.durations).sum(-1)


def pauses_of(path: Path) -> Pauses:
    """Find the pauses of a discontinuous EDF or BDF file. Any other file has none.

    In EDF+D, the first annotation of each data record says when that record starts.
    """
    if path.suffix.lower() not in (".edf", ".bdf") or not path.is_file():
        return Pauses()
    with path.open("rb") as file:
        header = file.read(256)
        if header[192:197] not in (b"EDF+D", b"BDF+D"):
            return Pauses()
        count, duration = int(header[252:256].strip(b" \0")), float(header[244:252].strip(b" \0"))
        signals, width = file.read(256 * count), 3 if header.startswith(b"\xff") else 2
        sizes = [width * int(signals[216 * count + 8 * i :][:8].strip(b" \0")) for i in range(count)]
        clocks = [i for i in range(count) if signals[16 * i : 16 * i + 16].strip().endswith(b"DF Annotations")]
        starts = []
        for place in range(256 * (count + 1), path.stat().st_size - sum(sizes) + 1, sum(sizes)):
            file.seek(place + sum(sizes[: clocks[0]]) if clocks else 0)
            if not (clocks and (start := _RECORD_START.match(file.read(sizes[clocks[0]])))):
                raise ValueError(
                    "it is discontinuous (EDF+D), and does not say when its records start: export it again"
                )
            starts.append(float(start[1]))
    late = np.diff(starts) - duration
    shortest = duration * width / max(sizes) / 2  # half a sample: writers round the starts
    if (late < -duration / 2).any():
        raise ValueError("it is discontinuous (EDF+D), and its records overlap in time: export it again")
    after = np.flatnonzero(late > shortest)
    return Pauses((after + 1) * duration, late[after])
