"""Complete the short rows of a table whose cells are separated by blanks, where only position shows an empty cell."""

import numpy as np

from snjax._io.table.sheet import WORD, Row, Sheet


def fill_short_rows(sheet: Sheet, body: dict[int, Row]) -> dict[int, Row]:
    """Give each short row its empty cells, by comparing the positions of its words with those in the full rows."""
    width = max(map(len, body.values()))
    short = [number for number, row in body.items() if len(row) < width]
    if not short:
        return body

    def spans(number: int) -> list[tuple[int, int]]:
        return [word.span() for word in WORD.finditer(sheet.lines[number - 1].expandtabs())][:width]

    full = [number for number, row in body.items() if len(row) >= width]
    places = np.array([spans(number) for number in full[:: len(full) // 200 + 1]])
    starts, ends = np.median(places, axis=0).T
    padded = any("  " in sheet.lines[number - 1].expandtabs() for number in full[:200])
    lined_up = padded and (abs(places - np.median(places, axis=0)).min(axis=2) <= 1).all(axis=1).mean() > 0.9

    def filled(number: int) -> Row:
        row, line = body[number], sheet.lines[number - 1]
        if len(single := line.split(" ")) == width and not padded:
            return single
        overlaps = np.array([np.minimum(ends, end) - np.maximum(starts, start) for start, end in spans(number)])
        columns = overlaps.argmax(axis=1)
        if lined_up and overlaps.max(axis=1).min() > 0 and (np.diff(columns) > 0).all():
            cells = dict(zip(columns.tolist(), row, strict=True))
            return [cells.get(column, "") for column in range(width)]
        if number == max(body):  # the last row may be short, as for a year that is not over
            return row
        raise ValueError(f"line {number} has {len(row)} cells where others have {width}: write NA in the empty ones")

    return body | {number: filled(number) for number in short}
