"""Open one file, by what it holds."""

from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from snjax._io import eeg, geotiff, grib, netcdf
from snjax._io.reading import Reading
from snjax._io.table.dataset import from_sheet, from_table
from snjax._io.table.large import read_clean
from snjax._io.table.parquet import read_parquet
from snjax._io.table.spreadsheet import is_workbook, read_workbook
from snjax._io.table.text import read_text, sheet_of
from snjax._io.zarr import open_zarr


def open_file(path: Path, reading: Reading, others: Sequence[Path]) -> xr.Dataset:
    """One of these `others`. A table comes with `encoding["table"]`: there `var` and `dim` have done their work."""
    if path.is_dir():
        return eeg.open_recording(path, reading) if eeg.is_recording(path) else open_zarr(path, reading)
    with path.open("rb") as file:
        signature = file.read(8)
    if not signature:
        raise ValueError("it is empty")
    if eeg.is_recording(path):
        return eeg.open_recording(path, reading)
    if signature.startswith(grib.SIGNATURE) and signature[7:] in (b"\x01", b"\x02"):
        return grib.open_grib(path, reading)
    if signature.startswith(netcdf.SIGNATURES) or path.suffix in (".nc", ".nc4"):
        return netcdf.open_netcdf(path, signature, reading)
    if signature.startswith(geotiff.SIGNATURES):
        return geotiff.open_geotiff(path, reading, others)

    if signature.startswith(b"PAR1"):
        table = from_table(read_parquet(path, reading), reading)
    elif is_workbook(path, signature):
        table = from_sheet(read_workbook(path, reading), reading)
    elif reading.part is not None:
        raise ValueError("it is plain text, with no sheet, group or packed file for --part to choose")
    else:
        clean = read_clean(text := read_text(path, reading), reading)
        table = from_table(clean, reading) if clean else from_sheet(sheet_of(text), reading)
    table.encoding["table"] = True
    return table
