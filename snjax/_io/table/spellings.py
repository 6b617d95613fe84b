"""Parse a column of text as dates, however they are spelled."""

import re
import warnings

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from snjax._core.arrays import Array
from snjax._io.reading import Reading
from snjax._io.table.cells import MONTHS
from snjax._io.table.columns import column_text, place
from snjax._labelled.bounds import on_local_clock
from snjax._labelled.digits import COMPACT, split_digits

_MORE_FORMATS = ("ISO8601", "%m/%Y", "%m.%Y", "%Y.%m", "%b-%y", "%b %y", "%d-%b-%y", "%YM%m", "%Y%m%d", "%Y%m%d%H:%M")
_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
_YEAR_LAST = [
    f"%{a}{mark}%{b}{mark}%{year}{clock}"
    for a, b, year in ("dmy", "mdy", "dmY", "mdY")
    for mark in "/.-"
    for clock in _CLOCKS
]
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d)?)?")
TWO_YEARS = r"^(\d{4}) ?[-/] ?(\d\d|\d{4})$"
_ENGLISH = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


def parse_dates(column: pd.Series, reading: Reading) -> Array:
    """Return dates. Seasons such as 1960/61 give years instead, and times of day alone give seconds."""
    if column.is_unique:
        return _parse_distinct(column, reading)
    places = pd.factorize(column)[0]
    return _parse_distinct(column.iloc[np.unique(places, return_index=True)[1]], reading)[places]


def serial_dates(days: Array) -> Array:
    """Convert a spreadsheet's serial numbers to dates. They count days from 1900, wrongly taken for a leap year."""
    seconds = np.rint(86_400 * (days + (days < 61))).astype("m8[s]")
    return np.datetime64("1899-12-30", "s") + seconds


def refuse_unread(column: pd.Series, unread: Array) -> None:
    if unread.any():
        cell = column_text(column[unread]).iloc[:1]
        raise ValueError(
            f"{place(cell, cell.index[0])} has {cell.item()!r} where a date or time is expected: correct it, or name "
            "the time column with --dim or its format with --date-format"
        )


def _parse_distinct(column: pd.Series, reading: Reading) -> Array:
    if reading.date_format:
        return _most_even(column, column, [_parse(column, reading.date_format)])
    if all(map(_ISO.fullmatch, column.tolist())) and (dates := _parse(column, "ISO8601")).notna().all():
        return dates.dt.tz_convert(None).to_numpy()  # the usual case, which needs none of the trials below
    text = column.map(_standard_spelling).astype(object)
    years = text.str.extract(TWO_YEARS).astype(float)
    if len(text) > 1 and (follows := ((years[1] - years[0]) % 100 == 1).to_numpy()).mean() > 0.5:
        refuse_unread(column, ~follows)
        reading.note(f"{column.iloc[0]} is counted as {years[0].iloc[0]:.0f}")
        return years[0].to_numpy(int)
    if text.str.fullmatch(r"\d+:\d\d(:\d\d(\.\d+)?)?").all():
        spans = pd.to_timedelta(text.where(text.str.count(":") == 2, text + ":00"))
        if not (spans.is_monotonic_increasing or spans.is_monotonic_decreasing):
            raise ValueError(f"{column.name!r} has times of day out of order, and no dates: add the dates")
        return spans.dt.total_seconds().to_numpy()

    if (local := on_local_clock(text)) is not None:
        text = local
    elif re.search(r":\d\d(\.\d+)? ?[-+](?!00:?00)\d\d(:?\d\d)?$", text.iloc[0]):
        reading.note("times converted to UTC")
    # The hour 24 is the next day's first.
    late = text.str.contains(r"[ T]24:00(?::00)?$")
    text = text.mask(late, text.str.replace("24:00", "00:00"))
    return _most_even(column, text, _candidates(text)) + late.to_numpy().astype("m8[D]")


