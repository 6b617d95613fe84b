"""Decide whether a series can be tested."""

from jaxtyping import Bool, Float, Int

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._core.status import Status

MIN_LENGTH = 10
"""The fewest values, and the fewest occupied bins, that are tested."""


def screen(
    backend: Primitives,
    length: int,
    n_valid: Int[Array, " series"],
    spread: Float[Array, " series"],
    short: Bool[Array, " series"],
    propagate: bool,
) -> Int[Array, " series"]:
    """The status of each series, from its count of values and its largest distance from one of them."""
    xp = backend.xp
    status = xp.zeros(n_valid.shape, "int8")
    for fault, code in [  # a later fault overrules an earlier one
        (spread == 0, Status.CONSTANT),
        (short, Status.TOO_SHORT),
        (~xp.isfinite(spread) | (propagate & (n_valid < length)), Status.NOT_FINITE),
        (n_valid == 0, Status.ALL_MISSING if length else Status.TOO_SHORT),
    ]:
        status = xp.where(fault, int(code), status)
    return status
