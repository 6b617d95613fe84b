"""A seasonal cycle: how long it is, and which phase each step has."""

import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from snjax._core.arrays import Array

MOST_PHASES = 128
"""The most phases for a short cycle that is no whole number of steps, whose phases are finer than a step."""


@dataclass(frozen=True)
class Period:
    """A seasonal cycle. It compares by value, so that it can key a compilation.

    Attributes:
        steps: Its mean length.
        name: What a calendar calls it, such as "year".
        table: The phase of each step, where a calendar gave it. Otherwise it follows from `steps`.
    """

    steps: float
    name: str | None = None
    table: bytes = field(default=b"", repr=False)

    @classmethod
    def from_phases(cls, steps: float, name: str, phases: Int[Array, " time"]) -> "Period":
        """A cycle whose phase at each step is given by a calendar.

        The `phases` count from zero, in the order in which the cycle passes through them.
        """
        return cls(steps, name, np.asarray(phases, "int32").tobytes())


@dataclass(frozen=True)
class Undeclared:
    """The `period` of dated data: the cycle that is `declared` and removed, if any, and the `suspects` to warn of."""

    suspects: tuple[Period, ...]
    declared: Period | None = None


class Phases(NamedTuple):
    """Which steps share a phase.

    Attributes:
        number: The number of each step's phase.
        places: For each such number, its place in the cycle.
        halvings: How often the phases can be merged in pairs before one is as wide as a step.
    """

    number: Int[Array, " time"]
    places: Int[Array, " phases"]
    halvings: int

    def merged(self, merges: int) -> Int[Array, " phases"]:
        """For each phase, the number of the wider one that holds it once they are merged in pairs so many times."""
        return np.unique(self.places >> merges, return_inverse=True)[1].astype("int32")


@lru_cache(maxsize=8)
def phases(length: int, period: Period) -> Phases:
    """Assign each of `length` steps to a phase of the seasonal cycle."""
    halvings, steps = 0, period.steps
    if period.table:
        place = np.resize(np.frombuffer(period.table, "int32"), length)  # a very short series has been padded
    else:
        halvings = max(0, int(math.log2(MOST_PHASES / math.ceil(steps)))) if steps % 1 else 0
        place = np.floor(np.arange(length) % steps * (math.ceil(steps) * 2**halvings / steps) + 1e-6).astype("int32")
        place %= min(math.ceil(steps) * 2**halvings, 2**30)
    places, number = np.unique(place, return_inverse=True)
    return Phases(number.astype("int32"), places, halvings)  # a type that JAX leaves alone: see `like`
