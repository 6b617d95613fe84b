"""One p-value for many channels, under any correlation between them.

It is the harmonic mean of two: one for a large change in a few channels, and one for a small change in many.
"""

from jaxtyping import Bool, Float, Int

from snjax._core.arrays import Array, Fields
from snjax._core.job import Prepared
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like, pad, positions
from snjax._stats.cusum.tuning import BLOCK, FAR_TAIL_CORRECTION, MOST_CHANNELS
from snjax._stats.method import LEAST_PVALUE, answer
from snjax._stats.preprocessing.binning import Binning, bin_widths


def residuals_in_time(
    backend: Primitives,
    noise: Float[Array, "bins series"],
    places: Int[Array, "bins series"],
    binning: Binning,
    rows: int,
) -> Float[Array, "rows series"]:
    """The binning, and below it the noise in its bins. `places` says where in `noise` each went, or -1 if it is empty."""
    xp = backend.xp
    noise = xp.where(places < 0, 0, xp.take_along_axis(noise, xp.maximum(places, 0), 0))
    head = xp.stack([like(backend, each, noise) for each in binning])
    return xp.concatenate([head, pad(backend, noise, 0, rows + -rows % BLOCK - len(noise))])


def prepare_pool(backend: Primitives, *arrays: Float[Array, "_rows series"], sizes: tuple[int, ...]) -> Prepared:
    """Each array has so many rows for one channel after another. The first is one if it was tested, and none is NaN."""
    xp, inputs = backend.xp, []
    for x, size in zip(arrays, sizes, strict=True):
        x = x.reshape(len(x) // size, size, x.shape[1])
        inputs += [x[:, 1:], x[:, 0]]
    return Prepared(tuple(inputs), *[xp.zeros(arrays[0].shape[1], "int8")] * 2)


def pool(
    backend: Primitives,
    rows: Float[Array, "channels rows series"],
    counted: Float[Array, "channels series"],
    *compared: Array,
) -> Fields:
    """Pool the channels that are `counted`. Without any, the p-value is one.

    `rows` has the p-value and the persistence. If the area's p-value follows, `compared` has the `residuals_in_time` of
    some channels, and which of those count.
    """
    xp, tested = backend.xp, counted > 0
    count = xp.maximum(counted.sum(0), 1)
    pvalue = _simes(backend, xp.where(tested, rows[:, 0], 1), count)
    persistence = xp.where(tested, rows[:, 1], 0).sum(0) / count
    if compared:
        few = pvalue * count ** (FAR_TAIL_CORRECTION * xp.maximum(persistence, 0) ** 2)
        # Each is a chi-square of one degree.
        scores = backend.special.ndtri(xp.where(tested, xp.maximum(rows[:, 2], LEAST_PVALUE), 1) / 2) ** 2
        noise, among = compared
        noise, bins = _in_common_bins(backend, noise * among[:, None], among > 0)
        many = _mean_score_pvalue(backend, scores.sum(0) / count, noise, bins, xp.maximum(among.sum(0), 1))
        pvalue = xp.where(count > 1, 2 / (1 / few + 1 / xp.maximum(many, LEAST_PVALUE)), pvalue)
    pvalue = xp.clip(pvalue, LEAST_PVALUE, 1)
    return answer(backend, -xp.log10(pvalue), pvalue, persistence)


def _simes(
    backend: Primitives, pvalues: Float[Array, "channels series"], count: Float[Array, " series"]
) -> Float[Array, " series"]:
    xp = backend.xp
    rank = xp.minimum(like(backend, positions(backend, pvalues) + 1, pvalues), count)
    return (xp.sort(pvalues, axis=0) * count / rank).min(0)


def _in_common_bins(
    backend: Primitives, rows: Float[Array, "channels rows series"], tested: Bool[Array, "channels series"]
) -> tuple[Float[Array, "channels bins series"], Float[Array, " series"]]:
    """The channels' noise in bins that cover all their spans, and the number of those. `rows` begins with a binning."""
    xp = backend.xp
    start, width, bins, noise = rows[:, 0], xp.maximum(rows[:, 1], 1), rows[:, 2], rows[:, 3:]
    last = (start + width * bins).max(0)
    first = xp.where(tested, start, last).min(0)
    wide = xp.maximum(width.max(0), like(backend, bin_widths(xp, (last - first).astype("int32")), rows))
    shared = xp.clip(xp.floor((last - first + 0.5) / wide), 1, noise.shape[1])

    def shared_out() -> Array:
        totals = xp.pad(xp.cumsum(noise, 1), [(0, 0), (1, 0), (0, 0)])
        edges = first + wide * xp.minimum(like(backend, positions(backend, totals[0]), rows), shared)
        at = xp.clip((edges - start[:, None]) / width[:, None], 0, bins[:, None])
        bin = xp.minimum(xp.floor(at), noise.shape[1] - 1)
        whole, part = (xp.take_along_axis(each, bin.astype("int32"), 1) for each in (totals, noise))
        return xp.diff(whole + (at - bin) * part, axis=1)

    return backend.if_any(tested & ((start != first) | (width != wide)), shared_out, lambda: noise), shared


def _mean_score_pvalue(
    backend: Primitives,
    mean: Float[Array, " series"],
    noise: Float[Array, "channels bins series"],
    bins: Float[Array, " series"],
    count: Float[Array, " series"],
) -> Float[Array, " series"]:
    """The mean score is a quadratic form in the channels' correlation R: match its three moments to a chi-square.

    The channels share their sign patterns, so the contrasts are samples with that same correlation. Their products
    add up to those of the distances from each block's mean.
    """
    xp = backend.xp
    blocks = noise.reshape(len(noise), noise.shape[1] // BLOCK, BLOCK, noise.shape[2])
    contrasts = (blocks - blocks.mean(2, keepdims=True)).reshape(noise.shape)
    samples = (BLOCK - 1) * xp.ceil(bins / BLOCK)
    rows = (contrasts / xp.sqrt((contrasts**2).sum(1, keepdims=True) * count + EPSILON)).transpose(2, 0, 1)
    columns = rows.transpose(0, 2, 1)
    # Either product has the eigenvalues of R / count, so take the smaller.
    gram = backend.matmul(rows, columns) if len(noise) < noise.shape[1] else backend.matmul(columns, rows)

    # The traces of the second and third power, less what sampling alone adds to them.
    second = xp.maximum((gram**2).sum((1, 2)) - (1 - 1 / count) / samples, 1 / count)
    third = (backend.matmul(gram, gram) * gram).sum((1, 2)) - 3 * second / samples - 1 / samples**2
    second = second + 1 / MOST_CHANNELS
    df = second**3 / xp.clip(third, second**2, second**1.5) ** 2
    chi_square = xp.maximum(df + (mean - 1) * xp.sqrt(df / second), EPSILON)
    return backend.special.gammaincc(df / 2, chi_square / 2)
