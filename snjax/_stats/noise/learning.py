"""Learn the prior on the noise's spectrum from a pool of series, by empirical Bayes.

Series i has the restricted likelihood L_ij under spectrum j, once a line and any change that the pool shares are taken
out. The EM algorithm then finds the weights w that solve

    w_j = (1 - s) mean_i (w_j L_ij / sum_k w_k L_ik) + s p_j,    s = (C / (C + K - 1))^2.

Here p is the prior for one record, and K is the number of independent series that the pool is worth. So one series, or
many copies of it, teach nothing. The first term is what is learnt. A series with a clear jump is left out of its mean.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array, Fields, Values
from snjax._core.job import Prepared
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like, pad, positions, unit_of
from snjax._stats.cusum.dwarfing import LIMIT, unless_dwarfed
from snjax._stats.noise.auto import local_weights, weigh, weighted_modes
from snjax._stats.noise.combinations import principal_components
from snjax._stats.preprocessing.binning import rows_for
from snjax._stats.preprocessing.bins import Binned, Bins, LearntNoise, Placement
from snjax._stats.preprocessing.screen import MIN_LENGTH
from snjax._stats.spectrum.contrasts import OF_ONE_RECORD, jumpless_residuals, posterior_from_residuals, unit_length

FEW_SERIES = 5
"""The constant C in s = (C / (C + K - 1))^2, the weight that stays with the prior for one record.

With K = C + 1 independent series in the pool, a quarter of the weight stays.
"""

ROUNDS = 100
"""The number of iterations of the EM algorithm, which starts from the prior for one record.

More would move the weights, but few p-values.
"""

LEAST_LAG = 3
"""The least distance, in bins, between two times whose residuals are used to measure how dependent the series are.

Nearer values are correlated within each series, which would pass for a correlation between the series.
"""

CLEAR = 2
"""The log Bayes factor at which half of the pool's shared course is taken for a change. Its p-value is about 0.015."""


class Members(NamedTuple):
    """The binned series from which each pool learns its noise.

    Every array has an axis of members before that of the pools.

    Attributes:
        tested: One for a member that could be tested, and zero for one that is left out.
        times: The sum of the times in each bin.
    """

    tested: Float[Array, "members pools"]
    times: Float[Array, "bins members pools"]
    bins: Bins
    placement: Placement


def as_member(backend: Primitives, data: Binned, rows: int) -> Fields:
    """The fields that a series contributes to its pool: its bins and their places in time, padded to `rows` rows."""
    assert data.placement and data.times is not None
    fields = data.bins._asdict() | data.placement._asdict() | {"times": data.times}
    return {name: pad(backend, x, 0, rows - len(x)) if x.ndim == 2 else x for name, x in fields.items()}


def gathered(backend: Primitives, status: Array, **fields: Array) -> Prepared:
    """Collect the outputs of `as_member` into `Members`, as the first half of the job that learns the noise.

    The `fields` have their axes of members before that of the pools. A member that is left out gets placeholder values,
    which keep the arithmetic finite.
    """
    xp, shape = backend.xp, (math.prod(status.shape[:-1]), status.shape[-1])
    tested, harmless = status.reshape(shape) == 0, {"count": MIN_LENGTH, "width": 1, "sizes": 1, "variance_kept": 1}
    for name, x in fields.items():
        x = backend.stop_gradient(x).reshape(*x.shape[: -status.ndim], *shape)
        fields[name] = xp.where(tested, x, harmless.get(name, 0))
    fields |= {name: fields[name].astype("int32") for name in ("count", *Placement._fields)}
    bins, placement = Bins._make(map(fields.get, Bins._fields)), Placement._make(map(fields.get, Placement._fields))
    return Prepared.unscreened(backend, Members(like(backend, tested, status), fields["times"], bins, placement))


