"""Find the covariates that `--covariates` names: in the data's own files, or in others."""

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, Self

import xarray as xr

from snjax._io.read import open_data
from snjax._io.reading import Reading
from snjax._io.table.wide import MONTHS_APART
from snjax._labelled.relabel import series_variables
from snjax._labelled.time_axis import TimeAxis, time_dimension


class Source(NamedTuple):
    """One argument of `--covariates` or `--weights`: FILE, NAME or FILE:NAME, which :LAG may follow."""

    path: Path | None
    name: str | None
    lag: int

    @classmethod
    def of(cls, text: str) -> Self:
        lag = None if Path(text).exists() else re.fullmatch(r"(.+):([+-]?\d+)", text)
        text, steps = (lag[1], int(lag[2])) if lag else (text, 0)
        if Path(text).exists():
            return cls(Path(text), None, steps)
        file, _, name = text.rpartition(":")
        return cls(Path(file), name, steps) if file and Path(file).exists() else cls(None, text, steps)


def read_covariates(
    sources: list[Source], data: xr.Dataset, paths: list[Path], reading: Reading
) -> dict[str, xr.DataArray]:
    """Read the covariates that `sources` name, by their names. `data` was read from the files `paths`."""
    found: dict[str, xr.DataArray] = {}
    for path, name, lag in sources:
        coordinate = "time" if f"time from {name}" in reading.notes else name  # a table's column of dates is renamed
        if name and not path and coordinate in data.coords:
            each = {name: data[coordinate]}
        else:  # the flags for reading are meant for the data, so only its own files get them
            each = _read([path] if path else paths, name, Reading() if path else reading, data)
        each = {f"{key}:{lag}" if lag else key: _delayed(series, lag) for key, series in each.items()}
        if twice := found.keys() & each.keys():
            raise ValueError(f"two covariates are named {min(twice)!r}: rename one of the columns, or leave one out")
        found |= each
    return found


def _read(paths: list[Path], name: str | None, reading: Reading, beside: xr.Dataset) -> dict[str, xr.DataArray]:
    """Read the variable or column `name` as a covariate, or without a name all that run along time.

    `beside` is the data to be analysed. Its dates and stations decide how a table of covariates is understood.
    """
    reading = replace(reading, var=[name] if name else [], notes=[])
    try:
        data, dim = open_data(paths, reading)
        if MONTHS_APART in reading.notes and any(coord.dtype.kind in "MO" for coord in beside.coords.values()):
            data, dim = open_data(paths, replace(reading, monthly=True))  # dated data needs one monthly series
            if [*data.series.values] == ["value"]:  # no column of such a table names the series, so the file does
                data = data.assign_coords(series=[paths[0].stem])
    except ValueError as error:
        hint = ". --covariates takes numbers or the data's time, so write a category as 0 and 1" if name else ""
        raise ValueError(f"{error}{hint}") from None
    dim = time_dimension(data, dim)
    data = data.assign_coords({dim: data[dim].assign_attrs(axis="T")}) if dim in data.coords else data
    each = {str(variable): data[variable] for variable in series_variables(data, dim)}
    if "value" in each and "series" in data.dims:  # the columns of a table
        if name and data.sizes["series"] > 1 and {*beside.indexes.get("series", [None])} <= {*data.series.values}:
            return {name: data["value"]}  # each station has its own
        if name and any(name in str(series).split() for series in beside.indexes.get("series", ()) if series != name):
            raise ValueError(f"each station has its own {name!r}: name the column to analyse beside it with --var")
        each = {str(column): data["value"].sel(series=column, drop=True) for column in data.series.values}
    return {name: each.popitem()[1]} if name and len(each) == 1 else each


def _delayed(series: xr.DataArray, lag: int) -> xr.DataArray:
    """Delay a series, so that each label gets the value of `lag` steps earlier. Absent dates count as steps."""
    if not lag:
        return series
    axis = TimeAxis.of(series, None, {}, true_times=True)
    return series.copy(data=axis.arrange(series.variable).shift({axis.dim: lag}).isel({axis.dim: axis.steps}).data)


def without_covariates(data: xr.Dataset, sources: list[Source]) -> xr.Dataset:
    """Drop the variables or columns that serve as covariates, so that they are not analysed themselves."""
    names = [source.name for source in sources if source.name and not source.path]
    if names and "series" in data.indexes:
        data = data.drop_sel(series=names, errors="ignore")
    return data.drop_vars([name for name in names if name in data.data_vars])
