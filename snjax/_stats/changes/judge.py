"""Judge the changes that `segment` proposes, on bins of the series and in the noise that the caller describes.

Up to WINDOW changes are judged together, on the whole record. More are judged in windows of that many, each with bins
of its own, and with a share of the significance level in proportion to its length.
"""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int

from snjax._core.arrays import Array, Values
from snjax._core.primitives import Primitives
from snjax._stats.changes.least_squares import with_ends
from snjax._stats.changes.preprocessor import FullSeries
from snjax._stats.columns import EPSILON, like, positions
from snjax._stats.noise.model import NoiseModel
from snjax._stats.preprocessing.bins import Bins
from snjax._stats.preprocessing.prefix_sums import PrefixSums
from snjax._stats.preprocessing.segments import BinnedSegment, ReferenceSeries, bin_segment
from snjax._stats.sets.fit import fit_changes
from snjax._stats.sets.forms import Form
from snjax._stats.sets.selection import Proposals, select
from snjax._stats.sets.spikes import roughness_before
from snjax._stats.spectrum.bayes_factor import log_sum_exp
from snjax._stats.spectrum.family import Spectra, reference_log_likelihood

WINDOW = 12

MOST_CHANNELS = 512
"""Of more joint channels, an even sample is judged, beside the mean of them all."""

NOISE = Spectra(
    (
        (0, -0.4, 0),
        (0, 0, 0),
        (0, 0.3, 0),
        (0, 0.6, 0),
        (0, 0.9, 0),
        (0.4, -0.2, 0),
        (0.4, 0.15, 0),
        (1, -0.3, 0),
        (1, 0, 0),
    )
)
WEIGHTS = {
    "short memory": [3, 45, 25, 12, 4, 8, 3, 0.1, 0.1],
    "unknown memory": [1, 32, 15, 5, 1, 24, 10, 6, 3],
    "long memory": [0.1, 3, 3, 3, 5, 10, 10, 20, 50],
}
WANDER = 0.02


def spectra(count: int) -> Array:
    k = np.arange(1, count)
    return np.vstack([NOISE.on_modes(count), 1 + (8 / k) ** 2, 1 + (32 / k) ** 2, 1 + (12 / k) ** 4, k**-2.0])


