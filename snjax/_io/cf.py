"""What netCDF and zarr share: the CF conventions."""

import contextlib
import warnings
from collections.abc import Callable, Hashable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from snjax._api.decode import fill_attributes
from snjax._io.coordinates import with_coordinates
from snjax._io.groups import choose_group
from snjax._io.ragged import RAGGED, by_station
from snjax._io.reading import Reading
from snjax._labelled.bounds import ZONED, bounds_name, dated_by_bounds, middles

# Each kind of decoding is switched off by name, since open_groups ignores decode_cf=False.
_AS_STORED: dict[str, Any] = dict.fromkeys(
    ("mask_and_scale", "decode_times", "decode_timedelta", "concat_characters", "decode_coords"), False
)


def open_cf(path: Path, engine: str, reading: Reading, gaps: Callable[[xr.Variable], None], **how: Any) -> xr.Dataset:
    """Open a netCDF file or zarr store, and decode only its coordinates.

    The data stays packed as it is stored, because the codes for gaps refer to the stored values. The function `gaps`
    adds the format's own fill value to a variable's attributes.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xr.SerializationWarning)  # on the types that xarray picks for dates
        groups = xr.open_groups(path, engine=engine, **_AS_STORED, **how)
        raw = choose_group(groups, reading)
        for name, variable in raw.variables.items():
            if variable.dtype.kind in "iuf" and (name in raw.data_vars or _counts_time(name, variable)):
                gaps(variable)
        raw = _without_undated_steps(raw, reading)
        data = with_coordinates(_with_dates(raw), reading)
    for name, each in list(data.data_vars.items()):
        if each.dtype.kind in "iuf" and not each.attrs.keys() & RAGGED and not _is_bounds(name, data):
            data[name] = raw[name].variable.copy(deep=False)
            data[name].attrs = fill_attributes(raw.attrs) | data[name].attrs  # a file may declare one code for all
            data[name].encoding["coordinates"] = data[name].attrs.pop("coordinates", "")
    dated = dated_by_bounds(data)
    if any(
        middles(data, name) is not None
        for name in data.coords
        if name in dated.coords and bounds_name(data[name]) not in dated
    ):
        reading.note("each value dated by the middle of its time bounds, and not by their end")
    data = by_station(dated, reading)
    data.set_close(lambda: _close(groups))
    return data


def _counts_time(name: Hashable, variable: xr.Variable) -> bool:
    return variable.ndim == 1 and (name == "time" or " since " in str(variable.attrs.get("units")))


def _is_bounds(name: Hashable, data: xr.Dataset) -> bool:
    return name in map(bounds_name, data.coords.values())


def _without_undated_steps(raw: xr.Dataset, reading: Reading) -> xr.Dataset:
    """Drop the steps whose time is missing, as when a logger stops between writing a value and its time."""
    for name in [name for name in raw.dims if name in raw.variables and _counts_time(name, raw.variables[name])]:
        time = raw.variables[name]
        if time.dtype.kind in "iuf":
            fills = np.concatenate([np.ravel(time.attrs.get(each, [])) for each in ("_FillValue", "missing_value")])
            undated = np.isin(time.values, fills.astype(time.dtype)) | ~np.isfinite(time.values)
            if undated.any():
                reading.guess(f"{undated.sum():,} of the steps of {name!r} have no time, and are left out")
                raw = raw.isel({name: ~undated})
            raw = raw.assign_coords({name: raw[name].variable.copy()})
            for each in ("_FillValue", "missing_value"):  # they would turn whole numbers into floats
                raw[name].attrs.pop(each, None)
    return raw


def _with_dates(raw: xr.Dataset) -> xr.Dataset:
    """Decode the dates of one variable at a time.

    Then a variable that cannot be decoded, for units such as "months since" or an impossible time stamp, stays as
    numbers and does not keep the others from being decoded.
    """
    data = xr.decode_cf(raw, decode_timedelta=False, decode_times=False)
    for name, variable in data.variables.items():
        if isinstance(units := variable.attrs.get("units"), str) and " since " in units:
            own = [name, *filter(data.variables.__contains__, [variable.attrs.get("bounds")])]
            part = xr.Dataset({each: data.variables[each].to_base_variable().copy(deep=False) for each in own})
            with contextlib.suppress(ValueError, OverflowError):
                if ZONED.search(units) and _a_day_apart(variable):  # in UTC they could fall into another month
                    part[name].attrs["units"] = ZONED.sub(r"\1", units)
                data = data.assign(xr.decode_cf(part, decode_timedelta=False).compute().variables)
    return data


def _a_day_apart(time: xr.Variable) -> bool:
    day = {"d": 1, "h": 24, "m": 1440, "s": 86_400}.get(time.attrs["units"].strip()[0].lower(), np.inf)
    return bool(np.diff(np.unique(time.values)).min(initial=np.inf) >= 0.95 * day)


def _close(groups: Mapping[str, xr.Dataset]) -> None:
    for group in groups.values():
        group.close()
