"""Rows of text, which every format of table is first turned into."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from snjax._io.table.cells import tidy

Row = list[str]


@dataclass(frozen=True)
class Sheet:
    """The rows that are not empty, by their numbers in the file.

    Attributes:
        separator: Of a text file; a space stands for any run of blanks.
        lines: Of a text file, for what only the place of a cell can tell.
    """

    rows: dict[int, Row]
    separator: str = ""
    lines: Sequence[str] = ()


def as_text(value: Any) -> str:
    """A typed value, written so that it can be read in one way only."""
    if isinstance(value, str):
        return tidy(value)
    if pd.isna(value) is True:
        return ""
    if isinstance(value, datetime.date):
        return (value if isinstance(value, datetime.datetime) else pd.Timestamp(value)).isoformat()
    if isinstance(value, bool) or (isinstance(value, float) and value.is_integer() and abs(value) < 1e15):
        return str(int(value))
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return f"{text}0" if re.fullmatch(r"-?\d+\.\d{3}", text) else text  # never a group of thousands


def place(cells: pd.Series | pd.DataFrame, label: object) -> str:
    """Where a row of the table stands in the file."""
    return f"{cells.index.name} {label}"
