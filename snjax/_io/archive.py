"""Unpack files that are compressed with gzip, bzip2, xz or zip."""

import bz2
import gzip
import lzma
import re
import tempfile
import zipfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

from snjax._io.reading import MOST_UNPACKED, Reading, limit_bytes
from snjax._io.table.spreadsheet import is_workbook

PAPERS = re.compile(r"read_?me|licen[cs]e|citation|metada|(\b|_)notes?\b|\.(html?|pdf|xml|json|md|png)$", re.I)
"""Matches the names of files that accompany data but hold none, such as a README or a licence."""

_STREAMS: dict[bytes, Callable[[Path], Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_GRID = re.compile(r"\.(nc4?|gri?b[12]?|tiff?)$", re.IGNORECASE)
_DEEPEST = 2  # archives in archives, as in a zip of .nc.gz


def unpack(path: Path, folder: Path, reading: Reading, depth: int = 0) -> tuple[list[Path], Reading]:
    """Unpack a compressed file into `folder`, and return the files to read. Any other file is returned as it is.

    The second result is `reading`, without its `part` if that was used to choose a file in a zip. Compression is
    recognised by the content, since the Climate Data Store sends zips under any name. If a zip holds only grids, all of
    them are returned, to make one dataset.
    """
    if depth == _DEEPEST or path.is_dir() or path.name.lower().endswith(".fif.gz"):
        return [path], reading
    with path.open("rb") as file:
        signature = file.read(8)
    if opener := next((opener for start, opener in _STREAMS.items() if signature.startswith(start)), None):
        with opener(path) as stream:
            return unpack(_copy(stream, folder, path.stem, 0), folder, reading, depth + 1)
    if not signature.startswith(b"PK\x03\x04") or is_workbook(path, signature):
        return [path], reading
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if not re.search(r"/$|(^|/)(__MACOSX|\.[^./])", name)]
        chosen = [name for name in names if not PAPERS.search(name)] if len(names) != 1 else names
        together = len(chosen) > 1 and reading.part is None and all(map(_GRID.search, chosen))
        if not together and (len(names) != 1 or reading.part == names[0]):
            chosen, reading = [reading.pick("file", names, chosen)], replace(reading, part=None)
        files: list[Path] = []
        for name in chosen:
            with archive.open(name) as stream:
                files.append(_copy(stream, folder, name, sum(each.stat().st_size for each in files)))
    return (files, reading) if together else unpack(files[0], folder, reading, depth + 1)


def _copy(stream: Any, folder: Path, name: str, used: int) -> Path:
    content = stream.read(MOST_UNPACKED + 1 - used)  # the size that an archive states may be false
    limit_bytes(used + len(content))
    target = Path(tempfile.mkdtemp(dir=folder)) / PurePosixPath(name.replace("\\", "/").replace(":", "_")).name
    target.write_bytes(content)
    return target
