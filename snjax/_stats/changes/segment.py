"""Several changes of any form, by the search of `_stats/sets`.

Least squares proposes a dozen cuts, and the `Judge` keeps those that are at all plausible. Where that many were too
few, twice as many are proposed, and so on. The cuts that are left move to their best places between their neighbours
and are judged again, now at the caller's level, until none is dropped. Those that are significant are listed. A mean of
flat pieces gets further cuts where it changes gradually.
"""

import math
from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from snjax._core.arrays import Array, Fields, Values
from snjax._core.primitives import Primitives
from snjax._stats.changes.best_bends import best_bends
from snjax._stats.changes.cycle_beside_lines import clear_steps, with_cycle_refitted
from snjax._stats.changes.flat_pieces import describe_steps
from snjax._stats.changes.gradual import with_gradual_changes
from snjax._stats.changes.judge import WINDOW, Judge, Verdict
from snjax._stats.changes.line_intervals import describe_lines
from snjax._stats.changes.partition import best_cuts, partition_size
from snjax._stats.changes.preprocessor import FullSeries
from snjax._stats.changes.regression import SHORTEST_PIECE
from snjax._stats.changes.shared_by_members import MembersCheck
from snjax._stats.changes.step_dates import RoughNoise, best_dated_step
from snjax._stats.changes.straight_pieces import long_gaps, refitted_bends
from snjax._stats.columns import EPSILON, centred, like, pad, pick, positions
from snjax._stats.method import LEAST_PVALUE
from snjax._stats.noise.model import NoiseModel
from snjax._stats.noise.replicates import Replicates
from snjax._stats.preprocessing.channels import Channels
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.prefix_sums import PrefixSums
from snjax._stats.preprocessing.times import Times
from snjax._stats.sets.forms import Form
from snjax._stats.sets.least_squares import best_row, gains_in_segment
from snjax._stats.sets.proposals import BestCut, best_break, best_step, more_cuts, moved_cuts
from snjax._stats.sets.spikes import SHORTEST
from snjax._stats.spectrum.contrasts import jumpless_residuals, unit_length

FEWEST_TRIED = 48
"""The number of cuts that may be proposed however small `max_changes` is.

Frequent steps show only once all of them are fitted.
"""

FIRST_GAIN, LATER_GAIN = 5, 20
"""The least gain of one of the first dozen proposed cuts, and of a later one, in variances of the noise.

Not proposing weaker cuts saves time.
"""

NEAR = 0.3
"""How far a step may move when it is dated again, as a share of the way to its neighbour.

A better fit further off is that of a trend beside it. The error of a date falls as the evidence for the step grows, so
beyond the evidence PLAIN this limit is inversely proportional to the evidence.
"""

PLAIN = 6
"""The evidence for a step, as the log of one over its p-value, beyond which it may move less far than NEAR."""

LENIENT = 1.0
"""The evidence that a change needs in order to be kept while more are still being proposed.

It is low because the change is not yet at its best date, where its evidence would be higher.
"""


class Flaw(IntEnum):
    """Why the changes of a series may not be all that it has."""

    TRUNCATED = 1
    """The series has more changes than were asked for."""

    JUMPS = 2
    """The series jumps, which bends cannot follow, and so none of its changes is listed."""


class _Search(NamedTuple):
    """The state of the loop that proposes, moves and judges the cuts of each series.

    Attributes:
        verdict: The judge's latest verdict on the `cuts`.
        n_tried: How many cuts there may be once the next proposals are in. It is zero when no more are to be made.
        going: Whether the cuts are to be judged again.
    """

    cuts: Int[Array, "cuts series"]
    verdict: Verdict
    n_tried: Int[Array, " series"]
    going: Bool[Array, " series"]


