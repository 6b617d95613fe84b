"""Open a user's files as one Dataset."""

import contextlib
import glob
from collections.abc import Hashable, Iterator, Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from snjax._core.extras import MissingExtra, require
from snjax._io import eeg, netcdf
from snjax._io.table.read import open_table
from snjax._io.zarr import is_zarr, open_zarr
from snjax._labelled.relabel import series_variables
from snjax._labelled.time_axis import time_dimension

MOST_LOADED = 2**28
"""Bytes. More than this is streamed through dask."""


def find_files(names: Sequence[str]) -> list[Path]:
    """Expand the patterns that the shell left alone, and folders of netCDF files."""
    paths: list[Path] = []
    for name in names:
        path = Path(name)
        if path.is_dir() and not is_zarr(path):
            found = sorted(path.glob("*.nc"))
            if not found:
                raise ValueError(f"{path} is a folder, but no zarr store, and holds no .nc files")
        else:
            found = [path] if path.exists() else sorted(map(Path, glob.glob(name)))  # noqa: PTH207
            if not found:
                raise ValueError(f"there is no file {name}")
        paths += found
    return list(dict.fromkeys(paths))


@contextlib.contextmanager
def reading(*paths: Path) -> Iterator[None]:
    """Name the file in whatever a format's library raises for a damaged one."""
    try:
        yield
    except MissingExtra:
        raise
    except Exception as error:
        which = f"{paths[0]}{' or a later file' if len(paths) > 1 else ''}"
        raise ValueError(f"cannot read {which}: {error or type(error).__name__}") from error


def open_data(
    paths: Sequence[Path], names: Sequence[str] | None, dim: Hashable | None, lazy: bool
) -> tuple[xr.Dataset, Hashable]:
    """The variables to analyse, joined along time, and the time dimension."""
    if len(paths) > 1 and any(map(eeg.is_recording, paths)):
        raise ValueError("each EEG recording has a clock of its own: give one at a time")
    parts = [_open(path, names, dim) for path in paths]
    if _is_table(paths[0]):  # there the flags named columns, and have done their work
        names, dim = None, "time"
    dim = time_dimension(parts[0], dim)
    for path, part in zip(paths, parts, strict=True):
        if dim not in part.dims:
            raise ValueError(f"{path} has no dimension {dim!r}, as {paths[0]} has")
    available = list(dict.fromkeys(name for part in parts for name in series_variables(part, dim)))
    if unknown := [name for name in names or () if name not in available]:
        raise ValueError(f"no variable {unknown[0]!r} runs along {dim!r}; these do: {', '.join(map(str, available))}")

    wanted = {name: [i for i, part in enumerate(parts) if name in part] for name in names or available}
    lazy = lazy or sum(parts[i][name].nbytes for name, holders in wanted.items() for i in holders) > MOST_LOADED
    variables = []
    for name, holders in wanted.items():
        pieces = []
        for i in holders:
            with reading(paths[i]):
                pieces.append(netcdf.without_default_fill(_chunked(parts[i][name]) if lazy else parts[i][name].load()))
        variables.append(_joined(pieces, dim))
    try:
        return xr.merge(variables, join="exact", compat="override"), dim
    except ValueError:
        raise ValueError("the files' variables have different coordinates: choose one with --var") from None


def _is_table(path: Path) -> bool:
    return path.is_file() and not (eeg.is_recording(path) or netcdf.is_netcdf(path) or path.suffix in (".nc", ".nc4"))


def _open(path: Path, names: Sequence[str] | None, dim: Hashable | None) -> xr.Dataset:
    with reading(path):
        if path.is_dir():
            return open_zarr(path)
        if not path.stat().st_size:
            raise ValueError("it is empty")
        if eeg.is_recording(path):
            return eeg.open_recording(path)
        return open_table(path, names, dim) if _is_table(path) else netcdf.open_netcdf(path)


def _chunked(variable: xr.DataArray) -> xr.DataArray:
    """In chunks that are whole multiples of the file's own."""
    stored = variable.encoding.get("preferred_chunks") or dict.fromkeys(variable.dims[:1], 1)
    previous = tuple(stored.get(dim, size) for dim, size in variable.sizes.items())
    sizes = require("dask.array.core", "io").normalize_chunks(
        "auto", variable.shape, limit=2**26, dtype=variable.dtype, previous_chunks=previous
    )
    return variable.chunk(dict(zip(variable.dims, sizes, strict=True)))


def _joined(pieces: list[xr.DataArray], dim: Hashable) -> xr.DataArray:
    if len(pieces) == 1:
        return pieces[0]
    name = pieces[0].name
    if len(units := {str(piece.attrs.get("units")) for piece in pieces}) > 1:
        raise ValueError(f"{name} has different units in the files ({', '.join(sorted(units))}): convert them first")
    try:
        if dim in pieces[0].indexes:
            pieces = sorted(pieces, key=lambda piece: piece.indexes[dim].min())
        whole = xr.concat(pieces, dim, coords="minimal", compat="override", join="exact")
    except (ValueError, TypeError) as error:
        raise ValueError(f"{name} has another grid or calendar in one of the files: give them one at a time") from error
    if dim in whole.indexes and np.mean(whole.indexes[dim].duplicated()) > 0.25:
        raise ValueError(f"the files hold {name} for the same times, so they cannot be joined: give them one at a time")
    return whole
