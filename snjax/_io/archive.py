"""A file inside gzip, bzip2, xz or zip."""

import bz2
import gzip
import lzma
import re
import zipfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

from snjax._io.reading import MOST_UNPACKED, Reading, limit_bytes

_STREAMS: dict[bytes, Callable[[Path], Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
SIGNATURES = (*_STREAMS, b"PK\x03\x04")
_PAPERS = re.compile(r"read_?me|licen[cs]e|citation|metada|(\b|_)notes?\b|\.(html?|pdf|xml|json|md|png)$", re.I)


def unpack(path: Path, signature: bytes, folder: Path, reading: Reading) -> tuple[Path, Reading]:
    """The unpacked file in `folder`, and the choices that are left for it."""
    if opener := next((opener for start, opener in _STREAMS.items() if signature.startswith(start)), None):
        with opener(path) as stream:
            return _copy(stream, folder / path.stem), reading
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if not re.search(r"/$|(^|/)(__MACOSX|\.[^./])", name)]
        name = names[0] if len(names) == 1 else None
        if name is None or reading.part == name:
            name = reading.pick("file", names, [name for name in names if not _PAPERS.search(name)])
            reading = replace(reading, part=None)
        with archive.open(name) as stream:
            return _copy(stream, folder / PurePosixPath(name.replace("\\", "/").replace(":", "_")).name), reading


def _copy(stream: Any, target: Path) -> Path:
    content = stream.read(MOST_UNPACKED + 1)  # the size that an archive states may be false
    limit_bytes(len(content))
    target.write_bytes(content)
    return target