def _standard_spelling(cell: str) -> str:
    """Rewrite quarters, foreign names of months and unusual punctuation in a form that pandas knows."""
    cell = " ".join(cell.lstrip("'").split()).replace("\u2013", "-").replace("\u2011", "-")
    if re.fullmatch(r"\d{5}", cell):  # a sheet with dates before 1900 has those as text, among serial numbers
        return str(serial_dates(np.array(float(cell))).astype("M8[D]"))
    if quarter := re.fullmatch(r"(?=.*(\d{4}))(?=.*Q([1-4])(?!\d{1,3}$)).{6,7}", cell):
        return f"{quarter[1]}-{3 * int(quarter[2]) - 2:02}"
    cell = re.sub(r"(\d+)年(\d+)月(?:(\d+)日)?", lambda found: "-".join(filter(None, found.groups())), cell)
    cell = re.sub(r"(?<=\d)_(?=\d\d:)", " ", cell)
    return re.sub(
        r"([^\W\d]{3,})\.?", lambda word: _ENGLISH[MONTHS[w] - 1] if (w := word[1].lower()) in MONTHS else word[0], cell
    )


def _parse(text: pd.Series, spelling: str) -> pd.Series:
    return pd.to_datetime(text, format=spelling, errors="coerce", utc=True, cache=False)


def _from_digits(text: pd.Series, length: int) -> pd.Series:
    """Parse dates that consist of `length` digits and nothing else. Any other cell gives NaT."""
    numbers = text.where(text.str.fullmatch(rf"[0-9]{{{length}}}"), "0").to_numpy(float)
    month, elapsed, valid = split_digits(numbers, length - 4, "proleptic_gregorian")
    dates = (month - 12 * 1970).astype("M8[M]") + np.rint(86_400 * elapsed).astype("m8[s]")
    return _parse(pd.Series(dates.astype(str), text.index).where(valid), "ISO8601")


def _may_fit(samples: pd.Series, spelling: str) -> bool:
    """Say whether a date format fits any of the samples. Its punctuation is checked first, which is faster."""
    marks = set(re.sub(r"%.|ISO8601", "", spelling))
    return any(marks <= set(each) for each in samples) and bool(_parse(samples, spelling).notna().any())


def _candidates(text: pd.Series) -> list[pd.Series]:
    """Parse the column in each spelling that fits some of it."""
    samples = text.iloc[[0, len(text) // 2, -1]]
    if re.fullmatch(COMPACT, middle := samples.iloc[1]):
        return [_from_digits(text, len(middle))]
    with warnings.catch_warnings(action="ignore"):
        guesses = [guess_datetime_format(each, dayfirst=first) for each in samples for first in (False, True)]
        spellings = [each for each in dict.fromkeys([*guesses, *_MORE_FORMATS, *_YEAR_LAST]) if each]
        spellings = [each for each in spellings if not re.match(r"%Y\W?%d", each) and re.search("%[Yy]|ISO", each)]
        readings = [_parse(text, each) for each in spellings if _may_fit(samples, each)]
        if all(each.isna().any() for each in readings) and not text.str.match(r"\d\d?\W\d\d?\W").any():
            readings.append(_parse(text.where(text.str.contains(r"\d{4}")), "mixed"))  # no doubt of day and month
    return readings or [_parse(text, "ISO8601")]


def _most_even(column: pd.Series, text: pd.Series, readings: list[pd.Series]) -> Array:
    """Among the spellings that fit every row, choose the one that spaces the dates most evenly."""
    refuse_unread(column, min((each.isna().to_numpy() for each in readings), key=np.sum))
    best, *others = sorted((each for each in readings if each.notna().all()), key=_unevenness)
    for other in others:
        if (other != best).any() and _unevenness(other) < 1.2 * _unevenness(best):
            raise ValueError(
                f"in {column[other != best].iloc[0]!r} day and month could be either way round: give the format with "
                "--date-format, such as %d/%m/%Y"
            )
    if not text.str.contains(r"\d{4}").all() and best.diff().abs().max() > pd.Timedelta(days=90 * 365):
        raise ValueError(f"years of two digits, as in {column.iloc[0]!r}, leave the century open: write YYYY-MM-DD")
    return best.dt.tz_convert(None).to_numpy()


def _unevenness(dates: pd.Series) -> float:
    steps = dates.drop_duplicates().sort_values().diff().dropna()
    return float(steps.mean() / steps.median()) if len(steps) else 1.0
