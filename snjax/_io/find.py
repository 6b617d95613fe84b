"""From the names that a user gives to files."""

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path

from snjax._io.eeg import is_recording
from snjax._io.zarr import is_zarr


def find_files(names: Iterable[str | os.PathLike[str]]) -> list[Path]:
    """Expand the patterns that the shell left alone, and folders of netCDF or GeoTIFF files."""
    paths: list[Path] = []
    for name in names:
        path = Path(name).expanduser()
        if path.is_dir() and not (is_zarr(path) or is_recording(path)):
            found = [*path.glob("*.nc"), *path.glob("*.nc4")] or [*path.glob("*.tif"), *path.glob("*.tiff")]
            if not found:
                raise ValueError(f"{path} is a folder, but no zarr store, and holds no .nc or .tif files")
        else:
            found = [path] if path.exists() else list(map(Path, glob.glob(str(path))))  # noqa: PTH207
            if not found:
                raise ValueError(f"there is no file {name}")
        paths += sorted(found, key=_by_number)
    return list(dict.fromkeys(paths))


def _by_number(path: Path) -> str:
    """So that out_2 comes before out_10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path))
