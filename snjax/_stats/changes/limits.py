"""Changes that `min_size` keeps from their best date.

Such a change is dated at the limit, and the short piece beside it holds values from both sides of the true date. That
date may be anywhere in the piece, and nothing that rests on the piece's level or slope has a confidence interval.
"""

import numpy as np
from jaxtyping import Bool, Float, Int

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives


def farthest_date(
    backend: Primitives,
    edges: Values,
    excess: Float[Array, "edges series"],
    around: Int[Array, "3 series"],
    least: Values,
) -> Int[Array, " series"]:
    """The farthest date at which a change may really lie, if `min_size` has kept its cut from a better one.

    That is the far end of the short piece beside the cut. For a cut that was not held back, it is the cut itself.

    `excess` is by how much each of the `edges` fits better, and `around` are the edges before, at and after the cut.
    """
    xp, (start, cut, stop) = backend.xp, around
    early, late = (
        xp.where((low < edges) & (edges < high) & (high - low <= least), excess, -np.inf).max(0)
        for low, high in ((start, cut), (cut, stop))
    )
    return xp.where(xp.maximum(early, late) > 0, xp.where(early > late, start + 1, stop - 1), cut).astype(cut.dtype)


def mixed_pieces(
    backend: Primitives, cuts: Int[Array, "cuts series"], farthest: Int[Array, "cuts series"]
) -> Bool[Array, "pieces series"]:
    """Which pieces may hold values from both sides of a change, given the `farthest_date` of each cut."""
    return backend.xp.pad(farthest < cuts, [(0, 1), (0, 0)]) | backend.xp.pad(farthest > cuts, [(1, 0), (0, 0)])
