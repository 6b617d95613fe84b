"""`replicates=` with `groups=`: two groups of independent repeats, whose sizes and variances may differ.

The difference of their means is analysed. Its error is the sum of the two means' errors, which each group's own
members show. So all goes on as for one group, with the degrees of freedom of Welch's t-test.
"""

from dataclasses import dataclass

from snjax._stats.noise.replicates import Replicates


@dataclass(frozen=True)
class TwoGroups(Replicates):
    """Of the `n_stacked` members, the first `n_first` are the group whose mean is subtracted."""

    n_first: int = 0

    name = keyword = "groups"
    phrase = "between the groups"
    has_source = False

    @property
    def groups(self) -> tuple[int, ...]:
        return self.n_first, self.n_stacked - self.n_first
