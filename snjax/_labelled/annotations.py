"""Changes, or the pieces between them, as MNE's annotations."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from snjax._core.arrays import Array
from snjax._core.extras import require
from snjax._core.status import Status
from snjax._labelled.catalogue import usual_analyses
from snjax._labelled.relabel import has_all_changes, result_fields
from snjax._labelled.time_axis import label_text


class _Note(NamedTuple):
    """One annotation of a series. Its times are in seconds on the result's clock."""

    start: float
    end: float
    mean: float = np.nan


def annotations(result: xr.Dataset, raw: Any, spans: bool = False) -> Any:
    """The changes of `locate` or `segment` as `mne.Annotations`, for `raw.set_annotations`.

    Each is a point at the first sample after a change, described as "change" or, for one band, "change/alpha". The
    change of a single channel names it. `locate` gives every series a step: if the result also holds a test's
    `reject`, only those that it confirms are kept.

    With `spans`, each is instead a piece between two changes, or between one and an end of the data that was analysed.
    It has a duration, and its description ends in its mean, as in "piece/alpha/mean=-10.52". Of series that share
    their changes, that is the average of their means. A series without a change is a single piece.

    Args:
        result: A result for data that came from `raw`, or from another crop of the same recording.
        raw: The MNE `Raw` that the annotations are for.
        spans: Whether to give the pieces in place of the changes.

    Returns:
        An `mne.Annotations`, with one entry for each change or piece. From MNE 1.10 on, the `extras` of a piece
        have its `"mean"` as a number.

    Raises:
        TypeError: If `raw` is no `Raw`, or `result` is no Dataset.
        ValueError: If the result has no times of change, or names a channel that the recording lacks. For
            `spans`, also if it does not say where its data began and ended, as in results of early releases.

    Examples:
        >>> import mne, numpy as np, snjax
        >>> values = np.random.default_rng(0).standard_normal((1, 300)) + 6 * (np.arange(300) >= 150)
        >>> raw = mne.io.RawArray(values, mne.create_info(["Oz"], 100, "eeg"), verbose=False)
        >>> found = snjax.from_mne(raw).sncusum.segment(memory="auto")
        >>> snjax.eeg.annotations(found, raw).onset.tolist()
        [1.5]
        >>> snjax.eeg.annotations(found, raw, spans=True).duration.tolist()
        [1.5, 1.5]
    """
    mne = require("mne", "eeg")
    if not isinstance(raw, mne.io.BaseRaw):
        raise TypeError(f"annotations belong to an MNE Raw, not to {type(raw).__name__}")
    result = result_fields(result, "annotations")
    times = _times(result)
    first_time = float(result.get("first_time", raw.first_time))

    notes, texts, channels = [], [], []
    dims = [dim for dim in times.dims if dim != "change"]
    tags = [dim for dim in dict.fromkeys([*dims, "band"]) if dim != "channel"]
    for index in np.ndindex(*(times.sizes[dim] for dim in dims)):
        at = dict(zip(dims, index, strict=True))
        own = times.isel(at)
        words = [label_text(own[tag].item()) for tag in tags if tag in own.coords]
        changes = np.atleast_1d(own.values)
        for note in _pieces(result.isel(at), changes) if spans else (_Note(t, t) for t in changes[~np.isnan(changes)]):
            notes.append(note)
            mean = [] if np.isnan(note.mean) else [f"mean={note.mean:.4g}"]
            texts.append("/".join(["piece" if spans else "change", *words, *mean]))
            channels.append((str(own.channel.item()),) if "channel" in own.coords else ())
    if unknown := sorted({name for names in channels for name in names} - set(raw.ch_names)):
        raise ValueError(f"the recording has no channel {unknown[0]!r}: give the one that the result came from")

    # MNE counts from the measurement date if there is one, and else from the first sample that is left.
    date, rate = raw.info["meas_date"], raw.info["sfreq"]
    seconds = np.reshape([(note.start, note.end) for note in notes], (-1, 2)) + first_time - raw.first_time
    starts, ends = np.rint(seconds.T * rate) + (raw.first_samp if date else 0)
    extras = {"extras": [{"mean": note.mean} for note in notes]} if spans and hasattr(mne.Annotations, "extras") else {}
    return mne.Annotations(starts / rate, (ends - starts) / rate, texts, orig_time=date, ch_names=channels, **extras)


def _pieces(row: xr.Dataset, changes: Array) -> Iterator[_Note]:
    """The pieces of one series, or of several that share their `changes`, which are NaN where there is none."""
    if "record_length" not in row.attrs:
        raise ValueError("spans need the ends of the data, which this result's attributes lack: analyse the data again")
    if "changes" in row and not has_all_changes(row):
        raise ValueError("spans depend on all the changes: give the result without selecting along 'change'")
    if row.get("status", Status.OK) != Status.OK:
        return
    first, last = sorted(float(row.attrs[name]) for name in ("record_first", "record_last"))
    step = (last - first) / (row.attrs["record_length"] - 1)
    real = ~np.isnan(changes)
    edges = [first, *changes[real], last + step]
    means = np.full(len(edges) - 1, np.nan)
    if "before" in row and "after" in row:
        before, after = (np.atleast_1d(row[name].mean({*row[name].dims} - {"change"})) for name in ("before", "after"))
        if real.sum() == row.get("n_changes", 1):  # a `reject` may have withdrawn the changes that the means are beside
            means = np.r_[before[0], after[real]]
    yield from map(_Note, edges[:-1], edges[1:], means.tolist())


def _times(result: xr.Dataset) -> xr.DataArray:
    """The times of the changes in seconds, with NaN where there is none."""
    makers = [each for each in usual_analyses() if each.change and each.change in result]
    if not makers:
        raise ValueError("this result holds no times of change: give that of locate or segment")
    if "epoch" in result.coords:
        raise ValueError("the times of epochs count from their events: find the changes in the Raw itself")
    maker = next((each for each in makers if f"snjax.{each.name}" == str(result.attrs.get("source"))), makers[0])
    times = result.get(maker.label_name(str(maker.change), result.attrs.get("dim", "time")))
    if times is None or times.dtype.kind != "f":
        raise ValueError("this result has no times in seconds: start from snjax.from_mne(raw) or band_power(raw)")
    if "reject" in result:
        times = times.where(result.reject.any([dim for dim in result.reject.dims if dim not in times.dims]))
    return times