@dataclass(frozen=True)
class Judge:
    """What the judging of a tile's series needs.

    Attributes:
        sums: The prefix sums of the series without their spikes. With `joint`, the first channel is the mean of all.
        reference: Any noise without a change that goes with those channels.
        time: The time of each value, from zero to one.
    """

    data: FullSeries
    noise: NoiseModel
    form: Form
    sums: PrefixSums
    reference: ReferenceSeries | None
    time: Float[Array, "time series"]
    time_sums: PrefixSums
    roughness: Float[Array, "edges channels series"]

    @classmethod
    def of(
        cls, backend: Primitives, data: FullSeries, noise: NoiseModel, form: Form, values: Array, time: Array
    ) -> "Judge":
        """`values` are those of the channels, without their spikes."""
        xp, present, reference = backend.xp, data.channels.present, data.reference
        if present is not None:
            n_present, every = present.sum(1, keepdims=True), -(-values.shape[1] // MOST_CHANNELS)
            weights = xp.sqrt(data.channels.weights(backend)) / xp.maximum(n_present, 1)
            mean = (weights * values).sum(1, keepdims=True)
            scale = xp.abs(mean).max(0) + EPSILON

            def with_mean(of_mean: Array, of_channels: Array) -> Array:
                return xp.concatenate([of_mean, of_channels[..., ::every, :]], -2)

            values, present = with_mean(mean / scale, values), with_mean(xp.minimum(n_present, 1), present)
            if reference:
                reference = type(reference)(*map(with_mean, reference.combined(backend, weights / scale), reference))
        sums = PrefixSums.of(backend, values, present, exact=True)
        roughness = roughness_before(
            backend, values.reshape(len(time), -1), xp.tile(data.channels.count, values.shape[1])
        )
        time_sums = PrefixSums.of(backend, time[:, None], exact=True)
        return cls(data, noise, form, sums, reference, time, time_sums, roughness.reshape(sums.rest.shape))

    def evidence(
        self, backend: Primitives, cuts: Int[Array, "cuts series"], price: Values, forced: Bool[Array, "cuts series"]
    ) -> Float[Array, "cuts series"]:
        """For each cut in the best set, the log of one over its p-value. Any other has minus infinity.

        The `price` is the log of one over the significance level, and `forced` cuts are in the set in any case.
        """
        xp, n, rows = backend.xp, self.data.channels.count, positions(backend, cuts)
        edges, n_cuts = with_ends(backend, cuts, n), (cuts < n).sum(0).astype("int32")
        size = min(WINDOW, max(int(n_cuts.max(initial=0)), 1) if isinstance(cuts, np.ndarray) else len(cuts))

        def judge(state: tuple[Values, Array]) -> tuple[Values, Array]:
            done, found = state
            first = xp.clip(n_cuts - size, 0, done)  # the last window overlaps the one before, so that it is full too
            own = first + xp.arange(size + 2, dtype="int32")[:, None]
            window, kept = xp.take_along_axis(edges, own, 0), xp.take_along_axis(forced, own[:-2], 0)
            evidence = self._in_window(backend, window, price, kept)
            evidence = xp.take_along_axis(evidence, xp.clip(rows - first, 0, size - 1), 0)
            return done + size, xp.where((done <= rows) & (rows < xp.minimum(done + size, n_cuts)), evidence, found)

        none = like(backend, xp.full(cuts.shape, -np.inf), self.time)
        return backend.repeat(judge, (0, none), lambda state: (state[0] < n_cuts).any())[1]

    def _in_window(self, backend: Primitives, edges: Array, price: Values, forced: Array) -> Array:
        """The `evidence` for the cuts between the first of these edges and the last."""
        xp, channels, start, cuts, stop = backend.xp, self.data.channels, edges[0], edges[1:-1], edges[-1]
        segment = bin_segment(backend, channels, self.sums, start, stop, fine=True)
        bins, n_series = segment.bins, len(start)
        fit, _ = fit_changes(backend, bins, self._regressors(backend, segment, cuts), self.form.sloped, spectra)

        log_prior = like(backend, np.log(WEIGHTS.get(self.noise.name, WEIGHTS["unknown memory"]))[:, None], bins.sums)
        if self.reference:
            log_prior = log_prior + reference_log_likelihood(backend, self.reference.binned(backend, segment), NOISE)
        log_prior = log_prior - log_sum_exp(backend, log_prior)
        log_prior = xp.concatenate([log_prior, 0 * log_prior[:4] + float(np.log(WANDER / 4))])

        roughness = xp.take_along_axis(self.roughness, edges[:, None], 0).reshape(len(edges), -1)
        tested = segment.ok.reshape(-1, n_series)
        df = _independent_channels(backend, bins, tested) if channels.joint else 1

        def pooled(evidence: Array) -> Array:
            evidence = xp.where(tested, evidence.reshape(len(cuts), -1, n_series), 0) / self.data.inflation
            return _pooled(backend, evidence, tested, df) if channels.joint else evidence[:, 0]

        proposals = Proposals(edges, roughness, channels.count)
        best, _ = select(backend, fit, bins.count, log_prior, self.form, proposals, price, forced, pooled)
        return xp.where(best.kept, best.evidence, -np.inf)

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


def _independent_channels(backend: Primitives, bins: Bins, tested: Array) -> Array:
    xp, x = backend.xp, bins.centred(backend)
    x = xp.where(bins.inside(backend)[2:], x[2:] - x[:-2], 0)
    x = (x / xp.sqrt((x**2).sum(0) + EPSILON**2)).reshape(len(x), *tested.shape)[:, 1:].transpose(2, 1, 0)
    gram = backend.matmul(x, x.transpose(0, 2, 1))
    return xp.maximum(like(backend, tested[1:].sum(0), x) ** 2 / (2 * (gram**2).sum((1, 2)) + EPSILON), 1)


def _pooled(backend: Primitives, evidence: Array, tested: Array, df: Array) -> Array:
    xp, own = backend.xp, evidence[:, 1:]
    count = like(backend, xp.maximum(tested[1:].sum(0), 1), own)
    score = xp.maximum(2 * own.sum(1) / count, 1)
    many = df / 2 * (score - 1 - xp.log(score))
    return log_sum_exp(backend, xp.stack([evidence[:, 0], own.max(1) - xp.log(count), many])) - float(np.log(3))
