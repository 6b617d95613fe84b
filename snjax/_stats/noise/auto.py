"""`memory="auto"`: the record itself shows how much its noise remembers.

The statistic is one log Bayes factor for a change, with the same prior pi_j on the spectra with and without it:

    T = log (sum_j pi_j L_j sum_k w_k B_jk + W) - log sum_j pi_j L_j

L_j is the likelihood of spectrum j, B_jk the Bayes factor of shape k in such noise, and W the weighted likelihood of a
wandering mean. A search for several changes adds its evidence E. The p-value is the tail of log(exp T + exp E) when
the spectrum is drawn from the prior. So the significance level holds on average over the prior: there are fewer false
alarms in white noise, and more in 1/f noise. A random walk is not among the spectra, so it counts as a change.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from snjax._core.arrays import Array, Fields, Values
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like, unit_of
from snjax._stats.cosines import frequencies, look_up, product
from snjax._stats.cusum.calibrated import cusum_test
from snjax._stats.cusum.dwarfing import STRICT_LIMIT, unless_dwarfed
from snjax._stats.cusum.joint import ChannelTests, in_common_bins, joint_test, residuals_in_time
from snjax._stats.cusum.rare_events import rare_event_floor
from snjax._stats.cusum.tuning import MOST_AREA_FLOOR
from snjax._stats.heteroscedasticity import inverse_local_sd
from snjax._stats.method import LEAST_PVALUE, answer
from snjax._stats.noise.combinations import pvalue_of_sums
from snjax._stats.noise.model import BinTest, NoiseModel, Pool
from snjax._stats.noise.several_changes import log_factor_of_sets
from snjax._stats.preprocessing.bins import Binned, Bins, LearntNoise
from snjax._stats.spectrum import null_distribution
from snjax._stats.spectrum.alternatives import LIKELY
from snjax._stats.spectrum.bayes_factor import BETA_PRIME, beta_prime_constant, log_bayes_factors, log_sum_exp
from snjax._stats.spectrum.contrasts import OF_ONE_RECORD
from snjax._stats.spectrum.family import RHYTHMS, Spectra, log_likelihood, precision
from snjax._stats.spectrum.learnt import TAUGHT, learnt_prior, share_left
from snjax._stats.spectrum.modes import cosine_transform, modes_of
from snjax._stats.spectrum.wandering import WanderingMean

PRIOR = {
    # White noise and AR(1).
    (0, 0, 0): 32,
    (0, -0.4, 0): 0.3,
    (0, 0.3, 0): 6,
    (0, 0.6, 0): 2.5,
    (0, 0.9, 0): 1,
    # AR(2) with the roots 0.9 and 0.3. A running mean looks like this.
    (0, 1.2, -0.27): 1,
    # Dependence at lag two. A correlation that changes its sign along the record looks like this.
    (0, 0, 0.3): 12,
    (0, 0.3, 0.3): 6.5,
    # Power laws. A negative coefficient levels them off towards the fastest modes, as added white noise does.
    (0.4, -0.2, 0): 23.5,
    (0.4, 0.15, 0): 3,
    (1, -0.3, 0): 4.5,
    (1, 0, 0): 2.5,
    **dict(zip(RHYTHMS, (0.2, 0.2, 0.3, 3, 0.3), strict=True)),
}
"""The prior weight of each spectrum (b, r, s) of the family, in percent.

