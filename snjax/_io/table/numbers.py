"""Numbers as people write them."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from snjax._core.arrays import Array
from snjax._io.reading import Reading, listing
from snjax._io.table import non_detects
from snjax._io.table.cells import ERROR, Number, as_limit, as_number, is_gap
from snjax._io.table.sheet import place

_TRACE = ("T", "Tr", "tr", "TR", "trace", "Trace", "TRACE")


def to_numbers(cells: pd.DataFrame, separator: str, reading: Reading, labels: Array | None) -> pd.DataFrame:
    """The columns that hold numbers. A column of words is left out; a word among numbers is an error.

    `labels` are those of each row's series, in a long table.
    """
    named = {str(code) for code in reading.missing}
    # Each distinct text is read once.
    flat, texts = pd.factorize(cells.to_numpy(object).ravel())
    codes = flat.reshape(cells.shape)
    written = [as_number(text) or (as_limit(text) if text not in named else None) for text in texts]
    limited = np.array([bool(n) and as_limit(text) is not None for n, text in zip(written, texts, strict=True)], bool)
    undetected = (
        np.array([text.lower() in non_detects.WORDS and text not in named for text in texts], bool)
        if limited.any()
        else limited
    )
    numeric = np.array([number is not None for number in written], bool)
    gap = np.array([not n and (is_gap(text) or text in named) for n, text in zip(written, texts, strict=True)], bool)
    gap |= undetected
    trace = np.array([text in _TRACE for text in texts], bool) & ~gap

    numbers, words = numeric[codes].sum(axis=0), (~numeric & ~gap & ~trace)[codes].sum(axis=0)
    kept = (numbers >= words) & ((numbers > 0) | ~trace[codes].any(axis=0))
    _report_words(cells.loc[:, ~kept], numbers[~kept] > 0, reading)
    cells, codes = cells.loc[:, kept], codes[:, kept]
    counts = np.bincount(codes.ravel(), minlength=len(texts))
    present = {i: number for i in np.flatnonzero(counts).tolist() if (number := written[i])}

    mark = reading.decimal or decimal_mark((number.text for number in present.values()), separator)
    values = np.where(trace, 0.0, np.nan)
    values[list(present)] = [to_float(number.text, mark) for number in present.values()]
    table = values[codes]
    odd = (np.isnan(values) & ~gap)[codes] | (trace[codes] & (table < 0).any(axis=0) & _is_signed(table))
    if odd.any():
        row, column = np.argwhere(odd)[0]
        raise ValueError(
            f"{place(cells, cells.index[row])} has {cells.iat[row, column]!r} under {cells.columns[column]!r}, "
            f"which is no number with a decimal {'comma' if mark == ',' else 'point'}: "
            "correct it, or name it with --missing"
        )
    _refuse_mixed_units(cells, codes, present)
    for i in np.flatnonzero(limited[codes].any(axis=0)).tolist() if limited.any() else ():
        non_detects.censor(table[:, i], (limited | undetected)[codes[:, i]], labels, cells.columns[i], reading)
        counts -= np.bincount(codes[undetected[codes[:, i]], i], minlength=len(texts))

    def report(which: Iterable[int], what: str, doubtful: bool) -> None:
        if found := [i for i in which if counts[i]]:
            spelled = listing((repr(texts[i]) if texts[i] else "empty cells" for i in found), 3)
            (reading.guess if doubtful else reading.note)(f"{spelled} {what} ({counts[found].sum():,} cells)")

    errors = [i for i in np.flatnonzero(gap).tolist() if ERROR.fullmatch(texts[i]) or undetected[i]]
    report((i for i in np.flatnonzero(gap).tolist() if i not in errors), "taken as missing", False)
    report(errors, "taken as missing", True)
    report(np.flatnonzero(trace).tolist(), "taken as a trace, 0", True)
    report((i for i, number in present.items() if number.bracketed), "taken as negative", True)
    report((i for i, number in present.items() if number.marked), "used without the mark", False)
    return pd.DataFrame(table, cells.index, cells.columns)


def to_float(text: str, mark: str) -> float:
    grouping = "." if mark == "," else ","
    if grouping in text and not re.fullmatch(
        rf"-?[1-9]\d{{0,2}}(\{grouping}\d\d\d?)*\{grouping}\d{{3}}(\{mark}\d*)?", text
    ):
        return np.nan
    try:
        return float(text.replace(grouping, "").replace(",", "."))
    except ValueError:
        return np.nan


def decimal_mark(numbers: Iterable[str], separator: str) -> str:
    """A mark is the decimal one if it stands somewhere where it cannot be grouping thousands."""
    texts = list(numbers)
    commas, points = [text for text in texts if "," in text], [text for text in texts if "." in text]

    def votes(mark: str, marked: list[str]) -> int:
        last, grouped = re.compile(rf"\{mark}[^.,]*$"), re.compile(rf"-?[1-9]\d{{0,2}}(\{mark}\d\d\d?)*\{mark}\d{{3}}")
        return sum(bool(last.search(text)) and not grouped.fullmatch(text) for text in marked)

    for_point, for_comma = votes(".", points), votes(",", commas)
    if for_point or for_comma:
        return "." if for_point >= for_comma else ","
    if any(text.count(".") > 1 for text in points):
        return ","
    if any(text.count(",") > 1 for text in commas) or (commas and separator == ","):
        return "."
    if commas and len(commas) == len(texts):
        return ","
    if commas or (points and separator == ";" and any(re.fullmatch(r"-?\d{3}", text) for text in texts)):
        raise ValueError(
            f"the mark in {(commas or points)[0]!r} could be for decimals or thousands: "
            "name the decimal one with --decimal , or --decimal ."
        )
    return "."


def _is_signed(table: Array) -> Array:
    """The columns with more negative values than a code or two explain. No rain is among those."""
    return np.array([len(np.unique(column[column < 0])) > 2 for column in table.T], bool)


def _report_words(cells: pd.DataFrame, some_numbers: Array, reading: Reading) -> None:
    if reading.var and len(cells.columns):
        column = cells.iloc[:, 0]
        line = column.map(lambda cell: not (as_number(cell) or is_gap(cell))).idxmax()
        raise ValueError(
            f"{place(cells, line)} has {column[line]!r} under {column.name!r}, which is no number: "
            "if it marks a gap, name it with --missing"
        )
    if (~some_numbers).any():
        reading.note(f"left out as text: {listing(cells.columns[~some_numbers])}")
    if some_numbers.any():
        reading.guess(f"left out, since most of their cells are text: {listing(cells.columns[some_numbers])}")


def _refuse_mixed_units(cells: pd.DataFrame, codes: Array, numbers: dict[int, Number]) -> None:
    units = {i: number.unit for i, number in numbers.items() if number.unit}
    for name, column in zip(cells.columns, codes.T, strict=True) if len(set(units.values())) > 1 else ():
        if len(found := sorted({units[i] for i in column if i in units})) > 1:
            raise ValueError(f"{name!r} has values in {' and '.join(found)}: convert them to one unit")
