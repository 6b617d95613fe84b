"""List the fields of GRIB files, with the labels that tell them apart, and read one field."""

import datetime
import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from snjax._core.arrays import Array
from snjax._core.extras import require

KINDS = ["typeOfLevel", "stepType", "dataType", "centre", "origin", "wavelength", "units", "grid"]
"""GRIB keys that separate variables: fields that differ in one of them are never parts of one variable."""

DIMENSIONS = [
    "number",
    "level",
    "directionNumber",
    "frequencyNumber",
    "constituentType",
    "aerosolType",
    "derivedForecast",
    "percentileValue",
    "forecastProbabilityNumber",
    "hour",
]
"""GRIB keys that become a dimension of a variable if its fields differ in them."""

VERSIONS = [
    "hours",
    "stream",
    "expver",
    "system",
    "method",
    "paramId",
    "bottomLevel",
    "typeOfEnsembleForecast",
    "stepRange",
]
"""GRIB keys that may change along a record. They separate only fields whose other labels are all the same."""

_DERIVED = {"grid", "hour", "hours"}
_SECONDS = {0: 60, 1: 3600, 2: 86_400, 10: 10_800, 11: 21_600, 12: 43_200, 13: 1, 14: 900, 15: 1800}
_MONTHS = {3: 1, 4: 12, 5: 120, 6: 360, 7: 1200}  # both by the code of a unit of time


def list_fields(paths: Sequence[Path]) -> pd.DataFrame:
    """Return a row for each field, with its `path`, `offset` and `name`, the keys above, and three times.

    `run` is the start of the forecast. The values hold from `begin` to `end`, which are equal for an instant.
    """
    cfgrib, eccodes = require("cfgrib", "grib"), require("eccodes", "grib")
    rows = []
    grids: dict[str, str] = {}
    for path in paths:
        try:
            for offset, message in cfgrib.FileStream(str(path), errors="raise").items():
                if (section := message["md5GridSection"]) not in grids:
                    grids[section] = _places(message)
                rows.append({"path": str(path), "offset": offset, "grid": grids[section]} | _labels(message))
        except (eccodes.CodesInternalError, EOFError) as error:
            which = path.name if len(paths) > 1 else "it"
            raise ValueError(f"{which} is damaged or cut short ({error}): copy or download it again") from error
    fields = pd.DataFrame(rows).astype(dict.fromkeys(("run", "begin", "end"), "M8[s]"))
    # The hour labels a monthly mean only where a month has several. Elsewhere it is an accident of the encoding.
    hours = fields.groupby(["name", "stream", "begin"]).hour.transform("nunique")
    by_hour = hours.groupby([fields["name"], fields.stream]).transform("max") > 1
    return fields.assign(grid=pd.factorize(fields.grid)[0] + 1, hour=fields.hour * by_hour)


def _labels(message: Any) -> dict[str, Any]:
    row = {key: message.get(f"{key}:str", "") for key in (*KINDS, *VERSIONS) if key not in _DERIVED}
    row |= {key: message.get(f"{key}:int", 0) for key in DIMENSIONS if key not in _DERIVED}
    row |= {"name": _name(message), "level": message.get("level:float", 0.0), "hour": 0}
    if row["dataType"] in ("cf", "pf", "cp"):  # the control run is the member with the number 0
        row["dataType"] = "ensemble"
    run, begin, end = _times(message)
    # ECMWF's monthly means declare no interval, and name their month in a key of their own.
    if message.get("verifyingMonth"):  # of a seasonal forecast, whose members may start on different days
        begin = _date(100 * message["verifyingMonth"] + 1)
        run, end = _date(message["indexingDate"]) if message.get("indexingDate") else run, _after(begin, 1, 3)
    elif message.get("monthlyVerificationDate"):  # of a reanalysis, which may have one for each hour of the day
        row["hour"] = end.hour
        run = begin = _date(message["monthlyVerificationDate"]).replace(day=1)
        end = _after(begin, 1, 3)
    return row | {"run": run, "begin": begin, "end": end, "hours": f"{(end - begin).total_seconds() / 3600:g}"}


