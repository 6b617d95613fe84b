"""The forms that a change may take."""

from enum import IntEnum


class Shape(IntEnum):
    """What `snjax.shape` gives as `best`, as int8. There, -1 stands for a series that could not be tested.

    Attributes:
        STEP: One mean, and then another.
        TREND: A straight line throughout.
        BEND: Flat, and then rising or falling steadily.
    """

    STEP = 0
    TREND = 1
    BEND = 2
