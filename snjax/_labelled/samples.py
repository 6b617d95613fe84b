"""The samples of a continuous recording, read a stretch of time at a time."""

from typing import Any

import numpy as np

from snjax._core.arrays import Array
from snjax._labelled.pauses import Pauses


class Samples:
    """An array of channels by time that can be sliced. It has NaN for bad channels, bad spans and pauses.

    Args:
        raw: MNE's `Raw`.
        rows: The numbers of the channels.
        pauses: The pauses that MNE has closed up, and that are to be put back as gaps.
        notes: The annotations, timed on the clock that includes those pauses. By default the recording's own.
    """

    ndim, dtype = 2, np.dtype(float)

    def __init__(self, raw: Any, rows: Array, pauses: Pauses | None = None, notes: Any = None) -> None:
        rate, (begins, durations) = raw.info["sfreq"], pauses or Pauses()
        self._raw, self._rows, self._names = raw, rows, np.array(raw.ch_names)[rows]
        self._edges = np.rint([0, *begins * rate, raw.n_times]).astype(int)
        self._delays = np.rint([0, *np.cumsum(durations) * rate]).astype(int)
        self.shape = (len(rows), int(raw.n_times + self._delays[-1]))

        notes = raw.annotations if notes is None else notes
        starts, stops = (
            np.rint((notes.onset - raw.first_time + end) * rate).astype(int) for end in (0, notes.duration)
        )
        # The seam between joined runs has no duration. One sample of gap keeps any window from spanning it.
        # EEGLAB's "boundary" also gets one sample, since its duration is that of the data that was cut out.
        self._bad = [
            (start, start + 1 if text == "boundary" else max(stop, start + 1), named)
            for start, stop, text, named in zip(starts, stops, notes.description, notes.ch_names, strict=True)
            if text.lower().startswith("bad") or text == "boundary"
        ]

    def __getitem__(self, key: tuple[Any, slice]) -> Array:
        start, stop, _ = key[1].indices(self.shape[1])
        if len(self._delays) == 1 and start < stop:
            values = self._read(start, stop)
        else:
            values = np.full((self.shape[0], max(stop - start, 0)), np.nan)
            for first, last, delay in zip(self._edges[:-1], self._edges[1:], self._delays, strict=True):
                if (low := max(first + delay, start)) < (high := min(last + delay, stop)):
                    values[:, low - start : high - start] = self._read(low - delay, high - delay)
        values[np.isin(self._names, self._raw.info["bads"])] = np.nan
        # MNE's own `reject_by_annotation` would blank every channel.
        for low, high, named in self._bad:
            if low < stop and high > start:
                rows = np.isin(self._names, named) if named else slice(None)
                values[rows, max(low - start, 0) : high - start] = np.nan
        return values[key[0]]

    def _read(self, start: int, stop: int) -> Array:
        """Read a stretch of the channels. They are picked by their numbers, so MNE returns a copy that may be changed.

        `verbose` is not passed, because it would set the log level of the whole process, which threads then restore in
        the wrong order.
        """
        return self._raw.get_data(self._rows, int(start), int(stop))
