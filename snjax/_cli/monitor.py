"""The flags that say where a monitor starts."""

from pathlib import Path
from typing import Any

import xarray as xr

from snjax._core.extras import require
from snjax._io.read import blaming


def starting_keywords(options: dict[str, Any]) -> dict[str, Any]:
    """The keywords for the values of `--history` and `--resume`, where those were given."""
    readers = {"history": _history, "resume": _earlier_result}
    return {name: read(options[name]) for name, read in readers.items() if name in options}  # type: ignore[operator]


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
            f"--resume takes a result that monitor wrote to .nc or .zarr, which hold its state, not {path}"
        )
    library, engine = engines[path.suffix.lower()]
    require(library, "io")
    with blaming(path):
        return xr.load_dataset(path, engine=engine)
