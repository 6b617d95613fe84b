"""Judge the changes that `segment` proposes, on bins of the series and in the noise that the caller describes.

Up to WINDOW changes are judged together, on the whole record. More are judged in windows of that many, each with bins
of its own.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.changes.exact_trend import without_exact_trend
from snjax._stats.changes.noise_beside_changes import log_odds_of_wandering, log_prior, spectra
from snjax._stats.changes.preprocessor import FullSeries
from snjax._stats.changes.shared_evidence import COST_OF_POOLING, independent_channels, shared_evidence, with_their_mean
from snjax._stats.changes.straight_pieces import gaps_with_bends
from snjax._stats.columns import EPSILON, like, pad, positions, row_at
from snjax._stats.noise.model import NoiseModel
from snjax._stats.preprocessing.bins import Binned, ReferenceNoise
from snjax._stats.preprocessing.prefix_sums import PrefixSums
from snjax._stats.preprocessing.segments import BinnedSegment, ReferenceSeries, bin_segment
from snjax._stats.sets.bursts import usual_roughness, weights_against_bursts
from snjax._stats.sets.fit import RESOLUTION, Fit, fit_changes
from snjax._stats.sets.forms import BENDS, STEPS, STEPS_AND_BENDS, Form
from snjax._stats.sets.least_squares import best_row, with_ends
from snjax._stats.sets.selection import Proposals, select
from snjax._stats.sets.spikes import roughness_before, without_spikes

WINDOW = 12
"""The most changes that are judged together, on one set of bins."""

TRIES = {STEPS: (5.0, 15.0), BENDS: (2.0, 2.0), STEPS_AND_BENDS: (10.0, 30.0)}
"""The allowance for the search over the dates, `Proposals.tries`, for each form: without and with reference noise.

