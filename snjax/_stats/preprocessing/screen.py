"""Decide whether a series can be tested."""

import numpy as np
from jaxtyping import Bool, Float, Int

from snjax._core.arrays import Array, Namespace
from snjax._core.primitives import Primitives
from snjax._core.status import Status

MIN_LENGTH = 10
"""The fewest values, and the fewest occupied bins, that a series needs in order to be tested."""


def screen(
    backend: Primitives,
    length: int,
    n_valid: Int[Array, " series"],
    scale: Float[Array, " series"],
    short: Bool[Array, " series"],
    propagate: bool,
) -> Int[Array, " series"]:
    """The `Status` of each series on an axis of this `length`. `scale` is its largest distance from its first value."""
    xp = backend.xp
    status = xp.zeros(n_valid.shape, "int8")
    for fault, code in [  # a later fault overrules an earlier one
        (scale == 0, Status.CONSTANT),
        (short, Status.TOO_SHORT),
        (~xp.isfinite(scale) | (propagate & (n_valid < length)), Status.NOT_FINITE),
        (n_valid == 0, Status.ALL_MISSING if length else Status.TOO_SHORT),
    ]:
        status = xp.where(fault, int(code), status)
    return status


def joint_status(xp: Namespace, statuses: Array, axes: int | tuple[int, ...], propagate: bool) -> Array:
    """One status for a group of series, which lie along these `axes`.

    It is OK if any of the series is OK. But if gaps are to `propagate`, one series that is NOT_FINITE makes the group
    so.
    """
    spoiled = (statuses == int(Status.NOT_FINITE)).any(axes) & propagate
    return xp.where(spoiled, np.int8(Status.NOT_FINITE), statuses.min(axes))
