"""Tell the rows of data from the titles above them and the notes below."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Self

from snjax._io.table.cells import Kind, is_comment, kind
from snjax._io.table.sheet import Row, Sheet
from snjax._io.table.wide import time_labels

_TOTAL = re.compile(r"(grand )?total|sum|mean|average|gesamt|mittel", re.IGNORECASE)


@dataclass(frozen=True)
class Pattern:
    """What a row of data looks like.

    Attributes:
        key: The column that best tells a row of data from other rows: one of dates, or else the first of numbers.
        words: The largest number of cells with words in a row of data.
    """

    width: int
    key: int | None
    key_kind: Kind
    words: int

    @classmethod
    def of(cls, rows: list[Row]) -> Self:
        sample = [[kind(cell) for cell in row] for row in rows if not is_comment(row[0])]
        sample = [kinds for kinds in sample if "number" in kinds or (len(kinds) > 1 and "date" in kinds)]
        if not sample:
            raise ValueError("it has no rows of numbers")
        shapes = Counter((len(kinds), kinds[0] == "word") for kinds in reversed(sample))
        shape = shapes.most_common(1)[0][0]
        typical = [kinds for kinds in sample if (len(kinds), kinds[0] == "word") == shape]
        words = max(kinds.count("word") for kinds in typical[len(typical) // 4 :])
        for wanted in ("date", "number"):
            for key, column in enumerate(zip(*typical, strict=True)):
                if column.count(wanted) > 0.6 * len(column):
                    return cls(shape[0], key, wanted, words)
        return cls(shape[0], None, "number", words)

    def surely(self, row: Row) -> bool:
        """Say whether a row is data beyond doubt."""
        if len(row) != self.width or not self.perhaps(row):
            return False
        return self.key is None or kind(row[self.key]) == self.key_kind

    def perhaps(self, row: Row) -> bool:
        """Say whether a row may be data. A faulty first or last row counts, so that it is refused and not dropped."""
        kinds = [kind(cell) for cell in row]
        words = kinds.count("word")
        if is_comment(row[0]) or words > self.words + max(1, self.width // 3):
            return False
        if self.key is None or self.key >= len(row):
            return "number" in kinds and (self.key is None or words <= self.words)
        if kinds[self.key] == "gap":
            if "number" not in kinds:
                return bool(row[self.key]) and not words
            return words <= self.words and not _TOTAL.match(row[0])
        return kinds[self.key] != "word" and (len(row) >= self.width or words <= self.words)


def find_body(sheet: Sheet, numbers: list[int], pattern: Pattern) -> tuple[int, int]:
    """Return the positions in `numbers` at which the rows of data start and stop."""

    def row(position: int) -> Row:
        return sheet.row(numbers[position])

    start = next((i for i in range(len(numbers)) if pattern.surely(row(i))), None)
    if start is None or (start == len(numbers) - 1 and time_labels(row(start))):
        raise ValueError("it has no rows of numbers")
    end = next(i for i in range(len(numbers), start, -1) if pattern.perhaps(row(i - 1)))
    while start and pattern.perhaps(row(start - 1)):
        start -= 1
    for i in range(start, min(start + 5, end - 1)):
        if _is_header(row(i), row(i + 1), pattern, first=i == start):
            return i + 1, end
    return start, end


def _is_header(row: Row, below: Row, pattern: Pattern, first: bool) -> bool:
    """Say whether a row that looks like data is a header: it holds years, counts the columns, or tops an index."""
    if time_labels(row) and not time_labels(below):
        return True
    if not first or len(row) < 2:
        return False
    names = row[1:] if row[0] == "" else row
    counts = any(names == [str(i + base) for i in range(len(names))] for base in (0, 1))
    if counts and (row[0] == "" or all("." in cell for cell in below)):
        return True
    if len(row) == 2 and len(below) >= 13 and row[0] == below[0] and row[1].isdigit():
        return True  # NOAA PSL gives the first and the last year
    return pattern.key == 0 and row[0] == "" and pattern.key_kind == "date"
