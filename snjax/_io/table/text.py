"""Read a text file: decode it, find its separator, and divide it into rows."""

import csv
import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from charset_normalizer import from_bytes

from snjax._io.reading import MOST_CELLS, Reading, limit_cells
from snjax._io.table.cells import is_comment, kind
from snjax._io.table.sheet import Row, Sheet, split_line

_ENCODINGS = {"utf_8": 0, "cp1252": 1, "latin_1": 1, "utf_16": 2, "utf_16_le": 2, "utf_16_be": 2, "utf_32": 2}
"""The encodings that are read, with their precedence. A table has too few letters for its language to decide.
Latin-1 stands in for Windows-1252 where a file has one of the five bytes that the latter leaves undefined."""


def read_text(path: Path, reading: Reading) -> Sheet:
    _refuse_if_too_large(path)
    text = _decode(path.read_bytes(), reading).rstrip("\x1a")
    if re.match(r"\s*(<[!?a-z]|[\[{]\s*[\"{\[])", text[:200], re.IGNORECASE) and not re.match(r"<\w+>[,;\t]", text):
        raise ValueError("it is a web page, XML or JSON, and no table: download the data again, as CSV")
    lines = (text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text).split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0]):
        lines[0] = ""
    separator = declared[1] if declared else _find_separator(lines)
    return Sheet(dict(_records(lines, separator)), separator, lines)


def _refuse_if_too_large(path: Path) -> None:
    """Estimate the size from the number of lines and the width of a typical one, before the file is held in memory."""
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


def _decode(raw: bytes, reading: Reading) -> str:
    # A table has more punctuation than prose, so the threshold is set to reject no encoding for that.
    matches = from_bytes(raw, threshold=10, cp_isolation=[*_ENCODINGS], preemptive_behaviour=False)
    texts = (each for each in matches if not any(chr(code) in str(each) for code in range(9)))
    if (match := min(texts, key=lambda each: _ENCODINGS[each.encoding], default=None)) is None:
        raise ValueError("it is not netCDF, zarr, GeoTIFF, GRIB, an EEG format, a spreadsheet, Parquet or text")
    if not match.encoding.startswith("utf"):
        reading.guess("the file is not UTF-8, and is read as Windows-1252: if names look wrong, save it as UTF-8")
    return str(match)


def _records(lines: list[str], separator: str) -> Iterator[tuple[int, str | Row]]:
    """Yield the lines that are not blank, with their numbers. A row that may span lines is split here."""
    numbered = enumerate(lines, 1)
    for number, line in numbered:
        end = line.rfind('"') + 1  # just after the last quotation mark
        quotes = end and line.count('"', 0, end)
        if separator == " " or not quotes or (quotes % 2 == 0 and line[end : end + 1] in separator):
            if line and not line.isspace():
                yield number, line
        elif quotes % 2 and is_comment(line):  # a lone quotation mark in a comment must not swallow the lines below
            yield number, line.replace('"', "")
        else:
            rest = (f"{each}\n" for _, each in itertools.chain([(number, line)], numbered))
            row = next(csv.reader(rest, delimiter=separator, skipinitialspace=True))
            if any(len(re.findall(r"\n[-\d].*\d", cell)) > 1 for cell in row):
                raise ValueError(f"a quotation mark in line {number} is not closed: correct it")
            yield number, row


def _find_separator(lines: list[str]) -> str:
    """Return the first candidate that cuts a number or a date out of about as many lines as any other does."""
    filled = [line for line in lines if line[:2].isdigit() or _has_content(line)]
    count = min(200, 15 + 30_000 // max(map(len, filled), default=1))  # long lines are slow to split
    sample = [line for line in filled[:: len(filled) // count + 1] if not line.count('"') % 2]

    def score(separator: str) -> int:
        rows = (split_line(line, separator) for line in sample)
        return sum(len(row) > 1 and any(kind(cell) in ("number", "date") for cell in row) for row in rows)

    scores = {separator: score(separator) for separator in "\t;|, "}
    if _commas_are_decimal(filled):
        scores[","] = 0
    if "\t" in "".join(sample) and _tabs_only_align(sample):
        scores["\t"] = 0
    least = max(0.7 * max(scores.values()), 0.25 * len(sample), 1)
    return next((separator for separator in scores if scores[separator] >= least), ";")


def _has_content(line: str) -> bool:
    return bool(line.strip(' \t;,|"')) and not is_comment(line.lstrip())


def _commas_are_decimal(lines: list[str]) -> bool:
    """Say whether all commas are decimal marks. Those would also cut the rows into cells, but not the header."""
    header = list(itertools.takewhile(re.compile(r"(?!\s*[-+]?\d)").match, lines))
    return (
        0 < len(header) < len(lines) / 2
        and "," not in header[-1]
        and all(
            len(words := line.split()) <= len(header[-1].split())
            and all(re.fullmatch(r"[^,]+|[-+]?[\d.]+,\d+([eE][-+]?\d+)?", word) for word in words)
            for line in lines[len(header) :][:200]
        )
    )


def _tabs_only_align(lines: list[str]) -> bool:
    """Say whether spaces also separate the numbers, so that the tabs only line them up."""
    return sum(bool(re.search(r"\.\d+ +-?\d+\.\d", line)) for line in lines) > len(lines) / 2
