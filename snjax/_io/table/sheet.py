"""The rows of a text file or a spreadsheet, before it is known which of them make up the table."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from snjax._io.table.cells import as_text, tidy

Row = list[str]

WORD = re.compile(r'"[^"]*"|(?:-?\d*\.\d+|\d{4})(?=(?:-\d+\.\d+)+(?!\S))|[^ \t]+')
"""A cell of a line that blanks separate. A wide negative number may touch the number before it."""


@dataclass(frozen=True)
class Sheet:
    """A line is split into cells only on request, since the layout of a large table shows in a few of its rows.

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

    @cached_property
    def beginnings(self) -> dict[int, str]:
        """The start of the first cell of each row that is not empty. It shows most rows to be no comment or title."""
        first = re.compile(r'\s*"?(\S*)' if self.separator == " " else f'[ "]*([^"{re.escape(self.separator)}]*)').match
        beginnings = {
            number: tidy(first(record)[1]) if isinstance(record, str) else as_text(record[0])  # type: ignore[index]
            for number, record in self.records.items()
        }
        return {number: beginning for number, beginning in beginnings.items() if beginning or any(self.row(number))}


def split_line(line: str, separator: str) -> Row:
    if separator == " ":
        return [tidy(word.strip('"')) for word in WORD.findall(line)]
    return [tidy(cell) for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
