"""The series that share their changes, at full resolution. Without `joint` there is a single channel."""

from typing import NamedTuple

from jaxtyping import Float, Int

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like
from snjax._stats.preprocessing.binning import ENOUGH_CYCLES, bin_widths
from snjax._stats.preprocessing.period import Period


class Channels(NamedTuple):
    """The channels that share their changes, centred and scaled to order one.

    In the data's units they are `(values + mean) * unit`.

    The steps at which no channel has a value are closed up, which leaves `count` rows. Other gaps are zero.

    Attributes:
        position: Where each row stood on the caller's axis.
        means_per_value: The number of phase means of a seasonal cycle that were subtracted, over `count`.
        cycle: How many values one such cycle has, or zero.
        present: With `joint`, one for a value and zero for a gap.
        source: For the feature "variance", the data itself, whose own unit is the root of `unit`.
        source_variance: Where `source` is the mean of replicates, the variance between them at each step.
    """

    values: Float[Array, "time channels series"]
    position: Int[Array, "time series"]
    count: Int[Array, " series"]  # type: ignore[assignment]  # a tuple has a method of this name
    mean: Float[Array, "channels series"]
    unit: Float[Array, "channels series"]
    means_per_value: Float[Array, " series"]
    cycle: Float[Array, " series"]
    present: Float[Array, "time channels series"] | None = None
    source: Float[Array, "time channels series"] | None = None
    source_variance: Float[Array, "time channels series"] | None = None

    @property
    def joint(self) -> bool:
        return self.present is not None

    @staticmethod
    def of_cycle(
        backend: Primitives,
        period: Period | None,
        n_phase_means: Float[Array, " series"],
        count: Int[Array, " series"],
        span: Values,
    ) -> dict[str, Array]:
        """The fields `means_per_value` and `cycle` of `Channels`, for `count` values spread over `span` steps."""
        xp, steps = backend.xp, period.steps if period else 0
        cycle = xp.minimum(n_phase_means, steps)
        # Where phases were merged, a cycle may hold fewer values than it has phases.
        held = like(backend, count / xp.maximum(span, 1), cycle) * steps
        cycle = xp.where(2 * cycle < steps + 2, xp.minimum(cycle, xp.maximum(held, 1)), cycle)
        return {"means_per_value": n_phase_means / like(backend, count, n_phase_means), "cycle": cycle}

    def weights(self, backend: Primitives) -> Values:
        """The weight of each channel's squared errors: the inverse of its variance, so that units do not matter."""
        return 1.0 if self.present is None else self.present.sum(0) / ((self.values**2).sum(0) + EPSILON)

    def min_size(self, backend: Primitives, given: int | None) -> Values:
        """The fewest values on each side of a change: the number `given`, or else one seasonal cycle, or else one.

        Within less than a cycle, one odd season would pass for a change.
        """
        return given or backend.xp.maximum(backend.xp.floor(self.cycle + 0.5).astype("int32"), 1)

    def whole_cycle(self, backend: Primitives) -> Float[Array, " series"]:
        """The number of values in a seasonal cycle if there are enough cycles for bins of whole ones, or else zero."""
        return backend.xp.where(like(backend, self.count, self.cycle) >= ENOUGH_CYCLES * self.cycle, self.cycle, 0)

    def bin_width(self, backend: Primitives) -> Int[Array, " series"]:
        """The number of steps in a bin of the CUSUM test."""
        return bin_widths(backend.xp, self.count, self.whole_cycle(backend))
