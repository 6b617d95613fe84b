"""Parse the rows of data of a text file with pandas, whatever its size.

A column of plain numbers is parsed as numbers. Any other stays text, to be interpreted by the rules that follow.
"""

import io
import itertools
import re
import warnings
from collections import Counter

import numpy as np
import pandas as pd

from snjax._io.reading import Reading, limit_cells
from snjax._io.table.cells import ERROR, as_number, is_gap, tidy
from snjax._io.table.columns import to_text
from snjax._io.table.names import TIME, is_label, plain
from snjax._io.table.sheet import Row, Sheet
from snjax._io.table.wide import time_labels
from snjax._labelled.digits import COMPACT

_PLAIN_NUMBER = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][-+]?[0-9]+)?")  # a leading zero marks a code, as in 007
_WHOLE_OR_GROUPED = re.compile(r"[^.]*|-?[1-9]\d{0,2}\.\d{3}")
_DATE_IN_DIGITS = re.compile(rf"[12]\d{{3}}\.[01]\d|{COMPACT}(\.0+)?")

# Before version 3.1, pandas may round the last digit of a long number wrongly unless it is told otherwise.
_EXACT = {"float_precision": "round_trip"} if np.lib.NumpyVersion(pd.__version__) < "3.1.0" else {}


def parse_rows(sheet: Sheet, body: list[int], sample: list[Row], names: Row, reading: Reading) -> pd.DataFrame:
    """Return the rows `body` as a typed table with numbered columns. A `sample` of the rows decides on the types."""
    separator = sheet.separator
    records = map(sheet.records.__getitem__, body)
    data = "\n".join([each if isinstance(each, str) else _as_line(each, separator) for each in records]).encode()
    is_padded = f"{separator} ".encode() in data[: 2**16] or all(text in data for text in (b" ", b'"', b' "'))
    numeric, gaps = _numeric_columns(_value_columns(sample, names, reading), data, separator, reading)

    def parse(width: int) -> pd.DataFrame:
        limit_cells(len(body), width)
        with warnings.catch_warnings(action="ignore"):  # pandas warns of a word among numbers
            return pd.read_csv(
                io.BytesIO(data),
                sep=separator,
                names=range(width),
                converters=dict.fromkeys(set(range(width)) - numeric, tidy),
                na_values=dict.fromkeys(numeric, gaps),
                keep_default_na=False,
                skipinitialspace=is_padded,  # this slows pandas by a quarter
                skip_blank_lines=False,
                lineterminator="\n" if separator.isascii() else None,  # faster, but only the C parser takes it
                **_EXACT,
            )

    try:
        table = parse(max(len(sample[0]), len(names)))
    except pd.errors.ParserError:  # a row outside the sample is longer
        table = parse(max(len(sheet.row(number)) for number in body))
    for position, column in table.select_dtypes(exclude="number").items():
        table[position] = to_text(column, gaps[0]) if position in numeric else column.astype(object)
    table = table.copy().set_axis(pd.Index(np.array(body), name="line"))  # the copy gathers the numbers in one array
    table.attrs = {"separator": separator, "gaps": gaps}
    return table


def _as_line(row: Row, separator: str) -> str:
    """Join a row that has been split already, with each cell in quotation marks."""
    return separator.join('"' + cell.replace('"', '""') + '"' for cell in row)


def _value_columns(sample: list[Row], names: Row, reading: Reading) -> dict[int, tuple[str, ...]]:
    """Return the sampled cells of the columns in which only the value of a number counts, by their positions.

    The spelling counts in a column that may hold labels or times: the stations 1.1 and 1.10 differ, and 2001.10 is
    October. In a table with the years across, the labels may stand in any column.
    """
    asked = {*reading.series, *map(str.strip, str(reading.dim).split(","))}
    named = {i for i, name in enumerate(names) if name in asked or is_label(name) or TIME.search(plain(name))}
    return {
        position: cells
        for position, cells in enumerate(() if time_labels(names) else zip(*sample, strict=True))
        if position and position not in named and not _are_dates(cells)
    }


def _are_dates(cells: tuple[str, ...]) -> bool:
    return len(list(filter(_DATE_IN_DIGITS.fullmatch, cells))) > len(cells) / 2


def _numeric_columns(
    columns: dict[int, tuple[str, ...]], data: bytes, separator: str, reading: Reading
) -> tuple[set[int], list[str]]:
    """Return the positions of the sampled `columns` that hold only plain numbers and gaps, and the gaps' spellings."""
    counts = Counter(itertools.chain(*columns.values()))
    numbers = set(filter(_PLAIN_NUMBER.fullmatch, counts))
    others = sorted(counts.keys() - numbers, key=lambda cell: (-counts[cell], cell))
    # NaN does not tell which spelling a gap had. So it stands for the commonest alone, unless the table is large.
    gaps = [cell for cell in others if is_gap(cell) and not ERROR.fullmatch(cell)] or [""]
    gaps = gaps if len(data) > 2**20 else gaps[:1]
    # Where 1.234 could mean 1234, the decimal mark has to be chosen later, from the text of the whole table.
    has_commas = reading.decimal == "," or any("," in cell and as_number(cell) for cell in others)
    unproven = separator != "," and all(map(_WHOLE_OR_GROUPED.fullmatch, numbers))
    if has_commas or (unproven and re.search(rb"\.\d{3}\b", data)):
        return set(), gaps
    return {position for position, cells in columns.items() if set(cells).difference(gaps) <= numbers}, gaps
