"""Read the flags that say where `monitor` starts, and leave out the steps at the end that have no values yet."""

from collections.abc import Hashable
from pathlib import Path
from typing import Any

import xarray as xr

from snjax._cli.summary import say
from snjax._core.extras import require
from snjax._io.read import blaming
from snjax._labelled.time_axis import label_text, time_dimension


def starting_keywords(options: dict[str, Any]) -> dict[str, Any]:
    """Convert the values of `--history` and `--resume`, where given, to the keywords of `monitor`."""
    readers = {"history": _history, "resume": _earlier_result}
    return {name: read(options[name]) for name, read in readers.items() if name in options}  # type: ignore[operator]


def without_empty_end(data: xr.Dataset, names: list[Hashable], named: Hashable) -> xr.Dataset:
    """Cut the data off after the last step that has a value. Data without any value is returned whole.

    A table with a row for each year is blank in the months to come. The monitor must not count those as seen.
    """
    dim = time_dimension(data, named)
    stop = length = data.sizes[dim]
    while stop and all(data[name].isel({dim: stop - 1}).isnull().all() for name in names):
        stop -= 1
    if stop in (0, length):
        return data
    say(f"Left out the steps after {label_text(data[named].values[stop - 1])}, which have no values yet.")
    return data.isel({dim: slice(stop)})


def _history(given: list[Any]) -> int | list[Any]:
    if len(given) == 2:
        return given
    if len(given) == 1 and isinstance(given[0], float) and given[0].is_integer():
        return int(given[0])
    raise ValueError(
        "--history takes a number of leading values, such as 50, or the first and the last label, such as 1961 1990 or "
        f"none 2003-12-31, and not {' '.join(map(str, given))}"
    )


def _earlier_result(path: Path) -> xr.Dataset:
    engines = {".nc": ("netCDF4", "netcdf4"), ".zarr": ("zarr", "zarr")}
    if path.suffix.lower() not in engines:
        raise ValueError(
            f"--resume takes a result that monitor wrote to .nc or .zarr, not {path}: only those formats hold the "
            "monitor's state"
        )
    library, engine = engines[path.suffix.lower()]
    require(library, "io")
    with blaming(path):
        return xr.load_dataset(path, engine=engine)
