"""Find the table in a text file: its encoding, its separator, its header and its rows."""

import codecs
import csv
import io
import re
from collections import Counter
from pathlib import Path

import pandas as pd

from snjax._core.warn import warn
from snjax._io.table.numbers import MISSING, is_number

_SAMPLE = 200
_DATE = r"\d+\D.*\d|\d{1,4}|[^\W\d]{3,9}\W+\d.*"


def read_cells(path: Path) -> tuple[pd.DataFrame, str]:
    """The cells as text, under their column names and indexed by their lines in the file; and the separator."""
    text = _decode(path.read_bytes()).rstrip("\x1a")
    text = re.sub(r"\r\n?", "\n", text)
    separator = _separator(text)
    if separator == " ":
        text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
    cells, widths = _split(text, separator)

    start = _first_row_of_data(cells)
    body = cells.iloc[start:]
    body = body[~body.iloc[:, 0].str.match(r"#(?!N)")]  # comments, but not #N/A
    header = _header(cells.iloc[:start], body)
    body = _without_footer(body[(body != header).any(axis=1)])  # files that were pasted together repeat the header
    last, earlier = body.index[-1], body.index[:-1]
    if last == cells.index[-1] and not text.endswith("\n") and widths[last] < widths[earlier].min():
        raise ValueError(f"it ends in the middle of line {last}: copy or export it again")
    surplus = body.loc[:, header == ""].iloc[:, 1:] != ""
    if (header != "").any() and (stray := surplus.loc[:, surplus.mean() < 0.05].any(axis=1)).any():
        raise ValueError(f"line {stray.idxmax()} has more cells than the header: correct it")

    names = [name.lstrip("# ") or f"column {number}" for number, name in enumerate(header, 1)]
    counts = pd.Series(names).groupby(names).cumcount()
    body.columns = [f"{name} ({count + 1})" if count else name for name, count in zip(names, counts, strict=True)]
    return body.loc[:, (body != "").any().to_numpy() | (header != "").to_numpy()], separator


def _split(text: str, separator: str) -> tuple[pd.DataFrame, pd.Series]:
    """The lines that are not empty, filled up to one width; and the widths that they had."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows = dict((reader.line_num, row) for row in reader if any(map(str.strip, row)))  # noqa: C402
    widest = max(map(len, rows.values()), default=1)
    filled = [[cell.strip(" \t\xa0\u200b\ufeff") for cell in row] + [""] * (widest - len(row)) for row in rows.values()]
    cells = pd.DataFrame(filled, list(rows), dtype=str)
    margin = (cells != "").any().argmax() if rows else 0  # a sheet may leave its first columns empty
    return cells.iloc[:, margin:], pd.Series(map(len, rows.values()), list(rows))


def _decode(raw: bytes) -> str:
    marks = [(codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF16_LE, "utf-16")]
    marked = [name for mark, name in (*marks, (codecs.BOM_UTF16_BE, "utf-16")) if raw.startswith(mark)]
    unmarked = [
        name for name, half in (("utf-16-le", raw[1::2]), ("utf-16-be", raw[::2])) if half.count(0) > 0.4 * len(raw)
    ]
    try:
        text = raw.decode([*marked, *unmarked, "utf-8-sig"][0])
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
        if not re.search(r"[\x00-\x08]", text):  # only names can come out wrong
            warn("the file is not UTF-8, and is read as Windows-1252: if names look wrong, save it as UTF-8")
    if re.search(r"[\x00-\x08]", text):
        raise ValueError("it is not netCDF, zarr, an EEG format or text; a spreadsheet can be saved as CSV")
    return text


def _separator(text: str) -> str:
    """The first candidate that cuts most of the last lines into as many cells as a line near the top."""
    lines = [line for line in text.split("\n") if line.strip(' \t;,|"')]
    for separator in "\t;|, ":
        top, bottom = (
            [
                len(row)
                for row in csv.reader(
                    map(str.strip if separator == " " else str, part), delimiter=separator, skipinitialspace=True
                )
            ]
            for part in (lines[:_SAMPLE], lines[-_SAMPLE:])
        )
        width, count = Counter(bottom).most_common(1)[0] if bottom else (0, 0)
        # Decimal commas in a lone column also make two cells, but not in its header.
        lone = (
            separator == ","
            and width == 2
            and top[0] == 1
            and all(re.fullmatch(r"-?\d+(,\d+)?", line.strip()) for line in lines[1:])
        )
        if width > 1 and count > len(bottom) / 2 and not lone:
            return separator
    return ";"


def _is_data(row: pd.Series) -> bool:
    """Whether a row has a number, and no word in the place of its date."""
    return (_is_dated(row) or row.iloc[0].lower() in MISSING) and any(map(is_number, row))


def _is_dated(row: pd.Series) -> bool:
    return bool(is_number(row.iloc[0]) or re.fullmatch(_DATE, row.iloc[0]))


def _first_row_of_data(cells: pd.DataFrame) -> int:
    """The first with a number, or an earlier one with a date and only gaps."""
    top = cells.head(50 * _SAMPLE)
    top = top.loc[:, (top.tail(_SAMPLE) != "").any()]
    rows = (row for _, row in top.iterrows())
    start = next((i for i, row in enumerate(rows) if _is_data(row)), None)
    if start is None:  # the first column may hold names
        start = next((i for i, (_, row) in enumerate(top.iterrows()) if i and any(map(is_number, row))), None)
    if start is None:
        raise ValueError("it has no rows of numbers")
    while start > 1 and _is_dated(top.iloc[start - 1]):
        start -= 1
    return start


def _header(preamble: pd.DataFrame, body: pd.DataFrame) -> pd.Series:
    """The line above the data that names the most columns. A title names fewer, and a line of units comes later."""
    names = (preamble.loc[:, (body != "").any()] != "").sum(axis=1)
    if not len(names) or 2 * names.max() < (body != "").any().sum():
        return pd.Series("", body.columns)
    fullest = preamble[names == names.max()]
    return fullest.iloc[0 if names.max() > 2 and not fullest.iloc[0, 0].startswith("#") else -1]


def _without_footer(body: pd.DataFrame) -> pd.DataFrame:
    """Totals and notes below the data start with a word, where the data's rows do not."""
    if not _is_dated(body.iloc[0]):
        return body
    end = len(body)
    while not _is_dated(body.iloc[end - 1]) and re.search(r"[^\W\d]{4}|^[Ss]um", body.iloc[end - 1, 0]):
        end -= 1
    if end < len(body):
        warn(f"the lines from {body.index[end]} on ({body.iloc[end, 0][:30]!r}) are taken for a footer, and left out")
    return body.iloc[:end]
