"""Read long tables, in which a column says which series each row belongs to."""

import itertools
import re
import unicodedata

import numpy as np
import pandas as pd

from snjax._core.arrays import Array
from snjax._io.reading import MOST_REPEATED, Reading, limit_cells, listing
from snjax._io.table.cells import as_limit, as_number, kind
from snjax._io.table.columns import column_text, place
from snjax._io.table.names import PLACE, POSITION, is_label, plain


def find_keys(cells: pd.DataFrame, time: Array | None, reading: Reading) -> list[str]:
    """Return the columns that name the series: one named as a place, and any that tell rows of one date apart."""
    if reading.series:
        return [name for name in reading.series if name in cells]

    def groups_rows(name: str) -> bool:
        return name not in reading.var and 1 < cells[name].nunique(dropna=False) <= len(cells) / 2

    few = [name for name, dtype in cells.dtypes.items() if (dtype.kind == "O" or is_label(name)) and groups_rows(name)]
    keys = [name for name in few if PLACE.fullmatch(plain(name)) and not _holds_measurements(cells[name])][:1]
    if time is None:
        return keys
    words = [name for name in few if not is_label(name) and _holds_words(cells[name])]
    named = [*filter(is_label, few), *words]
    before = _count_repeats(cells[keys], time)
    if before > 1:  # a single repeated date is taken for a mistake, and not for a second series
        for more in itertools.chain(*(itertools.combinations(named[:8], size) for size in (1, 2, 3))):
            sure = before >= 10 or all(_in_blocks(cells[name]) or is_label(name) for name in more)
            if sure and _count_repeats(cells[list({*keys, *more})], time) <= before / 20:
                return list(dict.fromkeys([*keys, *more]))
        for name in cells:
            if _in_blocks(cells[name]) and groups_rows(name) and not _count_repeats(cells[list({*keys, name})], time):
                raise ValueError(
                    f"rows that differ in {name!r} share a date: if it names series, pass --series {name!r}"
                )
    blocks = [name for name in named if not keys and _in_blocks(cells[name])]
    if blocks := [name for name in blocks if cells[name].value_counts(dropna=False).min() >= 10]:
        reading.guess(f"the rows are one series, though {blocks[0]!r} changes: --series {blocks[0]!r} parts them")
    return keys


def labels_of(keys: pd.DataFrame) -> Array | None:
    """Return the name of each row's series, or None if no column names the series."""
    if keys.empty:
        return None
    labels = np.array([" ".join(row).strip() for row in keys.to_numpy().tolist()], object)
    if (blank := labels == "").any():
        raise ValueError(f"{place(keys, keys.index[blank.argmax()])} has no {listing(keys)}: fill it in")
    return labels


def in_one_spelling(labels: Array, time: Array | None, reading: Reading) -> Array:
    """Merge the labels that differ only by case, punctuation or Unicode form, unless their rows share dates."""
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
    return _count_repeats(keys, time) > MOST_REPEATED * len(time)


def _count_repeats(keys: pd.DataFrame, time: Array) -> int:
    rows = pd.Index(time) if keys.empty else pd.MultiIndex.from_arrays([time, *(keys[name] for name in keys)])
    return int(rows.duplicated().sum())


def descriptions(cells: pd.DataFrame, labels: Array | None) -> list[str]:
    """Return the columns that describe a series and measure nothing, such as its number and latitude."""
    named = [name for name in cells if is_label(name) or POSITION.fullmatch(plain(name))]
    groups = cells[named].groupby(np.zeros(len(cells)) if labels is None else labels)
    return [name for name in named if groups[name].nunique(dropna=False).max() == 1] if cells.shape[1] > 1 else []


def spread(values: pd.DataFrame, labels: Array, time: Array | None) -> tuple[pd.DataFrame, Array | None]:
    """Lay the values out with a column for each series and a row for each time, with gaps where a series has none."""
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


def _in_blocks(column: pd.Series) -> bool:
    """Say whether all rows with the same value follow one another."""
    return bool((np.diff(pd.factorize(column, use_na_sentinel=False)[0]) >= 0).all())


def _holds_words(column: pd.Series) -> bool:
    """Say whether a column holds words. Classes such as <5 and >65 count, unless plain numbers stand among them."""
    commonest = column.mode()[0]
    return not any(map(as_number, column.unique())) if as_limit(commonest) else kind(commonest) == "word"


def _holds_measurements(column: pd.Series) -> bool:
    """Say whether a column that is named like a place, as "Lake City" or "sensor" is, holds values and not labels."""
    column = column_text(column)
    if kind(column.mode()[0]) != "number" or _in_blocks(column):
        return False
    in_turn = (column == column.shift(column.nunique())).mean() > 0.5 and (column != column.shift()).mean() > 0.5
    return not (in_turn or plain(column.name).startswith("sta"))
