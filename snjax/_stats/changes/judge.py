"""Judge the changes that `segment` proposes, on bins of the series and in the noise that the caller describes.

Up to WINDOW changes are judged together, on the whole record. More are judged in windows of that many, each with bins
of its own, and with a share of the significance level in proportion to its length.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.changes.preprocessor import FullSeries
from snjax._stats.changes.shared_evidence import independent_channels, shared_evidence, with_their_mean
from snjax._stats.columns import like, pad, positions
from snjax._stats.noise.model import NoiseModel
from snjax._stats.preprocessing.prefix_sums import PrefixSums
from snjax._stats.preprocessing.segments import BinnedSegment, ReferenceSeries, bin_segment
from snjax._stats.sets.fit import fit_changes
from snjax._stats.sets.forms import Form
from snjax._stats.sets.least_squares import with_ends
from snjax._stats.sets.selection import Proposals, select
from snjax._stats.sets.spikes import roughness_before, without_spikes
from snjax._stats.spectrum.bayes_factor import log_sum_exp
from snjax._stats.spectrum.family import Spectra, reference_log_likelihood
from snjax._stats.spectrum.wandering import WanderingMean

WINDOW = 12

DISCOUNT = 0.6
"""By how much each step lowers the price of the next. Bends get none, since a few of them can follow any wandering."""

SHORT_MEMORY = {
    (0, -0.4, 0): 0.02,
    (0, 0, 0): 0.3,
    (0, 0.3, 0): 0.2,
    (0, 0.6, 0): 0.12,
    (0, 0.9, 0): 0.04,
    (0.4, -0.2, 0): 0.2,
    (0.4, 0.15, 0): 0.12,
}
LONG_MEMORY = dict.fromkeys([(1, -0.6, 0), (1, -0.15, 0), (1.2, 0.15, 0)], 1 / 3)
"""The spectra (b, r, s) of the noise, with their weights within each kind. The noise model gives the odds between."""

NOISE = Spectra((*SHORT_MEMORY, *LONG_MEMORY))

BESIDE_SLOPES = 8
"""A factor for those odds. Sloped pieces take the slowest modes, so that the rest cannot show how loud these are."""


def _wandering_excess(k: Float[Array, " modes"]) -> Float[Array, "excesses modes"]:
    """A random walk or its integral, which sinks below the noise near mode c."""
    return np.array([(c / k) ** b for b, c in [(2, 8), (2, 32), (2, 200), (4, 12), (4, 64)]])


WANDERING = WanderingMean(_wandering_excess, Spectra(((0, 0, 0),)), weight=0.02)
"""The mean may also change gradually. Allowing for that keeps a curve from being taken for a flight of steps."""


def _spectra(count: int) -> Float[Array, "spectra modes"]:
    return np.vstack([NOISE.on_modes(count), WANDERING.on_modes(count)])


N_NOISE, N_SPECTRA = len(NOISE.members), len(_spectra(WINDOW))


class Verdict(NamedTuple):
    """What the judge finds.

    Attributes:
        evidence: For each cut in the best set, the log of one over its p-value. Any other has minus infinity.
        wandering: The log posterior odds that the mean changes gradually too.
    """

    evidence: Float[Array, "cuts series"]
    wandering: Float[Array, " series"]


@dataclass(frozen=True)
class Judge:
    """What the judging of a tile's series needs.

    Attributes:
        values: The series without their spikes. With `joint`, they are the channels `with_their_mean`.
        sums: Their prefix sums.
        reference: Any noise without a change that goes with those channels.
        time: The time of each value, from zero to one.
        time_sums: Its prefix sums.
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
        xp, channels = backend.xp, data.channels
        values, present, reference = channels.values, None, data.reference
        if channels.joint:
            values, present, reference = with_their_mean(backend, channels, reference)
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
        """The `price` is the log of one over the significance level, and `forced` cuts are kept in any case."""
        xp, n, rows = backend.xp, self.data.channels.count, positions(backend, cuts)
        edges, n_cuts = with_ends(backend, cuts, n), (cuts < n).sum(0).astype("int32")
        size = min(WINDOW, max(int(n_cuts.max(initial=0)), 1) if isinstance(cuts, np.ndarray) else len(cuts))

        def judge(state: tuple[Values, Verdict]) -> tuple[Values, Verdict]:
            done, found = state
            first = xp.clip(n_cuts - size, 0, done)  # the last window overlaps the one before, so that it is full too
            own = first + xp.arange(size + 2, dtype="int32")[:, None]
            window, kept = xp.take_along_axis(edges, own, 0), xp.take_along_axis(forced, own[:-2], 0)
            evidence, wandering = self._in_window(backend, window, price, kept)
            evidence = xp.take_along_axis(evidence, xp.clip(rows - first, 0, size - 1), 0)
            evidence = xp.where((done <= rows) & (rows < xp.minimum(done + size, n_cuts)), evidence, found.evidence)
            return done + size, Verdict(evidence, xp.where(done < n_cuts, wandering, found.wandering))

        none = like(backend, xp.full(cuts.shape, -np.inf), self.time)
        return backend.repeat(judge, (0, Verdict(none, none[0])), lambda state: (state[0] < n_cuts).any())[1]

    def _in_window(self, backend: Primitives, edges: Array, price: Values, forced: Array) -> Verdict:
        """The verdict on the cuts between the first of these edges and the last."""
        xp, channels, cuts = backend.xp, self.data.channels, edges[1:-1]
        segment = bin_segment(backend, channels, self.sums, edges[0], edges[-1], fine=True)
        bins, tested = segment.bins, segment.ok.reshape(self.sums.rest.shape[1:])
        fit, _ = fit_changes(backend, bins, self._regressors(backend, segment, cuts), self.form.sloped, _spectra)
        n_independent = independent_channels(backend, bins, tested) if channels.joint else None

        def pooled(evidence: Array) -> Array:
            evidence = xp.where(tested, evidence.reshape(len(cuts), *tested.shape), 0) / self.data.inflation
            return (
                evidence[:, 0] if n_independent is None else shared_evidence(backend, evidence, tested, n_independent)
            )

        roughness = xp.take_along_axis(self.roughness, edges[:, None], 0).reshape(len(edges), -1)
        log_prior, discount = self._log_prior(backend, segment), 0 if self.form.sloped else DISCOUNT
        proposals = Proposals(edges, roughness, channels.count, bins.count, self.form, log_prior, pooled)
        best, _ = select(backend, fit, proposals, price, discount, forced)
        odds = log_sum_exp(backend, best.log_weights[N_NOISE:]) - log_sum_exp(backend, best.log_weights[:N_NOISE])
        return Verdict(
            xp.where(best.kept, best.evidence, -np.inf),
            xp.where(tested[0], odds / self.data.inflation, -np.inf),
        )

    def _log_prior(self, backend: Primitives, segment: BinnedSegment) -> Float[Array, "spectra _lanes"]:
        """The log weight of each of the `_spectra`. Those of the noise take in what any reference noise shows."""
        odds = self.noise.odds_of_long_memory * (BESIDE_SLOPES if self.form.sloped else 1)
        weights = [*SHORT_MEMORY.values(), *(odds * each for each in LONG_MEMORY.values())]
        logs = like(backend, np.log(weights)[:, None], self.time)
        if self.reference:
            logs = logs + reference_log_likelihood(backend, self.reference.binned(backend, segment), NOISE)
        wandering = math.log(WANDERING.weight / (N_SPECTRA - N_NOISE))
        return pad(backend, logs - log_sum_exp(backend, logs), 0, N_SPECTRA - N_NOISE, constant_values=wandering)

    def _regressors(self, backend: Primitives, segment: BinnedSegment, cuts: Array) -> Float[Array, "terms bins lanes"]:
        """The mean in each bin of any line, and of the step and the bend at each cut. A cut may lie within a bin."""
        xp, form, edges = backend.xp, self.form, segment.edges

        def after(sums: PrefixSums, cuts: Array) -> tuple[Array, Array]:
            """The sum and the number of those values of each bin that come after each cut."""
            later = xp.maximum(edges[:, None], cuts).reshape(-1, edges.shape[1])
            runs = sums.at(backend, later).between(backend, slice(-len(cuts)), slice(len(cuts), None))
            return tuple(each.reshape(-1, len(cuts), *each.shape[1:]) for each in runs)

        if form.sloped:
            cuts = xp.concatenate([edges[:1], cuts])
            times, steps = after(self.time_sums, cuts)
            bends = times - steps * xp.take_along_axis(self.time, xp.maximum(cuts - 1, 0), 0)[:, None]
            terms = xp.stack([steps] * form.jumps + [bends], 2).reshape(len(steps), -1, *steps.shape[2:])
            terms = terms[:, form.jumps :]
        else:
            before, at_cuts = (self.sums.at(backend, each).counts for each in (edges, cuts))
            terms = like(backend, xp.diff(xp.maximum(before[:, None], at_cuts), axis=0), self.time)
        lanes = len(segment.ok)
        terms = xp.broadcast_to(terms, (*terms.shape[:2], *self.sums.rest.shape[1:])).reshape(len(terms), -1)
        if segment.in_place is not None:
            (terms,) = backend.close_gaps(xp.tile(segment.in_place, (1, terms.shape[1] // lanes)), terms)
        return segment.bins.means(backend, terms.reshape(len(terms), -1, lanes).transpose(1, 0, 2) / segment.width)
