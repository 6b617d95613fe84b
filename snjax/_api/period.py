"""Check the caller's `period`."""

from typing import TypeAlias

from snjax._core.checks import at_least
from snjax._stats.preprocessing.period import Period, Undeclared

PeriodChoice: TypeAlias = float | Period | Undeclared | None
"""A number of steps from the caller, or what the accessor made of the dates."""


def declared_period(period: PeriodChoice) -> Period | None:
    """The seasonal cycle to remove, if any."""
    if isinstance(period, Undeclared):
        return period.declared
    if period is None:
        return None
    if isinstance(period, str):
        raise ValueError(
            f"period={period!r} is no number of steps, and the array functions read no dates: "
            'give a number such as 12, or use the accessor, as in da.sncusum.test(period="year")'
        )
    return period if isinstance(period, Period) else Period(at_least("period", period, 2))
