"""Measure a workbook's sheets in their XML, since calamine fills in every cell up to the farthest that has a value."""

import re
from dataclasses import dataclass
from xml.parsers import expat

from snjax._io.reading import limit_cells

_MOST_SPARSE = 2**22
"""A sheet may span more cells than this only if at least one in a hundred has a value."""

_EXCEL_CELL = re.compile(rb"""<(?:\w+:)?c (?:[^>]*? )?r=["']([A-Z]+)(\d+)[^>]*(?<!/)>""")
_TABLE = "urn:oasis:names:tc:opendocument:xmlns:table:1.0 "
_OFFICE = "urn:oasis:names:tc:opendocument:xmlns:office:1.0 "


def check_extent(content: bytes, opendocument: bool) -> None:
    """Refuse a sheet that would not fit in memory."""
    for sheet in _opendocument_sheets(content) if opendocument else [_excel_sheet(content)]:
        if sheet.rows * sheet.columns > max(_MOST_SPARSE, 100 * sheet.filled):
            raise ValueError(
                f"it is too large for a table: a sheet with {sheet.filled:,} values reaches to row {sheet.rows:,} and "
                f"column {sheet.columns:,}. Delete the stray cells that lie far from the data"
            )
        limit_cells(sheet.rows, sheet.columns)


@dataclass
class _Extent:
    """The last row and the last column that have a value, and the number of cells that have one."""

    rows: int = 0
    columns: int = 0
    filled: int = 0


def _excel_sheet(content: bytes) -> _Extent:
    cells = _EXCEL_CELL.findall(content)
    letters = max({column for column, _ in cells}, key=lambda column: (len(column), column), default=b"")
    width = sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))
    return _Extent(max((int(row) for _, row in cells), default=0), width, len(cells))


def _opendocument_sheets(content: bytes) -> list[_Extent]:
    """OpenDocument gives no addresses. It writes a run of equal rows or cells once, with its length."""
    sheets: list[_Extent] = []
    row = column = height = 0

    def enter(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, column, height
        if tag == f"{_TABLE}table":
            sheets.append(_Extent())
            row = 0
        elif tag == f"{_TABLE}table-row":
            height = int(attributes.get(f"{_TABLE}number-rows-repeated", 1))
            row, column = row + height, 0
        elif tag in (f"{_TABLE}table-cell", f"{_TABLE}covered-table-cell"):
            width = int(attributes.get(f"{_TABLE}number-columns-repeated", 1))
            column += width
            if any(name.startswith((_OFFICE, f"{_TABLE}formula")) for name in attributes):
                sheets[-1] = _Extent(row, max(column, sheets[-1].columns), sheets[-1].filled + height * width)

    parser = expat.ParserCreate(namespace_separator=" ")
    parser.StartElementHandler = enter
    parser.Parse(content, True)
    return sheets
