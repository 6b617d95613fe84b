"""Dates inside names, such as those of files or of satellite scenes. What varies between the names tells the time."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from snjax._core.arrays import Array
from snjax._io.table.cells import MONTHS
from snjax._labelled.digits import split_digits

_YEAR = r"(1[6-9]|2[0-2])\d\d"
_NUMBER = re.compile(r"(\D*)(\d+)(?=([a-su-z]?))", re.IGNORECASE)  # what comes before it, and any unit after it
_DAYS_APART = {3: 10, 6: 5}  # a month has three dekads, or six pentads


def dates_in(names: Sequence[str]) -> Array | None:
    """The date of each name, or None if they do not all have one."""
    numbers = [_NUMBER.findall(re.sub(r"[^\W\d_]{3,}", _as_month, name)) for name in names]
    if len({len(each) for each in numbers}) > 1:  # then nothing can be compared
        each = [dates_in([name]) for name in names]
        return None if any(date is None for date in each) else np.concatenate(each)  # type: ignore[arg-type]
    columns = [
        pd.DataFrame(list(column), columns=["before", "digits", "unit"]) for column in zip(*numbers, strict=True)
    ]
    dated = [
        i for i, column in enumerate(columns) if column.digits.str.fullmatch(_YEAR + r"(\d{2,4}|(\d\d){3,5})?").all()
    ]
    # A product's name may hold a year of its own. That does not vary, and comes first.
    for i in sorted(dated, key=lambda i: (columns[i].digits.nunique() == 1, len(columns[i].digits[0]) == 4 and -i, i)):
        if (dates := _around(columns, i)) is not None:
            return dates
    return None


def _as_month(word: re.Match[str]) -> str:
    return f"_{MONTHS[name]:02}_" if (name := word[0].lower()) in MONTHS else word[0]


def _around(columns: list[pd.DataFrame], at: int) -> Array | None:
    """Return the dates whose year is the number at position `at` in each name, or None if they are not valid.

    The month, day and finer parts are taken from the numbers that follow the year, or else from those before it.
    """

    def varies(column: pd.DataFrame) -> bool:
        return bool(column.digits.nunique() > 1)

    digits, later = columns[at].digits, columns[at + 1 :]
    earlier = [each for each in columns[max(at - 2, 0) : at][::-1] if varies(each)]
    if len(digits[0]) == 4 and earlier and not any(map(varies, later[:2])):
        later = sorted(earlier, key=lambda each: each.digits.astype(int).max() > 12)
    for column in later:
        part, size = column.digits, digits.str.len().max()
        # A resolution has a unit, and a version a letter before it.
        plain = not column.unit.any() and column.before.str.fullmatch(r"[-_.:T ]{1,3}").all()
        if not (varies(column) or (plain and len(part[0]) > 1)) or size in (7, 14):
            break
        if size == 6 and part.str.len().max() == 1 and part.astype(int).max() in _DAYS_APART:
            part = (1 + (part.astype(int) - 1) * _DAYS_APART[part.astype(int).max()]).astype(str)
        if _dates(longer := digits + part.str.zfill(2)) is None:
            break
        digits = longer
    return _dates(digits)


def _dates(digits: pd.Series) -> Array | None:
    """Parse digits of the form YYYY, YYYYDDD, or YYYYMM and so on down to the second. Return None if any is invalid."""
    size, numbers = len(digits[0]), digits.to_numpy(float)
    if size not in (4, 6, 7, 8, 10, 12, 14) or (digits.str.len() != size).any():
        return None
    if size in (4, 7):
        year, day = np.divmod(numbers, 1000) if size == 7 else (numbers, 1 + 0 * numbers)
        month, elapsed, valid = (12 * year).astype(int), day - 1, (day >= 1) & (day <= 366)
    else:
        month, elapsed, valid = split_digits(numbers, size - 4, "proleptic_gregorian")
    return (month - 12 * 1970).astype("M8[M]") + np.rint(86_400 * elapsed).astype("m8[s]") if valid.all() else None
