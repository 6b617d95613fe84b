"""The year, the week and the day of a dated record, as periods in its steps."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from numbers import Real
from typing import Any, get_args

import numpy as np

from snjax._api.choices import CycleName
from snjax._core.arrays import Array
from snjax._core.checks import plain
from snjax._core.warn import warn
from snjax._labelled.dates import SLACK, Dates
from snjax._labelled.spacing import EvenSpacing
from snjax._stats.preprocessing.period import Period, Undeclared
from snjax._stats.preprocessing.seasonal import values_wanted

CYCLES = get_args(CycleName)
"""The names of the calendar's cycles, longest first. Removing a longer cycle removes the daily one as well."""

_BINS = {"year": (365, 73, 24, 12, 6, 4, 2), "week": (168, 28, 7), "day": (96, 24, 12, 6, 3)}
"""The numbers of phases into which each cycle may be divided if the dates are uneven, finest first."""


@dataclass(frozen=True)
class Cycles:
    """The seasonal cycles of a record, from its ascending dates and their even spacing, if they have one."""

    dates: Dates
    spacing: EvenSpacing | None

    def period(self, given: Any) -> Any:
        """Convert the caller's `period` to the value that the array functions take."""
        if given is None:
            return Undeclared(self._suspects(CYCLES))
        if isinstance(given, str):
            if given == "year" and (self.spacing or len(self.dates.days) < 2) and self._steps(given) < 1.1:
                self._warn_of_drift()  # annual means have no cycle left, but annual samples may
                return Undeclared(())
            return Undeclared(self._suspects(CYCLES[: CYCLES.index(given)]), self._named(given))
        if not isinstance(given := plain(given), Real) or not 2 <= float(given) < np.inf:
            return given  # the array functions will say what is wrong with it
        number, resolved = float(given), [name for name in CYCLES if self._steps(name) >= 2]
        if meant := [name for name in resolved if self._means(name, number)]:
            return self.period(meant[0])
        if missed := [name for name in resolved if self._misses(name, number)]:
            name, steps = missed[0], self._steps(missed[0])
            warn(
                f"period={number:g} counts steps, which here makes {number * self._length(name) / steps:.4g} days, "
                f'while a {name} has {steps:.5g} steps: for the cycle of the {name} pass period="{name}"'
            )
            return given
        return Undeclared(self._suspects([name for name in resolved if number % self._steps(name)]), Period(number))

    def _warn_of_drift(self) -> None:
        """Warn of one value a year whose day of the year varies by more than a week."""
        days, length = self.dates.day_of_year, self._length("year")
        if len(days) and (spread := np.ptp((days - days[0] + length / 2) % length)) > 7:
            warn(
                f"there is one value a year, so no cycle can be estimated, yet their dates vary by {spread:.0f} days. "
                "If those drift, the season passes for a trend: pass covariates=da.time.dt.dayofyear in place of period"
            )

    def _suspects(self, names: Sequence[str]) -> tuple[Period, ...]:
        names = [name for name in names if self._laps(name) > 2 and self._steps(name) >= 2]
        return tuple(Period(self._steps(name), name) if self.spacing else self._table(name) for name in names)

    def _named(self, name: str) -> Period:
        steps = self._steps(name)
        if steps < 2 and (self.spacing or name != "year"):
            remedy = "drop period" if name == "year" else 'for the annual cycle pass period="year"'
            raise ValueError(f"period names the cycle, and a {name} of this data has fewer than two steps: {remedy}")
        return self._table(name) if self.spacing is None or self._per_day else Period(steps, name)

    def _means(self, name: str, number: float) -> bool:
        """Whether the number counts the steps of that cycle: all of them, or those that the record holds."""
        if name == "year":
            return _near(number, self._steps(name)) or _near(number, self._held(name))
        return number == self._steps(name) or (bool(self._per_day) and number == self._phases_seen(name))

    def _misses(self, name: str, number: float) -> bool:
        """Whether the number looks meant for that cycle, though it does not count its steps."""
        if self._laps(name) < 1.5:
            return False
        if name == "week":
            return number == 7
        per_day = self._steps(name) / self._length(name) / number
        if per_day > 1 and abs(per_day - round(per_day)) < 0.01:  # a part of the day, such as 12 hours
            return False
        if name == "day":
            return number == 24
        close = any(abs(number - steps) < 0.1 * steps for steps in (self._steps(name), self._held(name)))
        return close or any(_near(number, customary) for customary in (4, 12, 52, 365))

    def _length(self, name: str) -> float:
        return {"year": self.dates.year_length, "week": 7, "day": 1}[name]

    def _laps(self, name: str) -> float:
        return (self.dates.days[-1] - self.dates.days[0]) / self._length(name)

    def _steps(self, name: str) -> float:
        if self.spacing is None:
            return self._held(name) if name != "year" else max(min(self._held(name) or np.inf, self._rate), 1)
        steps = self._length(name) / (1 / self._per_day if self._per_day and name != "year" else self.spacing.step)
        whole = abs(steps - round(steps)) * max(self._laps(name), 10) < 0.25  # it stays in phase to the record's end
        return float(round(steps) if whole else round(steps, 6))

    def _held(self, name: str) -> float:
        """How many dates a cycle usually holds."""
        days, length = self.dates.days, self._length(name)
        if self._laps(name) < 1:
            return 0
        reach = length - min(np.median(np.diff(days)), length) / 2
        starts = np.flatnonzero(days + reach <= days[-1])
        return float(np.median(np.searchsorted(days, days[starts] + reach) - starts))

    @property
    def _rate(self) -> float:
        """The mean number of dates in a year, where a longer pause counts as one year."""
        years = np.minimum(np.diff(self.dates.days) / self._length("year"), 1)
        return float(len(years) / years.sum()) if years.any() else 1

    @property
    def _per_day(self) -> int:
        """The number of steps in a day if that is a whole number, and otherwise 0."""
        count = 1 / self.spacing.step if self.spacing else 0
        return round(count) if abs(count - round(count)) < 0.002 * count else 0

    def _phases_seen(self, name: str) -> int:
        return len(np.unique(self._phases(name)[0]))

    def _phases(self, name: str) -> tuple[Array, int]:
        """The phase of each date, and how many there can be."""
        length = int(self._length(name))
        into = self.dates.day_of_year if name == "year" else self.dates.days % length
        if per_day := self._per_day:
            count = length * per_day
            return np.rint(into * per_day - (into[0] + SLACK) * per_day % 1).astype(int) % count, count
        for count, wider in pairwise((*_BINS[name], 1)):
            phase = ((into + SLACK) * count / length).astype(int) % count
            # In wide bins, a record of under two cycles would pass for one that is long enough.
            if len(phase) >= values_wanted(wider) * len(np.unique(phase)) or self._laps(name) < 2:
                break
        return phase, count

    def _table(self, name: str) -> Period:
        phase, count = self._phases(name)
        if self.spacing is None:
            return Period.from_phases(self._steps(name), name, phase)
        # Absent steps are spread over all phases, since the fullest one sets the cost of the sums.
        table = (phase[0] + np.arange(self.spacing.places[-1] + 1)) % count
        if np.array_equal(table[self.spacing.places], phase):
            return Period(float(count), name)
        table[self.spacing.places] = phase
        return Period.from_phases(self._steps(name), name, table)


def _near(number: float, steps: float) -> bool:
    """Say whether `number` is a customary rounding of `steps`, as 52 or 53, 360 to 366, and 30 or 31 are."""
    return abs(number - steps) <= max(0.025 * steps, 1 if steps > 12.5 else 0.2)
