"""The options that travel together, from a public function down to a statistic."""

from dataclasses import dataclass, replace

from snjax._stats.preprocessing.features import Feature
from snjax._stats.preprocessing.period import Period
from snjax._stats.preprocessing.times import Times


@dataclass(frozen=True)
class Control:
    """How to read a control: the length of its time axis, and its cycle."""

    length: int
    period: Period | None


@dataclass(frozen=True)
class Options:
    """What to read of a series, and what to ask of it. They have been checked.

    Attributes:
        feature: None for the mean itself.
        suspects: The cycles to warn of if they show. None for a plain array, which has no dates.
        propagate: Whether a gap makes a series untestable.
        joint: Whether the series will be pooled with others.
        compared: Whether their noise is then compared with that of the others.
        fine: Whether the bins are those of a fine binning.
        noise: What is known of it: a "short" or a "long" memory, or that a "control" or "replicates" show it.
        members: The number of replicates.
        times: Those of the steps, if the bins are to carry theirs.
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
    noise: str = "short"
    control: Control | None = None
    members: int = 1
    times: Times | None = None

    @property
    def of_control(self) -> "Options":
        """How the control is read."""
        return replace(self, period=self.control.period if self.control else None, joint=False, fine=False, times=None)

    @property
    def of_statistic(self) -> "Options":
        """Without what only the reading needs, so that every feature and period shares a compiled kernel."""
        return Options(null=self.null, temperature=self.temperature, noise=self.noise)
