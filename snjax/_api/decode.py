"""Plain numbers from data that carries pint's units, or CF attributes which nothing has applied yet."""

import contextlib
import re
from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from snjax._core.arrays import Array, is_foreign, is_lazy, namespace
from snjax._core.warn import warn

_FILL = re.compile(r"_*(fill.?value|(code)?missing.?value|(gdal_)?no.?data(.?val(ue)?s?)?|data.ignore.value)", re.I)
"""The attributes that give a code for gaps: CF's two, and those of Open Data Cube, GDAL, ENVI and NASA's products."""

_OTHERS = {"valid_range", "valid_min", "valid_max", "scale_factor", "add_offset", "_Unsigned"}


def encoding_attributes(attrs: Mapping[Hashable, Any]) -> dict[Hashable, Any]:
    """Select the attributes that `decoded` applies."""
    return {name: value for name, value in attrs.items() if name in _OTHERS} | fill_attributes(attrs)


def fill_attributes(attrs: Mapping[Hashable, Any]) -> dict[Hashable, Any]:
    """Select the attributes that give a code for gaps."""
    return {name: value for name, value in attrs.items() if _FILL.fullmatch(str(name))}


def is_from(package: str, x: Any) -> bool:
    """Say whether the class of `x` comes from this package, without importing the package."""
    return any(kind.__module__.partition(".")[0] == package for kind in type(x).__mro__)


def decoded(data: xr.DataArray) -> xr.DataArray:
    """The values in the units that the attributes name, with NaN wherever the attributes mark a gap."""
    if is_from("pint", data.data):
        data = data.copy(deep=False, data=data.data.magnitude).assign_attrs(units=str(data.data.units))
    x: Any = data.data
    if data.dtype.kind not in "iuf" or not (applied := encoding_attributes(data.attrs)):
        return data
    x = _with_declared_sign(data, x)
    codes = [(name, code) for name in fill_attributes(applied) for code in _numbers(data, name).tolist()]
    fills = [_span_of(data, name, code) for name, code in codes if not np.isnan(code)]
    low, high = _limits(data)
    if fills or low > -np.inf or high < np.inf:
        blank = partial(_blanked, fills, low, high)
        x = x.map_blocks(blank, dtype=x.dtype if x.dtype.kind == "f" else float) if is_lazy(x) else blank(x)
    scale, offset = _packing(data.attrs)
    result = data.copy(deep=False, data=x if (scale, offset) == (1, 0) else x * scale + offset)
    result.attrs = {name: value for name, value in data.attrs.items() if name not in applied}
    return result


def _packing(said: Mapping[Hashable, Any]) -> tuple[float, float]:
    return float(np.ravel(said.get("scale_factor", 1))[0]), float(np.ravel(said.get("add_offset", 0))[0])


def _with_declared_sign(data: xr.DataArray, x: Array) -> Array:
    """Cast integers to the signedness that the attribute `_Unsigned` declares.

    It exists because netCDF 3 has only signed integers, and OPeNDAP only unsigned bytes.
    """
    kind = {"true": "u", "false": "i"}.get(str({**data.encoding, **data.attrs}.get("_Unsigned")).lower())
    return x.astype(f"{kind}{x.dtype.itemsize}") if kind and x.dtype.kind in "iu" and x.dtype.kind != kind else x


def _numbers(data: xr.DataArray, attribute: Hashable) -> Array:
    numbers = _with_declared_sign(data, np.ravel(data.attrs.get(attribute, [])))
    with contextlib.suppress(ValueError, TypeError):
        return numbers if numbers.dtype.kind in "iuf" else numbers.astype(float)
    return np.array([])


def _limits(data: xr.DataArray) -> tuple[float, float]:
    """The valid range, in the unit of the values as they stand."""
    both = _numbers(data, "valid_range")
    ends = (both[:1], both[1:]) if len(both) == 2 else (_numbers(data, "valid_min"), _numbers(data, "valid_max"))
    limits = np.array([end[0] if len(end) else far for end, far in zip(ends, (-np.inf, np.inf), strict=True)], float)
    values_packed = _packing(data.attrs) != (1, 0)
    scale, offset = _packing(data.attrs if values_packed else data.encoding)
    whole = np.dtype(data.dtype if values_packed else data.encoding.get("dtype", int)).kind != "f"
    # CF asks for limits in packed units, but some archives give floats in the unpacked ones.
    limits_packed = not whole or all(end.dtype.kind in "iu" for end in ends if len(end))
    if limits_packed and not values_packed and (scale, offset) != (1, 0):
        limits = (limits + whole * np.array([-0.5, 0.5])) * scale + offset  # with room for the unpacking's rounding
    elif values_packed and not limits_packed:
        limits = (limits - offset) / scale
    return float(limits.min()), float(limits.max())


def _span_of(data: xr.DataArray, attribute: Hashable, code: float) -> tuple[float, float]:
    """The least and the greatest value that stand for this code of a gap."""
    scale, offset = _packing(data.encoding)
    stored = np.dtype(data.encoding.get("dtype", float))
    # xarray unpacks integers without regard to an attribute such as nodata, which then still names the packed code.
    was_unpacked = stored.kind in "iu" and data.dtype.kind == "f" and (scale, offset) != (1, 0)
    if was_unpacked and attribute not in ("_FillValue", "missing_value") and code % 1 == 0:
        code, slack = code * scale + offset, abs(scale) / 2
    else:  # the data or the attribute may have passed through float32
        slack = 2e-7 * abs(code) if 1e15 < abs(code) < np.inf or code % 1 > 0 else 0
    return code - slack, code + slack


def _blanked(fills: list[tuple[float, float]], low: float, high: float, x: Array) -> Array:
    gaps = outside = (x < low) | (x > high)
    for least, greatest in fills:
        with np.errstate(over="ignore"):
            gaps = gaps | ((x >= least) & (x <= greatest))
    if is_foreign(x):
        return namespace(x).where(gaps, np.nan, x)
    # Codes for a gap are few. Many different values outside mean that the attribute has outlived a change of units.
    if outside.sum() > 0.1 * x.size and len(np.unique(x[outside][:10_000])) > 16:
        warn(
            f"many values lie outside the valid range in the attributes ({low:g} to {high:g}) and count as gaps: "
            "if the data has been converted since, delete valid_range, valid_min and valid_max from its attrs"
        )
    return np.where(gaps, np.nan, x) if gaps.any() or x.dtype.kind != "f" else x
