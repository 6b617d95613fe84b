"""The plain t-test of a contrast between the members: Student's for one group, and Welch's for two.

It treats the members' own values of the contrast, such as their slopes, as a sample. So it holds its level however
their noise is correlated in time, and however much their responses differ.
"""

from jaxtyping import Float

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._stats.columns import EPSILON, like
from snjax._stats.preprocessing.bins import ReferenceNoise
from snjax._stats.preprocessing.common_mean import Groups, signed_groups, squared_shares
from snjax._stats.student import VarianceEstimate, squared_score


def between_members(
    backend: Primitives, squares: Float[Array, "members *contrasts series"], reference: ReferenceNoise, groups: Groups
) -> VarianceEstimate:
    """The variance of some contrasts of the common mean, from the square of each member's part in their errors.

    Two groups get Welch's degrees of freedom for that very contrast. Those of the `reference` are a limit, since they
    allow for gaps, and for a small group whose members agree by chance.
    """
    xp, variance = backend.xp, squares.sum(0) + EPSILON**3
    if len(groups) < 2:
        return VarianceEstimate(variance, reference.n_copies + xp.zeros_like(variance))
    present, members = like(backend, (reference.values != 0).any(1), squares), [g for _, g in signed_groups(groups)]
    shares = squared_shares(backend, [squares[each].sum(0) for each in members])
    inverse = sum(share / xp.maximum(present[each].sum(0) - 1, 1) for share, each in zip(shares, members, strict=True))
    return VarianceEstimate(variance, 1 / xp.maximum(inverse, 1 / reference.n_copies))


def plain_pvalue(backend: Primitives, square: Array, variance: VarianceEstimate) -> Array:
    """The two-sided p-value of a contrast with this `square`."""
    xp = backend.xp
    score = xp.sqrt(squared_score(backend, xp.sqrt(square + EPSILON**3), variance) + EPSILON**3)
    return like(backend, 2 * backend.special.ndtr(-score), score)
