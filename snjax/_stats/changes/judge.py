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
from snjax._stats.columns import EPSILON, like, pad, positions
from snjax._stats.cusum.rare_events import rare_event_floor
from snjax._stats.cusum.tuning import MANY_TIES
from snjax._stats.method import LEAST_PVALUE
from snjax._stats.noise.model import NoiseModel
from snjax._stats.preprocessing.bins import Bins
from snjax._stats.preprocessing.prefix_sums import PrefixSums
from snjax._stats.preprocessing.segments import BinnedSegment, ReferenceSeries, bin_segment
from snjax._stats.sets.fit import fit_changes
from snjax._stats.sets.forms import Form
from snjax._stats.sets.least_squares import with_ends
from snjax._stats.sets.selection import Proposals, select
from snjax._stats.sets.spikes import LARGEST, roughness_before, without_spikes
from snjax._stats.spectrum.bayes_factor import log_sum_exp
from snjax._stats.spectrum.family import Spectra, reference_log_likelihood
from snjax._stats.spectrum.wandering import WanderingMean

WINDOW = 12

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
    return np.array([(c / k) ** b for b, c in [(2, 16), (2, 100), (4, 12), (4, 40)]])


WANDERING = WanderingMean(_wandering_excess, Spectra(((0, 0, 0), (0, 0.4, 0))), weight=0.02)
"""The mean may also change gradually. Allowing for that keeps a curve from being taken for a flight of steps."""


def _spectra(count: int) -> Float[Array, "spectra modes"]:
    return np.vstack([NOISE.on_modes(count), WANDERING.on_modes(count)])


N_NOISE, N_SPECTRA = len(NOISE.members), len(_spectra(WINDOW))


WITH_REFERENCE = 3
"""A factor for the `tries` of a jump. Persistent noise gives more of them, and without a reference it is the doubt
about the spectrum that makes up for that."""

BURST = 3
"""Bins that are more than so many times as rough as usual get less weight, however brief the stretch."""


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
        before, at_edges = (self.sums.at(backend, each).counts for each in (segment.edges, edges[:-1]))
        steps = self._in_bins(backend, segment, xp.diff(xp.maximum(before[:, None], at_edges), axis=0))
        regressors = self._lines(backend, segment, cuts) if self.form.sloped else steps[1:]
        rough = xp.diff(xp.take_along_axis(self.roughness, segment.edges[:, None], 0), axis=0)
        rough = xp.where(bins.inside(backend), xp.maximum(self._in_bins(backend, segment, rough[:, None])[0], 0), 0)
        fit, _, weights = fit_changes(
            backend, bins, regressors, self.form.sloped, _spectra, _against_bursts(backend, rough, bins)
        )
        # A few events in a row fit perfectly, but are no surer than their clustering is rare.
        most = -xp.log(xp.maximum(rare_event_floor(backend, bins, 0 * segment.width), LEAST_PVALUE))
        most = xp.where(most < -math.log(LEAST_PVALUE) - 1, most + math.log(self.form.tries), np.inf)
        n_independent = independent_channels(backend, bins, tested) if channels.joint else None

        def pooled(evidence: Array) -> Array:
            evidence = (
                xp.where(tested, xp.minimum(evidence, most).reshape(len(cuts), *tested.shape), 0) / self.data.inflation
            )
            return (
                evidence[:, 0] if n_independent is None else shared_evidence(backend, evidence, tested, n_independent)
            )

        rough = rough * weights**2
        after = (steps * rough * bins.sizes).sum(1) * segment.width / _usual(backend, rough, bins)
        roughness = -pad(backend, after, 0, 1)
        log_prior, discount = self._log_prior(backend, segment), 0 if self.form.sloped else self.noise.discount_of_steps
        form = self.form._replace(tries=self.form.tries * (WITH_REFERENCE if self.reference and self.form.jumps else 1))
        proposals = Proposals(edges, roughness, channels.count, bins.count, form, log_prior, pooled)
        best, _ = select(backend, fit, proposals, price, discount, forced, math.log(3) * channels.joint)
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

    def _lines(self, backend: Primitives, segment: BinnedSegment, cuts: Array) -> Float[Array, "terms bins lanes"]:
        """The mean in each bin of a line, and of any step and the bend at each cut. A cut may lie within a bin."""
        xp, edges, cuts = backend.xp, segment.edges, backend.xp.concatenate([segment.edges[:1], cuts])
        at = self.time_sums.at(backend, xp.maximum(edges[:, None], cuts).reshape(-1, edges.shape[1]))
        after = at.between(backend, slice(-len(cuts)), slice(len(cuts), None))
        times, steps = (each.reshape(-1, len(cuts), *each.shape[1:]) for each in after)
        bends = times - steps * xp.take_along_axis(self.time, xp.maximum(cuts - 1, 0), 0)[:, None]
        terms = xp.stack([steps] * self.form.jumps + [bends], 2).reshape(len(steps), -1, *steps.shape[2:])
        return self._in_bins(backend, segment, terms[:, self.form.jumps :])

    def _in_bins(self, backend: Primitives, segment: BinnedSegment, sums: Array) -> Float[Array, "terms bins lanes"]:
        """From the `sums` of some terms over each bin of time, their means in the bins that each lane has."""
        xp, n_terms, lanes = backend.xp, sums.shape[1], len(segment.ok)
        sums = xp.broadcast_to(like(backend, sums, self.time), (len(sums), n_terms, *self.sums.rest.shape[1:]))
        sums = sums.reshape(len(sums), -1)
        if segment.in_place is not None:
            (sums,) = backend.close_gaps(xp.tile(segment.in_place, (1, n_terms)), sums)
        return segment.bins.means(backend, sums.reshape(len(sums), n_terms, lanes).transpose(1, 0, 2) / segment.width)


def _usual(backend: Primitives, rough: Float[Array, "bins lanes"], bins: Bins) -> Float[Array, " lanes"]:
    """The mean roughness of the bins, capped so that bursts hardly count. Among many ties, they are all the noise."""
    xp, n = backend.xp, like(backend, bins.count, rough)
    mean = usual = rough.sum(0) / n
    for _ in range(4):
        usual = xp.minimum(rough, LARGEST * usual).sum(0) / n
    return xp.where(bins.ties(backend) > MANY_TIES, mean, usual) + EPSILON**2


def _against_bursts(backend: Primitives, rough: Float[Array, "bins lanes"], bins: Bins) -> Float[Array, "bins lanes"]:
    """Weights that quieten bursts of noise. The residuals cannot show those, once cuts have been fitted to them."""
    xp, around = backend.xp, pad(backend, rough, 1, 1)
    loudest = xp.maximum(rough, xp.maximum(around[:-2], around[2:]))
    return xp.maximum(loudest / (BURST * _usual(backend, rough, bins)), 1) ** -0.5