After editing these weights, run scripts/calibrate_spectra.py.
"""

SPECTRA, WEIGHTS = Spectra(tuple(PRIOR)), np.array([*PRIOR.values()]) / sum(PRIOR.values())


def _wandering_excess(k: Float[Array, " modes"]) -> Float[Array, "excesses modes"]:
    """The spectra that a wandering mean adds to the noise, at the modes k.

    Each is (c^2 / (k^2 + l^2))^(b / 2), which sinks below the noise near mode c.

    With l = 0 it is a random walk or its integral. Otherwise it is a smooth process with about l turns.
    """
    walks = [(2, c, 0) for c in (16, 32, 64)] + [(4, c, 0) for c in (8, 16, 32, 64, 200)]
    smooth = [(8, 12, 6), (8, 20, 6), (8, 24, 12), (8, 40, 12)]
    return np.array([(c**2 / (k**2 + turns**2)) ** (b / 2) for b, c, turns in walks + smooth])


WANDERING = WanderingMean(_wandering_excess, Spectra(((0, 0, 0), (0, 0.5, 0))), weight=0.02)
"""The prior for a change of no particular shape. The listed shapes share the rest of the prior weight."""

OVERWHELMING = 13
"""The log Bayes factor above which no search for several changes is made. The p-value is then about 1e-6 or less."""


class Evidence(NamedTuple):
    """The evidence for a change in each series, and the posterior on the spectrum of its noise.

    Attributes:
        log_factor: The log Bayes factor T for a change.
        without: The posterior probability of each spectrum if there is no change. With a learnt prior, the `TAUGHT`
            spectra follow the others.
        changed: The posterior probability of each spectrum if there is a change of one of the listed shapes.
        bonus: The log of the factor by which a learnt prior makes the series less likely without a change.
    """

    log_factor: Float[Array, " series"]
    without: Float[Array, "unchanged series"]
    changed: Float[Array, "spectra series"]
    bonus: Values = 0.0


def local_weights(backend: Primitives, bins: Bins) -> Float[Array, "bins series"]:
    """The inverse of the bins' local standard deviation."""
    return inverse_local_sd(backend, bins.centred(backend)[None], bins.count, lag=2, largest=8, variation=0.5)


def weighted_modes(backend: Primitives, bins: Bins) -> Float[Array, "modes series"]:
    """The cosine modes of the bins, with their `local_weights`."""
    return modes_of(backend, bins, local_weights(backend, bins))


def weigh(
    backend: Primitives,
    y: Float[Array, "modes series"],
    count: Int[Array, " series"],
    learnt: LearntNoise | None = None,
    only_bolder: bool = False,
) -> Evidence:
    """Weigh the evidence for a change in the cosine modes y, under every spectrum of the prior.

    What was `learnt` takes the place of that prior without a change, and of half of it with one. So changes that the
    pool has mistaken for noise are still looked for in the usual noise. With `only_bolder`, what was learnt is not
    held against a change at all.
    """
    xp, fit, own = backend.xp, log_likelihood(backend, y, count, SPECTRA), like(backend, WEIGHTS[:, None], y)
    without = changed = fit + xp.log(own)
    unchanged = usual = log_sum_exp(backend, without)
    if learnt:
        changed = fit + xp.log((learnt_prior(backend, learnt, SPECTRA, WEIGHTS[:, None]) + own) / 2)
        taught = log_likelihood(backend, y, count, TAUGHT) + xp.log(learnt.weights + EPSILON**2)
        without = xp.concatenate([without + xp.log(share_left(backend, learnt)), taught])
        unchanged = log_sum_exp(backend, without)
    without, unchanged = without - unchanged, xp.minimum(unchanged, usual) if only_bolder else unchanged
    changed = changed - unchanged + log_bayes_factors(backend, y, count, LIKELY, SPECTRA, BETA_PRIME)
    total = log_sum_exp(backend, changed)
    shaped = total + look_up(backend, beta_prime_constant, count, y) + math.log1p(-WANDERING.weight)
    either = log_sum_exp(backend, xp.concatenate([shaped, WANDERING.log_likelihoods(backend, y, count) - unchanged]))
    without, changed = (xp.exp(xp.maximum(each, -60)) for each in (without, changed - total))
    return Evidence(either, without, changed, usual - unchanged)


def with_sets(backend: Primitives, bins: Bins, log_factor: Float[Array, " series"]) -> Float[Array, " series"]:
    """Add the evidence E for a set of several changes to the log Bayes factor T.

    Returns log(exp T + exp E), on which the p-value rests.
    """
    sets = log_factor_of_sets(backend, bins, log_factor < OVERWHELMING, SPECTRA, WEIGHTS)
    return log_sum_exp(backend, backend.xp.stack([log_factor, sets]))


