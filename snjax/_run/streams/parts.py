"""What is kept of the chunks of a block: records of arrays whose last axes count its series, or their members."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from snjax._core.arrays import Array, Fields
from snjax._core.job import Job, Prepared
from snjax._run.backend import Backend
from snjax._run.tiles import chosen_series, in_runs

TILE_VALUES = 2**21
"""Dask's workers give freed memory back at once, and NumPy gets it anew far faster in arrays of several megabytes."""

MOST_ASSEMBLED = 2**24

_Record = TypeVar("_Record")


class Kept(NamedTuple):
    """The values of some series in the chunk that begins at `position`."""

    position: int
    numbers: Array
    values: Array


@dataclass(frozen=True)
class Shared:
    """An array that belongs to the whole block."""

    value: Array


def cut(record: _Record, series: slice | Array, count: int) -> _Record:
    """The part for these series, of the block's `count`. `Kept` values can only be cut by a slice."""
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


def side_to_side(records: list[_Record]) -> _Record:
    """The inverse of `cut`: one record from those for successive series."""
    item: Any = records[0]
    if isinstance(item, tuple):
        item = getattr(item, "_make", tuple)(
            [side_to_side(list(each)) for each in zip(*cast(Any, records), strict=True)]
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


def from_records(job: Job, backend: Backend, prepare: Callable[..., Prepared], empty: Array, *given: Any) -> Fields:
    """The job's fields, where `prepare(host, *given)` stands in for its first half. `empty` series have no values."""

    def of_tile(host: Backend, numbers: Array) -> Prepared:
        return prepare(host, *cut(given, np.nan_to_num(numbers[0], nan=int(empty.argmax())).astype(int), len(empty)))

    # The backend's data is the series' numbers, with a gap for each that it may skip.
    return backend.apply(replace(job, prepare=of_tile), np.where(empty, np.nan, np.arange(len(empty)))[None])


def numbers_of(kept: list[Kept]) -> Array:
    return np.unique(np.concatenate([each.numbers for each in kept]))


def redo_kept(job: Job, backend: Backend, fields: Fields, *arrays: tuple[int, list[Kept]]) -> None:
    """Put in the fields of the series whose values were kept, from the length of each array and its `Kept` chunks."""
    numbers, members = numbers_of(arrays[0][1]), arrays[0][1][0].values.shape[2]

    def assembled(length: int, kept: list[Kept], chosen: Array) -> Array:
        x = np.full((members, length, len(chosen)), np.nan, kept[0].values.dtype)
        for position, own, values in kept:
            wanted = np.isin(own, chosen)
            rows = slice(position, position + len(values))
            x[:, rows, np.searchsorted(chosen, own[wanted])] = values[:, wanted].transpose(2, 0, 1)
        return x.reshape(-1, len(chosen))

    step = max(1, MOST_ASSEMBLED // (members * sum(length for length, _ in arrays)))
    for chosen in (numbers[start : start + step] for start in range(0, len(numbers), step)):
        for name, value in backend.apply(job, *(assembled(*each, chosen) for each in arrays)).items():
            fields[name][..., chosen] = value
