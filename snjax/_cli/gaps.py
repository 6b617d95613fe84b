"""The summary's line on large gaps. The analyses skip them, so a result says nothing of what happened there."""

import warnings
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from snjax._api.data import listed
from snjax._api.decode import decoded
from snjax._cli.shapes import MOST_VALUES
from snjax._cli.summary import MOST_LISTED
from snjax._core.arrays import Array
from snjax._io.account import writer
from snjax._labelled.time_axis import TimeAxis, labels_of

MANY_MISSING, LONG_GAP = 0.2, 0.1
"""A series has large gaps if it lacks `MANY_MISSING` of its values, or `LONG_GAP` of the record in one run."""

MOST_NAMED = 5


def on_gaps(data: xr.DataArray, dim: Hashable, options: Mapping[str, Any], result: xr.Dataset) -> list[str]:
    """Return the summary's line that names the series with large gaps, or no line if there are none."""
    if data.chunks and data.size > MOST_VALUES:  # a look at the gaps would cost a second long read
        return _from_counts(result)
    with warnings.catch_warnings(action="ignore"):  # the command has already given the same warnings
        axis = TimeAxis.of(data, dim, options)
        missing = axis.arrange(decoded(data).variable.compute()).isnull()
    # A step counts as a gap only if all the bands of a channel, or all the replicates, lack it.
    merged = {"band", *listed(options.get("replicates"))} & {*data.dims} - {axis.dim}
    missing = missing.all([*merged]).transpose(..., axis.dim)
    dims, gaps = missing.dims[:-1], missing.values.reshape(-1, max(missing.shape[-1], 1))
    if not gaps.size:
        return []
    # Irregular samples lack most steps of their regular time axis, and so do stations that are each sampled on days of
    # their own. For both, only a long run of absent dates is reported as a gap.
    on_dates = gaps[:, slice(None) if axis.source is None else axis.source >= 0]
    share = on_dates.mean(1)
    if np.sum(share < 1) > 1 and np.median((~on_dates).sum(0)) == 1 and share.min() > 0.4:
        share = np.floor(share)
    length, last = _longest_runs(gaps)
    long = length >= max(LONG_GAP * gaps.shape[1], 2)
    # An empty series is already reported by its status, except in a joint group. There it is named, unless the series
    # are so many that the empty ones are probably masked cells.
    named_if_empty = bool(options.get("joint")) and len(gaps) <= MOST_LISTED
    rows = np.flatnonzero(((share >= MANY_MISSING) | long) & ((share < 1) | named_if_empty))
    labels = labels_of(data, axis.coordinate)[axis.positions]
    write = writer(labels)

    def words(row: int) -> str:
        at = zip(dims, np.unravel_index(row, missing.shape[:-1]), strict=True)
        if not long[row] or share[row] == 1:
            return f"{_name(data, dict(at))} lacks {share[row]:.0%} of its values"
        before, after = last[row] - length[row], last[row] + 1
        ends = [f"after {write(labels[before])}"] * int(before >= 0)
        ends += [f"before {write(labels[after])}"] if after < len(labels) else []
        return f"{_name(data, dict(at))} has no value {' and '.join(ends)}"

    worst = rows[np.argsort(-np.maximum(share, length / gaps.shape[1])[rows], kind="stable")[:MOST_NAMED]]
    more = [f"and {len(rows) - len(worst):,} more"] * (len(rows) > len(worst))
    return [f"{_opening(len(rows))}: {'; '.join([*map(words, worst), *more])}."] if len(rows) else []


def _from_counts(result: xr.Dataset) -> list[str]:
    """Return the line on large gaps from the result's `n_valid` alone, without reading the data again."""
    if "n_valid" not in result:
        return []
    counts = result.n_valid.values
    few = int(((counts > 0) & (counts <= (1 - MANY_MISSING) * counts.max(initial=0))).sum())
    return [f"{_opening(few)}: n_valid counts the values of each."] if few else []


def _opening(count: int) -> str:
    return f"Large gaps were left out of {count:,} series"


def _name(data: xr.DataArray, at: Mapping[Hashable, Any]) -> str:
    return " ".join(writer(data[dim].values)(data[dim].values[i]) for dim, i in at.items()) or str(data.name)


def _longest_runs(gaps: Array) -> tuple[Array, Array]:
    """The length of the longest run of gaps in each row, and the step at which it ends."""
    steps = np.arange(gaps.shape[1], dtype="int32")
    runs = steps - np.maximum.accumulate(np.where(gaps, -1, steps), 1)
    return runs.max(1), runs.argmax(1)