def learn(backend: Primitives, members: Members, width: int, n_bins: int, weighted: bool) -> Fields:
    """Learn each pool's prior on the noise's spectrum, and return the fields of its `LearntNoise`.

    The whole time axis has `n_bins` bins of `width` steps. If `weighted`, the bins are divided by their local standard
    deviation, as in a test. That changes the spectrum if the noise's memory varies with its strength.
    """
    xp, tested = backend.xp, members.tested

    def in_lanes(x: Array) -> Array:
        return x.reshape(*x.shape[:-2], tested.size)

    def beside_line(x: Array) -> Array:
        return x - line * (line * x).sum(0)

    bins, placement = Bins._make(map(in_lanes, members.bins)), Placement._make(map(in_lanes, members.placement))
    axis = _SharedAxis.of(backend, placement, bins, tested, width, max(n_bins, MIN_LENGTH))
    centred = partial(bins.centred, backend, weights=local_weights(backend, bins) if weighted else 1.0)
    x, line = centred(), unit_length(backend, centred(bins.means(backend, in_lanes(members.times))))[0]
    residuals, size = unit_length(backend, beside_line(x))
    residuals, slopes = axis.from_own_bins(backend, residuals), (line * x).sum(0) / (size + EPSILON)
    worth = _independent_series(backend, residuals, tested.sum(0))

    rise, rest, changed = _shared_course(backend, slopes.reshape(tested.shape), residuals, axis.count)
    course = xp.tile(rise, len(tested)) * line + beside_line(bins.centred(backend, axis.to_own_bins(backend, rest)))
    course = unit_length(backend, course)[0] * xp.tile(xp.sqrt(changed), len(tested))
    x = x - course * (course * x).sum(0)

    # A jump of its own would make a member look persistent, and so would taking out one that was noise.
    residuals = jumpless_residuals(backend, x, line, bins.count)
    votes = tested * (xp.abs(residuals - beside_line(x)).max(0) < 0.01 * size).reshape(tested.shape)
    n_votes = xp.maximum(votes.sum(0), 1)
    trust = 1 - (FEW_SERIES / (FEW_SERIES + xp.minimum(worth, n_votes) - 1)) ** 2

    found = posterior_from_residuals(backend, OF_ONE_RECORD, line[None], bins, 0, beside_line(course)[None], residuals)
    likelihoods = xp.exp(xp.maximum(found.log_weights - found.log_weights.max(0), -30))
    likelihoods = likelihoods.reshape(len(likelihoods), *tested.shape).transpose(2, 0, 1)
    return LearntNoise(_weights(backend, likelihoods, trust * votes / n_votes))._asdict()


