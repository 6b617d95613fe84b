"""Values that are only known to lie below a detection limit, such as <0.40."""

import re

import numpy as np
import pandas as pd

from snjax._core.arrays import Array
from snjax._io.reading import Reading, listing
from snjax._io.table.cells import as_number
from snjax._io.table.columns import table_text
from snjax._io.table.names import TIME, plain

WORDS = ("nd", "n.d.", "bdl", "<lod", "<loq", "<dl")
"""Beside cells that give a limit, these mean the same."""

REMARKS = re.compile("remark|rmk|qual|flag|sign|cens|operator|^column", re.IGNORECASE)

RARE = 0.02
"""The share of the values up to which a higher limit than the usual one is taken for a gap."""


def with_signs_joined(cells: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Put the sign < before its limit, where an agency gives it in a column of remarks beside the number."""
    for name in [name for name in cells if REMARKS.search(name) and (cells[name] == "<").any()]:
        at = cells.columns.get_loc(name)
        beside = table_text(cells[[*cells.columns[at + 1 : at + 2], *cells.columns[max(at - 1, 0) : at]]])
        signed = cells[name] == "<"
        limits = [each for each in beside if all(map(as_number, beside[each][signed])) and not TIME.search(plain(each))]
        limits = [each for each in limits if plain(each) in plain(name)] or limits
        if limits:
            reading.note(f"the sign < in {name!r} belongs to {limits[0]!r}")
            cells = cells.assign(**{limits[0]: beside[limits[0]].mask(signed, "<" + beside[limits[0]])})
    return cells


def censor(values: Array, below: Array, labels: Array | None, name: str, reading: Reading) -> None:
    """Tie all of a series that lies under one limit, in place. `values` has the limit of each that is `below` it.

    Laboratories lower their limits over the years, and half of each limit would fall with them. So the highest limit
    holds for the whole record, also for the values that were measured under it (Helsel, 2012). Ranks are then exact.
    """
    series = pd.Series(values).groupby(np.zeros(len(values)) if labels is None else labels)
    limit = np.full(len(values), np.nan)
    for rows in series.indices.values():
        known = rows[~np.isnan(values[rows])]
        if len(limits := np.sort(values[known[below[known]]])[::-1]):
            limit[rows] = limits[min(int(RARE * len(known)), len(limits) - 1)]
    vague = below & ((values > limit) | np.isnan(limit))
    lowered = ~below & (values < limit) & (values >= 0)  # codes for a gap stay
    values[below | lowered] = limit[below | lowered] / 2
    values[vague] = np.nan
    words = f"{np.count_nonzero(below & ~vague):,} values of {name!r} below a detection limit"
    words += f", and {lowered.sum():,} measured below the highest," * bool(lowered.any())
    words += f" are tied as the lowest, at half of {listing(f'{each:g}' for each in np.unique(limit[below & ~vague]))}"
    words += f"; {vague.sum():,} with a still higher limit, or none, are gaps" * bool(vague.any())
    reading.guess(
        f"{words}. Use --feature rank, which is then exact, or trend --method sen: a mean depends on that half"
    )
