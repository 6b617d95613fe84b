"""What is kept of the chunks of a block: records of arrays whose last axes count its series, or their members."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from snjax._core.arrays import Array, as_floats
from snjax._run.tiles import chosen_series, in_runs

TILE_VALUES = 2**21
"""The number of values in a tile of series on which `by_tiles` works at once.

Dask's workers give freed memory back at once, and NumPy gets it anew far faster in arrays of several megabytes.
"""

_Record = TypeVar("_Record")


class Kept(NamedTuple):
    """The values of the series with these `numbers`, in the chunk that begins at `position`."""

    position: int
    numbers: Array
    values: Array


@dataclass(frozen=True)
class Shared:
    """An array that belongs to the whole block, and that `cut` therefore leaves as it is."""

    value: Array


def as_columns(chunk: Array, own_axes: int = 1) -> Array:
    """A chunk as a 2-D array of floats. If it has members, those of each series become neighbouring columns."""
    return np.moveaxis(as_floats(chunk), range(1, own_axes), range(1 - own_axes, 0)).reshape(len(chunk), -1)


def cut(record: _Record, series: slice | Array, count: int) -> _Record:
    """The part of a record for these series, out of the block's `count`. `Kept` values can only be cut by a slice."""
    item: Any = record
    if isinstance(item, Kept) and isinstance(series, slice):
        low, high = np.searchsorted(item.numbers, [series.start, series.stop])
        item = Kept(item.position, item.numbers[low:high] - series.start, item.values[:, low:high])
    elif isinstance(item, list | tuple):
        parts = [cut(each, series, count) for each in item]
        item = getattr(item, "_make", type(item))(parts)
    elif isinstance(item, np.ndarray) and item.ndim == 2 and item.shape[1] == count:
        item = chosen_series(item, series)
    elif isinstance(item, np.ndarray) and item.ndim:
        chosen = item.reshape(*item.shape[:-1], count, item.shape[-1] // count)[..., series, :]
        item = chosen.reshape(*item.shape[:-1], chosen.shape[-2] * chosen.shape[-1])
    return cast(_Record, item)


def joined_records(records: list[_Record]) -> _Record:
    """The inverse of `cut`: one record from those for successive series."""
    item: Any = records[0]
    if isinstance(item, tuple):
        item = getattr(item, "_make", tuple)(
            [joined_records(list(each)) for each in zip(*cast(Any, records), strict=True)]
        )
    elif isinstance(item, np.ndarray):
        item = np.concatenate(cast(Any, records), -1)
    return cast(_Record, item)


def best_of(scores: Sequence[Array], records: Sequence[Sequence[Array]]) -> list[Array]:
    """For each series, the fields of the record with the highest score."""
    best = np.argmax(scores, 0)[None]
    return [np.take_along_axis(np.array(field), best, 0)[0] for field in zip(*records, strict=True)]


def by_tiles(
    function: Callable[..., Sequence[Array]], wanted: Array, length: int, out: Sequence[Array], *given: Any
) -> None:
    """Fill in `out` where `wanted`, with `function(*given)` for a tile of series of this `length` at a time."""
    for series in in_runs(np.flatnonzero(wanted), max(16, TILE_VALUES // length)):
        for whole, part in zip(out, function(*cut(given, series, len(wanted))), strict=True):
            whole[..., series] = part
