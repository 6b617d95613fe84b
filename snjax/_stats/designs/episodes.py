"""Give a binned series the p-value for what its bins hide: a brief episode, or dozens of huge steps.

It needs the values, so it is found before the kernel runs.
"""

from jaxtyping import Float

from snjax._core.arrays import Array
from snjax._core.job import Prepared
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, positions
from snjax._stats.noise.between_members import between_members, plain_pvalue
from snjax._stats.noise.blocks import blocks_pvalue, may_be_blocks
from snjax._stats.noise.episodes import episode_pvalue, has_outlier, may_have_outlier
from snjax._stats.preprocessing.binning import Binning
from snjax._stats.preprocessing.bins import Bins, ReferenceNoise, Summary
from snjax._stats.preprocessing.common_mean import Groups
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.roughness import Roughness, hides_episodes


def with_episode(
    backend: Primitives, prepared: Prepared, each: Summary, options: Options, groups: Groups = (1,)
) -> Prepared:
    """Fill in `Binned.episode`, the p-value for a brief episode or for dozens of huge steps.

    `each` is the summary of the series' members, which are neighbouring columns.

    Data that came in chunks already has the roughness of every series. For data in memory, it is computed only where
    the bins leave a doubt. The squared roughness of replicates is the mean of the members' own. Replicates are not
    checked for huge steps, since their test finds any number of steps by itself.
    """
    xp, bins, reference = backend.xp, prepared.data.bins, prepared.data.reference
    members = sum(groups)
    binning, ones = Binning(*(part[::members] for part in each.binning)), xp.ones_like(bins.offset)

    def apart(x: Array) -> Array:
        return xp.moveaxis(x.reshape(*x.shape[:-1], len(ones), members), -1, -2)

    def side_by_side(x: Array) -> Array:
        return x.reshape(*x.shape[:-2], members * x.shape[-1])

    def pvalue(
        doubts: Array, source: Array, counts: Array, binning: Array, unit: Array, errors: Array, *bins: Array
    ) -> Array:
        if each.roughness is None:
            found = Roughness.of(backend, side_by_side(source), Binning(*side_by_side(binning)), len(counts))
            source = found.closed(backend).reshape(counts.shape)
        in_place = (counts > 0).any(1) | (positions(backend, counts) >= binning[-1, 0])
        (roughness,) = backend.close_gaps(in_place, xp.sqrt(((source / unit) ** 2).mean(1)))
        episode = episode_pvalue(backend, Bins(*bins), roughness, errors if reference else None)
        return xp.where(doubts, xp.stack([episode, blocks_pvalue(backend, Bins(*bins), roughness)]), 1).min(0)

    def where_in_doubt() -> Float[Array, " series"]:
        source = each.series.values if each.roughness is None else each.roughness
        of_members = [apart(x) for x in (source, each.summed.counts, xp.stack(each.binning))]
        assert prepared.unit is not None
        arrays = *of_members, prepared.unit, reference.values if reference else ones, *bins
        found = backend.where_flagged(outlying | blocks, pvalue, ones, doubts, *map(backend.stop_gradient, arrays))
        return xp.maximum(found, _between_members(backend, bins, reference, groups)) if reference else found

    tested = (prepared.status == 0) & hides_episodes(binning.width, options)
    flags = tested & may_have_outlier(backend, bins, tested & (bins.count < binning.n_bins))
    outlying = backend.where_flagged(flags, lambda *bins: has_outlier(backend, Bins(*bins)), flags, *bins)
    flags = tested & (members == 1) & may_be_blocks(backend, bins)
    blocks = backend.where_flagged(flags, lambda *bins: blocks_pvalue(backend, Bins(*bins)) < 1, flags, *bins)
    doubts = xp.stack([outlying, blocks])
    episode = backend.if_any(doubts, where_in_doubt, lambda: ones)
    return prepared._replace(data=prepared.data._replace(episode=episode))


def _between_members(
    backend: Primitives, bins: Bins, reference: ReferenceNoise, groups: Groups
) -> Float[Array, " series"]:
    """The p-value of the plain t-test of an episode between the members, in which its size may differ.

    The contrast is the cube of the centred bins, in which the few that stand out have nearly all the weight.
    """
    xp, y = backend.xp, backend.stop_gradient(bins.centred(backend))
    contrast = (y / (xp.abs(y).max(0) + EPSILON)) ** 3
    squares = (contrast * backend.stop_gradient(reference.values)).sum(1) ** 2
    return plain_pvalue(backend, (contrast * y).sum(0) ** 2, between_members(backend, squares, reference, groups))
