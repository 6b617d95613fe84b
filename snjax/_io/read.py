"""Open a user's files as one Dataset."""

import contextlib
import os
import tempfile
from collections.abc import Hashable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from snjax._api.decode import decoded
from snjax._core.checks import one_of
from snjax._core.extras import MissingExtra, require
from snjax._io import eeg
from snjax._io.account import account
from snjax._io.archive import unpack
from snjax._io.coordinates import merge, own_coordinates, scalar_time
from snjax._io.find import find_files
from snjax._io.formats import is_grib, open_file
from snjax._io.grib.dataset import open_grib
from snjax._io.join import join
from snjax._io.reading import MOST_LOADED, Reading, limit_bytes, listing, numbers_among
from snjax._io.stations import are_stations, side_by_side
from snjax._io.table.codes import codes_in_grid
from snjax._labelled.relabel import series_variables
from snjax._labelled.time_axis import time_dimension

_SAMPLE_BYTES = 2**24

Name = str | os.PathLike[str]
Codes = str | float | Iterable[str | float]


def read(
    path_or_paths: Name | Iterable[Name],
    var: str | Iterable[str] | None = None,
    dim: Hashable | None = None,
    *,
    series: str | Iterable[str] | None = None,
    part: str | None = None,
    monthly: bool = False,
    missing: Codes | None = None,
    not_missing: Codes | None = None,
    decimal: str | None = None,
    date_format: str | None = None,
    picks: str | Iterable[str] | None = None,
    event: str | Iterable[str] | None = None,
) -> xr.Dataset:
    """Read any file that the command line reads, or several that follow each other in time.

    A table becomes the variable `value` along `series` and `time`. Data beyond 256 MB stays lazy. The attribute
    `read_as` says how the files were understood. Error messages name the flags of the command line, which are the
    keywords of this function: `--date-format` is `date_format`.

    Args:
        path_or_paths: Files, patterns, or a folder. Tables that cover the same times are read as different stations.
        var: The variables, or a table's columns. By default all that run along time.
        dim: The time dimension, or a table's time column; for a split date, as in `"YEAR,MO,DY"`.
        series: The columns that say which series a row belongs to, or `"none"`.
        part: The sheet, group, set of GRIB fields or packed file, where there are several.
        monthly: Read a row for each year, with twelve columns, as one monthly series.
        missing: Further numbers or words that mark a gap.
        not_missing: Numbers to keep as data although they look like codes for a gap, such as -99.
        decimal: The decimal mark, `"."` or `","`.
        date_format: The format of a table's dates, such as `"%d/%m/%Y"`.
        picks: A recording's channels, by name or type, or `"all"`. By default its data channels.
        event: The conditions to keep, of epochs or evoked responses. By default all.

    Returns:
        A Dataset, for the accessor `sncusum`.

    Raises:
        OSError: If a path matches no file.
        ValueError: If a file cannot be understood, or leaves a choice open. The message names the keyword for it.
        ImportError: If the format needs an extra of snjax that is not installed.

    Examples:
        >>> import iris_sample_data, snjax
        >>> snjax.read(f"{iris_sample_data.path}/A1B_north_america.nc").air_temperature.dims
        ('time', 'latitude', 'longitude')
    """
    if decimal is not None:
        one_of("decimal", decimal, (".", ","))
    reading = Reading(
        _listed(var),
        dim,
        _listed(series),
        part,
        monthly,
        _listed(missing),
        _listed(not_missing),
        decimal,
        date_format,
        _listed(picks),
        _listed(event),
    )
    return open_data(find_files(_listed(path_or_paths)), reading)[0]


def _listed(given: Any) -> list[Any]:
    return (
        [] if given is None else list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    )


@contextlib.contextmanager
def blaming(*paths: Path) -> Iterator[None]:
    """Turn any error from reading these files into a ValueError that begins "cannot read" and names the file."""
    try:
        yield
    except (MissingExtra, Warning):
        raise
    except Exception as error:
        which = f"{paths[0]}{' or a later file' if len(paths) > 1 else ''}"
        raise ValueError(f"cannot read {which}: {str(error) or type(error).__name__}") from error


def open_data(paths: Sequence[Path], reading: Reading, lazy: bool = False) -> tuple[xr.Dataset, Hashable]:
    """Return the variables to analyse, joined along time, and the name to pass to the accessor as `dim`."""
    if not paths:
        raise ValueError("there is no file to read")
    if len(paths) > 1 and any(map(eeg.is_recording, paths)):
        raise ValueError("each EEG recording has a clock of its own: give one at a time, or join them in Python")
    with contextlib.ExitStack() as files:  # lazy data opens them again
        parts, is_recording = _opened(paths, reading, files), eeg.is_recording(paths[0])
        is_table = next(iter(parts.values())).encoding.get("table")
        if not is_table and (reading.series or reading.monthly or reading.decimal or reading.date_format):
            raise ValueError("--series, --monthly, --decimal and --date-format are for tables only")
        if is_table and all(part.encoding.get("table") for part in parts.values()) and are_stations(parts):
            parts = {paths[0]: side_by_side(parts, reading)}
        elif is_table and len(parts) > 1:
            reading.note(f"{len(parts):,} tables joined as the parts of one record")
        paths = list(parts)
        if (reading.picks or reading.event) and not is_recording:
            flag = "--picks" if reading.picks else "--event"
            raise ValueError(f"{flag} is for recordings that MNE reads: choose variables or columns with --var")
        names, named = ((), "time") if is_table else (reading.var, reading.dim)
        dim = (len(paths) > 1 and scalar_time(parts.values(), named)) or time_dimension(parts[paths[0]], named)
        holders = _holders(parts, names, dim)
        size = sum(
            parts[path][name].size * max(4, parts[path][name].dtype.itemsize)
            for name in holders
            for path in holders[name]
        )
        lazy = lazy or (bool(parts[paths[0]].chunks) if is_recording else size > MOST_LOADED)
        variables = []
        for name, sources in holders.items():
            pieces = []
            for path in sources:
                with blaming(path):
                    piece = own_coordinates(parts[path], name, dim)
                    if not (is_table or is_recording):
                        piece = _with_codes(piece if lazy else piece.load(), dim, reading)
                    piece = piece.load() if not lazy else piece if is_recording and piece.chunks else _chunked(piece)
                    pieces.append(piece if is_table else _with_gaps(piece, reading))
            variables.append(
                join([each if dim in each.dims else each.expand_dims([dim]) for each in pieces], dim, reading)
            )
        data = merge(variables)
    data.attrs = {"read_as": account(data, dim, reading.notes)}
    return data, named if named in data.coords else dim