The values come from simulated noise and control runs. Persistent noise gives more false jumps. Without a reference, the
uncertainty about the spectrum makes up for that, so the allowance is smaller.
"""


class Verdict(NamedTuple):
    """The evidence that the `Judge` finds for the proposed changes of each series.

    Attributes:
        evidence: For each cut in the best set, the log of one over its p-value. Any other has minus infinity.
        wandering: The log posterior odds that the mean changes gradually too.
    """

    evidence: Float[Array, "cuts series"]
    wandering: Float[Array, " series"]


@dataclass(frozen=True)
class Judge:
    """Weighs the evidence for the changes that `segment` proposes in a tile of series.

    Attributes:
        values: The series without their spikes, and for sloped pieces without any exact trend. With `joint`, they are
            the channels `with_their_mean`.
        sums: The prefix sums of the `values`.
        reference: Any noise without a change that goes with those channels.
        time: The time of each value, from zero to one.
        time_sums: The prefix sums of the `time`.
        roughness: The `roughness_before` each edge, for the channels of the `sums`.
    """

    data: FullSeries
    noise: NoiseModel
    form: Form
    values: Float[Array, "time channels series"]
    sums: PrefixSums
    reference: ReferenceSeries | None
    time: Float[Array, "time series"]
    time_sums: PrefixSums
    roughness: Float[Array, "edges channels series"]

    @classmethod
    def of(cls, backend: Primitives, data: FullSeries, noise: NoiseModel, form: Form, time: Array) -> "Judge":
        """Prepare the series for judging: remove their spikes, and form the prefix sums that every verdict uses."""
        xp, channels = backend.xp, data.channels
        values, present, reference = channels.values, None, data.reference
        if channels.joint:
            values, present, reference = with_their_mean(backend, channels, reference)
        if form.sloped:
            values = without_exact_trend(backend, values[:, 0], time, channels.count)[:, None]
        count = xp.tile(channels.count, values.shape[1])
        values = without_spikes(backend, values.reshape(len(time), -1), count).reshape(values.shape)
        values = values if present is None else values * present
        sums = PrefixSums.of(backend, values, present, exact=True)
        roughness = roughness_before(backend, values.reshape(len(time), -1), count)
        time_sums = PrefixSums.of(backend, time[:, None], exact=True)
        return cls(data, noise, form, values, sums, reference, time, time_sums, roughness.reshape(sums.rest.shape))

    def verdict(
        self, backend: Primitives, cuts: Int[Array, "cuts series"], price: Values, forced: Bool[Array, "cuts series"]
    ) -> Verdict:
        """Choose the best set among the proposed `cuts`, a window at a time, and return the evidence for each.

        The `price` is the log of one over the significance level, and `forced` cuts are kept in any case.
        """
        xp, n, rows = backend.xp, self.data.channels.count, positions(backend, cuts)
        edges, n_cuts = with_ends(backend, cuts, n), (cuts < n).sum(0).astype("int32")
        size = min(WINDOW, max(int(n_cuts.max(initial=0)), 1) if isinstance(cuts, np.ndarray) else len(cuts))

        gaps = like(backend, xp.zeros_like(cuts), self.time)
        if not self.form.jumps:
            gaps = gaps_with_bends(backend, self.values[:, 0], self.time, cuts, n)

        def judge(state: tuple[Values, Verdict]) -> tuple[Values, Verdict]:
            done, found = state
            first = xp.clip(n_cuts - size, 0, done)  # the last window overlaps the one before, so that it is full too
            own = first + xp.arange(size + 2, dtype="int32")[:, None]
            window, of_cuts = (
                xp.take_along_axis(edges, own, 0),
                (xp.take_along_axis(x, own[:-2], 0) for x in (forced, gaps)),
            )
            evidence, wandering = self._in_window(backend, window, price, *of_cuts)
            evidence = xp.take_along_axis(evidence, xp.clip(rows - first, 0, size - 1), 0)
            evidence = xp.where((done <= rows) & (rows < xp.minimum(done + size, n_cuts)), evidence, found.evidence)
            return done + size, Verdict(evidence, xp.where(done < n_cuts, wandering, found.wandering))

        none = like(backend, xp.full(cuts.shape, -np.inf), self.time)
        return backend.repeat(judge, (0, Verdict(none, none[0])), lambda state: (state[0] < n_cuts).any())[1]

    def _in_window(self, backend: Primitives, edges: Array, price: Values, forced: Array, gaps: Array) -> Verdict:
        """Judge the cuts of one window, on bins from the first of these `edges` to the last.

        The inner edges are the cuts, and `gaps` holds their `gaps_with_bends`.
        """
        xp, channels, form, inflation = backend.xp, self.data.channels, self.form, self.data.inflation
        segment = bin_segment(backend, channels, self.sums, edges[0], edges[-1], fine=True)
        bins, tested = segment.bins, segment.ok.reshape(self.sums.rest.shape[1:])
        fit, roughness = self._fitted(backend, segment, edges, gaps)
        n_independent = independent_channels(backend, bins, tested) if channels.joint else None

        def pooled(evidence: Array) -> Array:
            own = xp.where(tested, evidence.reshape(len(evidence), *tested.shape), 0) / inflation
            return own[:, 0] if n_independent is None else shared_evidence(backend, own, tested, n_independent)

        reference = self.reference.binned(backend, segment) if self.reference else None
        prior = log_prior(backend, self.noise, form.sloped, Binned(bins, reference=reference))
        tries = TRIES[form][isinstance(reference, ReferenceNoise)]
        proposals = Proposals(edges, roughness, channels.count, bins.count, form, tries, prior, pooled)
        discount = 0 if form.sloped else self.noise.discount_of_steps
        best, _ = select(backend, fit, proposals, price, discount, forced, COST_OF_POOLING * channels.joint)
        wandering = log_odds_of_wandering(backend, best.log_weights) / inflation
        return Verdict(xp.where(best.kept, best.evidence, -np.inf), xp.where(tested[0], wandering, -np.inf))

    def _fitted(self, backend: Primitives, segment: BinnedSegment, edges: Array, gaps: Array) -> tuple[Fit, Array]:
        """Fit the cuts between these edges to the bins of the `segment`, by generalized least squares.

        Returns the `Fit`, and `Proposals.roughness` for the bins as that fit has weighted them.
        """
        xp, bins = backend.xp, segment.bins
        before, at_edges = (self.sums.at(backend, each).counts for each in (segment.edges, edges[:-1]))
        steps = self._in_bins(backend, segment, xp.diff(xp.maximum(before[:, None], at_edges), axis=0))
        regressors = self._lines(backend, segment, edges[1:-1]) if self.form.sloped else steps[1:]
        if not self.form.jumps:
            # To move a bend within a gap is to add a step there. So the longest such gap gets a step that stays.
            row, longest = best_row(backend, gaps)
            step = row_at(backend, steps[1:], xp.where(longest > 0, row, -1))
            regressors = xp.concatenate([step[None], regressors])
        n_fixed = len(regressors) - len(gaps) * self.form.n_terms
        rough = xp.diff(xp.take_along_axis(self.roughness, segment.edges[:, None], 0), axis=0)
        rough = xp.where(bins.inside(backend), xp.maximum(self._in_bins(backend, segment, rough[:, None])[0], 0), 0)
        weights = weights_against_bursts(backend, rough, bins)
        resolution = RESOLUTION if self.form.sloped else EPSILON  # exact sums leave flat pieces less rounding
        fit, _, weights = fit_changes(backend, bins, regressors, n_fixed, spectra, weights, resolution)
        rough = rough * weights**2
        after = (steps * rough * bins.sizes).sum(1) * segment.width / usual_roughness(backend, rough, bins)
        return fit, -pad(backend, after, 0, 1)

    def _lines(self, backend: Primitives, segment: BinnedSegment, cuts: Array) -> Float[Array, "terms bins lanes"]:
        """The regressors for straight pieces, as means over each bin.

        They are a line, and for each cut a step if the form has jumps, and a bend. A cut may lie within a bin.
        """
        xp, edges, cuts = backend.xp, segment.edges, backend.xp.concatenate([segment.edges[:1], cuts])
        at = self.time_sums.at(backend, xp.maximum(edges[:, None], cuts).reshape(-1, edges.shape[1]))
        after = at.between(backend, slice(-len(cuts)), slice(len(cuts), None))
        times, steps = (each.reshape(-1, len(cuts), *each.shape[1:]) for each in after)
        bends = times - steps * xp.take_along_axis(self.time, xp.maximum(cuts - 1, 0), 0)[:, None]
        terms = xp.stack([steps] * self.form.jumps + [bends], 2).reshape(len(steps), -1, *steps.shape[2:])
        return self._in_bins(backend, segment, terms[:, self.form.jumps :])

    def _in_bins(self, backend: Primitives, segment: BinnedSegment, sums: Array) -> Float[Array, "terms bins lanes"]:
        """Turn the `sums` of some regressors over each bin of time into means, in each lane's occupied bins."""
        xp, n_terms, lanes = backend.xp, sums.shape[1], len(segment.ok)
        sums = xp.broadcast_to(like(backend, sums, self.time), (len(sums), n_terms, *self.sums.rest.shape[1:]))
        sums = sums.reshape(len(sums), -1)
        if segment.in_place is not None:
            (sums,) = backend.close_gaps(xp.tile(segment.in_place, (1, n_terms)), sums)
        return segment.bins.means(backend, sums.reshape(len(sums), n_terms, lanes).transpose(1, 0, 2) / segment.width)
