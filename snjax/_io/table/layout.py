"""Find the table among the rows of a sheet, and name its columns."""

import re
from dataclasses import replace

import pandas as pd

from snjax._io.reading import Reading
from snjax._io.table.aligned import fill_short_rows
from snjax._io.table.body import Pattern, find_body
from snjax._io.table.cells import is_comment, kind
from snjax._io.table.codes import is_code
from snjax._io.table.columns import column_text, place, unique_names, with_column_types
from snjax._io.table.header import find_header
from snjax._io.table.parser import parse_rows
from snjax._io.table.sheet import COLUMN_WIDTH, Row, Sheet

_RULE = re.compile(rf"[-=_+:]{{4,}}|{COLUMN_WIDTH}|")  # a cell of a line that is drawn across the table
MOST_STRAY = 15  # more rows of numbers than this above or below a table are taken for another table


def find_table(sheet: Sheet, reading: Reading) -> pd.DataFrame:
    """Return the typed table that `columns.py` describes, without the titles, comments and footers around it."""
    unusual = sheet.unusual_rows()
    numbers = [number for number in sheet.records if number not in unusual or any(unusual[number])]
    pattern = Pattern.of(sheet.sample(numbers))
    rules = {number for number, row in unusual.items() if pattern.width > 1 and all(map(_RULE.fullmatch, row))}
    numbers = [number for number in numbers if number not in rules]
    start, end = find_body(sheet, numbers, pattern)
    last = sheet.row(numbers[end - 1])  # NOAA PSL closes a table with its code for gaps, alone in a line
    closed_by_code = pattern.width > 2 and end - start > 1 and not any(last[1:]) and is_code(last[0])
    end -= closed_by_code
    above, below = numbers[:start], numbers[end:]
    titles = [sheet.row(number) for number in above]  # files that were pasted together repeat them
    skipped = {n: row for n, row in sheet.unusual_rows(titles).items() if is_comment(row[0]) or row in titles}
    body = [number for number in numbers[start:end] if number not in skipped]
    _refuse_if_cut(sheet, body)
    if sheet.separator == " ":
        rows = fill_short_rows(sheet, _without_remarks({n: sheet.row(n) for n in body}, pattern, reading))
        sheet = replace(sheet, records=sheet.records | rows)

    sample = sheet.sample(body)
    width = max(map(len, sample))
    sample = [row + [""] * (width - len(row)) for row in sample]
    used = [i for i, cells in enumerate(zip(*sample, strict=True)) if sum(map(bool, cells)) > 0.05 * len(sample)]
    line, names = find_header(sheet, above, body[0], sample[0], used or list(range(width))) or (0, [])
    names = [" ".join(name.split()) for name in names]
    if not names and above and sheet.separator == " " and len(sheet.row(above[-1])) > 2:
        reading.note(f"line {above[-1]} has no name for each column, so they are numbered")
    _report_stray(sheet, [number for number in above if number > line], below, pattern, bool(names), reading)

    if sheet.lines:
        table = parse_rows(sheet, body, sample, names, reading)
    else:
        cells = pd.DataFrame([sheet.records[number] for number in body], pd.Index(body, name="row"), dtype=object)
        table = with_column_types(cells.mask(cells == ""))
    table = _with_names(table, names)
    table.attrs["closing_code"] = [last[0]] if closed_by_code else []
    repeated = [number for number, row in skipped.items() if line and row == sheet.row(line)]
    table.attrs["repeated_headers"] = [number for number in repeated if numbers[start] <= number <= numbers[end - 1]]
    return table


def _with_names(table: pd.DataFrame, names: Row) -> pd.DataFrame:
    """Name the columns. One without a name is numbered, or dropped if it is empty."""
    kept: dict[int, str] = {}
    for position in table.columns:
        if position < len(names) and names[position]:
            kept[position] = names[position]
        elif len(filled := (cells := column_text(table[position]))[cells != ""]):
            is_surplus = 0 < len(names) <= position and len(filled) < len(table) / 2
            if is_surplus and any(kind(cell) == "number" for cell in filled):
                raise ValueError(f"{place(table, filled.index[0])} has more cells than the header: correct it")
            kept[position] = f"column {position + 1 - min(kept, default=position)}"
    return table[list(kept)].set_axis(unique_names(list(kept.values())), axis=1)


def _refuse_if_cut(sheet: Sheet, body: list[int]) -> None:
    *earlier, last = body
    if earlier and last == len(sheet.lines) and all(len(sheet.row(last)) < len(sheet.row(n)) for n in earlier):
        raise ValueError(f"it ends in the middle of line {last}: copy or export it again, or end that line")


def _without_remarks(body: dict[int, Row], pattern: Pattern, reading: Reading) -> dict[int, Row]:
    """Remove the words that follow some rows, such as "Provisional"."""
    longer = {n: row for n, row in body.items() if len(row) > pattern.width}
    remarks = [n for n, row in longer.items() if kind(row[pattern.width]) == "word"]
    if remarks:
        reading.note(f"remarks such as {body[remarks[0]][pattern.width]!r} after {len(remarks)} rows left out")
    return body | {n: body[n][: pattern.width] for n in remarks}


def _report_stray(
    sheet: Sheet, above: list[int], below: list[int], pattern: Pattern, headed: bool, reading: Reading
) -> None:
    """Say what is left out between the header and the data, and below the data."""

    def has_data(number: int) -> bool:
        row = sheet.row(number)
        numbers = sum(kind(cell) == "number" for cell in row)
        return not is_comment(row[0]) and numbers >= max(1, (pattern.width - pattern.words) / 2)

    for lines in (above, below):
        if len(stray := list(filter(has_data, lines))) > MOST_STRAY:
            raise ValueError(f"the numbers from line {stray[0]} on do not fit the table: give each table its own file")
    if headed and (stray := list(filter(has_data, above))):
        reading.guess(f"line {stray[0]} ({sheet.row(stray[0])[0][:30]!r}) is taken for part of the header")
    if footer := [n for n in below if not is_comment(sheet.row(n)[0])]:
        text = next(filter(None, sheet.row(footer[0])))[:30]
        reading.guess(f"the lines from {footer[0]} on ({text!r}) are taken for a footer, and left out")
