"""Recognise numbers that stand for a gap, such as -999."""

import re

import numpy as np
import pandas as pd

from snjax._core.arrays import Array
from snjax._io.reading import Reading, listing, numbers_among

_NINES = [float(f"{'9' * whole}.{'9' * tail}") for whole in range(1, 9) for tail in range(5) if (whole, tail) != (1, 0)]
_EITHER_SIGN = [*_NINES, 8888, 32767, 32768, 2147483647, 2147483648]
CODES = np.array([*_EITHER_SIGN, *np.negative(_EITHER_SIGN), 65535, -7777, -1000, -888, -9])
_HUGE = 1e20  # and beyond, as in 1e30 and netCDF's own 9.97e36


def is_code(cell: str) -> bool:
    return bool(re.fullmatch(r"-?\d+(\.\d*)?", cell)) and float(cell) in CODES


def without_codes(values: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Replace codes for gaps by NaN: the user's, and customary ones that stand apart from the rest of a column."""
    named, refused = numbers_among(reading.missing), numbers_among(reading.not_missing)
    columns = values.columns if named else values.columns[_may_have_codes(values.to_numpy(float))]
    if columns.empty:
        return values
    data = values[columns].to_numpy(float, copy=True)
    given = np.isin(data, named) & ~np.isin(data, refused)
    for code in np.unique(data[given]):
        reading.note(f"{code:.10g} taken as missing ({(data == code).sum():,} cells)")
    data[given] = np.nan

    coded = (np.isin(data, CODES) | _is_huge_code(data)) & ~np.isin(data, refused)
    others = np.where(coded | np.isinf(data), np.nan, data)
    low, high = np.fmin.reduce(others, axis=0), np.fmax.reduce(others, axis=0)
    for code in np.unique(data[coded]):
        counts = (data == code).sum(axis=0)
        apart, odd = _columns_with_code(code, counts, low, high)
        if apart.any():
            data[(data == code) & apart] = np.nan
            reading.guess(
                f"{code:.10g} in {listing(columns[apart], 3)} is taken to mark a gap "
                f"({counts[apart].sum():,} cells; --not-missing={code:.10g} keeps it)"
            )
        for i in np.flatnonzero((counts >= 3) & ~apart):
            odd[i] |= counts[i] > 3 * pd.Series(others[:, i][others[:, i] != 0]).value_counts().max()
        if odd.any():
            reading.guess(
                f"{code:.10g} in {listing(columns[odd], 3)} is kept as a value: "
                f"if it marks a gap, pass --missing={code:.10g}"
            )
    if np.array_equal(np.isnan(data), values[columns].isna()):  # no code was found, so nothing needs copying
        return values
    whole = values.to_numpy(float, copy=True)
    whole[:, values.columns.get_indexer(columns)] = data
    return pd.DataFrame(whole, values.index, values.columns, copy=False)


def are_outlying_codes(values: Array, reading: Reading) -> Array:
    """Mark the codes that the user has named, and the customary ones that lie outside the range of all other values."""
    customary = (np.isin(values, CODES) | _is_huge_code(values)) & ~np.isin(values, numbers_among(reading.not_missing))
    others = np.where(customary, np.nan, values)
    outlying = (values < np.fmin.reduce(others)) | (values > np.fmax.reduce(others))
    return outlying | np.isin(values, numbers_among(reading.missing))


def _may_have_codes(data: Array) -> Array:
    """Select the columns to examine. In a large table, a code must be their extreme or a twentieth of their values."""
    if data.size < 2**18:
        return np.ones(data.shape[1], bool)
    sample = data[:: len(data) // 200 + 1]
    ends = np.stack([np.fmin.reduce(data, axis=0), np.fmax.reduce(data, axis=0)])
    return (np.isin(ends, CODES) | (abs(ends) >= _HUGE / 2)).any(axis=0) | (np.isin(sample, CODES).mean(axis=0) > 0.05)


def codes_in_grid(values: Array, name: str, suspected: float | None, reading: Reading) -> list[float]:
    """Return the codes among a grid's values. Only an extreme can be one, and not a common value such as 9.9."""
    found: list[float] = []
    values = values.ravel()
    for _ in range(2):
        ends = {float(f"{each:.7g}") for each in (np.fmin.reduce(values), np.fmax.reduce(values)) if np.isfinite(each)}
        codes = [
            end for end in ends if (abs(end) > 99 and end in CODES) or abs(end) >= _HUGE or end in (-99, suspected)
        ]
        for code in set(codes).difference(numbers_among([*reading.missing, *reading.not_missing])):
            coded = np.isclose(values, code, rtol=2e-7, atol=0)
            others = values[~coded & np.isfinite(values)]
            if not others.size:
                continue
            low, high = float(others.min()), float(others.max())
            if max(low - code, code - high) > high - low > 0 or (code < -99 and low >= 0):
                reading.guess(f"{code:.10g} in {name} is taken to mark a gap (--not-missing={code:.10g} keeps it)")
                values, found = others, [*found, code]
        if not found:
            break
    return found


def _is_huge_code(data: Array) -> Array:
    """Mark numbers such as 1e30, unless the table has many different ones, which are then values."""
    huge = np.isfinite(data) & (abs(data) >= _HUGE * (1 - 1e-6))
    return huge & (len(np.unique(data[huge])) <= 2)


def _columns_with_code(code: float, counts: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """Say in which columns the code stands apart from the other values, and in which it only looks odd."""
    there, distance, spread = counts > 0, np.maximum(low - code, code - high), high - low
    telling = abs(code) > 99 or code == -99  # 9.9, 99 and -9 are also common values
    apart = distance > (1 if telling else 3) * spread
    if telling:
        apart |= (code < 0) & (low >= 0)  # no rain is negative
        apart |= (counts >= 3) & (distance > spread / 4)
    elif code > 0:
        apart &= (spread > 0) | (counts < 3)
    else:
        apart |= (low >= 0) & (counts >= 3) & (distance > 0)
    apart &= there
    if telling and (apart.any() or code < 0):  # it is a code in other columns, or it fills this one
        apart |= there & (np.isnan(low) | (apart.any() & (distance > spread / 20)))
    return apart, there & ~apart & telling & (distance > spread / 10)
