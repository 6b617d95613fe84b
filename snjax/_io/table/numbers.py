"""Numbers as people write them."""

import re

import numpy as np
import pandas as pd

from snjax._core.warn import warn

MISSING = {"", "na", "n/a", "n.a.", "#n/a", "#na", "nan", "<na>", "null", "none", "nil", "missing", "m", "nd", "n.d."}
MISSING |= {"-", "--", "---", "\u2013", "\u2014", ".", "..", "...", "?", "*", "\\n", "unknown", "no data", "nodata"}
SENTINELS = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999, 9999, 99999, 999.9, 1e20)

_TIDY = str.maketrans({"\u2212": "-", "\u2013": "-"} | dict.fromkeys(" \xa0\u2009\u202f'\u2019%"))
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)(e[-+]?\d+)?|[-+]?inf(inity)?", re.IGNORECASE)


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text.translate(_TIDY)))


def to_numbers(cells: pd.DataFrame, separator: str) -> pd.DataFrame:
    """The columns that hold numbers. A column of words is left out; a word among numbers is an error."""
    tidy = cells.apply(lambda column: column.mask(column.str.lower().isin(MISSING)).str.translate(_TIDY))
    numeric = tidy.apply(lambda column: column.str.fullmatch(_NUMBER, na=False))
    words = numeric.sum() < tidy.count() / 2
    if words.any():
        warn(f"left out, since they hold no numbers: {', '.join(cells.columns[words])}")
    tidy = tidy.loc[:, ~words]
    mark = _decimal_mark(tidy.stack().dropna().astype(str), separator)
    grouping = "." if mark == "," else ","

    def convert(column: pd.Series) -> pd.Series:
        plain = column.str.replace(rf"(?<=\d)\{grouping}(?=\d{{3}}(?!\d))", "", regex=True)
        values = pd.to_numeric(
            plain.mask(plain.str.contains(grouping, regex=False, na=False)).str.replace(",", "."), errors="coerce"
        )
        if (odd := values.isna() & column.notna()).any():
            line = odd.idxmax()
            raise ValueError(
                f"line {line} has {cells[column.name][line]!r} under {column.name!r}, which is no number with a "
                f"decimal {'comma' if mark == ',' else 'point'}: correct it, or leave the cell empty for a gap"
            )
        return _without_sentinels(values.astype(float))

    return tidy.apply(convert)


def _decimal_mark(numbers: pd.Series, separator: str) -> str:
    """A mark is the decimal one if it stands somewhere where it cannot be grouping thousands."""
    votes = {}
    for mark in ".,":
        last = numbers[numbers.str.contains(rf"\{mark}[^.,]*$")]
        votes[mark] = (~last.str.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+")).sum()
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    with_comma = numbers.str.contains(",")
    if not with_comma.any():
        return "," if numbers.str.contains(r"\..*\.").any() else "."
    if with_comma.all() and separator != "," and not numbers.str.contains(",.*,").any():
        return ","
    if separator == "," or numbers.str.contains(",.*,").any():
        return "."
    raise ValueError(
        f"the comma in {numbers[with_comma].iloc[0]!r} could mark decimals or thousands: "
        "save the file without thousands separators, or with a decimal point"
    )


def _without_sentinels(values: pd.Series) -> pd.Series:
    """A customary code for a gap is taken as one only if it lies far outside the other values."""
    coded = values.isin(SENTINELS)
    low, high = values[~coded].min(), values[~coded].max()
    coded &= (values < low - (high - low)) | (values > high + (high - low))
    if coded.any():
        warn(f"{values[coded].iloc[0]:g} in column {values.name!r} is taken to mark a gap")
    return values.mask(coded, np.nan)
