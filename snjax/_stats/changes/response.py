"""Decide which response an anomaly has, and date its onset and its offset.

The response is the one that holds the first significant time. It is over once the anomaly is back within a standard
error of zero, and its band lies below half of the peak. Its onset is traced back from its first significant time. Its
offset is traced forward from its last one in the same way, as far as the next significant time at most.
"""

from typing import NamedTuple

from jaxtyping import Bool, Float, Int

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.changes.rise import Rise, highest_since
from snjax._stats.columns import EPSILON, first_true, mean_where, pick, positions
from snjax._stats.preprocessing.anomaly import Anomaly

NEARLY, BARELY = 0.8, 1.5
"""The limits above which an anomaly is nearly significant, and below which it is barely so.

Both are multiples of the smallest anomaly that is significant.
"""


class Response(NamedTuple):
    """The response in each series' anomaly, with the methods that date its onset and its offset.

    Attributes:
        first: The position from which the response is traced back, usually its first significant time.
        earliest: The earliest position that its onset may have.
        sign: The sign of the anomaly at `first`.
        y: The anomaly times that sign, with each gap filled by the last value before it.
        valid: Which times have a value.
        noise: The mean variance of the anomaly's errors, and their roughness.
    """

    first: Int[Array, " series"]
    earliest: Int[Array, " series"]
    sign: Float[Array, " series"]
    y: Float[Array, "time series"]
    valid: Bool[Array, "time series"]
    noise: tuple[Float[Array, " series"], Float[Array, " series"]]

    @classmethod
    def at(cls, backend: Primitives, data: Anomaly, first: Int[Array, " series"], baseline: range) -> "Response":
        """The response that is under way at the position `first`."""
        xp, valid = backend.xp, data.df > 0
        sign, variance = xp.sign(pick(backend, data.mean, first)), mean_where(backend, data.standard_error**2, valid)
        earliest = xp.where(first < baseline.stop, 0, baseline.stop).astype(first.dtype)
        return cls(first, earliest, sign, sign * filled(backend, data.mean, valid), valid, (variance, data.roughness))

    def rise(self, backend: Primitives) -> Rise:
        return Rise.of(backend, self.y, (self.earliest, self.first), self.noise)

    def onset(self, backend: Primitives) -> Int[Array, " series"]:
        """The position at which the response starts: the posterior median, or `first` if no rise fits."""
        rise = self.rise(backend)
        start = rise.start(backend, rise.scores(backend, self.y), len(self.y))
        return self.as_onsets(backend, backend.xp.where(start < 0, self.first, start)[None])[0]

    def as_onsets(self, backend: Primitives, starts: Int[Array, "copies series"]) -> Int[Array, "copies series"]:
        """Turn starts of the rise into onsets: times that have a value, from `earliest` to `first`.

        A start in a gap moves on to the next value.
        """
        return backend.xp.minimum(self._next_valid(backend, backend.xp.maximum(starts, self.earliest)), self.first)

    def offset(self, backend: Primitives, band: Float[Array, "2 time series"], error: Array) -> Int[Array, " series"]:
        """The first position after the response, or -1 if it lasts to the end. `error` is the standard error."""
        xp, steps, length = backend.xp, positions(backend, self.y), len(self.y)
        near, far = xp.where(self.sign > 0, band, -band[::-1])
        peak = highest_since(backend, self.y, self.first)
        over = first_true(backend, (steps > self.first) & (self.y <= error) & (far < peak / 2))
        last = xp.where((near > 0) & (steps < over), steps, self.first).max(0)
        following = first_true(backend, (steps >= over) & ((near > 0) | (far < 0)))
        stop = xp.minimum(following, xp.where(self.valid, steps + 1, 1).max(0))

        # A fall that runs on into a component of the other sign ends where it crosses zero.
        backwards = xp.take_along_axis(xp.maximum(self.y, 0), xp.maximum(stop - 1 - steps, 0), 0)
        latest = xp.maximum(stop - 1 - last, 0)
        fall = Rise.of(backend, backwards, (0 * latest, latest), self.noise)
        scores = fall.scores(backend, backwards)
        start = fall.start(backend, scores, length)
        offset = self._next_valid(backend, (stop - xp.where(start < 0, latest, xp.minimum(start, latest)))[None])[0]
        lasts = (offset == length) | ((following == length) & fall.was_always_there(backend, backwards, scores))
        return xp.where(lasts, -1, offset)

    def is_fragile(
        self, backend: Primitives, band: Float[Array, "2 time series"], onset: Int[Array, " series"]
    ) -> Bool[Array, " series"]:
        """Whether other data might well date another component.

        That is so if one before the onset is nearly significant, or if this one is barely so and a clearer one follows.
        """
        xp, steps, anomaly = backend.xp, positions(backend, self.y), self.sign * self.y
        clarity = xp.where(self.valid, xp.abs(anomaly), 0) / (
            xp.where(self.valid, xp.where(anomaly > 0, anomaly - band[0], band[1] - anomaly), 1) + EPSILON**2
        )
        peak = highest_since(backend, self.y, self.first)
        dip = first_true(backend, (steps > self.first) & (self.y < peak / 4))
        earlier, own, later = (
            xp.where((start <= steps) & (steps < stop), clarity, 0).max(0)
            for start, stop in ((self.earliest, onset), (self.first, dip), (dip, len(steps)))
        )
        return (earlier > NEARLY) | ((own < BARELY) & (later > BARELY))

    def before_any_gap(self, backend: Primitives, place: Int[Array, " series"]) -> Int[Array, " series"]:
        """Move a `place` that follows a gap back to the last value before the gap. Any other stays as it is."""
        xp, steps = backend.xp, positions(backend, self.y)
        last = xp.where(self.valid & (steps < place), steps, -1).max(0)
        return xp.where((last >= 0) & (last < place - 1), last, place)

    def _next_valid(self, backend: Primitives, places: Int[Array, "copies series"]) -> Int[Array, "copies series"]:
        """The first time with a value from each place on, or the length of the axis if there is none."""
        xp, length = backend.xp, len(self.y)
        following = -backend.cummax(xp.where(self.valid, -positions(backend, self.y), -length)[::-1])[::-1]
        return xp.where(places < length, xp.take_along_axis(following, xp.minimum(places, length - 1), 0), length)


def filled(
    backend: Primitives, y: Float[Array, "time *copies series"], valid: Bool[Array, "time series"]
) -> Float[Array, "time *copies series"]:
    """Fill each gap with the last value before it."""
    xp = backend.xp

    def from_before() -> Array:
        last = backend.cummax(xp.where(valid, positions(backend, valid), 0))
        return xp.take_along_axis(y, last[:, *[None] * (y.ndim - 2)], 0)

    return backend.if_any(~valid, from_before, lambda: y)
