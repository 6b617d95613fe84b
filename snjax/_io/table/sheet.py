"""The rows of a text file or a spreadsheet, before it is known which of them make up the table."""

import csv
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from snjax._io.table.cells import as_text, tidy

Row = list[str]

WORD = re.compile(r'"[^"]*"|(?:-?\d*\.\d+|\d{4})(?=(?:-\d+\.\d+)+(?!\S))|[^ \t]+')
"""A cell of a line that blanks separate. A wide negative number may touch the number before it."""

COLUMN_WIDTH = r"\d+[sdn]"
"""A cell of the line of column widths that the USGS writes below its headers."""


@dataclass(frozen=True)
class Sheet:
    """The rows of a file, which are split into cells only on request, since a few rows show a table's layout.

    Attributes:
        records: Each row under its number in the file, either as a line of text or as a list of values.
        separator: The character between the cells of a text file. A space stands for any run of blanks.
        lines: The lines of a text file, for the rules that need the position of a cell in its line.
    """

    records: dict[int, str | list[Any]]
    separator: str = ""
    lines: Sequence[str] = ()

    def row(self, number: int) -> Row:
        """Return the cells of one row as text."""
        record = self.records[number]
        return split_line(record, self.separator) if isinstance(record, str) else [as_text(cell) for cell in record]

    def sample(self, numbers: list[int]) -> list[Row]:
        """Return up to 300 of these rows, evenly spaced. A wide table gives fewer, since its rows are slow to split."""
        width = max((len(self.row(number)) for number in numbers[len(numbers) // 2 :][:1]), default=1)
        return [self.row(number) for number in numbers[:: len(numbers) // min(300, 20 + 6000 // width) + 1]]

    def unusual_rows(self, titles: Iterable[Row] = ()) -> dict[int, Row]:
        """Return the rows that could be empty, a comment, a ruled line, or a copy of one of the `titles`.

        The others, which begin with a number or with a word that no title begins with, need not be split to know it.
        """
        words = {found[0] for title in titles if (found := re.match(r"-?\w+", " ".join(title).lstrip()))}
        is_usual = re.compile(rf'[ "]*(?!{"|".join([*words, COLUMN_WIDTH])})-?[^\W_]').match
        return {
            number: self.row(number)
            for number, record in self.records.items()
            if not is_usual(record if isinstance(record, str) else "".join(map(as_text, record[:1])))
        }


def split_line(line: str, separator: str) -> Row:
    if separator == " ":
        return [tidy(word.strip('"')) for word in WORD.findall(line)]
    return [tidy(cell) for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
