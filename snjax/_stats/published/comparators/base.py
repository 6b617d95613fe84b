"""What the comparators share."""

from dataclasses import dataclass

from jaxtyping import Float

from snjax._core.arrays import Array
from snjax._core.checks import make_plain, whole_number
from snjax._core.primitives import Primitives
from snjax._stats.columns import like
from snjax._stats.method import SeriesMethod

LONGEST = 20_000
"""The most time steps that a `CostlyMethod` accepts."""


class CostlyMethod(SeriesMethod):
    """A method whose work grows much faster than the length."""

    def _size(self, length: int) -> int:
        if length > LONGEST:
            raise ValueError(
                f'method "{self.name}" takes series of up to {LONGEST:,} steps, not {length:,}: '
                "average them in blocks, or use the default method"
            )
        return 16 * length


@dataclass(frozen=True)
class SeededMethod(CostlyMethod):
    """A method that simulates its null distribution."""

    seed: int = 0
    draws: int = 500

    def __post_init__(self) -> None:
        make_plain(self)
        whole_number("seed", self.seed, 0, 2**63 - 1)
        whole_number("draws", self.draws, 1, 10_000)


def simulated_pvalue(
    backend: Primitives, statistic: Float[Array, " series"], draws: Float[Array, "draws series"]
) -> Float[Array, " series"]:
    """The Monte Carlo p-value: the share of the simulated `draws` that are at least as large as the statistic.

    The series itself counts as one of the draws, so the p-value is never zero.
    """
    return (1 + like(backend, draws >= statistic, statistic).sum(0)) / (1 + len(draws))
