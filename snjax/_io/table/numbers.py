"""Read numbers as people write them, with their decimal marks, units and words for a gap."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from snjax._core.arrays import Array
from snjax._io.reading import Reading, listing
from snjax._io.table import censored
from snjax._io.table.cells import ERROR, Number, as_limit, as_number, is_gap
from snjax._io.table.columns import holds_numbers, place, table_text

_TRACE = ("T", "Tr", "tr", "TR", "trace", "Trace", "TRACE")


def to_numbers(columns: pd.DataFrame, separator: str, reading: Reading, labels: Array | None) -> pd.DataFrame:
    """Return the columns that hold numbers. A column of words is left out; a word among numbers is an error.

    Columns that are typed as numbers pass through. In a long table, `labels` name the series of each row.
    """
    named = {str(code) for code in reading.missing}
    typed, typed_gaps = columns.select_dtypes("number"), columns.attrs.get("gaps", [""])
    cells = table_text(columns.drop(columns=typed.columns))
    # Each distinct text is read once. The last ones are those for which NaN stands in the typed columns.
    flat, texts = pd.factorize(np.append(cells.to_numpy(object), typed_gaps))
    codes, gap_codes = flat[: cells.size].reshape(cells.shape), flat[cells.size :].tolist()
    written = [as_number(text) or (as_limit(text) if text not in named else None) for text in texts]
    numeric = np.array([number is not None for number in written], bool)
    sides = censored.sides_of(texts, numeric, named)
    limited, undetected = (sides != 0) & numeric, (sides != 0) & ~numeric
    gap = np.array([not n and (is_gap(text) or text in named) for n, text in zip(written, texts, strict=True)], bool)
    gap |= undetected
    trace = np.array([text in _TRACE for text in texts], bool) & ~gap

    numbers, words = numeric[codes].sum(axis=0), (~numeric & ~gap & ~trace)[codes].sum(axis=0)
    kept = (numbers >= words) & ((numbers > 0) | ~trace[codes].any(axis=0))
    _report_text_columns(cells.loc[:, ~kept], numbers[~kept] > 0, reading)
    cells, codes = cells.loc[:, kept], codes[:, kept]
    counts = np.bincount(codes.ravel(), minlength=len(texts))
    present = {i: number for i in np.flatnonzero(counts).tolist() if (number := written[i])}

    mark = reading.decimal or _mark_beside_typed(typed, [number.text for number in present.values()], separator)
    values = np.where(trace, 0.0, np.nan)
    values[list(present)] = [_to_float(number.text, mark) for number in present.values()]
    table = values[codes]
    odd = (np.isnan(values) & ~gap)[codes] | (trace[codes] & (table < 0).any(axis=0) & _signed_columns(table))
    if odd.any():
        row, column = np.argwhere(odd)[0]
        raise ValueError(
            f"{place(cells, cells.index[row])} has {cells.iat[row, column]!r} under {cells.columns[column]!r}, which "
            f"is no number with a decimal {'comma' if mark == ',' else 'point'}: correct it, or if it marks a gap, "
            "name it with --missing"
        )
    _refuse_mixed_units(cells, codes, present)
    for i in np.flatnonzero(limited[codes].any(axis=0)).tolist() if limited.any() else ():
        censored.censor(table[:, i], sides[codes[:, i]], labels, cells.columns[i], reading)
        counts -= np.bincount(codes[undetected[codes[:, i]], i], minlength=len(texts))
    typed_missing = np.count_nonzero(typed.isna())
    counts[gap_codes[0]] += typed_missing

    def report(which: Iterable[int], what: str, doubtful: bool) -> None:
        if found := [i for i in which if counts[i] or (typed_missing and i in gap_codes)]:
            spelled = listing((repr(texts[i]) if texts[i] else "empty cells" for i in found), 3)
            (reading.guess if doubtful else reading.note)(f"{spelled} {what} ({counts[found].sum():,} cells)")

    errors = [i for i in np.flatnonzero(gap).tolist() if ERROR.fullmatch(texts[i]) or undetected[i]]
    gaps = [i for i in np.flatnonzero(gap).tolist() if i not in errors]
    unsure = [i for i in gaps if censored.may_be_censored(texts[i]) and texts[i] not in named]
    gaps = [i for i in gaps if i not in unsure]
    if typed_missing and len(gaps) > len(gap_codes):  # the spellings are listed in the order of the table
        gaps.sort(key=lambda i: int(np.argmax((columns == texts[i]) | (columns.isna() & (i in gap_codes)))))
    report(gaps, "taken as missing", False)
    report(errors, "taken as missing", True)
    report(unsure, "taken as missing, which hides a trend if it means not detected: write its limit, as <0.4", True)
    report(np.flatnonzero(trace).tolist(), "taken as a trace, 0", True)
    report((i for i, number in present.items() if number.bracketed), "taken as negative", True)
    report((i for i, number in present.items() if number.marked), "used without the mark", False)
    data = pd.concat([typed, pd.DataFrame(table, cells.index, cells.columns, copy=False)], axis=1)
    data = data.reindex(columns=columns.columns.intersection(data.columns, sort=False))
    return pd.DataFrame(data.to_numpy(float), data.index, data.columns, copy=False)


def column_numbers(column: pd.Series, decimal: str | None = None) -> pd.Series:
    """Return the numbers of one column, with NaN for each cell that holds none."""
    if holds_numbers(column):
        return column.astype(float)
    written = {cell: number.text for cell in column.unique() if (number := as_number(str(cell)))}
    try:
        mark = decimal or _decimal_mark(written.values(), "")
    except ValueError:  # whole seconds stand among thousandths
        mark = ","
    return column.map({cell: _to_float(text, mark) for cell, text in written.items()}).astype(float)


def _mark_beside_typed(typed: pd.DataFrame, written: list[str], separator: str) -> str:
    """Choose the decimal mark of the `written` numbers. The typed ones count as if they were written with a point."""
    if not written or any((column % 1).any() for _, column in typed.items()):
        return "."
    return _decimal_mark([*written, "0"] if typed.count().any() else written, separator)


def _to_float(text: str, mark: str) -> float:
    grouping = "." if mark == "," else ","
    if grouping in text and not re.fullmatch(
        rf"-?[1-9]\d{{0,2}}(\{grouping}\d\d\d?)*\{grouping}\d{{3}}(\{mark}\d*)?", text
    ):
        return np.nan
    try:
        return float(text.replace(grouping, "").replace(",", "."))
    except ValueError:
        return np.nan


def _decimal_mark(numbers: Iterable[str], separator: str) -> str:
    """Take a mark for the decimal one if it stands somewhere where it cannot be grouping thousands."""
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
            f"the mark in {(commas or points)[0]!r} could be for decimals or thousands: name the decimal mark, with "
            "--decimal , or --decimal ."
        )
    return "."


def _signed_columns(table: Array) -> Array:
    """Say which columns have more than two distinct negative values, which codes for gaps would not explain.

    Such a column is not precipitation, so a "T" in it cannot mean a trace.
    """
    return np.array([len(np.unique(column[column < 0])) > 2 for column in table.T], bool)


def _report_text_columns(cells: pd.DataFrame, some_numbers: Array, reading: Reading) -> None:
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
