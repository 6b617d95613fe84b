"""From the rows of a sheet to a table of cells under their names."""

import re
from dataclasses import replace

import pandas as pd

from snjax._io.reading import Reading, limit_cells
from snjax._io.table.aligned import fill_short_rows
from snjax._io.table.body import Pattern, find_body
from snjax._io.table.cells import is_comment, kind
from snjax._io.table.codes import is_code
from snjax._io.table.header import find_header
from snjax._io.table.sheet import Row, Sheet

_RULE = re.compile(r"[-=_+:]{4,}|\d+[sdn]|")  # a line drawn across the table, or one of column widths (USGS)
MOST_STRAY = 15  # rows of numbers above or below a table; more than that are another table


def find_table(sheet: Sheet, reading: Reading) -> tuple[pd.DataFrame, Reading]:
    """The cells as text, indexed by their lines; and the choices, with any code for gaps that the file declares.

    `attrs["headers"]` has the lines at which the header comes again.
    """
    pattern = Pattern.of(list(sheet.rows.values()))
    numbers = [n for n, row in sheet.rows.items() if pattern.width == 1 or not all(map(_RULE.fullmatch, row))]
    rows = [sheet.rows[n] for n in numbers]
    span = find_body(rows, pattern)
    start, end = span.start, span.stop
    if pattern.width > 2 and len(span) > 1 and sum(map(bool, rows[end - 1])) == 1 and is_code(rows[end - 1][0]):
        end -= 1  # NOAA PSL closes with its code
        reading = replace(reading, missing=[*reading.missing, rows[end][0]])

    titles = {tuple(row) for row in rows[:start]}  # files that were pasted together repeat them
    body = {n: sheet.rows[n] for n in numbers[start:end]}
    body = {n: row for n, row in body.items() if not is_comment(row[0]) and tuple(row) not in titles}
    _refuse_if_cut(sheet, body)
    if sheet.separator == " ":
        body = _without_remarks(body, pattern, reading)
        body = fill_short_rows(sheet, body, max(map(len, body.values())))
    limit_cells(len(body), width := max(map(len, body.values())))
    filled = [row + [""] * (width - len(row)) for row in body.values()]
    cells = pd.DataFrame(filled, pd.Index(body, name="line" if sheet.lines else "row"), dtype=object)

    share = (cells != "").mean()
    used = list(cells.columns[share > 0.05]) or list(cells.columns)
    line, names = find_header(sheet, numbers[:start], next(iter(body)), filled[0], used) or (0, [])
    if not names and start and sheet.separator == " " and len(rows[start - 1]) > 2:
        reading.note(f"line {numbers[start - 1]} has no name for each column, so they are numbered")
    _report_stray(sheet, [n for n in numbers[:start] if n > line], numbers[end:], pattern, bool(names), reading)
    table = _named(cells, names, share)
    table.attrs["headers"] = [n for n in numbers[start:end] if line and sheet.rows[n] == sheet.rows[line]]
    return table, reading


def unique(names: list[str]) -> list[str]:
    counts = pd.Series(names).groupby(names).cumcount()
    return [f"{name} ({count + 1})" if count else name for name, count in zip(names, counts, strict=True)]


def _named(cells: pd.DataFrame, names: Row, share: pd.Series) -> pd.DataFrame:
    names = [" ".join(name.split()) for name in names]
    for column in cells.columns[len(names) :] if names else ():
        stray = cells[column][cells[column] != ""]
        if len(stray) and share[column] < 0.5 and (stray.map(kind) == "number").any():
            raise ValueError(f"{cells.index.name} {stray.index[0]} has more cells than the header: correct it")
    cells = cells.reindex(columns=range(max(len(names), cells.shape[1])), fill_value="").astype(object)
    names += [""] * (cells.shape[1] - len(names))
    kept = [i for i, name in enumerate(names) if name or share.get(i, 0)]
    named = unique([names[i] or f"column {i + 1 - kept[0]}" for i in kept])
    return cells[kept].set_axis(pd.Index(named, dtype=object), axis=1)


def _refuse_if_cut(sheet: Sheet, body: dict[int, Row]) -> None:
    *earlier, last = body
    if earlier and last == len(sheet.lines) and len(body[last]) < min(len(body[n]) for n in earlier):
        raise ValueError(f"it ends in the middle of line {last}: copy or export it again, or end that line")


def _without_remarks(body: dict[int, Row], pattern: Pattern, reading: Reading) -> dict[int, Row]:
    """Without the words that follow some rows, such as "Provisional"."""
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
        row = sheet.rows[number]
        numbers = sum(kind(cell) == "number" for cell in row)
        return not is_comment(row[0]) and numbers >= max(1, (pattern.width - pattern.words) / 2)

    for lines in (above, below):
        if len(stray := list(filter(has_data, lines))) > MOST_STRAY:
            raise ValueError(f"the numbers from line {stray[0]} on do not fit the table: give each table its own file")
    if headed and (stray := list(filter(has_data, above))):
        reading.guess(f"line {stray[0]} ({sheet.rows[stray[0]][0][:30]!r}) is taken for part of the header")
    if footer := [n for n in below if not is_comment(sheet.rows[n][0])]:
        text = next(filter(None, sheet.rows[footer[0]]))[:30]
        reading.guess(f"the lines from {footer[0]} on ({text!r}) are taken for a footer, and left out")
