"""The short way through a large, wide table: its columns of plain numbers never become text.

All that has to be guessed lies in the first columns and in those with telling names. They go the usual way.
"""

import io
import re
import warnings
from typing import NamedTuple

import pandas as pd

from snjax._io.reading import Reading
from snjax._io.table import non_detects, wide
from snjax._io.table.cells import is_comment, tidy
from snjax._io.table.layout import find_table
from snjax._io.table.names import LABEL, PLACE, POSITION, TIME, plain
from snjax._io.table.numbers import decimal_mark
from snjax._io.table.parts import PARTS
from snjax._io.table.text import sheet_of
from snjax._labelled.digits import COMPACT

FEWEST_COLUMNS, LEADING, SAMPLE = 16, 5, 15
"""Of a table that goes this way; those at its left that may hold a date; and the lines at each end that show
its layout."""

_GAPS = ("", "NA", "NaN", "nan", "N/A", "null", "NULL")
_PLAIN = re.compile(r"-?\d+(\.\d+)?([eE][-+]?\d+)?")
_TELLING = re.compile("|".join(pattern for pattern, _, _ in PARTS.values()) + "|decimal")


class Table(NamedTuple):
    """A table's cells as text, but for any columns that are `numbers` already. `names` are all of them, in order."""

    cells: pd.DataFrame
    numbers: pd.DataFrame
    names: list[str]


def only_values(sample: pd.DataFrame, reading: Reading) -> list[str]:
    """The columns that can only be series, if they hold numbers. At the table's edges, those must look measured."""
    names = list(sample.columns)
    if len(names) < FEWEST_COLUMNS or reading.monthly or wide.time_labels(names) or wide.day_columns(names):
        return []
    if any(map(non_detects.REMARKS.search, names)):  # a sign in one of those belongs to the number beside it
        return []
    asked = {*reading.var, *reading.series, *map(str.strip, str(reading.dim).split(","))}
    return [
        name
        for i, name in enumerate(names[1:], 1)
        if name not in asked
        and (LEADING <= i < len(names) - 1 or _looks_measured(sample[name]))
        and not TIME.search(words := plain(name))
        and not any(pattern.fullmatch(words) for pattern in (PLACE, LABEL, POSITION, _TELLING))
    ]


def _looks_measured(column: pd.Series) -> bool:
    """With decimals, and in no order, unlike the parts of a date."""
    numbers = pd.to_numeric(column, errors="coerce").dropna()
    return bool((numbers % 1).any() and (numbers.diff() > 0).sum() > 2 and (numbers.diff() < 0).sum() > 2)


def read_clean(text: str, reading: Reading) -> Table | None:
    """By pandas, if the table is regular from its header to its last line. Otherwise None."""
    body = text.rstrip("\n")
    lines = body.split("\n", 4 * SAMPLE)
    if len(lines) <= 4 * SAMPLE or reading.decimal == ",":
        return None
    last = body.rsplit("\n", SAMPLE)[1:]
    trial = Reading()
    try:
        sheet = sheet_of("\n".join([*lines[: 2 * SAMPLE], *last, ""]))
        if sheet.separator == " " or max(map(len, sheet.rows.values())) < FEWEST_COLUMNS:
            return None
        with warnings.catch_warnings(action="ignore"):
            sample, settled = find_table(sheet, trial)
    except ValueError:
        return None
    first, names = sample.index[0], list(sample.columns)
    regular = len(sample) == 3 * SAMPLE - first + 1 and len(sheet.rows[first]) == len(names)
    if (
        not regular
        or trial.notes
        or settled.missing
        or (not text.endswith("\n") and len(sheet.rows[3 * SAMPLE]) < len(names))
    ):
        return None
    columns = dict(zip(names, sample.to_numpy().T, strict=True))
    written = {name: set(columns[name]).difference(_GAPS) for name in only_values(sample, reading)}
    numbers = [name for name, cells in written.items() if all(map(_PLAIN.fullmatch, cells)) and not _are_dates(cells)]
    if not numbers or (sheet.separator != "," and not _has_points(sample[numbers], sheet.separator)):
        return None
    try:
        with warnings.catch_warnings(action="error"):
            table = pd.read_csv(
                io.BytesIO(body[sum(len(line) + 1 for line in lines[: first - 1]) :].encode()),
                sep=sheet.separator,
                names=names,
                index_col=False,
                converters=dict.fromkeys(set(names).difference(numbers), tidy),
                na_values=_GAPS,
                keep_default_na=False,
                skip_blank_lines=False,
            )
    except (ValueError, Warning):  # as for a row with too many cells
        return None
    if any(dtype.kind not in "if" for dtype in table.dtypes[numbers]):
        return None
    table.index = pd.RangeIndex(first, first + len(table), name="line")
    cells = table.drop(columns=numbers).fillna("").astype(object)
    if (cells.iloc[:, 0] == "").any() or any(map(is_comment, cells.iloc[:, 0])):
        return None
    return Table(cells, pd.DataFrame(table[numbers].to_numpy(float), table.index, numbers, copy=False), names)


def _are_dates(cells: set[str]) -> bool:
    return bool(cells) and all(re.fullmatch(COMPACT, cell) for cell in cells)


def _has_points(sample: pd.DataFrame, separator: str) -> bool:
    """Whether its points are surely decimal ones."""
    try:
        return decimal_mark(set(sample.to_numpy().ravel()).difference(_GAPS), separator) == "."
    except ValueError:
        return False