class _SharedAxis(NamedTuple):
    """The map between each member's own bins and the bins of the whole time axis.

    A member's own bins cover only its span, and leave out its gaps.

    Attributes:
        times: The middle of each own bin, in bins of the axis.
        rows: For each bin of the axis, the own bin that holds its middle, or -1.
        count: The number of the axis's bins, for each pool.
    """

    times: Float[Array, "bins lanes"]
    rows: Int[Array, "shared lanes"]
    count: Int[Array, " pools"]  # type: ignore[assignment]  # a tuple has a method of this name

    @classmethod
    def of(
        cls, backend: Primitives, placement: Placement, bins: Bins, tested: Array, width: int, n_bins: int
    ) -> "_SharedAxis":
        xp, own, shared = backend.xp, positions(backend, bins.sums), backend.xp.arange(rows_for(n_bins))[:, None]
        times = like(backend, 2 * placement.start + (2 * own + 1) * placement.width, bins.sums) / (2 * width)
        (times,) = backend.close_gaps((placement.rows >= 0) | (own >= placement.n_bins), times)
        number = (shared * width + width // 2 - placement.start) // placement.width
        rows = xp.take_along_axis(placement.rows, xp.clip(number, 0, len(own) - 1), 0)
        inside = (number >= 0) & (number < placement.n_bins) & (shared < n_bins)
        return cls(times, xp.where(inside, rows, -1), xp.full(tested.shape[1], n_bins, "int32"))

    def from_own_bins(self, backend: Primitives, x: Float[Array, "bins lanes"]) -> Float[Array, "pools members shared"]:
        """Move the members' values from their own bins to those of the whole axis, with zeros where they have none."""
        xp, pools = backend.xp, len(self.count)
        x = xp.where(self.rows < 0, 0, xp.take_along_axis(x, xp.maximum(self.rows, 0), 0))
        return x.reshape(len(x), -1, pools).transpose(2, 1, 0)

    def to_own_bins(self, backend: Primitives, x: Float[Array, "shared pools"]) -> Float[Array, "bins lanes"]:
        """Read a series that each pool has on the whole axis at the own bins of each of its members."""
        xp, members = backend.xp, self.times.shape[1] // len(self.count)
        rows = xp.minimum(self.times.astype("int32"), xp.tile(self.count, members) - 1)
        return xp.take_along_axis(xp.tile(x, (1, members)), rows, 0)


def _independent_series(
    backend: Primitives, x: Float[Array, "pools members bins"], n_members: Float[Array, " pools"]
) -> Float[Array, " pools"]:
    """The effective number K of independent series in each pool, from their residuals x.

    It is the number of members, divided by the design effect of the residuals' products at two distant times.

    Summed over independent members, such products have the sum of their squares for a variance. Over copies of one
    series, they have as many times more as there are copies.
    """
    xp, number = backend.xp, np.arange(x.shape[2])
    distant = np.abs(number - number[:, None]) >= LEAST_LAG
    sums, squares = (backend.matmul(each.transpose(0, 2, 1), each) for each in (x, x**2))
    found, expected = (xp.where(distant, each, 0).sum((1, 2)) for each in (sums**2, squares))
    return xp.maximum(n_members * xp.minimum(expected / (found + EPSILON**2), 1), 1)


def _shared_course(
    backend: Primitives,
    slopes: Float[Array, "members pools"],
    residuals: Float[Array, "pools members bins"],
    count: Int[Array, " pools"],
) -> tuple[Float[Array, " pools"], Float[Array, "bins pools"], Float[Array, " pools"]]:
    """The course in time that the members of each pool share, which is their first principal component.

    Returns its slope, its residuals from that line, and how surely it is a change, on a scale from zero to one.

    The slopes are kept apart from the residuals, since the lines of records with unequal spans add up to a curve.
    """
    xp, x = backend.xp, backend.xp.concatenate([slopes.T[..., None], residuals], 2)
    component = backend.matmul(principal_components(backend, x, 1), x)[:, 0].T
    rise, rest, i = component[0], component[1:], positions(backend, component[1:])
    course = rest + rise * unit_length(backend, like(backend, xp.where(i < count, 2 * i + 1 - count, 0), x))[0]
    bins = Bins.plain(backend, course / (unit_of(backend, course) + EPSILON), count)
    evidence = weigh(backend, weighted_modes(backend, bins), count).log_factor
    dwarfs = unless_dwarfed(backend, Binned(bins), xp.ones_like(rise), LIMIT) < 1
    return rise, rest, xp.where(dwarfs, 1, (1 + xp.tanh(evidence - CLEAR)) / 2)


def _weights(
    backend: Primitives, likelihoods: Float[Array, "pools candidates members"], votes: Float[Array, "members pools"]
) -> Float[Array, "spectra pools"]:
    """Run the EM algorithm, and return the part of each spectrum's prior weight that is learnt from the pool.

    `votes` is the weight of each member in the pool's mean, times the share 1 - s of the prior that is learnt.

    The candidates with a curve are learnt too, so that members which share a bend do not pass it on to the spectra.
    Their weight then goes back to the prior for one record, since such a member shows little of its noise.
    """
    prior = OF_ONE_RECORD
    own = like(backend, prior.weights / prior.weights.sum(), votes)
    votes = votes.T[:, None]

    def improve(state: tuple[Values, Array]) -> tuple[Values, Array]:
        weights = state[1] + own * (1 - state[1].sum(1, keepdims=True))
        marginal = backend.matmul(weights.transpose(0, 2, 1), likelihoods)
        return state[0] + 1, weights * backend.matmul(likelihoods, (votes / marginal).transpose(0, 2, 1))

    start = 0 * likelihoods[..., :1]
    return backend.repeat(improve, (0, start), lambda state: state[0] < ROUNDS)[1][:, prior.n_curved :, 0].T
