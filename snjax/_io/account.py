"""Say in a line how files were understood."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from snjax._core.arrays import Array
from snjax._io.reading import listing
from snjax._labelled.relabel import series_variables
from snjax._labelled.time_axis import has_dates, label_text


def account(data: xr.Dataset, dim: Hashable, notes: Sequence[str]) -> str:
    beside = [name for name, coord in data.coords.items() if coord.dims == (dim,) and has_dates(coord.values)]
    name = dim if dim in beside or not beside else beside[0]
    steps = f"{data.sizes[dim]:,} step{'s' * (data.sizes[dim] != 1)}"
    if name in data.coords and len(labels := data[name].values):
        write, units = writer(labels), data[name].attrs.get("units")
        ends = labels[[0, -1]] if labels.dtype.kind in "SU" else (labels.min(), labels.max())
        steps += f" of {name} from {write(ends[0])} to {write(ends[1])}" + (f" {units}" if units else "")
    else:
        steps += " in the order of the file, without dates"

    names = series_variables(data, dim)
    count = sum(data[each].size // max(data.sizes[dim], 1) for each in names)
    titles = data.series.values if names == ["value"] and "series" in data.coords else names
    parts = [steps, f"{count:,} series ({listing(titles)})"]
    if not data.chunks and (gaps := sum(int(np.count_nonzero(data[each].isnull())) for each in names)):
        parts.append(f"{gaps:,} value{'s' * (gaps > 1)} missing")
    return "; ".join([*parts, *notes])


def writer(labels: Array) -> Callable[[Any], str]:
    """Return a function that formats any of these labels with enough digits to tell it from its neighbours."""
    if labels.dtype.kind == "M":
        known = labels[~np.isnat(labels)]
        unit: Any = next(
            (each for each in ("D", "s", "ms", "us") if (known == known.astype(f"M8[{each}]")).all()), "ns"
        )
        return lambda label: str(np.datetime_as_string(label, unit))
    if labels.dtype.kind == "f" and len(steps := np.diff(np.unique(labels[np.isfinite(labels)]))):
        decimals = max(0, 2 + int(np.ceil(-np.log10(steps.min()))))
        if decimals < 16:
            return lambda label: np.format_float_positional(labels.dtype.type(label), decimals, trim="-")
    return label_text
