"""One mean a year, over a run of months."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from snjax._core.arrays import Array, as_floats, is_lazy
from snjax._core.checks import at_least
from snjax._core.warn import warn
from snjax._labelled.dates import Dates

COMPLETENESS, OF_MONTH = 0.8, 5 / 8
"""By default a season needs `COMPLETENESS` of its usual number of values.

Each of its months needs `OF_MONTH` times that share of its own usual number.
"""

MANY_DROPPED = 0.1
"""A warning is given if gaps in the values leave more than this share of the seasons without a mean."""

_NAMES = "January February March April May June July August September October November December".split()  # noqa: SIM905
_INITIALS = "".join(name[0] for name in _NAMES)


def months_of(season: Any) -> list[int]:
    """The months of a season in their order, with January as 1."""
    runs = [[(first + i) % 12 + 1 for i in range(length)] for length in range(1, 13) for first in range(12)]
    if isinstance(season, str) and not re.fullmatch(r"\d+(, ?\d+)*", season):
        text = season.upper()
        found = [run for run in runs if "".join(_INITIALS[month - 1] for month in run) == text]
        found += [[i + 1] for i, name in enumerate(_NAMES) if len(text) >= 3 and name.upper().startswith(text)]
    else:
        given = [int(each) for each in season.split(",")] if isinstance(season, str) else np.ravel(season).tolist()
        found = [run for run in runs if run == given]
        found = found or [run for run in runs if len(run) == len(given) and set(run) == set(given)]
    if len(found) != 1:
        raise ValueError(
            f'season must be one run of months, by initials ("DJF"), by numbers ([11, 12, 1]) or as a single name '
            f'("July"), not {season!r}'
        )
    return found[0]


@dataclass(frozen=True)
class Seasons:
    """Which values make up the season of each year, from the first complete one to the last.

    Attributes:
        members: The positions of those values in the data, by year and month, padded with -1.
        usual: How many dates the record usually has in each month of the season.
        omit: Whether a few gaps are skipped. Otherwise each one leaves its season without a mean.
        completeness: The share of its usual values that a season needs.
    """

    members: Array
    usual: Array
    omit: bool
    completeness: float

    @classmethod
    def of(cls, months: list[int], dates: Dates, positions: Array, omit: bool, completeness: float) -> Self:
        """Group the dates into the season of each year. `dates` ascend, and stand at `positions` in the data."""
        if (completeness := at_least("completeness", completeness, 0)) > 1:
            raise ValueError(f"completeness is a share from 0 to 1, not {completeness:g}")
        year, month = np.divmod(dates.month - months[0] + 1, 12)  # a year begins with its season
        if absent := [_NAMES[each - 1] for i, each in enumerate(months) if i not in month]:
            raise ValueError(
                f"the data has no date in {absent[0]}: season needs monthly or finer data in each of its months, "
                "so choose other months, or select steps with .sel() instead"
            )
        rank = np.arange(len(month)) - np.searchsorted(dates.month, dates.month)
        inside = month < len(months)
        members = np.full((year[-1] - year[0] + 1, len(months), rank[inside].max() + 1), -1)
        members[year[inside] - year[0], month[inside], rank[inside]] = positions[inside]

        counts = (members >= 0).sum(-1)
        usual = np.floor(np.nanmedian(np.where(counts, counts, np.nan), 0))
        complete = np.flatnonzero(_complete(counts, usual, completeness))
        if not len(complete):
            raise ValueError("the dates cover no season well enough for a mean: choose other months, or drop season")
        # The record may well begin or end within a season.
        begun = np.flatnonzero(counts.any(1))
        if len(np.setdiff1d(begun[1:-1], complete)):
            _warn_of_dropped(len(begun) - len(complete), len(begun), "dates", completeness)
        return cls(members[complete[0] : complete[-1] + 1], usual, omit, completeness)

    @property
    def starts(self) -> Array:
        """The position of each season's first value; -1 if it has none."""
        members = self.members.reshape(len(self.members), -1)
        return members[np.arange(len(members)), (members >= 0).argmax(1)]

    def means(self, values: xr.Variable, dim: Hashable) -> xr.Variable:
        # A filler repeats a neighbour, so that it draws on no other chunk.
        flat = self.members.ravel()
        nearest = np.maximum.accumulate(np.where(flat >= 0, np.arange(len(flat)), 0))
        picked = values.isel({dim: np.maximum(flat[nearest], 0)}).transpose(..., dim).data
        width = self.members[0].size
        if is_lazy(picked):
            whole = picked.chunksize[-1] // width
            others = {} if whole else dict.fromkeys(range(picked.ndim - 1), "auto")
            picked = picked.rechunk(others | {picked.ndim - 1: max(whole, 1) * width})
            means = picked.map_blocks(
                self._of_block,
                chunks=(*picked.chunks[:-1], tuple(size // width for size in picked.chunks[-1])),
                meta=np.empty((0,) * picked.ndim),
            )
        else:
            means = self._of_block(picked)
        return xr.Variable([*(other for other in values.dims if other != dim), dim], means).transpose(*values.dims)

    def _of_block(self, block: Array, block_info: Any = None) -> Array:
        """Average each season in a block. Each month is averaged first, so that gaps in a cold month do not warm it."""
        start, stop = block_info[0]["array-location"][-1] if block_info else (0, block.shape[-1])
        years = slice(start // self.members[0].size, stop // self.members[0].size)
        x = as_floats(block).reshape(*block.shape[:-1], *self.members[years].shape)
        dated = self.members[years] >= 0
        valid = dated & ~np.isnan(x)
        counts, weights = valid.sum(-1), np.maximum(dated.sum(-1), self.usual)
        # Measured from one of its values, a constant season stays exactly constant.
        top = np.max(x, (-2, -1), initial=-np.inf, where=valid & np.isfinite(x), keepdims=True)
        with np.errstate(invalid="ignore"):
            months = np.sum(x - top, -1, float, where=valid) / counts
            means = top[..., 0, 0] + (months * weights).sum(-1) / weights.sum(-1)
        means = np.where((valid & np.isinf(x)).any((-2, -1)), np.inf, means)
        complete = _complete(counts, self.usual, self.completeness)
        begun = counts.any(-1) & _complete(dated.sum(-1), self.usual, self.completeness)
        if self.omit and not block_info and (dropped := int((begun & ~complete).sum())) > MANY_DROPPED * begun.sum():
            _warn_of_dropped(dropped, int(begun.sum()), "values", self.completeness)
        complete &= self.omit | (counts == dated.sum(-1)).all(-1)
        return np.where(complete, means, np.nan)


def _complete(counts: Array, usual: Array, completeness: float) -> Array:
    shares = np.minimum(counts / usual, 1)
    return (shares.min(-1) >= max(OF_MONTH * completeness, 1e-9)) & (shares.mean(-1) >= completeness)


def _warn_of_dropped(dropped: int, total: int, what: str, completeness: float) -> None:
    warn(
        f"{dropped:,} of {total:,} seasons are left out, since they lack a month or have under {completeness:.0%} of "
        f"the usual number of {what}: a lower completeness (--completeness) keeps those that were sampled less often"
    )
