"""Values that are only known to lie below a detection limit or above a method's range, such as <0.40 and >2400."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from snjax._core.arrays import Array
from snjax._io.reading import Reading, listing
from snjax._io.table.cells import SIDES, as_number
from snjax._io.table.codes import are_outlying_codes
from snjax._io.table.columns import table_text
from snjax._io.table.names import TIME, plain

_WORDS = {-1: ("nd", "n.d.", "bdl", "<lod", "<loq", "<dl"), 1: ("tntc", ">uloq", ">ul")}
"""Words for a value below (-1) or above (1) a limit. TNTC is "too numerous to count".

They count as censored values only where other cells give a limit on the same side.
"""

_REMARKS = [*SIDES, "<=", ">="]

RARE = 0.02
"""Values with a stricter limit than the others become gaps if they make up at most this share of a series."""


def with_signs_joined(cells: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Put the sign < or > before its limit, where an agency gives it in a column of remarks beside the number."""
    for name in [name for name, dtype in cells.dtypes.items() if dtype.kind == "O"]:
        if not (signed := cells[name].isin(_REMARKS)).any():
            continue
        at, signs = cells.columns.get_loc(name), cells[name]
        beside = table_text(cells[[*cells.columns[at + 1 : at + 2], *cells.columns[max(at - 1, 0) : at]]])
        limits = [each for each in beside if all(map(as_number, beside[each][signed])) and not TIME.search(plain(each))]
        # The name of the column of remarks may include that of its values. Otherwise the signs go with the neighbour
        # that has the fewest distinct numbers beside them, since limits repeat.
        limits = [each for each in limits if plain(each) in plain(name)] or limits
        limits.sort(key=lambda each: beside[each][signed].nunique())
        found = f"the sign {' or '.join(signs[signed].unique())} in {name!r}"
        if limits:
            reading.note(f"{found} belongs to {limits[0]!r}")
            cells = cells.assign(**{limits[0]: beside[limits[0]].mask(signed, signs + beside[limits[0]])})
        else:
            reading.guess(f"{found} has no number beside it, and is ignored: write it before its limit, as in <0.4")
    return cells


def may_be_censored(text: str) -> bool:
    """Whether a word such as ND may mean "not detected", though no limit is given."""
    return any(text.lower() in words for words in _WORDS.values())


def sides_of(texts: Array, numeric: Array, named: Collection[str]) -> Array:
    """Return -1 for each text that lies below a limit, 1 for each above one, and 0 for the others.

    The `numeric` texts hold a number, and the `named` ones are the user's marks for a gap.
    """
    sides = np.array([SIDES.get(text[:1], 0) for text in texts], int) * numeric
    for side in set(sides.tolist()) - {0}:
        sides[[text.lower() in _WORDS[side] and text not in named for text in texts]] = side
    return sides


def censor(values: Array, sides: Array, labels: Array | None, name: str, reading: Reading) -> None:
    """Give all the values of a series that lie beyond its limit one tied value, in place.

    On entry, `values` holds the limit wherever `sides` is not zero. Laboratories widen their range over the years, and
    any value put in for a limit would move with it. So the strictest limit holds for the whole record, also for the
    values that were measured beyond it (Helsel, 2012). Ranks are then exact.
    """
    series = pd.Series(values).groupby(np.zeros(len(values)) if labels is None else labels).indices.values()
    measured = (sides == 0) & np.isfinite(values) & ~are_outlying_codes(values, reading)  # codes become gaps later
    for side in np.unique(sides[sides != 0]):
        censored, limit = sides == side, np.full(len(values), np.nan)
        for rows in series:
            known = rows[~np.isnan(values[rows])]
            if len(limits := side * np.sort(side * values[known[censored[known]]])):  # the strictest is the first
                limit[rows] = limits[min(int(RARE * len(known)), len(limits) - 1)]
        vague = censored & ((side * values < side * limit) | np.isnan(limit))
        beyond = measured & (side * values > side * limit)
        tie = limit - abs(limit) / 2 if side < 0 else np.nextafter(limit, np.inf)
        values[censored | beyond] = tie[censored | beyond]
        values[vague] = np.nan
        reading.guess(_describe(name, side, limit[censored & ~vague], beyond.sum(), vague.sum()))


def _describe(name: str, side: int, limits: Array, measured: int, vague: int) -> str:
    where, strictest, stricter, tied = (
        ("below a detection limit", "below the highest", "higher", "lowest, at half of")
        if side < 0
        else ("above an upper limit", "above the lowest", "lower", "highest, at")
    )
    words = f"{len(limits):,} values of {name!r} {where}" + f", and {measured:,} measured {strictest}," * bool(measured)
    words += f" are tied as the {tied} {listing(f'{each:g}' for each in np.unique(limits))}"
    words += f"; {vague:,} with a still {stricter} limit, or none, are gaps" * bool(vague)
    return f"{words}. Use --feature rank, which is then exact, or trend --method sen: a mean depends on that value"
