"""Find the covariates that `--covariates` names: in the data's own files, or in others."""

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, Self

import xarray as xr

from snjax._io.read import open_data
from snjax._io.reading import Reading
from snjax._labelled.relabel import series_variables
from snjax._labelled.time_axis import time_dimension


class Source(NamedTuple):
    """FILE, NAME or FILE:NAME, and perhaps :LAG."""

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


def read_covariates(sources: list[Source], paths: list[Path], reading: Reading) -> dict[str, xr.DataArray]:
    """The flags for reading are meant for the data, so only its own files get them."""
    found: dict[str, xr.DataArray] = {}
    for path, name, lag in sources:
        chosen = replace(Reading() if path else reading, var=[name] if name else [], notes=[])
        data, dim = open_data([path] if path else paths, chosen)
        dim = time_dimension(data, dim)
        each = {str(variable): data[variable] for variable in series_variables(data, dim)}
        if "value" in each and "series" in data.dims:  # the columns of a table
            each = {str(column): data["value"].sel(series=column, drop=True) for column in data.series.values}
        if name and len(each) == 1:
            each = {name: each.popitem()[1]}
        found |= {f"{key}:{lag}" if lag else key: series.sortby(dim).shift({dim: lag}) for key, series in each.items()}
    return found


def without_covariates(data: xr.Dataset, sources: list[Source]) -> xr.Dataset:
    """The variables or columns that serve as covariates are not analysed."""
    names = [source.name for source in sources if source.name and not source.path]
    if names and "series" in data.indexes:
        data = data.drop_sel(series=names, errors="ignore")
    return data.drop_vars([name for name in names if name in data.data_vars])
