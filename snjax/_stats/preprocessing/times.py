"""The time of each step, for a slope.

Time is preprocessed as a second series with the gaps of the first, through the same phase means and into the same bins.
Whatever those do to a straight line in the data, they do to time, so the slope of one on the other is untouched.
"""

from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.columns import like, positions


@dataclass(frozen=True)
class Times:
    """The times of a series' steps. It compares by value, so that it can key a compilation.

    Attributes:
        table: The bytes of the float64 times. Without them, time counts the steps.
    """

    table: bytes = field(default=b"", repr=False)

    @classmethod
    def of(cls, times: Float[Array, " time"]) -> "Times":
        return cls((np.asarray(times, float) - times[:1]).tobytes())

    def column(self, backend: Primitives, x: Float[Array, "time series"], start: int = 0) -> Float[Array, "time 1"]:
        """The times of the steps of `x`, which is the chunk of its series that begins at `start`."""
        if not self.table:
            return like(backend, positions(backend, x) + start, x)
        times = np.frombuffer(self.table)[start : start + len(x)]
        return like(backend, np.resize(times, (len(x), 1)), x)  # a very short series has been padded

    def at(self, backend: Primitives, steps: Int[Array, "rows series"], x: Array) -> Float[Array, "rows series"]:
        """The times of these steps, in the precision of `x`."""
        if not self.table:
            return like(backend, steps, x)
        times = np.frombuffer(self.table)
        return backend.xp.take(like(backend, times.copy(), x), backend.xp.minimum(steps, len(times) - 1))

    def with_gaps(
        self, backend: Primitives, x: Float[Array, "time series"], start: int = 0
    ) -> Float[Array, "time series"]:
        """The times for each series of `x`, with NaN at its gaps."""
        times = 0 * x  # several times as fast as `where`
        times += self.column(backend, x, start)
        return times
