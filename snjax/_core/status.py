"""Why a series has no answer."""

from enum import IntEnum


class Status(IntEnum):
    """What became of a series. Any status but `OK` comes with a NaN p-value and `reject` false.

    Attributes:
        OK: The series was tested.
        TOO_SHORT: Too few values, occupied bins of time or seasonal cycles for the method.
        CONSTANT: The series does not vary, so there is no noise to compare a change with.
        ALL_MISSING: Every value is a gap.
        NOT_FINITE: The series holds an infinity, or a gap under `nan_policy="propagate"`.
    """

    OK = 0
    TOO_SHORT = 1
    CONSTANT = 2
    ALL_MISSING = 3
    NOT_FINITE = 4
