"""One p-value for many channels, which may be correlated. Its level is measured, and not proved.

It is the harmonic mean of two p-values. For a large change in a few of K channels, there is Simes's combination of
their sorted p-values, min_k K p_(k) / k. For a small change in many, there is the mean of their chi-square scores. A
noise model may add p-values of its own to that harmonic mean.
"""

from typing import NamedTuple, cast

from jaxtyping import Float

from snjax._core.arrays import Array, Fields
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like, pad, positions
from snjax._stats.cusum.tuning import BLOCK, FAR_TAIL_CORRECTION, MOST_CHANNELS
from snjax._stats.method import LEAST_PVALUE, answer
from snjax._stats.preprocessing.binning import bin_widths
from snjax._stats.preprocessing.bins import Placement

IN_TIME = ("residuals", "anomalies")
"""The outputs of a channel's test that have a row for each bin."""

BINNING = ("bin_start", "bin_width", "n_bins")
"""The outputs of a channel's test that say where its bins lie in time."""


class ChannelTests(NamedTuple):
    """The separate tests of the channels. Nothing in them is NaN.

    Attributes:
        tested: One for a channel that could be tested, and zero for one that is left out.
        pvalue: The p-value of each channel's own test.
        persistence: The AR(1) coefficient of its residuals.
        area: The p-value of its CUSUM's root mean square. Only a test that pools the channels gives this field and
            those below.
        unlearnt: The share of its prior that the other channels have not replaced, if the test learns from them.
        compared: The same flags as `tested`, for the channels that have `residuals`: a sample, if there are very many.
        residuals: The `residuals_in_time` of those channels.
        anomalies: Their centred bin means, laid out in the same way, if the test wants them.
        bin_start: The position at which the first bin of each of those channels begins.
        bin_width: The steps in each of its bins.
        n_bins: The number of its bins.
    """

    tested: Float[Array, "channels series"]
    pvalue: Float[Array, "channels series"]
    persistence: Float[Array, "channels series"]
    area: Float[Array, "channels series"] | None = None
    unlearnt: Float[Array, "channels series"] | None = None
    compared: Float[Array, "sample series"] | None = None
    residuals: Float[Array, "sample rows series"] | None = None
    anomalies: Float[Array, "sample rows series"] | None = None
    bin_start: Float[Array, "sample series"] | None = None
    bin_width: Float[Array, "sample series"] | None = None
    n_bins: Float[Array, "sample series"] | None = None

    @classmethod
    def of(cls, tested: Float[Array, "channels series"], compared: Array, **outputs: Array) -> "ChannelTests":
        """Gather the outputs of the channels' tests, whose last two axes count the channels and the series."""
        by_channel = {name: x.transpose(1, 0, 2) if name in IN_TIME else x for name, x in outputs.items()}
        return cls(tested, compared=compared if "residuals" in outputs else None, **by_channel)


def residuals_in_time(
    backend: Primitives, residuals: Float[Array, "bins series"], placement: Placement, rows: int
) -> Float[Array, "rows series"]:
    """The residuals at their bins' places in time, with zeros for empty bins. Zeros also fill up the `rows`."""
    xp = backend.xp
    residuals = xp.where(placement.rows < 0, 0, xp.take_along_axis(residuals, xp.maximum(placement.rows, 0), 0))
    return pad(backend, residuals, 0, rows + -rows % BLOCK - len(residuals))


def bins_in_time(backend: Primitives, placement: Placement, residuals: Array) -> Fields:
    """The start, width and number of each series' bins, as the outputs named in BINNING.

    They are given in the precision of the `residuals`.
    """
    return {name: like(backend, each, residuals) for name, each in zip(BINNING, placement[1:], strict=True)}


def joint_test(backend: Primitives, channels: ChannelTests, *further: Float[Array, " series"]) -> Fields:
    """The joint p-value, which is one if no channel was tested. The statistic is minus its logarithm to base 10.

    Any `further` p-values for all the channels enter the harmonic mean too.
    """
    xp, tested = backend.xp, channels.tested > 0
    count = xp.maximum(channels.tested.sum(0), 1)
    pvalue = simes(backend, xp.where(tested, channels.pvalue, 1), count)
    persistence = xp.where(tested, channels.persistence, 0).sum(0) / count
    if channels.area is not None and channels.compared is not None and channels.residuals is not None:
        few = pvalue * count ** (FAR_TAIL_CORRECTION * xp.maximum(persistence, 0) ** 2)
        # Under the null hypothesis, each score is chi-square with one degree of freedom.
        scores = backend.special.ndtri(xp.where(tested, xp.maximum(channels.area, LEAST_PVALUE), 1) / 2) ** 2
        compared, (residuals, n_bins) = channels.compared, in_common_bins(backend, channels.residuals, channels)
        many = _mean_score_pvalue(backend, scores.sum(0) / count, residuals, n_bins, xp.maximum(compared.sum(0), 1))
        inverses = [1 / xp.maximum(each, LEAST_PVALUE) for each in (few, many, *further)]
        pvalue = xp.where(count > 1, len(inverses) / sum(inverses), pvalue)
    pvalue = xp.clip(pvalue, LEAST_PVALUE, 1)
    return answer(backend, -xp.log10(pvalue), pvalue, persistence)


