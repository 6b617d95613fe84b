"""The unit of time that a slope is given in."""

import re
from typing import NamedTuple, get_args

import xarray as xr

from snjax._api.choices import TimeUnit
from snjax._core.arrays import Array
from snjax._core.checks import one_of
from snjax._labelled.dates import DAY
from snjax._labelled.time_axis import TimeAxis, labels_of

_DAYS = {"second": 1 / DAY, "minute": 60 / DAY, "hour": 1 / 24, "day": 1, "week": 7}
_YEARS = {"month": 1 / 12, "year": 1, "decade": 10, "century": 100, "millennium": 1000}
PERS = get_args(TimeUnit)

_IN_DAYS = _DAYS | {name: 365.25 * years for name, years in _YEARS.items()}
_SPELLINGS = {  # patterns for a coordinate's units, and the length of each unit in days
    r"ms|milliseconds?": 1e-3 / DAY,
    r"s|secs?|seconds?": 1 / DAY,
    r"min|minutes?": 60 / DAY,
    r"h|hrs?|hours?": 1 / 24,
    r"d|days?": 1,
    r"weeks?": 7,
    r"months?": 365.25 / 12,
    r"a|yrs?|years?|BP|BCE?": 365.25,
    r"ka|kyrs?|kya": 365.25e3,
    r"Ma|Myrs?|Mya": 365.25e6,
}


class Per(NamedTuple):
    """A unit of time by its name, and the time of each step of an axis in that unit."""

    name: str
    times: Array


def times_per(data: xr.DataArray | xr.Dataset, axis: TimeAxis, per: str | None) -> Per:
    one_of("per", per, (None, *PERS))
    clock = axis.clock
    if clock and clock.dates:
        per = per or "year"
        return Per(per, axis.times / _YEARS[per] if per in _YEARS else clock.ticks[axis.positions] / _DAYS[per])
    own = _own_unit(data, axis)
    if per is None or not axis.length:
        return Per(per or own, axis.times)
    for spelling, days in _SPELLINGS.items():
        if re.fullmatch(spelling, own):
            return Per(per, axis.times * days / _IN_DAYS[per])
    raise ValueError(
        f"per={per!r} needs dates or a unit of time, and {axis.coordinate!r} has neither: "
        'give it dates, or units such as "s" or "years", or leave out per'
    )


def _own_unit(data: xr.DataArray | xr.Dataset, axis: TimeAxis) -> str:
    if axis.clock is None:
        return "step"
    if labels_of(data, axis.coordinate).dtype.kind == "m":
        return "s"
    units = str(data[axis.coordinate].attrs.get("units", "")).partition(" since ")[0].strip()
    first, last = axis.clock.ticks.min(), axis.clock.ticks.max()
    if not units and axis.coordinate == "time" and first > 1 and 1500 <= last <= 2301:
        return "year"  # a record that reaches further back than those which are taken for dates
    if axis.clock.age:  # a rate is per year, not per year before present
        words = re.findall(r"[A-Za-z]+", f"{units} {axis.coordinate}")
        units = next((word for word in words if any(re.fullmatch(each, word) for each in _SPELLINGS)), units)
    return "year" if units in ("years", "BP", "BC", "BCE") else units or str(axis.coordinate)
