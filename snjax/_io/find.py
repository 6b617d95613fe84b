"""Turn the names, patterns and folders that a user gives into a list of files."""

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path

from snjax._io.archive import PAPERS
from snjax._io.eeg import is_recording
from snjax._io.zarr import is_zarr

_GRIDS = ((".nc", ".nc4"), (".tif", ".tiff"), (".grib", ".grib1", ".grib2", ".grb", ".grb1", ".grb2"))
_TABLES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xls", ".ods", ".parquet")


def find_files(names: Iterable[str | os.PathLike[str]]) -> list[Path]:
    """Expand the patterns that the shell left alone, and folders of one kind of file."""
    paths: list[Path] = []
    for name in names:
        path = Path(name).expanduser()
        if path.is_dir() and not (is_zarr(path) or is_recording(path)):
            files = [each for each in path.iterdir() if each.is_file() and not each.name.startswith((".", "~$"))]
            tables = [each for each in files if each.suffix.lower() in _TABLES and not PAPERS.search(each.name)]
            found = next(filter(None, ([f for f in files if f.suffix.lower() in kind] for kind in _GRIDS)), tables)
            if not found:
                raise ValueError(
                    f"{path} is a folder, but no zarr store, and holds no .nc, .tif or .grib files and no tables"
                )
        else:
            found = [path] if path.exists() else list(map(Path, glob.glob(str(path))))  # noqa: PTH207
            if not found:
                raise ValueError(f"there is no file {name}")
        paths += sorted(found, key=_by_number)
    return list(dict.fromkeys(paths))


def _by_number(path: Path) -> str:
    """Return a key that sorts the numbers in a path by their value, so that out_2 comes before out_10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path))
