"""The test by which binary segmentation decides whether to split a segment."""

from dataclasses import dataclass
from functools import reduce

from jaxtyping import Float, Int

from snjax._core.arrays import Array, Fields
from snjax._core.primitives import Primitives
from snjax._stats.changes.inflation import tempered_probability
from snjax._stats.columns import like
from snjax._stats.cusum.joint import ChannelTests
from snjax._stats.noise.model import NoiseModel
from snjax._stats.preprocessing.bins import Binned
from snjax._stats.preprocessing.channels import Channels
from snjax._stats.preprocessing.prefix_sums import PrefixSums
from snjax._stats.preprocessing.segments import ReferenceSeries, bin_segment


@dataclass(frozen=True)
class SplitTest:
    """The test of `snjax.test` in this noise, on a segment with m of the n values, at the level alpha m / n.

    So the segments without a change never have more than alpha between them.

    Attributes:
        seasonal: Whether a seasonal cycle was removed.
        overlap: How many steps beyond its own the feature carries one value of the data.
    """

    alpha: float
    noise: NoiseModel
    seasonal: bool
    overlap: int

    def pvalue(
        self,
        backend: Primitives,
        channels: Channels,
        sums: PrefixSums,
        reference: ReferenceSeries | None,
        inflation: Float[Array, " series"],
        start: Int[Array, " series"],
        stop: Int[Array, " series"],
    ) -> Float[Array, " series"]:
        """The p-value of a change between `start` and `stop`, times n / m.

        With `joint`, the first channel of the `sums` is the mean of the others.
        """
        xp, results, usable = backend.xp, [], []
        for test in self.noise.tests:
            segment = bin_segment(backend, channels, sums, start, stop, test.fine, self.overlap)
            placement = segment.placement if test.pools else None
            data = Binned(segment.bins, None, placement, reference.binned(backend, segment) if reference else None)
            results.append(self.noise.for_few_cycles(test.statistic, self.seasonal)(backend, data))
            usable.append(segment.ok)
        pvalue = xp.where(usable[0], reduce(xp.maximum, (each["pvalue"] for each in results)), 1)
        by_channel: Fields = {
            name: value.reshape(*value.shape[:-1], -1, len(start))
            for name, value in (results[0] | {"pvalue": pvalue, "tested": like(backend, usable[0], pvalue)}).items()
        }
        pvalue = by_channel["pvalue"][0]
        if channels.joint:
            # The mean shows a change that the channels share, even one that each alone would take for its noise.
            pvalue = 2 * xp.minimum(pvalue, self.noise.joint_test(backend, _without_their_mean(by_channel))["pvalue"])
        pvalue = tempered_probability(pvalue, inflation)
        return pvalue * like(backend, channels.count, pvalue) / like(backend, xp.maximum(stop - start, 1), pvalue)


def _without_their_mean(fields: Fields) -> ChannelTests:
    """The tests of the channels themselves, without the first, which is that of their mean."""
    outputs = {name: value[..., 1:, :] for name, value in fields.items() if name in ChannelTests._fields}
    return ChannelTests.of(compared=outputs["tested"], **outputs)