@dataclass(frozen=True)
class Segmenter:
    """The statistic of `segment`: it finds the changes of each series, and gives their sizes and intervals.

    Attributes:
        most: The most changes to report.
        alpha: The significance level. Without one, the `most` best changes are reported, significant or not.
        level: The confidence level of the intervals.
        min_size: The fewest values in a piece, if the caller gave it.
    """

    noise: NoiseModel
    form: Form
    options: Options
    most: int
    alpha: float | None
    level: float
    min_size: int | None

    def size(self, length: int, n_channels: int) -> int:
        """About how many values the largest array holds for one series, for `Job.size`.

        It has a floor, since the judge's arrays do not shrink with the series.
        """
        exact = partition_size(length, n_channels, self.most) if self.alpha is None else 0
        return max(exact, 1024 * n_channels)

    def __call__(self, backend: Primitives, data: FullSeries) -> Fields:
        """The fields of a `SegmentResult`."""
        xp, form, n = backend.xp, self.form, data.channels.count
        (time, span), min_size = self._time(backend, data.channels), self._min_size(backend, data.channels)

        period = self.options.period

        def beside_pieces(cuts: Array) -> FullSeries:
            return data._replace(channels=with_cycle_refitted(backend, data.channels, time, cuts, form, period))

        plain = clear_steps(backend, data.channels, min_size) if period and not form.sloped else n[None]
        cuts, evidence, truncated = self._changes(backend, beside_pieces(plain), time, min_size)
        data = beside_pieces(cuts)
        channels = data.channels
        unfitted = n < 0
        if not form.jumps:
            cuts = refitted_bends(backend, channels, time, cuts, min_size)
            unfitted = (cuts >= n).all(0) & _is_mostly_jumps(backend, channels, time)
        if form.sloped:
            fields = describe_lines(backend, data, time, span, cuts, form.jumps, self.noise, self.level, min_size)
        else:
            fields = describe_steps(
                backend, data, cuts, self.noise, self.level, min_size, bool(self.min_size or period)
            )
        # The evidence is minus the log of the number of such changes that chance would give, as a Poisson count.
        pvalue = xp.maximum(-xp.expm1(-xp.exp(-xp.maximum(evidence, -10))), LEAST_PVALUE)
        return fields | {
            "changes": xp.where(cuts < n, xp.take_along_axis(channels.position, xp.minimum(cuts, n - 1), 0), -1),
            "pvalue": xp.where(cuts < n, pvalue, np.nan),
            "n_changes": (cuts < n).sum(0),
            "flaw": xp.where(truncated, int(Flaw.TRUNCATED), int(Flaw.JUMPS) * unfitted).astype("int32"),
        }

    def _time(self, backend: Primitives, channels: Channels) -> tuple[Array, Array]:
        """Return the time of each value, scaled to run from zero to one, and the record's span in the caller's unit.

        The rows after the last value have the time one.
        """
        xp, time = backend.xp, (self.options.times or Times()).at(backend, channels.position, channels.values)
        last = pick(backend, time, channels.count - 1)
        span = xp.where(last > time[0], last - time[0], 1)
        return xp.where(positions(backend, time) < channels.count, (time - time[0]) / span, 1), span

    def _min_size(self, backend: Primitives, channels: Channels) -> Values:
        """The fewest values in a piece: the caller's `min_size`, or a default that is larger for sloped pieces."""
        xp, min_size = backend.xp, channels.min_size(backend, self.min_size)
        if self.min_size or not self.form.sloped:
            return min_size
        share = xp.ceil(SHORTEST_PIECE * like(backend, channels.count, channels.values)).astype("int32")
        return xp.maximum(min_size, xp.maximum(share, SHORTEST))

    def _changes(
        self, backend: Primitives, data: FullSeries, time: Array, min_size: Values
    ) -> tuple[Int[Array, "cuts series"], Float[Array, "cuts series"], Bool[Array, " series"]]:
        """Find up to `most` changes. Returns their cuts, the evidence for each, and which series have more."""
        xp, channels, form, n = backend.xp, data.channels, self.form, data.channels.count
        judge = Judge.of(backend, data, self.noise, form, time)

        def shared(cuts: Array, evidence: Array, price: float) -> tuple[Array, Array]:
            """A change in replicates must also pass the t-test between them."""
            if not isinstance(self.noise, Replicates):
                return cuts, evidence
            return MembersCheck(data, self.noise.groups, form, time).shared(backend, cuts, evidence, price)

        if self.alpha is None:
            if form.jumps:
                cuts = best_cuts(backend, channels, time, self.most, min_size, form.sloped)
            else:
                cuts = best_bends(backend, channels, time, self.most, min_size)
            return *shared(cuts, judge.verdict(backend, cuts, 0.0, cuts < n).evidence, -np.inf), n < 0
        cuts, evidence = self._search(backend, judge, xp.maximum(min_size, SHORTEST), -math.log(self.alpha))
        cuts, evidence = shared(cuts, evidence, -math.log(self.alpha))
        cuts, evidence, truncated = _strongest(backend, cuts, evidence, n, self.most)
        if data.rejected is not None:
            cuts = _at_least_one(backend, channels, cuts, data.rejected != 0, min_size)
        return cuts, evidence, truncated

    def _search(
        self, backend: Primitives, judge: Judge, min_size: Values, price: float
    ) -> tuple[Int[Array, "cuts series"], Float[Array, "cuts series"]]:
        """Propose, move and judge cuts until they settle. Returns the significant ones, and the evidence for each."""
        xp, data, form, values, sums = backend.xp, judge.data, self.form, judge.values, judge.sums
        channels, n, noise = data.channels, data.channels.count, RoughNoise.of(backend, values, data.channels.count)
        gaps = long_gaps(backend, judge.time, n)[:-1]
        between: BestCut = partial(best_break, backend, values[:, 0], judge.time, form, min_size, gaps=gaps)
        anywhere, weights = between, 1.0 if form.sloped else noise.weights
        if not form.sloped:
            between = partial(best_dated_step, backend, values, sums, noise, min_size)
            anywhere = partial(best_step, backend, sums, weights, min_size, episodes=True)

        rows = max(min(max(FEWEST_TRIED, 3 * self.most // 2), len(values) // SHORTEST), 1)
        bin_width = xp.maximum(channels.whole_cycle(backend).astype("int32"), 1)
        room = xp.minimum(n // (bin_width * (2 * form.n_terms + 1)), rows)
        variance, n_channels = (weights * noise.variance).sum(0), values.shape[1]

        def least_gain(n_tried: Array) -> Array:
            factor = like(backend, xp.where(n_tried > max(WINDOW, 2 * self.most), LATER_GAIN, FIRST_GAIN), variance)
            return variance * (1 + (factor - 1) / n_channels**0.5)  # a sum over channels scatters less

        def once_more(state: _Search) -> _Search:
            """Make one round: propose any further cuts, move them all, judge them, and drop those that fail."""
            lenient, most = state.n_tried > 0, xp.minimum(state.n_tried, room)
            cuts, last_gain = more_cuts(backend, anywhere, state.cuts, n, most, least_gain(state.n_tried))
            reach = NEAR * PLAIN / xp.maximum(xp.where(lenient, 0, state.verdict.evidence), PLAIN)
            earlier = lenient & (cuts[:, None] == state.cuts).any(1)
            cuts = xp.where(
                state.going, moved_cuts(backend, between, cuts, n, state.going, 1.0 if form.sloped else reach), n
            )
            own_price = like(backend, xp.where(lenient, min(LENIENT, price), price), variance)
            evidence, wandering = judge.verdict(backend, cuts, own_price, earlier)
            n_cuts, n_kept = (cuts < n).sum(0), (evidence > -np.inf).sum(0)
            settled = (n_kept == n_cuts) & ~lenient
            too_few = (n_cuts >= state.n_tried) & (state.n_tried < room) & (last_gain > least_gain(2 * state.n_tried))
            cuts, evidence = _in_order(backend, xp.where(evidence > -np.inf, cuts, n), evidence)
            pairs = zip((cuts, evidence, wandering), (state.cuts, *state.verdict), strict=True)
            cuts, *verdict = (xp.where(state.going, *pair) for pair in pairs)
            return _Search(cuts, Verdict(*verdict), 2 * state.n_tried * too_few, too_few | ~(settled | (n_kept == 0)))

        wanted = n > 0 if data.rejected is None else data.rejected != 0
        cuts, none = xp.broadcast_to(n, (rows, len(n))), like(backend, xp.full((rows, len(n)), -np.inf), variance)
        start = _Search(cuts, Verdict(none, none[0]), WINDOW * wanted.astype("int32"), wanted)
        cuts, (evidence, wandering), *_ = backend.repeat(once_more, start, lambda state: state.going.any())
        significant = xp.where(evidence >= price, cuts, n), xp.where(evidence >= price, evidence, -np.inf)
        if form.sloped:
            return significant
        gradual = partial(with_gradual_changes, backend, values, sums, min_size, n, cuts, evidence, wandering, price)
        return backend.if_any((wandering >= price) | ((cuts < n).sum(0) > 1), gradual, lambda: significant)


def _is_mostly_jumps(backend: Primitives, channels: Channels, time: Array) -> Bool[Array, " series"]:
    """Whether clear jumps make up three quarters of the variance about a straight line."""
    inside = positions(backend, time) < channels.count
    y, (line, _) = centred(backend, channels.values[:, 0], inside), unit_length(backend, centred(backend, time, inside))
    without = jumpless_residuals(backend, y, line, channels.count)
    return 4 * (without**2 + EPSILON).sum(0) < ((y - line * (line * y).sum(0)) ** 2).sum(0)


def _in_order(backend: Primitives, cuts: Array, evidence: Array) -> tuple[Array, Array]:
    """Sort the cuts by date, and their evidence with them."""
    order = backend.xp.argsort(cuts, axis=0)
    return backend.xp.take_along_axis(cuts, order, 0), backend.xp.take_along_axis(evidence, order, 0)


def _strongest(backend: Primitives, cuts: Array, evidence: Array, n: Array, most: int) -> tuple[Array, Array, Array]:
    """The `most` cuts with the most evidence, in that many rows; their evidence; and which series had more."""
    xp, chosen = backend.xp, backend.xp.argsort(-evidence, axis=0, stable=True)[:most]
    kept, evidence = _in_order(backend, *(xp.take_along_axis(each, chosen, 0) for each in (cuts, evidence)))
    kept = xp.concatenate([kept, xp.broadcast_to(n, (most - len(kept), len(n)))])
    return kept, pad(backend, evidence, 0, most - len(evidence)), (cuts < n).sum(0) > most


def _at_least_one(backend: Primitives, channels: Channels, cuts: Array, rejected: Array, min_size: Values) -> Array:
    """Give a series that was `rejected`, but has no clear step, the one cut that `locate` would give it."""
    xp, n = backend.xp, channels.count
    sums = PrefixSums.of(backend, channels.values, channels.present)
    best, _ = best_row(backend, gains_in_segment(backend, sums, 0 * n, n, min_size, channels.weights(backend)))
    return xp.where((positions(backend, cuts) == 0) & (cuts == n) & rejected, xp.clip(best, 1, n - 1), cuts)
