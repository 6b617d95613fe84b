"""What netCDF and zarr share: the CF conventions."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from snjax._io.coordinates import with_coordinates
from snjax._io.groups import choose_group
from snjax._io.reading import Reading

DEFAULT_FILL = 9.969209968386869e36  # what netCDF puts in floats that were never written
# One by one, since open_groups ignores decode_cf=False.
_AS_STORED: dict[str, Any] = dict.fromkeys(
    ("mask_and_scale", "decode_times", "decode_timedelta", "concat_characters", "decode_coords"), False
)


def open_cf(path: Path, engine: str, reading: Reading, **how: Any) -> xr.Dataset:
    """With its coordinates decoded. The data stays as it is stored, since gaps are declared in those terms."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xr.SerializationWarning)  # on the types that xarray picks for dates
        groups = xr.open_groups(path, engine=engine, **_AS_STORED, **how)
        raw = choose_group(groups, reading)
        try:
            data = xr.decode_cf(raw, decode_timedelta=False)
        except (ValueError, OverflowError):  # such as "months since"
            data = xr.decode_cf(raw, decode_timedelta=False, decode_times=False)
        data = with_coordinates(data)
    for name, variable in list(data.data_vars.items()):
        if variable.dtype.kind in "iuf":
            stored = raw[name].variable.copy(deep=False)
            stored.encoding = {**stored.encoding, "coordinates": stored.attrs.pop("coordinates", "")}
            if stored.dtype.kind == "f":
                stored.attrs.setdefault("_FillValue", DEFAULT_FILL)
            data[name] = stored
    data.set_close(lambda: _close(groups))
    return data


def _close(groups: Mapping[str, xr.Dataset]) -> None:
    for group in groups.values():
        group.close()
