"""Open one file in the format that its content shows."""

import re
from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from snjax._io import eeg, geotiff, netcdf
from snjax._io.grib.dataset import open_grib
from snjax._io.reading import Reading
from snjax._io.table.dataset import to_dataset
from snjax._io.table.layout import find_table
from snjax._io.table.parquet import read_parquet
from snjax._io.table.spreadsheet import is_workbook, read_workbook
from snjax._io.table.text import read_text
from snjax._io.zarr import open_zarr

_BINARY = (*netcdf.SIGNATURES, *geotiff.SIGNATURES, b"PAR1", b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_GRIB = re.compile(rb"GRIB...[\x01\x02]", re.DOTALL)


def is_grib(path: Path) -> bool:
    """Say whether a GRIB message begins near the start of a file. It may follow a bulletin's heading, or padding."""
    if path.is_dir() or eeg.is_recording(path):
        return False
    with path.open("rb") as file:
        head = file.read(2**16)
    return not head.startswith(_BINARY) and bool(_GRIB.search(head))


def open_file(path: Path, reading: Reading, others: Sequence[Path]) -> xr.Dataset:
    """Open `path`, which is one of the files `others` that are read together.

    A table is marked by `encoding["table"]`, since `var` and `dim` have then been applied already.
    """
    if path.is_dir():
        return eeg.open_recording(path, reading) if eeg.is_recording(path) else open_zarr(path, reading)
    with path.open("rb") as file:
        signature = file.read(8)
    if not signature:
        raise ValueError("it is empty")
    if eeg.is_recording(path):
        return eeg.open_recording(path, reading)
    if is_grib(path):
        return open_grib([path], reading)
    if signature.startswith(netcdf.SIGNATURES) or path.suffix in (".nc", ".nc4"):
        return netcdf.open_netcdf(path, signature, reading)
    if signature.startswith(geotiff.SIGNATURES):
        return geotiff.open_geotiff(path, reading, others)

    if signature.startswith(b"PAR1"):
        table = read_parquet(path)
    elif is_workbook(path, signature):
        table = find_table(read_workbook(path, reading), reading)
    elif reading.part is not None:
        raise ValueError("it is plain text, with no sheet, group or packed file for --part to choose")
    else:
        table = find_table(read_text(path, reading), reading)
    data = to_dataset(table, reading)
    data.encoding["table"] = True
    return data
