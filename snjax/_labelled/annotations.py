"""Changes as MNE's annotations."""

from typing import Any

import numpy as np
import xarray as xr

from snjax._core.extras import require
from snjax._labelled.catalogue import usual_analyses
from snjax._labelled.relabel import result_fields
from snjax._labelled.time_axis import label_text


def annotations(result: xr.Dataset, raw: Any) -> Any:
    """The changes of `locate` or `segment` as `mne.Annotations`, for `raw.set_annotations`.

    Each is a point at the first sample after a change, described as "change" or, for one band, "change/alpha". The
    change of a single channel names it. `locate` gives every series a step: if the result also holds a test's
    `reject`, only those that it confirms are kept.

    Args:
        result: Of data that came from `raw`, or from another crop of the same recording.
        raw: The MNE `Raw` that is to carry them.

    Returns:
        An `mne.Annotations`, with one entry for each change.

    Raises:
        TypeError: If `raw` is no `Raw`, or `result` is no Dataset.
        ValueError: If the result has no times of change, or names a channel that the recording lacks.

    Examples:
        >>> import mne, numpy as np, snjax
        >>> values = np.random.default_rng(0).standard_normal((1, 300)) + 6 * (np.arange(300) >= 150)
        >>> raw = mne.io.RawArray(values, mne.create_info(["Oz"], 100, "eeg"), verbose=False)
        >>> snjax.eeg.annotations(snjax.from_mne(raw).sncusum.locate(memory="auto"), raw).onset.tolist()
        [1.5]
    """
    mne = require("mne", "eeg")
    if not isinstance(raw, mne.io.BaseRaw):
        raise TypeError(f"annotations belong to an MNE Raw, not to {type(raw).__name__}")
    result = result_fields(result, "annotations")
    times = _times(result)
    first_time = float(result.get("first_time", raw.first_time))

    onsets, texts, channels = [], [], []
    tags = [dim for dim in dict.fromkeys([*times.dims, "band"]) if dim not in ("channel", "change")]
    for index in np.argwhere(times.notnull().values):
        change = times[tuple(index)]
        onsets.append(float(change) + first_time - raw.first_time)
        texts.append("/".join(["change", *(label_text(change[tag].item()) for tag in tags if tag in change.coords)]))
        channels.append((str(change.channel.item()),) if "channel" in change.coords else ())
    if unknown := sorted({name for names in channels for name in names} - set(raw.ch_names)):
        raise ValueError(f"the recording has no channel {unknown[0]!r}: give the one that the result came from")

    # MNE counts from the measurement date if there is one, and else from the first sample that is left.
    date, rate = raw.info["meas_date"], raw.info["sfreq"]
    samples = np.rint(np.array(onsets) * rate) + (raw.first_samp if date else 0)
    return mne.Annotations(samples / rate, 0, texts, orig_time=date, ch_names=channels)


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
