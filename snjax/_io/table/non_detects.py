"""Values that are only known to lie below a detection limit, such as <0.40."""

import numpy as np

from snjax._core.arrays import Array
from snjax._io.reading import Reading

WORDS = ("nd", "n.d.", "bdl", "<lod", "<loq", "<dl")
"""Beside cells that give a limit, these mean the same."""

RARE = 0.02
"""The share of the values up to which a higher limit than the usual one is taken for a gap."""


def censor(values: Array, below: Array, name: str, reading: Reading) -> None:
    """Tie all that lies under one limit, in place. `values` has the limit of each one that is `below` it, or NaN.

    Laboratories lower their limits over the years, and half of each limit would fall with them. So the highest limit
    holds for the whole record, also for the values that were measured under it (Helsel, 2012). Ranks are then exact.
    """
    limits = np.sort(values[below & ~np.isnan(values)])[::-1]
    limit = limits[min(int(RARE * np.count_nonzero(~np.isnan(values))), len(limits) - 1)]
    vague, lowered = below & (values > limit), ~below & (values < limit) & (values >= 0)  # codes for a gap stay
    values[below | lowered] = limit / 2
    values[vague] = np.nan
    words = f"{np.count_nonzero(below & ~vague):,} values of {name!r} below a detection limit"
    words += f", and {lowered.sum():,} measured below the highest," * bool(lowered.any())
    words += f" are tied as the lowest, at half of {limit:g}"
    words += f"; {vague.sum():,} with a still higher limit are gaps" * bool(vague.any())
    reading.guess(
        f"{words}. Use --feature rank, which is then exact, or trend --method sen: a mean depends on that half"
    )
