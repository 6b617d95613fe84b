"""Text files: their encoding and their separator."""

import codecs
import csv
import io
import itertools
import re
from pathlib import Path

import numpy as np

from snjax._io.reading import MOST_CELLS, Reading, limit_cells
from snjax._io.table.cells import is_comment, kind, tidy
from snjax._io.table.sheet import Row, Sheet

# A wide negative number may touch the one before it.
WORD = re.compile(r'"[^"]*"|(?:-?\d*\.\d+|\d{4})(?=(?:-\d+\.\d+)+(?!\S))|[^ \t]+')


def read_text(path: Path, reading: Reading) -> str:
    """With one kind of line end."""
    _refuse_if_too_large(path)
    text = _decode(path.read_bytes(), reading).rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _refuse_if_too_large(path: Path) -> None:
    """By the number of lines, and that of the cells in a typical one, before any of it is held in memory."""
    if path.stat().st_size <= MOST_CELLS:
        return
    lines, widths = 0, []
    with path.open("rb") as file:
        while block := file.read(2**24):
            lines += max(block.count(b"\n"), block.count(b"\r"))
            line = max(re.split(rb"[\r\n]", block[: 2**20], maxsplit=9)[:9], key=len)
            marks = max(line.count(mark) for mark in (b",", b";", b"\t", b"|"))
            widths.append(marks + 1 if marks else len(line.split()))
            limit_cells(lines, int(np.median(widths)))


def sheet_of(text: str) -> Sheet:
    lines = text.split("\n")
    if re.match(r"\s*(<[!?a-z]|[\[{]\s*[\"{\[])", text[:200], re.IGNORECASE) and not re.match(r"<\w+>[,;\t]", text):
        raise ValueError("it is a web page, XML or JSON, and no table: download the data again, as CSV")
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0]):
        lines[0] = ""
    separator = declared[1] if declared else _separator(lines)
    return Sheet({n: row for n, row in _split(lines, separator).items() if any(row)}, separator, lines)


def _split(lines: list[str], separator: str) -> dict[int, Row]:
    if separator == " ":
        return {n: [tidy(word.strip('"')) for word in WORD.findall(line)] for n, line in enumerate(lines, 1)}
    # A lone quotation mark in a comment must not swallow the lines below.
    closed = (line.replace('"', "") if is_comment(line) and line.count('"') % 2 else line for line in lines)
    reader = csv.reader(io.StringIO("\n".join(closed)), delimiter=separator, skipinitialspace=True)
    rows, first = {}, 1
    for row in reader:
        if reader.line_num > first + 1 and any(len(re.findall(r"\n[-\d].*\d", cell)) > 1 for cell in row):
            raise ValueError(f"a quotation mark in line {first} is not closed: correct it")
        rows[first], first = [tidy(cell) for cell in row], reader.line_num + 1
    return rows


def _decode(raw: bytes, reading: Reading) -> str:
    marks = [(codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF16_LE, "utf-16")]
    marked = [name for mark, name in (*marks, (codecs.BOM_UTF16_BE, "utf-16")) if raw.startswith(mark)]
    start = raw[: 2**16]
    halves = (("utf-16-le", start[1::2]), ("utf-16-be", start[::2]))
    unmarked = [name for name, half in halves if half.count(0) > 0.4 * len(start)]
    try:
        text = raw.decode([*marked, *unmarked, "utf-8-sig"][0])
    except UnicodeDecodeError:
        text = raw.decode("utf-8-sig", errors="replace")
        if 2 * text.count("\ufffd") > len(re.findall(r"[^\x00-\x7f]", text)):
            text = raw.decode("cp1252", errors="replace")
        else:  # UTF-8 but for some stray bytes, which must not change the names around them
            text = raw.decode("utf-8-sig", errors="surrogateescape")
            text = re.sub("[\udc80-\udcff]", lambda byte: bytes([ord(byte[0]) % 256]).decode("cp1252", "replace"), text)
        if not _is_binary(text):  # only names can come out wrong
            reading.guess("the file is not UTF-8, and is read as Windows-1252: if names look wrong, save it as UTF-8")
    if _is_binary(text):
        raise ValueError("it is not netCDF, zarr, GeoTIFF, GRIB, an EEG format, a spreadsheet, Parquet or text")
    return text


def _is_binary(text: str) -> bool:
    return any(chr(code) in text for code in range(9))


def _separator(lines: list[str]) -> str:
    """The first candidate that cuts a number out of about as many lines as any other does."""
    filled = [line for line in lines if line.strip(' \t;,|"') and not is_comment(line.lstrip())]
    sample = [line for line in filled[:: len(filled) // 200 + 1] if not line.count('"') % 2]

    def score(separator: str) -> int:
        rows = _split(sample, separator).values()
        return sum(len(row) > 1 and any(kind(cell) in ("number", "date") for cell in row) for row in rows)

    scores = {separator: score(separator) for separator in "\t;|, "}
    if _only_decimal_commas(filled):
        scores[","] = 0
    if "\t" in "".join(sample) and _blanks_beside_tabs(sample):
        scores["\t"] = 0
    least = max(0.7 * max(scores.values()), 0.25 * len(sample), 1)
    return next((separator for separator in scores if scores[separator] >= least), ";")


def _only_decimal_commas(lines: list[str]) -> bool:
    """They also cut a line into cells, but not its header."""
    header = list(itertools.takewhile(lambda line: not re.match(r"\s*[-+]?\d", line), lines))
    return (
        0 < len(header) < len(lines) / 2
        and "," not in header[-1]
        and all(
            len(words := line.split()) <= len(header[-1].split())
            and all(re.fullmatch(r"[^,]+|[-+]?[\d.]+,\d+([eE][-+]?\d+)?", word) for word in words)
            for line in lines[len(header) :][:200]
        )
    )


def _blanks_beside_tabs(lines: list[str]) -> bool:
    """Whether spaces too part the numbers, so that the tabs only line them up."""
    return sum(bool(re.search(r"\.\d+ +-?\d+\.\d", line)) for line in lines) > len(lines) / 2
