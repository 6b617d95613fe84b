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
"""A series has large gaps if it lacks the first share of its values, or the second share of the record in one run."""

MOST_NAMED = 5


def on_gaps(data: xr.DataArray, dim: Hashable, options: Mapping[str, Any], result: xr.Dataset) -> list[str]:
    """The line that names the series with large gaps, if there are any."""
    if data.chunks and data.size > MOST_VALUES:  # a look at the gaps would cost a second long read
        return _from_counts(result)
    with warnings.catch_warnings(action="ignore"):  # the command has already given the same warnings
        axis = TimeAxis.of(data, dim, options)
        missing = axis.arrange(decoded(data).variable.compute()).isnull()
    # The bands of one channel share its gaps, and replicates fill those of each other.
    merged = {"band", *listed(options.get("replicates"))} & {*data.dims} - {axis.dim}
    missing = missing.all([*merged]).transpose(..., axis.dim)
    dims, gaps = missing.dims[:-1], missing.values.reshape(-1, max(missing.shape[-1], 1))
    if not gaps.size:
        return []
    # Scattered samples lack most of the steps of their axis. Only a long run of absent dates is a gap in them.
    # So do stations that are each sampled on days of their own.
    on_dates = gaps[:, slice(None) if axis.source is None else axis.source >= 0]
    share = on_dates.mean(1)
    if np.sum(share < 1) > 1 and np.median((~on_dates).sum(0)) == 1 and share.min() > 0.4:
        share = np.floor(share)
    length, last = _longest_runs(gaps)
    long = length >= max(LONG_GAP * gaps.shape[1], 2)
    # An empty series has a status that says so, unless it is one of a group. Among many, it is a mask.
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
    """The line from the counts of values alone, where the result has them."""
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