def simes(
    backend: Primitives, pvalues: Float[Array, "channels series"], count: Float[Array, " series"]
) -> Float[Array, " series"]:
    """Simes's combination of `count` p-values. Any further rows of `pvalues` hold ones."""
    xp = backend.xp
    rank = xp.minimum(like(backend, positions(backend, pvalues) + 1, pvalues), count)
    return (xp.sort(pvalues, axis=0) * count / rank).min(0)


def in_common_bins(
    backend: Primitives, residuals: Float[Array, "channels rows series"], channels: ChannelTests, fine: bool = False
) -> tuple[Float[Array, "channels bins series"], Float[Array, " series"]]:
    """Sum the channels' `residuals_in_time` in one set of bins that covers the spans of all the channels.

    Returns those sums and the number of the common bins.
    """
    xp, compared = backend.xp, cast(Array, channels.compared)
    start, width, n_bins = (compared * getattr(channels, name) for name in BINNING)
    residuals, width, tested = compared[:, None] * residuals, xp.maximum(width, 1), compared > 0
    last = (start + width * n_bins).max(0)
    first = xp.where(tested, start, last).min(0)
    wide = xp.maximum(width.max(0), like(backend, bin_widths(xp, (last - first).astype("int32"), fine=fine), residuals))
    shared = xp.clip(xp.floor((last - first + 0.5) / wide), 1, residuals.shape[1])

    def rebinned() -> Array:
        """The sums in the common bins, by linear interpolation of each channel's cumulative sums."""
        totals = xp.pad(xp.cumsum(residuals, 1), [(0, 0), (1, 0), (0, 0)])
        edges = first + wide * xp.minimum(like(backend, positions(backend, totals[0]), residuals), shared)
        at = xp.clip((edges - start[:, None]) / width[:, None], 0, n_bins[:, None])
        number = xp.minimum(xp.floor(at), residuals.shape[1] - 1)
        whole, part = (xp.take_along_axis(each, number.astype("int32"), 1) for each in (totals, residuals))
        return xp.diff(whole + (at - number) * part, axis=1)

    return backend.if_any(tested & ((start != first) | (width != wide)), rebinned, lambda: residuals), shared


def _mean_score_pvalue(
    backend: Primitives,
    mean: Float[Array, " series"],
    residuals: Float[Array, "channels bins series"],
    n_bins: Float[Array, " series"],
    count: Float[Array, " series"],
) -> Float[Array, " series"]:
    """The chance of so large a `mean` of K = `count` chi-square scores, whose normal roots have the correlation R.

    It is a quadratic form, whose first three moments are matched to those of a shifted and scaled chi-square. They
    follow from tr(R^2) / K^2 and tr(R^3) / K^3. R is estimated from the residuals less the mean of each block of bins.
    """
    xp = backend.xp
    blocks = residuals.reshape(len(residuals), residuals.shape[1] // BLOCK, BLOCK, residuals.shape[2])
    contrasts = (blocks - blocks.mean(2, keepdims=True)).reshape(residuals.shape)
    samples = (BLOCK - 1) * xp.ceil(n_bins / BLOCK)
    rows = (contrasts / xp.sqrt((contrasts**2).sum(1, keepdims=True) * count + EPSILON)).transpose(2, 0, 1)
    columns = rows.transpose(0, 2, 1)
    # Either product has the eigenvalues of R / K, so take the smaller.
    gram = backend.matmul(rows, columns) if len(residuals) < residuals.shape[1] else backend.matmul(columns, rows)

    # The traces of the second and third power, less what sampling alone adds to them.
    second = xp.maximum((gram**2).sum((1, 2)) - (1 - 1 / count) / samples, 1 / count)
    third = (backend.matmul(gram, gram) * gram).sum((1, 2)) - 3 * second / samples - 1 / samples**2
    second = second + 1 / MOST_CHANNELS
    df = second**3 / xp.clip(third, second**2, second**1.5) ** 2
    chi_square = xp.maximum(df + (mean - 1) * xp.sqrt(df / second), EPSILON)
    return backend.special.gammaincc(df / 2, chi_square / 2)
