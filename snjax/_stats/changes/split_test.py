"""The test by which binary segmentation decides whether to split a segment."""

from dataclasses import dataclass
from functools import reduce

from jaxtyping import Float, Int

from snjax._core.arrays import Array, Fields
from snjax._core.primitives import Primitives
from snjax._stats.columns import like
from snjax._stats.cusum.joint import IN_TIME, ChannelTests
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
        overlap: That of the `Feature`, in steps.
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
        inflation: Float[Array, "1 series"] | None,
        start: Int[Array, " series"],
        stop: Int[Array, " series"],
    ) -> Float[Array, " series"]:
        """For a change from `start` to `stop`, times n / m. With `joint`, the channels' mean is the first channel."""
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
        if inflation is not None:  # -2 log p is about the square of a normal score
            pvalue = pvalue ** (1 / inflation[0])
        return pvalue * like(backend, channels.count, pvalue) / like(backend, xp.maximum(stop - start, 1), pvalue)


def _without_their_mean(fields: Fields) -> ChannelTests:
    tests = ChannelTests(*(fields[name][1:] for name in ("tested", "pvalue", "persistence")))
    if "residuals" not in fields:
        return tests
    in_time = {name: fields[name][:, 1:].transpose(1, 0, 2) for name in IN_TIME if name in fields}
    return tests._replace(area=fields["area"][1:], compared=tests.tested, **in_time)