def auto_test(backend: Primitives, data: Binned, rows: int = 0) -> Fields:
    """The test of `memory="auto"`: the log Bayes factor for a change, its p-value, and the persistence.

    The persistence is the posterior mean of the lag-one correlation, given a change.

    For a joint test, with `rows` or a placement, it adds the fields that `cusum_test` gives for the whitened series,
    the `anomalies` of the series itself, and the `unlearnt` share of its prior.
    """
    xp, bins, count = backend.xp, data.bins, data.bins.count
    y = weighted_modes(backend, bins)
    learnt = data.reference if isinstance(data.reference, LearntNoise) else None
    # A joint test is corrected for persistent noise as a whole, so its channels need not be.
    found = weigh(backend, y, count, learnt, only_bolder=bool(rows))
    evidence = with_sets(backend, bins, found.log_factor - found.bonus) + found.bonus
    # A huge mean may have more changes than the search can hold.
    pvalue = unless_dwarfed(backend, data, null_distribution.sf(backend, "auto", evidence, count, y), STRICT_LIMIT)
    # In bins this narrow, the variance of a single spike fills two neighbours, and looks like an episode.
    floor = rare_event_floor(backend, bins, pvalue, undiscounted=0)
    persistence = (found.changed * look_up(backend, _lag_one_correlations, count, y)).sum(0)
    fields = answer(backend, found.log_factor, xp.maximum(pvalue, floor), persistence)
    if rows or data.placement:
        whitened = data._replace(bins=_whitened(backend, modes_of(backend, bins), found.without, count))
        fields = cusum_test(backend, whitened, rows=rows) | fields
        fields["area"] = xp.maximum(fields["area"], xp.minimum(floor, MOST_AREA_FLOOR))
        fields["unlearnt"] = share_left(backend, learnt) if learnt else xp.ones_like(floor)
    if data.placement:
        fields["anomalies"] = residuals_in_time(backend, bins.centred(backend), data.placement, rows or len(y))
    return fields


def _whitened(
    backend: Primitives, y: Float[Array, "modes series"], posterior: Float[Array, "spectra series"], count: Array
) -> Bins:
    """Whiten the series with the cosine modes y, and return it as bins.

    Each mode is divided by sqrt(S), where log S is the posterior mean of the log spectrum.
    """
    xp, spectra = backend.xp, Spectra((*SPECTRA.members, *TAUGHT.members)[: len(posterior)])

    def log_precision(count: Array, posterior: Array) -> tuple[Array]:
        exponent, first, second = like(backend, spectra.parameters[..., None], y)
        inverse = precision(backend, exponent, first, count, y[:, : len(count)], second)
        return (product(backend, xp.log(inverse + EPSILON**2).transpose(1, 0, 2), posterior),)

    white = y * xp.exp(backend.by_count(log_precision, count, posterior)[0] / 2)
    x = cosine_transform(backend, white, count, inverse=True)
    return Bins.plain(backend, x / (unit_of(backend, x) + EPSILON**2), count)


def _lag_one_correlations(count: int) -> Float[Array, " spectra"]:
    spectra = SPECTRA.on_modes(count)
    return spectra @ np.cos(frequencies(count)[1:]) / spectra.sum(1)


def _corrected(backend: Primitives, pvalue: Float[Array, " series"], channels: ChannelTests) -> Float[Array, " series"]:
    """Correct a joint p-value for the uncertainty that remains about the noise's spectrum.

    It is Sidak's correction for s^-e tests. Here s is the share of the prior that was not learnt from the channels, and
    the exponent e grows with their mean persistence.

    In noise that is known to be white each channel's test is cautious, so e is negative. Persistent noise swings more
    on the slowest scales than the channels could teach. The constants were chosen on white noise and on control runs.
    """
    assert channels.unlearnt is not None
    xp, count = backend.xp, backend.xp.maximum(channels.tested.sum(0), 1)
    unlearnt, persistence = channels.unlearnt.sum(0) / count, channels.persistence.sum(0) / count
    tries = xp.minimum(xp.maximum(unlearnt, 0.01) ** -xp.clip(10 * persistence - 0.35, -0.25, 0.8), 6)
    return xp.maximum(-xp.expm1(tries * xp.log1p(-xp.minimum(pvalue, 1 - EPSILON))), LEAST_PVALUE)


class AutoMemory(NoiseModel):
    """Stationary noise of any memory up to 1/f, with the prior that control runs of climate models suggest."""

    name = "unknown memory"
    phrase = "allowing for autocorrelation"
    keyword = 'memory="auto"'
    tests = (BinTest(auto_test, pools=True, size=128, compile_seconds=3, defers=True),)
    prior = OF_ONE_RECORD
    pool = Pool.JOINT
    discount_of_steps = 0.6

    def joint_test(self, backend: Primitives, channels: ChannelTests) -> Fields:
        assert channels.anomalies is not None
        anomalies, _ = in_common_bins(backend, channels.anomalies, channels, fine=True)
        found = joint_test(backend, channels, pvalue_of_sums(backend, anomalies, auto_test))
        pvalue = _corrected(backend, found["pvalue"], channels)
        return answer(backend, -backend.xp.log10(pvalue), pvalue, found["persistence"])


MODEL = AutoMemory
