"""Open one file, by what it holds."""

import tempfile
from pathlib import Path

import xarray as xr

from snjax._io import archive, eeg, geotiff, netcdf
from snjax._io.reading import Reading, limit_bytes
from snjax._io.table.dataset import from_cells, from_sheet
from snjax._io.table.parquet import read_parquet
from snjax._io.table.spreadsheet import is_workbook, read_workbook
from snjax._io.table.text import read_text
from snjax._io.zarr import open_zarr

_DEEPEST = 2  # archives in archives, as in a zip of .nc.gz


def open_file(path: Path, reading: Reading, alone: bool, depth: int = 0) -> xr.Dataset:
    """A table comes with `encoding["table"]`: there `var` and `dim` named columns, and have done their work."""
    if path.is_dir():
        return eeg.open_recording(path, reading) if eeg.is_recording(path) else open_zarr(path, reading)
    with path.open("rb") as file:
        signature = file.read(8)
    if not signature:
        raise ValueError("it is empty")
    if eeg.is_recording(path):
        return eeg.open_recording(path, reading)
    if signature.startswith(netcdf.SIGNATURES) or path.suffix in (".nc", ".nc4"):
        return netcdf.open_netcdf(path, signature, reading)
    if signature.startswith(geotiff.SIGNATURES):
        return geotiff.open_geotiff(path, reading, alone)

    if signature.startswith(b"PAR1"):
        table = from_cells(read_parquet(path), reading)
    elif is_workbook(path, signature):
        table = from_sheet(read_workbook(path, reading), reading)
    elif signature.startswith(archive.SIGNATURES) and depth < _DEEPEST:
        with tempfile.TemporaryDirectory(prefix="snjax-") as folder:
            inner, reading = archive.unpack(path, signature, Path(folder), reading)
            with open_file(inner, reading, alone, depth + 1) as data:
                limit_bytes(data.nbytes)
                return data.compute()
    elif reading.part is not None:
        raise ValueError("it is plain text, with no sheet, group or packed file for --part to choose")
    else:
        table = from_sheet(read_text(path, reading), reading)
    table.encoding["table"] = True
    return table