def _name(message: Any) -> str:
    """The name that cfgrib gives. Parameters that ecCodes does not know are told apart by their codes."""
    if known := [name for name in (message["cfVarName"], message["shortName"]) if name not in ("unknown", "~")]:
        return str(known[0])
    keys = ("table2Version", "indicatorOfParameter", "discipline", "parameterCategory", "parameterNumber")
    return "_".join(["unknown", *(str(message[f"{key}:int"]) for key in keys if message.get(key) is not None)])


def _times(message: Any) -> tuple[datetime.datetime, datetime.datetime, datetime.datetime]:
    """Return the start of the forecast, and the two ends of the interval that the field declares."""
    run, unit = _date(message["dataDate:int"], message["dataTime"]), message.get("indicatorOfUnitOfTimeRange:int", 1)
    if message["edition"] == 1 and unit in _MONTHS:  # ecCodes would count every month as 30 days
        last = "P2" if message["timeRangeIndicator"] in (2, 3, 4, 5) else "P1"
        return run, _after(run, message["P1"], unit), _after(run, message[last], unit)
    if message["edition"] == 1:
        begin = _after(run, message["startStep:int"], message["stepUnits:int"])
        return run, begin, _after(run, message["endStep:int"], message["stepUnits:int"])
    begin = end = _after(run, message.get("forecastTime", 0), unit)
    if message.get("lengthOfTimeRange") is not None:
        lengths, units = (
            np.ravel(message[f"{key}:int"]) for key in ("lengthOfTimeRange", "indicatorOfUnitForTimeRange")
        )
        # Of nested ranges, such as those of a monthly mean of daily maxima, only the stated end is dependable.
        nested = len(lengths) > 1
        end = _date(message["validityDate"], message["validityTime"]) if nested else _after(begin, lengths[0], units[0])
    return run, begin, end


def _date(day: int, time: int = 0) -> datetime.datetime:
    if day < 10_000:
        raise ValueError("its fields have no year, as in a climatology, so they make no record in time")
    return datetime.datetime(day // 10_000, day // 100 % 100, day % 100, time // 100, time % 100)


def _after(time: datetime.datetime, count: int, unit: int) -> datetime.datetime:
    if unit in _MONTHS:
        return (time + pd.DateOffset(months=int(count) * _MONTHS[unit])).to_pydatetime()
    return time + datetime.timedelta(seconds=int(count) * _SECONDS.get(unit, 0))


def _places(message: Any) -> str:
    """Identify a grid by its points, since editions and centres describe the same one in different words."""
    variables = describe(message)
    if "latitude" not in variables:
        return str(message["md5GridSection"])
    points = (np.round(variables[name].data, 3) + 0.0 for name in ("latitude", "longitude"))
    return hashlib.sha256(b"|".join(each.tobytes() for each in points)).hexdigest()


def describe(message: Any) -> dict[str, Any]:
    """Return cfgrib's variables for one field: first its coordinates other than time, and last the field itself."""
    return dict(require("cfgrib", "grib").open_fieldset([message], time_dims=(), errors="ignore").variables)


def read_message(path: str, offset: Any) -> Any:
    return require("cfgrib", "grib").FileStream(path)[offset]


def read_values(path: str, offset: Any, shape: tuple[int, ...]) -> Array:
    """Return one field on a grid of this shape, with NaN for its gaps."""
    cfgrib = require("cfgrib", "grib")
    with require("cfgrib.xarray_plugin", "grib").ECCODES_LOCK:
        values = cfgrib.dataset.get_values_in_order(read_message(path, offset), shape)
    values = np.asarray(values, np.float32).reshape(shape)
    return np.where(values == cfgrib.messages.MISSING_VAUE_INDICATOR, np.nan, values)
