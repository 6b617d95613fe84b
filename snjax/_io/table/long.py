"""Long tables, in which a column says which series each row belongs to."""

import itertools
import re
import unicodedata

import numpy as np
import pandas as pd

from snjax._core.arrays import Array
from snjax._io.reading import MOST_REPEATED, Reading, limit_cells, listing
from snjax._io.table.cells import kind
from snjax._io.table.names import LABEL, PLACE, POSITION, plain
from snjax._io.table.sheet import place


def find_keys(cells: pd.DataFrame, time: Array | None, reading: Reading) -> list[str]:
    """The columns that name the series."""
    if reading.series:
        return [name for name in reading.series if name in cells]
    counts = {name: cells[name].nunique() for name in cells if name not in reading.var}
    few = [name for name, count in counts.items() if 1 < count <= len(cells) / 2]
    keys = [name for name in few if PLACE.fullmatch(plain(name)) and not _measures(cells[name])][:1]
    if time is None:
        return keys
    words = [name for name in few if kind(cells[name].mode()[0]) == "word"]
    named = sorted({*words, *(name for name in few if _is_label(name))}, key=lambda n: (not _is_label(n), few.index(n)))
    before = _repeats(cells[keys], time)
    if before > 1:  # one date twice is a slip, whatever else differs
        for more in itertools.chain(*(itertools.combinations(named[:8], size) for size in (1, 2, 3))):
            sure = before >= 10 or all(_in_blocks(cells[name]) or _is_label(name) for name in more)
            if sure and _repeats(cells[list({*keys, *more})], time) <= before / 20:
                return list(dict.fromkeys([*keys, *more]))
        for name in few:
            if _in_blocks(cells[name]) and not _repeats(cells[list({*keys, name})], time):
                raise ValueError(
                    f"rows that differ in {name!r} share a date: if it names series, pass --series {name!r}"
                )
    if not keys and (blocks := [n for n in named if _in_blocks(cells[n]) and cells[n].value_counts().min() >= 10]):
        reading.guess(f"the rows are one series, though {blocks[0]!r} changes: --series {blocks[0]!r} parts them")
    return keys


def labels_of(keys: pd.DataFrame) -> Array | None:
    """The name of each row's series."""
    if keys.empty:
        return None
    labels = np.array([" ".join(row).strip() for row in keys.to_numpy()], object)
    if (blank := labels == "").any():
        raise ValueError(f"{place(keys, keys.index[blank.argmax()])} has no {listing(keys)}: fill it in")
    return labels


def in_one_spelling(labels: Array, time: Array | None, reading: Reading) -> Array:
    """Labels that differ only by case, punctuation or Unicode form are one station, unless they share dates."""
    counts = pd.Series(labels).value_counts()
    forms = [
        re.sub(r"[\W_]+(?!\d)|(?<=[^\W\d])[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())
        for name in counts.index
    ]
    for _, names in counts.index.groupby(forms).items():
        if len(names) > 1:
            rows, spelled = np.isin(labels, names), listing(map(repr, names))
            if time is not None and pd.Series(time[rows]).duplicated().sum() > counts[names].min() / 2:
                reading.note(f"{spelled} share dates, so they are different series")
            else:
                reading.guess(f"{spelled} are taken for one station: if they are several, name them apart")
                labels = np.where(rows, names[0], labels)
    return labels


def share_dates(keys: pd.DataFrame, time: Array) -> bool:
    return _repeats(keys, time) > MOST_REPEATED * len(time)


def _repeats(keys: pd.DataFrame, time: Array) -> int:
    return int(pd.MultiIndex.from_arrays([time, *(keys[name] for name in keys)]).duplicated().sum())


def descriptions(cells: pd.DataFrame, labels: Array | None) -> list[str]:
    """The columns that describe a series, such as its number and latitude, and measure nothing."""
    named = [name for name in cells if _is_label(name) or POSITION.fullmatch(plain(name))]
    groups = cells[named].groupby(np.zeros(len(cells)) if labels is None else labels)
    return [name for name in named if groups[name].nunique().max() == 1] if cells.shape[1] > 1 else []


def spread(values: pd.DataFrame, labels: Array, time: Array | None) -> tuple[pd.DataFrame, Array | None]:
    """A column for each series and a row for each time, with gaps where a series has no row."""
    column, names = pd.factorize(labels)
    ticks = np.zeros(len(values)) if time is None else time
    turn = pd.Series(column).groupby([column, ticks]).cumcount()  # so that a repeated date loses no value
    row, steps = pd.MultiIndex.from_arrays([ticks, turn]).factorize(sort=True)
    limit_cells(len(steps), len(names) * values.shape[1])
    table = np.full((len(steps), len(names), values.shape[1]), np.nan)
    table[row, column] = values
    titles = names if values.shape[1] == 1 else [f"{name} {each}" for name in names for each in values]
    times = np.empty(len(steps), ticks.dtype)
    times[row] = ticks
    return pd.DataFrame(table.reshape(len(steps), -1), columns=titles), None if time is None else times


def _is_label(name: str) -> bool:
    return bool(PLACE.fullmatch(plain(name)) or LABEL.fullmatch(plain(name)))


def _in_blocks(column: pd.Series) -> bool:
    return bool((column != column.shift()).sum() == column.nunique())


def _measures(column: pd.Series) -> bool:
    """A column may be named after a place and hold its values, as "Lake City" or "sensor" may."""
    if kind(column.mode()[0]) != "number" or _in_blocks(column):
        return False
    in_turn = (column == column.shift(column.nunique())).mean() > 0.5 and (column != column.shift()).mean() > 0.5
    return not (in_turn or plain(column.name).startswith("sta"))
