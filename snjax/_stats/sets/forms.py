"""The three forms that a mean with several changes may have."""

from typing import NamedTuple


class Form(NamedTuple):
    """What a change does to the mean.

    Attributes:
        jumps: Whether the mean may jump there.
        sloped: Whether the pieces are straight lines, each with a slope of its own. Otherwise they are flat.
        tries: The allowance for the search over the dates. Where there is no change, the likeliest date of one has a
            likelihood ratio above R with a chance of at most about `tries` / R. The numbers are from simulated noise
            and control runs, and hardly depend on the length.
    """

    jumps: bool
    sloped: bool
    tries: float

    @property
    def n_terms(self) -> int:
        """The number of regressors for each change: a step, a bend, or both."""
        return self.jumps + self.sloped


STEPS, BENDS, STEPS_AND_BENDS = Form(True, False, 5.0), Form(False, True, 2.0), Form(True, True, 20.0)
