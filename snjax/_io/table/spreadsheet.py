"""Read Excel and OpenDocument workbooks through calamine."""

import itertools
import re
import zipfile
from pathlib import Path

from snjax._core.extras import require
from snjax._io.reading import Reading, limit_bytes, listing
from snjax._io.table.cells import kind
from snjax._io.table.extent import check_extent
from snjax._io.table.sheet import Sheet

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_ERROR = re.compile(rb"(?:<v>|<text:p>)(#[A-Z/0_]+[!?]|#N/A)<")


def is_workbook(path: Path, signature: bytes) -> bool:
    if not (signature.startswith(b"PK") and zipfile.is_zipfile(path)):
        return signature.startswith(_OLD_EXCEL)
    with zipfile.ZipFile(path) as archive:
        return bool({"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(archive.namelist()))


def read_workbook(path: Path, reading: Reading) -> Sheet:
    calamine = require("python_calamine", "io")
    errors = _check_size_and_find_errors(path) if zipfile.is_zipfile(path) else []
    with path.open("rb") as file, calamine.CalamineWorkbook.from_filelike(file) as book:
        kinds = [each for each in book.sheets_metadata if each.typ == calamine.SheetTypeEnum.WorkSheet]
        names = [each.name for each in kinds]
        shown = [each.name for each in kinds if each.visible == calamine.SheetVisibleEnum.Visible]

        def sheet(name: str) -> Sheet:
            rows = book.get_sheet_by_name(name, load_merged_cells=False).to_python(False)
            return Sheet(dict(enumerate(rows, 1)))

        sheets = {name: sheet(name) for name in shown if reading.part is None}
        name = reading.pick("sheet", names, [name for name, each in sheets.items() if _holds_series(each)])
        if errors:
            reading.guess(f"the workbook has error cells ({listing(errors)}), which are taken as empty")
        return sheets.get(name) or sheet(name)


def _holds_series(sheet: Sheet) -> bool:
    """Say whether a sheet begins with ten numbers or more. A sheet of notes may have a few."""
    rows = itertools.islice(filter(any, map(sheet.row, sheet.records)), 200)
    return sum(kind(cell) == "number" for row in rows for cell in row) >= 10


def _check_size_and_find_errors(path: Path) -> list[str]:
    """Check the size before calamine fills memory, and find the errors, which it gives as empty cells."""
    errors: set[bytes] = set()
    with zipfile.ZipFile(path) as archive:
        limit_bytes(sum(member.file_size for member in archive.infolist()))
        for name in archive.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml|content\.xml", name):
                content = archive.read(name)
                errors |= set(_ERROR.findall(content))
                check_extent(content, opendocument=name == "content.xml")
    return sorted(error.decode() for error in errors)
