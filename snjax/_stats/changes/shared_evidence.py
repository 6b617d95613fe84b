"""The evidence for a change that several channels share, from their mean and from what that leaves of each.

Taking out the mean cancels the noise that the channels share, as that of the whole head in EEG.
The p-value is the harmonic mean of three, which serve for a change that is alike in all the channels, for a large one
in a few of them, and for small ones of either sign in many.
"""

import math
from functools import partial

from jaxtyping import Bool, Float

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like, pad, positions
from snjax._stats.preprocessing.bins import Bins
from snjax._stats.preprocessing.channels import Channels
from snjax._stats.preprocessing.segments import ReferenceSeries
from snjax._stats.spectrum.bayes_factor import log_sum_exp

MOST_CHANNELS = 512
"""The most channels that are judged one by one. Of more, an even sample is judged, beside the mean of them all."""

COST_OF_POOLING = math.log(3)
"""The evidence that is lost by taking the best of three p-values."""

BRIDGE = 16
"""For the channels' mean, a gap in a channel is filled from its values within this many steps of the gap's start."""

LEAST_REST = 10 * EPSILON
"""The size below which a channel's residual from the mean of the channels counts as rounding error."""


def with_their_mean(
    backend: Primitives, channels: Channels, reference: ReferenceSeries | None
) -> tuple[Array, Array, ReferenceSeries | None]:
    """Split joint channels into their mean, which comes first, and each channel's residual from that mean.

    Returns their values, the flags of their presence, and any reference noise.

    Each channel is regressed on the mean by their differences from value to value, in which a change hardly counts.
    """
    assert channels.present is not None
    xp, n_present = backend.xp, channels.present.sum(1, keepdims=True)
    weights = xp.sqrt(channels.weights(backend)) * xp.minimum(n_present, 1) / xp.maximum(n_present.max(0), 1)
    lacking = (channels.present < channels.present.max(0)) & (n_present > 0)
    bridged = partial(_bridged, backend, channels.values, channels.present)
    mean = (weights * backend.if_any(lacking, bridged, lambda: channels.values)).sum(1, keepdims=True)
    scale, every = xp.abs(mean).max(0) + EPSILON, -(-channels.values.shape[1] // MOST_CHANNELS)
    mean, values, present = mean / scale, channels.values[:, ::every], channels.present[:, ::every]

    moves = present[1:] * present[:-1] * xp.diff(mean, axis=0)
    rest = values - present * mean * (moves * xp.diff(values, axis=0)).sum(0) / ((moves**2).sum(0) + EPSILON**2)
    size = xp.abs(rest).max(0)
    rest = xp.where(size > LEAST_REST, rest / xp.maximum(size, LEAST_REST), 0)
    if reference:
        pairs = zip(reference.combined(backend, weights / scale), reference, strict=True)
        reference = type(reference)(*(xp.concatenate([own, each[..., ::every, :]], -2) for own, each in pairs))
    return xp.concatenate([mean, rest], 1), xp.concatenate([xp.minimum(n_present, 1), present], 1), reference


def _bridged(backend: Primitives, values: Array, present: Array) -> Array:
    """Fill the gaps with the channel's level beside them. Else the mean would jump where a channel begins or ends."""
    xp, flat = backend.xp, (len(values), -1)
    x, there = values.reshape(flat), present.reshape(flat)
    last = backend.cummax(xp.where(there > 0, positions(backend, x), there.argmax(0).astype("int32")))
    low, high = xp.maximum(last - BRIDGE, 0), xp.minimum(last + BRIDGE + 1, len(x))
    sums = (pad(backend, backend.cumsum(each), 1, 0) for each in (x, there))
    total, count = (xp.take_along_axis(each, high, 0) - xp.take_along_axis(each, low, 0) for each in sums)
    return xp.where(there > 0, x, total / xp.maximum(count, 1)).reshape(values.shape)


def independent_channels(
    backend: Primitives, bins: Bins, tested: Bool[Array, "channels series"]
) -> Float[Array, " series"]:
    """The effective number of independent channels, among the residuals that follow the channels' mean.

    It is Satterthwaite's K^2 / tr(R^2), for the correlation R of their differences between bins. Slow noise is often
    shared more widely than fast noise, so half of that is taken.
    """
    xp, x = backend.xp, bins.centred(backend)
    x = xp.where(bins.inside(backend)[2:], x[2:] - x[:-2], 0)
    x = (x / xp.sqrt((x**2).sum(0) + EPSILON**2)).reshape(len(x), *tested.shape)[:, 1:].transpose(2, 1, 0)
    correlation = backend.matmul(x, x.transpose(0, 2, 1))
    return xp.maximum(like(backend, tested[1:].sum(0), x) ** 2 / (2 * (correlation**2).sum((1, 2)) + EPSILON), 1)


def shared_evidence(
    backend: Primitives,
    evidence: Float[Array, "changes channels series"],
    tested: Bool[Array, "channels series"],
    n_independent: Float[Array, " series"],
) -> Float[Array, "changes series"]:
    """Pool the evidence for each change over the channels, by the harmonic mean of three p-values.

    Each entry of `evidence` is a log-likelihood ratio, and so half a chi-square score. The first channel is the mean of
    all. The three p-values are for that mean, for the strongest other channel, and for the others' sum.
    """
    xp, own = backend.xp, evidence[:, 1:]
    count = like(backend, xp.maximum(tested[1:].sum(0), 1), own)
    mean_score = xp.maximum(2 * own.sum(1) / count, 1)
    many = n_independent / 2 * (mean_score - 1 - xp.log(mean_score))  # Chernoff's bound for a chi-square
    return log_sum_exp(backend, xp.stack([evidence[:, 0], own.max(1) - xp.log(count), many])) - COST_OF_POOLING
