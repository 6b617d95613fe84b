"""The options that travel together, from a public function down to a statistic."""

from dataclasses import dataclass

from snjax._stats.preprocessing.features import Feature
from snjax._stats.preprocessing.period import Period
from snjax._stats.preprocessing.times import Times


@dataclass(frozen=True)
class Options:
    """How to preprocess a series, and which hypothesis to test. They have been checked.

    Attributes:
        feature: The transformation whose mean is analysed, or None for the values themselves.
        period: The seasonal cycle to remove, if any.
        suspects: The undeclared cycles to warn of if they show. None for a plain array, which has no dates.
        propagate: Whether a gap makes a series untestable.
        joint: Whether the result will be pooled with those of other series.
        compared: Whether the series' residuals then help to estimate the correlation between them.
        null: The null hypothesis on the mean: "constant" or "zero".
        temperature: Above zero, each supremum is a log-sum-exp at this temperature.
        fine: Whether to use the narrow bins of the spectral methods, in place of those of the CUSUM test.
        whole_cycles: Whether a bin holds whole seasonal cycles, where a series has enough of them.
        times: The time of each step, where a slope or a shape is fitted.
        episodes: Whether to look within the bins for a brief episode.
    """

    feature: Feature | None = None
    period: Period | None = None
    suspects: tuple[Period, ...] | None = None
    propagate: bool = False
    joint: bool = False
    compared: bool = True
    null: str = "constant"
    temperature: float = 0.0
    fine: bool = False
    whole_cycles: bool = True
    times: Times | None = None
    episodes: bool = False

    @property
    def overlap(self) -> int:
        """How many steps beyond its own the feature carries one value of the data."""
        return self.feature.overlap if self.feature else 0