def _opened(paths: Sequence[Path], reading: Reading, files: contextlib.ExitStack) -> dict[Path, xr.Dataset]:
    """Open each file, and register it with `files` to be closed.

    The data of a compressed file is loaded at once, because its unpacked copy is temporary.
    """
    folder, found = Path(files.enter_context(tempfile.TemporaryDirectory(prefix="snjax-"))), []
    for path in paths:
        with blaming(path):
            inner, left = unpack(path, folder, reading)
        found += [(path, each, left, len(inner) > 1) for each in inner]
    parts, others = {}, tuple(each for _, each, _, _ in found)
    if len(others) > 1 and all(map(is_grib, others)):  # each field has its own labels, whichever file holds it
        with blaming(*paths):
            data = open_grib(others, found[0][2])
            if others != tuple(paths):
                limit_bytes(data.nbytes // len(others))
                data.load()
        return {paths[0]: data}
    for path, inner_path, left, among_several in found:
        name = path / inner_path.name if among_several else path
        with blaming(name):
            parts[name] = files.enter_context(open_file(inner_path, left, others))
            if inner_path != path:
                limit_bytes(parts[name].nbytes)
                parts[name].load()
    return parts


def _holders(parts: dict[Path, xr.Dataset], names: Sequence[str], dim: Hashable) -> dict[Hashable, list[Path]]:
    """The variables to analyse, and the files that hold each."""
    found: dict[Hashable, list[Path]] = {}
    for path, part in parts.items():
        if dim not in part.dims and dim not in part.coords:
            raise ValueError(f"{path} has no dimension {dim!r}, as {next(iter(parts))} has")
        if dim not in part.dims:  # a file of one step: use dummy variables, so that no values are read
            part = xr.Dataset({name: ([dim], np.zeros(1, each.dtype)) for name, each in part.items()})
        for name in series_variables(part, dim):
            found.setdefault(name, []).append(path)
    if unknown := [name for name in names if name not in found]:
        raise ValueError(f"no variable {unknown[0]!r} runs along {dim!r}; these do: {listing(found, 100)}")
    return {name: found[name] for name in names or found}


def _with_codes(variable: xr.DataArray, dim: Hashable, reading: Reading) -> xr.DataArray:
    """Find undeclared codes for gaps, such as -999, and add them to the variable's `missing_value`.

    A large variable is judged by a sample of its time steps.
    """
    if variable.dtype.kind not in "if" or not variable.size:
        return variable
    steps = -(-variable.nbytes // _SAMPLE_BYTES)
    steps += steps > 1 and not (steps % 2 and steps % 3)  # so that the sample covers more than one season
    sample = variable.isel({dim: slice(None, None, steps)}, missing_dims="ignore")
    packing = ("scale_factor", "add_offset", "valid_range", "valid_min", "valid_max")
    stored = sample.compute().drop_attrs().assign_attrs({k: v for k, v in sample.attrs.items() if k not in packing})
    if codes := codes_in_grid(
        decoded(stored).values, str(variable.name), variable.encoding.get("suspected_code"), reading
    ):
        declared = np.ravel(variable.attrs.get("missing_value", [])).tolist()
        return variable.assign_attrs(missing_value=[*declared, *codes])
    return variable


def _with_gaps(variable: xr.DataArray, reading: Reading) -> xr.DataArray:
    """Unpack a variable, and put NaN wherever its attributes or the user's `missing` mark a gap."""
    if variable.attrs.keys() & {"valid_range", "valid_min", "valid_max"}:
        reading.note("values outside the valid range taken as missing")
    variable = decoded(variable)
    variable.encoding = {}
    if codes := numbers_among(reading.missing):
        reading.note(f"{listing(f'{code:g}' for code in codes)} taken as missing")
        variable = decoded(variable.assign_attrs(missing_value=codes))
    return variable


def _chunked(variable: xr.DataArray) -> xr.DataArray:
    """Make a variable lazy, in dask chunks that are whole multiples of the chunks in the file."""
    stored = variable.encoding.get("preferred_chunks") or dict.fromkeys(variable.dims[:1], 1)
    previous = tuple(stored.get(dim, size) for dim, size in variable.sizes.items())
    sizes = require("dask.array.core", "io").normalize_chunks(
        "auto", variable.shape, limit=2**26, dtype=variable.dtype, previous_chunks=previous
    )
    return variable.chunk(dict(zip(variable.dims, sizes, strict=True)))
