"""Find the weights that `--weights` names: the cells' areas, or a variable in the data's own file or in another."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd
import xarray as xr

from snjax._cli.covariates import Source
from snjax._io.formats import open_file
from snjax._io.read import blaming
from snjax._io.reading import Reading, listing
from snjax._labelled.areas import cell_areas
from snjax._labelled.time_axis import label_text, time_dimension
from snjax._labelled.weights import named_weights

GRIDDED = (".nc", ".nc4", ".zarr")


def weights_source(text: str) -> Source:
    source = Source(None, text, 0) if text == "area" else Source.of(text)
    if source.lag:
        raise ValueError(f"--weights takes area, NAME, FILE or FILE:NAME, and no delay as in {text!r}")
    return source


def read_weights(source: Source, data: xr.Dataset, first: Path, reading: Reading, joint: Sequence[str]) -> xr.DataArray:
    """Read the weights that `--weights` names for the series of `data`.

    The data's `first` file may be opened again, because variables without a time dimension were not read from it.
    """
    if not joint:
        raise ValueError(
            "--weights applies to the series of a region: name the dimension of those series too, with --joint"
        )
    if source.path and source.path.suffix not in GRIDDED:
        return _from_table(source.path, source.name, data, joint)
    if not source.path and (source.name in data.coords or first.suffix not in GRIDDED):
        weights: xr.DataArray = named_weights(source.name, data)
        return weights
    path = source.path or first
    with blaming(path):
        whole = open_file(path, Reading() if source.path else replace(reading, notes=[]), [path])
    with whole:
        if not source.path and source.name == "area" and (areas := cell_areas(whole)) is not None:
            return areas
        names = [name for name, each in whole.items() if each.ndim and {*each.dims} <= {*data.dims}]
        names = [name for name in names if source.name in (None, name)] if source.name in (None, *names) else []
        if len(names) != 1:
            said = f"no variable {source.name!r}" if source.name else "no single variable"
            grid = " and no grid with latitudes" * (source.name == "area" and not source.path)
            raise ValueError(f"{path} has {said} for the weights{grid}: give FILE:NAME; it has {listing(whole)}")
        return whole[names[0]].load()


def _from_table(path: Path, name: str | None, data: xr.Dataset, joint: Sequence[str]) -> xr.DataArray:
    """Read weights from a CSV file with a header, the series' labels in its first column and weights in another."""
    if len(joint) > 1:
        raise ValueError("a table holds the weights along one dimension: for several, give a netCDF file")
    with blaming(path):
        table = pd.read_csv(path, dtype=str, index_col=0, skipinitialspace=True)
        if name not in table and (name or table.shape[1] != 1):
            raise ValueError(f"name the column of the weights as FILE:NAME, one of: {listing(table.columns) or 'none'}")
        column = table[name or table.columns[0]].astype(float)
    labels = data[time_dimension(data, joint[0]) if joint[0] in data.dims else joint[0]]
    by_label = dict(zip(map(str, column.index), column, strict=True))
    if len(by_label) < len(column):
        raise ValueError(f"{path} lists a series twice: give each one weight")
    if lacking := [each for each in map(label_text, labels.values) if each not in by_label]:
        raise ValueError(f"{path} has no weight for {listing(lacking)}: give a weight of 0 to leave a series out")
    return xr.DataArray([by_label[label_text(each)] for each in labels.values], dims=labels.dims, name=column.name)
