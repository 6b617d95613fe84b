"""Find a table's time axis, and read its dates."""

import re
import warnings
from collections.abc import Hashable

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from snjax._core.arrays import Array

_TIME_NAME = re.compile(r"(time(stamp)?|date(time)?|year|yr|t|sample|index|step)\b", re.IGNORECASE)
_MORE_FORMATS = ("ISO8601", "%m/%Y", "%m.%Y", "%b-%y", "%b %y", "%d-%b-%y", "%Y%m", "%YM%m", "%Y%m%d")
_SHORT_YEARS = [f"%{a}{mark}%{b}{mark}%y{clock}" for a, b in ("dm", "md") for mark in "/.-" for clock in ("", " %H:%M")]


def split_time(cells: pd.DataFrame, named: Hashable | None) -> tuple[Array | None, pd.DataFrame]:
    """The time axis, if the table has one, and the other columns."""
    parts = [name for name, part in zip(cells, ("year", "month", "day"), strict=False) if name.lower() == part]
    if named is None and len(parts) > 1 and parts == list(cells)[: len(parts)]:
        written = cells[parts].agg("-".join, axis=1) + "-1" * (3 - len(parts))
        return _dates(written), cells.drop(columns=parts)

    headed = [name for name in cells if name.lower() in ("date", "time", "datetime", "timestamp", "year")]
    if named is None and [name.lower() for name in headed] == ["date", "time"]:
        return _dates(cells[headed].agg(" ".join, axis=1)), cells.drop(columns=headed)
    name = named or [*headed, cells.columns[0]][0]
    column, rest = cells[name], cells.drop(columns=name)
    numbers = pd.to_numeric(column.str.replace(",", "."), errors="coerce")
    declared = named is not None or bool(_TIME_NAME.match(str(name)))
    if column.str.fullmatch(r"(1[6-9]|2[0-2])\d\d(0[1-9]|1[0-2])([0-3]\d)?").all():
        return _dates(column), rest
    if numbers.isna().mean() > 0.5:
        dated = declared or column.str.contains(r"\d\D+\d|\d{4}|^[^\W\d]{3}\W\d\d$").mean() > 0.5
        grouped = column.str.fullmatch(r"-?\d{1,3}([ .,']\d{3})+[.,]\d+").any()
        return (_dates(column), rest) if dated and not grouped else (None, cells)
    if not (declared or (len(rest.columns) and _counts_time(numbers.dropna()))):
        return None, cells
    _refuse_unread(column, numbers)
    return numbers.to_numpy(), rest


def _counts_time(numbers: pd.Series) -> bool:
    """Whether the numbers are years, in any order, or run evenly."""
    steps = numbers.diff().dropna()
    years = numbers.between(1000, 2500).all() and (numbers % 1 == 0).all() and numbers.duplicated().mean() < 0.05
    even = len(steps) and steps.median() and np.isclose(steps, steps.median(), rtol=0.15).mean() > 0.9
    return bool(even or (years and np.ptp(numbers) < 1.5 * len(numbers)))


def _dates(column: pd.Series) -> Array:
    """Of the spellings that fit every row, the one that spaces the dates most evenly."""
    with warnings.catch_warnings(action="ignore"):
        samples = column.iloc[[0, len(column) // 2, -1]]
        guesses = [guess_datetime_format(text, dayfirst=first) for text in samples for first in (False, True)]
        formats = [
            each
            for each in dict.fromkeys([*guesses, *_MORE_FORMATS, *_SHORT_YEARS])
            if each and not each.startswith("%Y-%d")
        ]
        readings = [pd.to_datetime(column, format=each, errors="coerce", utc=True) for each in formats]
        if all(reading.isna().any() for reading in readings) and not column.str.match(r"\d\d?\W\d\d?\W").any():
            readings.append(pd.to_datetime(column, format="mixed", errors="coerce", utc=True))  # no day-month doubt
    _refuse_unread(column, min(readings, key=lambda reading: reading.isna().sum()))

    best, *others = sorted((reading for reading in readings if reading.notna().all()), key=_unevenness)
    for other in others:
        if (other != best).any() and _unevenness(other) < 1.2 * _unevenness(best):
            raise ValueError(
                f"in {column[other != best].iloc[0]!r} day and month could be either way round: write YYYY-MM-DD"
            )
    if not column.str.contains(r"\d{4}").all() and best.diff().abs().max() > pd.Timedelta(days=90 * 365):
        raise ValueError(f"years of two digits, as in {column.iloc[0]!r}, leave the century open: write YYYY-MM-DD")
    return best.dt.tz_convert(None).to_numpy()


def _unevenness(dates: pd.Series) -> float:
    steps = dates.drop_duplicates().sort_values().diff().dropna()
    return float(steps.mean() / steps.median()) if len(steps) else 1.0


def _refuse_unread(column: pd.Series, read: pd.Series) -> None:
    if read.isna().any():
        line = read.isna().idxmax()
        raise ValueError(
            f"line {line} has {column[line]!r} where a date or time is due: write it as the others, or as YYYY-MM-DD"
        )
